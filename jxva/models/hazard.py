"""Survival along paths: deterministic, or with a lognormal, mean-reverting hazard rate that reprices the curve."""

from __future__ import annotations

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.credit import CreditCurve, CreditPlan
from jxva.models.model import Model
from jxva.models.on_grid import Accrued, ModelOnGrid, previous
from jxva.models.tracks import Track
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.trees import AnyArray

MAX_DEVIATION = 2.5  # of the hazard rate's logarithm: as far as the quadrature below is accurate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_STATES = state_grid.NODES.clip(-5.0, 5.0)  # further out, the series below is cut too short
_NORMS = np.sqrt([float(math.factorial(n)) for n in range(48)])
_HERMITE, _ON_STATES = (np.polynomial.hermite_e.hermevander(each, 47) / _NORMS for each in (_NODES, _STATES))
_LEAST_SURVIVAL = 1e-9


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
        levels, usual = levels_on_grid(integral, grid, self.factor)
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
        return along_paths(self.levels, track.state)

    def hazard(self, track: Track | None, on: Array) -> Accrued:
        rates = self.rates[:, None] * (1.0 if track is None else jnp.exp(track.state[on]))
        return Accrued(self.integral(track)[on], rates)


def along_paths(levels: Float[Array, " dates"], states: Float[Array, "dates paths"]) -> Float[Array, "dates paths"]:
    """The integrated hazard rate, from each interval's level."""
    return jnp.cumsum(levels[:, None] * (jnp.exp(previous(states)) + jnp.exp(states)) / 2, 0)


def levels_on_grid(integral: Float[Array, " dates"], grid: ModelOnGrid, factor: np.ndarray) -> tuple[Array, Array]:
    """Each interval's level that reprices this `integral`, and on each date the mean of exp(state) among survivors."""
    stdevs = safe_sqrt(grid.variance[:, factor])
    decay = 1 - grid.reversion[factor] * grid.duration[:, factor]
    return _fit_levels(integral, stdevs, decay * safe_divide(previous(stdevs), stdevs))


def survival_from(
    model: Model,
    curve: CreditCurve,
    factor: Int[np.ndarray, ""] | None,
    starts: Float[ArrayLike, " dates"],
    ends: Float[ArrayLike, " ends"],
) -> Float[Array, "dates #states ends"]:
    """The probability of living from each start to each end, on the `state_grid` of the name's `factor` if it has one.

    The `ends` rise from today, and are the steps of a backward induction, which is fitted to the curve on them.
    """
    starts, ends = jnp.asarray(starts), jnp.asarray(ends)
    integral, later = curve.integral(ends), ends > starts[:, None]
    if factor is None:
        return jnp.exp(later * (curve.integral(starts)[:, None] - integral))[:, None]
    reversion, (stdevs, first_stdevs) = (
        model.reversion[factor],
        (safe_sqrt(model.variance(factor, x)) for x in (ends, starts)),
    )
    memory = jnp.exp(-reversion * (ends - previous(ends))) * safe_divide(previous(stdevs), stdevs)
    levels, rates = _fit_levels(integral, stdevs, memory)[0], jnp.exp(stdevs[:, None] * _NODES)

    def step_back(alive: Array, level: Array, correlation: Array, end: Array, first: Array, onto: np.ndarray) -> Array:
        """From one end to the hazard rates that are `first`."""
        before, after = (_half(level, each)[:, None] for each in (first, rates[end]))
        return before * (onto @ (_damping(correlation)[:, None] * ((_HERMITE.T * _WEIGHTS) @ (after * alive))))

    def earlier(alive: Array, end: Array) -> tuple[Array, Array]:
        stepped = step_back(alive, levels[end], memory[end], end, previous(rates)[end], _HERMITE)
        return jnp.where(jnp.arange(len(ends)) < end, 1.0, stepped), alive

    from_ends = lax.scan(earlier, jnp.ones((len(_NODES), len(ends))), jnp.arange(len(ends)), reverse=True)[1]

    def from_start(start: Array, stdev: Array) -> Array:
        end = minimum((ends <= start).sum(), len(ends) - 1)
        wait = maximum(ends[end] - start, 0.0)
        level = levels[end] * safe_divide(wait, ends[end] - ends[end - 1])
        correlation = minimum(jnp.exp(-reversion * wait) * safe_divide(stdev, stdevs[end]), 1.0)
        return step_back(from_ends[end], level, correlation, end, jnp.exp(stdev * _STATES), _ON_STATES)

    return jnp.where(later[:, None], clip(jax.vmap(from_start)(starts, first_stdevs), _LEAST_SURVIVAL, 2.0), 1.0)


def _half(level: Array, rates: Array) -> Array:
    """Survival over half an interval."""
    return jnp.exp(-maximum(level * rates / 2, -1.0))


def _damping(correlation: Array) -> Float[Array, " nodes"]:
    """What a step does to each Hermite polynomial."""
    return jnp.cumprod(jnp.full(len(_NODES), correlation).at[0].set(1.0))


def _fit_levels(
    integral: Float[Array, " dates"], stdevs: Float[Array, " dates"], memory: Float[Array, " dates"]
) -> tuple[Array, Array]:
    """As `levels_on_grid`. The `memory` is the state's correlation with that on the date before.

    It carries the surviving probability forward on Gauss–Hermite nodes, in whose polynomials a step is diagonal. Half
    of an interval's hazard is taken before its step, and half after.
    """
    rates = jnp.exp(stdevs[:, None] * _NODES)

    def step(mass: Array, inputs: tuple[Array, Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        first, last, correlation, target = inputs
        damping = _damping(correlation)

        def alive(level: Array) -> Array:
            return (damping * ((mass * _half(level, first)) @ _HERMITE)) @ _HERMITE.T * _WEIGHTS * _half(level, last)

        def newton(level: Array, _: None) -> tuple[Array, None]:
            miss, slope = jax.jvp(lambda x: jnp.log(alive(x).sum()) + target, (level,), (jnp.ones_like(level),))
            return level - miss / slope, None

        level = newton(lax.stop_gradient(lax.scan(newton, jnp.zeros(()), length=10)[0]), None)[0]
        left = alive(level)
        return left, (level, left @ last / left.sum())

    return lax.scan(step, jnp.asarray(_WEIGHTS), (previous(rates), rates, memory, integral))[1]
