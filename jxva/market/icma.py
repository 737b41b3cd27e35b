"""The day count ACT/ACT ICMA, which measures a period against its schedule's regular ones, as QuantLib does."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jxva.market.dates import DAY_COUNTS, Calendar, Dates, add_months, day_count_name, month_end
from jxva.market.schedule_rules import ScheduleRules, adjusted
from jxva.market.schedules import Periods, months_and_days_of
from jxva.words import fold, meanings

ICMA = "ACT/ACT ICMA"


def icma(start: Dates, end: Dates, first: Dates, last: Dates) -> Float[np.ndarray, " periods"]:
    """In years, if the regular period from `first` to `last` is the nearest whole number of months.

    One of under half a month gives way to the year from the start.
    """
    months = np.floor((last - first).astype(int) * 12 / 365 + 0.5).astype(int)
    first, last = np.where(months > 0, [first, last], [start, add_months(start, 12)])
    months = np.where(months > 0, months, 12)

    def share(earlier: Dates, later: Dates) -> np.ndarray:
        """Of each period between these two, that which is accrued."""
        return np.maximum((np.minimum(end, later) - np.maximum(start, earlier)) / (later - earlier), 0.0)

    periods, count = share(first, last), 0
    while (start < first).any():
        periods, first = periods + share(add_months(first, -months), first), add_months(first, -months)
    while (end > (edge := add_months(last, count * months))).any():
        periods, count = periods + share(edge, add_months(last, (count + 1) * months)), count + 1
    return periods * months / 12


# Between two dates alone, any period is a regular one.
LEG_DAY_COUNTS = DAY_COUNTS | {ICMA: lambda start, end: icma(start, end, start, end)}
LEG_DAY_COUNTS["1/1"] = lambda start, end: np.ones(np.shape(end))
LEG_DAY_COUNTS["YEARS"] = lambda start, end: np.floor(
    DAY_COUNTS["ACT/ACT"](start, end) + 0.5
)  # the nearest whole number
OF_FIXED_LEGS = tuple(name for name in LEG_DAY_COUNTS if name not in DAY_COUNTS)


def leg_day_count(text: str) -> str:
    """The key in `LEG_DAY_COUNTS` of a day count as a user spells it."""
    return meanings(OF_FIXED_LEGS).get(fold(text)) or day_count_name(text)


def with_stubs(rules: ScheduleRules, periods: Periods, calendar: Calendar) -> Float[np.ndarray, " periods"]:
    """The accruals of all periods of these schedules, whose frequencies are in months.

    A first stub is measured against the regular period that ends with it, and a last one against that which starts so.
    """
    leg, start, end = periods.leg, periods.start, periods.end
    months, rolls = months_and_days_of(rules.frequency)[0][leg], rules.roll[leg]

    def moved(dates: Dates, months: np.ndarray) -> Dates:
        is_plain, rolled = rolls == "unadjusted", add_months(dates, months)
        sticky = rules.end_of_month[leg] & np.where(is_plain, dates == month_end(dates), calendar.ends_month(dates))
        at_end = np.where(is_plain, month_end(rolled), calendar.adjust(month_end(rolled)))
        return np.where(sticky, at_end, adjusted(rolled, rolls, calendar))

    is_first, is_last = (np.diff(leg, **{side: -1}) != 0 for side in ("prepend", "append"))
    has_first, has_last = (each[leg] for each in rules.stubs(calendar))
    first = np.where(is_first & (has_first | (is_last & has_last)), moved(end, -months), start)
    return icma(start, end, first, np.where(is_last & ~is_first & has_last, moved(start, months), end))
