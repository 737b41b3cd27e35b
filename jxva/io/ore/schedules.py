"""ORE's schedules as cells of the legs file."""

from __future__ import annotations

import datetime
from itertools import pairwise

import numpy as np
import QuantLib as ql

from jxva.io.legs_file import MAX_PERIODS
from jxva.io.ore.draft import Cells
from jxva.io.ore.names import Names, period, roll
from jxva.io.ore.node import Node, date, flag, one_of, tenor
from jxva.market.dates import date_of, frequency, split_tenor
from jxva.market.schedule_rules import ScheduleRules

_RULES = one_of({name: name for name in ("Forward", "Backward", "Zero", "ThirdWednesday", "Twentieth", "TwentiethIMM")})


def schedule_cells(node: Node, names: Names) -> Cells:
    """Its rules; or its dates, if it is made of several parts or has a rule that the legs file lacks."""
    parts = [
        *(_rules(each, names) for each in node.all("Rules")),
        *(_listed(each, names) for each in node.all("Dates")),
    ]
    if not parts:
        raise node.unsupported("a schedule with neither Rules nor Dates")
    if len(parts) == 1:
        return parts[0]
    days, calendars = sorted(schedule_dates(each, names) for each in parts), {each["calendar"] for each in parts}
    if any(first[-1] > second[0] for first, second in pairwise(days)):
        raise node.fault("its parts overlap")
    calendar = calendars.pop() if len(calendars) == 1 else "NONE"
    return {"dates": sorted({day for each in days for day in each}), "roll": "unadjusted", "calendar": calendar}


def schedule_dates(cells: Cells, names: Names) -> list[datetime.date]:
    """Adjusted, from what `schedule_cells` gives."""
    calendar = names.business_days(cells["calendar"])
    if "dates" in cells:
        return np.unique(calendar.adjust(np.array(cells["dates"], "datetime64[D]"), cells["roll"])).tolist()
    start, maturity, first, last = (
        np.array([cells[key] or "NaT"], "datetime64[D]") for key in ("start", "maturity", "first_date", "last_date")
    )
    rolls = cells["roll"], cells["maturity_roll"] or cells["roll"]
    rules = frequency(cells["frequency"]), *rolls, cells["stub"] == "short_last", cells["end_of_month"]
    every, own, at_end, forward, sticky = (np.array([each]) for each in rules)
    found = ScheduleRules(start, maturity, every, own, at_end, forward, sticky, first, last).periods(calendar)
    return np.append(found.start, found.end[-1:]).tolist() or [cells["start"]]


def has_period_over(days: int, cells: Cells, names: Names) -> bool:
    """For over a year's days. The dates of a schedule that plainly has none are not worked out."""
    if cells.get("frequency", "term") != "term" and not (cells["first_date"] or cells["last_date"]):
        return False
    return any((end - start).days > days for start, end in pairwise(schedule_dates(cells, names)))


def has_own_tenor(node: Node, cells: Cells) -> bool:
    """Whether ORE may know of a regular period that the schedule's `cells` do not hold."""
    if "dates" in cells:
        return bool(node.all("Rules") or node.values("Dates/Tenor", str))
    return cells["frequency"] == "term" and _is_long(node.child("Rules"))


def _is_long(rules: Node) -> bool:
    """Whether their `Tenor` is over a year, and leaves a single period."""
    if rules.get("Rule", _RULES, "Forward") not in ("Forward", "Backward") or rules.get("Tenor", str) == "1T":
        return False
    if split_tenor(length := rules.get("Tenor", tenor))[0] <= 12:
        return False
    start, end = (np.datetime64(rules.get(tag, date)) for tag in ("StartDate", "EndDate"))
    return bool(date_of(length, start) >= end)


def _rules(node: Node, names: Names) -> Cells:
    start, end, rule = node.get("StartDate", date), node.get("EndDate", date), node.get("Rule", _RULES, "Forward")
    if end <= start:
        raise node.fault("EndDate must lie after StartDate")
    is_single = rule == "Zero" or node.get("Tenor", str) == "1T" or _is_long(node)
    is_listed = not is_single and split_tenor(node.get("Tenor", tenor))[0] > 12
    every = "term" if is_single or is_listed else node.get("Tenor", period)
    months, days = split_tenor(frequency(every))
    if (end - start).days > MAX_PERIODS * (28 * months + days):
        raise node.unsupported(f"a schedule of more than {MAX_PERIODS:,} periods")
    node.ignore("Tenor")
    for tag in "AdjustEndDateToPreviousMonthEnd", "RemoveFirstDate", "RemoveLastDate":
        node.only(tag, flag, False)
    own = node.get("Convention", roll, "modified_following")
    node.only("EndOfMonthConvention", roll, own)
    shared, at_end = (
        {"calendar": node.get("Calendar", names.calendar, "NONE"), "roll": own},
        node.get("TermConvention", roll, own),
    )
    stubs = {"first_date": node.get("FirstDate", date, None), "last_date": node.get("LastDate", date, None)}
    if any(day and not start <= day <= end for day in stubs.values()):
        raise node.fault("FirstDate and LastDate must lie from StartDate to EndDate")
    if is_listed or rule not in ("Forward", "Backward", "Zero"):
        return _by_quantlib(node, start, end, rule, at_end, shared, names)
    rules = {"start": start, "maturity": end, "frequency": every, "maturity_roll": at_end if at_end != own else None}
    ends = {"stub": "short_last" if rule == "Forward" else None, "end_of_month": node.get("EndOfMonth", flag, False)}
    return shared | rules | ends | stubs


def _by_quantlib(
    node: Node, start: datetime.date, end: datetime.date, rule: str, at_end: str, cells: Cells, names: Names
) -> Cells:
    node.only("EndOfMonth", flag, False)
    if node.get("FirstDate", str, "") or node.get("LastDate", str, ""):
        raise node.unsupported(f"a stub under the rule {rule}")
    plain = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, getattr(ql.DateGeneration, rule), False
    try:
        found = ql.Schedule(*map(ql.Date.from_date, (start, end)), ql.Period(node.get("Tenor", tenor)), *plain)
    except RuntimeError as error:
        raise node.fault(f"gives no schedule: {error}") from None
    *days, last = (day.to_date() for day in found)
    ends = schedule_dates(cells | {"dates": [last], "roll": at_end}, names)
    return cells | {"dates": sorted({*schedule_dates(cells | {"dates": days}, names), *ends}), "roll": "unadjusted"}


def _listed(node: Node, names: Names) -> Cells:
    if not (dates := sorted({*node.values("Dates/Date", date)})):
        raise node.fault("has no Date")
    node.ignore("Tenor", "EndOfMonth", "EndOfMonthConvention")
    node.only("IncludeDuplicateDates", flag, False)
    calendar = node.get("Calendar", names.calendar, "NONE")
    return {"dates": dates, "calendar": calendar, "roll": node.get("Convention", roll, "modified_following")}
