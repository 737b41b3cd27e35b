"""The numbers of SA-CCR's files: amounts within bounds, and times given in years, as tenors or as dates."""

import datetime
import re

import numpy as np
from jaxtyping import Float

from jxva.io.table import Rows, Table
from jxva.io.units import likely_reading
from jxva.market.tenors import business_days, months_and_days, parse_tenor
from jxva.regulation.basel import BASEL

MAX_AMOUNT = 1e18
MAX_YEARS = 200
_DAYS_A_YEAR = 365


def bounded(
    table: Table, column: str, rows: Rows | None, least: float, most: float, needed: str | None
) -> Float[np.ndarray, " rows"]:
    """Numbers within bounds; NaN where empty or bad. `needed` is why an empty cell is a fault, or None if it is not."""
    if needed is not None:
        table.require(column, rows, needed)
    values = table.numbers(column, rows)

    def too_large(row: int) -> str:
        reading = likely_reading(values[row], 0.1) if most == 1 else ""
        return f"{column} {table.cell(column, row)!r} is above {most:g}{reading}"

    table.reject_cells(column, values < least, "must not be negative" if least == 0 else f"is below {least:g}")
    table.reject(values > most, too_large)
    return np.where((values < least) | (values > most), np.nan, values)


class Times:
    """Reads columns as years from `valuation_date`, or else from each row's date in the column of that name."""

    def __init__(self, table: Table, valuation_date: datetime.date | None) -> None:
        self.table, self._valuation_date = table, valuation_date
        self._asked = False  # for a valuation date, which one message does for all columns

    def passed(self, column: str) -> Rows:
        """Which cells are dates before the valuation date."""
        dated = self.table.has_date(column)
        return self.table.dates(column, dated) < self._today(dated) if dated.any() else dated

    def years(self, column: str, rows: Rows, reason: str = "", least: float = 0.0) -> Float[np.ndarray, " rows"]:
        """NaN where bad, or outside `rows`. A date in the past is no time at all."""
        table = self.table
        table.require(column, rows, reason)
        tenors = table.tenors(column)
        by_tenor, by_date = rows & (tenors != ""), rows & table.has_date(column) & (tenors == "")
        years = table.numbers(column, rows & ~by_tenor & ~by_date, unscaled=rows)
        codes, cells = table.labels(column)
        spelt = dict(zip(codes[by_tenor].tolist(), tenors[by_tenor], strict=True))
        spans = {code: _years(cells[code], tenor, table.unit(column).period) for code, tenor in spelt.items()}
        years[by_tenor] = list(map(spans.__getitem__, codes[by_tenor].tolist()))
        table.reject_cells(column, by_tenor & np.isnan(years), "is a wait and a term; give each time on its own")
        if by_date.any():
            days = (table.dates(column, by_date) - self._today(by_date)) / np.timedelta64(1, "D")
            years = np.where(by_date, np.maximum(days, 0) / _DAYS_A_YEAR, years)
        table.reject_cells(column, years < least, "must not be negative" if least == 0 else f"is below {least:g}")
        table.reject_cells(column, years > MAX_YEARS, f"is above {MAX_YEARS}; a number is a time in years")
        return np.where((years < least) | (years > MAX_YEARS), np.nan, years)

    def _today(self, rows: Rows) -> np.ndarray:
        """The valuation date of the `rows` that need one."""
        table = self.table
        if self._valuation_date:
            return np.full(len(table), np.datetime64(self._valuation_date, "D"))
        if (undated := np.flatnonzero(rows & table.empty("valuation_date"))).size and not self._asked:
            table.faults.add(f"{table.where(undated[0])}: a date needs --valuation-date, or a valuation_date column")
            self._asked = True
        return table.dates("valuation_date", rows)


def _years(cell: str, tenor: str, period: str) -> float:
    """Of a cell that spells `tenor`, under a header in this `period`. A fraction is not rounded to days."""
    if "x" in tenor:
        return np.nan
    if fraction := re.fullmatch(r"(\d*)[.,](\d+)(\D*)", cell):
        unit = parse_tenor(f"1{fraction[3] or period}") or ""
        return float(f"0{fraction[1]}.{fraction[2]}") * _years(unit, unit, period)
    if (count := business_days(tenor)) is not None:
        return count / BASEL["saccr"]["business_days"]
    months, days = months_and_days(tenor)
    return months / 12 + days / _DAYS_A_YEAR
