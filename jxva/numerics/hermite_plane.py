"""Sums of exp(b·z − b·Cb/2), for a normal z of one or two dimensions with covariance C, as Hermite series.

A series has a row for each order in the second dimension, and a column for each in the first; in one dimension it has
one row. Before it is cut it is *sheared*, to the variables z₁ + λz₂ and z₂. If all b₂ are near λb₁, few rows then do,
even when the two variables are large and nearly cancel.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.numerics import hermite, polynomial

Plane = Float[Array, "*batch dates rows columns"]


class Terms(NamedTuple):
    """The size of a series."""

    columns: int
    rows: int = 1

    def at_least(self, other: Terms) -> Terms:
        return Terms(max(self.columns, other.columns), max(self.rows, other.rows))


def coefficients(b: Float[Array, "*batch width"], terms: Terms) -> Float[Array, "*batch rows columns"]:
    """The series of one exponential."""
    first = hermite.coefficients(b[..., 0], terms.columns)[..., None, :]
    return first if terms.rows == 1 else first * hermite.coefficients(b[..., 1], terms.rows)[..., None]


def to_powers(
    series: Plane, covariance: Float[Array, "dates width width"], shear: Float[Array, " dates"] | None
) -> Plane:
    """The same polynomials in powers of `SCALE` times the sheared variables, as `evaluate` takes them."""
    if shear is None:
        return hermite.to_powers(series[..., 0, :], covariance[:, 0, 0])[..., None, :]
    rows, columns = series.shape[-2:]
    kept = np.arange(columns) < np.array(_lengths(rows, columns))[:, None]
    second, cross = covariance[:, 1, 1], covariance[:, 0, 1] + shear * covariance[:, 1, 1]
    first = covariance[:, 0, 0] + shear * (covariance[:, 0, 1] + cross)
    sheared = _exponential(series, -shear, np.eye(rows, k=-1)) * kept
    mixed = _exponential(sheared, -cross * hermite.SCALE**2, _derivative(rows))
    by_columns = jnp.moveaxis(hermite.to_powers(jnp.moveaxis(mixed, -2, 0), first), 0, -1)
    return jnp.moveaxis(hermite.to_powers(jnp.moveaxis(by_columns, -2, 0), second), 0, -1)


def evaluate(
    powers: Float[Array, "dates rows columns"], z: Float[Array, "width dates paths"], shear: Array | None
) -> Float[Array, "dates paths"]:
    """Each date's polynomial, from `to_powers`."""
    if shear is None:
        return polynomial.evaluate(powers[:, 0], hermite.SCALE * z[0])
    return _evaluate(powers, hermite.SCALE * (z[0] + shear[:, None] * z[1]), hermite.SCALE * z[1])


def _lengths(rows: int, columns: int) -> list[int]:
    """Of the rows: a term that is of high order in both variables is too small to count."""
    return [columns - (columns - 2) * row // rows for row in range(rows)]


def _derivative(terms: int) -> Float[np.ndarray, "terms terms"]:
    return np.diag(np.arange(1.0, terms), 1)


def _exponential(series: Plane, size: Float[Array, " dates"], on_rows: np.ndarray) -> Plane:
    """exp(size · A) of the series, where A takes the derivative along the columns, and applies a matrix to the rows."""
    rows, columns = series.shape[-2:]
    step = np.kron(on_rows, _derivative(columns))
    steps = np.stack([np.linalg.matrix_power(step, order) for order in range(rows)])
    parts = jnp.einsum("...dk,mjk->...dmj", series.reshape(*series.shape[:-2], -1), steps)
    weights = hermite.coefficients(size * hermite.SCALE, rows)
    return (parts * weights[..., None]).sum(-2).reshape(series.shape)


def _horner(rows: list[Array], x: Array, y: Array) -> Array:
    total = polynomial.evaluate(rows[-1], x)
    for row in rows[-2::-1]:
        total = total * y + polynomial.evaluate(row, x)
    return total


def _rows(powers: Float[Array, "dates rows columns"]) -> list[Array]:
    return [powers[:, row, :length] for row, length in enumerate(_lengths(*powers.shape[1:]))]


@jax.custom_jvp
def _evaluate(powers: Array, x: Array, y: Array) -> Array:
    return _horner(_rows(powers), x, y)


@_evaluate.defjvp
def _(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The gradient by the coefficients is one product of matrices for each date."""
    (powers, x, y), rows = primals, _rows(primals[0])
    by_x = _horner([row[:, 1:] * jnp.arange(1, row.shape[1], dtype=x.dtype) for row in rows], x, y)
    by_y = _horner([row * order for order, row in enumerate(rows)][1:], x, y)
    in_x = jnp.einsum("djk,dkp->djp", tangents[0], polynomial.powers(x, powers.shape[2], -2), precision="highest")
    by_powers = (in_x * polynomial.powers(y, len(rows), -2)).sum(1)
    return _evaluate(*primals), by_powers + by_x * tangents[1] + by_y * tangents[2]
