"""Numbers as people write them: `1,250.5`, `1.250,5`, `(300)`, `3.5%`, `25bp`, `10m`."""

import math
import re
from typing import Literal

Decimal = Literal[".", ","]

_POWERS = {"": 0, "%": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9}
_SPACES = " \u00a0\u2009\u202f"
_GROUPERS = _SPACES + "'’_"
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}  # full-width forms


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<g>[{thousands}{_GROUPERS}])[0-9]{{3}}(?:(?P=g)[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if thousands == "," else ""
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?P<whole>{grouped}{lakhs}|[0-9]*)(?:[{decimal}](?P<fraction>[0-9]*))?"
        rf"(?:e(?P<power>[-+]?[0-9]{{1,4}}))?[{_SPACES}]?(?P<unit>%|[a-z]{{0,3}})"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal: Decimal = ".") -> float | None:
    """The finite number that `text` spells with this decimal mark, or None."""
    text = (text if text.isascii() else text.translate(_NARROW)).strip().lower()
    if text.endswith("-"):
        text = "-" + text[:-1]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _PATTERNS[decimal].fullmatch(text)
    if not match or match["unit"] not in _POWERS or not (match["whole"] or match["fraction"]):
        return None
    whole = match["whole"].replace(match["g"] or ",", "")
    # Moving the exponent, unlike dividing by 100, makes "3.5%" the very same float as 0.035.
    power = int(match["power"] or 0) + _POWERS[match["unit"]]
    value = float(f"{match['sign']}{whole or 0}.{match['fraction'] or 0}e{power}")
    return value if math.isfinite(value) else None


def decimal_shown_by(text: str) -> Decimal | None:
    """The decimal mark under which alone `text` is a number. `1,250` and `12` show none."""
    point, comma = parse_number(text, "."), parse_number(text, ",")
    if (point is None) == (comma is None):
        return None
    return "." if comma is None else ","
