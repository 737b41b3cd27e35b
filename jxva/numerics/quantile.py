"""An upper quantile over any number of blocks of paths, in memory that does not grow with them.

The first block's highest values become nodes. Every block then only counts how many of its values lie above each node,
and the quantile is interpolated between the two nodes around it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

TAIL = 64  # values kept from a block: over twice as many as lie above its 95% quantile


def tail(values: Float[np.ndarray, "dates paths"]) -> Float[np.ndarray, "dates tail"]:
    """The highest values in rising order, the lowest of them repeated if there are too few."""
    highest = np.sort(values, -1)[:, -TAIL:]
    return np.pad(highest, ((0, 0), (TAIL - highest.shape[1], 0)), "edge")


class Exceedances(NamedTuple):
    nodes: Float[np.ndarray, "dates nodes"]
    doubled: Int[np.ndarray, "dates nodes"]  # a value above a node counts two, and one equal to it counts one
    above: Int[np.ndarray, "dates nodes"]

    @staticmethod
    def starting_with(first: Float[np.ndarray, "dates tail"]) -> Exceedances:
        return Exceedances(first, np.zeros(first.shape, np.int32), np.zeros(first.shape, np.int32)).add(first)

    def add(self, values: Float[np.ndarray, "dates tail"]) -> Exceedances:
        columns, nodes = values.T[:, :, None], np.ascontiguousarray(self.nodes)
        above, reached = (columns > nodes).sum(0, np.uint8), (columns >= nodes).sum(0, np.uint8)
        return Exceedances(self.nodes, self.doubled + above + reached, self.above + above)

    def quantile(self, level: float, count: int) -> Float[np.ndarray, " dates"]:
        """Of `count` values in all. Many equal values, such as zeros, hold the quantile over their whole range."""
        reached = self.doubled - self.above
        single = reached - self.above <= 1
        high, low = (np.where(single, self.doubled / 2, edge) for edge in (reached, self.above))
        ranks, nodes = np.stack([high, low], -1).reshape(len(high), -1), np.repeat(self.nodes, 2, -1)
        ranks = np.minimum.accumulate(ranks, -1)
        return np.array([np.interp(-(1 - level) * count, -row, at) for row, at in zip(ranks, nodes, strict=True)])
