"""Compiled programs on disk.

JAX's own cache is keyed by the traced program, and tracing costs more than a run's arithmetic. The key here is the
function's name, its arguments' structure and shapes, the package's source, and the versions and processor. A file that
is damaged, or a folder that cannot be written, only costs the time to compile.
"""

from __future__ import annotations

import hashlib
import io
import os
import pickle
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from jxva.numerics.whole_file import whole_file

FOLDER_VARIABLE = "JXVA_CACHE_DIR"  # unset or empty: nothing is kept on disk
MAX_STORE_BYTES = 2**30
_COMPILED_PACKAGES = ("numerics", "market", "models", "products", "regulation", "book", "engine", "deal", "desk")


def file_for(function: Callable[..., Any], options: tuple, tree: Any, shapes: tuple, device: Any) -> Path | None:
    """None if there is no folder, or if the arguments hold a user's function or class, whose source the key lacks."""
    folder = os.environ.get(FOLDER_VARIABLE)
    signature = f"{function.__module__} {function.__qualname__} {options} {tree} {shapes} {device} {device.device_kind}"
    if not folder or " at 0x" in signature or not _is_ours(tree):
        return None
    digest = hashlib.sha256(f"{signature} {environment()}".encode()).hexdigest()
    return Path(folder) / "programs" / f"{function.__name__.strip('_')}-{digest[:32]}"


@cache
def source_digest() -> str:
    """Of all the code and data that results depend on."""
    source, package = hashlib.sha256(), Path(__file__).parents[1]
    for folder in _COMPILED_PACKAGES:
        for path in sorted((package / folder).rglob("*")):
            if path.suffix in (".py", ".toml"):
                source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return source.hexdigest()


@cache
def environment() -> str:
    """All that a compiled program depends on, apart from its arguments."""
    processor = platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor += next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (sys.version, jax.__version__, jaxlib.version.__version__, eqx.__version__)
    return f"{source_digest()} {processor} {versions} {os.environ.get('XLA_FLAGS', '')}"


class Stored(NamedTuple):
    """A program as it lies on disk. Reading it is quick, and loading it is not."""

    outputs: Any  # their shapes
    needs_lapack: bool
    serialised: tuple[bytes, Any, Any]

    def load(self, device: Any) -> jax.stages.Compiled:
        if self.needs_lapack:
            _start_lapack()
        return serialize_executable.deserialize_and_load(*self.serialised, device.client, [device])


def read(file: Path) -> Stored | None:
    """None if it is missing or damaged."""
    with suppress(Exception):
        data = memoryview(file.read_bytes())
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            with suppress(OSError):
                file.touch()
            shapes, needs_lapack, serialised = pickle.loads(data[32:])
            outputs = jax.tree.unflatten(serialised[2], [jax.ShapeDtypeStruct(*each) for each in shapes])
            return Stored(outputs, needs_lapack, serialised)
    return None


def save(file: Path, lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> None:
    """Also removes the programs that were used longest ago, past `MAX_STORE_BYTES`."""
    buffer, shapes = io.BytesIO(), [(each.shape, each.dtype) for each in jax.tree.leaves(lowered.out_info)]
    _Pickler(buffer).dump((shapes, "lapack_" in lowered.as_text(), serialize_executable.serialize(compiled)))
    file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with whole_file(file) as draft:
        draft.write(hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue())
    total = 0
    for stat, path in sorted(((p.stat(), p) for p in file.parent.iterdir()), key=lambda pair: -pair[0].st_mtime):
        total += stat.st_size
        if total > MAX_STORE_BYTES:
            path.unlink()


def _is_ours(tree: Any) -> bool:
    node = tree.node_data()
    known = node is None or node[0].__module__.partition(".")[0] in ("jxva", "builtins")
    return known and all(map(_is_ours, tree.children()))


@cache
def _start_lapack() -> None:
    """JAX binds LAPACK when it first lowers a call to it, which a stored program never does."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Equinox marks a module's structure with a sentinel that it knows by identity, so that goes by name."""
        kind = type(value)
        return "MISSING" if kind.__name__ == "_Missing" and kind.__module__.startswith("equinox") else NotImplemented
