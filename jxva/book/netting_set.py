"""A netting set on the host: its trades in bundles, and its agreements as arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Int

from jxva.book.agreements import Agreements
from jxva.book.buckets import Overlay
from jxva.book.costs import CostPlan
from jxva.models.on_grid import Timeline
from jxva.products.positions import CAPITAL, MARGIN, Bundle, Instruments, Ledger, Packing
from jxva.products.table import Trades


@dataclass(frozen=True, eq=False)
class Holdings:
    """Some of a netting set's trades. They are packed when first needed, by whichever thread values them."""

    instruments: Sequence[Instruments]
    packing: Packing

    @cached_property
    def bundles(self) -> list[Bundle]:
        return [bundle for rows in self.instruments for bundle in rows.bundles(self.packing)]


@dataclass(frozen=True, eq=False)
class NettingSet:
    name: str
    trades: Int[np.ndarray, " trades"]  # their numbers in the book, rising
    table: Trades  # those of them that are rows of a file
    holdings: tuple[Holdings, ...]
    timelines: tuple[Timeline, ...]  # a second, on the same dates, keeps flows that fall due within the margin period
    dates: int  # of the timeline, after which nothing is left
    agreements: Agreements
    tracks: tuple[int, ...]  # those that the agreements read
    costs: CostPlan
    places: Int[np.ndarray, "2 own"]  # of the credit quotes that `costs` takes
    overlays: Mapping[str, Overlay]  # by root
    risk_ledgers: Sequence[Ledger]  # of the weights in the costs' value at risk

    @property
    def bundles(self) -> list[Bundle]:
        return [bundle for each in self.holdings for bundle in each.bundles]

    @property
    def instruments(self) -> list[Instruments]:
        return [rows for each in self.holdings for rows in each.instruments]

    @property
    def alone(self) -> bool:
        """Whether its agreements are applied apart from other sets', as they take large arrays."""
        return bool(self.overlays) or self.costs.value_at_risk is not None

    def has(self, root: str) -> bool:
        """Whether it has initial margin, or capital."""
        return (self.agreements.margin if root == MARGIN else self.agreements.exposure) is not None

    def without(self, *roots: str) -> NettingSet:
        """Without its initial margin, its capital, or both."""
        agreements, costs = self.agreements, self.costs
        if MARGIN in roots:
            agreements, costs = replace(agreements, margin=None), replace(costs, value_at_risk=None)
        if CAPITAL in roots:
            agreements = replace(agreements, exposure=None, hedges=None, rules=replace(agreements.rules, capital=None))
        overlays = {root: each for root, each in self.overlays.items() if root not in roots}
        return replace(self, agreements=agreements, costs=costs, overlays=overlays)
