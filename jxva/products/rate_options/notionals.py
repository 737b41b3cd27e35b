"""Swaptions and caplets in the add-on: by the path's supervisory delta, and as a swap once exercised."""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import days_from
from jxva.market.flows import FlowRows
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad
from jxva.numerics.trees import row
from jxva.products.capital.context import CapitalContext
from jxva.products.capital.notionals import ALWAYS, Notionals, with_delta
from jxva.products.channels import ExposureDates
from jxva.products.linear.swap import unpaid_coupons
from jxva.products.positions import Bundle, Positions, Priced
from jxva.products.rate_options.exercise import ExerciseRows, Exercises, transition
from jxva.products.rate_options.options import RateOptionRows, RateOptions
from jxva.products.rate_options.pricers import DeliveredChannels
from jxva.regulation.saccr.formulas import option_delta
from jxva.regulation.saccr.trades import SUPERVISORY

LEAST_RATE = 0.001  # the shift is raised until rate and strike are both at least this


def notionals(rows: RateOptionRows, context: CapitalContext) -> Bundle:
    """Of one bundle's rows."""
    packing, universe, currency = context.packing, context.packing.universe, int(rows.currency[0])
    (options, ledger), (first, event) = rows.pack(packing), rows.events()
    (own, steps), trade = context.of_trade(rows.trade[0]), context.trades.take(context.trades.number == rows.trade[0])
    expiry, paid, is_cap = rows.expiry[first], np.zeros(len(first), int), own.delta[0] != "option"
    np.maximum.at(paid, event, rows.pay)

    # What an event delivers: the fixed periods that start on or after it, or a caplet's one period.
    periods = unpaid_coupons(trade, universe, fixed=not is_cap)
    begins, ends, pay = (days_from(universe.today, each) for each in (periods.start, periods.end, periods.pay))
    delivers = (pay >= paid[:, None] if is_cap else begins >= expiry[:, None]) & (pay <= paid[:, None])
    start = np.where(delivers.any(-1), np.where(delivers, begins, ALWAYS).min(-1, initial=ALWAYS), expiry).astype(int)
    owner, step = np.divmod(np.arange(len(first) * len(steps)), len(steps))
    steps = replace(steps.take(step), start=start[owner])
    if is_cap:
        end = (delivers * ends).max(-1, initial=0).astype(int)
        steps = replace(steps, end=end[owner], last=expiry[owner].astype(int), whole=np.zeros(len(steps), bool))
    counts = (steps.until > steps.start) & (steps.since < steps.end)
    by_event = Notionals.of(steps.take(counts), context.days, context.saccr, True)

    annuities = None
    if context.saccr:
        event, period = np.nonzero(delivers)
        flows = FlowRows.fixed(event, (periods.notional * periods.accrual)[period], currency, pay[period])
        rights = ExerciseRows(**vars(flows), expiry=expiry[event], quantity=np.ones(len(event)))
        annuities = (
            Exercises.of(rights, event, options.exercises.expiries, packing) if len(event) else options.exercises
        )
    side = (1.0 if own.delta[0] == "caplets" else -1.0) if is_cap else trade.option_type[0]
    terms = (
        (trade.strike if is_cap else trade.rate)[0],
        side,
        context.rate_shifts.get(universe.drivers.currencies[currency], 0.0),
    )
    owners = pad(owner[counts], len(by_event.steps["trade"]))
    positions = _Notionals(options, by_event, owners, annuities, np.array(terms), context.dates(expiry.max()))
    spans = context.span(expiry.max()), context.span(0 if is_cap else paid.max(), expiry.min())
    return Bundle(positions, ledger, [currency], spans, [context.bucket(own)] * 2)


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
        times, stdevs = self.dates.times(grid), self.dates.stdevs(grid, currency)
        sums = jax.ops.segment_sum(self.notionals.channels(), self.event, len(expiries)).swapaxes(0, 1)
        sums *= grid.spots[currency] * grid.discounts[on, currency, None, None]
        swaps, _, later = exercises.payoffs(model)
        annuities = None if self.annuities is None else self.annuities.payoffs(model)[0]

        def waiting(now: Array, stdev: Array, sums: Array, coming: Array) -> Float[Array, "nodes channels"]:
            """The forward swap rate is the strike plus the swap's value over its annuity, each a Hermite series."""
            events = coming[None] if options.bermudan else jnp.arange(len(expiries))
            gap, deltas = maximum(expiries[events] - now, 0.0), jnp.ones((len(events), len(state_grid.NODES)))
            if annuities is not None:
                _, mean, variance = transition(model.reversion[currency], gap, stdev, later[events])
                left = later[events] ** 2 - variance
                swap, annuity = (hermite.mean(series[events], left, mean) for series in (swaps, annuities))
                rate, years = (
                    strike + side * safe_divide(swap, annuity),
                    expiries[-1] - now if options.bermudan else gap[:, None],
                )
                raised = maximum(shift, LEAST_RATE + maximum(-rate, -strike))
                deltas = option_delta(rate, strike, years, SUPERVISORY["IR", ""].volatility, side > 0, raised)
            return with_delta(sums[events] * (gap > 0)[:, None], deltas).sum(0).T

        running, coming = row(jax.tree.map(jnp.asarray, options.running), on), options.coming(times)
        exercised = jnp.take_along_axis(sums, running.event[..., None], 1) * running.real[..., None]
        exercised = with_delta(exercised, jnp.full(1, 1.0 if annuities is None else side)).swapaxes(1, 2)
        table, decisions = self.dates.map(waiting, times, stdevs, sums, coming), options.decisions(model, grid)
        return None, (
            options.while_waiting(table, stdevs, times, decisions),
            DeliveredChannels((exercised, 1 / stdevs, running.row), decisions, jnp.array(options.bermudan)),
        )
