"""Dates as people write them."""

import datetime
import re
from typing import Literal

DateOrder = Literal["day_first", "month_first"]

# Spreadsheets count days from here. Only five digits, 1954 to 2173, are taken for such a count.
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}

_TIME = re.compile(
    r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:am|pm)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$", re.ASCII
)
_YEAR = r"(?P<y>\d{4}|\d\d)"
_EITHER_ORDER = re.compile(rf"(?P<a>\d{{1,2}})(?P<mark>[-/.]) ?(?P<b>\d{{1,2}})(?P=mark) ?{_YEAR}", re.ASCII)
_ONE_ORDER = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/. ](?P<m>\d{1,2}|[a-z]+)[-/. ](?P<d>\d{1,2})",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d{{1,2}})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]+)[-/., ]*{_YEAR}",
        rf"(?P<m>[a-z]+)[-/. ]*(?P<d>\d{{1,2}})(?:st|nd|rd|th)?[-/., ]+{_YEAR}",
    )
]


def parse_date(text: str, order: DateOrder) -> datetime.date | None:
    """The date that `text` spells, or None. `order` matters only where day and month are digits before the year."""
    text = _without_time(text)
    if re.fullmatch(r"[2-9]\d{4}(?:[.,]0+)?", text, re.ASCII):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(text[:5]))
    if match := _EITHER_ORDER.fullmatch(text):
        day, month = (match["a"], match["b"]) if order == "day_first" else (match["b"], match["a"])
        return _date(match["y"], month, day)
    for pattern in _ONE_ORDER:
        if match := pattern.fullmatch(text):
            return _date(match["y"], match["m"], match["d"])
    return None


def depends_on_order(text: str) -> bool:
    """Whether `text` has the form of 05/01/2026."""
    return _EITHER_ORDER.fullmatch(_without_time(text)) is not None


def order_shown_by(text: str) -> DateOrder | None:
    """The order under which alone `text` is a date. `13/01/2026` shows one, and `05/01/2026` none."""
    if not depends_on_order(text):
        return None
    day_first, month_first = parse_date(text, "day_first"), parse_date(text, "month_first")
    if (day_first is None) == (month_first is None):
        return None
    return "day_first" if day_first else "month_first"


def _without_time(text: str) -> str:
    text = text.strip().lower()
    return _TIME.sub("", text) if ":" in text and len(text) < 60 else text


def _date(year: str, month: str, day: str) -> datetime.date | None:
    century = 0 if len(year) == 4 else 2000 if int(year) < 90 else 1900
    try:
        date = datetime.date(century + int(year), int(month) if month.isdigit() else _MONTHS.get(month, 0), int(day))
    except ValueError:
        return None
    return date if date.year >= 1900 else None
