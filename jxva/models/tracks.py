"""Simulated paths, one *track* at a time, and each netting set's gradient through them.

A track is all that the model simulates of one currency, equity, stochastic hazard rate, price index or commodity.
Tracks are numbered like the units, and the other factors follow. A product reads only the tracks that it needs, so a
netting set in one currency costs the same in a book of twenty.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.model import Model
from jxva.models.noise import Noise
from jxva.numerics.extremes import maximum, minimum

# Each step's change in state, integral and logarithm, as a linear function of its normals, of one, and of the state.
Law = Float[Array, "steps 3 modes+2"]
OnSteps = Float[Array, "steps 3 paths"]


class Track(NamedTuple):
    """On consecutive dates. The state is a short rate less its forward rate, or another factor less its mean.

    A zero-coupon bond that is worth w today in the base currency, and whose duration on a date is B, is then worth
    w · exp(log − B · state − B² · variance / 2), discounted along the path. An equity's state is zero. The `log` of a
    track that is no unit is the integral of its state: for a price index, the logarithm of its level less the mean.
    """

    factor: Float[Array, "*owners 2 lags+dates paths"]  # the state and its integral over time, from some dates earlier
    log: Float[Array, "*owners dates paths"]  # of a unit's discounted value over today's: a martingale

    @staticmethod
    def of(rows: Float[Array, "dates 3 paths"], lags: int) -> Track:
        """From today on; the lags before today are zero."""
        return Track(jnp.pad(rows[:, :2].swapaxes(0, 1), ((0, 0), (lags, 0), (0, 0))), rows[:, 2])

    @property
    def lags(self) -> int:
        return self.factor.shape[-2] - self.log.shape[-2]

    @property
    def state(self) -> Float[Array, "dates paths"]:
        return self.factor[0, self.lags :]

    def window(self, first: Int[ArrayLike, ""], dates: int) -> Window:
        """So many dates from the `first` on."""
        factor = lax.dynamic_slice_in_dim(self.factor, first, self.lags + dates, -2)
        return Window(factor[0, self.lags :], lax.dynamic_slice_in_dim(self.log, first, dates, -2), factor)

    def whole(self) -> Window:
        return Window(self.state, self.log, self.factor)

    def picked(self, dates: Int[ArrayLike, " points"]) -> Window:
        """Any dates, without their history."""
        state = self.factor.at[0, dates + self.lags].get(mode="promise_in_bounds")
        return Window(state, self.log.at[dates].get(mode="promise_in_bounds"), state[None, :0])

    def on(self, dates: Int[ArrayLike, " points"]) -> Float[Array, "3 points paths"]:
        """State, integral and logarithm on any dates."""
        factor = self.factor.at[:, dates + self.lags].get(mode="promise_in_bounds")
        return jnp.concatenate([factor, self.log.at[dates].get(mode="promise_in_bounds")[None]])


class Window(NamedTuple):
    """A track on a few consecutive dates, as a pricer sees it."""

    state: Float[Array, "*owners dates paths"]
    log: Float[Array, "*owners dates paths"]
    history: Float[Array, "*owners 2 lags+dates paths"]  # the state and its integral, for rates that are already fixed


class Paths(NamedTuple):
    """Several tracks side by side, on a whole timeline."""

    states: Float[Array, "dates tracks paths"]
    integrals: Float[Array, "dates tracks paths"]
    logs: Float[Array, "dates tracks paths"]
    spare: Float[Array, " paths"]  # a further standard normal, from which all draws between two dates follow

    @staticmethod
    def of(rows: Float[Array, "tracks 3 dates paths"], spare: Float[Array, " paths"]) -> Paths:
        return Paths(*rows.transpose(1, 2, 0, 3), spare=spare)  # type: ignore[misc]

    @staticmethod
    def joined(tracks: Sequence[Track], spare: Float[Array, " paths"]) -> Paths:
        parts = ((track.state, track.factor[1, track.lags :], track.log) for track in tracks)
        return Paths(*(jnp.stack(part, 1) for part in zip(*parts, strict=True)), spare=spare)  # type: ignore[misc]

    def track(self, number: Int[ArrayLike, ""], lags: int) -> Track:
        return Track.of(jnp.stack([part[:, number] for part in self[:3]], 1), lags)

    def key(self, stream: ArrayLike) -> Array:
        return random_key(self.spare, stream)


def random_key(spare: Float[Array, " paths"], stream: ArrayLike) -> Array:
    """A key that follows from a block's spare normals, for whatever else its paths need."""
    bits = lax.bitcast_convert_type(lax.stop_gradient(spare[:2]).astype(jnp.float32), jnp.uint32)
    return jax.random.fold_in(jax.random.wrap_key_data(bits, impl="threefry2x32"), stream)


def law_of(model: Model, track: Int[ArrayLike, ""]) -> Law:
    """The exact step of one track."""
    dynamics, factors, units = model.dynamics, len(model.reversion), len(model.spots)
    is_unit, is_currency = jnp.less(track, units), jnp.less(track, dynamics.currencies)
    has_factor, unit = is_currency | ~is_unit, minimum(track, units - 1)
    factor = jnp.where(is_unit, minimum(track, factors - 1), track - units + dynamics.currencies)

    to_state, to_integral, to_assets = dynamics.loadings()
    to_state, to_integral = to_state[:, factor] * has_factor, to_integral[:, factor] * has_factor
    in_log = jnp.where(is_currency, -1.0, 1.0)
    to_log = jnp.asarray(dynamics.fx_triangulation)[unit] @ to_assets * is_unit + to_integral * in_log
    on_state = dynamics.duration[:, factor, None] * jnp.stack([-model.reversion[factor], 1, in_log])
    on_state *= has_factor

    # The track is the model's state of mean zero less these.
    mean = model.covariance[:, factor, 2 * factors + unit] * is_currency
    variance = model.covariance[:, 2 * factors + unit, 2 * factors + unit] * is_unit
    offsets = jnp.stack([mean, jnp.zeros_like(mean), variance / 2], -1)
    before = jnp.pad(offsets[:-1], ((1, 0), (0, 0)))
    drift = on_state * before[:, :1] + before - offsets
    return jnp.concatenate([jnp.stack([to_state, to_integral, to_log], 1), drift[..., None], on_state[..., None]], -1)


def simulate(law: Law, noise: Noise) -> OnSteps:
    """State, integral and logarithm after each step."""

    def step(now: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        return (now + inputs[0] + inputs[1][:, None] * now[0],) * 2

    shocks = jnp.matmul(law[..., :-2], noise.normals.astype(law.dtype), precision="highest") + law[..., -2, None]
    return lax.scan(step, jnp.zeros_like(shocks[0]), (shocks, law[..., -1]))[1]


def simulate_paths(
    model: Model, tracks: Int[ArrayLike, " tracks"], steps: Int[ArrayLike, " dates"], noise: Noise
) -> Paths:
    """These tracks after these steps."""
    rows = lax.map(lambda track: simulate(law_of(model, track), noise)[steps], jnp.asarray(tracks))
    return Paths.of(rows.swapaxes(1, 2), noise.spare.astype(rows.dtype))


def pull_back(
    by_track: Track,
    law: Law,
    noise: Noise,
    states: Float[Array, "steps paths"],
    dates: Int[np.ndarray, " steps"],
    steps: int,
) -> Float[Array, "steps owners 3 modes+2"]:
    """Each owner's gradient by the law, from its gradient by the track: the adjoint of `simulate`, for all at once.

    `dates` has each step's place in the track, or −1, and the gradients are zero after so many `steps`.
    """
    (owners, _, paths), lags = by_track.log.shape, by_track.lags

    def back(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (later, by_law), step = carry, steps - 1 - count
        date, row, on_state = dates[step], np.arange(3)[:, None, None], law[step + 1, :, -1]
        own = (
            by_track.factor[:, 0, date + lags],
            by_track.factor[:, 1, date + lags],
            by_track.log[:, maximum(date, 0)],
        )
        through_state = on_state[0] * later[0] + on_state[1] * later[1] + on_state[2] * later[2]
        state, integral, log = (each * (date >= 0) for each in own)
        adjoint = later + jnp.where(row == 0, state + through_state, jnp.where(row == 1, integral, log))
        inputs = noise.normals[step].astype(law.dtype), jnp.ones((1, paths), law.dtype), states[step - 1, None]
        products = jnp.matmul(adjoint.reshape(-1, paths), jnp.concatenate(inputs).T, precision="highest")
        return adjoint, lax.dynamic_update_index_in_dim(by_law, products.reshape(3, owners, -1).swapaxes(0, 1), step, 0)

    start = jnp.zeros((3, owners, paths), law.dtype), jnp.zeros((len(law), owners, *law.shape[1:]), law.dtype)
    return lax.fori_loop(0, steps - 1, back, start)[1]  # the first step is to today, and has no length
