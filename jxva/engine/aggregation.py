"""The programs that apply netting sets' agreements to the cube, and seed the way back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.agreements import Agreements, Sums, Valued
from jxva.book.buckets import Channels
from jxva.book.charges import ADJUSTMENTS, Rules
from jxva.book.costs import Costs
from jxva.book.pool import Pool, PortfolioContribution
from jxva.engine.job import Seeds
from jxva.engine.pricing import ByBucket, ByCube, Cube
from jxva.models.tracks import Track
from jxva.numerics.programs import InPlaceProgram, PathProgram, Program
from jxva.numerics.trees import AnyArray, add_at, floats, map_first, put_at, row, scan_first, scan_rows, with_floats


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


@PathProgram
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
        _, linear, (sums, exposures) = jax.linearize(adjustments, *inputs, has_aux=True)

        def pull(places: Sequence[int], weights: Any) -> Any:
            """Of a weighted sum of some adjustments. What only the others need costs nothing."""
            picked = jax.linear_transpose(
                lambda *moves: [x for n, x in enumerate(linear(*moves)) if n in places], *inputs
            )
            return picked(list(weights))

        measured, allocated = map(list, zip(*adjoints.by_cubes, strict=True))
        on_roots, shared_out = ({name: each[n] for name, each in adjoints.by_roots.items()} for n in (0, 1))
        by_tracks, by_costs = adjoints.by_tracks, []
        by_held = [jnp.zeros((len(seeds.allocated), *each.shape), each.dtype) for each in costs.held()]
        if seeds.sensitivities:
            by_costs, by_layers, by_own, on_roots = pull(range(len(ADJUSTMENTS)), measure)
            measured = [put_at(a, b[None], [slot]) for a, b in zip(measured, by_layers, strict=True)]
            by_tracks = jax.tree.map(lambda a, b: add_at(a, b[None], [slot]), by_tracks, by_own[: len(by_tracks)])

        def allocate(places: list[int], wholes: Any, seed: tuple[Array, Array, dict[str, Array]]) -> tuple[Any, None]:
            (cubes, roots, held), (weights, number, in_roots) = wholes, seed
            by_numbers, by_layers, _, by_roots = pull(places, weights)
            cubes = jax.tree.map(lambda a, b: put_at(a, b[:, None, None], (0, slot, number)), cubes, by_layers)
            roots = roots | {x: put_at(roots[x], by_roots[x][:, :, None], (0, 0, n)) for x, n in in_roots.items()}
            held = [a.at[number].set(b) for a, b in zip(held, with_floats(costs, by_numbers).held(), strict=True)]
            return (cubes, roots, held), None

        # One at a time: XLA would transpose the largest arrays to take several at once.
        wholes = allocated, shared_out, by_held
        for places, rows in _by_roots_read(seeds, agreements.rules, valued.roots):
            wholes = scan_rows(partial(allocate, places), wholes, rows)[0]
        by_roots = {name: ByBucket(each, wholes[1][name]) for name, each in on_roots.items()}
        outcome = Outcome(sums, by_costs, wholes[2] if seeds.allocated else [])
        by_cubes = list(map(ByCube, measured, wholes[0]))
        return Adjoints(by_cubes, by_tracks, by_roots), (outcome, exposures.astype(jnp.float32))

    return scan_first(one, adjoints, (*sets[:3], pool and pool.counterparty), sets.size)


def _by_roots_read(seeds: Seeds, rules: Rules, roots: Iterable[str]) -> Iterator[tuple[list[int], Any]]:
    """Allocated adjustments that read the same roots; with each one's weights, and its rows in the cube and those."""
    readers, groups = {root: seeds.among(rules.readers(root)).allocated for root in roots}, defaultdict(list)
    for place in seeds.allocated:
        groups[tuple(root for root in readers if place in readers[root])].append(place)
    for read, places in groups.items():
        in_roots = {root: np.searchsorted(readers[root], places) for root in read}
        yield places, (np.eye(len(places)), np.searchsorted(seeds.allocated, places), in_roots)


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
