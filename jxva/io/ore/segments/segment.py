"""One segment of a yield curve, and the quotes that it gives."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from jxva.errors import InputError
from jxva.io.ore.folder import IN_CURRENCY
from jxva.io.ore.names import OreIndex
from jxva.io.ore.node import Node, date, one_of, point
from jxva.io.ore.text_data import Datum

if TYPE_CHECKING:
    from jxva.io.ore.yield_curves import YieldCurves

T = TypeVar("T")
Keys = dict[str, Any]

AVERAGES = one_of({"Compounding": False, "Averaging": True})
ONE_DAY = "ON", "TN", "SN"


class CurveQuote(NamedTuple):
    """A row of the market file. Its convention is a name and keys."""

    kind: str
    tenor: str | datetime.date
    datum: Datum
    convention: tuple[str, Keys] | None = None


Quotes = Iterator[CurveQuote]


class Segment:
    """One of a curve's, with the methods that its kinds share."""

    def __init__(self, curves: YieldCurves, node: Node, curve: Node) -> None:
        self.curves, self.node, self.curve, self.names = curves, node, curve, curves.names
        self.table = curves.draft.table("curves", curve.name)

    def data(self, *prefixes: str, parts: int) -> list[Datum]:
        """Its quotes, whose names must start in one of these ways, and have at least so many parts."""
        found = self.curves.folder.market.listed(self.node)
        for datum in (x for x in found if not x.id.startswith(prefixes) or len(x.parts) < parts):
            raise self.node.unsupported(f"the quote {datum.id} in a segment of this type")
        return found

    def convention(self, *kinds: str) -> Node:
        """Its own, which must be of one of these kinds."""
        return self.curves.folder.convention(self.node, *kinds)

    def named_curve(self, *tags: str) -> str:
        """The curve that the first of these children names; by default the one being built."""
        given = [each for each in map(self.node.find, tags) if each and each.text]
        return self.curves.need(given[0].text, given[0]) if given else self.curve.name

    def discount(self) -> str:
        """The curve's `DiscountCurve`; by default itself."""
        given = self.curve.find("DiscountCurve")
        return self.curves.need(given.text, given) if given and given.text else self.curve.name

    def other_discount(self, currency: str) -> str:
        """Of the other currency of a cross-currency segment."""
        if self.node.get("DiscountCurve", str, ""):
            return self.named_curve("DiscountCurve")
        return self.curves.discount(currency, self.node, IN_CURRENCY)

    def index(self, convention: Node, *tags: str) -> OreIndex:
        """The one that the first of these children names, which is declared in the book."""
        tag = next((tag for tag in tags if convention.get(tag, str, "")), tags[0])
        table = self.names.declare(index := convention.get(tag, self.names.index))
        own = self.curves.folder.todays("IndexForwardingCurves").get(index.name)
        if own is not None and own.text.rpartition("/")[2] == self.curve.name:
            table["curve"] = self.curve.name
        return index

    def quotes(self, kind: str, data: list[Datum], convention: Node, keys: Keys) -> Quotes:
        """Of swaps, whose tenor ends their names; or their two dates."""
        convention.finish()
        for datum in data:
            end = part(datum, -1, point)
            span = end if isinstance(end, str) else f"{part(datum, -3, date)}x{end}"
            yield CurveQuote(kind, span, datum, (convention.name, keys))


def part(datum: Datum, place: int, parse: Callable[[str], T]) -> T:
    """One part of a quote's name."""
    try:
        return parse(datum.parts[place] if -len(datum.parts) <= place < len(datum.parts) else "")
    except InputError as error:
        raise type(error)(f"{datum.where}: {datum.id}: {error}") from None
