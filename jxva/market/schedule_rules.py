"""Schedules as a confirmation's rules give them, with any business-day convention, as QuantLib draws them up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from jxva.market.dates import DAY, Calendar, Dates, add_months, month_end
from jxva.market.schedules import Periods, Tenors, months_and_days_of, periods_between
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import ranks


@dataclass(frozen=True, eq=False)
class ScheduleRules(Rows):
    """One row for each leg. Dates are unadjusted."""

    start: Dates
    maturity: Dates
    frequency: Tenors
    roll: np.ndarray  # of `Roll`
    maturity_roll: np.ndarray
    forward: Bool[np.ndarray, " legs"]  # it rolls from the start, and else back from the maturity
    end_of_month: Bool[np.ndarray, " legs"]
    first_date: Dates  # the end of a first stub, or NaT
    last_date: Dates  # the start of a last one

    def periods(self, calendar: Calendar) -> Periods:
        """An inner date that adjusts onto or past an end is dropped; going forward, also by the maturity's roll."""
        first = np.where(np.isnat(self.first_date), self.start, self.first_date)
        last = np.where(np.isnat(self.last_date), self.maturity, self.last_date)
        seed, (months, days) = np.where(self.forward, first, last), months_and_days_of(self.frequency)
        leg, steps = ranks(np.maximum(periods_between(first, last, months, days).astype(int), 0) + 2)
        steps = np.where(self.forward[leg], steps, -steps)
        rolled = add_months(seed[leg], steps * months[leg]) + steps * days[leg] * DAY
        sticky = self.end_of_month & (months > 0)
        rolled = np.where((sticky & (seed == month_end(seed)))[leg], month_end(rolled), rolled)
        regular = (first[leg] < rolled) & (rolled < last[leg])
        legs = np.arange(len(self))
        leg, inner = np.concatenate([leg[regular], legs, legs]), np.concatenate([rolled[regular], first, last])
        leg, inner = (each[(self.start[leg] < inner) & (inner < self.maturity[leg])] for each in (leg, inner))
        start, end = adjusted(self.start, self.roll, calendar), adjusted(self.maturity, self.maturity_roll, calendar)
        is_end = self.forward[leg] & (adjusted(inner, self.maturity_roll[leg], calendar) == end[leg])
        inner = np.where((sticky & calendar.ends_month(seed))[leg], month_end(inner), inner)
        inner = adjusted(inner, self.roll[leg], calendar)
        kept = (start[leg] < inner) & (inner < end[leg]) & ~is_end
        return between(np.concatenate([legs, leg[kept], legs]), np.concatenate([start, inner[kept], end]))

    def stubs(self, calendar: Calendar) -> tuple[Bool[np.ndarray, " legs"], Bool[np.ndarray, " legs"]]:
        """Whether the first period is irregular, and whether the last is. The frequencies are in months."""
        months = months_and_days_of(self.frequency)[0]

        def rolled(seed: Dates, periods: np.ndarray | int) -> Dates:
            found = add_months(seed, periods * months)
            return np.where(self.end_of_month & (seed == month_end(seed)), month_end(found), found)

        has_first, has_last = self.first_date > self.start, self.last_date < self.maturity
        first, last = np.where([has_first, has_last], [self.first_date, self.last_date], [self.start, self.maturity])
        seed, far_end = np.where(self.forward, [first, self.maturity], [last, self.start])
        count = np.rint(periods_between(seed, far_end, months, 0 * months)).astype(int)
        roll, near = (
            np.where(self.forward, self.maturity_roll, self.roll),
            [rolled(seed, count + n) for n in (-1, 0, 1)],
        )
        target, way = adjusted(far_end, roll, calendar), np.where(self.forward, 1, -1)
        meets = np.any([(adjusted(x, roll, calendar) == target) & (way * (far_end - x) >= 0 * DAY) for x in near], 0)
        odd_first = np.where(self.forward, rolled(self.start, 1) != first, rolled(first, -1) != self.start)
        odd_last = self.forward | (rolled(self.maturity, -1) != last)
        return np.where(has_first, odd_first, ~meets & ~self.forward), np.where(
            has_last, odd_last, ~meets & self.forward
        )


def between(leg: np.ndarray, edges: Dates) -> Periods:
    """From each leg's dates, in any order. One that is repeated counts once."""
    order = np.lexsort((edges, leg))
    leg, edges = leg[order], edges[order]
    kept = (leg[1:] == leg[:-1]) & (edges[1:] > edges[:-1])
    return Periods(leg[1:][kept], edges[:-1][kept], edges[1:][kept])


def adjusted(dates: Dates, rolls: np.ndarray, calendar: Calendar) -> Dates:
    """Each by its own `Roll`."""
    return by_label(rolls, dates, lambda roll, rows: calendar.adjust(dates[rows], roll))


def by_label(labels: np.ndarray, like: np.ndarray, work: Callable[..., np.ndarray]) -> np.ndarray:
    """An array `like` this one, whose rows of each label are `work(label, rows)`."""
    found = np.empty_like(like)
    for label in set(labels.tolist()):
        rows = labels == label
        found[rows] = work(label, rows)
    return found
