"""What the right to exercise early adds to an option under a smile model, on certain rates.

Douglas's implicit steps on a coarse grid, by alternating directions. They are of first order, and are extrapolated from
all the given times and every second one. Take the result as a ratio to that of a flat volatility.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import decay_integral
from jxva.numerics.tridiagonal import Tridiagonal, differences
from jxva.smiles.heston import Heston

_PRICES, _VARIANCES = 101, 20
_REACH, _TAIL = 6.0, 8.0  # in deviations of the price; the variance passes the grid with a chance of exp(−this)
_ROUNDING = 0.3  # of a kink, in cells

Values = Float[Array, "variances prices 2"]  # with the right, and without it


def local_premium(
    variance: Callable[[Array, Array], Array], times: Array, legs: Array, side: ArrayLike, stdev: Array
) -> Float[Array, ""]:
    """The `variance` a year is a function of time and of the logarithm of the price over its forward.

    `legs` has today's values of the underlying and of the strike, delivered at each of the `times`, an odd number from
    today to expiry. `stdev` is about that of the price's logarithm then.
    """
    logs = _logs(stdev)

    def step(values: Values, time: Array, length: Array) -> Values:
        return _diffused(values, logs, length * variance(time, logs)[None])

    return _premium(step, 1, logs, times, legs, side)[0]


def heston_premium(model: Heston, times: Array, legs: Array, side: ArrayLike, stdev: Array) -> Float[Array, ""]:
    """As `local_premium`."""
    logs, usual = _logs(stdev), jnp.sqrt(model._total_variance(times[-1]) / times[-1] + 1e-6)
    tail = model.vol_of_variance**2 * decay_integral(model.reversion, times[-1]) / 2
    top = 1.3 * jnp.sqrt(maximum(model.variance, usual * usual)) + jnp.sqrt(_TAIL * tail + 1e-12)
    nodes = jnp.square(usual * jnp.sinh(jnp.arcsinh(top / usual) * np.linspace(0, 1, _VARIANCES)))
    first, levels = np.arange(_VARIANCES) == 0, nodes + nodes[-1]
    by_variance = differences(levels, first, first[::-1])
    slope, curvature = (_dense(each) / (levels**n)[:, None] for n, each in enumerate(by_variance, 1))
    generator = (model.reversion * (model.long_variance - nodes))[:, None] * slope
    generator += (model.vol_of_variance**2 * nodes / 2)[:, None] * curvature
    mixed = (model.correlation * model.vol_of_variance * nodes)[:, None] * slope
    by_price = _dense(differences(jnp.exp(logs), *_ends(1))[0])

    def step(values: Values, time: Array, length: Array) -> Values:
        rates = jnp.tensordot(mixed, by_price @ values, 1) + jnp.tensordot(generator, values, 1)
        change = _diffused(values + length * rates, logs, length * nodes[:, None]) - values
        bands = (jnp.diagonal(np.eye(_VARIANCES) - length * generator, k) for k in (-1, 0, 1))
        pads = (1, 0), (0, 0), (0, 1)
        return values + Tridiagonal(*map(jnp.pad, bands, pads)).solve(change)

    near = clip(jnp.sum(nodes < model.variance) - 2, 0, _VARIANCES - 4) + np.arange(4)
    ratios = (model.variance - nodes[near]) / (nodes[near, None] - nodes[near] + np.eye(4))
    return jnp.prod(jnp.where(np.eye(4), 1.0, ratios), 1) @ _premium(step, _VARIANCES, logs, times, legs, side)[near]


def _logs(stdev: Array) -> Float[Array, " prices"]:
    return stdev * jnp.sinh(np.arcsinh(_REACH) * np.linspace(-1, 1, _PRICES))


def _ends(rows: int) -> tuple[np.ndarray, np.ndarray]:
    first = np.tile(np.arange(_PRICES) == 0, rows)
    return first, first[::-1]


def _dense(matrix: Tridiagonal) -> Float[Array, "nodes nodes"]:
    return jnp.diag(matrix.lower[1:], -1) + jnp.diag(matrix.diagonal) + jnp.diag(matrix.upper[:-1], 1)


def _diffused(values: Values, logs: Array, variances: Float[Array, "variances #prices"]) -> Values:
    curvature = differences(jnp.exp(logs), *_ends(1))[1]
    lower, diagonal, upper = ((-variances / 2 * band).ravel() for band in curvature)
    return Tridiagonal(lower, 1 + diagonal, upper).solve(values.reshape(-1, 2)).reshape(values.shape)


def _premium(step: Callable[..., Values], rows: int, logs: Array, times: Array, legs: Array, side: ArrayLike) -> Array:
    """Today, at the forward price and each variance."""
    gains = (legs[:, :1] * jnp.exp(logs) - legs[:, 1:]) * side
    width = _ROUNDING * legs[-1, 0] * jnp.exp(logs) * jnp.asarray(jnp.gradient(logs))
    payoff = width * jax.nn.softplus(2 * gains[-1] / width) / 2

    @jax.checkpoint
    def back(values: Values, each: tuple[Array, Array, Array]) -> tuple[Values, None]:
        waiting = step(values, (each[0] + each[1]) / 2, each[1] - each[0])
        return waiting.at[..., 0].set(maximum(waiting[..., 0], each[2])), None

    def on_every(stride: int) -> Float[Array, " variances"]:
        inputs = times[:-1:stride], times[stride::stride], gains[:-1:stride]
        today = lax.scan(back, jnp.broadcast_to(payoff[:, None], (rows, _PRICES, 2)), inputs, reverse=True)[0]
        return today[:, _PRICES // 2, 0] - today[:, _PRICES // 2, 1]

    return 2 * on_every(1) - on_every(2)
