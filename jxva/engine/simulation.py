"""The paths of a run. Each block is drawn once, and each of its tracks is simulated when a chunk first reads it."""

from __future__ import annotations

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.engine.job import BLOCK
from jxva.models import tracks
from jxva.models.model import Model
from jxva.models.noise import Noise, Sampler
from jxva.models.on_grid import Timeline
from jxva.models.tracks import Law, Track
from jxva.numerics.programs import InPlaceProgram, Program, Static, rehearsing
from jxva.numerics.threads import Once
from jxva.products.positions import TILE


class Simulated(NamedTuple):
    """One track on one timeline, with what its adjoint needs."""

    track: Track
    law: Law
    states: Float[Array, "steps states paths"]


class _Source(NamedTuple):
    """What blocks are made from. They hold no `Simulation`, so its arrays are freed as soon as a run ends."""

    model: Model
    sampler: Sampler
    seed: int
    dtype: np.dtype
    laws: Once
    shifts: Float[np.ndarray, "steps drivers"] | None

    def law(self, track: int) -> Law:
        def on_host() -> Law:
            linear, smile = jax.device_get(_law.brief_if(True)(self.model, track))
            if self.shifts is not None:
                driven, linear = _law.brief_if(True)(tracks.driven_by(self.model, self.shifts), track), np.array(linear)
                linear[..., -1 - self.model.dynamics.width] += np.asarray(driven.linear)[..., 0]
            return Law(linear.astype(self.dtype), smile if smile and smile.links.kind.any() else None)

        return self.laws.get(track, on_host)


class Simulation:
    """Shared by a process's threads. It keeps the last few `blocks`, and the large arrays that tasks work in.

    Its blocks are those of the seed from the `first` on. Any `shifts` add to each step of each driver's σ dW.
    """

    def __init__(
        self,
        model: Model,
        sampler: Sampler,
        seed: int,
        float32: bool,
        blocks: int,
        first: int = 0,
        shifts: Float[np.ndarray, "steps drivers"] | None = None,
    ) -> None:
        self._arguments, self._first = (model, sampler, seed, float32, blocks, first, shifts), first
        self.dtype = np.dtype(np.float32 if float32 else np.float64)
        self._source = _Source(model, sampler, seed, self.dtype, Once(), shifts)
        self._kept, self._lock = blocks, threading.Lock()
        self._blocks: OrderedDict[int, Block] = OrderedDict()
        self.scratch, self.width = Scratch(self.dtype), model.dynamics.width

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, jax.device_get(self._arguments)

    def block(self, number: int) -> Block:
        if rehearsing():
            return Block(self._source, self._first + number)
        with self._lock:
            self._blocks[number] = block = self._blocks.pop(number, None) or Block(self._source, self._first + number)
            if len(self._blocks) > self._kept:
                self._blocks.popitem(last=False)
        return block


class Scratch:
    """Large arrays that tasks hand on to each other, since the first touch of new memory costs more than a task."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._free: dict[Hashable, list[Array]] = defaultdict(list)

    def take(self, shape: tuple[int, ...], dtype: Any = None) -> Array:
        """With any finite contents."""
        dtype = np.dtype(dtype or self._dtype)
        if rehearsing():
            return np.zeros(shape, dtype)  # type: ignore[return-value]
        try:
            return self._free[shape, dtype, jax.default_device.value].pop()
        except IndexError:
            return jax.device_put(np.zeros(shape, dtype), may_alias=False)

    def zeros(self, shape: tuple[int, ...], rows: int) -> Array:
        """In at least so many `rows` of the last axis but one."""
        return _cleared(self.take(shape), rows)

    def give_back(self, arrays: Any) -> None:
        for array in () if rehearsing() else jax.tree.leaves(arrays):
            self._free[array.shape, array.dtype, jax.default_device.value].append(array)


class Block:
    def __init__(self, source: _Source, number: int) -> None:
        self._source, self._number, self._made = source, number, Once()

    @property
    def noise(self) -> Noise:
        return self._made.get("noise", lambda: draw(self._source.sampler, self._source.seed, self._number))

    def simulated(self, track: int, timeline: Timeline) -> Simulated:
        def simulate() -> Simulated:
            law = self._source.law(track)
            states, on_dates = _simulate(law, self.noise, timeline.steps, Static([timeline.lags]))
            return Simulated(on_dates, law, states)

        return self._made.get((track, timeline.steps.tobytes()), simulate)

    def pull_back(self, track: int, timeline: Timeline, by_track: Track, dates: int) -> list[Array]:
        """`tracks.pull_back`, for gradients by the track that are zero after so many `dates`."""
        _, law, states = self.simulated(track, timeline)
        places = np.full(len(law.linear), -1)
        places[timeline.steps[:dates][::-1]] = np.arange(dates)[::-1]
        return _pull_back(by_track, law, self.noise, states, places, timeline.steps[dates - 1] + 1)


@Program
def draw(sampler: Sampler, seed: ArrayLike, block: ArrayLike) -> Noise:
    return sampler.draw(seed, block, BLOCK)


@Program
def _law(model: Model, track: Int[ArrayLike, ""]) -> Law:
    return tracks.law_of(model, track)


@Program
def _simulate(law: Law, noise: Noise, steps: Int[np.ndarray, " dates"], lags: Static) -> tuple[Array, Track]:
    on_steps, states = tracks.simulate(law, noise)
    return states, Track.of(on_steps.at[steps].get(mode="promise_in_bounds"), *lags)


@InPlaceProgram
def _cleared(array: Array, rows: int) -> Array:
    zeros = jnp.zeros((*array.shape[:-2], TILE, array.shape[-1]), array.dtype)
    return lax.fori_loop(
        0, -(-rows // TILE), lambda n, old: lax.dynamic_update_slice_in_dim(old, zeros, n * TILE, -2), array
    )


_pull_back = Program(tracks.pull_back)
