"""An upper quantile over any number of blocks of paths, in memory that does not grow with them.

The first block's highest values become nodes. Every block then only counts how many of its values lie above each node,
and the quantile is interpolated between the two nodes around it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

TAIL = 64  # values kept from a block: over twice as many as lie above its 95% quantile
_LEAST_WIDTH = 0.01  # in probability, to either side, over which a slope is taken: a few nodes


def tail(values: Float[np.ndarray, "*rows paths"]) -> Float[np.ndarray, "*rows tail"]:
    """The highest values in rising order, the lowest of them repeated if there are too few."""
    highest = np.sort(values, -1)[..., -TAIL:]
    return np.pad(highest, [(0, 0)] * (highest.ndim - 1) + [(TAIL - highest.shape[-1], 0)], "edge")


class Exceedances(NamedTuple):
    nodes: Float[np.ndarray, "*rows nodes"]
    reached: Int[np.ndarray, "*rows nodes"]  # the values that are not below each node, and
    above: Int[np.ndarray, "*rows nodes"]  # those above it

    @staticmethod
    def starting_with(first: Float[np.ndarray, "*rows tail"]) -> Exceedances:
        return Exceedances(first, np.zeros(first.shape, np.int32), np.zeros(first.shape, np.int32)).add(first)

    def add(self, values: Float[np.ndarray, "*rows tail"]) -> Exceedances:
        """Rows that are all zero, as after a netting set's last trade, take no comparisons."""
        live = (values[..., -1] != 0) | (values[..., 0] != 0) | (self.nodes[..., -1] != 0) | (self.nodes[..., 0] != 0)
        columns, nodes = np.ascontiguousarray(values[live].T)[:, None], np.ascontiguousarray(self.nodes[live].T)
        reached, above = np.full(values.shape, TAIL, np.uint8), np.zeros(values.shape, np.uint8)
        reached[live], above[live] = (
            each.view(np.uint8).sum(0, np.uint8).T for each in (columns >= nodes, columns > nodes)
        )
        return Exceedances(self.nodes, self.reached + reached, self.above + above)

    def quantile(self, level: float, count: int) -> Float[np.ndarray, " *rows"]:
        """Of `count` values in all. Many equal values, such as zeros, hold the quantile over their whole range."""
        single = self.reached - self.above <= 1
        high, low = (np.where(single, (self.reached + self.above) / 2, edge) for edge in (self.reached, self.above))
        ranks, nodes = np.stack([high, low], -1).reshape(*high.shape[:-1], -1), np.repeat(self.nodes, 2, -1)
        ranks, wanted = np.minimum.accumulate(ranks, -1), (1 - level) * count
        right = (ranks >= wanted).sum(-1, keepdims=True)
        sides = np.clip(np.concatenate([right - 1, right], -1), 0, ranks.shape[-1] - 1)
        (more, fewer), (lower, upper) = (
            np.moveaxis(np.take_along_axis(x, sides, -1), -1, 0) for x in (ranks, nodes.astype(float))
        )
        return lower + (upper - lower) * np.divide(more - wanted, more - fewer, np.zeros_like(more), where=more > fewer)

    def error(self, level: float, count: int) -> Float[np.ndarray, " *rows"]:
        """The quantile's standard error, were the values independent. Those of a Sobol sequence do no worse."""
        deviation = np.sqrt(level * (1 - level) / count)
        width = min(max(2 * deviation, _LEAST_WIDTH), (1 - level) / 2)
        return (self.quantile(level + width, count) - self.quantile(level - width, count)) * deviation / (2 * width)
