"""Linear maps along the dates of a block of paths, written so that their gradients are cheap."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

OnDates = Float[Array, "dates paths"]


def forward_fill(values: OnDates, given: Bool[Array, "dates paths"]) -> OnDates:
    """On each date, the value of the last date on which one was `given`, or else of the first."""
    own = jnp.arange(values.size, dtype=jnp.uint32).reshape(values.shape)
    places = lax.scan(lambda last, now: (jnp.where(*now, last),) * 2, own[0], (given, own))[1]
    return values.ravel().at[places].get(mode="promise_in_bounds")


@jax.custom_jvp
def take_rows(values: Float[Array, "rows paths"], places: Int[ArrayLike, " dates"]) -> OnDates:
    """values[places], for rising places. Of those that repeat, only the first has a derivative.

    So it suits amounts that count for nothing on the padded dates, and no running total, whose steps do count.
    The derivative is written as a scatter, so that the gradient is a gather: XLA scatters one row at a time.
    """
    return values.at[places].get(mode="promise_in_bounds")


@take_rows.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (values, places), rows = primals, jnp.arange(len(primals[0]))
    matches = places == rows[:, None]
    moved = tangents[0] * matches.any(-1, keepdims=True)
    result = take_rows(values, places)
    return result, jnp.zeros_like(result).at[matches.argmax(-1)].add(moved, mode="promise_in_bounds")
