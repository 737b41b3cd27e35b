"""Swaps of fixed against floating in one currency, and of floating against floating in two."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jxva.errors import Faults
from jxva.market.dates import DAY, Dates
from jxva.market.flows import FlowRows
from jxva.market.legs import Coupons, Legs, Terms
from jxva.models.on_grid import LONGEST_COUPON
from jxva.models.universe import Universe
from jxva.products.linear.cash import CashRows
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades
from jxva.products.trade_type import PAYER, TradeType

_STRIDE = 1 << 20  # more days than lie between any two dates


def resolve_swaps(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, legs in context.by_index(trades):
        yield CashRows.of(swap_flows(some, legs, some.sign, context)[0], some.number)


def resolve_cross_currency(trades: Trades, context: Context) -> Iterator[Instruments]:
    other = replace(
        trades, index=trades.other_index, notional=trades.other_notional, spread=trades.other_spread, sign=-trades.sign
    )
    for side, opposite in (trades, other.index), (other, trades.index):
        for name in dict.fromkeys(opposite.tolist()):
            for some, legs in context.by_index(side.take(opposite == name)):
                joint = replace(legs, settled_with=context.universe.curves.indices.get(name))
                yield from (CashRows.of(flows, some.number) for flows in _loan(some, joint, context))


def _loan(trades: Trades, legs: Legs, context: Context) -> Iterator[FlowRows]:
    """One leg of cross-currency swaps: its coupons, and its notional at both ends. A payer borrows."""
    yield legs.floating(floating_coupons(trades, legs, -trades.sign, context), trades.spread)[0]
    borrowed = trades.sign * trades.notional
    for date, amount in (trades.start, borrowed), (trades.maturity, -borrowed):
        yield FlowRows.fixed(np.arange(len(trades)), amount, legs.currency, context.days(legs.calendar.adjust(date)))


def terms(trades: Trades, legs: Legs) -> Terms:
    index = legs.index
    return Terms(
        trades.start,
        trades.maturity,
        np.where(trades.fixed_frequency != "", trades.fixed_frequency, index.fixed_frequency),
        np.where(trades.fixed_day_count != "", trades.fixed_day_count, index.fixed_day_count),
        trades.payment_lag,
        trades.end_of_month,
    )


def swap_flows(trades: Trades, legs: Legs, payer: np.ndarray, context: Context) -> tuple[FlowRows, Dates]:
    """Both legs' flows, with `payer` 1 where fixed is paid and −1 where received, and each one's accrual start."""
    fixed = with_notionals(legs.fixed_coupons(terms(trades, legs)), trades, legs, -payer, context)
    floating = floating_coupons(trades, legs, payer, context)
    flows, coupon = legs.floating(floating, trades.spread)
    return FlowRows.join([legs.fixed(fixed, trades.rate), flows]), np.concatenate([fixed.start, floating.start[coupon]])


def floating_coupons(trades: Trades, legs: Legs, sign: np.ndarray, context: Context) -> Coupons:
    """On paths, a rate that is fixed or compounded counts to first order, which holds for about a year."""
    coupons = legs.floating_coupons(terms(trades, legs))
    too_long = np.unique(coupons.leg[coupons.end - coupons.start > LONGEST_COUPON * DAY])
    context.reject(trades.take(too_long), "fixed_frequency: an overnight rate can be compounded for at most a year")
    return with_notionals(coupons, trades, legs, sign, context)


def with_notionals(coupons: Coupons, trades: Trades, legs: Legs, sign: np.ndarray, context: Context) -> Coupons:
    """Each period takes the notional in force when it starts."""
    notional = trades.notional[coupons.leg]
    leg, dates, levels = _notional_steps(trades, legs, context)
    if len(leg):
        keys = leg * _STRIDE + dates.astype(int)
        order = np.argsort(keys, kind="stable")
        step = order[
            np.maximum(np.searchsorted(keys[order], coupons.leg * _STRIDE + coupons.start.astype(int), "right") - 1, 0)
        ]
        notional = np.where((leg[step] == coupons.leg) & (dates[step] <= coupons.start), levels[step], notional)
    return replace(coupons, notional=notional * sign[coupons.leg])


def unpaid_coupons(trades: Trades, universe: Universe, fixed: bool) -> Coupons:
    """Of one leg of at least one trade, in order of `leg`, which is the trade's number.

    The trades have been resolved before, so no fault is left to find.
    """
    context, parts = Context(universe, None, str, Faults()), []
    for some, legs in context.by_index(trades):
        periods = (legs.fixed_coupons if fixed else legs.floating_coupons)(terms(some, legs))
        periods = with_notionals(periods, some, legs, np.ones(len(some)), context)
        parts.append(replace(periods, leg=some.number[periods.leg]))
    joined = Coupons.join(parts)
    return joined.take(np.argsort(joined.leg, kind="stable"))


def _notional_steps(trades: Trades, legs: Legs, context: Context) -> tuple[np.ndarray, Dates, np.ndarray]:
    """The leg, adjusted date and new notional of every change."""
    falling = np.flatnonzero(trades.amortisation)
    shared = terms(trades.take(falling), legs)
    periods = legs.schedule(shared, shared.fixed_frequency)
    leg = falling[periods.leg]
    levels = trades.notional[leg] - trades.amortisation[leg] * (np.arange(len(leg)) - np.searchsorted(leg, leg))
    negative = np.unique(leg[levels < -1e-9 * trades.notional[leg]])
    context.reject(trades.take(negative), "amortisation takes the notional below zero before maturity")

    listed = [(place, *step) for place, steps in enumerate(trades.notional_schedule.tolist()) for step in steps]
    places, dates, notionals = zip(*listed, strict=True) if listed else ((), (), ())
    return (
        np.append(leg, np.array(places, int)),
        np.append(periods.start, legs.calendar.adjust(np.array(dates, "datetime64[D]"))),
        np.append(levels, notionals),
    )


_SCHEDULE = ("payment_lag", "end_of_month")
AMORTISING = ("amortisation", "notional_schedule", "fixed_frequency", *_SCHEDULE)
SWAP = TradeType(
    resolve_swaps, "rates", "linear", PAYER, ("index", "start", "rate"), ("spread", "fixed_day_count", *AMORTISING)
)
CROSS_CURRENCY_SWAP = TradeType(
    resolve_cross_currency,
    "two_legs",
    "linear",
    PAYER,
    ("index", "start", "other_index", "other_notional"),
    ("spread", "other_spread", "fixed_frequency", *_SCHEDULE),
)
