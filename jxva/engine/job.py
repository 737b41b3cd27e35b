"""What a run is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jxva.book.charges import ADJUSTMENTS

BLOCK = 512  # paths: a few dates of a chunk's values then stay in the processor's cache


@jax.tree_util.register_static
@dataclass(frozen=True)
class Seeds:
    """What one reverse pass carries: the gradient of a measure, and beside it those of the adjustments to allocate."""

    sensitivities: bool
    allocated: tuple[int, ...]  # places among the adjustments

    def among(self, names: Sequence[str]) -> Seeds:
        return Seeds(self.sensitivities, tuple(place for place in self.allocated if ADJUSTMENTS[place] in names))


class Job(NamedTuple):
    paths: int
    seed: int
    wanted: Float[np.ndarray, "rows measures"] = np.zeros((0, 1 + len(ADJUSTMENTS)))  # sums to differentiate
    allocated: tuple[int, ...] = ()
    float32: bool = False
    quantile: float | None = None  # that of PFE, if it is wanted
    float32_allocation: bool = False  # in a block, the products that share adjustments out among trades
    profiles: bool = True  # whether they and today's values are wanted, if the measures to differentiate are not those
    undiscounted: bool = False  # whether EPE is left so

    @property
    def blocks(self) -> int:
        return block_count(self.paths)

    @property
    def seeds(self) -> Seeds:
        return Seeds(len(self.wanted) > 0, self.allocated)

    @property
    def passes(self) -> Float[np.ndarray, "passes measures"]:
        """The measure of each reverse pass. Allocation rides along, or has a pass of its own."""
        return self.wanted if len(self.wanted) else np.zeros((1 if self.allocated else 0, self.wanted.shape[1]))


def block_count(paths: int) -> int:
    return -(-paths // BLOCK)


def path_weights(block: int | jax.Array, paths: int) -> Float[jax.Array, " paths"]:
    """On the host too, for a plain number."""
    return (block * BLOCK + np.arange(BLOCK) < paths) / paths  # type: ignore[return-value]
