"""A whole book as one function that JAX can transform, from the same pricers and agreements as a run.

A run chains the gradients of its stages by hand, to keep netting sets apart. Here JAX differentiates all of it, so
each is a check on the other. Bundles and sets of one layout share a loop, so the trace does not grow with the book.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.book.agreements import Agreements, Valued
from jxva.book.charges import ADJUSTMENTS
from jxva.book.costs import CostPlan, Costs
from jxva.book.netting_set import NettingSet
from jxva.book.packer import Packer
from jxva.book.pool import BY_COUNTERPARTY, SQUARES, Pool
from jxva.book.results import replicate_shares
from jxva.engine.job import BLOCK, block_count, path_weights
from jxva.engine.traced_buckets import BucketLayout, Buckets
from jxva.models.model import Model
from jxva.models.noise import Noise, Sampler
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.models.tracks import Law, Track, law_of, simulate
from jxva.numerics.programs import Static
from jxva.numerics.sobol import REPLICATES
from jxva.numerics.trees import layout, map_rows, row, scan_rows, stack
from jxva.products.positions import Positions, Pricer

Numbers = Int[np.ndarray, "*rows"]


class _Place(NamedTuple):
    """Where something reads its paths."""

    timeline: Numbers
    tracks: Numbers
    shift: Numbers  # 0 for none; else which set's prices before or after its counterparty's default


class _Family(NamedTuple):
    """Bundles of one layout, once for each layer of their sets. Netted bundles share their places."""

    positions: Positions
    timeline: Numbers
    owner: Numbers  # the netting set, or a number past all for a later layer
    place: Numbers  # among the next two
    places: _Place
    cube_rows: Numbers


class _Kind(NamedTuple):
    """Netting sets of one layout."""

    agreements: Agreements
    costs: CostPlan
    quotes: Numbers
    places: _Place
    cube_rows: Numbers  # of each layer
    roots: dict[str, Numbers]  # their channels among those of all buckets


class Stage(NamedTuple):
    """Netting sets on the dates of the grid or of one comb, and their paths, as a tree of arrays."""

    sampler: Sampler
    timelines: Timeline
    families: list[_Family]
    kinds: list[_Kind]
    buckets: Buckets
    order: Numbers  # each set's place among those of all kinds
    sizes: Static  # of the cube, the padded exposure dates, the counterparties and the tracks

    @staticmethod
    def of(packer: Packer, sets: Sequence[NettingSet]) -> Stage:
        timelines = {id(each): each for one in sets for each in one.timelines}
        numbers, by_kind = {key: number for number, key in enumerate(timelines)}, defaultdict(list)
        for number, each in enumerate(sets):
            by_kind[len(each.tracks), *each.overlays, layout((each.agreements, each.costs, each.places))].append(number)
        order, kinds, rows, jumping = [n for kind in by_kind.values() for n in kind], [], 0, 0
        entries: dict[Hashable, list[tuple[Any, ...]]] = defaultdict(list)
        layout_of_buckets = BucketLayout()
        for members in by_kind.values():
            stacked = []
            for number in members:
                each, jumps = sets[number], sets[number].costs.jumps is not None
                jumping += jumps
                layers = [(numbers[id(timeline)], (2 * jumping - 1) * jumps) for timeline in each.timelines]
                layers += [(layers[-1][0], 2 * jumping)] * jumps
                for layer, (timeline, shift) in enumerate(layers):
                    for bundle in each.bundles:
                        place = timeline, bundle.tracks, shift, rows + layer
                        entries[bundle.layout].append((bundle.positions, len(sets) if layer else number, place))
                own = _Place(*map(np.array, (layers[0][0], each.tracks, layers[0][1])))
                roots = layout_of_buckets.add(each, lambda tracks, own=own: own._replace(tracks=np.array(tracks)))  # type: ignore[misc]
                stacked.append(
                    _Kind(each.agreements, each.costs, each.places, own, rows + np.arange(len(layers)), roots)
                )
                rows += len(layers)
            kinds.append(stack(stacked))
        sizes = rows, packer.sizes.exposure, len(packer.counterparties), len(packer.universe.drivers.tracks)
        stacks = stack(list(timelines.values())), list(map(_family, entries.values())), kinds
        return Stage(packer.sampler, *stacks, layout_of_buckets.stacked(), np.argsort(order), Static(sizes))


def _family(entries: list[tuple[Any, ...]]) -> _Family:
    positions, owners, places = zip(*entries, strict=True)
    keys = places if positions[0].netted else [(*place, number) for number, place in enumerate(places)]
    distinct = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    timeline, tracks, shift, cube_rows, *_ = map(np.array, zip(*distinct, strict=True))
    place = np.array([distinct[key] for key in keys])
    return _Family(
        stack(positions), timeline[place], np.array(owners), place, _Place(timeline, tracks, shift), cube_rows
    )


def stage_sums(
    stage: Stage, model: Model, quotes: Float[Array, " padded"], paths: int, seed: ArrayLike, first: ArrayLike = 0
) -> list[Float[Array, "sets ..."]]:
    """Each netting set's value and its adjustments by replicate, its EPE and its ENE, from the `first` block on."""
    sampler, timelines, families, kinds, buckets, order, (rows, dates, counterparties, tracks) = stage
    timelines, npv = jax.tree.map(jnp.asarray, timelines), jnp.zeros((len(order) + 1, REPLICATES))
    pricers: list[tuple[Pricer, ...]] = []
    for family in families:
        own, found = _prepared(family, model, timelines, paths)
        npv, pricers = npv.at[family.owner].add(own), [*pricers, found]
    costs = [
        map_rows(
            lambda each: each.costs.prepare(
                quotes[each.quotes], model, ModelOnGrid.of(model, row(timelines, each.places.timeline))
            ),
            kind,
        )
        for kind in kinds
    ]
    to_buckets = buckets.pricers(model, timelines)
    laws = jax.vmap(partial(law_of, model))(jnp.arange(tracks))

    @jax.checkpoint  # memory then depends on the size of a block, not on their number
    def block_sums(block: Array) -> list[Array]:
        noise = sampler.draw(seed, first + block, BLOCK)
        read = _reader(laws, noise, timelines, kinds, costs)
        spare, cube = noise.spare.astype(laws.linear.dtype), jnp.zeros((rows, timelines.times.shape[-1], BLOCK))

        @jax.checkpoint
        def add(cube: Array, each: tuple[tuple[Pricer, ...], _Place, Array]) -> tuple[Array, None]:
            return cube.at[each[2]].add(sum(pricer.on_all_dates(read(each[1]), spare) for pricer in each[0])), None

        for family, found in zip(families, pricers, strict=True):
            cube = scan_rows(add, cube, (found, family.places, family.cube_rows))[0]

        def of_kinds(
            function: Callable[[Agreements, Costs, Valued], Any], cube: Array, channels: Any, costs: list[Costs]
        ) -> Any:
            def one(each: tuple[_Kind, Costs]) -> Any:
                return function(
                    each[0].agreements,
                    each[1],
                    Valued(
                        list(cube[each[0].cube_rows]),
                        read(each[0].places),
                        spare,
                        {name: channels[rows] for name, rows in each[0].roots.items()},
                    ),
                )

            return jax.tree.map(
                lambda *parts: jnp.concatenate(parts), *(map_rows(one, each) for each in zip(kinds, costs, strict=True))
            )

        pool, channels = None, buckets.filled(to_buckets, read, spare)
        if len(order) > 1 and kinds[0].agreements.rules.pooled:
            contributions = lax.stop_gradient(
                of_kinds(Agreements.contribution, *lax.stop_gradient((cube, channels, costs)))
            )
            pool = _pool(
                contributions, jnp.concatenate([kind.agreements.counterparty_number for kind in kinds]), counterparties
            )

        def sums(agreements: Agreements, costs: Costs, valued: Valued) -> list[Array]:
            own = pool and Pool(pool.totals, row(pool.counterparty, agreements.counterparty_number))
            found = agreements.sums(costs, valued, path_weights(block, paths), own)[1][0]
            return [found.adjustments, found.epe.sum(-1), found.profiles["ene"]]

        return of_kinds(sums, cube, channels, costs)

    zeros = [jnp.zeros((len(order), *shape)) for shape in ((len(ADJUSTMENTS), REPLICATES), (dates,), (dates,))]
    blocks = jnp.arange(block_count(paths))
    totals = lax.scan(lambda totals, block: (jax.tree.map(jnp.add, totals, block_sums(block)), None), zeros, blocks)[0]
    return [npv[:-1], *row(totals, order)]


def _prepared(
    family: _Family, model: Model, timelines: Timeline, paths: int
) -> tuple[Float[Array, "bundles replicates"], tuple[Pricer, ...]]:
    """Today's value of each bundle, and the pricers at each place."""

    def prepare(each: tuple[Any, Array]) -> tuple[Array, tuple[Pricer, ...]]:
        values, pricers = each[0].prepare(model, ModelOnGrid.of(model, row(timelines, each[1])))
        return values @ each[0].amounts[: len(values)] * replicate_shares(paths) + each[0].deviations(values), pricers

    npv, pricers = map_rows(prepare, (family.positions, family.timeline))
    if family.positions.netted:
        pricers = jax.tree.map(lambda leaf: jax.ops.segment_sum(leaf, family.place, len(family.cube_rows)), pricers)
    return npv, pricers


def _reader(
    laws: Law, noise: Noise, timelines: Timeline, kinds: list[_Kind], costs: list[Costs]
) -> Callable[[_Place], list[Track]]:
    """Simulates all tracks on all timelines, and gives the function that picks from them."""
    on_steps = map_rows(lambda law: simulate(law, noise)[0], laws)
    on_dates = jax.vmap(lambda rows, steps: Track.of(rows[steps], timelines.lags), (0, None))
    tracks = jax.vmap(on_dates, (None, 0))(on_steps, timelines.steps)

    def shifts(each: tuple[_Kind, Costs]) -> Float[Array, "2 tracks dates paths"]:
        (kind, costs), place = each, each[0].agreements.counterparty_track
        hazard = None if place is None else row(tracks, (kind.places.timeline, kind.places.tracks[place]))
        zero, units = jax.tree.map(jnp.zeros_like, row(tracks, (0, 0))), jnp.arange(costs.jumps.shape[-1])  # type: ignore[union-attr]
        logs = jax.vmap(lambda after: jax.vmap(lambda unit: costs.jumped(zero, unit, hazard, after).log)(units))(
            jnp.arange(2)
        )
        return jnp.pad(logs, ((0, 0), (0, len(laws.linear) - len(units)), (0, 0), (0, 0)))

    moved = [map_rows(shifts, each) for each in zip(kinds, costs, strict=True) if each[1].jumps is not None]
    table = jnp.concatenate([jnp.zeros_like(tracks.log[:1]), *(each.reshape(-1, *each.shape[2:]) for each in moved)])

    def read(place: _Place) -> list[Track]:
        found = [row(tracks, (place.timeline, number)) for number in place.tracks]
        return (
            [each._replace(log=each.log + table[place.shift, n]) for each, n in zip(found, place.tracks, strict=True)]
            if moved
            else found
        )

    return read


def _pool(contributions: dict[str, Array], parties: Array, counterparties: int) -> Pool:
    """With a first axis of counterparties on `counterparty`."""
    totals = {key: contribution.sum(0) for key, contribution in contributions.items()}
    if BY_COUNTERPARTY not in contributions:
        return Pool(totals, None)
    sums = jax.ops.segment_sum(contributions[BY_COUNTERPARTY], parties, counterparties)
    return Pool(totals | {SQUARES: jnp.square(sums).sum(0)}, sums)
