"""The market file: one quote a row."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from jxva.book.settings import Settings
from jxva.errors import Faults, suggestion, warn
from jxva.io.book_tables import BookReader, own_names, rates_or_prices, texts
from jxva.io.header import Layout
from jxva.io.implausible import odd_quotes
from jxva.io.levels import Levels, as_rate
from jxva.io.table import Rows, Table
from jxva.io.units import likely_reading, percent, warn_of_units
from jxva.market.dates import DAY, Dates, Point, date_of, days_from, horizon
from jxva.market.kinds import CURVE_KINDS, KINDS
from jxva.market.quotes import QuoteKey
from jxva.market.sheet import Quote, QuoteSheet
from jxva.words import pair_name, plain

MAX_QUOTES = 500_000
MAX_PILLARS = 400  # of one curve

_LAYOUT = Layout(("kind", "name", "value"), ("tenor",))
_EXPECTED = {
    "none": "takes no tenor",
    "point": "needs a tenor or a date",
    "optional": "takes a tenor, a date or nothing",
    "tenor": "needs a tenor such as 5Y",
    "swaption": "needs an expiry and a term, such as 5Yx10Y",
}


def open_market(path: Path, reader: BookReader) -> Table:
    """A market file's table, for `read_market`."""
    return reader.open(path, "market", _LAYOUT, MAX_QUOTES)


def read_market(table: Table, reader: BookReader, last_date: np.datetime64 | None) -> QuoteSheet:
    """The quotes of a market file.

    One with a faulty value still takes its place, so that it is not reported as missing too. Past the book's
    `last_date` it is left out instead, with a warning, if its curve has a quote before it.
    """
    table.require("kind")
    table.require("name")
    today, faults = reader.today, reader.faults
    kinds = np.array([*KINDS, ""])[table.choices("kind", list(KINDS))]
    names = quote_names(table, kinds, reader)
    _warn_of_joined_curves(table, kinds, names)
    points, dates = quote_tenors(table, kinds, names, reader)
    values = _values(replace(table, faults=Faults()), kinds)
    late = _late_gaps(np.isnan(values), np.where(np.isin(kinds, CURVE_KINDS), "", kinds), names, dates, last_date)
    table.warn(late, lambda i: f"value {table.cell('value', i)!r} is unusable, but past the book's last date: left out")
    if (np.isnan(values) & ~late).any():
        _values(table.only(~late), kinds[~late])
    beyond = _ends(points, dates) > horizon(today)
    table.warn(beyond, f"lies past {horizon(today)}, the last date of any book, and is left out")
    trivial = (kinds == "discount") & (dates == today) & (values == 1)  # how such a curve is often led
    table.reject_cells("tenor", (dates <= today) & ~trivial, "must lie after the valuation date")
    usable = (kinds != "") & (names != "") & (table.empty("tenor") | (dates > today)) & ~late & ~beyond

    sheet, rows, seen = QuoteSheet(str(table.path)), list[int](), dict[tuple, Quote]()
    for row in np.flatnonzero(usable).tolist():
        name, kind, point = str(kinds[row]), KINDS[kinds[row]], points[row]
        if not _fits(kind.tenor, point, today):
            faults.add(f"{table.where(row)}: a {name} quote {_EXPECTED[kind.tenor]}")
            continue
        value = (kind.typical or 1.0) if np.isnan(values[row]) else values[row]
        day = int(days_from(today, dates[row])) if point else 0
        quote = Quote(QuoteKey(name, names[row], str(point)), float(value), table.where(row), day)
        if (twin := seen.setdefault(quote.pillar, quote)) is quote:
            sheet.add(quote)
            rows.append(row)
        else:
            cause = f"falls on the same pillar as {twin.key.tenor}" if twin.key != quote.key else "is given twice"
            message = f"{quote.where}: {quote.key} {cause} ({twin.where})"
            if last_date is not None and dates[row] > last_date:
                warn(f"{message}. It lies past the book's last date, and is left out")
            else:
                faults.add(message)
    _check_names(sheet, list(reader.indices), reader.settings, faults)
    _warn_of_odd_quotes(table, rows, values, Levels(sheet, reader.settings, reader.indices))
    return sheet


def quote_names(table: Table, kinds: np.ndarray, reader: BookReader, *further: str) -> np.ndarray:
    """The column `name`, as the book spells its curves, pairs, equities and credit names, and these `further` ones."""
    settings = reader.settings
    on_curve, on_pair = np.isin(kinds, (*CURVE_KINDS, "swaption_vol")), np.isin(kinds, ("fx", "fx_vol", "basis"))
    parties = [each.counterparty for each in settings.netting_sets.values()]
    own = [*further, *settings.equities, *settings.credit, *parties, *([settings.bank.credit] if settings.bank else [])]
    names = own_names(table, "name", own, str.upper, ~on_curve & ~on_pair)
    curves = {plain(each.discount).casefold(): each.discount for each in settings.rates.values()}
    cells = texts(table, "name")
    for rows, spell in (
        (on_curve, lambda name: curves.get(plain(name).casefold()) or reader.index(name)),
        (on_pair, pair_name),
    ):
        names[rows] = list(map(cache(spell), cells[rows]))
    spelt = dict(zip(cells, names, strict=True))
    table.warn_of_respellings("name", ~on_curve & ~on_pair, spelt.__getitem__)
    return names


def quote_tenors(table: Table, kinds: np.ndarray, names: np.ndarray, reader: BookReader) -> tuple[list[Point], Dates]:
    """The column `tenor`, and the date of each pillar or expiry. A swaption's `1Y6M` is an expiry and a term."""
    points = table.tenors_or_dates("tenor")
    for row in np.flatnonzero(kinds == "swaption_vol").tolist():
        if parts := re.fullmatch(r"(\d+[YMW])(\d+[MWD])", str(points[row])):
            points[row] = "x".join(parts.groups())
    waits = [point.split("x")[0] if isinstance(point, str) else point for point in points]
    return points, reader.dates(table, "tenor", waits, names, limited=False)


def _warn_of_joined_curves(table: Table, kinds: np.ndarray, names: np.ndarray) -> None:
    """Two names of one index make one curve, though the file may have meant two."""
    spellings = table.labels("name", str.upper)[0]
    table.warn(
        table.differs(names, spellings, np.isin(kinds, CURVE_KINDS)),
        lambda i: f"{table.cell('name', i)!r} and another name in an earlier row both quote the one curve {names[i]}",
    )


def _values(table: Table, kinds: np.ndarray) -> np.ndarray:
    """NaN where a value is missing, is no number, or is one that its kind cannot take."""
    table.require("value")
    values = rates_or_prices(table, "value", np.isin(kinds, [name for name, kind in KINDS.items() if not kind.typical]))
    least, most = np.array([KINDS[kind][1:3] if kind else (-np.inf, np.inf) for kind in kinds]).reshape(-1, 2).T

    def cause(row: int) -> str:
        typical = 1.0 if kinds[row] == "discount" else KINDS[kinds[row]].typical
        reading = likely_reading(values[row], typical) if typical and abs(values[row]) > min(most[row], 1) else ""
        return f"{kinds[row]} {values[row]:g} must be from {least[row]:g} to {most[row]:g}{reading}"

    table.reject((values < least) | (values > most), cause)
    return np.where((values < least) | (values > most), np.nan, values)


def _late_gaps(bad: Rows, kinds: np.ndarray, names: np.ndarray, dates: Dates, last_date: np.datetime64 | None) -> Rows:
    """The `bad` rows past the last date whose curve has a sound quote before them."""
    late = bad & (dates > last_date) if last_date is not None else np.zeros(len(bad), bool)
    for row in np.flatnonzero(late).tolist():
        late[row] = (~bad & (kinds == kinds[row]) & (names == names[row]) & (dates < dates[row])).any()
    return late


def _ends(points: list[Point], dates: Dates) -> Dates:
    """The `dates`, but for a swaption the end of its swap."""
    ends = dates.copy()
    for row, point in enumerate(points):
        if "x" in str(point):
            ends[row] = date_of(str(point).split("x")[1], dates[row])
    return ends


def _warn_of_odd_quotes(table: Table, rows: list[int], values: np.ndarray, levels: Levels) -> None:
    """One warning for each kind. `rows` has each quote's row."""
    quotes = dict(zip(rows, levels.sheet.quotes, strict=True))
    doubts = {rows[place]: doubt for place, doubt in odd_quotes(levels).items()}
    typical, kinds = np.zeros(len(table)), np.full(len(table), "", object)
    for row, (usual, _) in doubts.items():
        typical[row], kinds[row] = usual, "" if np.isnan(values[row]) else quotes[row].key.kind

    def of_discount(row: int) -> str:
        rate = percent(round(as_rate(quotes[row]), 5))
        return f"{quotes[row].key} of {values[row]:g} is a zero rate of {rate}, {doubts[row][1]}"

    table.warn(kinds == "discount", of_discount)
    for kind in KINDS if doubts else ():
        odd = (kinds == kind) & (kind != "discount")
        warn_of_units(table, "value", values, odd, typical, lambda i: doubts[i][1], lambda i: f"{quotes[i].key} of")


def _fits(rule: str, point: Point, today: np.datetime64) -> bool:
    if not point:
        return rule in ("none", "optional")
    if isinstance(point, str) and "x" in point:
        expiry, term = point.split("x")
        start = date_of(expiry, today)
        return rule == "swaption" and bool(start + 27 * DAY < date_of(term, start))
    return rule in ("point", "optional") or (rule == "tenor" and isinstance(point, str) and point != "SPOT")


def _check_names(sheet: QuoteSheet, indices: list[str], settings: Settings, faults: Faults) -> None:
    for kind, rule in KINDS.items():
        for name in sheet.names(kind):
            places = sheet.find(kind, name)
            spellings = (name, name[3:] + name[:3]) if kind == "fx_vol" else (name,)
            if rule.needs and not any(sheet.find(other, each) for other in rule.needs for each in spellings):
                hint = suggestion(name, sheet.names(*rule.needs))
                faults.add(sheet.fault(places[0], f"has no {' or '.join(rule.needs)} quote under its name{hint}"))
            elif kind == "swaption_vol" and name not in indices:
                faults.add(sheet.fault(places[0], f"names an unknown index{suggestion(name, indices)}"))
            elif kind == "fx" and (len(name) != 6 or name[:3] == name[3:]):
                faults.add(sheet.fault(places[0], "must name two currencies, as EURUSD does"))
            elif kind == "basis" and len(name) != 3:
                faults.add(sheet.fault(places[0], f"must name a currency{suggestion(name, settings.rates)}"))
            elif kind == "fx_vol" and name not in sheet.names("fx") and sheet.find(kind, spellings[-1]):
                faults.add(sheet.fault(places[0], f"is also quoted as {spellings[-1]}; give one way round"))
            elif kind == "cds" and sheet.find("hazard", name):
                faults.add(sheet.fault(places[0], "has hazard quotes too; give one kind"))
            elif rule.tenor == "optional" and len(places) > 1 and not sheet.quotes[places[0]].day:
                faults.add(sheet.fault(places[0], "has no tenor, and others have one"))
            elif rule.tenor != "swaption" and len(places) > MAX_PILLARS:
                faults.add(sheet.fault(places[MAX_PILLARS], f"is past the limit of {MAX_PILLARS} pillars for a curve"))
