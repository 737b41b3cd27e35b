"""The times of an SA-CCR trade list, given in years, as tenors or as dates."""

import datetime

import numpy as np
from jaxtyping import Float

from jxva.io.table import Rows, Table
from jxva.market.tenors import business_days, months_and_days
from jxva.regulation.basel import BASEL

MAX_YEARS = 200
_DAYS_A_YEAR = 365


class Times:
    """Reads columns as years from `valuation_date`, or else from each row's date in the column of that name."""

    def __init__(self, table: Table, valuation_date: datetime.date | None) -> None:
        self.table = table
        given = np.datetime64(valuation_date, "D") if valuation_date else None
        self._today = table.dates("valuation_date") if given is None else np.full(len(table), given)

    def passed(self, column: str) -> Rows:
        """Which cells are dates before the valuation date."""
        dated = self.table.has_date(column)
        return self.table.dates(column, dated) < self._today if dated.any() else dated

    def years(self, column: str, rows: Rows, reason: str = "", least: float = 0.0) -> Float[np.ndarray, " rows"]:
        """NaN where bad, or outside `rows`. A date in the past is no time at all."""
        table = self.table
        table.require(column, rows, reason)
        tenors = table.tenors(column)
        by_tenor, by_date = rows & (tenors != ""), rows & table.has_date(column) & (tenors == "")
        years = table.numbers(column, rows & ~by_tenor & ~by_date, unscaled=rows)
        spans = {tenor: _years(tenor) for tenor in set(tenors[by_tenor])}
        years[by_tenor] = list(map(spans.__getitem__, tenors[by_tenor]))
        table.reject_cells(column, by_tenor & np.isnan(years), "is a wait and a term; give each time on its own")
        if by_date.any():
            if (undated := np.flatnonzero(by_date & np.isnat(self._today) & table.empty("valuation_date"))).size:
                table.faults.add(
                    f"{table.where(undated[0])}: a date needs --valuation-date, or a valuation_date column"
                )
            days = (table.dates(column, by_date) - self._today) / np.timedelta64(1, "D")
            years = np.where(by_date, np.maximum(days, 0) / _DAYS_A_YEAR, years)
        table.reject_cells(column, years < least, "must not be negative" if least == 0 else f"is below {least:g}")
        table.reject_cells(column, years > MAX_YEARS, f"is above {MAX_YEARS}; a number is a time in years")
        return np.where((years < least) | (years > MAX_YEARS), np.nan, years)


def _years(tenor: str) -> float:
    if "x" in tenor:
        return np.nan
    if (count := business_days(tenor)) is not None:
        return count / BASEL["saccr"]["business_days"]
    months, days = months_and_days(tenor)
    return months / 12 + days / _DAYS_A_YEAR
