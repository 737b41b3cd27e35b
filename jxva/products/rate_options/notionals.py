"""Swaptions and caplets in the add-on: by the path's supervisory delta, and as a swap once exercised."""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import days_from
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis, transition
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad
from jxva.numerics.trees import row
from jxva.products.capital.context import CapitalContext, HedgingSet
from jxva.products.capital.notionals import ALWAYS, Notionals, Steps, with_delta
from jxva.products.channels import ExposureDates
from jxva.products.legs import unpaid_coupons
from jxva.products.positions import Bundle, Positions, Priced
from jxva.products.rate_options.exercise import Exercises
from jxva.products.rate_options.options import RateOptionRows, RateOptions
from jxva.products.rate_options.pricers import DeliveredChannels
from jxva.products.rate_options.tables import OnAxis
from jxva.regulation.saccr.formulas import LEAST_RATE, option_delta
from jxva.regulation.saccr.trades import SUPERVISORY


def notionals(rows: RateOptionRows, context: CapitalContext) -> Bundle:
    """Of one bundle's rows."""
    packing, currency = context.packing, int(rows.currency[0])
    (options, ledger), (first, event) = rows.pack(packing), rows.events()
    expiry, is_cap = rows.expiry[first], bool(rows.strip[0])
    steps, owner = _of_caplets(rows, event, context) if is_cap else _of_swaption(rows, expiry, context)
    by_event = Notionals.of(steps, context.days, context.saccr, True)
    annuities = None
    if context.saccr:
        annuities = replace(options.exercises, sizes=pad(rows.annuity, len(options.exercises.sizes)))
    terms = rows.strike[0], rows.side[0], context.rate_shifts.get(packing.universe.drivers.currencies[currency], 0.0)
    owners = pad(owner, len(by_event.steps["trade"]))
    positions = _Notionals(options, by_event, owners, annuities, np.array(terms), context.dates(expiry.max()))
    spans = context.span(expiry.max()), context.span(0 if is_cap else rows.until.max(), expiry.min())
    return Bundle(positions, ledger, [currency], spans, [context.bucket(HedgingSet(True, currency, 0))] * 2)


def _of_caplets(rows: RateOptionRows, event: np.ndarray, context: CapitalContext) -> tuple[Steps, np.ndarray]:
    """One step for each, from the flow of its rate, and its event."""
    rated = rows.start < rows.end
    own, no = rows.take(rated), np.zeros(rated.sum(), bool)
    start, end, expiry = (each.astype(int) for each in (own.start, own.end, own.expiry))
    trade = context.of_trade(rows.trade[0])[1]
    broken = trade.maturity[trade.maturity < trade.end].min(initial=ALWAYS)
    steps = Steps(
        trade=own.trade,
        notional=np.abs(own.amount),
        since=np.full(len(own), -ALWAYS),
        until=np.full(len(own), ALWAYS),
        sign=own.quantity,
        start=start,
        end=end,
        maturity=np.minimum(end, broken),
        last=expiry,
        whole=no,
        cem_class=np.zeros(len(own), int),
        exchanged=no,
    )
    return steps, event[rated]


def _of_swaption(rows: RateOptionRows, expiry: np.ndarray, context: CapitalContext) -> tuple[Steps, np.ndarray]:
    """The trade's steps for each event, over the fixed periods that start on or after it; and their events."""
    universe, steps = context.packing.universe, context.of_trade(rows.trade[0])[1]
    periods = unpaid_coupons(context.trades.take(context.trades.number == rows.trade[0]), universe, fixed=True)
    begins = days_from(universe.today, periods.start)
    first = np.where(begins >= expiry[:, None], begins, ALWAYS).min(-1, initial=ALWAYS)
    owner, step = np.divmod(np.arange(len(expiry) * len(steps)), len(steps))
    steps = replace(steps.take(step), start=np.where(first < ALWAYS, first, expiry).astype(int)[owner])
    counts = (steps.until > steps.start) & (steps.since < steps.end)
    return steps.take(counts), owner[counts]


class _Notionals(Positions):
    options: RateOptions
    notionals: Notionals
    event: Int[np.ndarray, " steps"]
    annuities: Exercises | None  # None for CEM, which has no delta
    terms: Float[np.ndarray, " 3"]  # the strike; 1 for a payer or a caplet, and else −1; and the shift
    dates: ExposureDates

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        options, exercises, on, (strike, side, shift) = self.options, self.options.exercises, self.dates.on, self.terms
        currency, expiries = exercises.currency, jnp.asarray(exercises.expiries)
        later = exercises.axes(model)
        axes = options.axes_on(grid, on, later)
        sums = jax.ops.segment_sum(self.notionals.channels(), self.event, len(expiries)).swapaxes(0, 1)
        sums *= grid.spots[currency] * grid.discounts[on, currency, None, None]
        swaps = exercises.payoffs(model, later)[0]
        annuities = None if self.annuities is None else self.annuities.payoffs(model, later)[0]

        def waiting(axis: Axis, sums: Array, coming: Array) -> Float[Array, "nodes channels"]:
            """The forward swap rate is the strike plus the swap's value over its annuity, each a Hermite series."""
            events, now = coming[None] if options.bermudan else jnp.arange(len(expiries)), axis.time
            gap, deltas = maximum(expiries[events] - now, 0.0), jnp.ones((len(events), len(state_grid.NODES)))
            if annuities is not None:
                _, mean, variance = transition(grid.reversions(currency), axis, row(later, events))
                left = later.stdev[events] ** 2 - variance
                swap, annuity = (hermite.mean(series[events], left, mean) for series in (swaps, annuities))
                rate, years = (
                    strike + side * safe_divide(swap, annuity),
                    expiries[-1] - now if options.bermudan else gap[:, None],
                )
                raised = maximum(shift, LEAST_RATE + maximum(-rate, -strike))
                deltas = option_delta(rate, strike, years, SUPERVISORY["IR", ""].volatility, side > 0, raised)
            return with_delta(sums[events] * (gap > 0)[:, None], deltas).sum(0).T

        running, coming = row(jax.tree.map(jnp.asarray, options.running), on), options.coming(axes.time)
        exercised = jnp.take_along_axis(sums, running.event[..., None], 1) * running.real[..., None]
        exercised = with_delta(exercised, jnp.full(1, 1.0 if annuities is None else side)).swapaxes(1, 2)
        table, decisions = self.dates.map(waiting, axes, sums, coming), options.decisions(model, grid)
        return None, (
            options.while_waiting(OnAxis(table, axes.per_stdev), axes.time, decisions),
            DeliveredChannels((exercised, axes.per_stdev, running.row), decisions, jnp.array(options.bermudan)),
        )
