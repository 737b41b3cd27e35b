"""The buckets of all netting sets in the traced book: one array of channels, which loops fill and reduce."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.buckets import Bucket, Channels
from jxva.book.netting_set import NettingSet
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.models.tracks import Track
from jxva.numerics.programs import Static
from jxva.numerics.trees import add_at, layout, map_rows, row, scan_rows, stack
from jxva.products.positions import Positions, Pricer, Shared


class _Bundles(NamedTuple):
    """Of one layout, stacked."""

    positions: Positions
    places: Any  # where each reads its paths
    on: Int[np.ndarray, "bundles dates"]
    starts: Int[np.ndarray, "bundles pricers"]  # the first channel of each pricer's bucket


class _Reducers(NamedTuple):
    """Of one layout and depth, stacked."""

    reducer: Any
    channels: Int[np.ndarray, "buckets channels"]
    start: Int[np.ndarray, " buckets"]  # the first channel that each adds to


class Buckets(NamedTuple):
    bundles: list[_Bundles]
    reducers: list[_Reducers]  # children before their parents
    shared: list[Shared]
    sizes: Static  # the numbers of channels and of dates; then for each of the bundles, its places among the shared

    def pricers(self, model: Model, timelines: Timeline) -> list[tuple[Pricer, ...]]:
        results = [each(model) for each in self.shared]

        def of(bundles: _Bundles, shared: Sequence[int]) -> tuple[Pricer, ...]:
            def one(each: _Bundles) -> tuple[Pricer, ...]:
                grid = ModelOnGrid.of(model, row(timelines, each.places.timeline))
                return each.positions.prepare(model, grid, *(results[n] for n in shared))[1]

            return map_rows(one, bundles)

        return list(map(of, self.bundles, self.sizes[2:]))

    def filled(self, pricers: list[Any], read: Callable[[Any], list[Track]], spare: Float[Array, " paths"]) -> Channels:
        @jax.checkpoint
        def add(channels: Channels, each: tuple[tuple[Pricer, ...], _Bundles]) -> tuple[Channels, None]:
            own, (_, place, on, starts) = each
            for pricer, start in zip(own, starts, strict=True):
                channels = add_at(channels, pricer.on_all_dates(read(place), spare, on).astype(spare.dtype), [start])
            return channels, None

        channels = jnp.zeros((*self.sizes[:2], len(spare)), spare.dtype)
        for each in zip(pricers, self.bundles, strict=True):
            channels = scan_rows(add, channels, each)[0]
        for reducer, own, start in self.reducers:
            reduced = map_rows(lambda each: each[0](each[1]), (reducer, channels[own]))
            channels = channels.at[start[:, None] + np.arange(reduced.shape[1])].add(reduced.astype(spare.dtype))
        return channels


class BucketLayout:
    """Gives each bucket of each netting set its channels."""

    def __init__(self) -> None:
        self._channels = self._dates = 0
        self._bundles: dict[Hashable, tuple[tuple[Shared, ...], list[_Bundles]]] = {}
        self._reducers: dict[tuple[int, Hashable], list[_Reducers]] = defaultdict(list)

    def add(self, own: NettingSet, place: Callable[[Sequence[int]], Any]) -> dict[str, np.ndarray]:
        """Returns the channels of the set's roots. `place` says where it reads any tracks."""
        on, channels = own.agreements.exposure_dates, dict[Hashable, np.ndarray]()
        self._dates = len(on)

        def channels_of(name: Hashable, buckets: Mapping[Hashable, Bucket]) -> np.ndarray:
            if name not in channels:
                bucket, depth = buckets[name], 0
                channels[name], self._channels = (
                    self._channels + np.arange(bucket.channels),
                    self._channels + bucket.channels,
                )
                if (parent := bucket.parent) is not None:
                    found = _Reducers(bucket.reducer, channels[name], channels_of(parent, buckets)[bucket.first])
                    while (parent := buckets[parent].parent) is not None:
                        depth += 1
                    self._reducers[-depth, layout(found)].append(found)
            return channels[name]

        for bundles, buckets in own.overlays.values():
            for each in bundles:
                starts = np.array([channels_of(name, buckets)[0] for name in each.buckets])
                alike = self._bundles.setdefault(each.layout, (each.shared, []))[1]
                alike.append(_Bundles(each.positions, place(each.tracks), on, starts))
        return {name: channels_of(name, overlay.buckets) for name, overlay in own.overlays.items()}

    def stacked(self) -> Buckets:
        shared = {id(each): each for named, _ in self._bundles.values() for each in named}
        places = (tuple(list(shared).index(id(each)) for each in named) for named, _ in self._bundles.values())
        bundles = [stack(alike) for _, alike in self._bundles.values()]
        reducers = [stack(self._reducers[key]) for key in sorted(self._reducers, key=lambda key: key[0])]
        return Buckets(bundles, reducers, list(shared.values()), Static([self._channels, self._dates, *places]))
