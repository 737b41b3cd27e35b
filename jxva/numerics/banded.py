"""Sums over recent dates, as products of small dense matrices."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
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
    return jnp.matmul(band.swapaxes(0, 1).reshape(dates, -1), rows.reshape(-1, rows.shape[-1]), precision="highest")


def diagonal_sums(table: Float[Array, "*batch dates lags"]) -> Float[Array, "*batch dates lags"]:
    """Σ table[d + k, lag + k] over k: all that later dates hold of the same earlier date."""
    shift = jnp.eye(table.shape[-1], k=-1, dtype=table.dtype)
    by_date = jnp.moveaxis(table, -2, 0)
    sums = lax.scan(lambda later, own: (own + later @ shift,) * 2, jnp.zeros_like(by_date[0]), by_date, reverse=True)[1]
    return jnp.moveaxis(sums, 0, -2)
