"""The programs that apply netting sets' agreements to the cube, and seed the way back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.book.agreements import Agreements, Sums, Valued
from jxva.book.costs import Costs
from jxva.book.pool import Pool, Stake
from jxva.engine.job import Seeds
from jxva.engine.pricing import Cube
from jxva.models.tracks import Track
from jxva.numerics.programs import InPlaceProgram, Program
from jxva.numerics.trees import add_at, floats, map_first, row, scan_first, with_floats


class Sets(NamedTuple):
    """Those of a chunk's netting sets whose agreements have one layout and read the same tracks, stacked and padded."""

    agreements: Agreements
    costs: Costs
    slots: Int[Array, " sets"]  # their places in the chunk
    count: Int[Array, ""]


class OnBlock(NamedTuple):
    """What the sets' agreements read."""

    cubes: Sequence[Cube]  # one for each layer
    tracks: Sequence[Track]
    spare: Float[Array, " paths"]

    def of(self, slot: Array) -> Valued:
        return Valued([cube[slot] for cube in self.cubes], self.tracks, self.spare.astype(self.cubes[0].dtype))


class Adjoints(NamedTuple):
    by_cubes: Sequence[Float[Array, "sets seeds dates paths"]]
    by_tracks: Sequence[Track]  # empty if the agreements do not read them


class Outcome(NamedTuple):
    """With a first axis of sets."""

    sums: Sums
    by_costs: list[Array]  # of the measure, by each float
    by_held: list[Array]  # of the adjustments to allocate, along a second axis


@Program
def stakes(sets: Sets, block: OnBlock) -> Stake:
    return map_first(lambda each: each[0].stake(each[1], block.of(each[2])), sets[:3], sets.count)


@InPlaceProgram
def aggregate(
    adjoints: Adjoints,
    sets: Sets,
    block: OnBlock,
    weights: Float[Array, " paths"],
    pool: Pool | None,
    measure: Float[Array, " adjustments"],
    seeds: Seeds,
) -> tuple[Adjoints, tuple[Outcome, Float[Array, "sets dates paths"]]]:
    """Also gives the positive exposures, for their quantile. Sums over paths are in 64 bits."""

    def one(adjoints: Adjoints, each: tuple[Any, ...]) -> tuple[Adjoints, tuple[Outcome, Array]]:
        agreements, costs, slot, own_stakes = each
        valued, own_pool = block.of(slot), pool and Pool(pool.totals, own_stakes)

        def adjustments(numbers: list[Array], layers: Sequence[Array], tracks: Sequence[Track]) -> Any:
            return agreements.sums(with_floats(costs, numbers), Valued(layers, tracks, valued.spare), weights, own_pool)

        inputs = floats(costs), valued.layers, valued.tracks
        if not seeds.rows:
            sums, exposures = adjustments(*inputs)[1]
            return adjoints, (Outcome(sums, [], []), exposures.astype(jnp.float32))
        _, pull, (sums, exposures) = jax.vjp(adjustments, *inputs, has_aux=True)

        def seeded(by_cubes: Sequence[Array], by_layers: Sequence[Array], place: Array | int) -> list[Array]:
            corner = [jnp.asarray(each, int) for each in (slot, place, 0, 0)]
            return [
                lax.dynamic_update_slice(a, b[None, None], corner) for a, b in zip(by_cubes, by_layers, strict=True)
            ]

        def allocate(by_cubes: list[Array], inputs: tuple[Array, Array]) -> tuple[list[Array], list[Array]]:
            by_numbers, by_layers, _ = pull(inputs[1])
            return seeded(by_cubes, by_layers, inputs[0]), floats(with_floats(costs, by_numbers).held())

        by_cubes, by_tracks, by_costs, by_held = list(adjoints.by_cubes), adjoints.by_tracks, [], []
        if seeds.sensitivities:
            by_costs, by_layers, by_own = pull(measure)
            by_cubes = seeded(by_cubes, by_layers, 0)
            by_tracks = jax.tree.map(lambda a, b: add_at(a, b[None], [slot]), by_tracks, by_own[: len(by_tracks)])
        if seeds.allocated:  # One at a time: XLA would transpose the largest arrays to take several at once.
            places = jnp.arange(seeds.sensitivities, seeds.rows)
            by_cubes, by_held = lax.scan(allocate, by_cubes, (places, seeds.allocation))
        return Adjoints(by_cubes, by_tracks), (Outcome(sums, by_costs, by_held), exposures.astype(jnp.float32))

    return scan_first(one, adjoints, (*sets[:3], pool and pool.counterparty), sets.count)


@Program
def jumped(costs: Costs, track: Track, unit: Int[Array, ""], hazard: Track | None, defaulted: Array) -> Track:
    """For a chunk of one netting set."""
    return row(costs, 0).jumped(track, unit, hazard, defaulted)


@InPlaceProgram
def pull_jump(
    adjoints: tuple[Track, Track | None],
    by_jumped: Track,
    costs: Costs,
    track: Track,
    unit: Int[Array, ""],
    hazard: Track | None,
    defaulted: Array,
) -> tuple[tuple[Track, Track | None], list[Array]]:
    """Adds to the gradients by the unit's own track and by the hazard rate's, and gives that by the costs."""

    def function(numbers: list[Array], tracks: tuple[Track, Track | None]) -> Track:
        return jumped(with_floats(costs, numbers), tracks[0], unit, tracks[1], defaulted)

    by_costs, by_tracks = jax.vjp(function, floats(costs), (track, hazard))[1](row(by_jumped, 0))
    return jax.tree.map(lambda whole, own: whole.at[0].add(own), adjoints, by_tracks), by_costs
