"""Many small triangular matrices at once, without LAPACK.

On a CPU, JAX shares a large batch for LAPACK out among XLA's threads and waits for it on one of them. So programs that
run side by side can wait for each other for ever.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Matrices = Float[Array, "*batch n n"]


def cholesky(matrices: Matrices) -> Matrices:
    """The lower factors."""
    columns, places = [], np.arange(matrices.shape[-1])
    for k in places:
        columns.append(matrices[..., k] * (places >= k) / jnp.sqrt(matrices[..., k, k, None]))
        matrices = matrices - columns[-1][..., None] * columns[-1][..., None, :]
    return jnp.stack(columns, -1)


def lower_inverse(matrices: Matrices) -> Matrices:
    rows: list[Array] = []
    for k, unit in enumerate(np.eye(matrices.shape[-1], dtype=matrices.dtype)):
        known = sum(matrices[..., k, j, None] * row for j, row in enumerate(rows))
        rows.append(jnp.subtract(unit, known) / matrices[..., k, k, None])
    return jnp.stack(rows, -2)
