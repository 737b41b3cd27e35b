"""Least squares over simulated paths: standardise, add a little ridge, solve the normal equations by Cholesky.

Paths are the last axis throughout, which is the layout that XLA vectorises. Values and gradients stay finite when
the design has low rank, as it has at time zero, when every path is in the same state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.errors import InputError, suggestion
from jxva.numerics.safe import safe_divide, safe_sqrt

Family = Literal["monomial", "hermite", "laguerre", "spline"]
_FEW_TERMS = 6  # up to here, products with vectors beat XLA's matrix product
RIDGE = 1e-10  # as a share of each term's own sum of squares


def least_squares(
    design: Float[Array, "terms paths"],
    targets: Float[Array, "*outputs paths"],
    weights: Float[Array, " paths"] | None = None,
    ridge: float = RIDGE,
) -> Float[Array, "*outputs terms"]:
    """The coefficients that bring `coefficients @ design` nearest to each target. A term that is all zero gets zero."""
    weighted = design if weights is None else design * weights
    gram = jnp.stack([design @ row for row in weighted]) if len(design) <= _FEW_TERMS else jnp.inner(weighted, design)
    return solve_normal_equations(gram, jnp.inner(targets, weighted), ridge)


def solve_normal_equations(
    gram: Float[Array, "terms terms"], moments: Float[Array, "*outputs terms"], ridge: float = RIDGE
) -> Float[Array, "*outputs terms"]:
    """`least_squares` from its sums over paths, for a caller who gathers them block by block."""
    terms = gram.shape[0]
    unit = safe_divide(1.0, safe_sqrt(jnp.diagonal(gram)))
    factor = jax.scipy.linalg.cho_factor(gram * unit * unit[:, None] + ridge * jnp.eye(terms), lower=True)
    solved = jax.scipy.linalg.cho_solve(factor, (moments * unit).reshape(-1, terms).T)
    return solved.T.reshape(moments.shape) * unit


class Scaling(eqx.Module):
    """Takes each factor to mean zero and unit variance. A factor that does not vary goes to zero."""

    mean: Float[Array, " factors"]
    inverse_deviation: Float[Array, " factors"]

    @staticmethod
    def of(x: Float[Array, "factors paths"], extra_variance: Float[Array, " factors"] | float = 0.0) -> Scaling:
        mean = x.mean(-1)
        variance = jnp.square(x - mean[:, None]).mean(-1) + extra_variance
        varies = variance > jnp.square(1e4 * jnp.finfo(x.dtype).eps * mean)  # more than the rounding of the mean
        return Scaling(mean, safe_divide(1.0, safe_sqrt(jnp.where(varies, variance, 0.0))))

    def __call__(self, x: Float[Array, " factors *batch"]) -> Float[Array, " factors *batch"]:
        along_factors = (-1,) + (1,) * (x.ndim - 1)
        return (x - self.mean.reshape(along_factors)) * self.inverse_deviation.reshape(along_factors)


class Basis(eqx.Module):
    """Functions of standardised factors, the constant first.

    `monomial` and `hermite` are all products up to total `degree`; they span the same space, and Hermite's are better
    conditioned. `laguerre` are Longstaff and Schwartz's damped Laguerre functions, and their products.

    `spline` follows kinks and stays linear in the tails. It has each factor itself, `knots` smoothed ramps in the
    first factor and a third as many in each other one, and products up to total `degree` of the factors, each
    squashed to within four deviations.
    """

    family: Family = eqx.field(static=True, default="hermite")
    degree: int = eqx.field(static=True, default=3)
    knots: int = eqx.field(static=True, default=12)

    def __check_init__(self) -> None:
        families = get_args(Family)
        if self.family not in families:
            raise InputError(f"basis {self.family!r} is not one of {families}{suggestion(self.family, families)}")
        if self.degree < 0 or self.knots < 0:
            raise InputError(f"a basis needs a degree and knots of at least 0, not {self.degree} and {self.knots}")

    def size(self, factors: int) -> int:
        """The number of terms."""
        products = math.comb(factors + self.degree, factors)
        if self.family != "spline":
            return products
        return products + factors + self.knots + (factors - 1) * (self.knots // 3)

    def __call__(self, x: Float[Array, " factors *batch"]) -> Float[Array, " terms *batch"]:
        products, blocks = self._parts(list(x))
        return jnp.concatenate([jnp.stack(products), *blocks])

    def combine(
        self, coefficients: Float[Array, " terms"], x: Sequence[Float[Array, "*batch"]]
    ) -> Float[Array, "*batch"]:
        """`coefficients @ self(x)` without the array of all terms, so its gradient by `x` is much quicker."""
        products, blocks = self._parts(x)
        first, *others = jnp.split(coefficients, np.cumsum([len(products), *map(len, blocks)])[:-1])
        total = sum(
            (weight * term for weight, term in zip(first[1:], products[1:], strict=True)), first[0] * products[0]
        )
        return sum(
            (jnp.tensordot(weights, block, axes=1) for weights, block in zip(others, blocks, strict=True)), total
        )

    def _parts(self, x: Sequence[Float[Array, "*batch"]]) -> tuple[list[Array], list[Array]]:
        """Single terms, and blocks of terms."""
        if self.family != "spline":
            return _products(x, self.family, self.degree), []
        squashed = [row * jax.lax.rsqrt(1 + row * row / 16) for row in x]
        ramps = [_ramps(row, self.knots if i == 0 else self.knots // 3) for i, row in enumerate(x)]
        return [*_products(squashed, "hermite", self.degree), *x], ramps


def _ramps(x: Float[Array, "*batch"], count: int) -> Float[Array, " count *batch"]:
    """|x − knot|, rounded off over the distance between knots, which lie closest together near the mean."""
    step = 4.0 / max(count, 1)
    position = (step * (jnp.arange(count, dtype=x.dtype) + 0.5) - 2.0).reshape((-1,) + (1,) * x.ndim)
    return jnp.sqrt(jnp.square(x - jnp.sinh(position)) + jnp.square(step * jnp.cosh(position)))


def _products(x: Sequence[Float[Array, "*batch"]], family: str, degree: int) -> list[Float[Array, "*batch"]]:
    orders = [_orders(row, family, degree) for row in x]
    terms = [jnp.ones_like(x[0])]
    for total in range(1, degree + 1):
        for chosen in itertools.combinations_with_replacement(range(len(x)), total):
            first, *others = (orders[factor][chosen.count(factor) - 1] for factor in sorted(set(chosen)))
            terms.append(math.prod(others, start=first))
    return terms


def _orders(x: Float[Array, "*batch"], family: str, degree: int) -> list[Float[Array, "*batch"]]:
    """The family's functions of order 1 to `degree`, by their three-term recurrence."""
    if family == "laguerre":
        x = 1 + x / 4  # like a price over its strike, on which Longstaff and Schwartz use them
        orders = [jnp.zeros_like(x), jnp.exp(-x / 2)]
        for n in range(degree - 1):
            orders.append(((2 * n + 1 - x) * orders[-1] - n * orders[-2]) / (n + 1))
    else:
        orders = [jnp.ones_like(x), x]
        for n in range(1, degree):
            orders.append(x * orders[-1] - n * orders[-2] if family == "hermite" else x * orders[-1])
    return orders[1:]


class Regression(eqx.Module):
    """A fitted conditional expectation, to evaluate on the same paths or on others."""

    basis: Basis
    scaling: Scaling
    coefficients: Float[Array, "*outputs terms"]

    def __call__(self, x: Float[Array, " factors *batch"]) -> Float[Array, "..."]:
        """The outputs' axes, then the batch's."""
        return jnp.tensordot(self.coefficients, self.basis(self.scaling(x)), axes=1)


def regress(
    x: Float[Array, "factors paths"],
    targets: Float[Array, "*outputs paths"],
    basis: Basis,
    weights: Float[Array, " paths"] | None = None,
    ridge: float = RIDGE,
) -> Regression:
    """E[target | x], for each target."""
    scaling = Scaling.of(x)
    return Regression(basis, scaling, least_squares(basis(scaling(x)), targets, weights, ridge))
