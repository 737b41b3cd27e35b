"""Survival along paths: deterministic, or with a lognormal, mean-reverting hazard rate that reprices the curve."""

from __future__ import annotations

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.credit import CreditPlan
from jxva.models.model import Model
from jxva.models.on_grid import Accrued, ModelOnGrid, previous
from jxva.models.tracks import Track
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.trees import AnyArray

MAX_DEVIATION = 2.5  # of the hazard rate's logarithm: as far as the quadrature below is accurate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_HERMITE = np.polynomial.hermite_e.hermevander(_NODES, 47) / np.sqrt([float(math.factorial(n)) for n in range(48)])


class Party(eqx.Module):
    """The bank or a counterparty."""

    credit: CreditPlan
    factor: Int[np.ndarray, ""] | None  # None: deterministic

    def survival(
        self,
        quotes: Float[Array, " quotes"],
        model: Model,
        grid: ModelOnGrid,
        on: Array,
        cells: Float[AnyArray, "2 on"],
    ) -> Survival:
        """With the hazard rate `on` some dates of the timeline. Each stands for the times between its `cells`."""
        curve = self.credit.fit(quotes, model.log_discount_factors)
        integral, (before, after) = curve.integral(grid.times), curve.integral(cells)
        rates = (after - before) / (cells[1] - cells[0])
        if self.factor is None:
            return Survival(integral, rates, curve.recovery)
        levels, usual = _fit_levels(integral, grid, self.factor)
        return Survival(levels, rates / usual[on], curve.recovery)


class Survival(eqx.Module):
    """If the hazard rate is stochastic, `levels` and `rates` are those at a state of zero."""

    levels: Float[Array, " dates"]  # the integrated hazard; if stochastic, over each interval alone
    rates: Float[Array, " on"]
    recovery: Float[Array, ""]

    def integral(self, track: Track | None) -> Float[Array, "dates #paths"]:
        """Minus the logarithm of the probability of survival, given the party's track if it has one."""
        if track is None:
            return self.levels[:, None]
        return jnp.cumsum(self.levels[:, None] * (jnp.exp(previous(track.state)) + jnp.exp(track.state)) / 2, 0)

    def hazard(self, track: Track | None, on: Array) -> Accrued:
        rates = self.rates[:, None] * (1.0 if track is None else jnp.exp(track.state[on]))
        return Accrued(self.integral(track)[on], rates)


def _fit_levels(integral: Float[Array, " dates"], grid: ModelOnGrid, factor: np.ndarray) -> tuple[Array, Array]:
    """Each interval's level, and on each date the mean of exp(state) among the survivors.

    It carries the surviving probability forward on Gauss–Hermite nodes, in whose polynomials a step is diagonal. Half
    of an interval's hazard is taken before its step, and half after.
    """
    stdevs = safe_sqrt(grid.variance[:, factor])
    memory = (1 - grid.reversion[factor] * grid.duration[:, factor]) * safe_divide(previous(stdevs), stdevs)
    rates = jnp.exp(stdevs[:, None] * _NODES)

    def step(mass: Array, inputs: tuple[Array, Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        first, last, correlation, target = inputs
        damping = jnp.cumprod(jnp.full(len(_NODES), correlation).at[0].set(1.0))

        def alive(level: Array) -> Array:
            before, after = (jnp.exp(-maximum(level * each / 2, -1.0)) for each in (first, last))
            return (damping * ((mass * before) @ _HERMITE)) @ _HERMITE.T * _WEIGHTS * after

        def newton(level: Array, _: None) -> tuple[Array, None]:
            miss, slope = jax.jvp(lambda x: jnp.log(alive(x).sum()) + target, (level,), (jnp.ones_like(level),))
            return level - miss / slope, None

        level = newton(lax.stop_gradient(lax.scan(newton, jnp.zeros(()), length=10)[0]), None)[0]
        left = alive(level)
        return left, (level, left @ last / left.sum())

    return lax.scan(step, jnp.asarray(_WEIGHTS), (previous(rates), rates, memory, integral))[1]
