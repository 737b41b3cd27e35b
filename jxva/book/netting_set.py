"""A netting set on the host: its trades in bundles, and its agreements as arrays."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jxva.book.agreements import Agreements
from jxva.book.costs import CostPlan
from jxva.models.on_grid import Timeline
from jxva.numerics.trees import layout
from jxva.products.positions import Instruments, Ledger, Packing, Positions


class Bundle(NamedTuple):
    """One trade, or a fixed number of cash flows in one currency: the unit in which trades are prepared."""

    positions: Positions
    ledger: Ledger
    tracks: tuple[int, ...]
    spans: tuple[range, ...]  # the dates of each of its pricers
    layout: Hashable


@dataclass(frozen=True, eq=False)
class Holdings:
    """Some of a netting set's trades. They are packed when first needed, by whichever thread values them."""

    instruments: Sequence[Instruments]
    packing: Packing

    @cached_property
    def bundles(self) -> list[Bundle]:
        packing = replace(self.packing, together=False)
        return [
            Bundle(positions, ledger, rows.tracks(packing.universe), rows.spans(packing), layout(positions))
            for family in self.instruments
            for rows in family.split()
            for positions, ledger in rows.pack(packing)
        ]


@dataclass(frozen=True, eq=False)
class NettingSet:
    name: str
    trades: Int[np.ndarray, " trades"]  # their numbers in the book, rising
    holdings: tuple[Holdings, ...]
    timelines: tuple[Timeline, ...]  # a second, on the same dates, keeps flows that fall due within the margin period
    dates: int  # of the timeline, after which nothing is left
    agreements: Agreements
    tracks: tuple[int, ...]  # those that the agreements read
    costs: CostPlan
    places: Int[np.ndarray, "2 own"]  # of the credit quotes that `costs` takes
    overlay_ledgers: Sequence[Ledger]  # in the order of the overlays' amounts

    @property
    def bundles(self) -> list[Bundle]:
        return [bundle for each in self.holdings for bundle in each.bundles]

    @property
    def instruments(self) -> list[Instruments]:
        return [rows for each in self.holdings for rows in each.instruments]
