"""Netting sets in chunks of one width, which are valued together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from jxva.book.netting_set import Bundle, NettingSet
from jxva.models.frame import Timeline
from jxva.numerics.sizes import power_of_two
from jxva.numerics.trees import layout

WIDEST = 8  # netting sets
PAGE = 8  # bundles that are prepared in one call
WAVE, WAVE_TRADES = 8, 10_000  # the most chunks that are under way together, and the trades that close a wave sooner


class Page(NamedTuple):
    """Bundles of one layout."""

    bundles: list[Bundle]
    slots: list[int]  # each one's netting set, by its place in the chunk


@dataclass(frozen=True, eq=False)
class Chunk:
    """Netting sets on the same timelines."""

    numbers: Sequence[int]  # the sets' places in the run
    sets: Sequence[NettingSet]
    width: int

    @property
    def timelines(self) -> tuple[Timeline, ...]:
        return self.sets[0].timelines

    @property
    def small(self) -> bool:
        """Whether the book has so few netting sets that compiling costs more than what is done once for each."""
        return self.width < WIDEST

    def brief_costs(self, slots: Sequence[int]) -> bool:
        return self.small and self.sets[slots[0]].costs.overlays is None

    @cached_property
    def pages(self) -> list[Page]:
        alike: dict[Hashable, list[tuple[Bundle, int]]] = defaultdict(list)
        for slot, each in enumerate(self.sets):
            for bundle in each.bundles:
                alike[bundle.layout].append((bundle, slot))
        pages = (found[start : start + PAGE] for found in alike.values() for start in range(0, len(found), PAGE))
        return [Page([bundle for bundle, _ in page], [slot for _, slot in page]) for page in pages]

    @cached_property
    def kinds(self) -> list[list[int]]:
        """The places of the sets whose agreements can be stacked."""
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for slot, each in enumerate(self.sets):
            key = slot if each.costs.overlays else (each.tracks, layout((each.agreements, each.costs, each.places)))
            alike[key].append(slot)
        return list(alike.values())


def width_for(sets: int) -> int:
    """Of the chunks of a book with so many netting sets."""
    return min(power_of_two(sets), WIDEST)


def chunks_of(sets: Sequence[NettingSet], width: int) -> list[Chunk]:
    """Sets with the same tracks and a similar last date go together, since a chunk costs as much as its longest set.

    Where prices jump at a counterparty's default, its set has paths of its own, and so a chunk of its own.
    """
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for number, each in enumerate(sets):
        alike[tuple(map(id, each.timelines)) if each.costs.jumps is None else number].append(number)
    chunks = []
    for numbers in alike.values():
        numbers.sort(key=lambda number: _order(sets[number]), reverse=True)
        parts = (numbers[start : start + width] for start in range(0, len(numbers), width))
        chunks += [Chunk(part, [sets[number] for number in part], width) for part in parts]
    return chunks


def waves(chunks: Sequence[Chunk]) -> Iterator[range]:
    """The chunks of a wave share each block's paths, and are in memory together."""
    start = trades = 0
    for end, chunk in enumerate(chunks, 1):
        trades += sum(len(each.trades) for each in chunk.sets)
        if end - start == WAVE or trades >= WAVE_TRADES or end == len(chunks):
            yield range(start, end)
            start, trades = end, 0


def _order(netting_set: NettingSet) -> tuple[object, ...]:
    """By the last date on each track, in steps of five years or so."""
    last: dict[int, int] = defaultdict(int)
    for bundle in netting_set.bundles:
        if bundle.positions.netted:
            last[bundle.tracks[0]] = max(last[bundle.tracks[0]], bundle.spans[0].stop)
    longest = sorted(last, key=last.__getitem__, reverse=True)[:1]
    return longest, netting_set.dates
