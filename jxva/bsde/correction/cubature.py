"""A conditional mean over one step, by Genz and Monahan's stochastic spherical–radial rule of degree three.

It is unbiased for any function, and exact for a cubic. So unlike a hedge with Z alone, it leaves no noise from gamma.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.fit import Noises
from jxva.bsde.noise import Seed, normals, stream
from jxva.bsde.process import Scalar
from jxva.numerics.safe import safe_sqrt

MOST_NOISES = 12  # with more, plain paths do more for their cost


def surprise(
    function: Callable[[Noises], Float[Array, " paths"]], dw: Noises, brownian: int, length: Scalar, seed: Seed
) -> Float[Array, " paths"]:
    """The function of the step's increments, less its mean over the first `brownian` of them."""
    paths = len(dw)
    squares = jnp.sum(normals(stream(seed, 0), (brownian + 2, paths)).astype(float) ** 2, axis=0)  # of the radius
    axes = safe_sqrt(squares * length) * _orthonormal(
        normals(stream(seed, 1), (brownian, brownian, paths)).astype(float)
    )
    moves = jnp.concatenate([jnp.zeros_like(axes[:1]), axes, -axes]).mT
    points = jnp.concatenate([dw[None], jnp.tile(dw, (len(moves), 1, 1)).at[..., :brownian].set(moves)])
    values = jax.lax.map(function, points)
    return values[0] - values[1] - brownian / squares * (values[2:].mean(0) - values[1])


def _orthonormal(vectors: Float[Array, "count size paths"]) -> Float[Array, "count size paths"]:
    """By Gram and Schmidt, on each path."""

    def take(vectors: Array, index: Array) -> tuple[Array, Array]:
        unit = vectors[index] * jax.lax.rsqrt(jnp.sum(vectors[index] ** 2, axis=0) + 1e-30)
        return vectors - jnp.sum(vectors * unit, axis=1, keepdims=True) * unit, unit

    return jax.lax.scan(take, vectors, jnp.arange(len(vectors)))[1]
