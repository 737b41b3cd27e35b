"""Three grids in spot and variance, each twice as coarse as the last, as one vector in which spot runs fastest."""

from __future__ import annotations

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.deal.coefficients import evaluate
from jxva.deal.pde.grid import COARSENINGS, Grid
from jxva.deal.pde.layout import Layout
from jxva.deal.terms import Deal
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.host import frozen
from jxva.numerics.implicit import Nodes
from jxva.numerics.safe import decay_integral
from jxva.numerics.tridiagonal import Tridiagonal, differences

_LEAST_VARIANCE = 1e-6
_TAIL = 10.0  # the variance passes the grid's end with a chance of about exp(−this)


def plane_cells(cells: int) -> tuple[int, int]:
    """In spot and in variance, for a solver that takes so many in spot alone."""
    return 8 * max(4, math.ceil(cells / 64)), 4 * max(4, math.ceil(cells / 64))


class Plane(eqx.Module):
    """Stencils in the variance act on the nodes in their other order, with the variance running fastest."""

    grid: Grid  # of the spots
    variances: Float[Array, " rows"]  # of the three grids, end to end
    row: Int[np.ndarray, " nodes"]  # each node's place among those,
    column: Int[np.ndarray, " nodes"]  # and among the grid's levels
    fineness: Int[np.ndarray, " nodes"]  # the number of its grid
    across: Int[np.ndarray, " nodes"]  # the nodes in the other order,
    back: Int[np.ndarray, " nodes"]  # and the way back
    rows: int = eqx.field(static=True)  # cells of the finest grid

    def __init__(self, deal: Deal, cells: int, deviations: float, pins: Float[Array, " pins"]) -> None:
        (columns, self.rows), still = plane_cells(cells), frozen(deal)
        self.grid, sizes = Grid(_layout(still, deviations), columns, pins), self.rows // COARSENINGS + 1
        self.variances = _variances(still, np.concatenate([np.linspace(0, 1, size) for size in sizes]))
        of_row, of_column = np.repeat(np.arange(3), sizes), np.repeat(np.arange(3), self.grid.sizes)
        self.row, self.column = np.nonzero(of_row[:, None] == of_column)
        self.fineness, self.across = of_row[self.row], np.lexsort((self.row, self.column))
        self.back = np.argsort(self.across)

    @property
    def spots(self) -> Nodes:
        return self.grid.levels[self.column]

    def spot_stencils(self) -> tuple[Tridiagonal, Tridiagonal]:
        """S d/dS and S² d²/dS²."""
        return jax.tree.map(lambda band: band[self.column], differences(self.grid.levels, *self.grid.ends))

    def variance_stencils(self) -> tuple[Tridiagonal, Tridiagonal]:
        """d/dv and d²/dv². At both ends the drift points inward, so a one-sided slope is all that is needed."""
        first = np.concatenate([np.arange(size) == 0 for size in self.rows // COARSENINGS + 1])
        levels = self.variances + self.variances.max()
        stencils, row = differences(levels, first, np.roll(first, -1)), self.row[self.across]
        slope, curvature = (Tridiagonal(*((band / levels**n)[row] for band in stencils[n - 1])) for n in (1, 2))
        return slope, curvature

    def on_variance(self, values: Float[Array, " nodes *columns"], variance: Float[Array, ""]) -> Array:
        """On each grid's spots, by the cubic through the four nearest variances."""
        sizes, parts = self.rows // COARSENINGS + 1, []
        tables = jnp.split(values, np.cumsum(sizes * self.grid.sizes)[:-1])
        for nodes, table in zip(jnp.split(self.variances, np.cumsum(sizes)[:-1]), tables, strict=True):
            near = clip(jnp.sum(nodes < variance) - 2, 0, len(nodes) - 4) + np.arange(4)
            ratios = (variance - nodes[near]) / (nodes[near, None] - nodes[near] + np.eye(4))
            weights = jnp.prod(jnp.where(np.eye(4), 1.0, ratios), axis=1)
            parts.append(jnp.tensordot(weights, table.reshape(len(nodes), -1, *values.shape[1:])[near], 1))
        return jnp.concatenate(parts)


def _layout(deal: Deal, deviations: float) -> Layout:
    """The nodes stand still. They reach so many deviations at a variance that is one of its own above the mean."""
    model, spot, maturity = deal.asset._heston, deal.asset.spots, deal.maturity
    variance = model._total_variance(maturity) + _LEAST_VARIANCE * maximum(maturity, 1.0)
    swing = model.vol_of_variance * decay_integral(model.reversion, maturity / 2) * jnp.sqrt(variance)
    rates, zero = jnp.hstack(deal.rates(maturity / 2, spot)[:4]), jnp.zeros(())
    travel = maturity * jnp.max(jnp.abs(rates - evaluate(deal.asset.dividend, maturity / 2, spot)))
    reach = deviations * jnp.sqrt(variance + swing) + travel + variance / 4
    return Layout(spot[0], reach, jnp.sqrt(variance) / 2 + travel / 2, jnp.sqrt(variance), zero, zero, zero)


def _variances(deal: Deal, shares: np.ndarray) -> Float[Array, " rows"]:
    """Evenly spaced in the volatility while that is small, which keeps the one-sided slope at zero of second order."""
    model = deal.asset._heston
    usual = jnp.sqrt(model._total_variance(deal.maturity + 1e-9) / (deal.maturity + 1e-9) + _LEAST_VARIANCE)
    scale = model.vol_of_variance**2 * decay_integral(model.reversion, deal.maturity) / 2  # of its exponential tail
    top = 1.3 * jnp.sqrt(maximum(model.variance, model.long_variance) + _LEAST_VARIANCE) + jnp.sqrt(_TAIL * scale)
    return jnp.square(usual * jnp.sinh(jnp.arcsinh(top / usual) * shares))
