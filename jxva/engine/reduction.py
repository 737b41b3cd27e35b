"""The programs that reduce a bucket into its parent, and that find the slopes of the root in a bucket's channels.

A reducer works on each path and date alone. So the slopes serve every seed of a reverse pass: the measure, and each
adjustment that is allocated.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jxva.book.buckets import Channels
from jxva.numerics.programs import PathProgram
from jxva.numerics.trees import add_at, block_at, put_at
from jxva.products.positions import TILE

Slopes = Float[Array, "outputs channels dates paths"]


@PathProgram
def add_reduced(
    parent: Channels, own: Channels, reducer: Callable[[Channels], Channels], first: int, tiles: int
) -> Channels:
    def add(tile: Array, parent: Channels) -> Channels:
        reduced = reducer(lax.dynamic_slice_in_dim(own, tile * TILE, TILE, 1))
        return add_at(parent, reduced.astype(parent.dtype), (first, tile * TILE))

    return lax.fori_loop(0, tiles, add, parent)


@PathProgram
def slopes(
    out: Slopes,
    own: Channels,
    reducer: Callable[[Channels], Channels],
    first: int,
    tiles: int,
    of_parent: Slopes | None,
) -> Slopes:
    """Written to `out`. A root has no slopes `of_parent`."""

    def write(tile: Array, out: Slopes) -> Slopes:
        date = tile * TILE
        reduced, pull = jax.vjp(reducer, lax.dynamic_slice_in_dim(own, date, TILE, 1))

        def write_output(output: Array, out: Slopes) -> Slopes:
            """One at a time, as a further axis would make XLA transpose."""
            if of_parent is None:
                seeds = (output == first + jnp.arange(len(reduced)))[:, None, None] * jnp.ones_like(reduced)
            else:
                seeds = block_at(of_parent, (output, first, date), (1, *reduced.shape))[0]
            found = pull(seeds.astype(reduced.dtype))[0]
            return put_at(out, found[None], (output, 0, date))

        return lax.fori_loop(0, len(out), write_output, out)

    return lax.fori_loop(0, tiles, write, out)
