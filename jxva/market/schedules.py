"""The accrual periods of many legs at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jxva.market.dates import DAY, Calendar, Dates, add_months, month_end, split_tenor
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import ranks

Tenors = Shaped[np.ndarray, " legs"]  # of text, as `dates.frequency` gives it


@dataclass(frozen=True, eq=False)
class Periods(Rows):
    """In order of leg, then of date. Dates are adjusted."""

    leg: Int[np.ndarray, " periods"]
    start: Dates
    end: Dates


def periods(
    start: Dates,
    maturity: Dates,
    frequency: Tenors,
    calendar: Calendar,
    end_of_month: Bool[np.ndarray, " legs"],
    after: np.datetime64,
) -> Periods:
    """Rolled backward from maturity, modified following. Periods that end well before `after` are left out."""
    months, days = _months_and_days(frequency)
    counts = np.maximum(np.floor(_periods_between(np.maximum(start, after), maturity, months, days)).astype(int) + 2, 0)
    leg, place = ranks(counts)
    back = place + 1 - counts[leg]
    rolled = add_months(maturity[leg], back * months[leg]) + back * days[leg] * DAY
    if end_of_month.any():
        sticky = (end_of_month & (months > 0) & calendar.ends_month(maturity))[leg]
        sticky &= (rolled > start[leg]) | (maturity == month_end(maturity))[leg]  # a regular start makes no stub
        rolled = np.where(sticky, month_end(rolled), rolled)
    edges = calendar.adjust(np.maximum(rolled, start[leg]))
    kept = (leg[1:] == leg[:-1]) & (edges[1:] > edges[:-1])  # a stub may adjust to nothing
    return Periods(leg[1:][kept], edges[:-1][kept], edges[1:][kept])


def unadjusted(start: Dates, maturity: Dates, frequency: Tenors, calendar: Calendar) -> Dates:
    """In place of each maturity, the day a whole number of periods after the start that adjusts to it, if any."""
    months, days = _months_and_days(frequency)
    count = np.rint(_periods_between(start, maturity, months, days)).astype(int)
    regular = add_months(start, count * months) + count * days * DAY
    return np.where((count > 0) & (calendar.adjust(regular) == maturity), regular, maturity)


def _months_and_days(frequency: Tenors) -> Int[np.ndarray, "2 legs"]:
    both = np.zeros((len(frequency), 2), int)
    for tenor in set(frequency.tolist()):
        both[frequency == tenor] = split_tenor(tenor)
    return both.T


def _periods_between(first: Dates, last: Dates, months: np.ndarray, days: np.ndarray) -> Float[np.ndarray, " legs"]:
    """Months count whatever their day."""
    in_months = (last.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
    return np.where(months > 0, in_months, (last - first).astype(int)) / (months + days)
