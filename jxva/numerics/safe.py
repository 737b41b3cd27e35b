"""Elementary functions whose value and gradient stay finite at the edge of their domain."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def safe_sqrt(x: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
    """The root of the positive part, with gradient zero at and below zero."""
    positive = jnp.asarray(x) > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def safe_divide(x: Float[ArrayLike, "*#batch"], y: Float[ArrayLike, "*#batch"]) -> Float[Array, "*batch"]:
    """x / y, and zero where y is zero."""
    dtype = jnp.result_type(x, y, float)
    return _quotient(jnp.asarray(x, dtype), jnp.asarray(y, dtype))


@jax.custom_jvp
def _quotient(x: Array, y: Array) -> Array:
    """JAX's own rule divides by y², which underflows, as for the vega of an option far out of the money."""
    return jnp.where(y != 0, x / jnp.where(y != 0, y, 1.0), 0.0)


@_quotient.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    quotient, y = _quotient(*primals), primals[1]
    return quotient, (tangents[0] - quotient * tangents[1]) * _quotient(jnp.ones_like(y), y)


def decay_integral(rate: Float[ArrayLike, "*#batch"], time: Float[ArrayLike, "*#batch"]) -> Float[Array, "*batch"]:
    """(1 − exp(−rate · time)) / rate, smooth through a rate of zero."""
    return _mean_decay(jnp.asarray(rate) * time * 1.0) * time


@jax.custom_jvp
def _mean_decay(z: Array) -> Array:
    """(1 − exp(−z)) / z. A rule of its own keeps the many programs that differentiate it short."""
    return jnp.where(z == 0, 1.0, -jnp.expm1(-z) / jnp.where(z == 0, 1.0, z))


@_mean_decay.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (z,), mean = primals, _mean_decay(*primals)
    small = jnp.abs(z) < 1e-2
    series = -1 / 2 + z * (1 / 3 - z * (1 / 8 - z * (1 / 30 - z * (1 / 144 - z / 840))))
    return mean, jnp.where(small, series, (1 - (1 + z) * mean) / jnp.where(small, 1.0, z)) * tangents[0]
