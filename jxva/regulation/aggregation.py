"""The square-root aggregation that SIMM, SA-CVA and SA-CCR have in common."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import clip
from jxva.numerics.safe import safe_sqrt


def quadratic_form(x: Float[ArrayLike, "*batch n"], matrix: Float[ArrayLike, "n n"]) -> Float[Array, "*batch"]:
    return jnp.sum(jnp.matmul(x, matrix) * x, axis=-1)


def magnitude(x: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
    """|x|, with the gradient zero at zero that a central difference has."""
    return jnp.sign(x) * x


def clipped_sum(total: Float[ArrayLike, "*batch"], margin: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """A bucket's S: the sum of its weighted amounts, held within ± its margin K."""
    return clip(total, -margin, margin)


def across_buckets(
    margins: Float[Array, "*batch buckets"],
    totals: Float[Array, "*batch buckets"],
    correlation: Float[np.ndarray, "buckets buckets"],
) -> Float[Array, "*batch"]:
    """The root of Σ K² + Σ γ S S over different buckets. The diagonal of `correlation` is not used."""
    cross = quadratic_form(clipped_sum(totals, margins), off_diagonal(correlation))
    return safe_sqrt(jnp.sum(margins**2, axis=-1) + cross)


def off_diagonal(matrix: Float[np.ndarray, "*batch n n"]) -> Float[np.ndarray, "*batch n n"]:
    return matrix * (1 - np.eye(matrix.shape[-1]))
