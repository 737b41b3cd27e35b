"""Host-side grouping and padding, which turn a table into index arrays of a few standard lengths."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

Indices = Int[np.ndarray, " items"]
T = TypeVar("T")


def group(*keys: Indices) -> tuple[Indices, Indices]:
    """Each item's group, numbered in the order of the non-negative keys, and the first item of each group."""
    combined, span = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        size = int(key.max(initial=0)) + 1
        if span * size >= 2**62:
            distinct, combined = np.unique(combined, return_inverse=True)
            span = len(distinct)
        combined, span = combined * size + key, span * size
    distinct, groups = np.unique(combined, return_inverse=True)
    first = np.full(len(distinct), len(groups), np.int32)
    np.minimum.at(first, groups, np.arange(len(groups), dtype=np.int32))
    return groups.astype(np.int32), first


def padded_length(length: int) -> int:
    """Lengths are rounded up so that tomorrow's file can reuse today's compiled program."""
    step = 2 ** max((length - 1).bit_length() - (2 if length > 2**17 else 0), 9)
    return max(-(-length // step), 1) * step


def pad(arrays: T) -> T:
    """Each array of a pytree, extended with zeros. Whatever uses them must let an item of zeros add nothing."""

    def extend(array: Any) -> Any:
        widths = (0, padded_length(len(array)) - len(array))
        return np.pad(array, widths) if isinstance(array, np.ndarray) else jnp.pad(array, widths)

    return jax.tree.map(extend, arrays)
