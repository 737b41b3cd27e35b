"""Sums over recent dates, as products of small dense matrices."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def lagged_sum(weights: Float[Array, "dates lags"], rows: Float[Array, "dates paths"]) -> Float[Array, "dates paths"]:
    """Σ weights[d, k] · rows[d − k], over the k that are at most d.

    Dates are cut into runs at least as long as the lags, so that each run draws on itself and the run before.
    """
    dates, lags = weights.shape
    run = next(size for size in range(min(max(lags - 1, 8), dates), dates + 1) if dates % size == 0)
    earliest_first = weights[:, run::-1]
    padded = jnp.pad(earliest_first, ((0, 0), (run + 1 - earliest_first.shape[1], run)))
    band = padded.reshape(dates // run, -1)[:, :-run].reshape(-1, run, 2 * run)  # each row one place further right
    runs = rows.reshape(dates // run, run, -1)
    from_before = jnp.pad(band[1:, :, :run] @ runs[:-1], ((1, 0), (0, 0), (0, 0)))
    return (band[..., run:] @ runs + from_before).reshape(rows.shape)


def diagonal_sums(table: Float[Array, "*batch dates lags"]) -> Float[Array, "*batch dates lags"]:
    """Σ table[d + k, lag + k] over k: all that later dates hold of the same earlier date."""
    shift = jnp.eye(table.shape[-1], k=-1, dtype=table.dtype)
    by_date = jnp.moveaxis(table, -2, 0)
    sums = lax.scan(lambda later, own: (own + later @ shift,) * 2, jnp.zeros_like(by_date[0]), by_date, reverse=True)[1]
    return jnp.moveaxis(sums, 0, -2)
