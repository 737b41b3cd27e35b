"""Builders of floating coupons whose dates and day count need not be their index's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from jxva.market.dates import DAY_COUNTS, Dates
from jxva.market.flows import FlowRows
from jxva.market.legs import Coupons, Floating, Interest, Legs, forecast_period
from jxva.market.rate_smiles import caplet_fixings


@dataclass(frozen=True, eq=False)
class Confirmed(Floating):
    """The further terms of a general leg. Each coupon is a leg of its own."""

    included: Float[np.ndarray, " legs"]  # the part of the `spread` that is added to each fixing, and so is geared
    fixing_lag: Int[np.ndarray, " legs"]
    previous: Dates  # the start of the period before, if the rate is observed over that
    payment_roll: np.ndarray
    day_count: np.ndarray

    @staticmethod
    def of(floating: Floating) -> Confirmed:
        """For a builder that is given any `Floating`."""
        assert isinstance(floating, Confirmed)
        return floating


@dataclass(frozen=True)
class ConfirmedLegs(Legs):
    """A term rate is fixed in advance, and an overnight rate observed over its own coupon's period."""

    def floating(self, coupons: Coupons, floating: Floating) -> tuple[FlowRows, np.ndarray]:
        return super().floating(coupons, replace(floating, spread=floating.spread - Confirmed.of(floating).included))

    def fixing_dates(self, coupons: Coupons, floating: Floating) -> Dates:
        if self.index.overnight:
            return super().fixing_dates(coupons, floating)
        return self._period(coupons, floating)[0]

    def _period(self, coupons: Coupons, own: Floating) -> tuple[Dates, Dates, Dates]:
        """Each coupon's fixing date, and the two ends of the period that its rate is for."""
        return forecast_period(self.index, coupons.start, coupons.end, Confirmed.of(own).fixing_lag)

    def _interest(self, coupons: Coupons, own: Floating) -> Interest:
        (fix, start, end), included = self._period(coupons, own), Confirmed.of(own).included
        if self.index.overnight:  # A period that is all forecast as one ratio needs no business days.
            whole = (coupons.start > self.today) & (own.lookback + own.lockout + own.averaging == 0)
            start, end = np.where(whole, [coupons.start, coupons.end], [start, end])
        on_index = replace(coupons, start=start, end=end, accrual=DAY_COUNTS[self.index.day_count](start, end))
        compounded = included * (own.averaging == 0)
        if self.index.overnight:
            found = self._compounded(on_index, own, compounded)
        else:
            found = self._fixed_in_advance(on_index, fix)
        scale = coupons.accrual / on_index.accrual
        known = found.known * scale + (included - compounded) * coupons.accrual
        return Interest(known, replace(found.flows, amount=found.flows.amount * scale), found.is_open)


@dataclass(frozen=True)
class AdvanceLegs(ConfirmedLegs):
    """An overnight rate is observed over the period before its coupon's.

    It is known a whole period before it is paid, so on paths it is a term rate with the fixing date of a caplet on it.
    """

    def floating(self, coupons: Coupons, floating: Floating) -> tuple[FlowRows, np.ndarray]:
        flows, coupon = super().floating(self._observed(coupons, floating), floating)
        return caplet_fixings(flows), coupon

    def fixing_dates(self, coupons: Coupons, floating: Floating) -> Dates:
        return super().fixing_dates(self._observed(coupons, floating), floating)

    @staticmethod
    def _observed(coupons: Coupons, floating: Floating) -> Coupons:
        return replace(coupons, start=Confirmed.of(floating).previous, end=coupons.start)


@dataclass(frozen=True)
class ArrearsLegs(ConfirmedLegs):
    """A term rate is fixed at the end of its coupon's period, for the index's tenor. Its convexity is apart."""

    def _period(self, coupons: Coupons, own: Floating) -> tuple[Dates, Dates, Dates]:
        fix, start, _ = super()._period(replace(coupons, start=coupons.end), own)
        return fix, start, self.index.maturity(start)
