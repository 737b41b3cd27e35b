"""ORE's yield curves as quotes of the market file, each under a convention. Only those that are asked for are read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from jxva.io.ore import names as words
from jxva.io.ore.draft import Draft
from jxva.io.ore.folder import Folder
from jxva.io.ore.names import Names, OreIndex
from jxva.io.ore.node import Node, flag, integer, one_of
from jxva.io.ore.segments import SEGMENTS
from jxva.io.ore.segments.segment import CurveQuote, Segment

_VARIABLES = one_of({"Discount": "Discount", "Zero": "Zero", "Forward": "Forward"})
_INTERPOLATIONS = {
    ("Discount", "LogLinear"): "log_linear",
    ("Forward", "BackwardFlat"): "log_linear",
    ("Zero", "Linear"): "linear_zero",
    ("Discount", "LogNaturalCubic"): "log_cubic",
}
_MAX_DEPTH = 50  # of curves that are built on each other


class YieldCurves:
    """A curve has ORE's id as its name. `pairs` are those whose spot the book quotes, either way round."""

    def __init__(self, folder: Folder, draft: Draft, names: Names) -> None:
        self.folder, self.draft, self.names = folder, draft, names
        self.pairs: set[str] = set()
        self._conventions: dict[str, dict[str, Any]] = {}
        self._seen: set[str] = set()
        self._depth = 0

    def need(self, spec: str, by: Node) -> str:
        """Add the curve of an id or a spec, and those that it is built on. Returns its name."""
        node = self.folder.configured("YieldCurves", spec, by)
        if self._depth > _MAX_DEPTH:
            raise by.fault(f"is past the limit of {_MAX_DEPTH} curves that are built on each other")
        if node.name not in self._seen:
            self._seen.add(node.name)
            self._depth += 1
            with self.folder.faults.collecting():
                self._add(node)
            self._depth -= 1
        return node.name

    def discount(self, currency: str, by: Node, purpose: str = "pricing") -> str:
        """Likewise for the curve that discounts a currency, in the market of one of the `Markets`."""
        entry = self.folder.entry("DiscountingCurves", currency, by, purpose)
        return self.need(entry.text, entry)

    def projection(self, index: OreIndex, by: Node) -> str:
        """Likewise for an index's own curve, which is then declared in the book with it."""
        known = self.folder.todays("IndexForwardingCurves")
        spelt = next((name for name in (index.name, f"{index.name}-1D") if name in known), index.name)
        entry = self.folder.entry("IndexForwardingCurves", spelt, by)
        self.names.declare(index)["curve"] = name = self.need(entry.text, entry)
        return name

    def convention(self, name: str, keys: dict[str, Any], origin: Node) -> str:
        """Add a table to `[conventions]` under this name, or with a number after it if that stands for other keys."""
        keys, count = _given(keys), 1
        while self._conventions.setdefault(own := name if count == 1 else f"{name}-{count}", keys) != keys:
            count += 1
        self.draft.table("conventions", own, origin=origin).update(keys)
        return own

    def _add(self, node: Node) -> None:
        way = node.get("InterpolationVariable", _VARIABLES, "Discount"), node.get("InterpolationMethod", str, "")
        way = way[0], way[1] or ("Linear" if way[0] == "Zero" else "LogLinear")
        table = self.draft.table("curves", node.name, origin=node)
        table |= {"currency": node.get("Currency", str), "interpolation": _INTERPOLATIONS.get(way, "log_linear")}
        count = len(self.folder.faults)
        found = [each for segment in node.all("Segments/*") for each in self._segment(segment, node)]
        if way not in _INTERPOLATIONS and "times" not in table:
            raise node.unsupported(f"{way[1]} interpolation of the {way[0]} variable")
        for quote, segment in found:
            further = {"convention": self.convention(*quote.convention, segment)} if quote.convention else {}
            self.draft.quote(quote.kind, node.name, quote.tenor, quote.datum, **further)
        node.only("YieldCurveDayCounter", words.day_count, "ACT/365F", "ACT/360")
        node.only("ExcludeT0FromInterpolation", flag, False)
        node.ignore("DiscountCurve", "Tolerance", "BootstrapConfig", "Extrapolation", "MixedInterpolationCutoff")
        if len(self.folder.faults) == count:
            node.finish()
            if not found and "times" not in table:
                raise node.fault(f"{self.folder.market.source} has none of its quotes")

    def _segment(self, node: Node, curve: Node) -> Iterator[tuple[CurveQuote, Node]]:
        with self.folder.faults.collecting():
            read = node.get("Type", one_of(SEGMENTS))
            node.only("PillarChoice", str, "LastRelevantDate", "LastRelevantPillarDate")
            priorities = {each.get("Priority", integer, 0) for each in curve.all("Segments/*")}
            if len(priorities) > 1 and node.get("Priority", integer, 0) > min(priorities):
                raise node.child("Priority").unsupported("a segment that gives way to another")
            node.ignore("MinDistance")
            quotes = list(read(Segment(self, node, curve)))
            if not quotes:
                node.ignore("*")
            yield from ((each, node) for each in quotes)


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that are left at their defaults."""
    kept = {key: value for key, value in keys.items() if value not in (None, False, "") or key in ("spot_lag",)}
    return kept | ({"legs": [_given(leg) for leg in keys["legs"]]} if "legs" in keys else {})
