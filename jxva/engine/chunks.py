"""Netting sets in chunks of one width, which are valued together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jxva.book.netting_set import NettingSet
from jxva.models.on_grid import Timeline
from jxva.numerics.sizes import power_of_two
from jxva.numerics.trees import layout
from jxva.products.positions import CAPITAL, MARGIN, Bundle

WIDEST = 4  # netting sets; more share products of matrices better, but idle longer after their last flows
SMALL = 8  # netting sets, up to which compiling costs more than what is done once for each
BRIEF = 48  # in `Positions.effort`
_CANDIDATES = 512  # netting sets among which a chunk is chosen
PAGE = 8  # bundles that are prepared in one call
WAVE, WAVE_TRADES = 16, 10_000  # the most chunks that are under way together, and the trades that close a wave sooner


class Page(NamedTuple):
    """Bundles of one layout."""

    bundles: list[Bundle]
    slots: list[int]  # each one's netting set, by its place in the chunk
    root: str | None = None  # of their buckets

    @property
    def size(self) -> int:
        """With the padding."""
        return _page_size(self.bundles[0])


@dataclass(frozen=True, eq=False)
class Chunk:
    """Netting sets on the same timelines."""

    numbers: Sequence[int]  # the sets' places in the run
    sets: Sequence[NettingSet]
    width: int
    small: bool  # whether the book has few netting sets

    @property
    def timelines(self) -> tuple[Timeline, ...]:
        return self.sets[0].timelines

    @property
    def overlaid(self) -> int:
        """The number of sets with initial margin or capital."""
        return sum(each.alone for each in self.sets)

    def brief(self, page: Page) -> bool:
        """Whether so little goes through a page's programs that optimising those takes longer than it saves."""
        first = page.bundles[0]
        alike = (len(each.bundles) for each in self.pages if each.bundles[0].layout == first.layout)
        return self.small and max(sum(alike), 1) * first.positions.effort <= BRIEF

    def brief_costs(self, slots: Sequence[int]) -> bool:
        """Whether the costs of these sets take too little time to be worth optimising."""
        return self.small and self.sets[slots[0]].costs.value_at_risk is None

    @cached_property
    def pages(self) -> list[Page]:
        return _pages((bundle, slot) for slot, each in enumerate(self.sets) for bundle in each.bundles)

    @cached_property
    def stages(self) -> list[tuple[Timeline, list[Page]]]:
        """The values on each timeline, and last all that goes to buckets."""
        to_buckets = [
            page._replace(root=root)
            for root in (MARGIN, CAPITAL)
            for page in _pages(
                (bundle, slot)
                for slot, each in enumerate(self.sets)
                if root in each.overlays
                for bundle in each.overlays[root].bundles
            )
        ]
        return [*((timeline, self.pages) for timeline in self.timelines), (self.timelines[0], to_buckets)]

    @cached_property
    def kinds(self) -> list[list[int]]:
        """The places of the sets whose agreements can be stacked."""
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for slot, each in enumerate(self.sets):
            key = slot if each.alone else (each.tracks, layout((each.agreements, each.costs, each.places)))
            alike[key].append(slot)
        return list(alike.values())


def chunks_of(sets: Sequence[NettingSet], book_sets: int) -> list[Chunk]:
    """Of some netting sets of a book that has `book_sets`, which decides the width.

    Where prices jump at a counterparty's default, its set has paths of its own, and so a chunk of its own.
    """
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for number, each in enumerate(sets):
        alike[tuple(map(id, each.timelines)) if each.costs.jumps is None else number].append(number)
    width = min(power_of_two(book_sets), WIDEST)
    parts = (
        [numbers[n] for n in part] for numbers in alike.values() for part in _similar([sets[n] for n in numbers], width)
    )
    return [Chunk(part, [sets[number] for number in part], width, book_sets <= SMALL) for part in parts]


def waves(chunks: Sequence[Chunk]) -> Iterator[range]:
    """The chunks of a wave share each block's paths, and are in memory together."""
    start = trades = weight = 0
    for end, chunk in enumerate(chunks, 1):
        trades += sum(len(each.trades) for each in chunk.sets)
        weight += chunk.overlaid or 1  # Margin and capital have large arrays.
        if weight >= WAVE or trades >= WAVE_TRADES or end == len(chunks):
            yield range(start, end)
            start, trades, weight = end, 0, 0


def _pages(bundles: Iterable[tuple[Bundle, int]]) -> list[Page]:
    """A page that shares any arrays is of one netting set, since it has one gradient by them."""
    alike: dict[Hashable, list[tuple[Bundle, int]]] = defaultdict(list)
    for bundle, slot in bundles:
        alike[bundle.layout, bundle.shared and slot].append((bundle, slot))
    sizes = ((found, _page_size(found[0][0])) for found in alike.values())
    pages = (found[start : start + size] for found, size in sizes for start in range(0, len(found), size))
    return [Page([bundle for bundle, _ in page], [slot for _, slot in page]) for page in pages]


def _page_size(bundle: Bundle) -> int:
    """One option's tables of sensitivities take megabytes."""
    return 1 if bundle.shared and not bundle.positions.netted else PAGE


def _similar(sets: Sequence[NettingSet], width: int) -> Iterator[list[int]]:
    """The places of sets that go well together: on each track, a chunk costs as much as its longest set."""
    netted = [
        (n, b.tracks[0], b.spans[0].stop) for n, each in enumerate(sets) for b in each.bundles if b.positions.netted
    ]
    owner, track, stop = np.array(netted, int).reshape(-1, 3).T
    dates = np.zeros((len(sets), track.max(initial=0) + 1), int)
    np.maximum.at(dates, (owner, track), stop)
    waiting = np.argsort(-dates.sum(1), kind="stable").tolist()
    while waiting:
        chosen = [waiting.pop(0)]
        while waiting and len(chosen) < width:
            own = dates[waiting[:_CANDIDATES]]
            idle = width * np.maximum(own, dates[chosen].max(0)).sum(1) - own.sum(1)
            chosen.append(waiting.pop(int(idle.argmin())))
        yield chosen
