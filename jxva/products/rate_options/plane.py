"""Functions of two factors, for backward induction.

A *plane* is two independent axes at one time. A function on it is held on the grid of the first, which is chosen to
cross the exercise boundary, and at a few Gauss–Hermite nodes of the second, in which it is then nearly a polynomial.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.models.short_rate import Axis, decays, durations
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.state_grid import NODES
from jxva.products.channels import quadrature
from jxva.products.rate_options.exercise import Boundary

ACROSS = 5
ACROSS_NODES, TO_SERIES = quadrature(ACROSS)
_SHIFTS = np.array(
    [[[math.comb(j, r) * (j - r == n) for j in range(ACROSS)] for r in range(ACROSS)] for n in range(ACROSS)]
)

OnNodes = Float[Array, "across nodes"]


class Plane(NamedTuple):
    first: Axis
    second: Axis

    @staticmethod
    def of(first: Axis, covariance: Float[Array, "*batch 2 2"]) -> Plane:
        return Plane(first, first.across(covariance))

    def loadings(self, on_factors: Float[Array, "*batch 2"]) -> tuple[Array, Array]:
        """On the two states in deviations, of what has these on the factors."""
        return self.first.projected(on_factors) * self.first.stdev, self.second.projected(
            on_factors
        ) * self.second.stdev

    def bonds(self, loadings: Float[Array, "*batch 2"]) -> tuple[Float[Array, "*batch across"], Array]:
        """Those of these durations, over their forward prices: a factor for each axis, on its nodes."""
        first, second = (each[..., None] for each in self.loadings(loadings))
        return jnp.exp(-second * (ACROSS_NODES + second / 2)), jnp.exp(-first * (NODES + first / 2))

    def rolled_back(self, reversion: Array, values: OnNodes, later: Plane, aligned: bool = False) -> OnNodes:
        """The value now of `values` on a later plane. It is `aligned` if this first axis expects the later one."""
        gap = maximum(later.first.time - self.first.time, 0.0)
        duration = durations(reversion, gap)
        carried = jnp.stack(self.loadings(jnp.stack([each.per_stdev for each in later]) * decays(reversion, gap)), -1)
        fresh, (first, second) = np.eye(2) - carried @ carried.T, self.loadings(duration)
        first, second = first + NODES, (second + ACROSS_NODES)[:, None]  # under the later forward measure
        mean = carried[0, 0] * first + (0.0 if aligned else carried[0, 1] * second)

        # Given the later first state u, the second is normal around offset + slope · u.
        slope = fresh[0, 1] / (jnp.abs(fresh[0, 0]) + 1e-6)
        offset, known = (
            carried[1, 0] * first + carried[1, 1] * second - slope * mean,
            1 - fresh[1, 1] + slope * fresh[0, 1],
        )
        polynomials = [jnp.ones(len(NODES)), slope * NODES]
        for order in range(1, ACROSS - 1):
            polynomials.append(polynomials[1] * polynomials[-1] - order * known * polynomials[-2])
        by_power = jnp.einsum("nrj,nx,jx->xr", _SHIFTS, jnp.stack(polynomials), TO_SERIES.T @ values)
        expected = state_grid.weights(mean, maximum(fresh[0, 0], 0.0)) @ by_power
        total = expected[..., -1]
        for power in reversed(range(ACROSS - 1)):
            total = total * offset + expected[..., power]
        return total * jnp.outer(*self.bonds(duration))

    def boundary(self, gains: Float[Array, "events across nodes"], covariance: Float[Array, "events 2 2"]) -> Boundary:
        """The straight line that lies nearest to where the gains are zero."""
        (levels, sides), middle = state_grid.crossing(gains), ACROSS // 2
        side = sides[:, middle]
        # Where the gain has one sign throughout, the level lies past the grid, on the side that the middle node sets.
        levels = jnp.where(sides == side[:, None], levels, -levels)
        near = clip(levels, NODES[0], NODES[-1])
        slope = (near[:, middle + 1] - near[:, middle - 1]) / (2 * ACROSS_NODES[middle + 1])
        normal = self.first.per_stdev - slope[:, None] * self.second.per_stdev
        axis, way = Axis.of(self.first.time, covariance, normal), jnp.where(normal.sum(-1) < 0, -1.0, 1.0)
        level = levels[:, middle] + (near - near[:, middle, None]) @ TO_SERIES[:, 0]
        return Boundary(axis, way * level / jnp.sqrt(1 + slope * slope), way * side)
