"""What early exercise adds to an option under a smile model, and what a barrier takes from it."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import clip, maximum
from jxva.smiles.backward import Backward, Dynamics, Step, Values, cubic_weights, rounded

_PRICES, _PRICES_AROUND_BARRIER = 101, 161
_REACH = 6.0  # in deviations of the price
_FURTHEST = 8.0  # a barrier that lies further away is moved here


def exercise_premium(
    model: Dynamics, times: Float[Array, " times"], legs: Float[Array, "times 2"], side: ArrayLike, stdev: Array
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


def knocked(
    model: Dynamics,
    times: Float[Array, " times"],
    forwards: Float[Array, " times"],
    level: ArrayLike,
    toward: Array,
    side: ArrayLike,
    stdev: Array,
) -> Float[Array, " 2"]:
    """The mean payoffs of a knock-out and of a knock-in, as shares of the strike.

    The `forwards` and the barrier's `level` are logarithms of prices over the strike, and `toward` is 1 if the barrier
    lies above the price, or −1. The rest is as in `exercise_premium`.
    """
    level = forwards[0] + toward * clip(toward * (level - forwards[0]), 0.0, _FURTHEST * stdev)
    reach = _REACH + (jnp.abs(level - forwards[0]) + jnp.abs(forwards[-1] - forwards[0])) / stdev
    places = np.linspace(-1, 1, _PRICES_AROUND_BARRIER).round(12)
    logs = level + stdev / 2 * jnp.sinh(jnp.arcsinh(2 * reach) * places)
    payoff = rounded(jnp.expm1(logs) * side, jnp.exp(logs))

    def value(held: Array) -> Float[Array, ""]:
        backward = Backward.of(model, logs, times[-1], held)
        last = jnp.broadcast_to((payoff * ~held)[:, None], (len(backward.today), len(logs), 1))
        back = jax.checkpoint(lambda values, at: (backward.step(values, at), None))

        def on_every(stride: int) -> Float[Array, " prices"]:
            ends, prices = times[::stride], forwards[::stride]
            steps = Step(ends[:-1], jnp.diff(ends), jnp.diff(prices), -(prices[1:] + prices[:-1]) / 2)
            return backward.today @ lax.scan(back, last, steps, reverse=True)[0][..., 0]

        found = 2 * on_every(1) - on_every(2)  # It has a kink on the barrier, so is read from one side.
        half, first = len(logs) // 2, jnp.where(toward > 0, 0, len(logs) // 2)
        nodes, found = (lax.dynamic_slice_in_dim(each, first, half + 1) for each in (logs, found))
        return found @ cubic_weights(nodes, forwards[0])

    out, whole = lax.map(value, jnp.stack([toward * places >= 0, jnp.zeros(len(logs), bool)]))
    return jnp.stack([out, whole - out])
