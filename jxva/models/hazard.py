"""Survival along paths: deterministic, or with a mean-reverting hazard rate that reprices the curve."""

from __future__ import annotations

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.credit import CreditCurve, CreditPlan
from jxva.models.forecasts import Forecasts
from jxva.models.model import Model
from jxva.models.on_grid import Accrued, ModelOnGrid, previous
from jxva.models.tracks import Track
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt
from jxva.numerics.trees import AnyArray

MAX_DEVIATION = 2.5  # of the hazard rate's logarithm: as far as the quadrature below is accurate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_STATES = state_grid.NODES.clip(-5.0, 5.0)  # further out, the series below is cut too short
_NORMS = np.sqrt([float(math.factorial(n)) for n in range(48)])
_HERMITE, _ON_STATES = (np.polynomial.hermite_e.hermevander(each, 47) / _NORMS for each in (_NODES, _STATES))
_LEAST_SURVIVAL = 1e-9


class HazardFactor(eqx.Module):
    """The factor of a stochastic hazard rate. Its exponential multiplies the rate; or if `normal`, it adds to it."""

    number: Int[np.ndarray, ""]
    normal: bool = eqx.field(static=True)

    def on_grid(
        self, integral: Float[Array, " dates"], model: Model, grid: ModelOnGrid
    ) -> tuple[PathHazard, Float[Array, " dates"]]:
        """What reprices this `integral`; and on each date, the survivors' mean of what multiplies or adds."""
        if self.normal:
            seen = Forecasts(model, grid.timeline.steps)
            state, accrued = seen.level(self.number, grid.times), seen.integral(self.number, grid.times)
            return PathHazard(integral + seen.covariance(accrued, accrued) / 2, True), -seen.covariance(state, accrued)
        stdevs = safe_sqrt(grid.variance[:, self.number])
        decay = 1 - grid.reversion[self.number] * grid.duration[:, self.number]
        levels, usual = _fit_levels(integral, stdevs, decay * safe_divide(previous(stdevs), stdevs))
        return PathHazard(levels, False), usual


class PathHazard(eqx.Module):
    """The integrated hazard rate at a state of zero: up to each date, or if lognormal, over each interval."""

    levels: Float[Array, " dates"]
    normal: bool = eqx.field(static=True)

    def integral(self, track: Track | None) -> Float[Array, "dates #paths"]:
        """Minus the logarithm of the probability of survival, given the name's track if it has one."""
        if track is None:
            return self.levels[:, None]
        if self.normal:
            return self.levels[:, None] + track.log
        return jnp.cumsum(self.levels[:, None] * (jnp.exp(previous(track.state)) + jnp.exp(track.state)) / 2, 0)


class Party(eqx.Module):
    """The bank or a counterparty."""

    credit: CreditPlan
    factor: HazardFactor | None  # None: deterministic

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
            return Survival(integral, False, rates, curve.recovery)
        own, usual = self.factor.on_grid(integral, model, grid)
        return Survival(own.levels, own.normal, rates - usual[on] if own.normal else rates / usual[on], curve.recovery)


class Survival(PathHazard):
    rates: Float[Array, " on"]  # at a state of zero
    recovery: Float[Array, ""]

    def hazard(self, track: Track | None, on: Array) -> Accrued:
        rates = self.rates[:, None]
        if track is not None:
            rates = rates + track.state[on] if self.normal else rates * jnp.exp(track.state[on])
        return Accrued(self.integral(track)[on], rates)


def survival_from(
    model: Model,
    curve: CreditCurve,
    factor: HazardFactor | None,
    steps: Int[ArrayLike, " dates"],
    ends: Float[ArrayLike, " ends"],
) -> Float[Array, "dates #states ends"]:
    """The probability of living from after each step to each end, on the `state_grid` of the `factor` if there is one.

    The `ends` rise from today.
    """
    starts, ends = model.times[steps], jnp.asarray(ends)
    later = (ends > starts[:, None])[:, None]
    logs = (curve.integral(starts)[:, None] - curve.integral(ends))[:, None]
    if factor is None:
        return jnp.exp(later * logs)
    if not factor.normal:
        return jnp.where(later, _backward(model, curve, factor.number, starts, ends), 1.0)
    seen, number = Forecasts(model, steps), factor.number
    state, durations = (
        seen.level(number, starts),
        decay_integral(model.reversion[number], ends - starts[:, None])[:, None],
    )
    variance, drift = (seen.covariance(state, x)[:, None, None] for x in (state, seen.integral(number, starts)))
    states = state_grid.state_stdev(variance) * state_grid.NODES[:, None]
    return jnp.exp(jnp.where(later, logs - durations * (states + drift + durations * variance / 2), 0.0))


def _backward(
    model: Model, curve: CreditCurve, factor: np.ndarray, starts: Float[Array, " dates"], ends: Float[Array, " ends"]
) -> Float[Array, "dates states ends"]:
    """For a lognormal hazard rate, by an induction whose steps are the `ends`, on which it is fitted to the curve."""
    reversion, stdevs = model.reversion[factor], safe_sqrt(model.variance(factor, ends))
    memory = jnp.exp(-reversion * (ends - previous(ends))) * safe_divide(previous(stdevs), stdevs)
    levels, rates = _fit_levels(curve.integral(ends), stdevs, memory)[0], jnp.exp(stdevs[:, None] * _NODES)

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

    return clip(jax.vmap(from_start)(starts, safe_sqrt(model.variance(factor, starts))), _LEAST_SURVIVAL, 2.0)


def _half(level: Array, rates: Array) -> Array:
    """Survival over half an interval."""
    return jnp.exp(-maximum(level * rates / 2, -1.0))


def _damping(correlation: Array) -> Float[Array, " nodes"]:
    """What a step does to each Hermite polynomial."""
    return jnp.cumprod(jnp.full(len(_NODES), correlation).at[0].set(1.0))


def _fit_levels(
    integral: Float[Array, " dates"], stdevs: Float[Array, " dates"], memory: Float[Array, " dates"]
) -> tuple[Array, Array]:
    """Each interval's level, and on each date the mean of exp(state) among the survivors.

    The `memory` is the state's correlation with that on the date before. The surviving probability is carried
    forward on Gauss–Hermite nodes, in whose polynomials a step is diagonal. Half of an interval's hazard is taken
    before its step, and half after.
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
