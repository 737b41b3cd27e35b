"""Piecewise constant volatility of a mean-reverting state."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import minimum
from jxva.numerics.safe import decay_integral

FOREVER = 1e3  # years: the end of the last piece

_nodes, _weights = np.polynomial.legendre.leggauss(6)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2  # Gauss and Legendre's, on 0 to 1


def variance_weights(
    reversion: Float[ArrayLike, ""], edges: Float[ArrayLike, " pieces+1"], times: Float[ArrayLike, "*batch"]
) -> Float[Array, "*batch pieces"]:
    """The state's variance at each time is these weights times the pieces' squared volatilities."""
    times = jnp.asarray(times)[..., None]
    reached = minimum(jnp.asarray(edges), times)
    twice = 2 * jnp.asarray(reversion)
    return jnp.exp(-twice * (times - reached[..., 1:])) * decay_integral(twice, jnp.diff(reached))
