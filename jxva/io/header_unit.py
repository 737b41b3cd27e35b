"""The unit that a header gives its column, as `Rate (%)` and `Notional, EUR m` do."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jxva.words import listed, plain


class Unit(NamedTuple):
    """What a header says of its cells. A cell that states a unit of its own keeps that."""

    power: int | None = None  # of ten; None if the header gives none
    period: str = ""  # Y, M, W, D or BD
    currency: str = ""


_CURRENCIES = "AUD BRL CAD CHF CNH CNY CZK DKK EUR GBP HKD HUF ILS INR JPY KRW MXN NOK NZD PLN SEK SGD TRY USD ZAR"
_UNITS = {
    "bp, bps": Unit(-4),
    "%, pct, percent, percentage": Unit(-2),
    "decimal, decimals, dec": Unit(0),
    "k, 000, 000s, x1000, thousand, thousands": Unit(3),
    "mm, mn, mio, mln, mil, million, millions": Unit(6),
    "bn, billion, billions": Unit(9),
    "m": Unit(6, "M"),  # whichever the column can mean
    "y, yr, yrs, year, years": Unit(period="Y"),
    "month, months, mths": Unit(period="M"),
    "d, day, days": Unit(period="D"),
    "bd": Unit(period="BD"),
    "in, pa": Unit(),
    **{name.lower(): Unit(currency=name) for name in _CURRENCIES.split()},
    **{sign: Unit(currency=name) for sign, name in zip("$€£¥", ("USD", "EUR", "GBP", "JPY"), strict=True)},
}
_WORDS = {word: unit for words, unit in _UNITS.items() for word in listed(words)}
_PHRASES = {"per cent": "percent", "basis points?|b p": "bp", "business days": "bd", "per annum|p a": "pa"}


def readings(header: str) -> Iterator[tuple[str, Unit]]:
    """The header as a name and a unit: first whole, and then with each further word at its end taken for a unit."""
    yield header, Unit()
    text = " ".join(re.findall(r"[^\W_]+|[%$€£¥]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain(header)))).casefold()
    for phrase, word in _PHRASES.items():
        text = re.sub(rf"\b(?:{phrase})\b", word, text)
    words, unit = re.sub(r"^% (.*)", r"\1 %", text).split(), Unit()
    while len(words) > 1 and words[-1] in _WORDS:
        power, period, currency = _WORDS[words.pop()]
        if power is not None and unit.power is not None:
            return
        unit = Unit(unit.power if power is None else power, unit.period or period, unit.currency or currency)
        yield " ".join(words), unit
