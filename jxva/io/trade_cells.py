"""The cells of a trades table as numbers, flags and dates, and which rows are still without a fault."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jxva.book.settings import Settings
from jxva.errors import InputError
from jxva.io.book_tables import BookReader
from jxva.io.cell_lists import date_lists
from jxva.io.table import Rows, Table
from jxva.market.dates import Dates

MAX_AMOUNT = 1e15


class TradeCells:
    """Each method that finds a fault records it, and takes its row out of `sound`."""

    table: Table
    reader: BookReader
    settings: Settings
    sound: Rows
    type_names: np.ndarray  # "" where unknown

    def require(self, column: str, rows: np.ndarray, reason: str) -> None:
        self.table.require(column, rows, reason)
        self.sound &= ~(rows & self.table.empty(column))

    def refuse(self, column: str, rows: np.ndarray, cause: str) -> None:
        self.table.reject_cells(column, rows, cause)
        self.sound &= ~rows

    def checked(self, column: str, values: np.ndarray) -> np.ndarray:
        """Marks the rows whose cell the table has refused: there a value is NaN, NaT or −1."""
        self.sound &= self.table.empty(column) | (values >= 0 if values.dtype.kind == "i" else ~np.isnan(values))
        return values

    def numbers(self, column: str, numbers: np.ndarray | None = None) -> np.ndarray:
        values = np.nan_to_num(self.checked(column, self.table.numbers(column) if numbers is None else numbers))
        self.refuse(column, np.abs(values) > MAX_AMOUNT, f"is past the limit of {MAX_AMOUNT:g}")
        return values.clip(-MAX_AMOUNT, MAX_AMOUNT)

    def amounts(self, column: str) -> np.ndarray:
        values = self.numbers(column)
        self.refuse(column, values < 0, "must not be negative; the side gives the sign")
        if (currency := self.table.unit(column).currency) and {currency} != {*self.settings.rates}:
            self.table.warn(values > 0, f"{column} is read in each trade's own currency or shares, not in {currency}")
        return values

    def parsed(self, column: str, parse: Callable[[str], Any], empty: Any) -> np.ndarray:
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

    def days(self, column: str, most: int) -> np.ndarray:
        """A count of business days."""
        days = self.numbers(column, self.table.business_days(column))
        self.refuse(column, ~np.isin(days, range(most + 1)), f"must be 0 to {most} business days")
        return days.clip(0, most).astype(int)

    def flags(self, column: str) -> Rows:
        return self.words(column, ("false", "true")) > 0

    def words(self, column: str, known: tuple[str, ...]) -> np.ndarray:
        """Each cell's place among the `known` words, or −1."""
        return self.checked(column, self.table.choices(column, known))

    def dates(self, column: str, *names: np.ndarray) -> Dates:
        """Business days are those of the indices and underlyings in the columns `names`."""
        if not self.table.has(column):
            return np.full(len(self.table), "NaT", "datetime64[D]")
        return self.checked(column, self.reader.dates(self.table, column, self.table.tenors_or_dates(column), *names))

    def is_overnight(self, index: np.ndarray) -> Rows:
        """Whether each of these names is an overnight index's."""
        return np.isin(index, [name for name, each in self.reader.indices.items() if each.overnight])

    def has_ceased(self, index: np.ndarray) -> Rows:
        """Whether each is that of an index whose fallback has taken over."""
        return np.isin(
            index, [name for name, each in self.reader.indices.items() if each.has_ceased(self.reader.today)]
        )

    def date_lists(self, column: str) -> np.ndarray:
        """A tuple for each row."""
        lists, faulty = date_lists(self.table, column, self.reader)
        self.sound &= ~faulty
        return lists
