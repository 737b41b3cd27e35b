"""The counterparty's default when spot reaches a barrier."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jxva.deal.piecewise import Piecewise
from jxva.deal.schedule import Schedule
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.implicit import Nodes


def past_barrier(deal: Deal, levels: Nodes) -> Bool[Array, " nodes"]:
    """The nodes at or past one."""
    party = deal.counterparty
    above = levels >= (jnp.inf if party.default_above is None else party.default_above)
    return above | (levels <= (0.0 if party.default_below is None else party.default_below))


def recovered(schedule: Schedule, time: Array, levels: Nodes) -> Nodes:
    """Tao's value at a barrier, from all that is left to pay at that level: the collateral αV, and a recovery."""
    deal = schedule.deal
    claim = schedule.payoff(schedule.after(time) if deal.has_dates else np.arange(schedule.periods)[::-1] == 0)(levels)
    recovery = deal.counterparty.recovery
    kept = 1 - deal.collateral.fraction * (deal.collateral.direction != "post_only") * (1 - recovery)  # type: ignore[operator]
    share = jnp.where(kept > 0, recovery / jnp.where(kept > 0, kept, 1.0), 1.0)
    settled = jnp.where(claim > 0, share * claim, claim)
    if deal.exercise != "american":
        return settled
    sign = deal.holder_sign  # A holder who gains by it exercises an instant before.
    return sign * maximum(sign * settled, sign * Piecewise.of(deal.final_legs)(levels))
