"""Losses that are least at the solution of a BSDE. A scheme is any function from a `Rollout` to a loss."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jxva.bsde.deep.rollout import Rollout
from jxva.numerics.safe import safe_divide

Scheme = Callable[[Rollout], Float[Array, ""]]
_SLOPE_WEIGHT = 0.5


def forward_scheme(paths: Rollout) -> Float[Array, ""]:
    """Roll Y forward from today with the network's Z, and square its miss of the payoff.

    It is a variant of E, Han and Jentzen's (2017), which is `EHanJentzen`: one network serves all times, no gradient
    passes through the driver's Z, and a second term teaches Y at later times from the same hedged paths.
    """
    lengths, z = jnp.diff(paths.times), lax.stop_gradient(paths.z)  # Z learns to hedge, not to steer the driver

    def advance(y: Array, step: Array) -> tuple[Array, None]:
        return y - lengths[step] * paths.driver(step, y, z[step]) + paths.gains[step], None

    final, _ = lax.scan(advance, paths.y[0], jnp.arange(len(lengths)))
    later = paths.y - lax.stop_gradient(paths.realised())
    return jnp.mean(jnp.square(final - paths.payoff)) + jnp.mean(jnp.square(later))


def backward_scheme(paths: Rollout) -> Float[Array, ""]:
    """Roll Y back from the payoff with the network's Z, and square its miss of the network's Y at every step."""
    return jnp.mean(jnp.square(paths.y - paths.realised()))


def differential_scheme(paths: Rollout) -> Float[Array, ""]:
    """Fit Y to what each path realises, and Z to the derivative of that along the path.

    A derivative tells of every direction at once, where Z ΔW tells of one. It would miss a step in the terminal
    condition or the driver, so on a problem that has one this is the backward scheme.
    """
    realised = paths.realised()
    levels = jnp.square(paths.y - jnp.where(paths.smooth, lax.stop_gradient(realised), realised))
    slopes = jnp.square(jnp.where(paths.smooth, paths.slopes() - paths.realised_slopes(), 0.0)).sum(-1)
    sizes = jnp.square(paths.scale)
    return jnp.mean((levels + _SLOPE_WEIGHT * slopes) * safe_divide(sizes.mean(), sizes))
