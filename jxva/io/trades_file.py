"""The trades file: one trade a row, with the columns that its type uses."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jxva.errors import InputError, suggestion
from jxva.io.book_tables import BookReader, own_names, rates_or_prices, texts
from jxva.io.header import Layout
from jxva.io.number_text import parse_number
from jxva.io.table import Rows, Table
from jxva.io.trade_dates import TradeDates, forward_terms
from jxva.market.dates import day_count_name, frequency
from jxva.market.legs import MAX_PAYMENT_LAG
from jxva.products.table import Trades
from jxva.products.types import TYPES
from jxva.words import pair_name, plain

MAX_TRADES = 2_000_000
MAX_AMOUNT = 1e15
_LEAST_AMORTISATION = 1e-4  # that is plausible, as a share of the notional

_ALWAYS = ("id", "type", "netting_set", "side", "notional", "maturity")
_FURTHER = tuple(dict.fromkeys(column for kind in TYPES.values() for column in (*kind.required, *kind.optional)))
_LAYOUT = Layout(_ALWAYS, (*_FURTHER, "index_tenor"), stand_ins={"term": "maturity", "expiry": "maturity"})
# A type that needs the first of two such columns and has no use for the second takes it from there.
_ALIKE = ("rate", "strike"), ("strike", "rate"), ("maturity", "expiry")


class TradesFile(NamedTuple):
    """The trades that have no fault, and their rows."""

    trades: Trades
    table: Table

    def where(self, number: int) -> str:
        """The file and row of the trade with this number."""
        return self.table.where(int(np.searchsorted(self.trades.number, number)))


def read_trades(path: Path, reader: BookReader, earlier: Sequence[str] = ()) -> TradesFile:
    """Read and check a trades file. Its trades are numbered from after the `earlier` ids."""
    columns = _Columns(reader.open(path, "trades", _LAYOUT, MAX_TRADES), reader)
    return TradesFile(columns.trades(earlier).take(columns.sound), columns.table.only(columns.sound))


class _Columns:
    """Reads the columns of a trades table, and keeps in `sound` which rows have no fault."""

    def __init__(self, table: Table, reader: BookReader) -> None:
        self.reader, self.settings = reader, reader.settings
        self.types = table.choices("type", list(TYPES))
        self.sound = self.types >= 0
        for needed, given in _ALIKE:
            takers = self._using(needed) & ~self._using(given)
            table = table.moved(given, needed, takers & table.empty(needed) & ~table.empty(given))
        for column in filter(table.borrowed.__contains__, _FURTHER):
            unused = self.sound & ~self._using(column) & ~table.empty(column)
            table.warn(unused, f"{table.headers[column]!r} is not read for a trade of this type, which has no {column}")
            table = table.emptied(column, unused)
        self.table = table
        forward = forward_terms(table)
        implied = forward & self._using("start")
        by_term = ~table.empty("term") & (~table.empty("start") | implied)
        for column in _ALWAYS:
            self._require(column, ~by_term | (column != "maturity"), "")
        self._refuse("maturity", forward & self.sound & ~implied, "is a wait and a term, and this type has no start")
        for code, (name, kind) in enumerate(TYPES.items()):
            if (rows := self.types == code).any():
                for column in _FURTHER:
                    if column in kind.required:
                        given = implied & (column in ("start", "expiry"))
                        self._require(column, rows & ~given, f"a trade of type {name} needs it")
                    elif column not in kind.optional and table.has(column):
                        self._refuse(
                            column,
                            rows & ~table.empty(column),
                            f"is not used by a trade of type {name}; leave it empty",
                        )

    def trades(self, earlier: Sequence[str]) -> Trades:
        table, reader = self.table, self.reader
        index, other_index = self._indices(), texts(table, "other_index", reader.index)
        underlying = own_names(table, "underlying", self.settings.equities, pair_name)
        dates = TradeDates(table, reader, self._using("expiry"), index, other_index, underlying)
        self.sound &= ~dates.faulty
        lag = self._numbers("payment_lag", table.business_days("payment_lag"))
        self._refuse(
            "payment_lag", ~np.isin(lag, range(MAX_PAYMENT_LAG + 1)), f"must be 0 to {MAX_PAYMENT_LAG} business days"
        )
        scheduled = ~table.empty("notional_schedule")
        self._refuse(
            "amortisation", scheduled & ~table.empty("amortisation"), "cannot stand beside a notional_schedule"
        )
        if table.unit("notional_schedule").power:
            self._refuse("notional_schedule", scheduled, "takes no unit from its header; write it in the cell, as 8m")
        notional, amortisation = self._amounts("notional"), self._numbers("amortisation")
        table.warn(
            (amortisation != 0) & (np.abs(amortisation) < _LEAST_AMORTISATION * notional),
            lambda i: (
                f"amortisation {table.cell('amortisation', i)} reads as an amount of {amortisation[i]:g}, "
                "and not as a share of the notional"
            ),
        )
        return Trades(
            number=len(earlier) + np.arange(len(table)),
            id=self._ids(earlier),
            type=np.array(list(TYPES), object)[self.types],
            netting_set=self._netting_sets(),
            sign=self._signs("side", _sides),
            notional=notional,
            maturity=dates.maturity,
            index=index,
            start=dates.start,
            rate=self._numbers("rate"),
            spread=self._numbers("spread"),
            fixed_frequency=self._parsed("fixed_frequency", frequency, ""),
            fixed_day_count=self._parsed("fixed_day_count", day_count_name, ""),
            payment_lag=lag.astype(int),
            end_of_month=self._checked("end_of_month", table.choices("end_of_month", ("false", "true"))) > 0,
            amortisation=amortisation,
            notional_schedule=self._parsed("notional_schedule", _notional_schedule, ()),
            option_type=self._signs("option_type", lambda name: TYPES[name].option_types),
            expiry=dates.expiry,
            exercise=self._signs("exercise", lambda name: (TYPES[name].early_exercise, "european")) > 0,
            underlying=underlying,
            strike=self._numbers("strike", rates_or_prices(table, "strike", underlying != "")),
            other_index=other_index,
            other_notional=self._amounts("other_notional"),
            other_spread=self._numbers("other_spread"),
        )

    def _using(self, column: str) -> Rows:
        """The rows whose type has a use for the column."""
        uses = [column in (*_ALWAYS, *kind.required, *kind.optional) for kind in TYPES.values()]
        return np.array([*uses, False])[self.types]

    def _indices(self) -> np.ndarray:
        """ISDA's names leave the tenor to a column of its own."""
        names = texts(self.table, "index")
        if self.table.has("index_tenor"):
            tenors = texts(self.table, "index_tenor")
            names = np.where((names != "") & (tenors != ""), names + " " + tenors, names)
        spelt = {name: self.reader.index(name) for name in set(names)}
        return np.array(list(map(spelt.__getitem__, names)), object)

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

    def _numbers(self, column: str, numbers: np.ndarray | None = None) -> np.ndarray:
        values = np.nan_to_num(self._checked(column, self.table.numbers(column) if numbers is None else numbers))
        self._refuse(column, np.abs(values) > MAX_AMOUNT, f"is past the limit of {MAX_AMOUNT:g}")
        return values.clip(-MAX_AMOUNT, MAX_AMOUNT)

    def _amounts(self, column: str) -> np.ndarray:
        values = self._numbers(column)
        self._refuse(column, values < 0, "must not be negative; the side gives the sign")
        if (currency := self.table.unit(column).currency) and {currency} != {*self.settings.rates}:
            self.table.warn(values > 0, f"{column} is read in each trade's own currency or shares, not in {currency}")
        return values

    def _signs(self, column: str, words: Callable[[str], Sequence[str] | Mapping[str, int]]) -> np.ndarray:
        """1 for the first of the two words that the row's type takes, −1 for the second, 0 where empty."""
        signs = np.zeros(len(self.table))
        for code in np.unique(self.types[self.types >= 0]):
            rows = self.types == code
            found = self.table.choices(column, words(list(TYPES)[code]), rows)
            self._checked(column, np.where(rows, found, 0))
            signs += (found == 0) * 1.0 - (found == 1)
        return signs

    def _parsed(self, column: str, parse: Callable[[str], Any], empty: Any) -> np.ndarray:
        period = self.table.unit(column).period
        codes, cells = self.table.labels(column, lambda cell: cell + period * cell.isdigit())
        values = np.empty(len(cells), object)
        for code, cell in enumerate(cells):
            values[code] = empty
            try:
                values[code] = parse(cell) if cell else empty
            except InputError as error:
                self.table.reject(codes == code, f"{column}: {error}")
                self.sound &= codes != code
        return values[codes]

    def _ids(self, earlier: Sequence[str]) -> np.ndarray:
        codes, names = self.table.labels("id")
        ids, first = np.array(names, object)[codes], np.unique(codes, return_index=True)[1]
        first = first[np.searchsorted(np.unique(codes), codes)]
        repeated = (first != np.arange(len(ids))) & (ids != "")
        self.table.reject(
            repeated, lambda i: f"id {ids[i]!r} is already that of row {self.table.row_numbers[first[i]]}"
        )
        if taken := set(map(plain, earlier)):
            self.table.reject_cells(
                "id", np.array([plain(each) in taken for each in ids], bool), "is already in the book"
            )
        self.table.warn_of_respellings("id")
        return ids

    def _netting_sets(self) -> np.ndarray:
        known = {name: place for place, name in enumerate(self.settings.netting_sets)}
        names = own_names(self.table, "netting_set", known)
        places = np.array([known.get(name, -1) for name in names], int)

        def cause(row: int) -> str:
            return f"the book has no [netting_sets.{names[row]}]{suggestion(names[row], known)}"

        self.table.reject((places < 0) & ~self.table.empty("netting_set"), cause)
        self.sound &= places >= 0
        return places


def _sides(name: str) -> dict[str, int]:
    """The long side of a type of trade, and the short one. A swap's may be named after its floating leg."""
    by_floating_leg = {"receive floating": 0, "pay floating": 1} if name == "swap" else {}
    return {word: place for place, word in enumerate(TYPES[name].sides)} | by_floating_leg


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
