"""The programs that apply netting sets' agreements to the cube, and seed the way back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.book.agreements import Agreements, Sums, Valued
from jxva.book.buckets import Channels
from jxva.book.costs import Costs
from jxva.book.pool import Pool, PortfolioContribution
from jxva.engine.job import Seeds
from jxva.engine.pricing import ByBucket, ByCube, Cube
from jxva.models.tracks import Track
from jxva.numerics.programs import InPlaceProgram, Program
from jxva.numerics.trees import AnyArray, add_at, floats, map_first, row, scan_first, with_floats


class Sets(NamedTuple):
    """Those of a chunk's netting sets whose agreements have one layout and read the same tracks, stacked and padded."""

    agreements: Agreements
    costs: Costs
    slots: Int[Array, " sets"]  # their places in the chunk
    size: Int[AnyArray, ""]  # without the padding


class OnBlock(NamedTuple):
    """What the sets' agreements read."""

    cubes: Sequence[Cube]  # one for each layer
    tracks: Sequence[Track]
    spare: Float[Array, " paths"]
    roots: Mapping[str, Channels]  # of a set that is alone

    def of(self, agreements: Agreements, slot: Array) -> Valued:
        return Valued(
            [cube[slot][: agreements.read_dates] for cube in self.cubes],
            self.tracks,
            self.spare.astype(self.cubes[0].dtype),
            self.roots,
        )


class Adjoints(NamedTuple):
    by_cubes: Sequence[ByCube]  # for each layer
    by_tracks: Sequence[Track]  # empty if the agreements do not read them
    by_roots: Mapping[str, ByBucket]


class Outcome(NamedTuple):
    """With a first axis of sets."""

    sums: Sums
    by_costs: list[Array]  # of the measure, by each float
    by_held: list[Array]  # of the adjustments to allocate, along a second axis


@Program
def contributions(sets: Sets, block: OnBlock) -> PortfolioContribution:
    return map_first(lambda each: each[0].contribution(each[1], block.of(each[0], each[2])), sets[:3], sets.size)


@InPlaceProgram
def aggregate(
    adjoints: Adjoints,
    sets: Sets,
    block: OnBlock,
    weights: Float[AnyArray, " paths"],
    pool: Pool | None,
    measure: Float[np.ndarray, " adjustments"] | None,
    seeds: Seeds,
) -> tuple[Adjoints, tuple[Outcome, Float[Array, "sets dates paths"]]]:
    """Also gives the positive exposures, for their quantile. Sums over paths are in 64 bits."""

    def one(adjoints: Adjoints, each: tuple[Any, ...]) -> tuple[Adjoints, tuple[Outcome, Array]]:
        agreements, costs, slot, own_sums = each
        valued, own_pool = block.of(agreements, slot), pool and Pool(pool.totals, own_sums)

        def adjustments(numbers: list[Array], layers: Sequence[Array], tracks: Sequence[Track], roots: Any) -> Any:
            own = Valued(layers, tracks, valued.spare, roots)
            return agreements.sums(with_floats(costs, numbers), own, jnp.asarray(weights), own_pool)

        inputs = floats(costs), valued.layers, valued.tracks, valued.roots
        if not seeds.sensitivities and not seeds.allocated:
            sums, exposures = adjustments(*inputs)[1]
            return adjoints, (Outcome(sums, [], []), exposures.astype(jnp.float32))
        _, pull, (sums, exposures) = jax.vjp(adjustments, *inputs, has_aux=True)

        def placed(whole: Array, part: Array, *corner: Array | int) -> Array:
            return lax.dynamic_update_slice(
                whole, part.astype(whole.dtype), [jnp.asarray(each, int) for each in corner]
            )

        def allocate(wholes: tuple[Any, Any], seed: tuple[Array, np.ndarray]) -> tuple[tuple[Any, Any], list[Array]]:
            by_numbers, by_layers, _, by_roots = pull(seed[1])
            cubes = jax.tree.map(lambda a, b: placed(a, b[:, None, None], 0, slot, seed[0], 0), wholes[0], by_layers)
            roots = jax.tree.map(lambda a, b: placed(a, b[:, :, None], 0, 0, seed[0], 0), wholes[1], by_roots)
            return (cubes, roots), with_floats(costs, by_numbers).held()

        measured, allocated = map(list, zip(*adjoints.by_cubes, strict=True))
        on_roots, shared_out = ({name: each[n] for name, each in adjoints.by_roots.items()} for n in (0, 1))
        by_tracks, by_costs = adjoints.by_tracks, []
        by_held: list[Array] = []
        if seeds.sensitivities:
            by_costs, by_layers, by_own, on_roots = pull(measure)
            measured = [placed(a, b[None], slot, 0, 0) for a, b in zip(measured, by_layers, strict=True)]
            by_tracks = jax.tree.map(lambda a, b: add_at(a, b[None], [slot]), by_tracks, by_own[: len(by_tracks)])
        if seeds.allocated:  # One at a time: XLA would transpose the largest arrays to take several at once.
            rows = jnp.arange(len(seeds.allocated)), seeds.allocation
            (allocated, shared_out), by_held = lax.scan(allocate, (allocated, shared_out), rows)
        by_cubes = list(map(ByCube, measured, allocated))
        by_roots = {name: ByBucket(each, shared_out[name]) for name, each in on_roots.items()}
        return Adjoints(by_cubes, by_tracks, by_roots), (
            Outcome(sums, by_costs, by_held),
            exposures.astype(jnp.float32),
        )

    return scan_first(one, adjoints, (*sets[:3], pool and pool.counterparty), sets.size)


@Program
def jumped(costs: Costs, track: Track, unit: int, hazard: Track | None, defaulted: bool) -> Track:
    """For a chunk of one netting set."""
    return row(costs, 0).jumped(track, unit, hazard, defaulted)


@InPlaceProgram
def pull_jump(
    adjoints: tuple[Track, Track | None],
    by_jumped: Track,
    costs: Costs,
    track: Track,
    unit: int,
    hazard: Track | None,
    defaulted: bool,
) -> tuple[tuple[Track, Track | None], list[Array]]:
    """Adds to the gradients by the unit's own track and by the hazard rate's, and gives that by the costs."""

    def function(numbers: list[Array], tracks: tuple[Track, Track | None]) -> Track:
        return jumped(with_floats(costs, numbers), tracks[0], unit, tracks[1], defaulted)

    by_costs, by_tracks = jax.vjp(function, floats(costs), (track, hazard))[1](row(by_jumped, 0))
    return jax.tree.map(lambda whole, own: whole.at[0].add(own), adjoints, by_tracks), by_costs
