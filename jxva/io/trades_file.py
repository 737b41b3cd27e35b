"""The trades file: one trade a row, with the columns that its type uses."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jxva.book.settings import Settings
from jxva.errors import Faults, InputError, suggestion
from jxva.io.book_tables import dates_of, open_table, spelt_as, texts, warn_of_percentages
from jxva.io.number_text import parse_number
from jxva.io.table import Table
from jxva.market.dates import Dates, add_months, day_count_name, frequency, horizon, split_tenor
from jxva.market.legs import MAX_PAYMENT_LAG
from jxva.products.table import Trades
from jxva.products.types import TYPES

MAX_TRADES = 2_000_000
MAX_AMOUNT = 1e15

_ALWAYS = ("id", "type", "netting_set", "side", "notional", "maturity")
_FURTHER = tuple(dict.fromkeys(column for kind in TYPES.values() for column in (*kind.required, *kind.optional)))
_YES_OR_NO = {"true": 1, "false": 0, "yes": 1, "no": 0, "1": 1, "0": 0}


def read_trades(
    path: Path, settings: Settings, indices: Iterable[str], faults: Faults, earlier: Sequence[str] = ()
) -> tuple[Trades, Callable[[int], str]]:
    """The trades that have no fault, numbered from after the `earlier` ids, and the file and row of a number."""
    reader = _Reader(open_table(path, settings, _ALWAYS, _FURTHER, faults, MAX_TRADES, {"term": "maturity"}), settings)
    trades = reader.trades(spelt_as(indices, str.upper), earlier)
    return trades.take(reader.sound), lambda number: reader.table.where(number - len(earlier))


class _Reader:
    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self.settings, self.today = table, settings, np.datetime64(settings.valuation_date, "D")
        self.types = table.choices("type", list(TYPES))
        self.sound = self.types >= 0
        by_term = ~table.empty("term") & ~table.empty("start")
        for column in _ALWAYS:
            self._require(column, ~by_term | (column != "maturity"), "")
        for code, (name, kind) in enumerate(TYPES.items()):
            if (rows := self.types == code).any():
                for column in _FURTHER:
                    if column in kind.required:
                        self._require(column, rows, f"a trade of type {name} needs it")
                    elif column not in kind.optional and table.has(column):
                        self._refuse(
                            column,
                            rows & ~table.empty(column),
                            f"is not used by a trade of type {name}; leave it empty",
                        )

    def trades(self, index_name: Callable[[str], str], earlier: Sequence[str]) -> Trades:
        start, expiry = self._dates("start"), self._dates("expiry")
        maturity = self._maturities(start)
        self._refuse("maturity", maturity <= start, "must lie after the start")
        self._refuse("expiry", expiry >= maturity, "must lie before the maturity")
        lag = self._numbers("payment_lag")
        self._refuse(
            "payment_lag", ~np.isin(lag, range(MAX_PAYMENT_LAG + 1)), f"must be 0 to {MAX_PAYMENT_LAG} business days"
        )
        both = ~self.table.empty("amortisation") & ~self.table.empty("notional_schedule")
        self._refuse("amortisation", both, "cannot stand beside a notional_schedule")
        underlying = texts(
            self.table, "underlying", spelt_as(self.settings.equities, lambda name: name.upper().replace("/", ""))
        )
        return Trades(
            number=len(earlier) + np.arange(len(self.table)),
            id=self._ids(earlier),
            type=np.array(list(TYPES), object)[self.types],
            netting_set=self._netting_sets(),
            sign=self._signs("side", lambda name: TYPES[name].sides),
            notional=self._amounts("notional"),
            maturity=maturity,
            index=texts(self.table, "index", index_name),
            start=start,
            rate=self._rates("rate"),
            spread=self._rates("spread"),
            fixed_frequency=self._parsed("fixed_frequency", frequency, ""),
            fixed_day_count=self._parsed("fixed_day_count", day_count_name, ""),
            payment_lag=lag.astype(int),
            end_of_month=self._checked("end_of_month", self.table.choices("end_of_month", _YES_OR_NO)) > 0,
            amortisation=self._numbers("amortisation"),
            notional_schedule=self._parsed("notional_schedule", _notional_schedule, ()),
            option_type=self._signs("option_type", lambda name: TYPES[name].option_types),
            expiry=expiry,
            exercise=self._signs("exercise", lambda name: (TYPES[name].early_exercise, "european")) > 0,
            underlying=underlying,
            strike=self._rates("strike", np.where(underlying == "", 0.5, np.inf)),
            other_index=texts(self.table, "other_index", index_name),
            other_notional=self._amounts("other_notional"),
            other_spread=self._rates("other_spread"),
        )

    def _require(self, column: str, rows: np.ndarray, reason: str) -> None:
        self.table.require(column, rows, reason)
        self.sound &= ~(rows & self.table.empty(column))

    def _refuse(self, column: str, rows: np.ndarray, cause: str) -> None:
        self.table.reject_cells(column, rows, cause)
        self.sound &= ~rows

    def _checked(self, column: str, values: np.ndarray) -> np.ndarray:
        """Marks the rows whose cell the table has refused: there a value is NaN, NaT or −1."""
        self.sound &= self.table.empty(column) | (values >= 0 if values.dtype.kind == "i" else ~np.isnan(values))
        return values

    def _numbers(self, column: str) -> np.ndarray:
        values = np.nan_to_num(self._checked(column, self.table.numbers(column)))
        self._refuse(column, np.abs(values) > MAX_AMOUNT, f"is past the limit of {MAX_AMOUNT:g}")
        return values.clip(-MAX_AMOUNT, MAX_AMOUNT)

    def _amounts(self, column: str) -> np.ndarray:
        values = self._numbers(column)
        self._refuse(column, values < 0, "must not be negative; the side gives the sign")
        return values

    def _rates(self, column: str, likely: np.ndarray | float = 0.5) -> np.ndarray:
        values = self._numbers(column)
        warn_of_percentages(self.table, column, values, likely)
        return values

    def _dates(self, column: str) -> np.ndarray:
        return self._checked(column, dates_of(self.table, column, self.table.tenors_or_dates(column), self.today))

    def _maturities(self, start: Dates) -> Dates:
        """A `maturity` that is a tenor counts from the valuation date, and a `term` in its place from the start."""
        points = self.table.tenors_or_dates("maturity")
        maturity = self._checked("maturity", dates_of(self.table, "maturity", points, self.today))
        self.table.warn(
            np.array([isinstance(point, str) for point in points], bool) & (self.today < start) & (start < maturity),
            lambda i: (
                f"maturity {points[i]} counts from the valuation date, and is {maturity[i]}; "
                f"for a length from the start, {start[i]}, give it in the column term"
            ),
        )
        if (by_term := self.table.empty("maturity") & ~self.table.empty("term") & ~np.isnat(start)).any():
            months, days = np.array(self._parsed("term", split_tenor, (0, 0), by_term).tolist()).T
            ends = add_months(start, months) + days
            self._refuse("term", by_term & self.sound & (ends <= start), "must be at least a day")
            self._refuse("term", by_term & (ends > horizon(self.today)), f"must end by {horizon(self.today)}")
            maturity = np.where(by_term & self.sound, ends, maturity)
        return maturity

    def _signs(self, column: str, words: Callable[[str], tuple[str, str]]) -> np.ndarray:
        """1 for the first of the two words that the row's type takes, −1 for the second, 0 where empty."""
        signs = np.zeros(len(self.table))
        for code in np.unique(self.types[self.types >= 0]):
            rows = self.types == code
            found = self.table.choices(column, words(list(TYPES)[code]), rows)
            self._checked(column, np.where(rows, found, 0))
            signs += (found == 0) * 1.0 - (found == 1)
        return signs

    def _parsed(
        self, column: str, parse: Callable[[str], Any], empty: Any, rows: np.ndarray | bool = True
    ) -> np.ndarray:
        codes, cells = self.table.labels(column)
        values = np.empty(len(cells), object)
        for code, cell in enumerate(cells):
            values[code] = empty
            try:
                values[code] = parse(cell) if cell else empty
            except InputError as error:
                self.table.reject((codes == code) & rows, f"{column}: {error}")
                self.sound &= ~((codes == code) & rows)
        return values[codes]

    def _ids(self, earlier: Sequence[str]) -> np.ndarray:
        codes, names = self.table.labels("id")
        ids, first = np.array(names, object)[codes], np.unique(codes, return_index=True)[1]
        first = first[np.searchsorted(np.unique(codes), codes)]
        repeated = (first != np.arange(len(ids))) & (ids != "")
        self.table.reject(
            repeated, lambda i: f"id {ids[i]!r} is already that of row {self.table.row_numbers[first[i]]}"
        )
        if taken := set(earlier):
            self.table.reject_cells("id", np.array([each in taken for each in ids], bool), "is already in the book")
        return ids

    def _netting_sets(self) -> np.ndarray:
        known = {name: place for place, name in enumerate(self.settings.netting_sets)}
        codes, names = self.table.labels("netting_set", spelt_as(known))
        places = np.array([known.get(name, -1) for name in names], int)[codes]

        def cause(row: int) -> str:
            name = names[codes[row]]
            return f"the book has no [netting_sets.{name}]{suggestion(name, known)}"

        self.table.reject((places < 0) & ~self.table.empty("netting_set"), cause)
        self.sound &= places >= 0
        return places


def _notional_schedule(text: str) -> tuple[tuple[datetime.date, float], ...]:
    """`2028-01-15:8m 2030-01-15:5m`."""
    steps: list[tuple[datetime.date, float]] = []
    for entry in re.split(r"[\s|;]+", re.sub(r"\s*:\s*", ":", text)):
        day, _, amount = entry.partition(":")
        try:
            date, notional = datetime.date.fromisoformat(day), parse_number(amount, ".") if "," not in amount else None
        except ValueError:
            notional = None
        if notional is None or not 0 <= notional <= MAX_AMOUNT or (steps and date <= steps[-1][0]):
            raise InputError(f"{entry!r} is not the next date and notional, as in 2028-01-15:8m 2030-01-15:5m")
        steps.append((date, notional))
    return tuple(steps)
