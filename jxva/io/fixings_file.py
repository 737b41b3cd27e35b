"""The fixings file: one past rate a row."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jxva.book.settings import Settings
from jxva.errors import Faults, suggestion
from jxva.io.book_tables import open_table, spelt_as, warn_of_percentages
from jxva.market.fixings import Fixings

MAX_FIXINGS = 2_000_000
_COLUMNS = ("index", "date", "value")


def read_fixings(path: Path, settings: Settings, indices: Iterable[str], faults: Faults) -> Fixings:
    """Fixings after the valuation date are not used."""
    table, known = open_table(path, settings, _COLUMNS, (), faults, MAX_FIXINGS), list(indices)
    for column in _COLUMNS:
        table.require(column)
    (codes, names), dates, values = table.labels("index", spelt_as(known)), table.dates("date"), table.numbers("value")
    table.reject_cells("value", (values <= -1) | (values > 10), "must be from -1 to 10")
    warn_of_percentages(table, "value", values)
    series = {}
    for code, name in enumerate(names):
        rows = (codes == code) & ~np.isnat(dates)
        if name and name not in known:
            table.warn(rows, f"unknown index {name!r}, whose fixings are not used{suggestion(name, known)}")
        elif rows.any():
            days, first, group = np.unique(dates[rows], return_index=True, return_inverse=True)
            rates, clashes = np.nan_to_num(values[rows]).clip(-0.99, 10), np.zeros(len(table), bool)
            clashes[rows] = rates != rates[first][group]
            table.reject(clashes, lambda i: f"{names[codes[i]]} has another fixing on {dates[i]} in an earlier row")
            series[name] = days, rates[first]
    return Fixings(str(path), series)
