"""Fixed and floating legs on one index, for many trades at once, turned into cash flows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jxva.market.daily_rates import CONTINUOUS, locked_weights
from jxva.market.dates import DAY, DAY_COUNTS, Calendar, Dates, days_from
from jxva.market.fixings import Fixings
from jxva.market.flows import FlowRows
from jxva.market.indices import Index, joint_calendar
from jxva.market.schedules import Periods, Tenors, periods, unadjusted
from jxva.numerics.rows import Rows

MAX_PAYMENT_LAG = 20  # business days
_EARLIEST_UNPAID = 60 * DAY  # a period that ended longer ago is paid, whatever the lag
_EVER = np.datetime64("1900-01-01")


@dataclass(frozen=True, eq=False)
class Coupons(Periods):
    notional: Float[np.ndarray, " periods"]  # positive when received
    accrual: Float[np.ndarray, " periods"]
    pay: Dates
    line: Int[np.ndarray, " periods"]  # of the statement of cash flows, if one is kept


@dataclass(frozen=True, eq=False)
class Terms(Rows):
    """What the two legs of each swap share."""

    start: Dates
    maturity: Dates
    fixed_frequency: Tenors
    fixed_day_count: np.ndarray
    payment_lag: Int[np.ndarray, " legs"]
    end_of_month: Bool[np.ndarray, " legs"]
    stub: Int[np.ndarray, " legs"]  # among the `STUBS`

    @staticmethod
    def standard(index: Index, start: Dates, maturity: Dates) -> Terms:
        conventions = (index.fixed_frequency, index.fixed_day_count, 0, False, 0)
        return Terms(start, maturity, *(np.full(len(start), value) for value in conventions))


@dataclass(frozen=True, eq=False)
class Floating(Rows):
    """How each leg's rate follows from its index. All but the first two are for an overnight index."""

    spread: Float[np.ndarray, " legs"]  # neither geared nor compounded
    gearing: Float[np.ndarray, " legs"]
    lookback: Int[np.ndarray, " legs"]  # business days
    lockout: Int[np.ndarray, " legs"]
    observation_shift: Bool[np.ndarray, " legs"]  # the lookback moves the days' weights too
    averaging: Int[np.ndarray, " legs"]  # as `FlowRows.averaged`

    @staticmethod
    def plain(count: int) -> Floating:
        return Floating(*(np.full(count, value) for value in (0.0, 1.0, 0, 0, False, False)))


def basis_frequency(first: Index, second: Index) -> str:
    """In a basis swap an overnight leg is paid at the other leg's tenor, and two of them quarterly."""
    return next((index.tenor for index in (first, second) if not index.overnight), "3M")


def forecast_period(index: Index, start: Dates, end: Dates, fixing_lag: np.ndarray | int) -> tuple[Dates, Dates, Dates]:
    """A coupon's fixing date, and the period over which its rate is forecast, as QuantLib's par coupons have them."""
    calendar = index.calendar
    if index.overnight:
        first = calendar.advance(start, 0)
        return first, first, np.maximum(calendar.advance(end, 0), calendar.advance(first, 1))
    fix, next_fix = (calendar.advance(each, -fixing_lag) for each in (start, end))
    fix = np.where(fixing_lag, fix, calendar.adjust(start, "preceding"))
    first = calendar.advance(fix, index.fixing_lag)
    return fix, first, np.maximum(calendar.advance(next_fix, index.fixing_lag), first + DAY)


@dataclass(frozen=True)
class Legs:
    """Builds legs on one index. The flows' `trade` is the leg's place in the `Terms`."""

    index: Index
    currency: int
    curve: int
    today: np.datetime64
    fixings: Fixings | None = None  # None: every coupon is forecast, as those of a quoted swap are
    on_missing: Callable[[int, Dates], None] = lambda leg, dates: None
    settled_with: Index | None = None  # the other leg's, if that has holidays of its own
    first_day: int = 1  # on which a payment counts

    @property
    def calendar(self) -> Calendar:
        """Of accrual and payment. Rates are fixed on the index's own."""
        return joint_calendar(each for each in (self.index, self.settled_with) if each)

    def schedule(self, terms: Terms, frequency: Tenors, after: np.datetime64 = _EVER) -> Periods:
        """A maturity that is given as its business day rolls as the day that it stands for, on both legs."""
        maturity = unadjusted(terms.start, terms.maturity, terms.fixed_frequency, self.calendar)
        for index in (each for each in (self.index, self.settled_with) if each and not each.overnight):
            maturity = unadjusted(terms.start, maturity, np.full(len(terms), index.tenor), self.calendar)
        if terms.end_of_month.any():
            maturity = np.where(terms.end_of_month & self.calendar.ends_month(terms.maturity), terms.maturity, maturity)
        return periods(terms.start, maturity, frequency, self.calendar, terms.end_of_month, after, terms.stub)

    def fixed_coupons(self, terms: Terms) -> Coupons:
        """The unpaid coupons on a notional of one."""
        return self._coupons(terms, terms.fixed_frequency, terms.fixed_day_count)

    def floating_coupons(self, terms: Terms) -> Coupons:
        frequency = terms.fixed_frequency if self.index.overnight else np.full(len(terms), self.index.tenor)
        return self._coupons(terms, frequency, np.full(len(terms), self.index.day_count))

    def _coupons(self, terms: Terms, frequency: Tenors, day_counts: np.ndarray) -> Coupons:
        found = self.schedule(terms, frequency, self.today - _EARLIEST_UNPAID)
        pay = self.calendar.advance(found.end, terms.payment_lag[found.leg]) if terms.payment_lag.any() else found.end
        accrual = np.zeros(len(found))
        for name in set(day_counts.tolist()):
            rows = (day_counts == name)[found.leg]
            accrual[rows] = DAY_COUNTS[name](found.start[rows], found.end[rows])
        notional, line = np.ones(len(found)), np.zeros(len(found), np.int32)
        return Coupons(found.leg, found.start, found.end, notional, accrual, pay, line).take(pay > self.today)

    def fixed(self, coupons: Coupons, rate: Float[np.ndarray, " legs"]) -> FlowRows:
        """One flow for each coupon."""
        return self._paid(coupons, rate[coupons.leg] * coupons.accrual)

    def floating(self, coupons: Coupons, floating: Floating) -> tuple[FlowRows, np.ndarray]:
        """The flows, and the coupon that each belongs to."""
        own = floating.take(coupons.leg)
        growth = self._interest(coupons, own)
        known = self._paid(coupons, own.spread * coupons.accrual + own.gearing * growth.known)
        rolled = replace(growth.flows, amount=growth.flows.amount * own.gearing).take(growth.is_open)
        return FlowRows.join([known, rolled]), np.append(np.arange(len(coupons)), np.flatnonzero(growth.is_open))

    def fixing_dates(self, coupons: Coupons, floating: Floating) -> Dates:
        """The last day whose fixing each coupon takes."""
        if not self.index.overnight:
            return self.index.calendar.advance(coupons.start, -self.index.fixing_lag)
        own = floating.take(coupons.leg)
        first = self.index.calendar.advance(coupons.start, -own.lookback)
        return np.maximum(self.index.calendar.advance(coupons.end, -1 - own.lookback - own.lockout), first)

    def fixed_on(self, dates: Dates) -> Index:
        """The index whose fixings it reads on these dates."""
        return self.index

    def term_rates(self, coupons: Coupons, fix: Dates | None = None) -> tuple[Dates, Float[np.ndarray, " periods"]]:
        """Each coupon's fixing date, unless given, and its fixing: NaN if it is forecast, and zero if it is missing."""
        fixings = self.fixings or Fixings()
        unknown = fixings.first_unknown(self.index, self.today)
        fix = self.index.calendar.advance(coupons.start, -self.index.fixing_lag) if fix is None else fix
        rates = np.full(len(coupons), np.nan)
        if self.fixings is None:
            return np.maximum(fix, unknown), rates
        past = np.flatnonzero(fix < unknown)
        found = fixings.on(self.index.name, fix[past])
        for row in past[np.isnan(found)]:
            self.on_missing(coupons.leg[row], fix[row : row + 1])
        rates[past] = np.nan_to_num(found)
        return fix, rates

    def _paid(self, coupons: Coupons, share: np.ndarray) -> FlowRows:
        pay = days_from(self.today, coupons.pay)
        return FlowRows.fixed(
            coupons.leg, coupons.notional * share, self.currency, pay, coupons.line, first_day=self.first_day
        )

    def _rolled(self, coupons: Coupons, share: np.ndarray, fix: Dates, start: Dates, end: Dates) -> FlowRows:
        return replace(
            self._paid(coupons, share),
            curve=np.full(len(coupons), self.curve, np.int16),
            fix=days_from(self.today, fix),
            start=days_from(self.today, start),
            end=days_from(self.today, end),
            overnight=np.full(len(coupons), self.index.overnight),
        )

    def _interest(self, coupons: Coupons, own: Floating) -> Interest:
        return self._compounded(coupons, own) if self.index.overnight else self._fixed_in_advance(coupons)

    def _fixed_in_advance(self, coupons: Coupons, fix: Dates | None = None) -> Interest:
        fix, rates = self.term_rates(coupons, fix)
        flows = self._rolled(coupons, np.ones(len(coupons)), fix, coupons.start, coupons.end)
        return Interest(np.where(np.isnan(rates), -1.0, rates * coupons.accrual), flows, np.isnan(rates))

    def _compounded(self, coupons: Coupons, own: Floating, spread: np.ndarray | float = 0.0) -> Interest:
        """A `spread` is added to each fixing. On the days to come it compounds apart, by calendar days, as in ORE."""
        spread = np.broadcast_to(spread, len(coupons))
        index, start, end, scale = self.index, coupons.start, coupons.end, np.ones(len(coupons))
        unknown = (self.fixings or Fixings()).first_unknown(index, self.today)
        if own.lookback.any():
            start, end = (np.where(own.lookback, index.calendar.advance(x, -own.lookback), x) for x in (start, end))
            scale = np.where(own.observation_shift, coupons.accrual / DAY_COUNTS[index.day_count](start, end), 1.0)
            own = replace(own, lookback=own.lookback * ~own.observation_shift)
            if (mixed := (own.averaging == CONTINUOUS) & (own.lookback > 0)).any():
                count, cut = (
                    DAY_COUNTS[index.day_count],
                    np.clip(index.calendar.advance(self.today + DAY, 0), start, end),
                )
                weights = count(coupons.start, index.calendar.advance(cut, own.lookback)) + count(cut, end)
                scale = np.where(mixed, coupons.accrual / weights, scale)
        last = end  # the first day whose own fixing is not used
        if own.lockout.any():  # A period keeps at least its first fixing.
            early = index.calendar.advance(end[:, None], -1 - np.arange(own.lockout.max()))
            own = replace(own, lockout=np.minimum(own.lockout, (early > start[:, None]).sum(-1)))
            last = index.calendar.advance(end, -own.lockout)

        interest, is_open = np.zeros(len(coupons)), last > unknown
        if self.fixings is not None and (begun := start < unknown).any():
            windows = start[begun], np.minimum(last, unknown)[begun], spread[begun]
            interest[begun] = self._known_interest(self.fixings, coupons.leg[begun], own.take(begun), *windows)
        if (done := ~is_open & (own.lockout > 0)).any():
            rates = (self.fixings or Fixings()).or_the_last(index, index.calendar.advance(last[done], -1))[0]
            weights = locked_weights(index, end[done], own.lookback[done], own.lockout[done])
            locked = (rates + spread[done])[:, None] * weights
            compounded = (1 + interest[done]) * np.prod(1 + locked, -1) - 1
            interest[done] = np.where(own.averaging[done], interest[done] + locked.sum(-1), compounded)

        grown, start = is_open * np.where(own.averaging, 1.0, 1 + interest), np.maximum(start, unknown)
        ways = {"lookback": own.lookback, "lockout": own.lockout, "averaged": own.averaging}
        flows = self._rolled(coupons, scale * grown, start, start, end)
        if spread.any():
            first, final = (np.where(own.lookback, index.calendar.advance(x, own.lookback), x) for x in (start, end))
            days = np.maximum((final - first) / DAY, 1)
            on_spread = (1 + spread * DAY_COUNTS[index.day_count](first, final) / days) ** days
            flows = replace(flows, amount=flows.amount * on_spread)
        flows = replace(flows, **{name: each.astype(np.int8) for name, each in ways.items()})
        return Interest(scale * (interest - grown), flows, is_open)

    def _known_interest(
        self, fixings: Fixings, leg: np.ndarray, own: Floating, start: Dates, end: Dates, spread: np.ndarray
    ) -> np.ndarray:
        interest, ways = np.zeros(len(leg)), 2 * own.lookback + (own.averaging > 0)
        for way, added in sorted({*zip(ways.tolist(), spread.tolist(), strict=True)}):
            rows, terms = np.flatnonzero((ways == way) & (spread == added)), (way // 2, bool(way % 2), added)
            interest[rows], missing = fixings.accrued(self.index, start[rows], end[rows], *terms)
            first, last = np.searchsorted(missing, start[rows]), np.searchsorted(missing, end[rows])
            for row in np.flatnonzero(last > first):
                self.on_missing(leg[rows[row]], missing[first[row] : last[row]])
        return interest


class Interest(NamedTuple):
    """The index's interest on each coupon: a known share of the notional, and where it `is_open`, a flow."""

    known: Float[np.ndarray, " periods"]
    flows: FlowRows
    is_open: Bool[np.ndarray, " periods"]
