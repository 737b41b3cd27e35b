"""General legs on a price index. Their periods are those of a fixed leg."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jxva.market.dates import DAY, Dates, add_months
from jxva.market.inflation import PriceIndex
from jxva.market.legs import Coupons
from jxva.products.inflation.flows import ratio_flows
from jxva.products.multi_leg.coupons import LegCoupons, payment_days
from jxva.products.multi_leg.flows import LegGroup, leg_groups
from jxva.products.multi_leg.table import Counts, Flags, LegRows, OwnLegs, legs_of
from jxva.products.multi_leg.types import MULTI_LEG
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades


@dataclass(frozen=True, eq=False)
class AnyLegRows(LegRows):
    """With the terms of those that have a `price_index`."""

    price_index: np.ndarray
    year_on_year: Flags  # else each payment's ratio is to the base level
    lag_months: Counts  # −1: the index's
    lag_days: Counts  # by which the observed date goes back further
    interpolated: Counts  # −1: as the index is
    base_level: Float[np.ndarray, " legs"]  # zero: the level of the start
    coupon_on_growth: Flags  # on the ratio less one
    final_on_growth: Flags


def on_prices(trades: Trades) -> tuple[Trades, Trades]:
    """Those that have legs on a price index, with only these legs; and those that have others, with only those."""
    both = np.full((2, len(trades)), None, object)
    for place, own in enumerate(trades.legs.tolist()):
        if own and (is_priced := own.table.price_index[own.rows] != "").any():
            for side, rows in enumerate((own.rows[is_priced], own.rows[~is_priced])):
                both[side, place] = OwnLegs(own.table, rows) if len(rows) else None
        else:
            both[1, place] = own
    priced, others = (replace(trades, legs=legs).take(legs.astype(bool)) for legs in both)
    return priced, others


def resolve_any_legs(trades: Trades, context: Context) -> Iterator[Instruments]:
    """Of trades of the type `multi_leg`."""
    trades, others = on_prices(trades)
    yield from MULTI_LEG.resolve(others, context)
    if len(trades):
        legs, owner = legs_of(trades)
        assert isinstance(legs, AnyLegRows)
        legs = replace(legs, sign=legs.sign * trades.sign[owner])
        for name, index in context.universe.price_indices.items():
            rows = legs.price_index == name
            for group in leg_groups(trades, legs.take(rows), owner[rows], context):
                yield from _PriceLegs(group, index).instruments()


class _PriceLegs:
    """Those on one index."""

    def __init__(self, group: LegGroup, index: PriceIndex) -> None:
        assert isinstance(group.legs, AnyLegRows)
        self.group, self.legs, self.index = group, group.legs, index

    def instruments(self) -> Iterator[Instruments]:
        legs, coupons = self.legs, self.group.coupons
        leg, yearly = coupons.leg, legs.year_on_year[coupons.leg]
        since = np.where(yearly, add_months(coupons.end, -12), coupons.start[np.searchsorted(leg, leg)])
        scale = np.where(yearly, coupons.gearing, coupons.rate)
        shares = coupons.accrual * np.stack([scale, coupons.spread - scale * legs.coupon_on_growth[leg]])
        yield from self._flows(coupons, since, coupons.end, shares)

        last = (np.diff(leg, append=-1) != 0) & legs.final_exchange[leg]
        final, leg, never = coupons.take(last), leg[last], np.full(last.sum(), "NaT", "datetime64[D]")
        observed = payment_days(legs, leg, final.end, self.group.calendars)
        shares = np.stack([np.ones(len(leg)), -1.0 * legs.final_on_growth[leg]])
        final = replace(final, start=never, end=never, accrual=np.zeros(len(leg)))
        yield from self._flows(final, since[last], observed, shares)

    def _flows(self, coupons: LegCoupons, since: Dates, until: Dates, shares: np.ndarray) -> Iterator[Instruments]:
        """`shares` are those of `ratio_flows`, before any division by a base level."""
        legs, group, context = self.legs, self.group, self.group.context
        due = (coupons.pay > context.today) | ((coupons.pay == context.today) & legs.due_today[coupons.leg])
        due &= shares.any(0)
        coupons, dates, shares = coupons.take(due), np.stack([since, until], -1)[due], shares[:, due]
        leg, base = coupons.leg, legs.base_level[coupons.leg]
        months = np.stack([self._months(leg, each) for each in dates.T], -1)
        months[:, 0] = np.select([base > 0, legs.year_on_year[leg]], [np.nan, months[:, 1] - 12], months[:, 0])
        shares[0] /= np.where(base > 0, base, 1.0)
        columns = {name: getattr(coupons, name) for name in ("pay", "notional", "start", "end", "accrual")}
        owner, line = group.owner[leg], coupons.line
        if context.statement is not None:
            names = np.array([f"inflation_{number}" for number in legs.number[leg]], object)
            line = context.statement.add(group.trades.number[owner], names, currency=group.builder.currency, **columns)
        paid = Coupons(leg=owner, line=line, **columns)
        return ratio_flows(group.trades, paid, self.index, context, dates, months, shares, legs.year_on_year[leg])

    def _months(self, leg: np.ndarray, dates: Dates) -> Float[np.ndarray, " periods"]:
        legs, index = self.legs, self.index
        lag, days = np.where(legs.lag_months < 0, index.lag, legs.lag_months)[leg], legs.lag_days[leg]
        between = np.where(legs.interpolated < 0, index.terms.interpolated, legs.interpolated > 0)[leg]
        moved = index.months(add_months(dates, -lag) - days * DAY, 0, between)
        return np.where(days > 0, moved, index.months(dates, lag, between))


ANY_LEGS = replace(MULTI_LEG, resolve=resolve_any_legs)
