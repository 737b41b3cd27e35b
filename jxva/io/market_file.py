"""The market file: one quote a row."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from jxva.book.settings import Settings
from jxva.errors import Faults, suggestion
from jxva.io.book_tables import LIKELY_PERCENT, dates_of, open_table, spelt_as, texts, warn_of_percentages
from jxva.market.dates import DAY, Point, date_of, days_from, horizon, split_tenor
from jxva.market.quotes import QuoteKey
from jxva.market.sheet import Quote, QuoteSheet

MAX_QUOTES = 500_000
MAX_PILLARS = 400  # of one curve


class _Kind(NamedTuple):
    tenor: Literal["none", "optional", "point", "tenor", "swaption"]
    least: float
    most: float
    likely: float = LIKELY_PERCENT
    needs: tuple[str, ...] = ()  # one of these kinds under the same name, without which the name is likely misspelt


_CREDIT = ("hazard", "cds")
KINDS = {
    "zero": _Kind("point", -1, 10),
    "par": _Kind("tenor", -1, 10),
    "fx": _Kind("none", 1e-12, 1e12, np.inf),
    "fx_vol": _Kind("point", 0, 100, 3.0, ("fx",)),
    "equity": _Kind("none", 1e-12, 1e12, np.inf),
    "dividend": _Kind("none", -1, 10, needs=("equity",)),
    "equity_vol": _Kind("point", 0, 100, 3.0, ("equity",)),
    "swaption_vol": _Kind("swaption", 1e-6, 0.2, 0.05),
    "hazard": _Kind("point", 0, 10, needs=("recovery",)),
    "cds": _Kind("point", 0, 10, needs=("recovery",)),
    "recovery": _Kind("none", 0, 1, 1.0, _CREDIT),
    "borrowing_spread": _Kind("optional", -1, 10, needs=_CREDIT),
    "lending_spread": _Kind("optional", -1, 10, needs=_CREDIT),
    "basis": _Kind("optional", -1, 10),
}
_EXPECTED = {
    "none": "takes no tenor",
    "point": "needs a tenor or a date",
    "optional": "takes a tenor, a date or nothing",
    "tenor": "needs a tenor such as 5Y",
    "swaption": "needs an expiry and a term, such as 5Yx10Y",
}


def read_market(path: Path, settings: Settings, indices: Iterable[str], faults: Faults) -> QuoteSheet:
    """A quote with a faulty value still takes its place, so that it is not reported as missing too."""
    table = open_table(path, settings, ("kind", "name", "value"), ("tenor",), faults, MAX_QUOTES)
    for column in ("kind", "name", "value"):
        table.require(column)
    today, indices = np.datetime64(settings.valuation_date, "D"), list(indices)
    codes, values, points = table.choices("kind", list(KINDS)), table.numbers("value"), table.tenors_or_dates("tenor")
    kinds, names = (
        [list(KINDS.items())[code] for code in codes],
        texts(table, "name", spelt_as(_names(settings, indices), str.upper)),
    )
    least, most, likely = (
        np.array([getattr(kind, bound) for _, kind in kinds]) for bound in ("least", "most", "likely")
    )
    wild = (codes >= 0) & ((values < least) | (values > most))
    table.reject(wild, lambda i: f"{kinds[i][0]} {values[i]:g} must be from {least[i]:g} to {most[i]:g}")
    warn_of_percentages(table, "value", np.where(wild | (codes < 0), 0.0, values), likely)

    dates = dates_of(
        table, "tenor", [point.split("x")[0] if isinstance(point, str) else point for point in points], today
    )
    table.reject_cells("tenor", dates <= today, "must lie after the valuation date")
    given = ~table.empty("tenor")
    usable = (codes >= 0) & (names != "") & (~given | (dates > today))
    sheet = QuoteSheet(str(path))
    seen: dict[tuple, Quote] = {}
    for row in np.flatnonzero(usable).tolist():
        (name, kind), point = kinds[row], points[row]
        if not _fits(kind.tenor, point, today):
            faults.add(f"{table.where(row)}: a {name} quote {_EXPECTED[kind.tenor]}")
            continue
        value = values[row] if kind.least <= values[row] <= kind.most else max(kind.least, 0.0)
        day = int(days_from(today, dates[row])) if point else 0
        quote = Quote(QuoteKey(name, names[row], str(point)), float(value), table.where(row), day)
        term = split_tenor(str(point).split("x")[1]) if kind.tenor == "swaption" else None
        if (twin := seen.setdefault((name, names[row], day, term), quote)) is quote:
            sheet.add(quote)
        else:
            cause = f"falls on the same pillar as {twin.key.tenor}" if twin.key != quote.key else "is given twice"
            faults.add(f"{quote.where}: {quote.key} {cause} ({twin.where})")
    _check_names(sheet, indices, settings, faults)
    return sheet


def _names(settings: Settings, indices: list[str]) -> list[str]:
    names = [
        *indices,
        *settings.rates,
        *settings.equities,
        *settings.credit,
        *(each.discount for each in settings.rates.values()),
    ]
    return (
        names
        + [each.counterparty for each in settings.netting_sets.values()]
        + ([settings.bank.credit] if settings.bank else [])
    )


def _fits(rule: str, point: Point, today: np.datetime64) -> bool:
    if not point:
        return rule in ("none", "optional")
    if isinstance(point, str) and "x" in point:
        expiry, term = point.split("x")
        start = date_of(expiry, today)
        return rule == "swaption" and bool(start + 27 * DAY < date_of(term, start) <= horizon(today))
    return rule in ("point", "optional") or (rule == "tenor" and isinstance(point, str))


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
