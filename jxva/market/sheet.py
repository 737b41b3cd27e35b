"""A book's quotes on the host: where each one is in the vector of values, and where it came from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jxva.errors import InputError, suggestion
from jxva.market.dates import DAYS_A_YEAR, split_tenor
from jxva.market.kinds import bounds
from jxva.market.quotes import QuoteKey
from jxva.market.tenors import business_days

ZERO = -1  # the place of a constant zero, which follows the quotes in compiled code
CREDIT_KINDS = ("hazard", "cds", "recovery")  # only the netting sets of their name depend on these


@dataclass(frozen=True)
class Quote:
    """One quote or model parameter, and where it came from."""

    key: QuoteKey
    value: float
    where: str  # file and row, or file and key
    day: int = 0  # of its pillar or expiry, from the valuation date

    @property
    def pillar(self) -> tuple[object, ...]:
        """The same for `12M`, `1Y` and that date."""
        kind, name, tenor = self.key
        if kind == "par" and business_days(tenor) is not None:  # these start on different days
            return self.key
        return kind, name, self.day, split_tenor(tenor.split("x")[1]) if kind == "swaption_vol" else None


class QuoteSheet:
    """The quotes in the order of their places, to be found by kind and name."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.quotes: list[Quote] = []
        self.left_out: set[int] = set()  # these keep their places, but nothing finds them
        self._places: dict[tuple[str, str], list[int]] = defaultdict(list)

    def add(self, quote: Quote) -> int:
        """Append a quote, and return its place."""
        if len(self.quotes) not in self.left_out:
            self._places[quote.key.kind, quote.key.name].append(len(self.quotes))
        self.quotes.append(quote)
        return len(self.quotes) - 1

    def add_parameter(self, key: str, value: float, file: str, tenor: str = "") -> int:
        """Append the model parameter under `key` of the book `file`, and return its place."""
        return self.add(Quote(QuoteKey("model", key, tenor), value, f"{file}, {key}"))

    def without(self, places: Collection[int]) -> QuoteSheet:
        """The market's quotes alone, with these left out too."""
        sheet = QuoteSheet(self.source)
        sheet.left_out = self.left_out | {*places}
        for quote in self.quotes:
            if quote.key.kind != "model":
                sheet.add(quote)
        return sheet

    @cached_property
    def bounds(self) -> np.ndarray:
        """The least that each quote can be, and the most. For a sheet that is complete."""
        return np.reshape([bounds(quote.key) for quote in self.quotes], (-1, 2)).T

    def per_zero_rate(self, values: np.ndarray) -> np.ndarray:
        """How each discount factor moves with its zero rate; one for any other quote."""
        times = np.array([quote.day / DAYS_A_YEAR * (quote.key.kind == "discount") for quote in self.quotes])
        return np.where(times > 0, -times * values, 1.0)

    def find(self, kind: str, name: str) -> list[int]:
        """The places of these quotes, in order of pillar."""
        return sorted(self._places.get((kind, name), ()), key=lambda place: self.quotes[place].day)

    def require(self, kind: str, name: str) -> list[int]:
        """As `find`, but an `InputError` if there is none."""
        if places := self.find(kind, name):
            return places
        raise InputError(f"{self.source} has no {kind} quote for {name!r}{suggestion(name, self.names(kind))}")

    def names(self, *kinds: str) -> list[str]:
        """The names that have quotes of any of these kinds."""
        return list(dict.fromkeys(name for kind, name in self._places if kind in kinds))

    def days(self, places: list[int]) -> np.ndarray:
        """The pillars of these quotes, in days from the valuation date."""
        return np.array([self.quotes[place].day for place in places], np.int32)

    def fault(self, place: int | np.integer, cause: str) -> str:
        """A message about one quote, with its file and row."""
        quote = self.quotes[place]
        return f"{quote.where}: {quote.key} {cause}"
