"""Coupons that average, or compound, several fixings of a term rate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jxva.market.dates import DAY_COUNTS, Dates
from jxva.market.flows import FlowRows
from jxva.market.legs import Coupons, Floating, forecast_period
from jxva.market.schedule_rules import ScheduleRules, by_label
from jxva.market.schedules import Periods
from jxva.products.multi_leg.rates import Confirmed, ConfirmedLegs

Numbers = Float[np.ndarray, " parts"]


@dataclass(frozen=True)
class SubPeriodLegs(ConfirmedLegs):
    """Sub-periods of the index's tenor roll back from each coupon's end. Each has the rate for that whole tenor."""

    def floating(self, coupons: Coupons, floating: Floating) -> tuple[FlowRows, np.ndarray]:
        """With the accruals δ and the included spread s, a compounded coupon grows by Π (1 + (F + s) δ).

        That is `grown` · Π (1 + w F) over the rates F that are still open, with the `weights` w = δ / (1 + s δ).
        """
        own, count = Confirmed.of(floating), len(coupons)
        parts, fix, start = self._parts(coupons, own)
        coupon, compounds = parts.leg, own.averaging == 0

        def counted(name: str, rows: np.ndarray) -> Numbers:
            return DAY_COUNTS[name](parts.start[rows], parts.end[rows])

        accruals = by_label(own.day_count[coupon], np.zeros(len(parts)), counted)
        rated = replace(coupons.take(coupon), start=start, end=self.index.maturity(start))
        fix, rates = self.term_rates(rated, fix)
        known, grown = (np.nan_to_num(rates) + own.included[coupon]) * accruals, np.ones(count)
        np.multiply.at(grown, coupon, 1 + known * compounds[coupon])
        interest = np.where(compounds, grown - 1, np.bincount(coupon, known, count))
        paid = self._paid(coupons, own.gearing * interest + (own.spread - own.included) * coupons.accrual)

        rated = replace(rated, notional=rated.notional * (own.gearing * grown)[coupon])
        weights, is_open = accruals / (1 + known * compounds[coupon]), np.isnan(rates)
        simple = self._earned(rated.take(is_open), (weights / self._years(rated))[is_open], fix[is_open])
        later = is_open & (compounds & (np.bincount(coupon, is_open, count) > 1))[coupon]
        flows = FlowRows.join([paid, simple, self._on_interest(rated.take(later), weights[later], fix[later])])
        return flows, flows.trade

    def fixing_dates(self, coupons: Coupons, floating: Floating) -> Dates:
        parts, fix, _ = self._parts(coupons, Confirmed.of(floating))
        return fix[np.diff(parts.leg, append=-1) != 0]

    def _parts(self, coupons: Coupons, own: Confirmed) -> tuple[Periods, Dates, Dates]:
        """With each one's coupon as its `leg`; their fixing dates; and the days from which their rates run.

        A coupon whose ends adjust to one day is its own single part.
        """
        no, never = np.zeros(len(coupons), bool), np.full(len(coupons), "NaT", "datetime64[D]")
        rolls = np.full(len(coupons), self.index.tenor), own.payment_roll, own.payment_roll
        parts = ScheduleRules(coupons.start, coupons.end, *rolls, no, no, never, never).periods(self.index.calendar)
        lone = np.setdiff1d(np.arange(len(coupons)), parts.leg)
        parts = Periods.join([parts, Periods(lone, coupons.start[lone], coupons.end[lone])])
        parts = parts.take(np.argsort(parts.leg, kind="stable"))
        fix, start, _ = forecast_period(self.index, parts.start, parts.end, own.fixing_lag[parts.leg])
        return parts, fix, self.index.deposit_calendar.adjust(start, "following")

    def _on_interest(self, rated: Coupons, weights: Numbers, fix: Dates) -> FlowRows:
        """The interest on interest, Π (1 + w F) − 1 − Σ w F, which is of second order.

        If each rate ran just to the next one's start, and w were its accrual, that would be the growth over the whole
        less those over the parts. So it is taken as that, times the ratio of the two sums over pairs of weights.
        """
        first, last = (np.diff(rated.leg, **{side: -1}) != 0 for side in ("prepend", "append"))
        tiles, coupon = replace(rated, end=np.where(last, rated.end, np.roll(rated.start, -1))), np.cumsum(first) - 1
        own, tiled = (np.bincount(coupon, x) ** 2 - np.bincount(coupon, x * x) for x in (weights, self._years(tiles)))
        ratio, whole = np.divide(own, tiled, out=np.zeros(len(own)), where=tiled > 0), tiles.take(first)
        together = self._earned(replace(whole, end=tiles.end[last]), ratio, fix[first])
        return FlowRows.join([together, self._earned(tiles, -ratio[coupon], fix[first][coupon])])

    def _earned(self, periods: Coupons, share: Numbers, fix: Dates) -> FlowRows:
        """The index's interest over each period, on a share of its notional."""
        return FlowRows.join(
            [self._paid(periods, -share), self._rolled(periods, share, fix, periods.start, periods.end)]
        )

    def _years(self, periods: Periods) -> Numbers:
        return DAY_COUNTS[self.index.day_count](periods.start, periods.end)
