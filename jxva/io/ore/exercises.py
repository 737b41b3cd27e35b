"""When ORE's swaptions and callable swaps may be exercised, and for what fee."""

from __future__ import annotations

import datetime

import numpy as np

from jxva.io.ore.amortisation import for_periods
from jxva.io.ore.draft import Cells
from jxva.io.ore.legs import LegReader, steps
from jxva.io.ore.names import Names, roll
from jxva.io.ore.node import Node, date, number, one_of, tenor
from jxva.io.ore.schedules import schedule_cells, schedule_dates
from jxva.market.dates import DAY, add_months, split_tenor

Exercises = dict[datetime.date, datetime.date]  # ORE's exercise dates, by the days on which their notice is given

_IS_SHARE = one_of({"Absolute": False, "Percentage": True})
_FEES, _SETTLEMENT = "ExerciseFees/ExerciseFee", "ExerciseFeeSettlement"


def exercise_dates(option: Node, style: str, reader: LegReader) -> Exercises:
    """In order. The holder decides when notice is due, so those days are jxva's exercise dates."""
    names, schedule = reader.names, option.find("ExerciseSchedule")
    days = sorted(option.values("ExerciseDates/ExerciseDate", date))
    if not days and schedule is not None:
        days = schedule_dates(schedule_cells(schedule, names), names)
    if not days or len(days) > {"european": 1, "american": 2}.get(style, len(days)):
        raise option.fault(f"has {len(days)} exercise dates, which is no number for the style {style}")
    days = [min(reader.job.folder.today, *days), *days] if style == "american" and len(days) == 1 else days
    found = dict(zip(_moved(option, "Notice", days, -1, names), days, strict=True))
    if len(found) < len(days) and any(option.values(_FEES, number)):
        raise option.unsupported("an exercise fee beside two exercise dates that have one day of notice")
    return found


def fee_legs(option: Node, style: str, exercises: Exercises, legs: list[Cells], reader: LegReader) -> list[Cells]:
    """The holder's, if it pays any. A percentage is worked out into an amount."""
    option.ignore(*(f"{_SETTLEMENT}{term}" for term in ("Period", "Calendar", "Convention")))
    if not any(option.values(_FEES, number)):
        return []
    if style == "american":  # ORE builds no such trade either
        raise option.child("ExerciseFees").unsupported("a fee on an American option")
    names, days, currency = reader.names, list(exercises.values()), legs[0]["currency"]
    if foreign := [each for each in option.all(_FEES) if each.attributes.get("currency", "") not in ("", currency)]:
        raise foreign[0].unsupported("a fee in another currency than that of the legs")
    lists = steps(option, _FEES), steps(option, _FEES, _is_share)
    values, is_share = (for_periods(each or [0.0], [*days, datetime.date.max]) for each in lists)
    amounts = np.where(is_share, np.multiply(values, _notionals(legs, days, names)), values).tolist()
    paid = _moved(option, _SETTLEMENT, days, 1, names)
    return [reader.payments(currency, paid, amounts, is_paid=True) | {"exercise_fee": True, "due_today": False}]


def _is_share(fee: Node) -> float:
    return float(fee.value(_IS_SHARE, fee.attributes.get("type") or "Absolute"))


def _notionals(legs: list[Cells], days: list[datetime.date], names: Names) -> list[float]:
    """For each day, that of the first period to start on or after it; of several, the least."""
    periods = list[tuple[datetime.date, float]]()
    for leg in legs:
        dates = schedule_dates(leg, names)
        periods += zip(dates, for_periods(leg["notional"], dates), strict=False)
    return [min((each for each in periods if each[0] >= day), default=(day, 0.0))[1] for day in days]


def _moved(option: Node, prefix: str, days: list[datetime.date], way: int, names: Names) -> list[datetime.date]:
    """Forward, or with `way` −1 back, by the `Period`, `Calendar` and `Convention` whose tags have this prefix."""
    calendar = names.business_days(option.get(f"{prefix}Calendar", names.calendar, "NONE"))
    period, rolled = option.get(f"{prefix}Period", tenor, "0D"), option.get(f"{prefix}Convention", roll, None)
    (months, length), dates = split_tenor(period), np.array(days, "datetime64[D]")
    if months > 120 or length > 3650:
        raise option.child(f"{prefix}Period").unsupported()
    if period.endswith("D") and length and not months:
        return calendar.advance(dates, way * length).tolist()
    return calendar.adjust(add_months(dates, way * months) + way * length * DAY, rolled or "unadjusted").tolist()
