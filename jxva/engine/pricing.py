"""The programs that add a batch of pricers to the cube, and take gradients back through them.

Both go through a few dates at a time, and only through those on which a position lives. Neither knows any product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.engine.job import Seeds
from jxva.models.tracks import Track
from jxva.numerics.programs import InPlaceProgram
from jxva.numerics.trees import add_at, floats, scan_first, with_floats
from jxva.products.positions import TILE, Pricer

Cube = Float[Array, "sets dates paths"]  # a chunk's discounted values


class Group(NamedTuple):
    """Pricers of consecutive netting sets, which are valued side by side."""

    pricers: Pricer  # with a first axis of sets
    owner: Int[Array, ""]  # the first of those sets
    first: Int[Array, ""]  # the date with which the pricers' dated arrays start
    tiles: Int[Array, " 2"]  # the range of their tiles that is worth anything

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
    count: Int[Array, ""]
    netted: bool = eqx.field(static=True)


class Gradient(NamedTuple):
    """Of a batch; every array has axes of groups and sets in front."""

    fixed: list[Array]  # by the floats that have no dates
    dated: list[Array]  # by the others, with an axis of seeds: all if the batch is netted, or else the measure's
    shares: Float[Array, "groups sets allocated"] | None  # of trades that are not netted


@InPlaceProgram
def add_values(cube: Cube, batch: Batch, tracks: Sequence[Track], spare: Float[Array, " paths"]) -> Cube:
    def add_group(cube: Cube, group: Group) -> tuple[Cube, None]:
        fixed = replace(group.pricers, dated=None)
        memory = group.map(lambda one: one.memory(one.observe(tracks), spare.astype(cube.dtype)), fixed)

        def add_tile(tile: Array, cube: Cube) -> Cube:
            date, dated, windows = _tile(group, tile, tracks)
            values = jax.vmap(lambda one, kept: one.value(windows, kept, date))(replace(fixed, dated=dated), memory)
            return add_at(cube, values.astype(cube.dtype), (group.owner, date))

        return lax.fori_loop(*group.tiles, add_tile, cube), None

    return scan_first(add_group, cube, batch.groups, batch.count)[0]


@InPlaceProgram
def pull_values(
    by_tracks: Sequence[Track],
    batch: Batch,
    tracks: Sequence[Track],
    spare: Float[Array, " paths"],
    by_cube: Float[Array, "sets seeds dates paths"],
    seeds: Seeds,
) -> tuple[Sequence[Track], Gradient]:
    """Adds each netting set's gradient by the tracks to `by_tracks`, which is empty without sensitivities."""

    def pull_group(by_tracks: Sequence[Track], group: Group) -> tuple[Sequence[Track], Gradient]:
        fixed, width = replace(group.pricers, dated=None), group.width

        def remember(numbers: list[Array], observed: Array | None) -> Any:
            spare_normals = spare.astype(by_cube.dtype)
            return group.map(lambda one, seen: one.memory(seen, spare_normals), with_floats(fixed, numbers), observed)

        memory, pull_memory = jax.vjp(remember, floats(fixed), group.map(lambda one: one.observe(tracks), fixed))

        def pull_tile(tile: Array, totals: tuple[Any, ...]) -> tuple[Any, ...]:
            date, dated, windows = _tile(group, tile, tracks)
            corner = [jnp.asarray(each, int) for each in (group.owner, 0, date, 0)]
            by_values = lax.dynamic_slice(by_cube, corner, (width, seeds.rows, TILE, by_cube.shape[-1]))
            by_windows, by_memory, found = jax.vmap(
                lambda *each: _pull_tile(*each, windows, date, seeds, batch.netted)  # type: ignore[call-arg]
            )(fixed, dated, memory, by_values)
            by_tracks, all_by_memory, total = totals
            return (
                [_add_window(*pair, group.owner, date) for pair in zip(by_tracks, by_windows, strict=False)],
                jax.tree.map(jnp.add, all_by_memory, by_memory),
                Gradient(
                    jax.tree.map(jnp.add, total.fixed, found.fixed),
                    [
                        add_at(whole, part, (0, 0, tile * TILE))
                        for whole, part in zip(total.dated, found.dated, strict=True)
                    ],
                    jax.tree.map(jnp.add, total.shares, found.shares),
                ),
            )

        rows = seeds.rows if batch.netted else int(seeds.sensitivities)
        nothing = Gradient(
            [jnp.zeros_like(each) for each in floats(fixed)],
            [jnp.zeros((width, rows, *each.shape[1:]), each.dtype) for each in floats(group.pricers.dated)],
            None if batch.netted else jnp.zeros((width, len(seeds.allocated)), by_cube.dtype),
        )
        start = list(by_tracks), jax.tree.map(jnp.zeros_like, memory), nothing
        by_tracks, by_memory, total = lax.fori_loop(*group.tiles, pull_tile, start)
        if memory is None or not seeds.sensitivities:
            return by_tracks, total
        by_fixed, by_observed = pull_memory(by_memory)
        owners, dates = group.owner + jnp.arange(width)[:, None], group.map(lambda one: one.observed_dates(), fixed)
        by_tracks = [_add_dates(each, by_observed[:, n], owners, dates) for n, each in enumerate(by_tracks)]
        return by_tracks, total._replace(fixed=jax.tree.map(jnp.add, total.fixed, by_fixed))

    return scan_first(pull_group, list(by_tracks), batch.groups, batch.count)


def _tile(group: Group, tile: Array, tracks: Sequence[Track]) -> tuple[Array, Any, list[Track]]:
    """A tile's first date, its part of the dated arrays, and its part of the tracks."""
    date = group.first + tile * TILE
    dated = jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, tile * TILE, TILE, 1), group.pricers.dated)
    return date, dated, [track.window(date, TILE) for track in tracks]


def _pull_tile(
    fixed: Pricer,
    dated: Any,
    memory: Any,
    by_values: Float[Array, "seeds dates paths"],
    windows: list[Track],
    date: Array,
    seeds: Seeds,
    netted: bool,
) -> tuple[list[Track], Any, Gradient]:
    """Of one pricer. A trade's value is linear in its size, so its share is its value times the seed."""

    def value(fixed_floats: list[Array], dated_floats: list[Array], windows: list[Track], memory: Any) -> Array:
        pricer = replace(with_floats(fixed, fixed_floats), dated=with_floats(dated, dated_floats))
        return pricer.value(windows, memory, date).astype(by_values.dtype)

    values, pull = jax.vjp(value, floats(fixed), floats(dated), windows, memory)
    by_fixed, by_dated, by_windows, by_memory = pull(by_values[0])
    if netted:
        return by_windows, by_memory, Gradient(by_fixed, jax.vmap(lambda seed: pull(seed)[1])(by_values), None)
    shares = (by_values.reshape(seeds.rows, -1) @ values.ravel())[int(seeds.sensitivities) :]
    return (
        by_windows,
        by_memory,
        Gradient(by_fixed, [each[None][: int(seeds.sensitivities)] for each in by_dated], shares),
    )


def _add_window(whole: Track, window: Track, owner: Array, date: Array) -> Track:
    return Track(add_at(whole.factor, window.factor, (owner, 0, date)), add_at(whole.log, window.log, (owner, date)))


def _add_dates(whole: Track, rows: Float[Array, "sets 3 points paths"], owners: Array, dates: Array) -> Track:
    factor = whole.factor.at[owners[:, None], jnp.arange(2)[:, None], dates[:, None] + whole.lags]
    log = whole.log.at[owners, dates]
    return Track(factor.add(rows[:, :2], mode="promise_in_bounds"), log.add(rows[:, 2], mode="promise_in_bounds"))
