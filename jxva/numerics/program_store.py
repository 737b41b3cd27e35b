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

NAME = r"[\w<>]+-[0-9a-f]{32}"
_DRAFT = r"\.[\w<>]+-[0-9a-f]*\.[0-9a-f]{32}\.draft"  # that a killed run left


class Stored(NamedTuple):
    """A program on lists of arrays, as it lies on disk. Reading it is quick, and loading it is not."""

    shapes: list[tuple]  # of its results, with their types
    structure: bytes  # the tree of those; pickled apart, so that loading imports nothing
    needs_lapack: bool
    serialised: tuple[bytes, Any, Any]

    def outputs(self) -> Any:
        """The shapes of the results, in their tree."""
        return jax.tree.unflatten(pickle.loads(self.structure), [jax.ShapeDtypeStruct(*each) for each in self.shapes])

    def load(self, device: Any) -> jax.stages.Compiled | None:
        """None if that fails."""
        with _reported("loaded"):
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
        return Stored(*pickle.loads(data))
    return None


def save(file: Path, outputs: Any, compiled: jax.stages.Compiled) -> None:
    """Also removes the programs that were used longest ago, if they take too much room."""
    with _reported("saved"):
        structure, shapes = io.BytesIO(), [(each.shape, each.dtype) for each in jax.tree.leaves(outputs)]
        _Pickler(structure).dump(jax.tree.structure(outputs))
        serialised = serialize_executable.serialize(compiled)
        data = pickle.dumps((shapes, structure.getvalue(), b"lapack_" in serialised[0], serialised))
        with whole_file(file, 0o600) as draft:
            draft.write(_checksum(file, data) + data)
        evict(file.parent, f"{NAME}|{_DRAFT}")


@cache
def start_lapack() -> None:
    """JAX binds LAPACK when it first lowers a call to it, which a stored program never does."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def _checksum(file: Path, data: bytes) -> bytes:
    """With the name, so that no program passes for another."""
    return hashlib.sha256(file.name.encode() + data).digest()


@contextmanager
def _reported(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        report(f"a compiled program could not be {action}: {getattr(error, 'strerror', None) or error}")


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Equinox knows its sentinel by identity, so that goes by name."""
        return "MISSING" if is_equinox_sentinel(value) else NotImplemented
