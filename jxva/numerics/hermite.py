"""Sums of exp(b·u − b²v/2), for u normal with variance v, as Hermite series: Σ bⁿ/n! · Heₙ(u; v).

Every term past the first has mean zero, so cutting the series never biases a mean. Both b and u are scaled by `SCALE`,
which keeps coefficients and polynomials within the range of single precision.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import hermite_e

from jxva.numerics.kinks import normal_cdf, normal_pdf
from jxva.numerics.polynomial import evaluate, powers

SCALE = 32.0
TOLERANCE = 1e-8  # root-mean-square error, as a share of the gross cash flows


def terms_needed(deviation: float, choices: range) -> int | None:
    """The first number of terms that meets `TOLERANCE` when |b|·√v is at most `deviation`, if any does."""
    for terms in choices:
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
    matrix = _spread(powers(variance * (-(SCALE**2) / 2), (len(order) + 1) // 2), pairs, weights)
    return jnp.einsum("...dn,dnk->...dk", series, matrix)


def on_nodes(
    series: Float[Array, "*batch terms"], stdev: Float[Array, "*#batch"], nodes: Float[np.ndarray, " nodes"]
) -> Float[Array, "*batch nodes"]:
    """At states of so many deviations."""
    terms = series.shape[-1]
    return (series * powers(SCALE * stdev, terms)) @ hermite_e.hermevander(nodes, terms - 1).T


def affine_map(
    shift: Float[Array, " maps"], factor: Float[Array, " maps"], terms: int
) -> Float[Array, "maps terms terms"]:
    """The matrices that take a series' coefficients to those with every b replaced by shift + factor · b."""
    order = np.arange(terms)
    gap = order[:, None] - order
    return _spread(coefficients(shift, terms), np.maximum(gap, 0), gap >= 0) * powers(factor, terms)[:, None]


def mean(series: Float[Array, "rows terms"], variance: Float[Array, " rows"], u: Float[Array, "rows points"]) -> Array:
    """E series(U) for U normal around each `u`, where `variance` is the series' own less that of U."""
    return evaluate(to_powers(series, variance), SCALE * u)


class Cut(NamedTuple):
    """A series where side · (u − boundary) > 0, and zero elsewhere."""

    series: Float[Array, "*cuts terms"]
    variance: Float[Array, "*cuts"]
    boundary: Float[Array, "*cuts"]
    side: Float[Array, "*cuts"]
    taylor: Float[Array, "*cuts terms"]  # the series in powers of `SCALE` · (u − boundary)

    @staticmethod
    def of(series: Float[Array, "cuts terms"], variance: Array, boundary: Array, side: Array) -> Cut:
        terms = series.shape[-1]
        shift, factorials = affine_map(boundary * SCALE**2, jnp.ones_like(boundary), terms), _factorials(terms)
        taylor = jnp.einsum("cn,cnk->ck", to_powers(series, variance) * factorials, shift) / factorials
        return Cut(series, variance, boundary, side, taylor)

    def mean(self, u: Float[Array, "rows points"], stdev: Float[Array, " rows"]) -> Float[Array, "rows points"]:
        """For a normal state around each `u`, with this deviation. There is one cut, or one for each row.

        It is the whole series' mean times the chance of the side, and a polynomial times the density at the boundary.
        """
        terms, boundary, side = self.series.shape[-1], self.boundary[..., None], self.side[..., None]
        whole = mean(jnp.broadcast_to(self.series, (len(u), terms)), self.variance - stdev * stdev, u)
        weights, pairs = _at_edge(terms)
        matrix = _spread(powers(jnp.square(SCALE * stdev), terms // 2), pairs, weights)
        edge = evaluate((self.taylor[..., None] * matrix).sum(-2), SCALE * (u - boundary))
        z = (u - boundary) / stdev[:, None]
        return whole * normal_cdf(side * z) + side * SCALE * stdev[:, None] * normal_pdf(z) * edge


@cache
def _at_edge(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """E[(y + tZ)ᵏ; y + tZ > 0] has the term t φ(y/t) Σⱼ weights[k, j] yʲ (t²)^pairs[k, j], by Stein's identity."""
    weights, order = np.zeros((terms, terms)), np.arange(terms)
    weights[1, 0] = 1.0
    for k in range(1, terms - 1):
        weights[k + 1] = np.roll(weights[k], 1) + k * weights[k - 1]
    return weights, np.maximum(order[:, None] - 1 - order, 0) // 2


def _factorials(terms: int) -> np.ndarray:
    return np.cumprod(np.maximum(np.arange(terms, dtype=float), 1.0))


def _spread(
    values: Float[Array, "batch n"], places: np.ndarray, weights: np.ndarray
) -> Float[Array, "batch terms terms"]:
    """values[:, places] · weights, as a product of matrices, whose gradient needs no scatter."""
    choice = (np.arange(values.shape[-1])[:, None, None] == places) * weights
    return jnp.tensordot(values, choice.astype(values.dtype), 1)
