"""Swaptions, caps and floors, resolved into rights to enter cash flows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from jxva.market.dates import Dates
from jxva.market.flows import FlowRows
from jxva.market.legs import Legs
from jxva.numerics.sizes import ranks
from jxva.products.linear.cash import CashRows
from jxva.products.linear.swap import AMORTISING, SWAP, floating_coupons, swap_flows, terms
from jxva.products.positions import Instruments
from jxva.products.rate_options.bermudan import BermudanRows
from jxva.products.rate_options.european import EuropeanRows
from jxva.products.rate_options.options import RateOptionRows
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, PAYER, TradeType

Kind = TypeVar("Kind", bound=RateOptionRows)


def resolve_swaptions(trades: Trades, context: Context) -> Iterator[Instruments]:
    """An exercise delivers the periods that start on or after its date, which is adjusted as theirs are."""
    for given, legs in context.by_index(trades):
        some = replace(given, expiry=legs.calendar.adjust(given.expiry))
        option, expiry = _exercise_dates(some, legs)
        forecast = replace(legs, fixings=None)
        flows, starts = swap_flows(some, forecast, some.option_type, context)
        order, counts = np.argsort(flows.trade, kind="stable"), np.bincount(flows.trade, minlength=len(some))
        event, place = ranks(counts[option])
        row = order[(np.cumsum(counts) - counts)[option[event]] + place]
        delivered = starts[row] >= expiry[event]
        flows, expiries = flows.take(row[delivered]), context.days(expiry[event[delivered]])

        empty = ~np.isin(np.arange(len(some)), flows.trade)
        context.reject(
            some.take(empty & (some.expiry >= context.today)), "no period of the swap starts on or after expiry"
        )
        early = some.exercise[flows.trade]
        yield _rights(EuropeanRows, flows, expiries, some).take(~early)
        yield _rights(BermudanRows, flows, expiries, some).take(early)


def resolve_caps(trades: Trades, context: Context) -> Iterator[Instruments]:
    """A caplet is the right, on its fixing date, to a swap of one period.

    A compounded overnight rate counts as fixed a third of the way through what is left of its period, which gives it
    the variance of a Brownian motion's mean over that time.
    """
    for some, legs in context.by_index(trades):
        payer = np.where(some.type == "cap", 1.0, -1.0)
        coupons = floating_coupons(some, legs, payer, context)
        flows, coupon = legs.floating(coupons, -some.strike)
        if legs.index.overnight:
            fix = flows.fix + (flows.end - flows.start) // 3
            flows = replace(flows, fix=fix, overnight=np.zeros(len(flows), bool))
        fixing = np.full(len(coupons), -1, np.int32)
        fixing[coupon[len(coupons) :]] = flows.fix[len(coupons) :]
        is_open = fixing[coupon] >= 0
        yield _rights(EuropeanRows, flows, fixing[coupon], some).take(is_open)
        known = flows.take(~is_open)
        yield CashRows.of(replace(known, amount=np.maximum(known.amount, 0.0) * some.sign[known.trade]), some.number)


def _exercise_dates(trades: Trades, legs: Legs) -> tuple[np.ndarray, Dates]:
    """Each date that is not past, and its trade's place. Later Bermudan dates lie a spot lag before a fixed period."""
    shared = terms(trades, legs)
    periods = legs.schedule(shared, shared.fixed_frequency)
    periods = periods.take(trades.exercise[periods.leg] & (periods.start >= trades.expiry[periods.leg]))
    periods = periods.take(np.diff(periods.leg, prepend=-1) == 0)  # the first one's date is the expiry itself
    option = np.append(np.arange(len(trades)), periods.leg)
    expiry = np.append(trades.expiry, legs.index.calendar.advance(periods.start, -legs.index.spot_lag))
    return option[expiry >= legs.today], expiry[expiry >= legs.today]


def _rights(kind: type[Kind], flows: FlowRows, expiries: np.ndarray, trades: Trades) -> Kind:
    return kind(
        **vars(flows) | {"trade": trades.number[flows.trade]}, expiry=expiries, quantity=trades.sign[flows.trade]
    )


SWAPTION = TradeType(
    resolve_swaptions,
    "rates",
    "option",
    LONG,
    (*SWAP.required, "option_type", "expiry"),
    (*SWAP.optional, "exercise"),
    option_types=PAYER,
    early_exercise="bermudan",
)
CAP = TradeType(resolve_caps, "rates", "caplets", LONG, ("index", "start", "strike"), AMORTISING)
FLOOR = replace(CAP, delta="floorlets")
