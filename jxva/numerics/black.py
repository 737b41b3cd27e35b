"""Expectations of a ramp and a step under a lognormal law, finite with their gradients at zero variance."""

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import maximum


def ramp_and_step(
    mean: Float[ArrayLike, "*#batch"], strike: Float[ArrayLike, "*#batch"], variance: Float[ArrayLike, "*#batch"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """E (X − strike)⁺ and P(X > strike), for a lognormal X with this mean, whose logarithm has this variance."""
    gap = jnp.asarray(mean) - strike
    random = (jnp.asarray(variance) > 1e-100) & (jnp.asarray(strike) > 0)
    deviation = jnp.sqrt(jnp.where(random, variance, 1.0))
    low = jnp.log(mean / jnp.where(random, strike, 1.0)) / deviation - deviation / 2
    step = ndtr(low)
    ramp = mean * ndtr(low + deviation) - strike * step
    return jnp.where(random, ramp, maximum(gap, 0.0)), jnp.where(random, step, (1 + jnp.sign(gap)) / 2)
