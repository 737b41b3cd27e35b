"""Fixings files: one past rate a row, or one column an index, also as central banks and FRED serve them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jxva.errors import InputError, suggestion, warn
from jxva.io.book_tables import BookReader
from jxva.io.header import ALL_OTHERS, Layout
from jxva.io.header_unit import readings
from jxva.io.levels import Levels, ceiling, drift
from jxva.io.table import Rows, Table
from jxva.io.units import likely_reading, out_of_scale, percent, warn_of_units
from jxva.market.dates import DAYS_A_YEAR, Dates, days_from
from jxva.market.fixings import Fixings
from jxva.market.index_names import index_name
from jxva.words import GAPS, SERIES, fold, listed

MAX_FIXINGS = 2_000_000
_RECENT = 400  # days: no running coupon reads an older fixing

_NEW_YORK_FED = {"Effective Date": "date", "Rate Type": "index", "Rate (%)": "value (%)"}
_ECB = {"KEY": "index", "TIME_PERIOD": "date", "OBS_VALUE": "value (%)"}
_ALSO_NAMES = "SOFR", "EFFR"  # codes that show a publisher only as a whole header


class _Series(NamedTuple):
    """The fixings of one index in one file."""

    table: Table
    rows: np.ndarray
    dates: Dates
    rates: np.ndarray


def read_fixings(files: Sequence[tuple[Path, str]], reader: BookReader, levels: Levels | None) -> Fixings:
    """Each file comes with the index of its rows, if it names none. Fixings after the valuation date are not used."""
    found: dict[str, list[_Series]] = {}
    for path, index in files:
        for name, series in _read(path, index, reader, levels):
            found.setdefault(name, []).append(series)
    source = " and ".join(str(path) for path, _ in files)
    return Fixings(source, {name: _merged(name, parts) for name, parts in found.items()})


def _read(path: Path, index: str, reader: BookReader, levels: Levels | None) -> Iterator[tuple[str, _Series]]:
    stand_ins = dict.fromkeys(reader.indices, "value")
    layout = Layout(("date", "value"), ("index",), stand_ins=stand_ins, published=lambda row: _published(row, reader))
    table = reader.open(path, "fixings", layout, MAX_FIXINGS)
    wide = [name for name in reader.indices if table.has(name)]
    if _has(table.header, _NEW_YORK_FED) or _has(table.header, _ECB) or any(map(_series_code, table.header)):
        table = table.as_published("month_first" if _has(table.header, _NEW_YORK_FED) else None)
    if table.has("value") and not (index or table.has("index")):
        cure = (
            f'add one, or name the index in the book, as in fixings = [{{ file = "{path.name}", index = "USD-SOFR" }}]'
        )
        raise InputError(f"{path}: the column 'index' is missing; {cure}")
    table.require("date")
    dates, given = table.dates("date"), False
    for column in ["value"] * table.has("value") + wide:
        codes, cells = table.labels(column)
        filled = ~np.isin(np.char.upper(np.array(cells, str)), ["", *listed(GAPS.upper())])[codes]
        given |= filled.any()
        for name, rows, rates in _by_index(table, column, filled, index, reader):
            rows &= ~np.isnat(dates) & ~np.isnan(rates)
            _check(table, column, name, np.where(rows, rates, np.nan), dates, reader, levels)
            if rows.any():
                yield name, _Series(table, np.flatnonzero(rows), dates[rows], rates[rows].clip(-0.99, 10))
    if not given:
        warn(f"{path}: has no fixings")


def _by_index(
    table: Table, column: str, filled: Rows, index: str, reader: BookReader
) -> Iterator[tuple[str, Rows, np.ndarray]]:
    """Each known index in a column of rates, with its rows, and all the column's rates."""
    if column != "value":
        yield column, filled, table.numbers(column, filled)
        return
    if not index:
        table.require("index", filled)
    codes, cells = table.labels("index", lambda cell: cell or index)
    names = [reader.index(cell) for cell in cells]
    rates = table.numbers(column, filled & np.isin(np.array(names, object), list(reader.indices))[codes])
    for code, (cell, name) in enumerate(zip(cells, names, strict=True)):
        rows = filled & (codes == code)
        if index and name != reader.index(index):
            table.reject(rows, f"is a fixing of {cell}, and the book gives this file for {index}")
        elif name in reader.indices:
            in_percent = cell in SERIES and cell not in _ALSO_NAMES and table.unit(column).power is None
            yield name, rows, np.where(table.stated(column), rates, rates / 100) if in_percent else rates
        elif name:
            table.warn(rows, f"unknown index {cell!r}, whose fixings are not used{suggestion(name, reader.indices)}")


def _has(header: Sequence[str], layout: dict[str, str]) -> bool:
    return {*map(fold, layout)} <= {*map(fold, header)}


def _series_code(header: str) -> str | None:
    """The publisher's code that is a header, or that ends a long one, as the ECB and the Bank of England write it."""
    last = re.split(r"[\s(]", header.rstrip(") "))[-1]
    return last if last in SERIES and (last == header or last not in _ALSO_NAMES) else None


def _published(header: Sequence[str], reader: BookReader) -> dict[str, str]:
    """A publisher's headers, or those that name an index, as jxva's."""
    for layout in _NEW_YORK_FED, _ECB:
        if _has(header, layout):
            return layout | {ALL_OTHERS: ""}
    if Layout(("value",)).find_header([header])[0][0]:
        return {}
    mapping = {"TIME PERIOD": ""} if _has(header, {"DATE": "", "TIME PERIOD": ""}) else {}
    for text in filter(None, header):
        code = _series_code(text)
        names = (index_name(name, reader.indices) for name, _ in readings(code or text[:100]))
        if name := next(filter(None, names), None):
            mapping[text] = f"{name} (%)" if code else name
    return mapping


def _check(
    table: Table, column: str, name: str, rates: np.ndarray, dates: Dates, reader: BookReader, levels: Levels | None
) -> None:
    """`rates` are those of the index `name`, and NaN in other rows."""
    wild = (rates <= -1) | (rates > 10)
    table.reject(
        wild, lambda i: f"{column} {table.cell(column, i)!r} must be from -1 to 10{likely_reading(rates[i], 0.03)}"
    )
    currency, age = (
        reader.indices[name].currency,
        -days_from(reader.today, np.where(np.isnat(dates), reader.today, dates)),
    )
    first_pillar, short_rate = (each[0] for each in levels.curve(name)) if levels else (0.0, np.nan)
    if np.isnan(short_rate):
        odd, typical, why = np.abs(rates) > ceiling(currency), 0.03, f"far above any rate in {currency}"
    else:
        moved = drift(currency, age / DAYS_A_YEAR) + 0.005 * np.sqrt(first_pillar)
        odd, typical = out_of_scale(rates, short_rate, 0.015, moved), short_rate
        why = f"beside a curve that starts at {percent(round(short_rate, 5))}"
    recent = (age >= 0) & (age <= _RECENT)
    warn_of_units(table, column, rates, odd & recent & ~wild, typical, lambda _: why, lambda _: f"the {name} fixing")


def _merged(name: str, parts: list[_Series]) -> tuple[Dates, np.ndarray]:
    """A fixing may be given twice, but not at two values."""
    dates, rates = np.concatenate([each.dates for each in parts]), np.concatenate([each.rates for each in parts])
    days, first, group = np.unique(dates, return_index=True, return_inverse=True)
    if (clashes := np.flatnonzero(np.abs(rates - rates[first][group]) > 1e-12)).size:
        origins = [(each.table, row) for each in parts for row in each.rows]
        for clash in clashes[:100]:
            (table, row), (other, earlier) = origins[clash], origins[first[group[clash]]]
            table.faults.add(
                f"{table.where(row)}: {name} has another fixing on {dates[clash]} ({other.where(earlier)})"
            )
    return days, rates[first]
