"""Compiled programs kept on disk, so that a later process neither traces nor compiles them.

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
import tempfile
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import equinox as eqx
import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

P = ParamSpec("P")
R = TypeVar("R")

FOLDER_VARIABLE = "JXVA_CACHE_DIR"  # unset or empty: nothing is kept on disk
MAX_STORE_BYTES = 2**30


@jax.tree_util.register_static
class Static(tuple):
    """Plain values that a program is specialised on, among its arguments."""


class Program(Generic[P, R]):
    """Like `jax.jit`, for a function whose arguments are trees of arrays. It runs on the default device."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.__doc__ = function.__doc__
        self._function = function
        self._traced = jax.jit(function)
        self._compiled: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = defaultdict(threading.Lock)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        leaves, tree = jax.tree.flatten((args, kwargs))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._traced(*args, **kwargs)
        leaves, device = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves], _device()
        return self._for(tree, leaves, device)(*(_on(device, leaf) for leaf in leaves))

    def get_ready(self, *args: Any) -> None:
        """Load or compile the program for arguments of these shapes, without running it."""
        leaves, tree = jax.tree.flatten((args, {}))
        self._for(tree, [leaf if hasattr(leaf, "shape") else np.asarray(leaf) for leaf in leaves], _device())

    def _for(self, tree: Any, leaves: list[Any], device: Any) -> Any:
        key = (tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves), device)
        if key not in self._compiled:
            with self._locks[key]:
                if key not in self._compiled:
                    self._compiled[key] = self._fetch(*key)
        return self._compiled[key]

    def _fetch(self, tree: Any, shapes: tuple, device: Any) -> Any:
        def flat(*leaves: Any) -> Any:
            args, kwargs = jax.tree.unflatten(tree, leaves)
            return self._function(*args, **kwargs)

        name = flat.__name__ = self._function.__name__.strip("_")
        file = _file(name, f"{self._function.__module__} {tree} {shapes} {device} {device.device_kind}")
        if file:
            with suppress(Exception):  # whatever is wrong with the file, compiling mends it
                return _load(file, device)
            # A program that comes from JAX's own cache is stored without its code. A new name keeps it from there.
            flat.__name__ += f"_{uuid.uuid4().hex}"
        lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
        compiled = _compile(lowered)
        if file:
            with suppress(Exception):
                _save(file, compiled, "lapack_" in lowered.as_text())
        return compiled


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    try:
        return lowered.compile({"xla_cpu_use_fusion_emitters": False})  # a third sooner, and as fast to run
    except jax.errors.JaxRuntimeError as error:
        if "option" not in str(error):  # XLA's options come and go between releases
            raise
        return lowered.compile()


def _device() -> Any:
    return jax.default_device.value or jax.local_devices()[0]


def _on(device: Any, leaf: Any) -> Any:
    return jax.device_put(leaf, device) if isinstance(leaf, jax.Array) and leaf.device != device else leaf


def _file(name: str, signature: str) -> Path | None:
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder or " at 0x" in signature:  # a user's function, whose source the key would not cover
        return None
    digest = hashlib.sha256(f"{signature} {environment()}".encode()).hexdigest()
    return Path(folder) / "programs" / f"{name}-{digest[:32]}"


@cache
def environment() -> str:
    """All that a compiled program depends on, apart from its arguments."""
    source, package = hashlib.sha256(), Path(__file__).parents[1]
    for folder in ("numerics", "market", "models", "trades", "regulation", "book", "desk"):
        for path in sorted((package / folder).rglob("*")):
            if path.suffix in (".py", ".json", ".toml"):
                source.update(path.read_bytes())
    processor = platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor += next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (sys.version, jax.__version__, jaxlib.version.__version__, eqx.__version__)
    return f"{source.hexdigest()} {processor} {versions} {os.environ.get('XLA_FLAGS', '')}"


def _load(file: Path, device: Any) -> Any:
    data = file.read_bytes()
    if hashlib.sha256(data[32:]).digest() != data[:32]:
        raise ValueError(f"{file} is damaged")
    needs_lapack, serialised = pickle.loads(data[32:])
    if needs_lapack:
        _start_lapack()
    with suppress(OSError):
        file.touch()
    code, inputs, outputs = serialised
    return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])


@cache
def _start_lapack() -> None:
    """JAX binds LAPACK when it first lowers a call to it, which a stored program never does."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Equinox marks a module's structure with a sentinel that it knows by identity, so that goes by name."""
        kind = type(value)
        return "MISSING" if kind.__name__ == "_Missing" and kind.__module__.startswith("equinox") else NotImplemented


def _save(file: Path, compiled: Any, needs_lapack: bool) -> None:
    buffer = io.BytesIO()
    _Pickler(buffer).dump((needs_lapack, serialize_executable.serialize(compiled)))
    data = buffer.getvalue()
    file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
        draft.write(hashlib.sha256(data).digest() + data)
    Path(draft.name).replace(file)
    total = 0
    for stat, path in sorted(((p.stat(), p) for p in file.parent.iterdir()), key=lambda pair: -pair[0].st_mtime):
        total += stat.st_size
        if total > MAX_STORE_BYTES:
            path.unlink()
