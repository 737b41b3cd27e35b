"""Correlation matrices that may be singular."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jxva.numerics.safe import safe_divide, safe_sqrt

SINGULAR = 1e-10  # an eigenvalue or pivot within this of zero is zero


def lower_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Cholesky's factor of a positive semi-definite matrix, with a zero column where it is singular."""

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        pivot = jnp.where(rest[k, k] > SINGULAR, rest[k, k], 0.0)
        column = jnp.where(jnp.arange(len(matrix)) >= k, safe_divide(rest[k], safe_sqrt(pivot)), 0.0)
        return rest - jnp.outer(column, column), column

    return lax.scan(eliminate, matrix, jnp.arange(len(matrix)))[1].T


def inconsistent(matrix: Float[np.ndarray, "n n"]) -> list[int]:
    """A smallest set of rows whose block is not positive semi-definite; empty if the matrix is."""

    def fails(rows: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])[0] < -SINGULAR)

    rows = list(range(len(matrix)))
    if not fails(rows):
        return []
    for row in range(len(matrix)):
        if fails(rest := [other for other in rows if other != row]):
            rows = rest
    return rows
