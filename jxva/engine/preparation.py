"""A chunk under a model: its bundles become batches of pricers, and its sets' own quotes become costs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.buckets import Bucket, Overlay
from jxva.book.costs import CostPlan, Costs
from jxva.book.netting_set import NettingSet
from jxva.engine.aggregation import Sets
from jxva.engine.chunks import Chunk, Page
from jxva.engine.pricing import Batch, Group
from jxva.models.model import Model, ModelPlan
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.numerics.programs import ChunkProgram
from jxva.numerics.threads import Once
from jxva.numerics.trees import in_precision, layout, map_first, row, stack
from jxva.products.positions import TILE, Positions, Pricer, Shared, worked_out

GROUPS = 4  # in a batch of pricers that are not netted
STRETCH, BUCKET_STRETCH = 64, 24  # dates in such a group; a longer trade has several


class Fitted:
    """A model with what it was fitted from, and with what all chunks need of it."""

    def __init__(self, plan: ModelPlan, quotes: Float[np.ndarray, " padded"], model: Model) -> None:
        self.plan, self.quotes, self.model, self.once = plan, quotes, model, Once()

    def shared(self, page: Page) -> list[Array]:
        def result(shared: Shared) -> Array:  # It is kept too, so that no other takes its `id`.
            return self.once.get(id(shared), lambda: (worked_out(shared, self.model), shared))[0]

        return list(map(result, page.bundles[0].shared))


class Source(NamedTuple):
    """The pricer that a part of a batch came from."""

    page: int
    bundle: int
    pricer: int
    group: int = 0  # and where it is in the batch
    lane: int = 0
    first: int = 0
    leads: bool = True  # among netted pricers, the one that gave their common arrays


class Reading(NamedTuple):
    """Arrays for a program, and the numbers of the tracks that go with them."""

    arrays: Any
    tracks: tuple[int, ...]


class Branch(NamedTuple):
    """A bucket, with all that adds to it."""

    bucket: Bucket
    batches: list[int]
    children: list[Branch]
    tiles: int  # after which it holds nothing


class Prepared(NamedTuple):
    """All that a chunk needs on a block of paths, wherever that runs."""

    batches: list[list[Reading]]  # of `Batch`, for each of the chunk's stages
    sets: list[Reading]  # of `Sets`
    roots: list[dict[str, Branch]]  # for each of those
    timeline: Timeline
    dates: dict[int, int]  # for each track, after which no gradient by it is left
    width: int


class Preparation(NamedTuple):
    prepared: Prepared
    sources: list[list[list[Source]]]  # for each stage and batch
    unit_values: list[Float[np.ndarray, "bundles slots"]]  # today's, for each page
    pricers: list[list[tuple[Pricer, ...]]]  # for each stage and page, the shapes alone


def prepare(chunk: Chunk, fitted: Fitted, dtype: np.dtype) -> Preparation:
    model, unit_values, found, shapes = fitted.model, [], [], []
    for timeline, pages in chunk.stages:
        batcher, own = _Batcher(chunk, dtype), []
        for number, page in enumerate(pages):
            arguments = *page_arguments(page), model, timeline, fitted.shared(page)
            values, pricers = jax.tree.map(np.asarray, _prepare_page.brief_if(chunk.brief(page))(*arguments))
            batcher.add(number, page, pricers)
            unit_values.append(values)
            own.append(jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), pricers))
        found.append(list(batcher.batches()))
        shapes.append(own)

    sets = []
    for slots in chunk.kinds:
        plans, own_quotes, padded_slots, count = cost_arguments(chunk, slots, fitted.quotes)
        program = _prepare_costs.brief_if(chunk.brief_costs(slots))
        costs = jax.tree.map(np.asarray, program(plans, own_quotes, count, model, chunk.timelines[0]))
        agreements = stack([chunk.sets[slot].agreements for slot in slots], len(padded_slots))
        arrays = in_precision(Sets(agreements, costs, padded_slots, count), dtype)
        sets.append(Reading(arrays, chunk.sets[slots[0]].tracks))
    roots = [_roots(chunk.sets[slots[0]], slots[0], found[-1], dtype) for slots in chunk.kinds]
    batches, sources = ([[each[n] for each in stage] for stage in found] for n in (0, 1))
    prepared = Prepared(batches, sets, roots, chunk.timelines[0], _dates_read(chunk), chunk.width)  # type: ignore[arg-type]
    return Preparation(prepared, sources, unit_values[: len(chunk.pages)], shapes)  # type: ignore[arg-type]


def _dates_read(chunk: Chunk) -> dict[int, int]:
    dates: dict[int, int] = defaultdict(int)
    for each in chunk.sets:
        read = [(each.tracks, each.dates)] if each.agreements.reads_tracks else []
        read += [(bundle.tracks, each.dates) for overlay in each.overlays.values() for bundle in overlay.bundles]
        for bundle in each.bundles:  # An exercise between two dates reads the later one too.
            last = min(max(span.stop for span in bundle.spans) + 1, len(chunk.timelines[0].times))
            read.append((bundle.tracks, last if each.costs.jumps is None else each.dates))
        for tracks, last in read:
            dates |= {track: max(dates[track], last) for track in tracks}
    return dict(dates)


def _roots(own: NettingSet, slot: int, batches: Sequence[_Batched], dtype: np.dtype) -> dict[str, Branch]:
    numbers: dict[Hashable, list[int]] = defaultdict(list)
    for number, each in enumerate(batches):
        numbers[each.bucket].append(number)

    def root(name: str, overlay: Overlay) -> Branch:
        names: dict[Hashable, list[Hashable]] = defaultdict(list)
        for child, bucket in overlay.buckets.items():
            names[bucket.parent].append(child)

        def branch(name: Hashable) -> Branch:
            bucket, direct = overlay.buckets[name], numbers[slot, name]
            children = [each for each in map(branch, names[name]) if each.tiles]
            tiles = max([0, *(each.tiles for each in children), *(batches[n].tiles for n in direct)])
            return Branch(bucket._replace(reducer=in_precision(bucket.reducer, dtype)), direct, children, tiles)

        return branch(name)

    return {name: root(name, overlay) for name, overlay in own.overlays.items()}


def page_arguments(page: Page) -> tuple[Positions, np.ndarray]:
    return stack([bundle.positions for bundle in page.bundles], page.size), np.array(len(page.bundles))


def cost_arguments(chunk: Chunk, slots: Sequence[int], quotes: np.ndarray) -> tuple[CostPlan, Any, Any, Any]:
    """Stacked: the sets' plans, their own quotes and their places in the chunk; and their number."""
    size = 1 if chunk.sets[slots[0]].alone else chunk.width
    each = [(chunk.sets[slot].costs, quotes[chunk.sets[slot].places], np.array(slot)) for slot in slots]
    return *stack(each, size), np.array(len(slots))


@ChunkProgram
def _prepare_page(
    positions: Positions, count: np.ndarray, model: Model, timeline: Timeline, shared: list[Array]
) -> Any:
    grid = ModelOnGrid.of(model, timeline)
    return map_first(lambda each: each.prepare(model, grid, *shared), positions, count)


@ChunkProgram
def _prepare_costs(
    plans: CostPlan, quotes: Array, count: Int[np.ndarray, ""], model: Model, timeline: Timeline
) -> Costs:
    grid = ModelOnGrid.of(model, timeline)
    return map_first(lambda each: each[0].prepare(each[1], model, grid), (plans, quotes), count)


class _Key(NamedTuple):
    tracks: tuple[int, ...]
    layout: Hashable
    bucket: tuple[int, Hashable] | None  # with its netting set's place; None for the cube


class _Batched(NamedTuple):
    batch: Reading
    sources: list[Source]
    bucket: tuple[int, Hashable] | None
    tiles: int  # after which it gives nothing


class _Batcher:
    """Sorts pricers by kind, tracks and bucket."""

    def __init__(self, chunk: Chunk, dtype: np.dtype) -> None:
        self._chunk, self._dtype = chunk, dtype
        self._netted: dict[_Key, tuple[Pricer, list[Source], list[int]]] = {}  # the sums, and the last dates
        self._single: dict[_Key, list[tuple[Group, Source]]] = defaultdict(list)

    def add(self, number: int, page: Page, pricers: tuple[Pricer, ...]) -> None:
        for kind, stacked in enumerate(pricers):
            shape = layout(stacked)
            for place, (bundle, slot) in enumerate(zip(page.bundles, page.slots, strict=True)):
                if span := bundle.spans[kind]:
                    key = _Key(bundle.tracks, shape, (slot, bundle.buckets[kind]) if bundle.buckets else None)
                    add = self._add_netted if bundle.positions.netted else self._add_single
                    add(key, row(stacked, place), Source(number, place, kind), slot, span)

    def batches(self) -> Iterator[_Batched]:
        for key, (sums, sources, ends) in self._netted.items():
            owner, tiles = key.bucket[0] if key.bucket else 0, (0, -(-max(ends) // TILE))
            yield self._batched(key, [Group(sums, *map(np.array, (owner, 0, tiles)))], sources, True)
        for key, found in self._single.items():
            for start in range(0, len(found), GROUPS):
                groups, origins = zip(*found[start : start + GROUPS], strict=True)
                yield self._batched(key, groups, [each._replace(group=n) for n, each in enumerate(origins)], False)

    def _batched(self, key: _Key, groups: Sequence[Group], sources: list[Source], netted: bool) -> _Batched:
        on = self._chunk.sets[key.bucket[0]].agreements.exposure_dates if key.bucket else None
        batch = Batch(
            in_precision(stack(groups, 1 if netted else GROUPS), self._dtype), np.array(len(groups)), on, netted
        )
        tiles = max(int(each.first // TILE + each.tiles[1]) for each in groups)
        return _Batched(Reading(batch, key.tracks), sources, key.bucket, tiles)

    def _add_netted(self, key: _Key, pricer: Pricer, source: Source, slot: int, span: range) -> None:
        lane, width = (0, 1) if key.bucket else (slot, self._chunk.width)
        if key not in self._netted:
            self._netted[key] = jax.tree.map(lambda leaf: np.zeros((width, *leaf.shape)), pricer), [], []
        sums, sources, ends = self._netted[key]
        leads = all(each.lane != lane for each in reversed(sources))
        for total, part in zip(*(jax.tree.leaves(x if leads else x.dated.held) for x in (sums, pricer)), strict=True):
            total[lane] += part
        sources.append(source._replace(lane=lane, leads=leads))
        ends.append(span.stop)

    def _add_single(self, key: _Key, pricer: Pricer, source: Source, slot: int, span: range) -> None:
        """A pricer without dated arrays needs no cutting up."""
        dates = max((len(leaf) for leaf in jax.tree.leaves(pricer.dated)), default=0)
        size = min(dates, BUCKET_STRETCH if key.bucket else STRETCH) or span.stop + TILE
        for start in range(span.start // TILE * TILE, span.stop, size):
            first = min(start, dates - size) if dates else 0
            stretch = replace(pricer, dated=jax.tree.map(lambda leaf: leaf[first : first + size].copy(), pricer.dated))  # noqa: B023
            tiles = (start - first) // TILE, -(-min(span.stop - first, size) // TILE)
            group = Group(row(stretch, None), *map(np.array, (slot, first, tiles)))
            self._single[key].append((group, source._replace(first=first)))
