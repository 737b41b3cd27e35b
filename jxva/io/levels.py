"""The rough levels of a book's market, from its quotes alone, beside which other numbers are judged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from jxva.book.settings import Settings
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.indices import Index
from jxva.market.kinds import RATE_KINDS
from jxva.market.sheet import Quote, QuoteSheet

# Above any rate that these currencies have had for decades. Any other currency's may reach 100%.
_CEILINGS = dict.fromkeys(["CHF", "JPY"], 0.1) | dict.fromkeys(
    "AUD CAD CNH CNY CZK DKK EUR GBP HKD ILS KRW NOK NZD PLN SEK SGD THB TWD USD".split(),  # noqa: SIM905
    0.2,
)


def ceiling(currency: str) -> float:
    """The highest plausible rate."""
    return _CEILINGS.get(currency, 1.0)


def drift(currency: str, years: np.ndarray) -> np.ndarray:
    """How far rates can have moved in this time."""
    return np.minimum(0.05 * np.sqrt(np.maximum(years, 0)), 0.25 * ceiling(currency))


def as_rate(quote: Quote) -> float:
    """A curve's quote as a rate."""
    if quote.key.kind in ("future", "future_1m"):
        return 1 - quote.value / 100
    return -math.log(quote.value) * DAYS_A_YEAR / quote.day if quote.key.kind == "discount" else quote.value


class Levels:
    """Par rates pass for zero rates, since only a factor of five or more is looked for."""

    def __init__(self, sheet: QuoteSheet, settings: Settings, indices: Mapping[str, Index]) -> None:
        self.sheet, self.settings, self.indices = sheet, settings, indices
        self.curve, self.size = cache(self._curve), cache(self._size)

    def currency(self, name: str) -> str:
        """Of an index or a discount curve; empty if it is unknown."""
        discounted = (currency for currency, rates in self.settings.rates.items() if rates.discount == name)
        declared = self.settings.curves[name].currency if name in self.settings.curves else None
        return self.indices[name].currency if name in self.indices else declared or next(discounted, "")

    def pillars(self, name: str) -> list[int]:
        """The places of the quotes that tell a curve's level, in order."""
        return self.sheet.find(RATE_KINDS, (self.indices[name].curve if name in self.indices else "") or name)

    def rate(self, name: str, start: ArrayLike, end: ArrayLike) -> np.ndarray:
        """A curve's forward rate between two times; NaN if the curve has no plausible quotes."""
        start = np.maximum(start, 0.0)
        end = np.maximum(end, start + 1 / DAYS_A_YEAR)
        return (np.interp(end, *self.curve(name)) * end - np.interp(start, *self.curve(name)) * start) / (end - start)

    def _size(self, currency: str) -> float:
        """The largest plausible rate on a currency's discount curve, or else on its indices'; or zero."""
        if (rates := self.settings.rates.get(currency)) is None:
            return 0.0
        own = [name for name in self.sheet.names(*RATE_KINDS) if self.currency(name) == currency]
        names = own if own and rates.discount not in own and rates.short_rate is None else [rates.discount]
        return max(float(np.nan_to_num(np.abs(self.curve(name)[1]).max())) for name in names)

    def spot(self, name: str) -> float:
        """Of an equity, of a commodity's first delivery, or of a pair that is quoted either way round; else NaN."""
        found = (
            (places[0], 1.0) if (places := self.sheet.find(("equity", "commodity"), name)) else self.sheet.spot(name)
        )
        return self.sheet.quotes[found[0]].value ** found[1] if found else math.nan

    def widest_spread(self) -> float:
        """The most that the bank can plausibly pay for funding, given its own credit."""
        name = self.settings.bank.credit if self.settings.bank else ""
        places = self.sheet.find(("cds", "hazard"), name)
        credit = max((self.sheet.quotes[place].value for place in places), default=0.0)
        return float(np.clip(2 * credit, 0.04, 0.3)) + self.size(self.settings.base_currency) / 4

    def _curve(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Times and rates."""
        quotes, currency = [self.sheet.quotes[place] for place in self.pillars(name)], self.currency(name)
        points = [(q.day / DAYS_A_YEAR, as_rate(q)) for q in quotes if abs(as_rate(q)) <= ceiling(currency)]
        if (rates := self.settings.rates.get(currency)) and not quotes:
            points = [] if rates.short_rate is None else [(0.0, rates.short_rate)]
        times, values = np.array(points or [(0.0, math.nan)]).T
        return times, values
