"""A book's quotes on the host: where each one is in the vector of values, and where it came from."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from jxva.errors import InputError, suggestion
from jxva.market.quotes import QuoteKey

ZERO = -1  # the place of a constant zero, which follows the quotes in compiled code
CREDIT_KINDS = ("hazard", "cds", "recovery")  # only the netting sets of their name depend on these


@dataclass(frozen=True)
class Quote:
    key: QuoteKey
    value: float
    where: str  # file and row, or file and key
    day: int = 0  # of its pillar or expiry, from the valuation date


class QuoteSheet:
    def __init__(self, source: str) -> None:
        self.source = source
        self.quotes: list[Quote] = []
        self._places: dict[tuple[str, str], list[int]] = defaultdict(list)

    def add(self, quote: Quote) -> int:
        self._places[quote.key.kind, quote.key.name].append(len(self.quotes))
        self.quotes.append(quote)
        return len(self.quotes) - 1

    def add_parameter(self, key: str, value: float, file: str, tenor: str = "") -> int:
        return self.add(Quote(QuoteKey("model", key, tenor), value, f"{file}, {key}"))

    def find(self, kind: str, name: str) -> list[int]:
        """The places of these quotes, in order of pillar."""
        return sorted(self._places.get((kind, name), ()), key=lambda place: self.quotes[place].day)

    def require(self, kind: str, name: str) -> list[int]:
        if places := self.find(kind, name):
            return places
        raise InputError(f"{self.source} has no {kind} quote for {name!r}{suggestion(name, self.names(kind))}")

    def names(self, *kinds: str) -> list[str]:
        return list(dict.fromkeys(name for kind, name in self._places if kind in kinds))

    def days(self, places: list[int]) -> np.ndarray:
        return np.array([self.quotes[place].day for place in places], np.int32)

    def fault(self, place: int | np.integer, cause: str) -> str:
        quote = self.quotes[place]
        return f"{quote.where}: {quote.key} {cause}"
