"""A chunk under a model: its bundles become batches of pricers, and its sets' own quotes become costs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.costs import CostPlan, Costs
from jxva.engine.aggregation import Sets
from jxva.engine.chunks import PAGE, Chunk, Page
from jxva.engine.pricing import Batch, Group
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.numerics.programs import Program
from jxva.numerics.trees import in_precision, layout, map_first, row, stack
from jxva.products.positions import TILE, Positions, Pricer

GROUPS = 4  # in a batch of pricers that are not netted
STRETCH = 64  # dates in such a group; a longer trade has several


class Source(NamedTuple):
    """The pricer that a part of a batch came from."""

    page: int
    bundle: int
    pricer: int
    group: int  # and where it is in the batch
    slot: int
    first: int


class Reading(NamedTuple):
    """Arrays for a program, and the numbers of the tracks that go with them."""

    arrays: Any
    tracks: tuple[int, ...]


class Prepared(NamedTuple):
    """All that a chunk needs on a block of paths, wherever that runs."""

    batches: list[list[Reading]]  # of `Batch`, for each of the chunk's timelines
    sets: list[Reading]  # of `Sets`
    timeline: Timeline
    dates: dict[int, int]  # for each track, after which no gradient by it is left
    width: int


class Preparation(NamedTuple):
    prepared: Prepared
    sources: list[list[list[Source]]]  # for each timeline and batch
    unit_values: list[Float[np.ndarray, "bundles slots"]]  # today's, for each page
    pricers: list[tuple[Pricer, ...]]  # for each page, the shapes alone


def prepare(chunk: Chunk, model: Model, quotes: Float[np.ndarray, " padded"], dtype: np.dtype) -> Preparation:
    batches: list[list[Reading]] = []
    sources, unit_values, shapes = [], [], []
    for timeline in chunk.timelines:
        batcher = _Batcher(chunk.width, dtype)
        for number, page in enumerate(chunk.pages):
            values, pricers = jax.tree.map(np.asarray, _prepare_page(*page_arguments(page), model, timeline))
            batcher.add(number, page, pricers)
            if not batches:
                unit_values.append(values)
                shapes.append(jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), pricers))
        found = list(batcher.batches())
        batches.append([batch for batch, _ in found])
        sources.append([origins for _, origins in found])

    sets = []
    for slots in chunk.kinds:
        plans, own_quotes, padded_slots, count = cost_arguments(chunk, slots, quotes)
        costs = jax.tree.map(
            np.asarray,
            _prepare_costs.brief_if(chunk.brief_costs(slots))(plans, own_quotes, count, model, chunk.timelines[0]),
        )
        agreements = stack([chunk.sets[slot].agreements for slot in slots], len(padded_slots))
        sets.append(
            Reading(in_precision(Sets(agreements, costs, padded_slots, count), dtype), chunk.sets[slots[0]].tracks)
        )
    dates: dict[int, int] = {}
    for each in chunk.sets:
        for track in each.tracks if each.agreements.reads_tracks(each.costs) else ():
            dates[track] = max(dates.get(track, 0), each.dates)
        for bundle in each.bundles:  # An exercise between two dates reads the later one too.
            last = min(max(span.stop for span in bundle.spans) + 1, len(chunk.timelines[0].times))
            dates |= {
                track: max(dates.get(track, 0), last if each.costs.jumps is None else each.dates)
                for track in bundle.tracks
            }
    return Preparation(Prepared(batches, sets, chunk.timelines[0], dates, chunk.width), sources, unit_values, shapes)


def page_arguments(page: Page) -> tuple[Positions, np.ndarray]:
    return stack([bundle.positions for bundle in page.bundles], PAGE), np.array(len(page.bundles))


def cost_arguments(chunk: Chunk, slots: Sequence[int], quotes: np.ndarray) -> tuple[CostPlan, Any, Any, Any]:
    """Stacked: the sets' plans, their own quotes and their places in the chunk; and their number."""
    size = 1 if chunk.sets[slots[0]].costs.overlays else chunk.width
    each = [(chunk.sets[slot].costs, quotes[chunk.sets[slot].places], np.array(slot)) for slot in slots]
    return *stack(each, size), np.array(len(slots))


def priced(positions: Positions, model: Model, timeline: Timeline) -> tuple[Float[Array, " slots"], tuple[Pricer, ...]]:
    """Of one bundle: today's value of a unit in each slot, and its pricers."""
    grid = ModelOnGrid.of(model, timeline)
    values, valuer = positions.prepare(model, grid)
    return values, row(valuer.pricers(grid), 0)


@Program
def _prepare_page(positions: Positions, count: Int[np.ndarray, ""], model: Model, timeline: Timeline) -> Any:
    return map_first(lambda each: priced(each, model, timeline), positions, count)


@Program
def _prepare_costs(
    plans: CostPlan, quotes: Array, count: Int[np.ndarray, ""], model: Model, timeline: Timeline
) -> Costs:
    grid = ModelOnGrid.of(model, timeline)
    return map_first(lambda each: each[0].prepare(each[1], model, grid), (plans, quotes), count)


_Key = tuple[tuple[int, ...], Hashable]  # the tracks, and the layout


class _Batcher:
    """Sorts pricers by kind and tracks."""

    def __init__(self, width: int, dtype: np.dtype) -> None:
        self._width, self._dtype = width, dtype
        self._netted: dict[_Key, tuple[Pricer, list[Source], list[int]]] = {}  # the sums, and the last dates
        self._single: dict[_Key, list[tuple[Group, Source]]] = defaultdict(list)

    def add(self, number: int, page: Page, pricers: tuple[Pricer, ...]) -> None:
        for kind, stacked in enumerate(pricers):
            shape = layout(stacked)
            for place, (bundle, slot) in enumerate(zip(*page, strict=True)):
                source, span = Source(number, place, kind, 0, slot, 0), bundle.spans[kind]
                if span:
                    add = self._add_netted if bundle.positions.netted else self._add_single
                    add((bundle.tracks, shape), row(stacked, place), source, span)

    def batches(self) -> Iterator[tuple[Reading, list[Source]]]:
        for (tracks, _), (sums, sources, ends) in self._netted.items():
            group = Group(sums, *map(np.array, (0, 0, (0, -(-max(ends) // TILE)))))
            yield Reading(Batch(in_precision(stack([group]), self._dtype), np.array(1), True), tracks), sources
        for (tracks, _), found in self._single.items():
            for start in range(0, len(found), GROUPS):
                groups, origins = zip(*found[start : start + GROUPS], strict=True)
                batch = Batch(in_precision(stack(groups, GROUPS), self._dtype), np.array(len(groups)), False)
                yield Reading(batch, tracks), [each._replace(group=n, slot=0) for n, each in enumerate(origins)]

    def _add_netted(self, key: _Key, pricer: Pricer, source: Source, span: range) -> None:
        if key not in self._netted:
            self._netted[key] = jax.tree.map(lambda leaf: np.zeros((self._width, *leaf.shape)), pricer), [], []
        sums, sources, ends = self._netted[key]
        for total, part in zip(jax.tree.leaves(sums), jax.tree.leaves(pricer), strict=True):
            total[source.slot] += part
        sources.append(source)
        ends.append(span.stop)

    def _add_single(self, key: _Key, pricer: Pricer, source: Source, span: range) -> None:
        """A pricer without dated arrays needs no cutting up."""
        dates = max((len(leaf) for leaf in jax.tree.leaves(pricer.dated)), default=0)
        size = min(dates, STRETCH) or span.stop + TILE
        for start in range(span.start // TILE * TILE, span.stop, size):
            first = min(start, dates - size) if dates else 0
            stretch = replace(pricer, dated=jax.tree.map(lambda leaf: leaf[first : first + size].copy(), pricer.dated))  # noqa: B023
            tiles = (start - first) // TILE, -(-min(span.stop - first, size) // TILE)
            group = Group(row(stretch, None), *map(np.array, (source.slot, first, tiles)))
            self._single[key].append((group, source._replace(first=first)))
