"""Sums over recent dates, as products of small dense matrices."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

RUN = 8  # dates in one product


def lagged_sum(
    weights: Float[Array, "dates series lags"], rows: Float[Array, "series lags+dates paths"]
) -> Float[Array, "dates paths"]:
    """Σ weights[d, s, k] · rows[s, lags + d − k], for a multiple of `RUN` dates."""
    dates, series, lags = weights.shape
    if dates > RUN:
        windows = rows[:, np.arange(0, dates, RUN)[:, None] + np.arange(lags + RUN)]
        return jax.vmap(lagged_sum, (0, 1))(weights.reshape(-1, RUN, series, lags), windows).reshape(dates, -1)
    padded = jnp.pad(weights[..., ::-1].swapaxes(0, 1), ((0, 0), (0, 0), (1, dates)))
    band = padded.reshape(series, -1)[:, :-dates].reshape(series, dates, -1)  # each row one place further right
    return _product(band, rows.reshape(-1, rows.shape[-1]))


@jax.custom_jvp
def _product(band: Float[Array, "series dates rows"], rows: Float[Array, "series*rows paths"]) -> Array:
    return jnp.matmul(band.swapaxes(0, 1).reshape(band.shape[1], -1), rows, precision="highest")


@_product.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The band is laid out so that the gradient by the rows is a plain product, which XLA's fast kernels take."""
    band, rows = primals
    by_rows = jnp.einsum("rd,rp->dp", band.mT.reshape(len(rows), -1), tangents[1], precision="highest")
    return _product(band, rows), _product(tangents[0], rows) + by_rows


def diagonal_sums(table: Float[Array, "*batch dates lags"]) -> Float[Array, "*batch dates lags"]:
    """Σ table[d + k, lag + k] over k: all that later dates hold of the same earlier date."""
    *batch, _, lags = table.shape
    leading = [(0, 0)] * len(batch)
    # Read with rows that are one longer, each diagonal becomes a column.
    flat = jnp.pad(table.mT, [*leading, (0, 0), (lags, 0)]).reshape(*batch, -1)
    columns = jnp.pad(flat, [*leading, (0, lags)]).reshape(*batch, lags, -1)
    sums = jnp.matmul(np.triu(np.ones((lags, lags), table.dtype)), columns).reshape(*batch, -1)[..., :-lags]
    return sums.reshape(*batch, lags, -1)[..., lags:].mT
