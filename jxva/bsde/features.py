"""A few numbers that sum up many assets, for a payoff on the largest or on their mean."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

FEW_ASSETS = 8


def leaders(levels: Float[Array, " assets"], count: int) -> Float[Array, " count"]:
    """The largest `count` levels, in falling order. Both ways of finding them are much quicker than XLA's sort."""
    still, order = jax.lax.stop_gradient(levels), jnp.arange(levels.size)
    if levels.size <= FEW_ASSETS:
        ahead = jnp.where(order < order[:, None], still >= still[:, None], still > still[:, None])
        return jnp.where(ahead.sum(1) == jnp.arange(count)[:, None], levels, 0.0).sum(1)
    found = [jnp.max(levels)]
    for _ in range(count - 1):
        found.append(jnp.max(jnp.where(still < found[-1], levels, jnp.min(still))))
    return jnp.stack(found)


def likely_maximum(levels: Float[Array, " assets"], deviation: Float[Array, "*assets"]) -> Float[Array, " 2"]:
    """Two soft maxima of levels that will each still move by `deviation`.

    Each is a bound on the expected maximum. One looks at the leaders, and the other at the whole field.
    """
    deviation = jax.lax.stop_gradient(deviation)
    unit = jnp.mean(deviation) + 1e-30
    levels = levels + jnp.square(deviation) / unit  # the more volatile are the likelier to end on top
    top = jax.lax.stop_gradient(jnp.max(levels))
    weights = jnp.exp((levels - top) * (1.5 / unit))
    return top + unit * jnp.stack([jnp.log(jnp.sum(weights**2)) / 3, jnp.log(jnp.sum(weights)) / 1.5])
