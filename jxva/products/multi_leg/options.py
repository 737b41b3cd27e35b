"""Rights to enter general legs, on listed dates or at any time between two."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from jxva.market.dates import DAY, Dates, split_tenor
from jxva.market.flows import FlowRows
from jxva.numerics.sizes import ranks
from jxva.products.multi_leg.coupons import accruals, flattened
from jxva.products.multi_leg.flows import LegGroup
from jxva.products.positions import Instruments
from jxva.products.rate_options.swaptions import Deliverable, Events, SwaptionTerms, swaptions
from jxva.products.table import Context, Trades

AMERICAN_DATES = 64  # at most, and else two a month
_HALF_MONTH = 15.2  # days


@dataclass(frozen=True, eq=False)
class _Delivered(FlowRows):
    """As the holder gets them. `trade` is the exercise that delivers each."""

    begins: Int[np.ndarray, " flows"]  # the day on which its period starts
    at_fixed: Float[np.ndarray, " flows"]  # a fixed coupon's notional times its accrual, positive if received
    at_floating: Float[np.ndarray, " flows"]  # likewise, geared, once for each floating coupon
    known: Float[np.ndarray, " flows"]  # the interest of the fixed rate or of the spread


def options(trades: Trades, groups: Sequence[LegGroup], turn: np.ndarray, context: Context) -> Iterator[Instruments]:
    """The holder gets each trade's legs times its `turn`: the periods that start on or after the exercise."""
    option, expiry = _exercise_dates(trades, context.today)
    flows = _Delivered.join([_delivered(group, trades, option, expiry, turn) for group in groups])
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


def _exercise_dates(trades: Trades, today: np.datetime64) -> tuple[np.ndarray, Dates]:
    """Each date that is not past, and its trade's place. An American option's are spread evenly over its window."""
    dates = trades.exercise_dates.copy()
    for place in np.flatnonzero(trades.exercise):
        first, last = np.array([dates[place][0], dates[place][-1]], "datetime64[D]")
        days = int((last - (first := max(first, min(today + DAY, last)))) / DAY)
        steps = np.linspace(0, days, min(round(days / _HALF_MONTH) + 2, AMERICAN_DATES)).round().astype(int)
        dates[place] = tuple((first + np.unique(steps) * DAY).tolist())
    option, expiry = flattened(dates)
    return option[expiry >= today], expiry[expiry >= today]


def _delivered(group: LegGroup, trades: Trades, option: np.ndarray, expiry: Dates, turn: np.ndarray) -> _Delivered:
    """With `broken_periods`, the rest of a running period is delivered too, as a short one."""
    owner = group.owner[group.coupons.leg]
    counts = np.bincount(owner, minlength=len(trades))
    event, place = ranks(counts[option])
    coupons = group.coupons.take(np.argsort(owner, kind="stable")[(np.cumsum(counts) - counts)[option[event]] + place])
    kept = np.where(trades.broken_periods[option[event]], coupons.end > expiry[event], coupons.start >= expiry[event])
    kept &= coupons.pay > expiry[event]
    coupons, event = coupons.take(kept), event[kept]
    coupons = replace(coupons, start=np.maximum(coupons.start, expiry[event]))
    coupons = replace(coupons, accrual=accruals(group.legs, coupons), notional=coupons.notional * turn[option[event]])

    flows = group.interest(coupons, forecast=True)
    own, is_first = flows.trade, flows.start == flows.end
    size = (coupons.notional * coupons.accrual)[own] * is_first
    rates = (coupons.rate if group.is_fixed else coupons.spread)[own]
    further = size * group.is_fixed, size * coupons.gearing[own] * (not group.is_fixed), size * rates
    columns = *vars(replace(flows, trade=event[own])).values(), group.context.days(coupons.start)[own], *further
    return _Delivered(*columns)
