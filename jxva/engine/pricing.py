"""The programs that add a batch of pricers to the cube, and take gradients back through them.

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
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.models.tracks import Track, Window
from jxva.numerics.programs import PathProgram
from jxva.numerics.trees import AnyArray, add_at, floats, in_precision, scan_first, with_floats
from jxva.products.positions import TILE, Pricer

Cube = Float[Array, "sets dates paths"]  # a chunk's discounted values


class ByCube(NamedTuple):
    """Gradients by a cube; None where none is wanted."""

    measure: Cube | None
    allocated: Float[Array, "dates sets allocated paths"] | None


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

    Netted ones form a single group as wide as the chunk, so that the sets share products of matrices. Any other
    belongs to one trade, and is a group of its own.
    """

    groups: Group  # stacked and padded
    count: Int[AnyArray, ""]
    netted: bool = eqx.field(static=True)


class Gradient(NamedTuple):
    """Of a batch; every array has axes of groups and sets in front."""

    fixed: list[Any]  # by the floats that the pricers' memory takes
    dated: list[Any]  # by the others; both lists are empty without sensitivities
    # Of the allocated adjustments, along a further axis: by the dated floats if netted, or else the trade's shares.
    allocated: list[Any]


@PathProgram
def add_values(cube: Cube, batch: Batch, tracks: Sequence[Track], spare: Float[Array, " paths"]) -> Cube:
    def add_group(cube: Cube, group: Group) -> tuple[Cube, None]:
        fixed = replace(group.pricers, dated=None)
        memory = group.map(lambda one: one.memory(one.observe(tracks), spare.astype(cube.dtype)), fixed)

        def add_tile(tile: Array, cube: Cube) -> Cube:
            date, dated, windows = _tile(group, tile, tracks)
            values = jax.vmap(lambda one, kept: one.value(windows, kept, date))(replace(fixed, dated=dated), memory)
            return add_at(cube, values.astype(cube.dtype), (group.owner, date))

        return lax.fori_loop(group.tiles[0], group.tiles[1], add_tile, cube), None

    return scan_first(add_group, cube, batch.groups, batch.count)[0]


@PathProgram
def pull_values(
    by_tracks: Sequence[Track],
    batch: Batch,
    tracks: Sequence[Track],
    spare: Float[Array, " paths"],
    by_cube: ByCube,
) -> tuple[Sequence[Track], Gradient]:
    """Adds each netting set's gradient by the tracks to `by_tracks`, which is empty without sensitivities."""

    def pull_group(by_tracks: list[Track], group: Group) -> tuple[list[Track], Gradient]:
        fixed, width, dated_floats = replace(group.pricers, dated=None), group.width, floats(group.pricers.dated)

        def remember(numbers: list[Array], observed: Array | None) -> Any:
            spare_normals = spare.astype(tracks[0].log.dtype)
            return group.map(lambda one, seen: one.memory(seen, spare_normals), with_floats(fixed, numbers), observed)

        memory, pull_memory = jax.vjp(remember, floats(fixed), group.map(lambda one: one.observe(tracks), fixed))

        def pull_tile(tile: Array, totals: tuple[list[Track], Any, Gradient]) -> tuple[list[Track], Any, Gradient]:
            (by_tracks, by_memory, total), (date, dated, windows) = totals, _tile(group, tile, tracks)
            pricers = replace(fixed, dated=dated)
            if by_cube.measure is not None:
                seeds = _block(by_cube.measure, (group.owner, date), (width, TILE))
                by_pricers, by_windows, by_kept = jax.vmap(partial(_pull_tile, windows, date))(pricers, memory, seeds)
                by_tracks = [_add_window(*pair, group.owner, date) for pair in zip(by_tracks, by_windows, strict=True)]
                by_dated = [add_at(a, b, (0, tile * TILE)) for a, b in zip(total.dated, by_pricers, strict=True)]
                by_memory, total = jax.tree.map(jnp.add, by_memory, by_kept), total._replace(dated=by_dated)
            if by_cube.allocated is not None:
                seeds = _block(by_cube.allocated, (date, group.owner), (TILE, width))
                parts = jax.vmap(partial(_allocate_tile, windows, date, batch.netted), (0, 0, 1))(
                    pricers, memory, seeds
                )
                corner = (0, 0, tile * TILE) if batch.netted else ()
                total = total._replace(
                    allocated=[add_at(a, b, corner) for a, b in zip(total.allocated, parts, strict=True)]
                )
            return by_tracks, by_memory, total

        nothing = Gradient([], [jnp.zeros_like(each) for each in dated_floats if by_cube.measure is not None], [])
        if by_cube.allocated is not None:
            shapes = [each.shape[1:] for each in dated_floats] if batch.netted else [()]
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


def _tile(group: Group, tile: Array, tracks: Sequence[Track]) -> tuple[Array, Any, list[Window]]:
    """A tile's first date, its part of the dated arrays, and its part of the tracks."""
    date = tile * TILE + group.first
    dated = jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, tile * TILE, TILE, 1), group.pricers.dated)
    return date, dated, [track.window(date, TILE) for track in tracks]


def _pull_tile(
    windows: list[Window], date: Array, pricer: Pricer, memory: Any, seed: Float[Array, "dates paths"]
) -> tuple[list[Array], list[Window], Any]:
    """One pricer's gradient by its dated floats, the tracks and its memory."""
    return jax.vjp(partial(_value, pricer, date), floats(pricer.dated), windows, memory)[1](seed)


def _allocate_tile(
    windows: list[Window],
    date: Array,
    netted: bool,
    pricer: Pricer,
    memory: Any,
    seeds: Float[Array, "dates allocated paths"],
) -> list[Array]:
    """A trade's value is linear in its size, so its share is its value times the seed."""
    if not netted:
        values = _value(pricer, date, floats(pricer.dated), windows, memory).astype(seeds.dtype)
        return [jnp.einsum("dap,dp->a", seeds, values, precision="highest")]
    numbers, windows = in_precision((floats(pricer.dated), windows), seeds.dtype)
    return jax.vmap(jax.vjp(lambda numbers: _value(pricer, date, numbers, windows, memory), numbers)[1], 1)(seeds)[0]


def _value(pricer: Pricer, date: Array, numbers: list[Array], windows: list[Window], memory: Any) -> Array:
    values = replace(pricer, dated=with_floats(pricer.dated, numbers)).value(windows, memory, date)
    return values.astype(windows[0].log.dtype)


def _block(array: Array, corner: tuple[AnyArray, AnyArray], sizes: tuple[int, int]) -> Array:
    """Along the first two axes."""
    start = [jnp.asarray(each, int) for each in (*corner, *[0] * (array.ndim - 2))]
    return lax.dynamic_slice(array, start, sizes + array.shape[2:])


def _add_window(whole: Track, window: Window, owner: AnyArray, date: Array) -> Track:
    # Two plain sums vectorise better than one, but for a single trade XLA would then copy `whole`.
    if len(window.state) > 1:
        factor = add_at(whole.factor, window.history, (owner, 0, date))
        factor = add_at(factor, window.state[:, None], (owner, 0, date + whole.lags))
    else:
        state = jnp.pad(window.state[:, None], ((0, 0), (0, 1), (whole.lags, 0), (0, 0)))
        factor = add_at(whole.factor, window.history + state, (owner, 0, date))
    return Track(factor, add_at(whole.log, window.log, (owner, date)))


def _add_dates(whole: Track, rows: Float[Array, "sets 3 points paths"], owners: AnyArray, dates: Array) -> Track:
    factor = whole.factor.at[owners[:, None], jnp.arange(2)[:, None], dates[:, None] + whole.lags]
    log = whole.log.at[owners, dates]
    return Track(factor.add(rows[:, :2], mode="promise_in_bounds"), log.add(rows[:, 2], mode="promise_in_bounds"))
