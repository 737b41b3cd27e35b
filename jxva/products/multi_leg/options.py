"""Rights to enter general legs, on listed dates or at any time between two."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from jxva.market.dates import DAY, split_tenor
from jxva.market.flows import FlowRows
from jxva.numerics.sizes import ranks
from jxva.products.multi_leg.coupons import flattened
from jxva.products.multi_leg.fees import fee_flows
from jxva.products.multi_leg.flows import LegGroup, leg_groups
from jxva.products.multi_leg.table import LegRows
from jxva.products.positions import Instruments
from jxva.products.rate_options.swaptions import NEVER, Deliverable, Events, SwaptionTerms, swaptions
from jxva.products.table import Context, Trades

AMERICAN_DATES = 64  # at most, and else two a month
_HALF_MONTH = 15.2  # days


@dataclass(frozen=True, eq=False)
class _Delivered(FlowRows):
    """As the holder gets them. `trade` is the exercise that delivers each."""

    begins: Int[np.ndarray, " flows"]  # the day on which its period starts
    notional: Float[np.ndarray, " flows"]  # its period's, without a sign
    at_fixed: Float[np.ndarray, " flows"]  # a fixed coupon's notional times its accrual, positive if received
    at_floating: Float[np.ndarray, " flows"]  # likewise, geared, once for each floating coupon
    known: Float[np.ndarray, " flows"]  # the interest of the fixed rate or of the spread; or a fee


def options(trades: Trades, legs: LegRows, owner: np.ndarray, context: Context) -> Iterator[Instruments]:
    """An exercise delivers its fee, and the periods that start on or after it. The legs' signs are the holder's."""
    periods = ~legs.is_payments
    if not (groups := list(leg_groups(trades, legs.take(periods), owner[periods], context))):
        return
    events = _exercise_dates(trades, context.today)
    is_coming = events.expiry >= context.today
    option, expiry = events.option[is_coming], events.expiry[is_coming]
    flows = _Delivered.join([_delivered(group, trades, Events(option, expiry)) for group in groups])
    if (is_fee := legs.exercise_fee & np.isin(owner, option[flows.trade])).any():
        notionals, number = np.full(len(is_coming), np.nan), np.cumsum(is_coming) - 1
        notionals[is_coming] = _first_notionals(flows, len(option))
        fees = fee_flows(trades, legs.take(is_fee), owner[is_fee], events, notionals, context)
        flows = _Delivered.join([flows, *(_as_fee(replace(each, trade=number[each.trade])) for each in fees)])
    event, own, count = flows.trade, option[flows.trade], len(trades)
    empty = np.isin(np.arange(count), option) & ~np.isin(np.arange(count), own)
    context.reject(trades.take(empty), "no period of its legs starts on or after an exercise date")

    currency, surface, times = np.zeros((3, count), int) - np.array([[0], [1], [0]])
    for group in reversed(groups):
        currency[group.owner] = group.builder.currency
        if group.is_fixed:
            times[group.owner] = [12 // (split_tenor(each)[0] or 12) or 1 for each in group.legs.frequency]
        else:
            surface[group.owner] = context.universe.surfaces.rate_surface("swaption_vol", group.builder.index.name)
    fixed, floating, known = (
        np.bincount(own, each, count) for each in (flows.at_fixed, flows.at_floating, flows.known)
    )
    side, annuity = (
        np.where(floating < 0, -1.0, 1.0),
        np.abs(np.where(fixed[own] != 0, flows.at_fixed, flows.at_floating)),
    )
    sizes = np.bincount(own, annuity, count)
    strike = np.divide(-side * known, sizes, out=np.zeros(count), where=sizes > 0)

    several = np.bincount(option[np.unique(event)], minlength=count) > 1
    plain = FlowRows(**{name: getattr(flows, name) for name in FlowRows.__dataclass_fields__})
    terms = SwaptionTerms(currency, several, side, strike, surface, times)
    yield from swaptions(trades, terms, Events(option, expiry), Deliverable(plain, flows.begins, annuity), context)


def _exercise_dates(trades: Trades, today: np.datetime64) -> Events:
    """Past ones too. An American option's are spread evenly over what is left of its window."""
    dates = trades.exercise_dates.copy()
    for place in np.flatnonzero(trades.exercise):
        first, last = np.array([dates[place][0], dates[place][-1]], "datetime64[D]")
        days = int((last - (first := max(first, min(today + DAY, last)))) / DAY)
        steps = np.linspace(0, days, min(round(days / _HALF_MONTH) + 2, AMERICAN_DATES)).round().astype(int)
        dates[place] = tuple((first + np.unique(steps) * DAY).tolist())
    return Events(*flattened(dates))


def _first_notionals(flows: _Delivered, events: int) -> Float[np.ndarray, " events"]:
    """Of the first period that each exercise delivers; of several, the least. NaN if it delivers none."""
    order, found = np.lexsort((flows.notional, flows.begins, flows.trade)), np.full(events, np.nan)
    event, first = np.unique(flows.trade[order], return_index=True)
    found[event] = flows.notional[order[first]]
    return found


def _as_fee(flows: FlowRows) -> _Delivered:
    nothing = np.zeros(len(flows))
    return _Delivered(
        **vars(flows),
        begins=np.full(len(flows), NEVER),
        notional=nothing,
        at_fixed=nothing,
        at_floating=nothing,
        known=flows.amount,
    )


def _delivered(group: LegGroup, trades: Trades, events: Events) -> _Delivered:
    """With `broken_periods`, the rest of a running period is delivered too, as a short one."""
    owner, (option, expiry) = group.owner[group.coupons.leg], events
    counts = np.bincount(owner, minlength=len(trades))
    event, place = ranks(counts[option])
    coupons = group.coupons.take(np.argsort(owner, kind="stable")[(np.cumsum(counts) - counts)[option[event]] + place])
    kept = np.where(trades.broken_periods[option[event]], coupons.end > expiry[event], coupons.start >= expiry[event])
    kept &= coupons.pay > expiry[event]
    coupons, event = coupons.take(kept), event[kept]
    coupons = coupons.from_day(np.maximum(coupons.start, expiry[event]), group.legs)

    flows = group.interest(coupons, forecast=True)
    own, is_first = flows.trade, flows.start == flows.end
    size = (coupons.notional * coupons.accrual)[own] * is_first
    rates = (coupons.rate if group.is_fixed else coupons.spread)[own]
    further = size * group.is_fixed, size * coupons.gearing[own] * (not group.is_fixed), size * rates
    periods = group.context.days(coupons.start)[own], np.abs(coupons.notional[own])
    columns = *vars(replace(flows, trade=event[own])).values(), *periods, *further
    return _Delivered(*columns)
