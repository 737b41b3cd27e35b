"""What a book's tables share: their reading conventions, names in any case, and dates given as tenors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from jxva.book.settings import Settings
from jxva.errors import Faults, InputError
from jxva.io.table import Table, read_table
from jxva.market.dates import FIRST_DATE, Dates, Point, date_of, horizon

LIKELY_PERCENT = 0.5  # a rate above this was probably meant as a percentage


def open_table(
    path: Path,
    settings: Settings,
    required: Sequence[str],
    optional: Sequence[str],
    faults: Faults,
    max_rows: int,
    stand_ins: Mapping[str, str] | None = None,
) -> Table:
    files = settings.files
    return read_table(
        path,
        required,
        optional,
        faults=faults,
        date_order=files.date_order,
        decimal=files.decimal,
        max_rows=max_rows,
        stand_ins=stand_ins,
    )


def spelt_as(names: Iterable[str], otherwise: Callable[[str], str] = str) -> Callable[[str], str]:
    """Gives a name the case that it has among `names`."""
    exact = set(names)
    folded = {name.casefold(): name for name in sorted(exact)}
    return lambda name: name if name in exact else folded.get(name.casefold()) or otherwise(name)


def texts(table: Table, column: str, normalise: Callable[[str], str] | None = None) -> np.ndarray:
    codes, names = table.labels(column, normalise)
    return np.array(names, object)[codes]


def dates_of(table: Table, column: str, points: Sequence[Point], today: np.datetime64) -> Dates:
    """The column's `points` as dates: NaT where empty, bad or out of range."""

    @cache
    def day(point: Point) -> int:
        try:
            return int(date_of(point, today).astype(int)) if point else np.iinfo(np.int64).min
        except InputError:
            return np.iinfo(np.int64).max

    dates = np.fromiter(map(day, points), np.int64, len(points)).astype("datetime64[D]")
    outside = (dates < FIRST_DATE) | (dates > horizon(today))
    table.reject_cells(column, outside, f"must be a tenor or a date from {FIRST_DATE} to {horizon(today)}")
    return np.where(outside, np.datetime64("NaT", "D"), dates)


def warn_of_percentages(
    table: Table, column: str, values: np.ndarray, limit: np.ndarray | float = LIKELY_PERCENT
) -> None:
    table.warn(
        np.abs(values) > limit,
        lambda i: f"{column} {values[i]:g} is {values[i]:.0%}; if {values[i]:g}% was meant, write that",
    )
