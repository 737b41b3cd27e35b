"""The counterparty's default when spot reaches a barrier."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jxva.deal.schedule import Schedule
from jxva.deal.terms import Deal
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
    # A bank that may exercise at any time does so an instant before.
    exposed = (claim > 0) & ((deal.holder_sign < 0) | (deal.exercise != "american"))
    return jnp.where(exposed, share * claim, claim)
