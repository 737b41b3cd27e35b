"""Coupons on an index that has ceased, as coupons on the overnight rate that replaces it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from jxva.market.dates import DAY, DAY_COUNTS, Dates, date_of, days_from
from jxva.market.fixings import Fixings
from jxva.market.flows import FlowRows
from jxva.market.indices import Index, Successor
from jxva.market.legs import Coupons, Floating
from jxva.products.multi_leg.rates import Confirmed, ConfirmedLegs

_SHIFT = 2  # business days by which ISDA's fallback is observed before the term that it stands for


@dataclass(frozen=True)
class FallbackLegs(ConfirmedLegs):
    """Its `curve` is that of the `overnight` index. Fixings from before the cessation are the index's own."""

    overnight: Index = field(kw_only=True)
    successor: Successor = field(kw_only=True)

    def floating(self, coupons: Coupons, floating: Floating) -> tuple[FlowRows, np.ndarray]:
        rule = Confirmed.of(floating)
        flows = self._of_overnight(coupons, rule) if self.index.overnight else self._of_term(coupons, rule)
        return flows, flows.trade

    def fixed_on(self, dates: Dates) -> Index:
        return self.index if dates[-1] < self.successor.since else self.overnight

    def _of_overnight(self, coupons: Coupons, rule: Confirmed) -> FlowRows:
        """The fixed spread is added to each fixing."""
        added, fixings = self.successor.spread, self.fixings and self._spliced(self.fixings)
        rule = replace(rule, spread=rule.spread + added, included=rule.included + added)
        return self._on_overnight(fixings).floating(coupons, rule)[0]

    def _of_term(self, coupons: Coupons, rule: Confirmed) -> FlowRows:
        """A rate whose fixing date has come is ISDA's: compounded over the index's shifted term, plus the spread.

        A later one is forecast over its coupon's own period, on the overnight curve at that spread, as in ORE.
        """
        fix, start, end = self._period(coupons, rule)
        is_own, has_begun, added = fix < self.successor.since, fix <= self.today, self.successor.spread
        start = np.where(has_begun, self.index.deposit_calendar.adjust(start, "following"), start)
        later = replace(coupons, start=start, end=np.where(has_begun, self.index.maturity(start), end))
        years, nightly = (DAY_COUNTS[x.day_count](later.start, later.end) for x in (self.index, self.overnight))
        included = np.where(has_begun, 0.0, self._daily_spread() * ((later.end - start) / DAY) / nightly)
        own = replace(
            rule,
            spread=rule.spread + np.where(has_begun, rule.gearing * added, included),
            included=included,
            gearing=rule.gearing * np.where(has_begun, 1.0, nightly / years),
            lookback=_SHIFT * has_begun,
            observation_shift=has_begun,
        )
        replaced = self._on_overnight(self.fixings).floating(later.take(~is_own), own)[0]
        return FlowRows.join([super().floating(coupons.take(is_own), rule)[0], replaced])

    def _daily_spread(self) -> float:
        """The interest a calendar day that compounds to the spread's over the index's tenor."""
        start, end = np.asarray(self.today), np.asarray(date_of(self.index.tenor, self.today))
        growth = 1 + self.successor.spread * DAY_COUNTS[self.index.day_count](start, end)
        return float(growth ** (1 / days_from(self.today, end)) - 1)

    def _on_overnight(self, fixings: Fixings | None) -> ConfirmedLegs:
        own = {name: getattr(self, name) for name in ConfirmedLegs.__dataclass_fields__}
        return replace(ConfirmedLegs(**own), index=self.overnight, fixings=fixings)

    def _spliced(self, fixings: Fixings) -> Fixings:
        """With the index's own, less the spread, in place of the overnight rate's before the cessation."""
        none = np.zeros(0, "datetime64[D]"), np.zeros(0)
        (old_days, old), (days, rates) = (fixings.series.get(x.name, none) for x in (self.index, self.overnight))
        before, after = old_days < self.successor.since, days >= self.successor.since
        both = np.append(old_days[before], days[after]), np.append(old[before] - self.successor.spread, rates[after])
        return replace(fixings, series={self.overnight.name: both} if len(both[0]) else {})
