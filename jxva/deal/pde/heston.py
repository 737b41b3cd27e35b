"""The valuation equation under Heston's model, by Hundsdorfer and Verwer's alternating directions.

The mixed derivative, the discounting and the driver are explicit. Only the share is hedged, so the driver sees S V_S as
before. An American is exercised by Ikonen and Toivanen's splitting, which carries the multiplier of the constraint.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jxva.deal.coefficients import evaluate
from jxva.deal.driver import AnyState, State, term_names
from jxva.deal.pde import kinks
from jxva.deal.pde.barrier import past_barrier, recovered
from jxva.deal.pde.extrapolation import EXTRAPOLATION, adding_up, grid_error
from jxva.deal.pde.grid import COARSENINGS
from jxva.deal.pde.layout import pinned_levels
from jxva.deal.pde.plane import Plane
from jxva.deal.piecewise import Piecewise
from jxva.deal.regulatory import heston_volatility, regulated_on_assets
from jxva.deal.schedule import Schedule
from jxva.deal.solution import Solution, with_sensitivities
from jxva.deal.terms import Deal
from jxva.numerics.host import frozen
from jxva.numerics.implicit import Nodes
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.safe import safe_divide
from jxva.numerics.tridiagonal import Tridiagonal, differences

Columns = Float[Array, "nodes columns"]
_IMPLICIT = 0.5 + math.sqrt(3) / 6  # in 't Hout and Welfert's weight, which is stable with any correlation


class _Unknowns(NamedTuple):
    """V₀ and V have one column each. They are kept apart, so that a gradient of V passes over the adjustments."""

    risk_free: Columns
    value: Columns
    parts: Columns


class _Step:
    """One step on each grid, with the coefficients at its middle."""

    def __init__(self, deal: Deal, plane: Plane, time: Nodes, length: Nodes) -> None:
        self.deal, self.plane, self.time, self.length = deal, plane, time, length
        (self.slope, curvature), (self.by_variance, bend) = plane.spot_stencils(), plane.variance_stencils()
        model, spots, variance = deal.asset._heston, plane.spots[:, None], plane.variances[plane.row]
        self.rate = jax.vmap(lambda time, spot: evaluate(deal.rate, time, spot))(time, spots)
        carry = self.rate - jax.vmap(deal.asset.dividends)(time, spots)[:, 0]
        self.in_spot = _operator(variance / 2, curvature, carry, self.slope)
        noise, drift = model.vol_of_variance, model.reversion * (model.long_variance - variance[plane.across])
        self.in_variance = _operator(noise**2 * variance[plane.across] / 2, bend, drift, self.by_variance)
        self.mixed = model.correlation * noise * variance * (bend.diagonal != 0)[plane.back]
        self.defaulted = past_barrier(deal, plane.spots) if deal.counterparty.has_barrier else None

    def __call__(self, now: _Unknowns, push: _Unknowns | None) -> _Unknowns:
        """`push` is a further source."""
        first = self._changes(now, push)
        guess = jax.tree.map(jnp.add, now, self._damped(first))
        rest = jax.tree.map(lambda u, a, b, y: u + (a + b) / 2 - y, now, first, self._changes(guess, push), guess)
        return jax.tree.map(jnp.add, guess, self._damped(rest))

    def _changes(self, now: _Unknowns, push: _Unknowns | None) -> _Unknowns:
        deal, value, states = self.deal, now.value[:, 0], self._states(now)
        terms, decay = jax.vmap(lambda state: (deal.driver.terms(deal, state), deal.driver.decay(deal, state)))(states)
        driver = sum(terms.values()) - decay * (value - states.risk_free)
        sources = _Unknowns(
            jnp.zeros(()), driver[:, None], jnp.stack([*terms.values()], 1) - decay[:, None] * now.parts
        )
        rates = jax.tree.map(lambda x, source: self._linear(x) + source, now, sources)
        if self.defaulted is not None:
            rates = _Unknowns(rates.risk_free, *(each * ~self.defaulted[:, None] for each in rates[1:]))
        rates = rates if push is None else jax.tree.map(jnp.add, rates, push)
        return jax.tree.map(lambda rate: self.length[:, None] * rate, rates)

    def _states(self, now: _Unknowns) -> AnyState:
        deal, plane = self.deal, self.plane
        risk_free = now.risk_free if deal.needs_risk_free else frozen(now.risk_free)
        states = State(
            self.time, plane.spots[:, None], now.value[:, 0], _applied(self.slope, now.value), risk_free[:, 0]
        )
        slopes = self.slope.apply(risk_free[:, 0]), self.by_variance.apply(risk_free[plane.across, 0])[plane.back]
        volatility = heston_volatility(deal, plane.variances[plane.row], *slopes)
        return jax.vmap(lambda *point: regulated_on_assets(deal, *point))(states, volatility)

    def _linear(self, x: Columns) -> Columns:
        across, back = x[self.plane.across], self.plane.back
        mixed = self.mixed[:, None] * _applied(self.slope, _applied(self.by_variance, across)[back])
        return _applied(self.in_spot, x) + _applied(self.in_variance, across)[back] + mixed - self.rate[:, None] * x

    def _damped(self, changes: _Unknowns) -> _Unknowns:
        across = self.plane.across
        by_spot, by_variance = _implicit(self.in_spot, self.length), _implicit(self.in_variance, self.length[across])
        stopped = by_spot if self.defaulted is None else by_spot.identity_at(self.defaulted)
        pairs = zip((by_spot, stopped, stopped), changes, strict=True)
        return _Unknowns(*(by_variance.solve(matrix.solve(x)[across])[self.plane.back] for matrix, x in pairs))


def _operator(diffusion: Nodes, curvature: Tridiagonal, drift: Nodes, slope: Tridiagonal) -> Tridiagonal:
    return Tridiagonal(*(diffusion * a + drift * b for a, b in zip(curvature, slope, strict=True)))


def _implicit(operator: Tridiagonal, length: Nodes) -> Tridiagonal:
    lower, diagonal, upper = (-_IMPLICIT * length * band for band in operator)
    return Tridiagonal(lower, 1 + diagonal, upper)


def _applied(matrix: Tridiagonal, x: Columns) -> Columns:
    return jax.vmap(matrix.apply, 1, 1)(x)


def _exercised(
    now: _Unknowns, push: _Unknowns, payoff: Columns, sign: Array, length: Columns
) -> tuple[_Unknowns, _Unknowns]:
    """With the new multipliers. The adjustments end where V is exercised."""
    free = jax.tree.map(lambda x, multiplier: x - length * multiplier, now, push)
    plain, ended = ((sign * (payoff - each) > 0) & (length > 0) for each in free[:2])
    after = _Unknowns(
        jnp.where(plain, payoff, free.risk_free), jnp.where(ended, payoff, free.value), free.parts * ~ended
    )
    return after, jax.tree.map(lambda x, held: safe_divide(x - held, length), after, free)


def _today(deal: Deal, plane: Plane, payoff: Piecewise, steps: int, names: int) -> _Unknowns:
    """Steps are evenly spaced in the root of the time left in a period. A coarser grid ends sooner."""
    schedule, spots, sign = Schedule(deal), plane.spots, deal.holder_sign
    american, paid = deal.exercise == "american", kinks.best_side(payoff, spots, sign)[:, None]
    shares = np.minimum(np.arange(steps + 1)[:, None] / (steps // COARSENINGS), 1) ** 2
    defaulted, edges = past_barrier(deal, spots)[:, None], jnp.pad(schedule.times, (1, 0))

    def stopped(now: _Unknowns, time: Array) -> _Unknowns:
        if not deal.counterparty.has_barrier:
            return now
        value = jnp.where(defaulted, recovered(schedule, time, spots)[:, None], now.value)
        return _Unknowns(now.risk_free, value, now.parts * ~defaulted)

    def period(now: _Unknowns, number: Array) -> tuple[_Unknowns, _Unknowns]:
        opening, closing = edges[number], edges[number + 1]
        lasts = ~schedule.empty[number] if deal.has_dates else True

        @jax.checkpoint
        def advance(state: tuple, ends: tuple[Array, Array]) -> tuple[tuple, None]:
            start, end = (closing - (closing - opening) * share[plane.fineness] for share in ends)
            now, push = _Step(deal, plane, (start + end) / 2, start - end)(*state), state[1]
            if american:
                now, push = _exercised(now, push, paid, sign, ((start - end) * lasts)[:, None])
            return (stopped(now, opening), push), None

        payment = schedule.payoff(jnp.arange(schedule.periods) == number)
        due = kinks.on_grid(payment, plane.grid, plane.grid.levels, positive=american)[plane.column, None]
        now = stopped(_Unknowns(now.risk_free + due, now.value + due, now.parts), opening)
        push = jax.tree.map(jnp.zeros_like, now) if american else None
        if push is not None and deal.has_dates:  # just before the payment
            now = _exercised(now, push, paid, sign, 1.0 * jnp.asarray(lasts))[0]
        start = lax.scan(advance, (now, push), (jnp.asarray(shares[:-1]), jnp.asarray(shares[1:])))[0][0]
        if american or not deal.early_exercise:
            return start, start
        rewards, allowed = kinks.both_sides(payoff, spots), jnp.asarray(schedule.exercisable)[number - 1]
        (risk_free, _), (value, held) = (kinks.exercise(each[:, 0], rewards, spots, sign) for each in start[:2])
        exercised = _Unknowns(risk_free[:, None], value[:, None], start.parts * held[:, None])
        return jax.tree.map(lambda *both: jnp.where(allowed, *both), exercised, start), start

    nothing = _Unknowns(*(jnp.zeros((len(spots), columns)) for columns in (1, 1, names)))
    return jax.tree.map(lambda each: each[-1], lax.scan(period, nothing, jnp.arange(schedule.periods)[::-1])[1])


def _at_spot(plane: Plane, columns: Columns, deal: Deal) -> Float[Array, "3 columns"]:
    """Each grid's parabola through its middle nodes. The grid is not differentiated, so this gives delta and gamma."""
    grid, values = plane.grid, plane.on_variance(columns, deal.asset._heston.variance)
    slope, curvature = (_applied(each, values) for each in differences(grid.levels, *grid.ends))
    move = (deal.asset.spots[0] / grid.levels - 1)[:, None]
    return (values + move * (slope + move / 2 * curvature))[grid.middles]


def value_on(plane: Plane, deal: Deal, steps: int, names: int) -> tuple[Float[Array, ""], _Unknowns]:
    """With today's values on all nodes, for a driver with so many terms."""
    today = _today(deal, plane, Piecewise.of(deal.final_legs), steps, names)
    return EXTRAPOLATION @ _at_spot(plane, today.value, deal)[:, 0], today


@FilteredProgram
def solve_on_plane(deal: Deal, cells: int, steps: int, deviations: float, sensitivities: bool) -> Solution:
    """With so many `steps` in each period."""
    spot, names = deal.asset.spots, term_names(deal)

    def value(deal: Deal) -> tuple[Array, tuple[Plane, _Unknowns]]:
        plane = Plane(deal, cells, deviations, pinned_levels(deal, Piecewise.of(deal.final_legs)))
        found, today = value_on(plane, deal, steps, len(names))
        return found, (plane, today)

    solve: Any = eqx.filter_grad(value, has_aux=True) if sensitivities else value
    gradient, (plane, today) = solve(deal)
    risk_free, grids, parts = (_at_spot(plane, each, deal) for each in today)
    (plain,), (adjusted,), error = EXTRAPOLATION @ risk_free, EXTRAPOLATION @ grids, grid_error(deal, grids[:, 0])
    adjustments = dict(zip(names, EXTRAPOLATION @ parts, strict=True))
    if deal.counterparty.has_barrier:
        adjustments["barrier"] = adjusted - plain - sum(adjustments.values())
    details = {"grids": grids[:, 0], "risk_free_error": grid_error(deal, risk_free[:, 0])}
    stable: Bool[Array, ""] = error <= 0.1 * Piecewise.of(deal.legs).size(spot[0])
    adjustments = adding_up(deal, adjustments, adjusted - plain)
    solution = Solution(adjusted, plain, error, adjustments, converged=stable, details=details)
    if not sensitivities:
        return solution

    def at(spot: Array) -> Array:
        return EXTRAPOLATION @ _at_spot(plane, today.value, deal.replace({"asset.spot": spot}))[:, 0]

    return with_sensitivities(solution, gradient, jax.grad(jax.grad(at))(spot[0]))
