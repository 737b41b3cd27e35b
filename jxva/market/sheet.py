"""A book's quotes on the host: where each one is in the vector of values, and where it came from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jxva.errors import InputError, suggestion
from jxva.market.conventions import Convention
from jxva.market.dates import split_tenor
from jxva.market.kinds import DELTA_FORMS, HAZARD_KINDS, SPOT_KINDS, SWAPTION_KINDS, bounds
from jxva.market.quotes import QuoteKey
from jxva.market.tenors import business_days

ZERO = -1  # the place of a constant zero, which follows the quotes in compiled code
CREDIT_KINDS = (*HAZARD_KINDS, "recovery")  # only their name's netting sets, and CDS on it, depend on these


class Strike(NamedTuple):
    """`ATM`; a `level`; an `offset` from the money; or the delta of one of the `DELTA_FORMS`."""

    form: str = "ATM"
    value: float = 0.0

    def __str__(self) -> str:
        if self.form in DELTA_FORMS:
            return f"{100 * self.value:g}{self.form}"
        return {"ATM": "", "level": f"{self.value:.12g}", "offset": f"ATM{1e4 * self.value:+.8g}bp"}[self.form]


@dataclass(frozen=True)
class Quote:
    """One quote or model parameter, and where it came from."""

    key: QuoteKey
    value: float
    where: str  # file and row, or file and key
    day: int = 0  # of its pillar or expiry, from the valuation date
    strike: Strike = Strike()  # noqa: RUF009
    convention: Convention | None = None
    id: str = ""  # its name in another system

    @property
    def pair(self) -> str:
        """Of FX points, whose name under a convention is that of their curve."""
        return (self.convention and self.convention.pair) or self.key.name

    @property
    def pillar(self) -> tuple[object, ...]:
        """The same for `12M`, `1Y` and that date."""
        kind, name, point = *self.key[:2], self.key.point
        if kind in ("par", "deposit", "fx_points") and business_days(point) is not None:  # they start on other days
            return self.key
        if kind in SWAPTION_KINDS:
            return kind, name, self.day, split_tenor(point.split("x")[1]), self.strike
        return kind, name, self.day, point if "x" in point else None, self.strike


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

    def find(self, kind: str | tuple[str, ...], name: str) -> list[int]:
        """The places of the quotes of this kind, or of these kinds, in order of pillar."""
        places = (
            n for each in ((kind,) if isinstance(kind, str) else kind) for n in self._places.get((each, name), ())
        )
        return sorted(places, key=lambda place: self.quotes[place].day)

    def spot(self, pair: str) -> tuple[int, float] | None:
        """The place of a pair's rate, and its power: −1 if it is quoted the other way round."""
        found = ((self.find(SPOT_KINDS, name), power) for name, power in ((pair, 1.0), (pair[3:] + pair[:3], -1.0)))
        return next(((places[0], power) for places, power in found if places), None)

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
