"""Black's formula and its inverse, for the option that is out of the money, per unit of √(forward × strike)."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.kinks import normal_pdf

Options = Float[Array, "*options"]
_LEAST_VALUE, _MOST_STDEV = 1e-15, 10.0


def time_value(moneyness: Options, stdev: Options) -> Options:
    """`moneyness` is ln(strike / forward), and `stdev` is volatility × √expiry."""
    away = jnp.where(moneyness > 0, moneyness, -moneyness)
    return jnp.exp(-away / 2) * ndtr(stdev / 2 - away / stdev) - jnp.exp(away / 2) * ndtr(-stdev / 2 - away / stdev)


def vega(moneyness: Options, stdev: Options) -> Options:
    """By `stdev`."""
    return normal_pdf(moneyness / stdev) * jnp.exp(-(stdev**2) / 8)


def implied_stdev(moneyness: Options, value: Options) -> Options:
    """A value that no volatility gives is taken as the nearest that one does."""
    return _inverse(moneyness, clip(value, _LEAST_VALUE, time_value(moneyness, _MOST_STDEV + 0 * moneyness)))


@jax.custom_jvp
def _inverse(moneyness: Options, value: Options) -> Options:
    """The logarithm of the value is concave, so Newton's steps on it rise to the root from a bound below."""

    def newton(state: tuple[Options, Array]) -> tuple[Options, Array]:
        stdev, found = state[0], time_value(moneyness, state[0])
        step = jnp.log(value / found) * found / vega(moneyness, stdev)
        return stdev + step, jnp.max(jnp.abs(jnp.nan_to_num(step / stdev)))

    below = maximum(math.sqrt(2 * math.pi) * value, jnp.abs(moneyness) / jnp.sqrt(-2 * jnp.log(value / 2)))
    return lax.while_loop(lambda state: state[1] > 1e-7, newton, (below, jnp.ones((), below.dtype)))[0]


@_inverse.defjvp
def _(primals: tuple[Options, Options], tangents: tuple[Options, Options]) -> tuple[Options, Options]:
    moneyness, stdev = primals[0], _inverse(*primals)
    moved = jax.jvp(lambda moneyness: time_value(moneyness, stdev), (moneyness,), (tangents[0],))[1]
    return stdev, (tangents[1] - moved) / vega(moneyness, stdev)
