"""The programs that add a batch of pricers to the cube or to a bucket, and take gradients back through them.

Both go through a few dates at a time, and only through those on which a position lives. Neither knows any product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.models.tracks import Track, Window
from jxva.numerics.programs import PathProgram
from jxva.numerics.trees import AnyArray, add_at, block_at, floats, in_precision, scan_first, with_floats
from jxva.products.positions import TILE, Pricer, Values

Cube = Float[Array, "sets dates paths"]  # a chunk's discounted values


class TileSeeds(NamedTuple):
    """One netting set's gradients by a tile of values; or by a root's channels, with their slopes in a bucket's."""

    measure: Float[Array, "*outputs dates paths"] | None  # None where none is wanted
    allocated: Float[Array, "*outputs dates allocated paths"] | None
    slopes: Float[Array, "outputs channels dates paths"] | None = None

    def by_values(self, seeds: Array, values: Values) -> Array:
        """The `measure` or the `allocated`, as gradients by the values. XLA would be slow to reduce the short axis."""
        if self.slopes is None:
            return seeds
        slopes = self.slopes[:, : len(values)].astype(seeds.dtype)
        slopes = slopes if seeds.ndim == 3 else slopes[..., None, :]
        return sum((each * own for each, own in zip(slopes[1:], seeds[1:], strict=True)), slopes[0] * seeds[0])

    def shares(self, values: Values) -> Float[Array, " allocated"]:
        """A trade's value is linear in its size, so its share is its value times the seed."""
        assert self.allocated is not None
        outputs = values if self.slopes is None else (self.slopes[:, : len(values)] * values).sum(1)
        parts = jnp.matmul(self.allocated, outputs.astype(self.allocated.dtype)[..., None], precision="highest")
        return parts.reshape(-1, parts.shape[-2]).sum(0)


class ByCube(NamedTuple):
    """Gradients by a cube."""

    measure: Cube | None
    allocated: Float[Array, "dates sets allocated paths"] | None

    def tile(self, group: Group, date: Array) -> TileSeeds:
        """With a first axis of sets."""
        measure, allocated, width = *self, group.width
        return TileSeeds(
            None if measure is None else _block(measure, (group.owner, date), (width, TILE)),
            None if allocated is None else _block(allocated, (date, group.owner), (TILE, width)).swapaxes(0, 1),
        )


class ByBucket(NamedTuple):
    """Gradients by a root, and the slopes of its channels in those of one bucket, unless that is the root itself."""

    measure: Float[Array, "outputs dates paths"] | None
    allocated: Float[Array, "outputs dates allocated paths"] | None
    slopes: Float[Array, "outputs channels dates paths"] | None = None

    def tile(self, group: Group, date: Array) -> TileSeeds:
        axes = zip(self, (1, 1, 2), strict=True)
        return TileSeeds(
            *(None if x is None else lax.dynamic_slice_in_dim(x, date, TILE, axis)[None] for x, axis in axes)
        )


class Group(NamedTuple):
    """Pricers of consecutive netting sets, which are valued side by side."""

    pricers: Pricer  # with a first axis of sets
    owner: Int[AnyArray, ""]  # the first of those sets
    first: Int[AnyArray, ""]  # the date with which the pricers' dated arrays start
    tiles: Int[AnyArray, " 2"]  # the range of their tiles that is worth anything

    @property
    def width(self) -> int:
        return len(jax.tree.leaves(self.pricers)[0])

    def map(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Over the sets."""
        return jax.vmap(function, axis_size=self.width)(*arguments)


class Batch(eqx.Module):
    """Pricers of one kind that read the same tracks.

    Netted ones form a single group. For the cube it is as wide as the chunk, so that the sets share products of
    matrices. Any other pricer belongs to one trade, and is a group of its own.
    """

    groups: Group  # stacked and padded
    count: Int[AnyArray, ""]
    on: Int[AnyArray, " dates"] | None  # for a bucket, the exposure dates' places in the timeline
    netted: bool = eqx.field(static=True)


class Gradient(NamedTuple):
    """Of a batch; every array has axes of groups and sets in front."""

    fixed: list[Any]  # by the floats that the pricers' memory takes
    dated: list[Any]  # by the others; both lists are empty without sensitivities
    # Of the allocated adjustments, along a further axis: by the held floats if netted, or else the trade's shares.
    allocated: list[Any]


@PathProgram
def add_values(cube: Cube, batch: Batch, tracks: Sequence[Track], spare: Float[Array, " paths"]) -> Cube:
    """`cube` may also be the channels of a bucket."""

    def add_group(cube: Cube, group: Group) -> tuple[Cube, None]:
        fixed = replace(group.pricers, dated=None)
        memory = group.map(lambda one: one.memory(one.observe(tracks), spare.astype(cube.dtype)), fixed)

        def add_tile(tile: Array, cube: Cube) -> Cube:
            date, dated, windows = _tile(group, tile, tracks, batch.on)
            values = jax.vmap(lambda one, kept: one.value(windows, kept, date))(replace(fixed, dated=dated), memory)
            values, corner = (values, group.owner) if batch.on is None else (values[0], 0)
            return add_at(cube, values.astype(cube.dtype), (corner, date))

        return lax.fori_loop(group.tiles[0], group.tiles[1], add_tile, cube), None

    return scan_first(add_group, cube, batch.groups, batch.count)[0]


@PathProgram
def pull_values(
    by_tracks: Sequence[Track],
    batch: Batch,
    tracks: Sequence[Track],
    spare: Float[Array, " paths"],
    by_cube: ByCube | ByBucket,
) -> tuple[Sequence[Track], Gradient]:
    """Adds each netting set's gradient by the tracks to `by_tracks`, which is empty without sensitivities."""

    def pull_group(by_tracks: list[Track], group: Group) -> tuple[list[Track], Gradient]:
        fixed, width, dated_floats = replace(group.pricers, dated=None), group.width, floats(group.pricers.dated)

        def remember(numbers: list[Array], observed: Array | None) -> Any:
            spare_normals = spare.astype(tracks[0].log.dtype)
            return group.map(lambda one, seen: one.memory(seen, spare_normals), with_floats(fixed, numbers), observed)

        memory, pull_memory = jax.vjp(remember, floats(fixed), group.map(lambda one: one.observe(tracks), fixed))

        def pull_tile(tile: Array, totals: tuple[list[Track], Any, Gradient]) -> tuple[list[Track], Any, Gradient]:
            (by_tracks, by_memory, total), (date, dated, windows) = totals, _tile(group, tile, tracks, batch.on)
            each = replace(fixed, dated=dated), memory, by_cube.tile(group, date)
            if by_cube.measure is not None:
                by_pricers, by_windows, by_kept = jax.vmap(partial(_pull_tile, windows, date))(*each)
                pairs = zip(by_tracks, by_windows, strict=True)
                by_tracks = [_add_window(*pair, group.owner, date, batch.on) for pair in pairs]
                by_dated = [add_at(a, b, (0, tile * TILE)) for a, b in zip(total.dated, by_pricers, strict=True)]
                by_memory, total = jax.tree.map(jnp.add, by_memory, by_kept), total._replace(dated=by_dated)
            if by_cube.allocated is not None:
                parts = jax.vmap(partial(_allocate_tile, windows, date, batch.netted))(*each)
                corner = (0, 0, tile * TILE) if batch.netted else ()
                total = total._replace(
                    allocated=[add_at(a, b, corner) for a, b in zip(total.allocated, parts, strict=True)]
                )
            return by_tracks, by_memory, total

        nothing = Gradient([], [jnp.zeros_like(each) for each in dated_floats if by_cube.measure is not None], [])
        if by_cube.allocated is not None:
            shapes = [each.shape[1:] for each in floats(group.pricers.dated.held)] if batch.netted else [()]
            leading, dtype = (width, by_cube.allocated.shape[2]), by_cube.allocated.dtype
            nothing = nothing._replace(allocated=[jnp.zeros(leading + each, dtype) for each in shapes])
        start = by_tracks, jax.tree.map(jnp.zeros_like, memory), nothing
        by_tracks, by_memory, total = lax.fori_loop(group.tiles[0], group.tiles[1], pull_tile, start)
        if memory is None or by_cube.measure is None:
            return by_tracks, total
        by_fixed, by_observed = pull_memory(by_memory)
        owners, dates = group.owner + jnp.arange(width)[:, None], group.map(lambda one: one.observed_dates(), fixed)
        by_tracks = [_add_dates(each, by_observed[:, n], owners, dates) for n, each in enumerate(by_tracks)]
        return by_tracks, total._replace(fixed=by_fixed)

    return scan_first(pull_group, list(by_tracks), batch.groups, batch.count)


def _tile(group: Group, tile: Array, tracks: Sequence[Track], on: AnyArray | None) -> tuple[Array, Any, list[Window]]:
    """A tile's first date, its part of the dated arrays, and its part of the tracks."""
    date = tile * TILE + group.first
    dated = jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, tile * TILE, TILE, 1), group.pricers.dated)
    if on is None:
        return date, dated, [track.window(date, TILE) for track in tracks]
    return date, dated, [track.picked(lax.dynamic_slice_in_dim(on, date, TILE)) for track in tracks]


def _pull_tile(windows: list[Window], date: Array, pricer: Pricer, memory: Any, seeds: TileSeeds) -> tuple[Any, ...]:
    """One pricer's gradient by its dated floats, the tracks and its memory."""

    def value(numbers: list[Array], windows: list[Window], memory: Any) -> Array:
        return _value(pricer, with_floats(pricer.dated, numbers), windows, memory, date)

    assert seeds.measure is not None
    values, pull = jax.vjp(value, floats(pricer.dated), windows, memory)
    return pull(seeds.by_values(seeds.measure, values))


def _allocate_tile(
    windows: list[Window], date: Array, netted: bool, pricer: Pricer, memory: Any, seeds: TileSeeds
) -> Any:
    assert seeds.allocated is not None
    if not netted:
        return [seeds.shares(_value(pricer, pricer.dated, windows, memory, date))]
    dated, windows = in_precision((pricer.dated, windows), seeds.allocated.dtype)
    values, pull = jax.vjp(lambda held: _value(pricer, dated._replace(held=held), windows, memory, date), dated.held)
    return floats(jax.vmap(pull, -2)(seeds.by_values(seeds.allocated, values)))


def _value(pricer: Pricer, dated: Any, windows: list[Window], memory: Any, date: Array) -> Values:
    return replace(pricer, dated=dated).value(windows, memory, date).astype(windows[0].log.dtype)


def _block(array: Array, corner: tuple[AnyArray, AnyArray], sizes: tuple[int, int]) -> Array:
    """Along the first two axes."""
    return block_at(array, corner, sizes + array.shape[2:])


def _add_window(whole: Track, window: Window, owner: AnyArray, date: Array, on: AnyArray | None) -> Track:
    if on is not None:
        dates = lax.dynamic_slice_in_dim(on, date, TILE)
        picked = whole.factor.at[owner, np.arange(whole.width)[:, None], dates + whole.lags]
        log = whole.log.at[owner, dates].add(window.log[0], mode="promise_in_bounds")
        return Track(picked.add(window.states[0], mode="promise_in_bounds"), log)
    # Two plain sums vectorise better than one, but for a single trade XLA would then copy `whole`.
    if len(window.states) > 1:
        factor = add_at(whole.factor, window.history, (owner, 0, date))
        factor = add_at(factor, window.states, (owner, 0, date + whole.lags))
    else:
        states = jnp.pad(window.states, ((0, 0), (0, whole.width), (whole.lags, 0), (0, 0)))
        factor = add_at(whole.factor, window.history + states, (owner, 0, date))
    return Track(factor, add_at(whole.log, window.log, (owner, date)))


def _add_dates(whole: Track, rows: Float[Array, "sets _ points paths"], owners: AnyArray, dates: Array) -> Track:
    factor = whole.factor.at[owners[:, None], jnp.arange(2 * whole.width)[:, None], dates[:, None] + whole.lags]
    log = whole.log.at[owners, dates]
    return Track(factor.add(rows[:, :-1], mode="promise_in_bounds"), log.add(rows[:, -1], mode="promise_in_bounds"))
