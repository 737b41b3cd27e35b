"""Past fixings, and what they make of a running coupon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jxva.market.dates import DAY, DAY_COUNTS, Dates
from jxva.market.indices import Index


class Unpublished(NamedTuple):
    """The last overnight fixing, which a file lacks, and the one before it that stands in."""

    source: str
    date: np.datetime64
    rate: float


@dataclass(frozen=True)
class Fixings:
    """For each index, its dates in order and their rates."""

    source: str = ""  # the files' names; empty if the book has none
    series: Mapping[str, tuple[Dates, np.ndarray]] = field(default_factory=dict)

    def on(self, index: Index, dates: Dates) -> Float[np.ndarray, " dates"]:
        """NaN where there is none."""
        if index.name not in self.series:
            return np.full(len(dates), np.nan)
        known, rates = self.series[index.name]
        place = np.minimum(np.searchsorted(known, dates), len(known) - 1)
        return np.where(known[place] == dates, rates[place], np.nan)

    def first_unknown(self, index: Index, today: np.datetime64) -> np.datetime64:
        """The first fixing date that the curve forecasts. Today's fixing counts as known if it is given."""
        given = not np.isnan(self.on(index, np.array([today]))[0])
        return index.calendar.advance(np.array([today]) + int(given) * DAY, 0)[0]

    def unpublished(self, index: Index, today: np.datetime64) -> Unpublished | None:
        """An overnight rate is published on the next business day, so a file may end the day before yesterday."""
        days = index.calendar.advance(np.full(3, today), np.array([-2, -1, 0]))
        before, last, latest = self.on(index, days)
        lacking = index.overnight and np.isnan(last) and np.isnan(latest) and not np.isnan(before)
        return Unpublished(self.source, days[1], before) if lacking else None

    def compounded(self, index: Index, start: Dates, end: Dates) -> tuple[Float[np.ndarray, " periods"], Dates]:
        """The growth of one unit at an overnight rate over each period, and the dates whose fixing is missing.

        On those, the fixing of the business day before stands in.
        """
        days = np.arange(start.min(), end.max() + DAY, DAY)
        days = days[index.calendar.is_open(days)]
        rates = self.on(index, days[:-1])
        earlier = np.nan_to_num(self.on(index, index.calendar.advance(days[:-1], -1)))
        growth = np.log1p(np.where(np.isnan(rates), earlier, rates) * DAY_COUNTS[index.day_count](days[:-1], days[1:]))
        total = np.concatenate([[0.0], np.cumsum(growth)])
        missing = days[:-1][np.isnan(rates)]
        return np.exp(total[np.searchsorted(days, end)] - total[np.searchsorted(days, start)]), missing
