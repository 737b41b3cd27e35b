"""From three grids' results to one, with its error."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide

EXTRAPOLATION = np.array([4, -1, 0]) / 3  # removes a second-order error, from the two finer grids

Parts = dict[str, Float[Array, ""]]


def grid_error(deal: Deal, grids: Float[Array, " 3"]) -> Float[Array, ""]:
    """The gap between the extrapolations from the finer and from the coarser pair of grids."""
    fine, coarse = grids[0] - grids[1], grids[1] - grids[2]
    # An exercise boundary, or a kink that is not smoothed or corrected, leaves an error that wobbles as the grid is
    # refined. So the two may agree by chance.
    wobbles = deal.exercise == "american" or deal.asset.model == "heston" or deal.short_rate is not None
    return maximum(jnp.abs(4 * fine - coarse) / 3, jnp.abs(fine) / 20 * wobbles)


def adding_up(deal: Deal, parts: Parts, total: Float[Array, ""]) -> Parts:
    """What the parts leave of the total is the cost of early exercise, or else only a difference of errors."""
    left_over = total - sum(parts.values())
    if deal.early_exercise:
        return {**parts, "exercise": left_over}
    share = jax.lax.stop_gradient(safe_divide(left_over, sum(jnp.abs(part) for part in parts.values())))
    return {name: part + share * jnp.abs(part) for name, part in parts.items()}
