"""Square linear systems. LAPACK comes with SciPy, whose import is slow, so small ones do without."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_MOST_WITHOUT_LAPACK = 96  # unknowns

Vector = Float[Array, " n"]


def solve(matrix: Float[Array, "n n"], right: Vector) -> Vector:
    """As `jnp.linalg.solve`, with the same derivatives."""
    if len(matrix) > _MOST_WITHOUT_LAPACK:
        return jnp.linalg.solve(matrix, right)
    inverse = _inverse(lax.stop_gradient(matrix))
    return lax.custom_linear_solve(lambda x: matrix @ x, right, lambda _, y: inverse @ y, lambda _, y: y @ inverse)


def _inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """By Gauss and Jordan's exchange steps. Each column's pivot is its largest entry in a row that has had none."""
    places = jnp.arange(len(matrix))

    def exchange(state: tuple[Array, Array], column: Array) -> tuple[tuple[Array, Array], Array]:
        table, free = state
        factors = table[:, column]
        row = jnp.argmax(jnp.where(free, jnp.abs(factors), -1.0))
        pivots = jnp.where(places == column, 1.0, table[row]) / factors[row]
        others = jnp.where(places == column, 0.0, table) - factors[:, None] * pivots
        return (jnp.where((places == row)[:, None], pivots, others), free & (places != row)), row

    (table, _), rows = lax.scan(exchange, (matrix, places >= 0), places)
    return jnp.zeros_like(table).at[:, rows].set(table[rows])
