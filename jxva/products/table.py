"""Trades as read, one array per column, and what they are resolved against."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from jxva.errors import Faults, InputError, warn
from jxva.market.dates import Dates, days_from
from jxva.market.fixings import Fixings
from jxva.market.indices import Index
from jxva.market.legs import Legs
from jxva.models.universe import Universe
from jxva.numerics.rows import Rows

Numbers = Float[np.ndarray, " trades"]
Texts = np.ndarray  # of Python strings, "" where empty


@dataclass(frozen=True, eq=False)
class Trades(Rows):
    """An optional number that is left out is zero."""

    number: Int[np.ndarray, " trades"]  # the place in the book
    id: Texts
    type: Texts
    netting_set: Int[np.ndarray, " trades"]
    sign: Numbers  # 1 for payer or long, −1 for receiver or short
    notional: Numbers
    maturity: Dates
    index: Texts
    start: Dates
    rate: Numbers
    spread: Numbers
    fixed_frequency: Texts
    fixed_day_count: Texts
    payment_lag: Int[np.ndarray, " trades"]
    end_of_month: Bool[np.ndarray, " trades"]
    amortisation: Numbers
    notional_schedule: np.ndarray  # of tuples of (date, notional)
    option_type: Numbers  # 1 for payer or call, −1 for receiver or put
    expiry: Dates
    exercise: Bool[np.ndarray, " trades"]  # early: Bermudan or American
    underlying: Texts
    strike: Numbers
    other_index: Texts
    other_notional: Numbers
    other_spread: Numbers


@dataclass(frozen=True)
class Context:
    universe: Universe
    fixings: Fixings | None  # None if their file cannot be read, which is then a fault already
    where: Callable[[int], str]  # file and row, from a trade's number
    faults: Faults

    @property
    def today(self) -> np.datetime64:
        return self.universe.today

    def days(self, dates: Dates) -> Int[np.ndarray, " dates"]:
        return days_from(self.today, dates)

    def reject(self, trades: Trades, cause: str) -> None:
        """One fault for all of `trades`, at the first one's row."""
        if len(trades):
            others = f" (and {len(trades) - 1:,} more rows)" if len(trades) > 1 else ""
            self.faults.add(f"{self.where(trades.number[0])}{others}: {cause}")

    def warn(self, trades: Trades, cause: str) -> None:
        """One warning for all of `trades`, which names the first few."""
        if len(trades):
            others = ", ".join(map(repr, trades.id[1:6])) + f" and {len(trades) - 6:,} more" * (len(trades) > 6)
            warn(f"{self.where(trades.number[0])}: {trades.id[0]!r} {cause}" + f" (likewise {others})" * bool(others))

    def by_index(self, trades: Trades) -> Iterator[tuple[Trades, Legs]]:
        """The trades on each index, with its builder of legs. An index that cannot be used is a fault."""
        for name in dict.fromkeys(trades.index.tolist()):
            some = trades.take(trades.index == name)
            try:
                legs = self.universe.curves.legs(name)
            except InputError as error:
                self.reject(some, str(error))
                continue
            missing: dict[int, Dates] = {}
            yield some, replace(legs, fixings=self.fixings, on_missing=missing.__setitem__)
            self._report_missing(some, legs.index, missing)

    def by_underlying(self, trades: Trades) -> Iterator[tuple[Trades, int, int]]:
        """The trades on each FX pair or equity, with its unit and the currency of its price."""
        drivers = self.universe.drivers
        for name in dict.fromkeys(trades.underlying.tolist()):
            some = trades.take(trades.underlying == name)
            try:
                unit, currency = drivers.sides(name)
            except InputError as error:
                self.reject(some, f"underlying {error}")
                continue
            if (name in drivers.equities) != some.type[0].startswith("equity"):
                self.reject(some, f"{name} is not an underlying for a trade of type {some.type[0]}")
            else:
                yield some, unit, currency

    def _report_missing(self, trades: Trades, index: Index, missing: dict[int, Dates]) -> None:
        legs_by_dates: dict[str, list[int]] = {}
        late = self.fixings.unpublished(index, self.today) if self.fixings and missing else None
        for leg, dates in missing.items():
            if late and dates[-1] == late.date:
                cause = f"has no {index.name} fixing for {late.date}, which may not be published yet"
                warn(f"{late.source} {cause}; that of the day before, {100 * late.rate:.6g}%, stands in")
                if not len(dates := dates[:-1]):
                    continue
            more = f" and {len(dates) - 3} more dates up to {dates[-1]}" if len(dates) > 3 else ""
            legs_by_dates.setdefault(", ".join(map(str, dates[:3])) + more, []).append(leg)
        source = (
            f"{self.fixings.source} has"
            if self.fixings and self.fixings.source
            else "the book names no fixings file, so there is"
        )
        for text, legs in legs_by_dates.items():
            self.reject(trades.take(np.array(legs)), f"{source} no {index.name} fixing for {text}")
