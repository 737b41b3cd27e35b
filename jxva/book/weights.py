"""How many days each node stands for in one netting set's integrals, and how sure that is.

Two neighbouring nodes meet at a *split*. It lies halfway between them unless a payment falls there: then the earlier
node stands for the days before the payment, and the later one for those after. Where several payments compete, the
splits are those that miss the days of all jumps, and the lengths of all spikes, least, by the squares of their sizes.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jxva.book.jumps import Jumps
from jxva.models.on_grid import Days
from jxva.numerics.sobol import REPLICATES, UNIT_ERROR

_UNKNOWN = 0.01  # the size of a jump that may lie anywhere in each interval, such as a fixing or an exercise
_DAY_OF_A_SPIKE = 0.05  # counts for this much beside its length
_SWEEPS = 40


class Weights(NamedTuple):
    days: Float[np.ndarray, " nodes"]
    doubts: Float[np.ndarray, "nodes replicates"]  # as `Quadrature` takes them


class Splits(NamedTuple):
    """The first is today, and the last lies after all nodes."""

    days: Float[np.ndarray, " nodes+1"]
    errors: Float[np.ndarray, " nodes+1"]  # in days; times the change in an integrand, an error of its integral

    @staticmethod
    def of(nodes: Days, jumps: Jumps) -> Splits:
        halves, bounds = halfway(nodes), np.concatenate([[0.0], nodes, [np.inf]])
        (edges, sizes), count = jumps.edges(), len(nodes) + 1
        split, pulls = np.searchsorted(nodes, edges), sizes**2 * (_DAY_OF_A_SPIKE if jumps.spike else 1.0)
        unknown = _UNKNOWN**2 * (_DAY_OF_A_SPIKE if jumps.spike else 1.0)
        firmness = np.bincount(split, pulls, count) + unknown
        target = np.bincount(split, pulls * edges, count) + unknown * halves
        days = target / firmness

        if jumps.spike:  # Each end of a spike also pulls its split to the right distance from the other end's.
            other = np.roll(split, len(jumps.days))
            ties, distance = sizes**2 * (split != other), edges - np.roll(edges, len(jumps.days))
            tied = firmness + np.bincount(split, ties, count)
            for _ in range(_SWEEPS):
                found = (target + np.bincount(split, ties * (days[other] + distance), count)) / tied
                days = np.clip((days + 3 * found) / 4, bounds[:-1], bounds[1:])

        gaps = np.diff(nodes, prepend=nodes[0], append=nodes[-1])
        missed = (
            np.bincount(split, pulls * (edges - days[split]) ** 2, count) + unknown * np.maximum(gaps**2 - 1, 0) / 12
        )
        # A node also lies off the middle of its days, which matters as far as exposure grows like the root of time.
        errors = np.hypot(np.sqrt(missed / firmness), gaps**2 / (8 * np.maximum(halves, 1.0)))
        errors[[0, -1]], days[0] = 0.0, 0.0
        return Splits(days, errors)

    def weights(self, nodes: slice) -> Weights:
        """Each replicate moves each split by its error, one way or the other."""
        days = np.maximum(np.diff(self.days), 1e-6)
        moves = self.errors[:, None] * _signs(len(self.days)) * UNIT_ERROR
        return Weights(days[nodes], (moves[1:][nodes] - moves[:-1][nodes]) / days[nodes, None])


def halfway(nodes: Days) -> Float[np.ndarray, " nodes+1"]:
    """The splits of a netting set without payments."""
    return np.concatenate([[0.0], (nodes[:-1] + nodes[1:]) / 2, [nodes[-1] + 0.5]])


@cache
def _signs(count: int) -> Float[np.ndarray, "count replicates"]:
    """Each row has as many of one as of the other."""
    return np.random.default_rng(0).permuted(np.tile([1.0, -1.0], (count, REPLICATES // 2)), axis=1)
