"""Past fixings, and what they make of a running coupon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jxva.market.dates import DAY, DAY_COUNTS, Dates
from jxva.market.indices import Index


@dataclass(frozen=True)
class Fixings:
    """For each index, its dates in order and their rates."""

    source: str = ""  # the file's name; empty if the book has none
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

    def compounded(self, index: Index, start: Dates, end: Dates) -> tuple[Float[np.ndarray, " periods"], Dates]:
        """The growth of one unit at an overnight rate over each period, and the dates whose fixing is missing."""
        days = np.arange(start.min(), end.max() + DAY, DAY)
        days = days[index.calendar.is_open(days)]
        rates = self.on(index, days[:-1])
        growth = np.log1p(np.nan_to_num(rates) * DAY_COUNTS[index.day_count](days[:-1], days[1:]))
        total = np.concatenate([[0.0], np.cumsum(growth)])
        return np.exp(total[np.searchsorted(days, end)] - total[np.searchsorted(days, start)]), days[:-1][
            np.isnan(rates)
        ]
