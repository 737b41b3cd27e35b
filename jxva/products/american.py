"""American FX and equity options by least-squares Monte Carlo, trained on paths of their own.

Only the premium over the European option is regressed: exercising gains the intrinsic value less the European one, and
that gain is small and smooth where the payoff is neither. Exercise dates lie between the simulation's, where the price
follows a Brownian bridge. Each decision is a smoothed step, so gradients include the moving boundary.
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
from jxva.models.frame import Frame
from jxva.models.model import Model
from jxva.models.tracks import Paths
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import not_yet, smooth_step
from jxva.numerics.regression import Basis, Regression, regress
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt
from jxva.numerics.sizes import pad, power_of_two, round_up
from jxva.products.forward import Deliveries
from jxva.products.positions import Ledger, Packing, Positions, Pricer, Training, Valuer, WholePathPricer
from jxva.products.vanilla import VanillaRows, Vanillas, black

MIN_EXERCISES, MAX_EXERCISES = 16, 128
BLUR = 0.01  # the width of a decision, as a share of the mean gain from exercise
_RIDGE = 1e-8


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
        days = np.concatenate([expiry * shares, np.minimum(dates, expiry)], -1)
        units = np.broadcast_to(contracts.legs.units[:, None], (*days.shape, 2))
        immediate = Deliveries.of(packing.universe, units, np.repeat(days[..., None], 2, -1))
        terms = contracts, immediate, shares < 1, packing.training, packing.unpaid_days > 0
        yield Americans(ledger.totals(size), *terms), ledger


class _Points(eqx.Module):
    """One option at some times, each on or between two dates of the timeline."""

    after: Int[Array, " points"]  # the later date
    share: Float[Array, " points"]  # of the price's variance between the dates that has passed
    offsets: Float[Array, "points 2"]  # to each leg's interpolated martingale, for delivery at once
    to_expiry: Float[Array, "points 2"]  # and from there for delivery on expiry, at a state of zero
    durations: Float[Array, "points 2"]
    variance: Float[Array, " points"]  # still to come

    def on(self, paths: Paths, contract: Vanillas, bridge: Array | float = 0.0) -> _State:
        """From the tracks of the two legs."""
        share = self.share[:, None, None]
        logs, rates = ((1 - share) * x[self.after - 1] + share * x[self.after] for x in (paths.logs, paths.states))
        logs = (logs + self.offsets[..., None]).at[:, 0].add(bridge)
        # In units of the strike, paid at once.
        price, bonds = logs[:, 0] - logs[:, 1], self.to_expiry[..., None] - self.durations[..., None] * rates
        european = black(price + bonds[:, 0], bonds[:, 1], self.variance[:, None], contract.side)
        factors = jnp.stack([price, bonds[:, 0], bonds[:, 1]], 1)
        return _State(factors, european, contract.side * jnp.expm1(price) - european, jnp.exp(logs[:, 1]))


class _State(NamedTuple):
    factors: Float[Array, "points 3 paths"]
    european: Float[Array, "points paths"]
    gain: Float[Array, "points paths"]
    strike: Float[Array, "points paths"]  # discounted, in the base currency: the unit of the two above


class _Option(eqx.Module):
    contract: Vanillas
    exercises: _Points
    dates: _Points
    memory: Float[Array, " exercises"]  # the Brownian bridge on each exercise date: its share of the last one's, and
    fresh: Float[Array, " exercises"]  # the deviation of the rest
    allowed: Bool[Array, " exercises"]
    coming: Int[Array, " dates"]  # the next exercise date
    alive: Bool[Array, " dates"]
    unpaid: Bool[Array, "dates exercises"] | None  # the exercises whose proceeds are still in the value

    def at_exercises(self, paths: Paths) -> _State:
        shocks = self.fresh[:, None] * jax.random.normal(paths.key(0), (len(self.fresh), len(paths.spare)), jnp.float32)

        def step(bridge: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            return (bridge * inputs[0] + inputs[1],) * 2

        return self.exercises.on(
            paths, self.contract, lax.scan(step, jnp.zeros_like(shocks[0]), (self.memory, shocks))[1]
        )

    def unexercised(self, chosen: Float[Array, "exercises paths"]) -> Float[Array, "dates paths"]:
        return not_yet(chosen)[self.coming] * self.alive[:, None]


class _Policy(eqx.Module):
    premium: Regression  # from waiting
    blur: Float[Array, ""]

    def chosen(self, state: _State, allowed: Array) -> Float[Array, " paths"]:
        waiting = maximum(self.premium(state.factors), self.blur)
        return smooth_step((state.gain - waiting) / self.blur) * allowed


class Americans(Positions):
    amounts: Float[np.ndarray, " slots"]
    contracts: Vanillas
    immediate: Deliveries  # both legs on each exercise date, then on each date of the timeline
    allowed: Bool[np.ndarray, "slots exercises"]
    training: Training
    late: bool = eqx.field(static=True)  # whether a timeline keeps payments in the value after they are due

    def prepare(self, model: Model, frame: Frame) -> tuple[Float[Array, " slots"], Valuer]:
        basis = Basis(self.training.basis, self.training.degree)

        @jax.checkpoint
        def train(
            terms: tuple[Vanillas, Deliveries, Array],
        ) -> tuple[Array, tuple[_Option, _Policy, Regression]]:
            option = _lay_out(model, frame, *terms, self.late)
            paths = self.training.simulate(model, frame, option.contract.legs.units)
            states = option.at_exercises(paths)
            step = jax.checkpoint(lambda later, date: _decide(later, date[0], date[1], basis))
            first, (policies, chosen, premiums) = lax.scan(
                step, jnp.zeros_like(paths.spare), (states, option.allowed), reverse=True
            )

            def fit(date: tuple[_State, Array, Array]) -> Regression:
                state, premium, alive = date
                return regress(state.factors, premium / state.strike, basis, alive * state.strike, _RIDGE)

            dates = option.dates.on(paths, option.contract)
            fits = lax.map(jax.checkpoint(fit), (dates, premiums[option.coming], option.unexercised(chosen)))
            strike = dates.strike[0, 0]
            today = dates.european[0, 0] * strike + maximum(first.mean(), dates.gain[0, 0] * strike)
            return today, (option, policies, fits)

        today, trained = lax.map(train, (self.contracts, self.immediate, self.allowed))
        return today, _AmericansValuer(jnp.asarray(self.amounts), today, *trained)


def _decide(later: Array, state: _State, allowed: Array, basis: Basis) -> tuple[Array, tuple[_Policy, Array, Array]]:
    """One step back, from the discounted premium that each path goes on to earn."""
    gain = maximum(state.gain, 0.0)
    weights = gain / (gain + 1e-4)
    blur = BLUR * safe_divide(weights @ gain, weights.sum()) + 1e-9
    policy = _Policy(regress(state.factors, later / state.strike, basis, weights, _RIDGE), blur)
    chosen = policy.chosen(state, allowed)
    earned = later + chosen * (state.gain * state.strike - later)
    return earned, (policy, chosen, earned)


def _lay_out(
    model: Model, frame: Frame, contract: Vanillas, immediate: Deliveries, allowed: Array, late: bool
) -> _Option:
    dynamics, dates, count = model.dynamics, jnp.asarray(frame.times), len(allowed)
    times, units, expiry = immediate.times[:, 0], contract.legs.units, contract.expiry

    # Time as the variance of each leg's martingale and of their ratio counts it, without the rates' small share.
    routes = jnp.asarray(dynamics.routes)[units]
    loadings = (
        jnp.concatenate([routes, routes[:1] - routes[1:]])[:, None] * dynamics.deviation[:, len(model.reversion) :]
    )
    clocks = jnp.cumsum(jnp.square(loadings @ dynamics.root[len(model.reversion) :]).sum(-1), -1) + 1e-12 * model.times
    on_dates = clocks[:, frame.timeline.steps]
    clock, end = (jnp.interp(each, model.times, clocks[2]) for each in (times, expiry))
    after = maximum(jnp.searchsorted(dates, times), 1)
    low, high = on_dates[2, after - 1], on_dates[2, after]
    share = clip(safe_divide(clock - low, high - low), 0.0, 1.0)
    open_variance = share * (1 - share) * (on_dates[:, after] - on_dates[:, after - 1])

    now = jnp.log(immediate.values(model) * jnp.array([1.0, contract.strike]))
    offsets = now + jnp.stack([open_variance[0] - open_variance[2], open_variance[1]], -1) / 2
    factor = minimum(units, len(model.reversion) - 1)
    durations = decay_integral(model.reversion[factor], (expiry - times)[:, None]) * (units < dynamics.currencies)
    convexity = jnp.square(durations) * jax.vmap(model.variance, (0, None), -1)(factor, times) / 2
    each_date = jax.tree.map(lambda part: jnp.broadcast_to(part, (len(dates), *part.shape)), contract)
    of_rates = each_date.remaining_variance(model, frame, jnp.arange(len(dates))) - maximum(end - on_dates[2], 0.0)
    variance = end - clock + jnp.interp(times, minimum(dates, expiry), of_rates)
    points = _Points(after, share, offsets, contract.logs(model) - now - convexity, durations, variance)

    same = after[:count] == jnp.roll(after[:count], 1).at[0].set(0)
    last = jnp.where(same, jnp.roll(clock[:count], 1), low[:count])
    memory = clip(safe_divide(high[:count] - clock[:count], high[:count] - last), 0.0, 1.0)
    passed, cutoffs = jnp.less_equal(times[:count], dates[:, None]), jnp.asarray(frame.timeline.cutoffs)
    return _Option(
        contract,
        jax.tree.map(lambda part: part[:count], points),
        jax.tree.map(lambda part: part[count:], points),
        memory * same,
        safe_sqrt((clock[:count] - last) * memory),
        allowed,
        minimum(passed.sum(-1), count - 1),
        cutoffs < expiry,
        passed & (times[:count] > cutoffs[:, None]) if late else None,
    )


class _AmericansValuer(Valuer):
    held: Float[Array, " slots"]
    today: Float[Array, " slots"]
    options: _Option
    policies: _Policy
    premiums: Regression

    def tracks(self) -> Int[np.ndarray, "options 2"]:
        return self.options.contract.legs.units

    def pricers(self, frame: Frame) -> tuple[Pricer, ...]:
        return (_AmericanPricer((), self),)

    def unexercised(self, paths: Paths) -> Float[Array, "slots dates paths"]:
        """One where an option still lives, given all tracks."""

        @jax.checkpoint
        def alive(one: _AmericansValuer) -> Array:
            own = Paths(*(part[:, one.tracks()] for part in paths[:3]), spare=paths.spare)  # type: ignore[misc]
            return one.options.unexercised(one.decisions(own)[1])

        return lax.map(alive, self)

    def decisions(self, paths: Paths) -> tuple[_State, Array]:
        """Of a single option: the state on each exercise date, and one where exercise then pays."""
        states = self.options.at_exercises(paths)
        return states, jax.vmap(_Policy.chosen)(self.policies, states, self.options.allowed)


class _AmericanPricer(WholePathPricer):
    valuer: _AmericansValuer

    def observed_dates(self) -> Int[Array, " dates"]:
        return jnp.arange(len(self.valuer.options.alive))

    def remember(self, observed: Paths) -> Float[Array, "dates paths"]:
        one, option = self.valuer, self.valuer.options
        dates = option.dates.on(observed, option.contract)
        premium = jax.vmap(Regression.__call__)(one.premiums, dates.factors)
        states, chosen = one.decisions(observed)
        value = option.unexercised(chosen) * maximum(dates.european + premium, 0.0) * dates.strike
        if option.unpaid is not None:
            value += option.unpaid @ (not_yet(chosen) * chosen * (states.european + states.gain) * states.strike)
        return one.held * value.at[0].set(one.today)
