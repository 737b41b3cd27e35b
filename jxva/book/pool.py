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
        own = contribution[BY_COUNTERPARTY]
        if pool.counterparty is not None:
            own = jnp.where(jnp.isnan(pool.counterparty), own, pool.counterparty.astype(own.dtype))
        direction[SQUARES] = 2 * jax.lax.stop_gradient(own) * contribution[BY_COUNTERPARTY]
    totals = {
        key: jax.lax.stop_gradient(jnp.asarray(pool.totals[key], value.dtype)) for key, value in direction.items()
    }
    return jax.jvp(terms, (totals,), (direction,))[1]


def _alone(contribution: PortfolioContribution) -> PortfolioContribution:
    return contribution | ({SQUARES: contribution[BY_COUNTERPARTY] ** 2} if BY_COUNTERPARTY in contribution else {})
