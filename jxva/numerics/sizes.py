"""Array sizes rounded up to a few values, so that similar inputs share one compiled program."""

import numpy as np
from numpy.typing import ArrayLike


def round_up(size: int, least: int = 16) -> int:
    """The next of least, 1.5 · least, 2 · least, 3 · least, 4 · least, …: for axes whose padding costs time."""
    rounded = power_of_two(size, least)
    between = rounded * 3 // 4
    return between if between >= max(size, least) else rounded


def power_of_two(size: int, least: int = 1) -> int:
    """The next power of two, and at least `least`, which must be one."""
    return max(least, 1 << max(size - 1, 0).bit_length())


def pad(values: ArrayLike, size: int, fill: float | None = 0) -> np.ndarray:
    """Lengthen the first axis to `size` with `fill`, or with the last entry if `fill` is None."""
    array = np.asarray(values)
    padded = np.empty((size, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    padded[len(array) :] = array[-1] if fill is None else fill
    return padded


def ranks(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end: each member's group, and its place within the group."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]
