"""Past fixings, and what they make of a running coupon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jxva.errors import warn
from jxva.market.daily_rates import day_weights
from jxva.market.dates import DAY, Dates
from jxva.market.indices import Index


@dataclass(frozen=True)
class Fixings:
    """For each index or FX pair, its dates in order and their rates."""

    source: str = ""  # the files' names; empty if the book has none
    series: Mapping[str, tuple[Dates, np.ndarray]] = field(default_factory=dict)

    def on(self, name: str, dates: Dates) -> Float[np.ndarray, " dates"]:
        """NaN where there is none."""
        if name not in self.series:
            return np.full(len(dates), np.nan)
        known, rates = self.series[name]
        place = np.minimum(np.searchsorted(known, dates), len(known) - 1)
        return np.where(known[place] == dates, rates[place], np.nan)

    def of_pair(self, pair: str, dates: Dates) -> Float[np.ndarray, " dates"]:
        """Likewise, from the pair's fixings either way round."""
        direct = self.on(pair, dates)
        return np.where(np.isnan(direct), 1 / self.on(pair[3:] + pair[:3], dates), direct)

    def or_the_last(self, index: Index, dates: Dates) -> tuple[Float[np.ndarray, " dates"], Dates]:
        """The rates, and the dates that have none. On those, the fixing of the business day before stands in."""
        rates = self.on(index.name, dates)
        earlier = np.nan_to_num(self.on(index.name, index.calendar.advance(dates, -1)))
        return np.where(np.isnan(rates), earlier, rates), dates[np.isnan(rates)]

    def first_unknown(self, index: Index, today: np.datetime64) -> np.datetime64:
        """The first fixing date that the curve forecasts. Today's fixing counts as known if it is given."""
        given = not np.isnan(self.on(index.name, np.array([today]))[0])
        return index.calendar.advance(np.array([today]) + int(given) * DAY, 0)[0]

    def accrued(
        self, index: Index, start: Dates, end: Dates, lookback: int, averaged: bool, spread: float = 0.0
    ) -> tuple[Float[np.ndarray, " periods"], Dates]:
        """The interest on one unit from each period's overnight fixings plus a `spread`, and the dates with none."""
        days = np.arange(start.min(), end.max(), DAY)
        days = days[index.calendar.is_open(days)]
        rates, missing = self.or_the_last(index, days)
        interest = (rates + spread) * day_weights(index, days, lookback)
        total = np.concatenate([[0.0], np.cumsum(interest if averaged else np.log1p(interest))])
        sums = total[np.searchsorted(days, end)] - total[np.searchsorted(days, start)]
        return sums if averaged else np.expm1(sums), missing

    def lack(self, index: Index, dates: Dates, today: np.datetime64) -> str:
        """What to say of these missing fixings; nothing if a stand-in will do, of which it warns.

        An overnight rate is published on the next business day, so a file may end the day before yesterday.
        """
        days = index.calendar.advance(np.full(3, today), np.array([-2, -1, 0]))
        before, last, latest = self.on(index.name, days)
        if index.overnight and dates[-1] == days[1] and np.isnan([last, latest]).all() and not np.isnan(before):
            cause = f"has no {index.name} fixing for {days[1]}, which may not be published yet"
            warn(f"{self.source} {cause}; that of the day before, {100 * before:.6g}%, stands in")
            dates = dates[:-1]
        return self.missing(index.name, dates) if len(dates) else ""

    def missing(self, name: str, dates: Dates) -> str:
        """The cause of a fault, for an index or a pair."""
        source = f"{self.source} has" if self.source else "the book names no fixings file, so there is"
        more = f" and {len(dates) - 3} more dates up to {dates[-1]}" if len(dates) > 3 else ""
        return f"{source} no {name} fixing for {', '.join(map(str, dates[:3]))}{more}"
