"""What early exercise adds to an option under a smile model, and what a barrier takes from it."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.spacing import Spacing
from jxva.smiles.backward import Backward, SmileModel, Step, Values, rounded

_PRICES, _DISTANCES = 101, 80  # the second on each side of a barrier
_REACH = 6.0  # in deviations of the price
_NEGLIGIBLE = 1e-9  # of the strike


def exercise_premium(
    model: SmileModel, times: Float[Array, " times"], legs: Float[Array, "times 2"], side: ArrayLike, stdev: Array
) -> Float[Array, ""]:
    """`legs` has today's values of the underlying and of the strike, delivered at each of the `times`.

    Those are an odd number, from today to expiry. `stdev` is about that of the price's logarithm then.
    """
    logs = stdev * jnp.sinh(np.arcsinh(_REACH) * np.linspace(-1, 1, _PRICES))
    backward, gains = Backward.of(model, logs, times[-1], False), (legs[:, :1] * jnp.exp(logs) - legs[:, 1:]) * side
    payoff = rounded(gains[-1], legs[-1, 0] * jnp.exp(logs))

    @jax.checkpoint
    def back(values: Values, each: tuple[Array, Array, Array]) -> tuple[Values, None]:
        waiting = backward.step(values, Step(each[0], each[1], 0.0, 0.0))
        return waiting.at[..., 0].set(maximum(waiting[..., 0], each[2])), None

    def on_every(stride: int) -> Float[Array, ""]:
        last = jnp.broadcast_to(payoff[:, None], (len(backward.today), _PRICES, 2))  # with the right, and without it
        inputs = times[:-1:stride], jnp.diff(times[::stride]), gains[:-1:stride]
        return backward.today @ lax.scan(back, last, inputs, reverse=True)[0][:, _PRICES // 2] @ np.array([1.0, -1.0])

    return 2 * on_every(1) - on_every(2)


class Shares(NamedTuple):
    """A knock-out's value over that of the European option."""

    later: Float[Array, "times variances distances"]  # at every second time
    today: Float[Array, " distances"]  # at today's variance
    distances: Spacing  # from the barrier, in the price's logarithm
    volatilities: Spacing | None


def surviving_shares(
    model: SmileModel,
    times: Float[Array, " times"],
    forwards: Float[Array, " times"],
    level: Array,
    toward: Array,
    side: ArrayLike,
    stdev: Array,
) -> Shares:
    """The `forwards` and the barrier's `level` are logarithms of prices over the strike.

    `toward` is 1 if the barrier lies above the price, or −1. The rest is as in `exercise_premium`.
    """
    reach = _REACH * stdev + jnp.abs(level - forwards[0]) + jnp.abs(forwards[-1] - forwards[0])
    spacing, places = Spacing.of(stdev / 2, reach, _DISTANCES), np.arange(-_DISTANCES, _DISTANCES + 1)
    logs = level + spacing.at(places)
    payoff, plain = rounded(jnp.expm1(logs) * side, jnp.exp(logs)), Backward.of(model, logs, times[-1], False)

    def values(held: Array) -> Float[Array, "times variances distances"]:
        backward = Backward.of(model, logs, times[-1], held)
        last = jnp.broadcast_to((payoff * ~held)[:, None], (len(backward.today), len(logs), 1))
        back = jax.checkpoint(lambda values, at: (backward.step(values, at),) * 2)

        def on_every(stride: int) -> Values:
            ends, prices = times[::stride], forwards[::stride]
            steps = Step(ends[:-1], jnp.diff(ends), jnp.diff(prices), -(prices[1:] + prices[:-1]) / 2)
            return lax.scan(back, last, steps, reverse=True)[1][:: 2 // stride]

        found = jnp.concatenate([2 * on_every(1) - on_every(2), last[None]])[..., 0]
        return jnp.where(toward > 0, found[..., _DISTANCES::-1], found[..., _DISTANCES:])

    def share(out: Array, whole: Array) -> Array:
        ratio = (maximum(out, 0.0) + _NEGLIGIBLE) / (maximum(whole, 0.0) + _NEGLIGIBLE)
        return minimum(ratio, 1.0) * (np.arange(_DISTANCES + 1) > 0)

    both = lax.map(values, jnp.stack([toward * places >= 0, jnp.zeros(len(logs), bool)]))
    return Shares(share(*both), share(*(plain.today @ both[:, 0])), spacing, plain.volatilities)
