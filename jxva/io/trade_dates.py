"""A trade's start, expiry and maturity, from dates, tenors, and a length in place of the maturity."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from jxva.errors import InputError
from jxva.io.book_tables import BookReader
from jxva.io.table import Rows, Table
from jxva.market.dates import DAY, Dates, horizon
from jxva.market.standard_cds import standard_maturity
from jxva.market.tenors import business_days

_WEEK = 7 * DAY  # two ways to give one date may differ by this, for holidays and spot lags


def forward_terms(table: Table) -> Rows:
    """The rows whose maturity, or the term in its place, is a wait and a length, as `1Y10Y` is. That gives a start."""
    tenors = np.where(table.empty("maturity"), table.tenors("term"), table.tenors("maturity"))
    return np.isin(tenors, [tenor for tenor in set(tenors) if "x" in tenor])


class TradeDates:
    """`start`, `expiry` and `maturity` are NaT where they are not given, and may be in the `faulty` rows.

    Business days are those of the indices and underlyings in the columns `names`.
    """

    def __init__(self, table: Table, reader: BookReader, has_expiry: Rows, *names: np.ndarray) -> None:
        self._table, self._reader, self._names = table, reader, names
        self.faulty = np.zeros(len(table), bool)
        forward, tenors, terms = forward_terms(table), table.tenors("maturity"), table.tenors("term")
        self.start, self.expiry = self._read("start"), self._read("expiry")
        self.maturity = self._read("maturity", ~forward)
        unusable = table.empty("maturity") & ~table.empty("term") & (terms == "")
        self._refuse("term", unusable, "is not a tenor such as 14D, 3M or 5Y")

        lengths = np.where(forward & (tenors != ""), tenors, terms)
        if forward.any():
            waits = np.array([length.partition("x")[0] for length in lengths], object)
            self._wait(np.where(forward, waits, ""), has_expiry)
        if table.has("expiry"):
            on_exercise = ~np.isnat(self.expiry) & (table.tenors("start") == "SPOT")
            self.start = np.where(on_exercise, self._after(self.expiry, np.where(on_exercise, "SPOT", "")), self.start)
        table.warn(
            (reader.today < self.start) & (self.start < self.maturity) & (tenors != ""),
            lambda i: (
                f"maturity {tenors[i]} counts from the valuation date, and is {self.maturity[i]}; "
                f"for a length from the start, {self.start[i]}, give it in the column term"
            ),
        )
        if forward.any() or table.has("term"):
            self._last_for(np.array([length.rpartition("x")[2] for length in lengths], object))
        self._refuse("maturity", self.maturity <= self.start, "must lie after the start")
        self._refuse("expiry", self.expiry >= self.maturity, "must lie before the maturity")

    def roll_as_credit(self, rows: Rows) -> None:
        """In these rows, a maturity that is a tenor is that of today's standard CDS."""
        tenors = self._table.tenors("maturity") if rows.any() else np.full(len(rows), "")
        self._refuse("term", rows & ~self._table.empty("term"), "is not for a CDS; give its maturity")
        for tenor in set(tenors[rows & ~self.faulty]) - {""}:
            try:
                self.maturity[rows & (tenors == tenor)] = standard_maturity(tenor, self._reader.today)
            except InputError as error:
                self._refuse("maturity", rows & (tenors == tenor), f"is no CDS's tenor: {error}")

    def _read(self, column: str, rows: Rows | None = None) -> Dates:
        dates = self._reader.dates(self._table, column, self._table.tenors_or_dates(column, rows), *self._names)
        self.faulty |= ~self._table.empty(column) & np.isnat(dates) & (True if rows is None else rows)
        return dates

    def _wait(self, waits: np.ndarray, has_expiry: Rows) -> None:
        """As the market quotes them, an option's spot lag follows its wait, and a swap's comes before."""
        today = np.full(len(waits), self._reader.today)
        none, spot = (np.where(waits != "", tenor, "") for tenor in ("0BD", "SPOT"))
        expiry = self._after(self._after(today, waits), none)
        start = np.where(has_expiry, self._after(expiry, spot), self._after(self._after(today, spot), waits))
        cause = "is not where the wait before the trade's term ends"
        self._refuse("expiry", np.abs(self.expiry - expiry) > _WEEK, cause)
        self._refuse("start", np.abs(self.start - start) > _WEEK, cause)
        self.expiry = np.where(has_expiry & np.isnat(self.expiry), expiry, self.expiry)
        self.start = np.where(np.isnat(self.start), start, self.start)

    def _last_for(self, lengths: np.ndarray) -> None:
        """A maturity that is left out lies this long after the start."""
        table, ends, last = self._table, self._after(self.start, lengths), horizon(self._reader.today)
        table.warn(
            np.abs(ends - self.maturity) > _WEEK,
            lambda i: f"term {lengths[i]} ends on {ends[i]}, and is not read beside the maturity, {self.maturity[i]}",
        )
        used = np.isnat(self.maturity)
        for column, rows in ("term", used & table.empty("maturity")), ("maturity", used):
            self._refuse(column, rows & (ends <= self.start), "must be at least a day")
            self._refuse(column, rows & (ends > last), f"must end by {last}")
        self.maturity = np.where(used & ~self.faulty, ends, self.maturity)

    def _after(self, dates: Dates, tenors: np.ndarray) -> Dates:
        """Each date plus its tenor; NaT where either is missing."""
        groups, found = defaultdict(list), np.full_like(dates, "NaT")
        on_calendar = {tenor for tenor in set(tenors) if business_days(tenor) is not None}
        for row in np.flatnonzero((tenors != "") & (dates <= horizon(self._reader.today))).tolist():
            names = (each[row] for each in self._names) if tenors[row] in on_calendar else ()
            groups[str(tenors[row]), *names].append(row)
        for (tenor, *own), rows in groups.items():
            calendar, spot_lag = self._reader.market_days(*own)
            found[rows] = calendar.date_of(tenor, dates[rows], spot_lag)
        return found

    def _refuse(self, column: str, rows: Rows, cause: str) -> None:
        self._table.reject_cells(column, rows & ~self.faulty, cause)
        self.faulty |= rows
