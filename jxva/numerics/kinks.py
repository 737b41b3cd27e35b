"""Kinks and steps in functions of paths, with the derivatives that their means have."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import safe_divide, safe_sqrt

KINK_WIDTH = 0.15  # in deviations of the argument over the paths


def smooth_step(z: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """From 0 at −1 to 1 at 1: the distribution function of Epanechnikov's kernel, whose variance is a fifth."""
    z = clip(z, -1.0, 1.0)
    return 0.5 + z * (0.75 - 0.25 * z * z)


def mean_beyond(z: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The mean of that kernel where it lies above −z, in its own deviations."""
    z = clip(z, -1.0, 1.0)
    return 0.75 * 5**0.5 * jnp.square(1 - z) / (2 - z)


def not_yet(chosen: Float[Array, " dates *rest"]) -> Float[Array, " dates *rest"]:
    """One on each date before which no step was taken, from the `smooth_step` of each date's decision."""
    return lax.scan(lambda left, now: (left * (1 - now), left), jnp.ones_like(chosen[0]), chosen)[1]


def stdev_over_paths(x: Float[Array, "*batch paths"]) -> Float[Array, "*batch 1"]:
    """The standard deviation over paths, as a constant: a scale for kernels."""
    return safe_sqrt(lax.stop_gradient(x).var(-1, keepdims=True))


@jax.custom_jvp
def positive_part(x: Float[Array, "*batch paths"]) -> Float[Array, "*batch paths"]:
    """max(x, 0), whose second derivative is a kernel estimate of the density at zero, not zero."""
    return maximum(x, 0.0)


@positive_part.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return positive_part(*primals), _step(*primals) * tangents[0]


@jax.custom_jvp
def _step(x: Array) -> Array:
    return 0.5 + 0.5 * jnp.sign(x)


@_step.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    scale = safe_divide(1.0, KINK_WIDTH * stdev_over_paths(x))
    return _step(x), 0.75 * scale * maximum(1 - jnp.square(x * scale), 0.0) * tangents[0]


def normal_cdf(z: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Accurate in absolute terms only, at under half the cost of `ndtr`."""
    return 0.5 + 0.5 * lax.erf(z * 0.5**0.5)


def normal_pdf(z: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    return jnp.exp(-0.5 * z * z) * 0.3989422804014327
