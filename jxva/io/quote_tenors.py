"""Where a quote lies: its tenor, dates or contract month, and its strike."""

from __future__ import annotations

import re

import numpy as np

from jxva.errors import InputError
from jxva.io.book_tables import BookReader, rates_or_prices, texts
from jxva.io.date_text import order_shown_by
from jxva.io.table import Rows, Table
from jxva.market.contract_months import contract_month, third_wednesday
from jxva.market.dates import DAY, MONTH, Dates, Point, date_of, split_tenor
from jxva.market.kinds import BLACK_KINDS, CDS_KINDS, DELTA_FORMS, KINDS
from jxva.market.sheet import Strike
from jxva.market.standard_cds import standard_maturity
from jxva.market.tenors import business_days
from jxva.words import GAPS, listed, plain

EXPECTED = {
    "none": "takes no tenor",
    "point": "needs a tenor or a date",
    "optional": "takes a tenor, a date or nothing",
    "tenor": "needs a tenor such as 5Y",
    "swap": "needs a tenor such as 5Y, or two dates such as 2026-03-19x2026-04-30",
    "span": "needs a start and a later end, such as 3Mx9M",
    "month": "needs a contract month such as 2027-03 or H27",
    "swaption": "needs an expiry and a term, such as 5Yx10Y",
}
_TWO_DATES = re.compile(r"(\d[\w ./-]{4,}\d) ?(?:[X×]| TO ) ?(\d[\w ./-]{4,}\d)")
_AT_THE_MONEY = re.compile(r"(?:ATMF?|DNS)?")
_OFFSET = re.compile(r"ATMF? ?([-+−].+)")
_DELTA = re.compile(r"(\d\d?) ?(?:D|DELTA)?[ _-]?(RR|BF|FLY)|(RR|BF|FLY)[ _-]?(\d\d?) ?D?")
_WING = re.compile(r"\d\d? ?(?:D|DELTA)?[ _-]?(C(?:ALL)?|P(?:UT)?)")
_FORMS = {"ATM": "ATM", "level": "a number", "offset": "an offset such as ATM+50bp"}
_FORMS |= {form: f"25{form}" for form in DELTA_FORMS}
_MOST_OFFSET, _MOST_RATE = 0.5, 1.0


def quote_tenors(table: Table, kinds: np.ndarray, names: np.ndarray, reader: BookReader) -> tuple[list[Point], Dates]:
    """The column `tenor`, and the date of each pillar or expiry: for a curve instrument, roughly its last."""
    rules = np.array([KINDS[kind].tenor if kind in KINDS else "" for kind in kinds])
    table = table.respelt("tenor", rules == "span", lambda text: re.sub(r"^(\d+) ?[xX×/] ?(\d+)M?$", r"\1Mx\2M", text))
    cells = texts(table, "tenor", str.upper)
    dated = np.array(
        [rule == "swap" and bool(_TWO_DATES.fullmatch(x)) for rule, x in zip(rules, cells, strict=True)], bool
    )
    points = table.tenors_or_dates("tenor", ~dated & (rules != "month"))
    for row in np.flatnonzero(rules == "swaption").tolist():  # `1Y6M` is an expiry and a term
        if parts := re.fullmatch(r"(\d+[YMW])(\d+[MWD])", str(points[row])):
            points[row] = "x".join(parts.groups())
    ends = [x.split("x")[-(rule == "span")] if isinstance(x, str) else x for x, rule in zip(points, rules, strict=True)]
    dates = reader.dates(table, "tenor", ends, names, limited=False)
    _read_two_dates(table, dated, points, dates)
    _read_months(table, (rules == "month") & (cells != ""), kinds, points, dates, reader.today)
    for row in np.flatnonzero(np.isin(kinds, CDS_KINDS) & ~np.isnat(dates)).tolist():
        if isinstance(tenor := points[row], str) and (
            kinds[row] == "upfront" or reader.settings.convention(names[row]) == "standard"
        ):
            try:
                dates[row] = standard_maturity(tenor, reader.today)
            except InputError as error:
                table.faults.add(f"{table.where(row)}: tenor {tenor!r}: {error}")
    return points, dates


def fits(rule: str, point: Point, today: np.datetime64) -> bool:
    """Whether a kind with this rule can have the point."""
    if not point or rule == "month":
        return rule in ("none", "optional") if not point else True
    if not isinstance(point, str):
        return rule in ("point", "optional")
    if "x" not in point:
        return rule in ("point", "optional") or (rule in ("tenor", "swap") and point != "SPOT")
    first, second = point.split("x")
    if "-" in first or rule == "span":
        return rule == "swap" or (business_days(first) is None and split_tenor(first) < split_tenor(second))
    return rule == "swaption" and bool(date_of(first, today) + 27 * DAY < date_of(second, date_of(first, today)))


def quote_strikes(table: Table, kinds: np.ndarray) -> list[Strike | None]:
    """The column `strike`; None where it is at fault."""
    if not table.has("strike"):
        return [Strike()] * len(table)
    cells, prices = texts(table, "strike", lambda text: plain(text).upper()), np.isin(kinds, BLACK_KINDS)
    allowed = [KINDS[kind].strikes if kind in KINDS else tuple(_FORMS) for kind in kinds]
    takes_none = np.array([own == ("ATM",) for own in allowed], bool)
    cells = np.where(takes_none & np.isin(cells, listed(GAPS.upper())), "", cells)
    forms = np.array([_form(cell) for cell in cells], object)
    numeric = (forms == "level") | (forms == "offset")
    shown = table.emptied("strike", ~numeric).respelt(
        "strike", forms == "offset", lambda text: re.sub(r"(?i)^ATMF? ?", "", text)
    )
    values = rates_or_prices(shown, "strike", prices & numeric)
    for row in np.flatnonzero(np.isin(forms, DELTA_FORMS)):
        values[row] = int(re.sub(r"\D", "", cells[row])) / 100
    forms[(forms == "ATM") | ((forms == "offset") & (values == 0))], values[forms == "ATM"] = "ATM", 0.0
    level, offset = forms == "level", forms == "offset"
    signed = np.array([cell.startswith("+") for cell in cells], bool)
    shares = table.stated("strike") & ~np.isnan(values)
    wrong = np.array([form not in own for form, own in zip(forms, allowed, strict=True)], bool) & (cells != "")

    def expected(row: int) -> str:
        own = "none" if takes_none[row] else " or ".join(_FORMS[form] for form in allowed[row])
        return f"strike {table.cell('strike', row)!r}: {kinds[row]} quotes take {own}"

    table.reject(wrong, expected)
    for rows, cause in (
        (level & prices & ((values <= 0) | shares), "must be a price above zero, and no share of one"),
        (level & (kinds == "upfront") & (values < 0), "is a coupon, so it cannot be negative"),
        (level & ~prices & signed, "could be a rate or an offset; write an offset as in ATM+50bp"),
        (level & ~prices & (np.abs(values) > _MOST_RATE), "is too large for a rate; write a unit, as in 3% or 100bp"),
        (offset & (np.abs(values) > _MOST_OFFSET), "is too far from the money; write a unit, as in ATM+50bp"),
        (np.isin(forms, DELTA_FORMS) & ~((values > 0) & (values < 0.5)), "must have a delta from 1 to 49"),
    ):
        table.reject_cells("strike", rows & ~wrong, cause)
        wrong |= rows
    return [
        None if bad or np.isnan(x) else Strike(form, float(x))
        for form, x, bad in zip(forms, values, wrong, strict=True)
    ]


def _form(cell: str) -> str:
    if _AT_THE_MONEY.fullmatch(cell):
        return "ATM"
    if _DELTA.fullmatch(cell):
        return "RR" if "RR" in cell else "BF"
    if wing := _WING.fullmatch(cell):
        return wing[1][0]
    return "offset" if _OFFSET.fullmatch(cell) else "level"


def _read_two_dates(table: Table, rows: Rows, points: list[Point], dates: Dates) -> None:
    """In a file whose other dates do not show the order of day and month, these may."""

    def halves(text: str) -> tuple[str, ...]:
        return found.groups() if (found := _TWO_DATES.fullmatch(text.upper())) else ("", "")

    def half(number: int) -> Dates:
        return ordered.respelt("tenor", rows, lambda text: halves(text)[number]).dates("tenor", rows)

    if rows.any():
        shown = (order_shown_by(each) for text in texts(table, "tenor")[rows] for each in halves(text))
        ordered = table.as_published(order) if (order := next(filter(None, shown), None)) else table
        start, end = half(0), half(1)
        table.reject_cells("tenor", end <= start, "must end after it starts")
        for row in np.flatnonzero(start < end).tolist():
            points[row], dates[row] = f"{start[row]}x{end[row]}", end[row]


def _read_months(
    table: Table, rows: Rows, kinds: np.ndarray, points: list[Point], dates: Dates, today: np.datetime64
) -> None:
    """A spreadsheet makes a date of a month. That may be its first day, or the start of the contract's period."""
    cells = texts(table, "tenor", str.upper)
    months = np.array(
        [contract_month(x if own else "", today) for x, own in zip(cells, rows, strict=True)], "datetime64[M]"
    )
    as_date = rows & np.isnat(months) & table.has_date("tenor")
    days = table.dates("tenor", as_date)
    month_of = days.astype("datetime64[M]")
    months = np.where((days == month_of) | (days == third_wednesday(month_of)), month_of, months)
    table.reject_cells("tenor", rows & np.isnat(months), "is not a contract month such as 2027-03 or H27")
    for row in np.flatnonzero(~np.isnat(months)).tolist():
        points[row] = cells[row] if re.fullmatch(r"[A-Z]\d\d", cells[row]) else str(months[row])
        dates[row] = months[row] + MONTH if kinds[row].endswith("_1m") else third_wednesday(months[row] + 3 * MONTH)
