"""Survival along paths: deterministic, or with a lognormal, mean-reverting hazard rate that reprices the curve."""

from __future__ import annotations

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.credit import CreditPlan
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, previous
from jxva.models.tracks import Track
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide, safe_sqrt

MAX_DEVIATION = 2.5  # of the hazard rate's logarithm: as far as the quadrature below is accurate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_HERMITE = np.polynomial.hermite_e.hermevander(_NODES, 47) / np.sqrt([float(math.factorial(n)) for n in range(48)])


class Party(eqx.Module):
    """The bank or a counterparty."""

    credit: CreditPlan
    factor: Int[np.ndarray, ""] | None  # None: deterministic

    def survival(self, quotes: Float[Array, " quotes"], model: Model, grid: ModelOnGrid) -> Survival:
        curve = self.credit.fit(quotes, model.log_discount_factors)
        integral = curve.integral(grid.times)
        return Survival(integral if self.factor is None else _fit_levels(integral, grid, self.factor), curve.recovery)


class Survival(eqx.Module):
    levels: Float[Array, " dates"]  # the integrated hazard; if stochastic, each interval's at a state of zero
    recovery: Float[Array, ""]

    def integral(self, track: Track | None) -> Float[Array, "dates #paths"]:
        """Minus the logarithm of the probability of survival, given the party's track if it has one."""
        return self.levels[:, None] if track is None else jnp.cumsum(self.levels[:, None] * jnp.exp(track.state), 0)


def _fit_levels(integral: Float[Array, " dates"], grid: ModelOnGrid, factor: np.ndarray) -> Float[Array, " dates"]:
    """Carries the surviving probability forward on Gauss–Hermite nodes, in whose polynomials a step is diagonal."""
    stdevs = safe_sqrt(grid.variance[:, factor])
    memory = (1 - grid.reversion[factor] * grid.duration[:, factor]) * safe_divide(previous(stdevs), stdevs)

    def step(mass: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        stdev, correlation, target = inputs
        damping = jnp.cumprod(jnp.full(len(_NODES), correlation).at[0].set(1.0))
        mass = (damping * (mass @ _HERMITE)) @ _HERMITE.T * _WEIGHTS
        rates = jnp.exp(stdev * _NODES)

        def newton(level: Array, _: None) -> tuple[Array, None]:
            alive = mass * jnp.exp(-maximum(level * rates, -1.0))
            return level + (jnp.log(alive.sum()) + target) * alive.sum() / (alive @ rates), None

        level = newton(lax.stop_gradient(lax.scan(newton, jnp.zeros(()), length=10)[0]), None)[0]
        return mass * jnp.exp(-maximum(level * rates, -1.0)), level

    return lax.scan(step, jnp.asarray(_WEIGHTS), (stdevs, memory, integral))[1]
