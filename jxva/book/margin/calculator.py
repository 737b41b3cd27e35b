"""What every family of trades gives to SIMM: its sensitivities on each path and date."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cache
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.polynomial import hermite_e

from jxva.book.margin.layout import Layout
from jxva.book.margin.par import ParSwaps
from jxva.book.overlay import View
from jxva.models import flow_series
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics.extremes import clip
from jxva.products.exercise import grid_states, state_stdev
from jxva.products.positions import Positions

_REACH = 5.0  # deviations, past which a series in the state is flat

# By group: par deltas, or their three `CurveSums`; the value; and rate vegas. With the number 0: the equities' deltas,
# and the vegas of the equities and then the pairs. Values and equity deltas are per 100%, and all else is in CRIF's
# units. All are in the base currency, and discounted.
Kind = Literal["curves", "net", "weighted", "variance", "value", "rate_vegas", "shares", "asset_vegas"]
Risks = dict[tuple[Kind, int], Float[Array, "dates paths factors"]]


class SimmContext(NamedTuple):
    """What sources are prepared from."""

    model: Model
    grid: ModelOnGrid
    on: Int[Array, " dates"]
    positions: tuple[Positions, ...]
    amounts: Float[Array, " slots"]  # of the cash flows
    swaps: ParSwaps
    layout: Layout
    terms: int  # of a series in a short rate's state

    @property
    def times(self) -> Float[Array, " dates"]:
        return jnp.asarray(self.grid.times)[self.on]

    def variance(self, currency: ArrayLike, date: ArrayLike) -> Array:
        return self.grid.variance[self.on[date], currency]

    def states(self, currency: ArrayLike, date: ArrayLike, nodes: np.ndarray) -> Float[Array, "*batch nodes"]:
        return state_stdev(self.variance(currency, date))[..., None] * nodes

    def par_deltas(self, zero: Array, group: ArrayLike, date: ArrayLike, nodes: np.ndarray) -> Array:
        """`ParSwaps.par_deltas`, at states of so many deviations."""
        swaps = jax.tree.map(lambda part: jnp.asarray(part)[group], self.swaps)
        law = self.model.reversion[swaps.currency], self.variance(swaps.currency, date)
        return swaps.par_deltas(
            zero, self.model.log_discount_factors, date, *law, self.states(swaps.currency, date, nodes)
        )

    def in_par(
        self, ladder: Float[Array, "*batch factors nodes"], group: ArrayLike, date: ArrayLike, nodes: np.ndarray
    ) -> Array:
        """With par deltas in place of the leading zero deltas."""
        size = self.swaps.merge.shape[-1]
        return jnp.concatenate([self.par_deltas(ladder[..., :size, :], group, date, nodes), ladder[..., size:, :]], -2)


class SensitivityCalculator(eqx.Module):
    held: Any  # all of it that depends on any amounts

    @abstractmethod
    def __call__(self, view: View) -> Risks: ...


class CalculatorPlan(eqx.Module):
    @abstractmethod
    def prepare(self, context: SimmContext) -> SensitivityCalculator: ...


@cache
def quadrature(terms: int) -> tuple[Float[np.ndarray, " terms"], Float[np.ndarray, "terms terms"]]:
    """Gauss and Hermite's nodes, and the matrix that takes a function's values there to its series."""
    nodes, weights = hermite_e.hermegauss(terms)
    norms = np.array([math.factorial(order) for order in range(terms)], float) * weights.sum()
    return nodes, weights[:, None] * hermite_e.hermevander(nodes, terms - 1) / norms


def polynomials(view: View, currency: ArrayLike, terms: int) -> Float[Array, "dates terms paths"]:
    """What such a series multiplies."""
    z = clip(grid_states(view.grid, view.paths, currency)[view.on], -_REACH, _REACH)
    values = [jnp.ones_like(z), z]
    for order in range(1, terms - 1):
        values.append(z * values[-1] - order * values[-2])
    return jnp.stack(values, 1)


def deflator(view: View, unit: ArrayLike) -> Float[Array, "dates paths"]:
    """What turns amounts that are discounted on today's curve into discounted amounts of the base currency."""
    return flow_series.deflator(view.grid, view.paths, unit)[view.on]
