"""Elementary functions whose value and gradient stay finite at the edge of their domain."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def safe_sqrt(x: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
    """The root of the positive part, with gradient zero at and below zero."""
    positive = jnp.asarray(x) > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def safe_divide(x: Float[ArrayLike, "*#batch"], y: Float[ArrayLike, "*#batch"]) -> Float[Array, "*batch"]:
    """x / y, and zero where y is zero."""
    nonzero = jnp.asarray(y) != 0
    return jnp.where(nonzero, x / jnp.where(nonzero, y, 1.0), 0.0)


def decay_integral(rate: Float[ArrayLike, "*#batch"], time: Float[ArrayLike, "*#batch"]) -> Float[Array, "*batch"]:
    """(1 − exp(−rate · time)) / rate, smooth through a rate of zero."""
    z = jnp.asarray(rate) * time
    small = jnp.abs(z) < 1e-3
    series = 1 - z / 2 * (1 - z / 3 * (1 - z / 4 * (1 - z / 5)))
    z = jnp.where(small, 1.0, z)
    return jnp.where(small, series, -jnp.expm1(-z) / z) * time
