"""The counterparty's default when spot reaches a barrier."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jxva.deal.terms import Deal
from jxva.numerics.implicit import Nodes


def past_barrier(deal: Deal, levels: Nodes) -> Bool[Array, " nodes"]:
    """The nodes at or past one."""
    party = deal.counterparty
    above = levels >= (jnp.inf if party.default_above is None else party.default_above)
    return above | (levels <= (0.0 if party.default_below is None else party.default_below))


def recovered(deal: Deal, claim: Nodes) -> Nodes:
    """Tao's value at a barrier, from the payoff there: the collateral αV, and the recovery on the rest."""
    recovery = deal.counterparty.recovery
    kept = 1 - deal.collateral.fraction * (1 - recovery)
    share = jnp.where(kept > 0, recovery / jnp.where(kept > 0, kept, 1.0), 1.0)
    # A bank that may exercise at any time does so an instant before.
    exposed = (claim > 0) & ((deal.holder_sign < 0) | (deal.exercise != "american"))
    return jnp.where(exposed, share * claim, claim)
