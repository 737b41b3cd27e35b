"""American FX and equity options: the European option, plus a premium from backward induction on a grid.

Exercise dates lie between the simulation's, where the price and the rates follow a Brownian bridge. Each decision is a
smoothed step, so gradients include the moving boundary.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import not_yet, smooth_step
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad, power_of_two, round_up
from jxva.products import american_grid
from jxva.products.american_grid import TODAYS_SHARES, Law
from jxva.products.forward import Deliveries
from jxva.products.positions import Ledger, Packing, Positions, Pricer, Valuer, WholePathPricer
from jxva.products.vanilla import VanillaRows, Vanillas, black

MIN_EXERCISES, MAX_EXERCISES = 16, 128
BLUR = 0.03  # the width of a decision, in standard deviations of the price
_LEAST_GAIN = 1e-5  # from an exercise, as a share of the strike


@dataclass(frozen=True, eq=False)
class AmericanRows(VanillaRows):
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        size = power_of_two(len(self))
        contracts, ledger = self.contracts(packing, size)
        expiry = pad(self.expiry, size, None)[:, None]
        counts = np.clip(np.round(expiry / DAYS_A_YEAR * packing.exercises_a_year), MIN_EXERCISES, MAX_EXERCISES)
        # On expiry there is nothing to gain over the European option, so that date and the padding after it are void.
        shares = np.minimum(np.arange(1, round_up(int(counts.max())) + 1) / counts, 1.0)
        dates = pad(packing.days, packing.dates, None)
        units = contracts.legs.units[:, None]

        def legs(days: np.ndarray) -> Deliveries:
            return Deliveries.of(packing.universe, *np.broadcast_arrays(units, days[..., None]))

        immediate = legs(np.concatenate([expiry * shares, np.minimum(dates, expiry)], -1))
        terms = _Terms(contracts, immediate, legs(expiry * TODAYS_SHARES), shares < 1)
        yield Americans(ledger.totals(size), terms, packing.unpaid_days > 0), ledger


class _Terms(NamedTuple):
    contract: Vanillas
    immediate: Deliveries  # both legs on each exercise date, then on each date of the timeline
    todays: Deliveries  # and on the dates of the induction for today's value
    allowed: Bool[np.ndarray, "*slots exercises"]

    def logs(self, model: Model, legs: Deliveries) -> tuple[Float[Array, " points"], Float[Array, "points 2"]]:
        """The times of one option's `legs`, and the logarithms of their values today."""
        return jnp.asarray(legs.times[:, 0]), jnp.log(legs.values(model) * jnp.array([1.0, self.contract.strike]))


class _Points(eqx.Module):
    """One option at some times, each on or between two dates of the timeline."""

    after: Int[Array, " points"]  # the later date
    share: Float[Array, " points"]  # of the price's variance between the dates that has passed
    offsets: Float[Array, "points 2"]  # to each leg's interpolated martingale, for delivery at once
    to_expiry: Float[Array, "points 2"]  # and from there for delivery on expiry, at a state of zero
    durations: Float[Array, "points 2"]
    variance: Float[Array, " points"]  # still to come
    mean: Float[Array, "points 3"]  # of the grid's state, and
    whitening: Float[Array, "points 3 3"]  # what turns the rest of it into standard normals

    def on(self, paths: Paths, contract: Vanillas, bridge: Float[Array, "points 3 paths"] | None = None) -> _State:
        """From the tracks of the two legs."""
        share = self.share[:, None, None]
        logs, rates = ((1 - share) * x[self.after - 1] + share * x[self.after] for x in (paths.logs, paths.states))
        logs += self.offsets[..., None]
        if bridge is not None:
            logs, rates = logs.at[:, 0].add(bridge[:, 0]), rates + bridge[:, 1:]
        # In units of the strike, paid at once.
        price, bonds = logs[:, 0] - logs[:, 1], self.to_expiry[..., None] - self.durations[..., None] * rates
        forward = price + bonds[:, 0] - bonds[:, 1]
        european = black(price + bonds[:, 0], bonds[:, 1], self.variance[:, None], contract.side)
        normals = self.whitening @ (jnp.concatenate([forward[:, None], rates], 1) - self.mean[..., None])
        gain = contract.side * jnp.expm1(price) - european
        return _State(normals, forward, european, gain, jnp.exp(bonds[:, 1]), jnp.exp(logs[:, 1]))


class _State(NamedTuple):
    normals: Float[Array, "points 3 paths"]
    forward: Float[Array, "points paths"]  # the logarithm, over the strike
    european: Float[Array, "points paths"]
    gain: Float[Array, "points paths"]  # from exercising, over the European option
    bond: Float[Array, "points paths"]  # the strike, paid on expiry
    strike: Float[Array, "points paths"]  # discounted, in the base currency: the unit of the three above


class _Option(eqx.Module):
    contract: Vanillas
    exercises: _Points
    dates: _Points
    memory: Float[Array, " exercises"]  # the Brownian bridge on each exercise date: its share of the last one's, and
    fresh: Float[Array, "exercises 3 3"]  # the root of the covariance of the rest, in the price and the two rates
    allowed: Bool[Array, " exercises"]
    coming: Int[Array, " dates"]  # the next exercise date
    alive: Bool[Array, " dates"]
    unpaid: Bool[Array, "dates exercises"] | None  # the exercises whose proceeds are still in the value

    def at_exercises(self, paths: Paths) -> _State:
        shocks = self.fresh @ jax.random.normal(paths.key(0), (len(self.fresh), 3, len(paths.spare)), jnp.float32)

        def step(bridge: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            return (bridge * inputs[0] + inputs[1],) * 2

        return self.exercises.on(
            paths, self.contract, lax.scan(step, jnp.zeros_like(shocks[0]), (self.memory, shocks))[1]
        )

    def unexercised(self, chosen: Float[Array, "exercises paths"]) -> Float[Array, "dates paths"]:
        return not_yet(chosen)[self.coming] * self.alive[:, None]


class Americans(Positions):
    amounts: Float[np.ndarray, " slots"]
    terms: _Terms
    late: bool = eqx.field(static=True)  # whether a timeline keeps payments in the value after they are due

    @property
    def contracts(self) -> Vanillas:
        return self.terms.contract

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        @jax.checkpoint
        def solve(terms: _Terms) -> tuple[Array, _Option, Array, Array]:
            (option, exercises, dates), side = _lay_out(model, grid, terms, self.late), terms.contract.side
            today = american_grid.value_today(Law.of(model, terms.contract, *terms.logs(model, terms.todays)), side)
            return today, option, *american_grid.induct(exercises, option.allowed, side, dates, option.coming, False)

        solved = lax.map(solve, self.terms)
        return solved[0], _AmericansValuer(jnp.asarray(self.amounts), *solved)

    def greeks_today(self, model: Model) -> tuple[Float[Array, "slots points 2"], Float[Array, " slots"]]:
        """By the logarithm of each leg's value for delivery at `TODAYS_SHARES` of the life, and by Black volatility."""

        @jax.checkpoint
        def solve(terms: _Terms) -> tuple[Array, Array]:
            return american_grid.greeks_today(model, terms.contract, *terms.logs(model, terms.todays))

        return lax.map(solve, self.terms)

    def greeks(self, model: Model, grid: ModelOnGrid, on: Int[Array, " dates"]) -> AmericanGreeks:
        """On these dates of the timeline."""

        @jax.checkpoint
        def solve(terms: _Terms) -> AmericanGreeks:
            (option, exercises, dates), contract = _lay_out(model, grid, terms, False), terms.contract
            dates, points = jax.tree.map(lambda part: part[on], (dates, option.dates))
            _, tables = american_grid.induct(exercises, option.allowed, contract.side, dates, option.coming[on], True)
            return AmericanGreeks(contract, points, contract.expiry - dates.times, tables)

        return lax.map(solve, self.terms)


class AmericanGreeks(eqx.Module):
    """The derivatives of unexercised options on later dates. Arrays have a first axis of slots until one is taken."""

    contract: Vanillas
    dates: _Points
    left: Float[Array, " dates"]  # years to expiry
    tables: Float[Array, "dates nodes terms 7"]

    def __call__(self, paths: Paths) -> Float[Array, "dates 7 paths"]:
        """Of one option's discounted value, given all tracks.

        They are by the logarithm of each leg's value for delivery at once, halfway to expiry and on expiry, and last by
        the Black volatility. Those three times have the mean and the variance that the time of exercise has.
        """
        state, left = self.dates.on(_legs(paths, self.contract), self.contract), self.left[:, None]
        variance = self.dates.variance[:, None]
        premium = jax.vmap(american_grid.on_paths)(self.tables, state.normals).swapaxes(0, 1)
        delta, vega = american_grid.european_slopes(state.forward, variance, self.contract.side)
        delta, value = delta + premium[2], state.european / state.bond + premium[0]
        first, second = safe_divide(premium[3:5], left), safe_divide(premium[5:], left * left)
        at_once, halfway = 2 * second - first, 4 * (first - second)
        on_expiry = jnp.stack([delta, value - delta]) - at_once - halfway
        vega = (vega + premium[1]) * safe_sqrt(safe_divide(left, variance))
        return jnp.stack([*at_once, *halfway, *on_expiry, vega], 1) * (state.bond * state.strike)[:, None]


def _legs(paths: Paths, contract: Vanillas) -> Paths:
    """One option's two tracks, of all."""
    return Paths(*(part[:, contract.legs.units] for part in paths[:3]), spare=paths.spare)  # type: ignore[misc]


def _lay_out(model: Model, grid: ModelOnGrid, terms: _Terms, late: bool) -> tuple[_Option, Law, Law]:
    """One option on a timeline, and its law on the exercise dates and on the timeline's."""
    contract, allowed, (times, now) = terms.contract, jnp.asarray(terms.allowed), terms.logs(model, terms.immediate)
    dynamics, dates, count = model.dynamics, jnp.asarray(grid.times), len(allowed)
    units, expiry, law = contract.legs.units, contract.expiry, Law.of(model, contract, times, now)

    # Time as the variance of each leg's martingale and of their ratio counts it, without the rates' small share.
    fx_triangulation = jnp.asarray(dynamics.fx_triangulation)[units]
    loadings = (
        jnp.concatenate([fx_triangulation, fx_triangulation[:1] - fx_triangulation[1:]])[:, None]
        * dynamics.stdev[:, len(model.reversion) :]
    )
    clocks = jnp.cumsum(jnp.square(loadings @ dynamics.root[len(model.reversion) :]).sum(-1), -1) + 1e-12 * model.times
    on_dates = clocks[:, grid.timeline.steps]
    clock = jnp.interp(times, model.times, clocks[2])
    after = maximum(jnp.searchsorted(dates, times), 1)
    low, high = on_dates[2, after - 1], on_dates[2, after]
    share = clip(safe_divide(clock - low, high - low), 0.0, 1.0)
    open_variance = share * (1 - share) * (on_dates[:, after] - on_dates[:, after - 1])

    offsets = now + jnp.stack([open_variance[0] - open_variance[2], open_variance[1]], -1) / 2
    convexity = jnp.square(law.durations) * jnp.diagonal(law.covariance, axis1=1, axis2=2)[:, 1:] / 2
    last_law, to_expiry = law.take(count - 1), contract.logs(model) - now - convexity
    variance = last_law.covariance[0, 0] - law.covariance[:, 0, 0]
    points = _Points(after, share, offsets, to_expiry, law.durations, variance, law.mean(last_law), law.whitening)

    same = after[:count] == jnp.roll(after[:count], 1).at[0].set(0)
    last = jnp.where(same, jnp.roll(clock[:count], 1), low[:count])
    memory = clip(safe_divide(high[:count] - clock[:count], high[:count] - last), 0.0, 1.0)
    passed, cutoffs = jnp.less_equal(times[:count], dates[:, None]), jnp.asarray(grid.timeline.cutoffs)
    step, rates = clip(jnp.searchsorted(model.times, times[:count]), 1, len(model.times) - 1), len(model.reversion)
    factors = jnp.eye(len(dynamics.root))[minimum(units, rates - 1)] * (units < dynamics.currencies)[:, None]
    drivers = jnp.concatenate([jnp.pad(fx_triangulation[:1] - fx_triangulation[1:], ((0, 0), (rates, 0))), factors])
    shocks = (drivers * dynamics.stdev[step, None]) @ dynamics.root
    root = jnp.linalg.cholesky(shocks @ shocks.mT + 1e-14 * np.eye(3))
    option = _Option(
        contract,
        jax.tree.map(lambda part: part[:count], points),
        jax.tree.map(lambda part: part[count:], points),
        memory * same,
        safe_sqrt((clock[:count] - last) * memory)[:, None, None] * root / root[:, :1, :1],
        allowed,
        minimum(passed.sum(-1), count - 1),
        cutoffs < expiry,
        passed & (times[:count] > cutoffs[:, None]) if late else None,
    )
    return option, law.take(slice(count)), law.take(slice(count, None))


class _AmericansValuer(Valuer):
    held: Float[Array, " slots"]
    today: Float[Array, " slots"]
    options: _Option
    boundaries: Float[Array, "slots exercises 2 levels levels"]
    premiums: Float[Array, "slots dates nodes terms 1"]

    def tracks(self) -> Int[np.ndarray, "options 2"]:
        return self.options.contract.legs.units

    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        return (_AmericanPricer((), self),)

    def unexercised(self, paths: Paths) -> Float[Array, "slots dates paths"]:
        """One where an option still lives, given all tracks."""

        @jax.checkpoint
        def alive(one: _AmericansValuer) -> Array:
            return one.options.unexercised(one.decisions(_legs(paths, one.options.contract))[1])

        return lax.map(alive, self)

    def decisions(self, paths: Paths) -> tuple[_State, Array]:
        """Of a single option: the state on each exercise date, and one where exercise then pays."""
        states = self.options.at_exercises(paths)
        inside = jax.vmap(american_grid.within_boundaries)(self.boundaries, states.normals)
        between = smooth_step(inside[:, 0] / BLUR) * smooth_step(inside[:, 1] / BLUR)
        return states, between * smooth_step(states.gain / _LEAST_GAIN - 1) * self.options.allowed[:, None]


class _AmericanPricer(WholePathPricer):
    valuer: _AmericansValuer

    def observed_dates(self) -> Int[Array, " dates"]:
        return jnp.arange(len(self.valuer.options.alive))

    def remember(self, observed: Paths) -> Float[Array, "dates paths"]:
        one, option = self.valuer, self.valuer.options
        dates = option.dates.on(observed, option.contract)
        premium = jax.vmap(american_grid.on_paths)(one.premiums, dates.normals)[:, 0] * dates.bond
        states, chosen = one.decisions(observed)
        value = option.unexercised(chosen) * maximum(dates.european + premium, 0.0) * dates.strike
        if option.unpaid is not None:
            value += option.unpaid @ (not_yet(chosen) * chosen * (states.european + states.gain) * states.strike)
        return one.held * value.at[0].set(one.today)
