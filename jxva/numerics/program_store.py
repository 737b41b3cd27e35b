"""Compiled programs on disk. A fault here is reported, and only costs the time to compile."""

from __future__ import annotations

import hashlib
import io
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jxva.numerics.cache_folder import FOLDER_VARIABLE, cache_folder, evict, is_private, report
from jxva.numerics.program_key import is_equinox_sentinel, key_of
from jxva.numerics.whole_file import whole_file

_NAMES = r"[\w<>]+-[0-9a-f]{32}|\.[\w<>]+-[0-9a-f]*\.[0-9a-f]{32}\.draft"  # with those that a killed run left


class Stored(NamedTuple):
    """A program as it lies on disk. Reading it is quick, and loading it is not."""

    outputs: Any  # their shapes
    needs_lapack: bool
    serialised: tuple[bytes, Any, Any]

    def load(self, device: Any) -> jax.stages.Compiled | None:
        with _reported("loaded"):
            if self.needs_lapack:
                _start_lapack()
            return serialize_executable.deserialize_and_load(*self.serialised, device.client, [device])
        return None


def file_for(function: Callable[..., Any], options: tuple, tree: Any, shapes: tuple, device: Any) -> Path | None:
    """None if the program is not to be stored."""
    key = os.environ.get(FOLDER_VARIABLE) and key_of(function, options, tree, shapes, device)
    if not key or (folder := cache_folder("programs")) is None:
        return None
    return folder / f"{function.__name__.strip('_')}-{key}"


def read(file: Path) -> Stored | None:
    """None if it is missing or cannot be trusted."""
    with _reported("read"), suppress(FileNotFoundError), file.open("rb") as stream:
        if not is_private(os.fstat(stream.fileno())):
            raise ValueError(f"others own it or can write to it, in {file.parent}")
        checksum, data = stream.read(32), stream.read()
        if checksum != _checksum(file, data):
            raise ValueError(f"it is damaged, in {file.parent}")
        with suppress(OSError):  # a folder that is only read
            os.utime(file)
        shapes, needs_lapack, serialised = pickle.loads(data)
        outputs = jax.tree.unflatten(serialised[2], [jax.ShapeDtypeStruct(*each) for each in shapes])
        return Stored(outputs, needs_lapack, serialised)
    return None


def save(file: Path, lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> None:
    """Also removes the programs that were used longest ago, if they take too much room."""
    with _reported("saved"):
        buffer, shapes = io.BytesIO(), [(each.shape, each.dtype) for each in jax.tree.leaves(lowered.out_info)]
        _Pickler(buffer).dump((shapes, "lapack_" in lowered.as_text(), serialize_executable.serialize(compiled)))
        with whole_file(file, 0o600) as draft:
            draft.write(_checksum(file, buffer.getvalue()) + buffer.getvalue())
        evict(file.parent, _NAMES)


def _checksum(file: Path, data: bytes) -> bytes:
    """With the name, so that no program passes for another."""
    return hashlib.sha256(file.name.encode() + data).digest()


@contextmanager
def _reported(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        report(f"a compiled program could not be {action}: {getattr(error, 'strerror', None) or error}")


@cache
def _start_lapack() -> None:
    """JAX binds LAPACK when it first lowers a call to it, which a stored program never does."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Equinox knows its sentinel by identity, so that goes by name."""
        return "MISSING" if is_equinox_sentinel(value) else NotImplemented
