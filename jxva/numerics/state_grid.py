"""Functions of one standard normal state, held on an even grid."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.kinks import normal_cdf, normal_pdf
from jxva.numerics.safe import safe_divide

NODES = np.linspace(-6.0, 6.0, 121)
SPACING = float(NODES[1] - NODES[0])
CENTRE = len(NODES) // 2


def interpolate(values: Float[Array, "dates nodes"], z: Float[Array, "dates paths"]) -> Float[Array, "dates paths"]:
    """Catmull and Rom's cubic, flat past the grid."""
    place = clip(z / SPACING + CENTRE, 1.0, len(NODES) - 2.001)
    cell = jnp.floor(lax.stop_gradient(place))
    f, flat = place - cell, values.ravel()
    index = (cell + len(NODES) * np.arange(len(values), dtype=cell.dtype)[:, None] - 1).astype(jnp.uint32)
    a, b, c, d = (flat[k:].at[index].get(mode="promise_in_bounds") for k in range(4))
    return b + 0.5 * f * (c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a)))


def expectation(
    values: Float[Array, "*batch nodes"], mean: Float[Array, "*batch points"], variance: Float[Array, "*batch"]
) -> Float[Array, "*batch points"]:
    """E f(z) for z normal with each `mean` and this `variance`, which may be zero."""
    return (weights(mean, variance) * values[..., None, :]).sum(-1)


def weights(
    mean: Float[Array, "*batch points"], variance: Float[Array, "*batch"]
) -> Float[Array, "*batch points nodes"]:
    """The nodes' weights in an `expectation`.

    The kernel is widened until the grid resolves it, and a Hermite term takes the added variance out again.
    """
    added = (0.9 * SPACING) ** 2
    width = (variance + added)[..., None, None]
    distance = jnp.square(NODES - clip(mean, NODES[0], NODES[-1])[..., None]) / width
    kernel = jnp.exp(-0.5 * distance) * (1 - 0.5 * added / width * (distance - 1))
    return kernel / kernel.sum(-1, keepdims=True)


def crossing(gain: Float[Array, "*batch nodes"]) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """Where a `gain` with one change of sign is zero, and the side (±1) on which it is positive.

    Without a change of sign the boundary lies far past the grid.
    """
    positive = gain > 0
    upward = jnp.where(positive, NODES, 0.0).sum(-1) > 1e-9
    side, count = jnp.where(upward, 1.0, -1.0), positive.sum(-1)
    left = clip(jnp.where(upward, len(NODES) - count, count) - 1, 0, len(NODES) - 2)[..., None]
    low, high = (jnp.take_along_axis(gain, left + k, -1)[..., 0] for k in (0, 1))
    inside = NODES[0] + SPACING * (left[..., 0] + clip(safe_divide(low, low - high), 0.0, 1.0))
    return jnp.where(count == 0, 12.0 * side, jnp.where(count == len(NODES), -12.0 * side, inside)), side


def positive_part(gain: Float[Array, "*batch nodes"]) -> Float[Array, "*batch nodes"]:
    """max(gain, 0), rounded at the kink so that sums over the grid do not depend on where in a cell it falls.

    The rounding adds nothing to the first four moments, since its error is made again on each exercise date.
    """
    width = 0.8 * jnp.sqrt(jnp.square(jnp.gradient(gain, axis=-1)) + 1e-40)  # type: ignore[arg-type]
    z = clip(gain / width, -10.0, 10.0)
    return gain * normal_cdf(z) + (3 + z * z) / 8 * width * normal_pdf(z)


def state_stdev(variance: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
    """Never quite zero, so that a grid of states keeps a width today and at zero volatility."""
    return jnp.sqrt(maximum(variance, 0.0) + 1e-16)


def interpolate_rows(
    values: Float[Array, "dates nodes rows"], z: Float[Array, "dates paths"]
) -> Float[Array, "rows dates paths"]:
    """Linear, and flat past the grid."""
    place = clip(z / SPACING + CENTRE, 0.0, len(NODES) - 1.001)
    cell = jnp.floor(lax.stop_gradient(place))
    dates, index = np.arange(len(values))[:, None], cell.astype(jnp.int32)
    low, high = (values.at[dates, index + side].get(mode="promise_in_bounds") for side in (0, 1))
    return jnp.moveaxis(low + (place - cell)[..., None] * (high - low), -1, 0)
