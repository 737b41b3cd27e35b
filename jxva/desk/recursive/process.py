"""The book's fitted cross-asset model as a forward process, in exact steps of any length.

It has the law of the engine's tracks (`models/tracks.py`). Those are a Gaussian vector of mean zero, less offsets that
follow from its covariance. Here that vector is the state and, after it, the logarithm of the discount factor.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.bsde import AbstractProcess
from jxva.models.drivers import Drivers
from jxva.models.model import Model
from jxva.models.tracks import Track
from jxva.models.volatility import NODES, WEIGHTS
from jxva.numerics.correlation import lower_root
from jxva.numerics.programs import BriefProgram
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad, round_up

_CUTS = np.arange(0.0, 100.0, 2.0)  # years: no piece is longer than the quadrature resolves
_INSTANT = 1e-6  # years: a shorter step has the covariance of its first moment

Scalar = Float[Array, ""]
State = Float[Array, " states"]
Square = Float[Array, "states+1 states+1"]


class Layout(NamedTuple):
    """The tracks that make up a state, by their numbers."""

    prices: tuple[int, ...]  # the foreign currencies and the equities
    factors: tuple[int, ...]  # the base currency, the foreign ones, and the other factors
    seconds: tuple[int, ...] = ()  # the currencies that have a second factor

    @staticmethod
    def of(drivers: Drivers, tracks: Iterable[int]) -> Layout:
        """Of these tracks, and the base currency's."""
        others, equities = sorted({*map(int, tracks)} - {0}), range(len(drivers.currencies), len(drivers.units))
        prices = tuple(track for track in others if track < len(drivers.units))
        seconds = tuple(
            track for track in (0, *others) if track < len(drivers.currencies) and drivers.has_second(track)
        )
        return Layout(prices, (0, *(track for track in others if track not in equities)), seconds)

    @property
    def size(self) -> int:
        return len(self.prices) + len(self.factors) + len(self.seconds)

    def places(self, track: int) -> list[int]:
        """Of a track's factors, in the state."""
        return [len(self.prices) + n for n, each in enumerate(self.factors + self.seconds) if each == track]

    def states(self, tracks: Mapping[int, Track]) -> Float[np.ndarray, "states dates paths"]:
        """The state on the engine's paths."""
        prices = [np.subtract(tracks[number].log, tracks[0].log) for number in self.prices]
        factors = [tracks[each].whole().states[n] for n, own in enumerate(self[1:]) for each in own]
        return np.stack([*prices, *factors])


class CrossAssetProcess(AbstractProcess):
    """Under the base currency's risk-neutral measure, with time in years. The state starts at zero, and holds:

    - for each foreign currency and equity, the logarithm of its price in the base currency over today's forward price;
    - for each currency, the base first, its short rate less today's forward rate;
    - for each stochastic hazard rate, its logarithm less the mean of that;
    - likewise, each price index's rate of inflation, and the logarithm of each commodity's spot price;
    - the second factor of each currency that has one. Its short rate is then the sum of both.
    """

    start: State
    reversion: Float[Array, " states+1"]
    feedback: Square  # the drift is this matrix times the vector of mean zero
    offsets: Square  # each row weights the same row of the covariance
    edges: Float[Array, " pieces"]  # the times from which the volatilities are constant
    variance_rates: Float[Array, "pieces states+1 states+1"]  # of the shocks, a year
    covariances: Float[Array, "pieces states+1 states+1"]  # at the edges

    @staticmethod
    def of(model: Model, drivers: Drivers, layout: Layout) -> CrossAssetProcess:
        """The part of a model that a `layout` names."""
        size, base, model = layout.size + 1, layout.places(0), jax.device_get(model)
        reversion, loadings = np.zeros(size), np.zeros((size, len(drivers.names)))
        feedback, offsets = np.zeros((2, size, size))
        feedback[-1, base] = -1.0
        for track in layout.factors:
            for row, suffix in zip(layout.places(track), ("", ".2"), strict=False):
                factor = drivers.factors.index(drivers.tracks[track] + suffix)
                reversion[row], loadings[row, factor] = model.reversion[factor], 1.0
                feedback[row, row], offsets[row, -1] = -reversion[row], track < len(drivers.currencies)
        for row, track in enumerate(layout.prices):
            loadings[row, len(drivers.factors) :] = drivers.fx_triangulation[track]
            feedback[row, base], offsets[row, row], offsets[row, -1] = 1.0, 0.5, 1.0
            if track in layout.factors:  # A currency earns its own short rate, which has a quanto drift.
                feedback[row, layout.places(track)], offsets[layout.places(track), row] = -1.0, 1.0

        edges = np.union1d(model.edges[:-1], _CUTS)
        edges = pad(edges, round_up(len(edges)), None)
        volatility = model.volatility.T[np.searchsorted(model.edges, edges, "right") - 1]
        shocks = (loadings * volatility[:, None]) @ model.dynamics.root
        rates = shocks @ shocks.mT
        arrays = np.zeros(size - 1), reversion, feedback, offsets, edges, rates, np.zeros_like(rates)
        return _with_covariances(CrossAssetProcess(*map(jnp.asarray, arrays)))

    def step(self, time: Scalar, length: Scalar, x: State, dw: State) -> State:
        carry, drift, root = _transition(self, time, length)
        return carry @ x + drift + root @ dw

    def shock(self, time: Scalar, length: Scalar, x: State, dw: State) -> State:
        return _transition(self, time, length)[2] @ dw

    def covariance(self, time: Scalar) -> Square:
        """Of the state and the logarithm of the discount factor, as seen from today."""
        piece = self._piece(time)
        return self._grown(self.covariances[piece], self.variance_rates[piece], time - self.edges[piece])

    def _piece(self, time: Scalar) -> Array:
        return jnp.sum(self.edges[1:] <= time)

    def _carry(self, length: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch states+1 states+1"]:
        """What the drift alone does to the vector of mean zero."""
        durations = decay_integral(self.reversion, jnp.asarray(length)[..., None, None])
        return jnp.eye(len(self.reversion)) + self.feedback * durations

    def _grown(self, covariance: Square, rate: Square, length: Scalar) -> Square:
        """After a time of constant volatilities."""
        whole, parts = self._carry(length), self._carry(length * NODES)
        return whole @ covariance @ whole.T + length * jnp.tensordot(WEIGHTS, parts @ rate @ parts.mT, 1)


@jax.jit  # so that a solver traces it once
def _transition(process: CrossAssetProcess, time: Scalar, length: Scalar) -> tuple[Array, State, Array]:
    """A step is linear in the state, in one and in the Brownian increments, with these coefficients."""
    before, after = ends = jax.vmap(process.covariance)(jnp.stack([time, time + length]))
    carry, offsets, lasts = process._carry(length), (process.offsets * ends).sum(-1), length > _INSTANT
    added = (after - carry @ before @ carry.T) / jnp.where(lasts, length, 1.0)
    rate = jnp.where(lasts, added, process.variance_rates[process._piece(time)])
    return carry[:-1, :-1], (carry @ offsets[0] - offsets[1])[:-1], lower_root(rate[:-1, :-1])


@BriefProgram
def _with_covariances(process: CrossAssetProcess) -> CrossAssetProcess:
    def cross(covariance: Square, piece: tuple[Square, Scalar]) -> tuple[Square, Square]:
        return process._grown(covariance, *piece), covariance

    pieces = process.variance_rates, jnp.diff(process.edges, append=process.edges[-1])
    return replace(process, covariances=lax.scan(cross, process.covariances[0], pieces)[1])
