"""The sensitivities of swaptions, caps and floors.

An option's derivative by a curve is that of the flows it can deliver, each times its chance of delivery: the exercise
boundary is optimal, so its move adds nothing. Before exercise those derivatives and the vegas are tables on the grid of
states. After it they are the delivered flows' own, on the paths that exercised.

Of two factors, the tables hold the expectation given the axis that foretells the exercise.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis, transition
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import normal_cdf, normal_pdf
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.state_grid import NODES, state_stdev
from jxva.numerics.trees import row
from jxva.products.channels import ExposureDates, quadrature
from jxva.products.margin.context import RATES_FX, MarginContext, Risk
from jxva.products.margin.ladder import Ladder, expiry_shares
from jxva.products.margin.par import par_series, par_table
from jxva.products.positions import Bundle, Positions, Priced
from jxva.products.rate_options.european import Europeans
from jxva.products.rate_options.options import RateOptionRows, RateOptions
from jxva.products.rate_options.pricers import DeliveredChannels
from jxva.products.rate_options.tables import OnAxis

_DELIVERED_TERMS = 5
_LEAST_FLOWS = 128
_BLUR = 0.8  # of an exercise decision on the grid, in cells

Tables = tuple[Float[Array, "dates nodes channels"], Float[Array, "dates nodes 12"]]  # of deltas, and of vegas


def sensitivities(rows: RateOptionRows, context: MarginContext) -> Bundle:
    """Of one bundle's rows."""
    (options, ledger), event, currency = rows.pack(context.packing), rows.events()[1], int(rows.currency[0])
    flows, flow = rows.distinct() if options.bermudan else (rows, np.arange(len(rows)))
    sizes = np.zeros((len(options.amounts), power_of_two(len(flows), _LEAST_FLOWS)))
    np.add.at(sizes, (event, flow), rows.amount)
    shares = expiry_shares(options.exercises.expiries - context.days[:, None] / DAYS_A_YEAR)
    dates = context.dates(rows.expiry.max()), context.dates(rows.pay.max())
    common = options, context.ladder(flows, sizes.shape[1]), sizes, shares, *dates
    positions = _Bermudan(*common) if options.bermudan else _Europeans(*common, pad(event, sizes.shape[1], None))
    curves, vegas = Risk("curves", RATES_FX, (currency,)), Risk("rate_vegas", RATES_FX, (currency,))
    spans = *[context.span(rows.expiry.max())] * 2, context.span(rows.pay.max(), rows.expiry.min())
    return Bundle(positions, ledger, [currency], spans, [curves, vegas, curves], [context.swaps(currency)])


class _Sensitivities(Positions):
    options: RateOptions
    ladder: Ladder
    sizes: Float[np.ndarray, "events flows"]  # what each exercise delivers
    expiry_shares: Float[np.ndarray, "dates events 12"]
    early: ExposureDates  # live until the last expiry,
    dates: ExposureDates  # and until the last payment

    @abstractmethod
    def _waiting(self, model: Model, axes: Axis, expiries: Axis, to_par: Array) -> Tables:
        """In the options' currency, on the dates' `axes`."""

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        options, ladder, currency = self.options, self.ladder, self.options.exercises.currency
        levels, spot, expiries = self.dates.levels(grid, currency), model.spots[currency], options.exercises.axes(model)
        values = spot * options.amounts[:, None] * self.sizes * ladder.flows.values(model.log_discount_factors)
        running = row(jax.tree.map(jnp.asarray, options.running), self.dates.on)

        def delivered(level: Axis, to_par: Array, events: Array, real: Array) -> Array:
            ratios = ladder.on_states(grid.reversions(currency), level, quadrature(len(to_par))[0])
            zero = ladder.weights(level.time) @ ((values[events] * real[:, None])[..., None] * ratios)
            return par_series(to_par, zero)[..., :_DELIVERED_TERMS].swapaxes(0, 1)

        series, decisions = self.dates.map(delivered, levels, *shared, *running[:2]), options.decisions(model, grid)
        axes = options.axes_on(grid, self.dates.on, expiries)
        tables = (OnAxis(spot * each, axes.per_stdev) for each in self._waiting(model, axes, expiries, *shared))
        waiting = (options.while_waiting(table, axes.time, decisions) for table in tables)
        exercised = DeliveredChannels((series, levels.per_stdev, running.row), decisions, jnp.array(options.bermudan))
        return None, (*waiting, exercised)


class _Europeans(_Sensitivities):
    event: Int[np.ndarray, " flows"]

    def _waiting(self, model: Model, axes: Axis, expiries: Axis, to_par: Array) -> Tables:
        exercises, ladder, event = self.options.exercises, self.ladder, self.event
        (series, payoffs), later = exercises.payoffs(model, expiries), expiries.stdev
        reversion = model.short_rate(exercises.currency).reversion
        durations = row(expiries, event).durations(reversion, ladder.flows.reset)
        smile, in_model = cast(Europeans, self.options).smile, state_grid.crossing(payoffs)
        implied = None if smile is None else smile.implied(exercises, model, expiries, series)
        values = self.options.amounts @ self.sizes * ladder.flows.values(model.log_discount_factors)
        of_event = 1.0 * (event[:, None] == np.arange(len(later)))

        def on_date(now: Axis, to_par: Array, shares: Array) -> Tables:
            gap = maximum(exercises.expiries - now.time, 0.0)
            _, mean, variance = transition(reversion, now, expiries)
            at_expiry, (boundary, side) = later, in_model
            if implied is not None:
                variance, at_expiry = implied.scaled(jnp.asarray(exercises.expiries), gap, later, variance)
                boundary, side = state_grid.crossing(hermite.on_nodes(series, at_expiry, NODES))
            width = state_stdev(variance)
            z = (
                of_event @ ((mean - (boundary * at_expiry)[:, None]) / width[:, None])
                - (durations * width[event])[:, None]
            )
            flows = (values * (gap > 0)[event])[:, None] * ladder.on_states(reversion, now, NODES)
            vegas = (flows * normal_pdf(z)).T @ (shares[event] * (-(side * width)[event] * durations)[:, None])
            return par_table(to_par, ladder.weights(now.time) @ (flows * normal_cdf(side[event, None] * z))), vegas

        return self.early.map(on_date, axes, to_par, self.expiry_shares)


class _Bermudan(_Sensitivities):
    def _waiting(self, model: Model, axes: Axis, expiries: Axis, to_par: Array) -> Tables:
        exercises, ladder, (events, count) = self.options.exercises, self.ladder, self.sizes.shape
        reversion = model.short_rate(exercises.currency).reversion

        def rolled_back(values: Array, now: Axis, later: Axis) -> Array:
            bond, mean, variance = transition(reversion, now, later)
            return bond * (values @ state_grid.weights(mean / later.stdev, variance / jnp.square(later.stdev)).T)

        def step(later: Array, each: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            """The value of each flow, then half the derivative by the state's variance on each exercise date."""
            number, delivers, real = each
            now = row(expiries, number)
            waiting = rolled_back(later, now, row(expiries, minimum(number + 1, events - 1)))
            own = delivers[:, None] * ladder.on_states(reversion, now, NODES)
            chosen, kink = _decision(own.sum(0) - waiting[:count].sum(0), now.stdev)
            at_once = jnp.concatenate([chosen * own, (jnp.arange(events) == number)[:, None] * kink])
            return ((at_once + (1 - chosen) * waiting) * real,) * 2

        steps = (
            jnp.arange(events),
            self.sizes * ladder.flows.values(model.log_discount_factors),
            jnp.any(self.sizes, -1),
        )
        values = lax.scan(step, jnp.zeros((count + events, len(NODES))), steps, reverse=True)[1]

        def on_date(now: Axis, to_par: Array, shares: Array, coming: Array) -> Tables:
            later = values[coming]
            vegas = (shares.T * transition(reversion, now, expiries)[2]) @ later[count:]
            both = jnp.concatenate([vegas, ladder.weights(now.time) @ later[:count]]) * self.options.amounts[0]
            both = rolled_back(both, now, row(expiries, coming)) * (now.time < expiries.time[-1])
            return par_table(to_par, both[len(vegas) :]), both[: len(vegas)].T

        return self.early.map(on_date, axes, to_par, self.expiry_shares, self.options.coming(axes.time))


def _decision(gain: Float[Array, " nodes"], stdev: Float[Array, ""]) -> tuple[Array, Array]:
    """The first derivative of max(gain, 0) by the gain, and its kink in the state, as the grid can resolve them."""
    width = _BLUR * jnp.sqrt(jnp.square(jnp.gradient(gain)) + 1e-40)  # type: ignore[arg-type]
    z = clip(gain / width, -10.0, 10.0)
    kink = (3 - z * z) / 2 * normal_pdf(z) * width / jnp.square(_BLUR * state_grid.SPACING * stdev)
    return normal_cdf(z) + z * normal_pdf(z) / 2, kink
