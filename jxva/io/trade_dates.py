"""A trade's start, expiry and maturity, from dates, tenors, and a length in place of the maturity."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from jxva.io.book_tables import BookReader
from jxva.io.table import Rows, Table
from jxva.market.dates import DAY, Dates, Point, date_of, horizon
from jxva.market.tenors import business_days

_WEEK = 7 * DAY  # two ways to give one date may differ by this, for holidays and spot lags


class TradeDates(NamedTuple):
    """NaT where a date is not given, or is bad."""

    start: Dates
    expiry: Dates
    maturity: Dates
    faulty: Rows


def forward_terms(table: Table) -> Rows:
    """The rows whose term or maturity is a wait and a length, as `1Y10Y` is, and so gives the start too."""
    return _is_pair(table, "maturity") | _is_pair(table, "term")


def read_dates(table: Table, reader: BookReader, has_expiry: Rows, *names: np.ndarray) -> TradeDates:
    """Business days are those of the indices and underlyings in the columns `names`."""
    dates = _Dates(table, reader, names)
    points = {column: table.tenors_or_dates(column) for column in ("start", "expiry", "maturity")}
    pairs = _is_pair(table, "maturity")
    lengths = np.where(pairs, np.array(points["maturity"], object), dates.terms(~pairs))
    points["maturity"] = np.where(pairs, "", np.array(points["maturity"], object)).tolist()
    start, expiry, maturity = (reader.dates(table, column, each, *names) for column, each in points.items())
    dates.faulty |= ~table.empty("maturity") & np.isnat(maturity) & ~pairs
    dates.faulty |= (~table.empty("start") & np.isnat(start)) | (~table.empty("expiry") & np.isnat(expiry))

    for row in np.flatnonzero(forward_terms(table) & ~dates.faulty).tolist():
        wait, lengths[row] = lengths[row].split("x")
        end_of_wait, own_start = dates.forward_start(row, wait, has_expiry[row])
        expiry[row] = end_of_wait if has_expiry[row] and np.isnat(expiry[row]) else expiry[row]
        start[row] = own_start if np.isnat(start[row]) else start[row]
        dates.disagrees[row] = abs(start[row] - own_start) > _WEEK
    dates.refuse("start", dates.disagrees, "is not where the wait before the trade's term ends")
    for row in np.flatnonzero(~np.isnat(expiry) & (np.array(points["start"], object) == "SPOT")).tolist():
        start[row] = dates.after(row, expiry[row], "SPOT")

    by_tenor = np.array([isinstance(point, str) for point in points["maturity"]], bool)
    table.warn(
        by_tenor & (reader.today < start) & (start < maturity),
        lambda i: (
            f"maturity {points['maturity'][i]} counts from the valuation date, and is {maturity[i]}; "
            f"for a length from the start, {start[i]}, give it in the column term"
        ),
    )
    maturity = dates.by_length(start, maturity, lengths)
    dates.refuse("maturity", maturity <= start, "must lie after the start")
    dates.refuse("expiry", expiry >= maturity, "must lie before the maturity")
    return TradeDates(start, expiry, maturity, dates.faulty)


class _Dates:
    def __init__(self, table: Table, reader: BookReader, names: tuple[np.ndarray, ...]) -> None:
        self.table, self.reader, self.names = table, reader, names
        self.faulty, self.disagrees = np.zeros((2, len(table)), bool)
        self._days, self._after = cache(reader.market_days), cache(self._date_after)

    def refuse(self, column: str, rows: Rows, cause: str) -> None:
        self.table.reject_cells(column, rows & ~self.faulty, cause)
        self.faulty |= rows

    def terms(self, rows: Rows) -> np.ndarray:
        """The column `term`. Beside a maturity, a cell that is no tenor is passed over."""
        needed = rows & self.table.empty("maturity")
        terms = self.table.tenors("term")
        self.refuse("term", needed & ~self.table.empty("term") & (terms == ""), "is not a tenor such as 14D, 3M or 5Y")
        return terms

    def after(self, row: int, date: np.datetime64, tenor: str) -> np.datetime64:
        """`date` plus a tenor, on the calendar of the row if that is in business days."""
        own = () if business_days(tenor) is None else tuple(each[row] for each in self.names)
        return self._after(date, tenor, own)

    def forward_start(self, row: int, wait: str, is_option: bool) -> tuple[np.datetime64, np.datetime64]:
        """The end of the wait, and the start. As quoted, an option's spot lag follows the wait, and a swap's leads."""
        today = self.reader.today
        if is_option:
            expiry = self.after(row, self.after(row, today, wait), "0BD")
            return expiry, self.after(row, expiry, "SPOT")
        return today, self.after(row, self.after(row, today, "SPOT"), wait)

    def by_length(self, start: Dates, maturity: Dates, lengths: np.ndarray) -> Dates:
        """The maturities, with each that is left out a length after its start."""
        ends, last = np.full_like(maturity, "NaT"), horizon(self.reader.today)
        for row in np.flatnonzero((lengths != "") & ~np.isnat(start) & ~self.faulty).tolist():
            ends[row] = self.after(row, start[row], lengths[row])
        self.table.warn(
            np.abs(ends - maturity) > _WEEK,
            lambda i: f"term {lengths[i]} ends on {ends[i]}, and is not read beside the maturity, {maturity[i]}",
        )
        used = np.isnat(maturity)
        self.refuse("term", used & (ends <= start), "must be at least a day")
        for column, rows in ("term", self.table.empty("maturity")), ("maturity", True):
            self.refuse(column, used & rows & (ends > last), f"must end by {last}")
        return np.where(used & ~self.faulty, ends, maturity)

    def _date_after(self, date: np.datetime64, tenor: Point, names: tuple[str, ...]) -> np.datetime64:
        if not names:
            return date_of(tenor, date)
        calendar, spot_lag = self._days(*names)
        return calendar.date_of(tenor, date, spot_lag)


def _is_pair(table: Table, column: str) -> Rows:
    tenors = table.tenors(column)
    return np.isin(tenors, [tenor for tenor in set(tenors) if "x" in tenor])
