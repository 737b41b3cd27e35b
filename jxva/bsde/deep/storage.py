"""A saved training: a NumPy `.npz` archive of named arrays, with a format number and no pickle."""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jxva.errors import InputError
from jxva.numerics.whole_file import whole_file

FORMAT = 1
_FORMAT_KEY = "jxva_network_format"

Arrays = dict[str, Any]


def named_arrays(tree: Any) -> Arrays:
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree) if eqx.is_array(leaf)}


def save(path: Path, arrays: Arrays) -> None:
    try:
        with whole_file(path) as draft:
            np.savez(draft, **{_FORMAT_KEY: FORMAT, **arrays})
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def load(path: Path) -> Arrays:
    foreign = InputError(f"{path}: is not a network saved by jxva, or is damaged")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise foreign from None
    if _FORMAT_KEY not in arrays or not all(_is_numbers(array) for array in arrays.values()):
        raise foreign
    if not np.array_equal(version := arrays.pop(_FORMAT_KEY), FORMAT):
        raise InputError(f"{path}: has network format {version}, and this version of jxva reads format {FORMAT}")
    return arrays


def fill(tree: Any, arrays: Arrays, prefix: str = "") -> Any:
    """`tree` with each of its arrays replaced by the saved one of that name, which must have its shape."""

    def saved(path: Any, leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf
        name = prefix + _name(path)
        if name not in arrays or arrays[name].shape != leaf.shape:
            found = f"has shape {arrays[name].shape}" if name in arrays else "is missing"
            raise InputError(
                f"resume: the saved training is for another network, optimiser or kind of problem: {name} {found}, "
                f"and must have shape {leaf.shape}"
            )
        return jnp.asarray(arrays[name], leaf.dtype)

    return jax.tree.map_with_path(saved, tree)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _is_numbers(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and bool(np.isfinite(array).all())
