"""Swaptions, caps and floors, resolved into rights to enter cash flows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jxva.market.dates import DAYS_A_YEAR, WHOLE_TERM, Dates, split_tenor
from jxva.market.flows import FlowRows
from jxva.market.legs import Legs
from jxva.numerics.sizes import pad, ranks
from jxva.products import legs as columns
from jxva.products.legs import fixed_coupons, floating, floating_coupons, terms
from jxva.products.linear.payment import PREMIUM, premiums
from jxva.products.positions import Instruments
from jxva.products.rate_options.caplets import caplets
from jxva.products.rate_options.swaptions import Deliverable, Events, SwaptionTerms, swaptions
from jxva.products.table import SETTLEMENTS, Context, Trades
from jxva.products.trade_type import LONG, PAYER, TradeType


def resolve_swaptions(trades: Trades, context: Context) -> Iterator[Instruments]:
    """An exercise delivers the periods that start on or after its date, which is adjusted as theirs are."""
    for given, legs in context.by_index(trades):
        some = replace(given, expiry=legs.calendar.adjust(given.expiry))
        option, expiry = _exercise_dates(some, legs)
        flows, starts, annuity = _swap_flows(some, replace(legs, fixings=None), context)
        order, counts = np.argsort(flows.trade, kind="stable"), np.bincount(flows.trade, minlength=len(some))
        event, place = ranks(counts[option])
        row = order[(np.cumsum(counts) - counts)[option[event]] + place]
        row, event = (each[starts[row] >= expiry[event]] for each in (row, event))

        empty = ~np.isin(np.arange(len(some)), option[event])
        context.reject(
            some.take(empty & (some.expiry >= context.today)), "no period of the swap starts on or after expiry"
        )
        by_yield = some.settlement == SETTLEMENTS.index("par_yield")
        context.reject(some.take(by_yield & some.exercise), "settlement by par_yield is for a European swaption")
        surface = np.full(len(some), context.universe.surfaces.rate_surface("swaption_vol", legs.index.name))
        struck = some.option_type * np.sign(some.gearing), some.rate / some.gearing
        own = SwaptionTerms(legs.currency, some.exercise, *struck, surface, _periods_a_year(some, legs))
        delivered = Deliverable(replace(flows.take(row), trade=event), context.days(starts[row]), annuity[row])
        yield from swaptions(some, own, Events(option, expiry), delivered, context)
        yield premiums(some, legs.currency, context)


def resolve_caps(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, legs in context.by_index(trades):
        side, name = (1.0, "caplet") if some.type[0] == "cap" else (-1.0, "floorlet")
        coupons = context.noted(floating_coupons(some, legs, some.sign, context), some, legs, name, floating(some))
        yield from caplets(some.number, floating(some), legs, coupons, some.strike, side, context)
        yield premiums(some, legs.currency, context)


def _swap_flows(trades: Trades, legs: Legs, context: Context) -> tuple[FlowRows, Dates, np.ndarray]:
    """Both legs' flows as the holder gets them, each one's accrual start, and its part in the geared annuity."""
    fixed = fixed_coupons(trades, legs, -trades.option_type, context)
    coupons = floating_coupons(trades, legs, trades.option_type, context)
    flows, coupon = legs.floating(coupons, floating(trades))
    both = FlowRows.join([legs.fixed(fixed, trades.rate), flows])
    annuity = pad(np.abs(fixed.notional * trades.gearing[fixed.leg]) * fixed.accrual, len(both))
    return both, np.concatenate([fixed.start, coupons.start[coupon]]), annuity


def _periods_a_year(trades: Trades, legs: Legs) -> np.ndarray:
    """Of the fixed leg; one if it pays less often."""
    names, places = np.unique(terms(trades, legs).fixed_frequency, return_inverse=True)
    months, days = np.array([(12, 0) if name == WHOLE_TERM else split_tenor(name) for name in names]).T
    return np.maximum(np.rint(1 / (months / 12 + days / DAYS_A_YEAR)), 1).astype(int)[places]


def _exercise_dates(trades: Trades, legs: Legs) -> tuple[np.ndarray, Dates]:
    """Each date that is not past, and its trade's place. Later Bermudan dates lie a spot lag before a fixed period."""
    shared = terms(trades, legs)
    periods = legs.schedule(shared, shared.fixed_frequency)
    periods = periods.take(trades.exercise[periods.leg] & (periods.start >= trades.expiry[periods.leg]))
    periods = periods.take(np.diff(periods.leg, prepend=-1) == 0)  # the first one's date is the expiry itself
    option = np.append(np.arange(len(trades)), periods.leg)
    expiry = np.append(trades.expiry, legs.index.calendar.advance(periods.start, -legs.index.spot_lag))
    return option[expiry >= legs.today], expiry[expiry >= legs.today]


_LEG = (*columns.SCHEDULE, *columns.AMORTISING, *columns.OVERNIGHT, "gearing", *PREMIUM)
SWAPTION = TradeType(
    resolve_swaptions,
    "rates",
    "option",
    LONG,
    ("index", "start", "rate", "option_type", "expiry"),
    ("spread", "fixed_day_count", "exercise", "settlement", *_LEG),
    option_types=PAYER,
    early_exercise="bermudan",
)
CAP = TradeType(resolve_caps, "rates", "caplets", LONG, ("index", "start", "strike"), _LEG)
FLOOR = replace(CAP, delta="floorlets")
