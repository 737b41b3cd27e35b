"""Exercise fees: legs that pay once, and only if their option is exercised."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from jaxtyping import Float

from jxva.market import calendars
from jxva.market.flows import FlowRows
from jxva.market.schedules import Periods
from jxva.numerics.sizes import ranks
from jxva.products.multi_leg.coupons import flattened, payment_days, with_defaults
from jxva.products.multi_leg.table import LegRows, by_period
from jxva.products.rate_options.swaptions import Events
from jxva.products.table import Context, Trades


def fee_flows(
    trades: Trades,
    fees: LegRows,
    owner: np.ndarray,
    events: Events,
    notionals: Float[np.ndarray, " events"],
    context: Context,
) -> Iterator[FlowRows]:
    """Positive if the holder gets them, and with each one's event as its `trade`.

    `owner` has each leg's place among the `trades`. The `events` include the past ones, which count in a list. A fee's
    `rate` is a share of its event's `notionals`, which are NaN where there is nothing to exercise into.
    """
    counts = np.bincount(events.option, minlength=len(trades))
    for currency in dict.fromkeys(fees.currency.tolist()):
        builder, option = context.builder("", currency), owner[fees.currency == currency]
        legs, (leg, place) = with_defaults(fees.take(fees.currency == currency), builder), ranks(counts[option])
        event = (np.cumsum(counts) - counts)[option[leg]] + place
        expiry, due, live = events.expiry[event], events.expiry[event], ~np.isnan(notionals[event])
        due[legs.payment_dates.astype(bool)[leg]] = flattened(legs.payment_dates)[1]
        pay = payment_days(legs, leg, due, partial(calendars.calendar, own=builder.index.own_calendars), lagged=True)
        early = np.unique(option[leg[live & (pay < expiry)]])
        context.reject(trades.take(early), "an exercise fee is paid before its exercise")
        amounts, shares = (by_period(each, Periods(leg, expiry, expiry)) for each in (legs.notional, legs.rate))
        amounts = legs.sign[leg] * (amounts + shares * notionals[event])
        days = np.maximum(context.days(pay), 1)  # An exercise today is still to come, and so is its fee.
        yield FlowRows.fixed(event, amounts, builder.currency, days).take(live & (amounts != 0))
