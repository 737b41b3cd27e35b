"""ORE's rules of amortisation, and its terms that change, as a value for each period."""

from __future__ import annotations

import datetime
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from jxva.io.ore.node import Node, date, flag, number, one_of, tenor
from jxva.market.dates import date_of
from jxva.market.icma import LEG_DAY_COUNTS

_KINDS = one_of({x: x for x in ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional", "Annuity")})
_SLACK = datetime.timedelta(4)  # by which a period may start early and still be the next to amortise


def for_periods(steps: Sequence[float | str], dates: Sequence[datetime.date]) -> list[float]:
    """From the entries of a cell of the legs file, for the periods between these dates."""
    days, _, values = zip(*(str(each).rpartition(":") for each in steps), strict=True)
    later = [datetime.date.fromisoformat(day) for day in days if day]
    places = (bisect_right(later, day) if later else place for place, day in enumerate(dates[:-1]))
    return [float(values[min(place, len(values) - 1)]) for place in places]


def amortised(
    rule: Node, notionals: list[float], dates: Sequence[datetime.date], rates: list[float] | None, day_count: str
) -> list[float]:
    """After one `AmortizationData`. `rates` are those of a fixed leg's periods."""
    kind, value, found = rule.get("Type", _KINDS), rule.get("Value", number), list(notionals)
    first, last = rule.get("StartDate", date, datetime.date.min), rule.get("EndDate", date, datetime.date.max)
    every, may_underflow = rule.get("Frequency", tenor, "0D"), rule.get("Underflow", flag, False)
    if kind == "Annuity" and rates is None:
        raise rule.unsupported("an annuity on a floating leg")
    edges = np.array(dates, "datetime64[D]")
    accruals, due = LEG_DAY_COUNTS[day_count](edges[:-1], edges[1:]).tolist(), None
    for n in range(1, len(found)):
        before = found[n - 1]
        if first <= dates[n] < last and (due is None or kind == "Annuity" or dates[n] > due - _SLACK):
            amount = {
                "FixedAmount": value,
                "RelativeToInitialNotional": value * notionals[0],
                "RelativeToPreviousNotional": value * before,
                "Annuity": value - (rates[n - 1] if rates else 0.0) * before * accruals[n - 1],
            }[kind]
            found[n] = before - (amount if may_underflow else min(amount, max(before, 0.0)))
            due = min(date_of(every, edges[n]), np.datetime64("9999-01-01")).astype(datetime.date)
        elif due is not None:
            found[n] = before
    return found


def steps(
    node: Node, path: str, read: Callable[[Node], float] = lambda each: each.value(number)
) -> list[float | str] | None:
    """The entries of a cell of the legs file, by period or by `startDate`; None if there is none."""
    found = [each for each in node.all(path) if each.text]
    values: list = list(map(read, found))
    days = [each.value(date, day) if (day := each.attributes.get("startDate")) else None for each in found[1:]]
    if any(days):
        if not all(days) or sorted({*filter(None, days)}) != days:
            raise found[1].unsupported(
                "a list in which only some entries have a startDate, or in which they do not rise,"
            )
        return values[:1] + [f"{day}:{value!r}" for day, value in zip(days, values[1:], strict=True)]
    while len(values) > 1 and values[-1] == values[-2]:
        values.pop()
    return values or None
