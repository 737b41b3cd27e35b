"""The periods of general legs, with each one's own terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jxva.market.dates import DAY, WHOLE_TERM, Calendar, Dates, add_months
from jxva.market.icma import ICMA, LEG_DAY_COUNTS, with_stubs
from jxva.market.legs import Coupons, Legs
from jxva.market.schedule_rules import adjusted, between, by_label
from jxva.market.schedules import Periods, months_and_days_of
from jxva.products.multi_leg.rates import Confirmed
from jxva.products.multi_leg.table import LegRows, by_period, rules_of

Numbers = Float[np.ndarray, " periods"]
Calendars = Callable[[str], Calendar]


@dataclass(frozen=True, eq=False)
class LegCoupons(Coupons):
    """`leg` is a place among the legs. A cap or a floor that is left out is infinite."""

    previous: Dates  # the start of the period before, if the rate is observed over that; else its own
    rate: Numbers  # as a simple one
    spread: Numbers
    gearing: Numbers
    coupon_cap: Numbers
    coupon_floor: Numbers

    def alone(self) -> Coupons:
        """Each as a leg of its own, which is how a builder takes terms by period."""
        return Coupons(np.arange(len(self)), self.start, self.end, self.notional, self.accrual, self.pay, self.line)

    def floating(self, legs: LegRows) -> Confirmed:
        """For the coupons `alone`."""
        columns = "lookback", "lockout", "observation_shift", "averaging", "fixing_lag", "payment_roll", "day_count"
        own, included = {name: getattr(legs, name)[self.leg] for name in columns}, legs.include_spread[self.leg]
        return Confirmed(self.spread, self.gearing, included=self.spread * included, previous=self.previous, **own)

    def from_day(self, start: Dates, legs: LegRows) -> LegCoupons:
        """What is left of each from a day within it."""
        rest, share = replace(self, start=start), (self.end - start) / (self.end - self.start)
        is_icma = (legs.day_count == ICMA)[self.leg]
        return replace(rest, accrual=np.where(is_icma, self.accrual * share, _counted(legs, rest)))


def with_defaults(legs: LegRows, builder: Legs) -> LegRows:
    """What is left out is the index's, or for a fixed leg that of its currency's main index."""
    index, is_fixed = builder.index, legs.index == ""

    def given(column: np.ndarray, default: np.ndarray | str) -> np.ndarray:
        return np.where(column == "", default, column).astype(object)

    calendar = given(legs.calendar, index.calendar_name)
    return replace(
        legs,
        frequency=given(legs.frequency, np.where(is_fixed | index.overnight, index.fixed_frequency, index.tenor)),
        day_count=given(legs.day_count, np.where(is_fixed, index.fixed_day_count, index.day_count)),
        calendar=calendar,
        payment_calendar=given(legs.payment_calendar, calendar),
        reset_calendar=given(legs.reset_calendar, calendar),
        fixing_lag=np.where(legs.fixing_lag < 0, index.fixing_lag, legs.fixing_lag),
    )


def schedules(legs: LegRows, calendars: Calendars) -> Periods:
    """All periods of the legs that have any, past ones too."""
    parts = [Periods(np.zeros(0, int), *np.zeros((2, 0), "datetime64[D]"))]
    is_listed = legs.dates.astype(bool)
    for name in set(legs.calendar.tolist()):
        if len(ruled := np.flatnonzero((legs.calendar == name) & ~np.isnat(legs.start))):
            found = rules_of(legs).take(ruled).periods(calendars(name))
            parts.append(replace(found, leg=ruled[found.leg]))
        if len(listed := np.flatnonzero((legs.calendar == name) & is_listed)):
            leg, dates = flattened(legs.dates[listed])
            parts.append(between(listed[leg], adjusted(dates, legs.roll[listed[leg]], calendars(name))))
    found = Periods.join(parts)
    return found.take(np.argsort(found.leg, kind="stable"))


def flattened(dates: np.ndarray) -> tuple[np.ndarray, Dates]:
    """From a tuple of dates in each row: each date's row, and the dates."""
    rows = np.repeat(np.arange(len(dates)), [len(each) for each in dates])
    return rows, np.array([day for each in dates for day in each], "datetime64[D]")


def payment_days(legs: LegRows, leg: np.ndarray, dates: Dates, calendars: Calendars, lagged: bool = False) -> Dates:
    """For dates of these legs: moved by the payment lag if `lagged` and there is one, and else by the payment roll."""

    def paid(name: str, rows: np.ndarray) -> Dates:
        calendar, lag = calendars(name), legs.payment_lag[leg[rows]] * lagged
        rolled = adjusted(dates[rows], legs.payment_roll[leg[rows]], calendar)
        return np.where(lag > 0, calendar.advance(dates[rows], lag), rolled)

    return by_label(legs.payment_calendar[leg], dates, paid)


def _counted(legs: LegRows, periods: Periods) -> Numbers:
    """By each leg's day count, from the two dates alone."""

    def counted(name: str, rows: np.ndarray) -> Numbers:
        return LEG_DAY_COUNTS[name](periods.start[rows], periods.end[rows])

    return by_label(legs.day_count[periods.leg], np.zeros(len(periods)), counted)


def _accruals(legs: LegRows, periods: Periods, calendars: Calendars) -> Numbers:
    """Of all periods of the legs."""
    found, by_stubs = _counted(legs, periods), (legs.day_count == ICMA) & _has_tenor(legs)
    for name in set(legs.calendar[by_stubs].tolist()):
        own = np.flatnonzero(by_stubs & (legs.calendar == name))
        rows = np.isin(periods.leg, own)
        theirs = replace(periods.take(rows), leg=np.searchsorted(own, periods.leg[rows]))
        found[rows] = with_stubs(rules_of(legs).take(own), theirs, calendars(name))
    return found


def _has_tenor(legs: LegRows) -> np.ndarray:
    """Whether each one's `frequency` is that of its schedule."""
    return ~np.isnat(legs.start) & (legs.frequency != WHOLE_TERM)


def _previous_starts(legs: LegRows, periods: Periods, calendars: Calendars) -> Dates:
    """Of legs in advance. Before the first period lies a regular one, or without a frequency one of its own length."""
    leg, start = periods.leg, periods.start
    if not legs.in_advance.any():
        return start
    months, days = months_and_days_of(legs.frequency)[:, leg]
    back = np.where(_has_tenor(legs)[leg], add_months(start, -months) - days * DAY, start - (periods.end - start))
    back = by_label(legs.calendar[leg], back, lambda name, rows: calendars(name).adjust(back[rows], "preceding"))
    return np.where(legs.in_advance[leg], np.where(np.diff(leg, prepend=-1) == 0, np.roll(start, 1), back), start)


def _as_simple(rates: Numbers, accruals: Numbers, times: np.ndarray) -> Numbers:
    """From rates that compound so many `times` a year within their periods, or not at all."""
    if not (rows := times * accruals > 0).any():
        return rates
    with np.errstate(all="ignore"):
        return np.where(rows, np.expm1(times * accruals * np.log1p(rates / times)) / accruals, rates)


def coupons_of(legs: LegRows, periods: Periods, calendars: Calendars, of_index: Calendar) -> LegCoupons:
    """Each leg that lists its payment dates must have one for each of its periods."""
    pay = payment_days(legs, periods.leg, periods.end, calendars, lagged=True)
    if (listed := legs.payment_dates.astype(bool)[periods.leg]).any():
        own = np.unique(periods.leg[listed])
        pay[listed] = payment_days(legs, periods.leg[listed], flattened(legs.payment_dates[own])[1], calendars)
    notional = by_period(legs.notional, periods) * legs.sign[periods.leg]
    counted, back = periods, (legs.lookback * (legs.accrual_shift & legs.observation_shift))[periods.leg]
    if back.any():
        start, end = (of_index.advance(x, -back) for x in (of_index.adjust(periods.start, "preceding"), periods.end))
        counted = Periods(periods.leg, np.where(back, start, periods.start), np.where(back, end, periods.end))
    accruals, lines = _accruals(legs, counted, calendars), np.zeros(len(pay), np.int32)
    return LegCoupons(
        **vars(Coupons(**vars(periods), notional=notional, accrual=accruals, pay=pay, line=lines)),
        **{
            name: by_period(getattr(legs, name), periods)
            for name in ("spread", "gearing", "coupon_cap", "coupon_floor")
        },
        previous=_previous_starts(legs, periods, calendars),
        rate=_as_simple(by_period(legs.rate, periods), accruals, legs.compounding[periods.leg]),
    )
