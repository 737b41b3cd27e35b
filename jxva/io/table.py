"""The one reader of tables: market, trades, fixings, CRIF and SA-CCR files."""

import datetime
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int, Shaped

from jxva.errors import Faults, InputWarning, suggestion
from jxva.io.column import Codes, Column, Rows, columns_of
from jxva.io.conventions import Conventions
from jxva.io.date_text import DateOrder, parse_tenor
from jxva.io.header import Layout, fold
from jxva.io.number_text import Decimal
from jxva.io.sheet import open_sheet

MAX_ROWS = 5_000_000
MAX_FAULTS_SHOWN = 100  # for each check; the rest are counted


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    faults: Faults,
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    date_order_setting: str = "[files] date_order",
    decimal_setting: str = "[files] decimal",
    aliases: Mapping[str, str] | None = None,
    ignored: Sequence[str] = (),
    stand_ins: Mapping[str, str] | None = None,
    max_rows: int = MAX_ROWS,
) -> "Table":
    """Read a CSV or xlsx file. Faults in rows and cells go to `faults`, now or as columns are asked for.

    A file that cannot be read, or whose header lacks a required column, raises `InputError`. `aliases` maps other
    spellings to known columns, and `stand_ins` further columns to the required ones that they can replace. The two
    `_setting` names are what a message tells the user to set.
    """
    path = Path(path)
    layout = Layout(required, optional, aliases or {}, ignored, stand_ins or {})
    sheet = open_sheet(path, layout, max_rows)
    header_faults = Faults()
    places = layout.positions(sheet.header, f"{path}, row {sheet.header_row}", header_faults)
    if {*required} - {layout.stand_ins.get(name, name) for name in places}:
        header_faults.raise_any()
    with faults.collecting():
        header_faults.raise_any()
    columns, row_numbers, overlong, doubtful, even = columns_of(sheet, places, path, max_rows)
    conventions = Conventions(columns, sheet.delimiter, decimal, date_order, decimal_setting, date_order_setting)
    table = Table(path, row_numbers, columns, conventions, faults)
    cause = f"has more cells than the header; put quotes round a cell that holds {sheet.delimiter!r}"
    table.reject(np.isin(row_numbers, overlong if even else overlong + doubtful), cause)
    table.warn(
        np.isin(row_numbers, doubtful) & even, "ends with a surplus comma; check that no number holds a bare one"
    )
    return table


@dataclass(frozen=True, eq=False)
class Table:
    """The known columns of a file, without its empty rows. A column that is absent reads as empty.

    Where a method takes `rows`, it is a mask of the rows whose cells are checked; the others read as empty.
    """

    path: Path
    row_numbers: Int[np.ndarray, " rows"]  # as a spreadsheet shows them
    _columns: dict[str, Column] = field(repr=False)
    _conventions: Conventions = field(repr=False)
    faults: Faults = field(repr=False)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, column: str) -> bool:
        return column in self._columns

    def where(self, index: int) -> str:
        """`trades.csv, row 7` for the row at `index`."""
        return f"{self.path}, row {self.row_numbers[index]}"

    def cell(self, column: str, index: int) -> str:
        """One cell as text."""
        found = self._column(column)
        return found.texts[found.codes[index]]

    def text(self, column: str) -> list[str]:
        """Stripped text, "" where empty."""
        found = self._column(column)
        return np.array(found.texts, object)[found.codes].tolist()

    def labels(self, column: str, normalise: Callable[[str], str] | None = None) -> tuple[Codes, list[str]]:
        """The distinct texts, after `normalise`, in order of first appearance, and each row's place among them."""
        found = self._column(column)
        codes, texts = found.codes, list(found.texts if normalise is None else map(normalise, found.texts))
        if found.distinct and texts == found.cells:
            return codes, texts
        places: dict[str, int] = defaultdict(count().__next__)
        return np.fromiter(map(places.__getitem__, texts), np.int32, len(texts))[codes], list(places)

    def empty(self, column: str) -> Rows:
        """Which cells are empty. A bad cell is not, though it too reads as NaN or NaT."""
        found = self._column(column)
        return found.blank[found.codes]

    def choices(
        self,
        column: str,
        known: Mapping[str, int] | Sequence[str],
        rows: Rows | None = None,
        normalise: Callable[[str], str] | None = None,
    ) -> Codes:
        """Each cell's place in `known`, or its value there, whatever its case and spacing; -1 if empty or unknown."""
        if rows is not None and not rows.any():
            return np.full(len(self), -1, np.int32)
        values = known if isinstance(known, Mapping) else {name: place for place, name in enumerate(known)}
        folded = {fold(name): value for name, value in values.items()}
        codes, names = self.labels(column, normalise)
        found = np.array([folded.get(fold(_whole(name)), -2) if name else -1 for name in names], np.int32)[codes]
        found = found if rows is None else np.where(rows, found, -1)

        def cause(index: int) -> str:
            name = self.cell(column, index)
            near = suggestion(name, values) if len(name) > 3 else ""
            return f"unknown {column} {_quote(name)}{near or '; expected one of ' + ', '.join(values)}"

        self.reject(found == -2, cause)
        return np.maximum(found, -1)

    def numbers(self, column: str, rows: Rows | None = None) -> Float[np.ndarray, " rows"]:
        """Finite numbers; NaN where empty or bad."""
        codes = self._column(column).codes
        values, causes = self._conventions.numbers(self._column(column))
        self._reject_unparsed(column, causes, rows)
        return values[codes] if rows is None else np.where(rows, values[codes], np.nan)

    def dates(self, column: str, rows: Rows | None = None) -> Shaped[np.ndarray, " rows"]:
        """Dates as datetime64[D]; NaT where empty or bad."""
        codes, texts = self._column(column).codes, self._column(column).texts
        dates, causes = self._conventions.dates(texts, "a date")
        self._reject_unparsed(column, causes, rows)
        values = np.array([date.isoformat() if date else "NaT" for date in dates], "datetime64[D]")[codes]
        return values if rows is None else np.where(rows, values, np.datetime64("NaT", "D"))

    def tenors_or_dates(self, column: str, rows: Rows | None = None) -> list[str | datetime.date]:
        """A date, or a tenor spelt as `5Y`, `1Y6M` or `5Yx10Y`; "" where empty or bad."""
        codes, texts = self._column(column).codes, self._column(column).texts
        tenors = [parse_tenor(text) if text[-1:].isalpha() else None for text in texts]
        others = ["" if tenor else text for tenor, text in zip(tenors, texts, strict=True)]
        dates, causes = self._conventions.dates(others, "a tenor such as 5Y, or a date")
        self._reject_unparsed(column, causes, rows)
        values = np.array([tenor or date or "" for tenor, date in zip(tenors, dates, strict=True)], object)[codes]
        return (values if rows is None else np.where(rows, values, "")).tolist()

    def require(self, column: str, rows: Rows | None = None, reason: str = "") -> None:
        """Record a fault for each of `rows` whose cell is empty."""
        if rows is None or rows.any():
            missing = self.empty(column) if rows is None else self.empty(column) & rows
            self.reject(missing, f"{column} is missing{'; ' if reason else ''}{reason}")

    def reject(self, rows: Rows, cause: str | Callable[[int], str]) -> None:
        """Record a fault for each of `rows`. A `cause` that is a function gets the row's index."""
        indices = np.flatnonzero(rows)
        for index in indices[:MAX_FAULTS_SHOWN].tolist():
            self.faults.add(f"{self.where(index)}: {cause if isinstance(cause, str) else cause(index)}")
        if len(indices) > MAX_FAULTS_SHOWN:
            more = len(indices) - MAX_FAULTS_SHOWN
            self.faults.add(f"{self.where(indices[MAX_FAULTS_SHOWN])}: from here {more:,} more rows have such a fault")

    def reject_cells(self, column: str, rows: Rows, cause: str) -> None:
        """Like `reject`, with the column's name and the cell before the cause."""
        self.reject(rows, lambda index: f"{column} {_quote(self.cell(column, index))} {cause}")

    def warn(self, rows: Rows, cause: str | Callable[[int], str]) -> None:
        """Give one `InputWarning` for all of `rows`, if there are any."""
        if (indices := np.flatnonzero(rows)).size:
            first, more = int(indices[0]), f" (and {indices.size - 1:,} more like it)" if indices.size > 1 else ""
            message = f"{self.where(first)}: {cause if isinstance(cause, str) else cause(first)}{more}"
            warnings.warn(message, InputWarning, stacklevel=2)

    def warn_of_respellings(self, column: str, rows: Rows | None = None) -> None:
        """Names are compared exactly, so two that differ only in case or spacing are probably one name."""
        codes, names = self.labels(column)
        folded = ["".join(name.split()).casefold() for name in names]
        if len(set(folded)) < len(names):
            clash = self.differs(np.unique(folded, return_inverse=True)[1][codes], codes, rows)
            cause = "differs from an earlier one only in case or spacing, and counts as another name"
            self.warn(clash, lambda index: f"{column} {_quote(names[codes[index]])} {cause}")

    def differs(self, keys: Codes, values: Shaped[np.ndarray, " rows"], rows: Rows | None = None) -> Rows:
        """Which of `rows` have another value than the first of them with the same key."""
        indices = np.arange(len(self)) if rows is None else np.flatnonzero(rows)
        _, first, inverse = np.unique(keys[indices], return_index=True, return_inverse=True)
        different = np.zeros(len(self), bool)
        different[indices] = values[indices] != values[indices[first[inverse]]]
        return different

    def _column(self, column: str) -> Column:
        return self._columns.get(column) or Column(np.zeros(len(self), np.int32), [""], all_text=True)

    def _reject_unparsed(self, column: str, causes: dict[int, str], rows: Rows | None) -> None:
        if not causes:
            return
        codes = self._column(column).codes
        bad = np.isin(codes, list(causes)) & (True if rows is None else rows)
        # One setting cures every ambiguous cell, so the first of them stands for all.
        ambiguous = np.flatnonzero(bad & np.isin(codes, [c for c, why in causes.items() if "ambiguous" in why]))
        bad[ambiguous[1:]] = False
        self.reject(bad, lambda i: f"{column} {_quote(self.cell(column, i))} {causes[int(codes[i])]}")


def _whole(text: str) -> str:
    """`7` for `07` and `7.0`, which is what programs make of a numbered label."""
    match = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", text)
    return match[1] if match else text


def _quote(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")
