"""American FX and equity options: the European option, plus a premium from backward induction on a grid.

Exercise dates lie between the simulation's, where the price and the rates follow a Brownian bridge. Each decision is a
smoothed step, so gradients include the moving boundary.

Under a smile model the European option is that model's, and the premium is scaled to that model's today. A path still
exercises as it would at the strike's flat volatility.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import variance_of
from jxva.models.tracks import Paths, combined
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import not_yet, smooth_step
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad, round_up
from jxva.numerics.trees import row
from jxva.numerics.triangular import cholesky
from jxva.products.asset_options import american_grid
from jxva.products.asset_options.american_grid import TODAYS_SHARES, Law, as_one_rate
from jxva.products.asset_options.stretch import Stretch, own_model
from jxva.products.asset_options.vanilla import Vanilla, VanillaRows, black
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Packing, Positions, Priced, Values, WholePathPricer

if TYPE_CHECKING:
    from jxva.products.asset_options.smile_model import PathVariance
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

MIN_EXERCISES, MAX_EXERCISES = 16, 128
BLUR = 0.03  # the width of a decision, in standard deviations of the price
_LEAST_GAIN = 1e-5  # from an exercise, as a share of the strike


@dataclass(frozen=True, eq=False)
class AmericanRows(VanillaRows):
    def pack(self, packing: Packing) -> American:
        contract, expiry = self.contract(packing), self.expiry[0]
        count = np.clip(
            np.round(expiry / DAYS_A_YEAR * packing.american.exercises_a_year), MIN_EXERCISES, MAX_EXERCISES
        )
        # On expiry there is nothing to gain over the European option, so that date and the padding after it are void.
        shares = np.minimum(np.arange(1, round_up(int(count)) + 1) / count, 1.0)

        def legs(days: np.ndarray) -> Deliveries:
            return Deliveries.of(packing.universe, *np.broadcast_arrays(contract.legs.units, days[:, None]))

        immediate = legs(np.append(expiry * shares, np.minimum(pad(packing.days, packing.dates, None), expiry)))
        terms = _Terms(contract, immediate, legs(expiry * TODAYS_SHARES), shares < 1)
        return American(self.quantity, terms, packing.unpaid_days > 0, packing.american.fixed_rates)

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.asset_options.sensitivities import of_american

        return (of_american(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        from jxva.products.capital.asset_trades import asset_trade

        for one in self.by_trade():
            yield asset_trade(one.trade[0], context, _Unexercised(one.pack(context.packing), context.on))


class _Terms(NamedTuple):
    contract: Vanilla
    immediate: Deliveries  # both legs on each exercise date, then on each date of the timeline
    todays: Deliveries  # and on the dates of the induction for today's value
    allowed: Bool[np.ndarray, " exercises"]

    def logs(self, model: Model, legs: Deliveries) -> tuple[Float[Array, " points"], Float[Array, "points 2"]]:
        """The times of one option's `legs`, and the logarithms of their values today."""
        return jnp.asarray(legs.times[:, 0]), jnp.log(legs.values(model) * jnp.array([1.0, self.contract.strike]))

    def under_smile_model(self, model: Model, flat: Float[Array, ""]) -> tuple[Array, Array]:
        """The premium over that at the strike's flat volatility, and today's value from the `flat` one."""
        contract, (times, logs), total = (
            self.contract,
            self.logs(model, self.todays),
            self.contract.total_variance(model),
        )
        assert contract.modelled is not None
        stdev = contract.own_stdev(model)
        ratio = contract.modelled.premium_ratio(model, times, logs, contract.side, stdev)
        european, at_once = black(logs[-1, 0], logs[-1, 1], total, contract.side), -jnp.diff(jnp.exp(logs[0]))[0]
        return ratio, maximum(european + ratio * (flat - european), contract.side * at_once)


class _Points(eqx.Module):
    """One option at some times, each on or between two dates of the timeline."""

    after: Int[Array, " points"]  # the later date
    share: Float[Array, " points"]  # of the price's variance between the dates that has passed
    offsets: Float[Array, "points 2"]  # to each leg's interpolated martingale, for delivery at once
    to_expiry: Float[Array, "points 2"]  # and from there for delivery on expiry, at a state of zero
    durations: Float[Array, "points 2"]
    as_one: Float[Array, "points 2 width"]  # from each leg's factors to its rate
    variance: Float[Array, " points"]  # still to come
    mean: Float[Array, "points 3"]  # of the grid's state, and
    whitening: Float[Array, "points 3 3"]  # what turns the rest of it into standard normals

    def on(self, paths: Paths, contract: Vanilla, bridge: Float[Array, "points 3 paths"] | None = None) -> _State:
        """From the tracks of the two legs."""
        share = self.share[:, None, None]
        logs = (1 - share) * paths.logs[self.after - 1] + share * paths.logs[self.after]
        before, after = (combined(paths.states[each], self.as_one) for each in (self.after - 1, self.after))
        rates = (1 - share) * before + share * after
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
    contract: Vanilla
    exercises: _Points
    dates: _Points
    memory: Float[Array, " exercises"]  # the Brownian bridge on each exercise date: its share of the last one's, and
    fresh: Float[Array, "exercises 3 3"]  # the root of the covariance of the rest, in the price and the two rates
    allowed: Bool[Array, " exercises"]
    coming: Int[Array, " dates"]  # the next exercise date
    alive: Bool[Array, " dates"]
    timeline: Int[Array, " timeline"]  # the numbers of all its dates
    unpaid: Bool[Array, "dates exercises"] | None  # the exercises whose proceeds are still in the value
    stretch: Stretch | None

    def seen(self, paths: Paths) -> Paths:
        """The legs' tracks in the option's own model."""
        paths = Paths(paths.states[:, :2], paths.integrals[:, :2], paths.logs[:, :2], paths.spare)
        return paths if self.stretch is None else self.stretch(paths)

    def at_exercises(self, paths: Paths) -> _State:
        shocks = self.fresh @ jax.random.normal(paths.key(0), (len(self.fresh), 3, len(paths.spare)), jnp.float32)

        def step(bridge: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            return (bridge * inputs[0] + inputs[1],) * 2

        return self.exercises.on(
            self.seen(paths), self.contract, lax.scan(step, jnp.zeros_like(shocks[0]), (self.memory, shocks))[1]
        )

    def unexercised(self, chosen: Float[Array, "exercises paths"]) -> Float[Array, "dates paths"]:
        return not_yet(chosen)[self.coming] * self.alive[:, None]


class American(Positions):
    amounts: Float[np.ndarray, " 1"]
    terms: _Terms
    late: bool = eqx.field(static=True)  # whether a timeline keeps payments in the value after they are due
    fixed_rates: bool = eqx.field(static=True)  # for today's value

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        terms, (option, exercises, dates) = self.terms, _lay_out(model, grid, self.terms, self.late)
        side = terms.contract.side
        law = Law.of(own_model(model, terms.contract), terms.contract, *terms.logs(model, terms.todays))
        today = american_grid.value_today(law, side, self.fixed_rates)
        solved = american_grid.induct(exercises, option.allowed, side, dates, option.coming, False)
        if (smile := terms.contract.path_variance(model, grid, option.timeline)) is not None:
            ratio, today = terms.under_smile_model(model, today)
            solved = solved[0], ratio * solved[1]
        return today[None], (_ValuePricer((), option, *solved, jnp.asarray(self.amounts), today, smile),)

    def solved(self, model: Model, grid: ModelOnGrid, on: np.ndarray, greeks: bool) -> tuple[_Option, Array, Array]:
        """The fields of an `_AmericanPricer`, on these dates of the timeline."""
        option, exercises, dates = _lay_out(model, grid, self.terms, False)
        dates, points, coming, alive = row((dates, option.dates, option.coming, option.alive), on)
        option = replace(option, dates=points, coming=coming, alive=alive)
        return option, *american_grid.induct(exercises, option.allowed, option.contract.side, dates, coming, greeks)

    def greeks_today(self, model: Model) -> Float[Array, " points*2+1"]:
        """By the logarithm of each leg's value for delivery at `TODAYS_SHARES` of the life, and by Black volatility."""
        terms, own = self.terms, own_model(model, self.terms.contract)
        times, logs = terms.logs(model, terms.todays)
        return jnp.append(*american_grid.greeks_today(own, terms.contract, times, logs, self.fixed_rates))


class _Unexercised(Positions):
    american: American
    on: Int[np.ndarray, " dates"]

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        return None, (_AmericanPricer((), *self.american.solved(model, grid, self.on, False)),)


def _lay_out(model: Model, grid: ModelOnGrid, terms: _Terms, late: bool) -> tuple[_Option, Law, Law]:
    """One option on a timeline, and its law on the exercise dates and on the timeline's."""
    contract, allowed, (times, now) = terms.contract, jnp.asarray(terms.allowed), terms.logs(model, terms.immediate)
    stretch, model = Stretch.of(model, grid, contract) if contract.is_stretched else None, own_model(model, contract)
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
    as_one, of_rates = as_one_rate(model, contract, times), jnp.diagonal(law.covariance, axis1=1, axis2=2)[:, 1:]
    if dynamics.width == 2:
        of_rates = variance_of(jnp.stack([model.short_rate(each).covariance(times) for each in units], 1), as_one)
    convexity = jnp.square(law.durations) * of_rates / 2
    last_law, to_expiry = law.take(count - 1), contract.logs(model) - now - convexity
    variance = last_law.covariance[0, 0] - law.covariance[:, 0, 0]
    points = _Points(
        after, share, offsets, to_expiry, law.durations, as_one, variance, law.mean(last_law), law.whitening
    )

    same = after[:count] == jnp.roll(after[:count], 1).at[0].set(0)
    last = jnp.where(same, jnp.roll(clock[:count], 1), low[:count])
    memory = clip(safe_divide(high[:count] - clock[:count], high[:count] - last), 0.0, 1.0)
    passed, cutoffs = jnp.less_equal(times[:count], dates[:, None]), jnp.asarray(grid.timeline.cutoffs)
    step, rates = clip(jnp.searchsorted(model.times, times[:count]), 1, len(model.times) - 1), len(model.reversion)
    drivers = dynamics.stdev[step, :, None] * dynamics.root
    price = (fx_triangulation[:1] - fx_triangulation[1:]) @ drivers[:, rates:]
    own = combined(drivers[:, dynamics.factors_of(units)], as_one[:count]) * (units < dynamics.currencies)[:, None]
    shocks = jnp.concatenate([price, own], 1)
    root = cholesky(shocks @ shocks.mT + 1e-14 * np.eye(3))
    option = _Option(
        contract,
        jax.tree.map(lambda part: part[:count], points),
        jax.tree.map(lambda part: part[count:], points),
        memory * same,
        safe_sqrt((clock[:count] - last) * memory)[:, None, None] * root / root[:, :1, :1],
        allowed,
        minimum(passed.sum(-1), count - 1),
        cutoffs < expiry,
        jnp.arange(len(dates)),
        passed & (times[:count] > cutoffs[:, None]) if late else None,
        stretch,
    )
    return option, law.take(slice(count)), law.take(slice(count, None))


class _AmericanPricer(WholePathPricer):
    """One where the option still lives."""

    option: _Option
    boundaries: Float[Array, "exercises 2 levels levels"]
    premiums: Float[Array, "dates nodes terms derivatives"]

    def observed_dates(self) -> Int[Array, " timeline"]:
        return self.option.timeline

    def remember(self, observed: Paths) -> Values:
        return self.option.unexercised(self._decisions(observed)[1])

    def _decisions(self, paths: Paths) -> tuple[_State, Array]:
        """The state on each exercise date, and one where exercise then pays."""
        states = self.option.at_exercises(paths)
        inside = jax.vmap(american_grid.within_boundaries)(self.boundaries, states.normals)
        between = smooth_step(inside[:, 0] / BLUR) * smooth_step(inside[:, 1] / BLUR)
        return states, between * smooth_step(states.gain / _LEAST_GAIN - 1) * self.option.allowed[:, None]

    def _on_dates(self, paths: Paths) -> tuple[_State, Float[Array, "derivatives dates paths"]]:
        state = self.option.dates.on(self.option.seen(paths), self.option.contract)
        return state, jax.vmap(american_grid.on_paths)(self.premiums, state.normals).swapaxes(0, 1)


class _ValuePricer(_AmericanPricer):
    amount: Float[Array, " 1"]
    today: Float[Array, ""]
    smile: PathVariance | None

    def remember(self, observed: Paths) -> Values:
        option, (dates, premium), (states, chosen) = self.option, self._on_dates(observed), self._decisions(observed)
        european = dates.european
        if self.smile is not None:
            variance = self.smile(-dates.forward, observed.states[:, 2, 0])
            european = dates.bond * black(dates.forward, jnp.zeros(()), variance, option.contract.side)
        value = option.unexercised(chosen) * maximum(european + premium[0] * dates.bond, 0.0) * dates.strike
        if option.unpaid is not None:
            value += option.unpaid @ (not_yet(chosen) * chosen * (states.european + states.gain) * states.strike)
        return self.amount * value.at[0].set(self.today)


class GreeksPricer(_AmericanPricer):
    """The derivatives of one option's discounted value on later dates, and then a channel of ones.

    They are by the logarithm of each leg's value for delivery at once, halfway to expiry and on expiry, and last by
    the Black volatility. Those three times have the mean and the variance that the time of exercise has.
    """

    left: Float[Array, " dates"]  # years to expiry

    def remember(self, observed: Paths) -> Values:
        (state, premium), left = self._on_dates(observed), self.left[:, None]
        variance = self.option.dates.variance[:, None]
        delta, vega = american_grid.european_slopes(state.forward, variance, self.option.contract.side)
        delta, value = delta + premium[2], state.european / state.bond + premium[0]
        first, second = safe_divide(premium[3:5], left), safe_divide(premium[5:], left * left)
        at_once, halfway = 2 * second - first, 4 * (first - second)
        on_expiry = jnp.stack([delta, value - delta]) - at_once - halfway
        vega = (vega + premium[1]) * safe_sqrt(safe_divide(left, variance))
        scale = state.bond * state.strike * super().remember(observed)
        return jnp.stack([*(each * scale for each in (*at_once, *halfway, *on_expiry, vega)), jnp.ones_like(scale)])
