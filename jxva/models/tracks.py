"""Simulated paths, one *track* at a time, and each netting set's gradient through them.

A track is all that the model simulates of one currency, equity, stochastic hazard rate, price index or commodity.
Tracks are numbered like the units, and the other factors follow. A product reads only the tracks that it needs, so a
netting set in one currency costs the same in a book of twenty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.model import Model
from jxva.models.noise import Noise
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.trees import dot

if TYPE_CHECKING:
    from jxva.models.smile_paths import SmileLaw

OnSteps = Float[Array, "steps 2*width+1 paths"]


class Law(NamedTuple):
    """The width is the number of a currency's factors, and the same for all tracks."""

    # Each step's change in the states, their integrals and the logarithm, by its normals, by one, and by the states.
    linear: Float[Array, "steps 2*width+1 modes+1+width"]
    smile: SmileLaw | None = None  # what smile models add to that


class Track(NamedTuple):
    """On consecutive dates. The states add up to a short rate less its forward rate, or to a factor less its mean.

    A zero-coupon bond that is worth w today in the base currency, and whose durations on a date are B, is then worth
    w · exp(log − B · states − Var(B · states) / 2), discounted along the path. An equity's states are zero. The `log`
    of a track that is no unit is the integral of its state: for a price index, its logarithm less the mean.
    """

    factor: Float[Array, "*owners 2*width lags+dates paths"]  # the states and their integrals, from some dates earlier
    log: Float[Array, "*owners dates paths"]  # of a unit's discounted value over today's: a martingale

    @staticmethod
    def of(rows: Float[Array, "dates 2*width+1 paths"], lags: int) -> Track:
        """From today on; the lags before today are zero."""
        return Track(jnp.pad(rows[:, :-1].swapaxes(0, 1), ((0, 0), (lags, 0), (0, 0))), rows[:, -1])

    @property
    def lags(self) -> int:
        return self.factor.shape[-2] - self.log.shape[-2]

    @property
    def width(self) -> int:
        return self.factor.shape[-3] // 2

    @property
    def state(self) -> Float[Array, "dates paths"]:
        return self.whole().state

    def window(self, first: Int[ArrayLike, ""], dates: int) -> Window:
        """So many dates from the `first` on."""
        factor = lax.dynamic_slice_in_dim(self.factor, first, self.lags + dates, -2)
        return Window(factor[: self.width, self.lags :], lax.dynamic_slice_in_dim(self.log, first, dates, -2), factor)

    def whole(self) -> Window:
        return Window(self.factor[: self.width, self.lags :], self.log, self.factor)

    def picked(self, dates: Int[ArrayLike, " points"]) -> Window:
        """Any dates, without their history."""
        states = self.factor.at[: self.width, dates + self.lags].get(mode="promise_in_bounds")
        return Window(states, self.log.at[dates].get(mode="promise_in_bounds"), states[:, :0])

    def on(self, dates: Int[ArrayLike, " points"]) -> Float[Array, "2*width+1 points paths"]:
        """States, integrals and logarithm on any dates."""
        factor = self.factor.at[:, dates + self.lags].get(mode="promise_in_bounds")
        return jnp.concatenate([factor, self.log.at[dates].get(mode="promise_in_bounds")[None]])


class Window(NamedTuple):
    """A track on a few consecutive dates, as a pricer sees it."""

    states: Float[Array, "*owners width dates paths"]
    log: Float[Array, "*owners dates paths"]
    history: Float[Array, "*owners 2*width lags+dates paths"]  # with the integrals, for rates that are already fixed

    @property
    def state(self) -> Float[Array, "dates paths"]:
        """The sum of the states."""
        return self.states[0] if len(self.states) == 1 else self.states[0] + self.states[1]

    def along(self, loadings: Float[Array, "dates width"]) -> Float[Array, "dates paths"]:
        """A combination of the states."""
        return combined(self.states.swapaxes(0, 1), loadings)


class Paths(NamedTuple):
    """Several tracks side by side, on a whole timeline."""

    states: Float[Array, "dates tracks width paths"]
    integrals: Float[Array, "dates tracks width paths"]
    logs: Float[Array, "dates tracks paths"]
    spare: Float[Array, " paths"]  # a further standard normal, from which all draws between two dates follow

    @staticmethod
    def of(rows: Float[Array, "tracks 2*width+1 dates paths"], spare: Float[Array, " paths"]) -> Paths:
        rows, width = rows.transpose(2, 0, 1, 3), rows.shape[1] // 2
        return Paths(rows[:, :, :width], rows[:, :, width:-1], rows[:, :, -1], spare)

    @staticmethod
    def joined(tracks: Sequence[Track], spare: Float[Array, " paths"]) -> Paths:
        rows = [jnp.concatenate([track.factor[:, track.lags :], track.log[None]]) for track in tracks]
        return Paths.of(jnp.stack(rows), spare)

    def track(self, number: Int[ArrayLike, ""], lags: int) -> Track:
        rows = self.states[:, number], self.integrals[:, number], self.logs[:, number, None]
        return Track.of(jnp.concatenate(rows, 1), lags)

    def key(self, stream: ArrayLike) -> Array:
        return random_key(self.spare, stream)


def combined(states: Float[Array, "*batch width paths"], loadings: Float[Array, "*batch width"]) -> Array:
    """The sum of the states, each times its loading."""
    first = loadings[..., 0, None] * states[..., 0, :]
    return first if states.shape[-2] == 1 else first + loadings[..., 1, None] * states[..., 1, :]


def random_key(spare: Float[Array, " paths"], stream: ArrayLike) -> Array:
    """A key that follows from a block's spare normals, for whatever else its paths need."""
    bits = lax.bitcast_convert_type(lax.stop_gradient(spare[:2]).astype(jnp.float32), jnp.uint32)
    return jax.random.fold_in(jax.random.wrap_key_data(bits, impl="threefry2x32"), stream)


def law_of(model: Model, track: Int[ArrayLike, ""]) -> Law:
    """The exact step of one track."""
    dynamics, units, width = model.dynamics, len(model.spots), model.dynamics.width
    is_unit, is_currency = jnp.less(track, units), jnp.less(track, dynamics.currencies)
    unit, moves = minimum(track, units - 1), is_currency | (~is_unit & (np.arange(width) == 0))
    factors = jnp.where(is_unit, dynamics.factors_of(track), track - units + dynamics.currencies)

    to_states, to_integrals, to_assets = dynamics.loadings()
    to_states, to_integrals = (each[:, factors] * moves[:, None] for each in (to_states, to_integrals))
    in_log = jnp.where(is_currency, -1.0, 1.0)
    to_log = jnp.asarray(dynamics.fx_triangulation)[unit] @ to_assets * is_unit + to_integrals.sum(1) * in_log
    accrual = jnp.concatenate([-jnp.diag(model.reversion[factors]), np.eye(width), jnp.full((1, width), in_log)])
    on_states = dynamics.duration[:, None, factors] * accrual * moves

    # The track is the model's state of mean zero less these.
    log = 2 * len(model.reversion) + unit
    means, variance = model.covariance[:, factors, log] * is_currency, model.covariance[:, log, log] * is_unit
    offsets = jnp.concatenate([means, jnp.zeros_like(means), variance[:, None] / 2], -1)
    before = jnp.pad(offsets[:-1], ((1, 0), (0, 0)))
    drift = dot(on_states, before[:, None, :width]) + before - offsets
    to_all = jnp.concatenate([to_states, to_integrals, to_log[:, None]], 1)
    linear = jnp.concatenate([to_all, drift[..., None], on_states], -1)
    if model.smiling is None:
        return Law(linear)
    from jxva.models.smile_paths import SmileLaw

    of_rates = to_all.at[:, -1].set(-to_integrals.sum(1)) * is_currency
    return Law(linear, SmileLaw.of(model, track, of_rates))


def driven_by(model: Model, shifts: Float[np.ndarray, "steps drivers"]) -> Model:
    """One whose first normal adds these to each driver's σ dW. A law's loading on it is what they add to its drift."""
    root = np.zeros(model.dynamics.root.shape)
    root[:, 0] = 1.0
    return replace(model, dynamics=replace(model.dynamics, stdev=shifts, root=root))  # type: ignore[arg-type]


def simulate(law: Law, noise: Noise) -> tuple[OnSteps, Float[Array, "steps states paths"]]:
    """States, integrals and logarithm after each step; and the states that `pull_back` needs."""
    (linear, smile), modes = law, noise.normals.shape[1]

    def step(now: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        return (now + inputs[0] + combined(now[None, : linear.shape[1] // 2], inputs[1]),) * 2

    shocks = jnp.matmul(linear[..., :modes], noise.normals.astype(linear.dtype), precision="highest")
    shocks += linear[..., modes, None]
    added, of_links = (None, None) if smile is None else smile.shocks(noise)
    if added is not None:
        shocks += added.astype(linear.dtype)
    on_steps = lax.scan(step, jnp.zeros_like(shocks[0]), (shocks, linear[..., modes + 1 :]))[1]
    states = on_steps[:, : linear.shape[1] // 2]
    return on_steps, states if of_links is None else jnp.concatenate([states, of_links], 1)


def simulate_paths(
    model: Model, tracks: Int[ArrayLike, " tracks"], steps: Int[ArrayLike, " dates"], noise: Noise
) -> Paths:
    """These tracks after these steps."""
    rows = lax.map(lambda track: simulate(law_of(model, track), noise)[0][steps], jnp.asarray(tracks))
    return Paths.of(rows.swapaxes(1, 2), noise.spare.astype(rows.dtype))


def pull_back(
    by_track: Track,
    whole: Law,
    noise: Noise,
    states: Float[Array, "steps states paths"],
    dates: Int[np.ndarray, " steps"],
    steps: int,
) -> list[Array]:
    """Each owner's gradient by the `floats` of a law, from its gradient by the track: the adjoint of `simulate`.

    `dates` has each step's place in the track, or −1, and the gradients are zero after so many `steps`.
    """
    (law, smile), (owners, _, paths), lags, width = whole, by_track.log.shape, by_track.lags, by_track.width
    rows = law.shape[1]

    def back(count: Array, carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        (later, by_law, by_smile), step = carry, steps - 1 - count
        date, on_states = dates[step], law[step + 1, :, -width:]
        added = by_track.log[:, maximum(date, 0)] * (date >= 0)
        for row in reversed(range(rows - 1)):
            own = by_track.factor[:, row, date + lags] * (date >= 0)
            if row < width:
                own += sum(on_states[each, row] * later[each] for each in (row, width + row, rows - 1))
            added = jnp.where(np.arange(rows)[:, None, None] == row, own, added)
        adjoint, before = later + added, states[step - 1]
        if smile is not None:
            by_smile = smile.pull_back(by_smile, step, adjoint.swapaxes(0, 1), before[width:], noise)
        inputs = (
            noise.normals[step].astype(law.dtype),
            jnp.ones((1, paths), law.dtype),
            before[:width].astype(law.dtype),
        )
        products = jnp.matmul(adjoint.reshape(-1, paths), jnp.concatenate(inputs).T, precision="highest")
        by_step = products.reshape(rows, owners, -1).swapaxes(0, 1)
        return adjoint, lax.dynamic_update_index_in_dim(by_law, by_step, step, 0), by_smile

    start = jnp.zeros((rows, owners, paths), law.dtype), jnp.zeros((len(law), owners, *law.shape[1:]), law.dtype)
    # The first step has no length.
    _, by_law, by_smile = lax.fori_loop(0, steps - 1, back, (*start, smile and smile.gradient(owners, paths)))
    return [by_law.swapaxes(0, 1), *(() if by_smile is None else (*by_smile.links, *by_smile.steps))]
