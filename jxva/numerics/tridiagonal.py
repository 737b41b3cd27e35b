"""Tridiagonal matrices, as three-point stencils on a grid."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float


class Tridiagonal(NamedTuple):
    """Row j holds the weights of nodes j − 1, j and j + 1. The first `lower` and the last `upper` are zero."""

    lower: Float[Array, " nodes"]
    diagonal: Float[Array, " nodes"]
    upper: Float[Array, " nodes"]

    def apply(self, x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        return self.lower * shift(x, 1) + self.diagonal * x + self.upper * shift(x, -1)

    def solve(self, right: Float[Array, " nodes *columns"]) -> Float[Array, " nodes *columns"]:
        return lax.linalg.tridiagonal_solve(*self, right.reshape(right.shape[0], -1)).reshape(right.shape)

    def identity_at(self, rows: Bool[Array, " nodes"]) -> Tridiagonal:
        """The matrix with those rows replaced by the identity's."""
        return Tridiagonal(*(jnp.where(rows, unit, band) for unit, band in zip((0.0, 1.0, 0.0), self, strict=True)))


def shift(x: Float[Array, " nodes"], by: int) -> Float[Array, " nodes"]:
    """Entry j of the result is x[j − by], and zero past the ends."""
    return lax.pad(x, jnp.zeros((), x.dtype), [(by, -by, 0)])


def differences(x: Float[Array, " nodes"], first: np.ndarray, last: np.ndarray) -> tuple[Tridiagonal, Tridiagonal]:
    """x d/dx and x² d²/dx², exact on parabolas, on grids of rising positive nodes laid end to end.

    `first` and `last` mark each grid's ends, where the function is taken to be a line.
    """
    below, above = jnp.where(first, 0.0, (x - shift(x, 1)) / x), jnp.where(last, 0.0, (shift(x, -1) - x) / x)
    end, span = first | last, below + above
    down, up = (jnp.where(end, 0.0, 1 / (jnp.where(end, 1.0, gap) * span)) for gap in (below, above))

    def stencil(lower: Array, upper: Array) -> Tridiagonal:
        return Tridiagonal(lower, -lower - upper, upper)

    return stencil(-above * down - last / span, below * up + first / span), stencil(2 * down, 2 * up)
