"""Terms that belong to the whole book: CVA capital, and funding over a funding set or under the stable funding ratio.

Each is a function of sums over netting sets, homogeneous of degree one. A set's share is the derivative in the
direction of its own contribution, so the shares add up to the whole (Euler). With the sums held fixed, so do their
gradients.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

PortfolioContribution = dict[str, Float[Array, "dates paths"]]
BY_COUNTERPARTY, SQUARES = (
    "cva",
    "cva_squares",
)  # the contribution that is summed by counterparty, and those sums' squares


class Pool(NamedTuple):
    totals: PortfolioContribution
    counterparty: Float[Array, "dates paths"] | None  # the sum over this set's counterparty; NaN if it has no other set
    own: Float[Array, "dates paths"] | None = None  # this set's part in that sum, once the pool is `seen_by` it

    def seen_by(self, contribution: PortfolioContribution) -> Pool:
        """By the set that made this contribution. It then serves for any change to the contribution too."""
        if self.own is not None or BY_COUNTERPARTY not in contribution:
            return self
        own, party = contribution[BY_COUNTERPARTY], self.counterparty
        return Pool(
            self.totals, own if party is None else jnp.where(jnp.isnan(party), own, party.astype(own.dtype)), own
        )


def share(
    terms: Callable[[PortfolioContribution], PortfolioContribution],
    contribution: PortfolioContribution,
    pool: Pool | None,
) -> PortfolioContribution:
    """One set's share of `terms(totals)`. Without a pool the set is the whole book."""
    if pool is None:
        return terms(_alone(contribution))
    direction = dict(contribution)
    if BY_COUNTERPARTY in contribution:
        party = jnp.asarray(pool.seen_by(contribution).counterparty)
        direction[SQUARES] = 2 * jax.lax.stop_gradient(party) * contribution[BY_COUNTERPARTY]
    totals = {
        key: jax.lax.stop_gradient(jnp.asarray(pool.totals[key], value.dtype)) for key, value in direction.items()
    }
    return jax.jvp(terms, (totals,), (direction,))[1]


def _alone(contribution: PortfolioContribution) -> PortfolioContribution:
    return contribution | ({SQUARES: contribution[BY_COUNTERPARTY] ** 2} if BY_COUNTERPARTY in contribution else {})
