"""Sums of exp(b·u − b²v/2), for u normal with variance v, as Hermite series: Σ bⁿ/n! · Heₙ(u; v).

Every term past the first has mean zero, so cutting the series never biases a mean. Both b and u are scaled by `SCALE`,
which keeps coefficients and polynomials within the range of single precision.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.numerics.kinks import normal_cdf, normal_pdf
from jxva.numerics.polynomial import powers

SCALE = 32.0
TOLERANCE = 1e-8  # root-mean-square error, as a share of the gross cash flows


def terms_needed(deviation: float, most: int) -> int | None:
    """How many terms meet `TOLERANCE` when |b|·√v is at most `deviation`: a multiple of four, or None past `most`."""
    for terms in range(12, most + 1, 4):
        if terms * math.log(max(deviation, 1e-9)) - math.lgamma(terms + 1) / 2 < math.log(TOLERANCE):
            return terms
    return None


def coefficients(b: Float[Array, "*batch"], terms: int) -> Float[Array, "*batch terms"]:
    """The series of one exponential."""
    return powers(b / SCALE, terms) / _factorials(terms)


def to_powers(series: Float[Array, "*batch dates terms"], variance: Float[Array, " dates"]) -> Array:
    """The same polynomials in powers of `SCALE` · u, which are quicker to evaluate on paths."""
    order, factorials = np.arange(series.shape[-1]), _factorials(series.shape[-1])
    gap = order[:, None] - order
    pairs = np.maximum(gap, 0) // 2
    weights = ((gap >= 0) & (gap % 2 == 0)) * factorials[:, None] / factorials / factorials[pairs]
    matrix = _spread(powers(variance * (-(SCALE**2) / 2), len(order) // 2), pairs, weights)
    return jnp.einsum("...dn,dnk->...dk", series, matrix)


def polynomials(
    u: Float[Array, "*batch"], variance: Float[Array, "*#batch"], terms: int
) -> list[Float[Array, "*batch"]]:
    u, variance = u * SCALE, variance * SCALE**2
    values = [jnp.ones_like(u), u]
    for n in range(1, terms - 1):
        values.append(u * values[-1] - n * variance * values[-2])
    return values


def affine_map(
    shift: Float[Array, " maps"], factor: Float[Array, " maps"], terms: int
) -> Float[Array, "maps terms terms"]:
    """The matrices that take a series' coefficients to those with every b replaced by shift + factor · b."""
    order = np.arange(terms)
    gap = order[:, None] - order
    return _spread(coefficients(shift, terms), np.maximum(gap, 0), gap >= 0) * powers(factor, terms)[:, None]


def partial_mean(
    series: Float[Array, "*#batch terms"],
    variance: Float[Array, "*#batch"],
    boundary: Float[Array, "*#batch"],
    side: Float[Array, "*#batch"],
    mean: Float[Array, "*batch"],
    stdev: Float[Array, "*#batch"],
) -> Float[Array, "*batch"]:
    """E[series(u) where side · (u − boundary) > 0], for u normal with this `mean` and deviation `stdev`.

    Stein's identity turns the polynomials' recurrence into one for their partial means.
    """
    terms = series.shape[-1]
    z = (mean - boundary) / stdev
    edge = side * SCALE * stdev * normal_pdf(z)
    excess = (stdev * stdev - variance) * SCALE**2
    before, now = jnp.zeros_like(z), normal_cdf(side * z)
    total = series[..., 0] * now
    for n, at_boundary in enumerate(polynomials(boundary, variance, terms - 1)):
        before, now = now, SCALE * mean * now + n * excess * before + edge * at_boundary
        total += series[..., n + 1] * now
    return total


def _factorials(terms: int) -> np.ndarray:
    return np.cumprod(np.maximum(np.arange(terms, dtype=float), 1.0))


def _spread(
    values: Float[Array, "batch n"], places: np.ndarray, weights: np.ndarray
) -> Float[Array, "batch terms terms"]:
    """values[:, places] · weights, as a product of matrices, whose gradient needs no scatter."""
    choice = (np.arange(values.shape[-1])[:, None, None] == places) * weights
    return jnp.tensordot(values, choice.astype(values.dtype), 1)
