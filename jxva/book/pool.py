"""Terms that belong to the whole book: CVA capital, and funding over a funding set or under the stable funding ratio.

Each is a function of sums over netting sets, homogeneous of degree one. A set's share is the derivative in the
direction of its own stake, so the shares add up to the whole (Euler). With the sums held fixed, so do their gradients.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Stake = dict[str, Float[Array, "dates paths"]]
BY_COUNTERPARTY, SQUARES = "cva", "cva_squares"  # the stake that is summed by counterparty, and those sums' squares


class Pool(NamedTuple):
    totals: Stake
    counterparty: Float[Array, "dates paths"] | None  # the sum over this set's counterparty, if it has other sets


def pools(stakes: Iterable[tuple[Stake, int, bool]]) -> Callable[[int], Pool]:
    """Each counterparty's pool, from each set's stake, its counterparty, and whether that has other sets too."""
    totals: Stake = {}
    shared: dict[int, Array] = {}
    for stake, counterparty, has_others in stakes:
        if has_others and BY_COUNTERPARTY in stake:
            shared[counterparty] = shared.get(counterparty, 0.0) + stake[BY_COUNTERPARTY]
        for key, value in (stake if has_others else _alone(stake)).items():
            totals[key] = totals.get(key, 0.0) + value
    for each in shared.values():
        totals[SQUARES] = totals.get(SQUARES, 0.0) + each * each
    return lambda counterparty: Pool(totals, shared.get(counterparty))


def share(terms: Callable[[Stake], Stake], stake: Stake, pool: Pool | None) -> Stake:
    """One set's share of `terms(totals)`. Without a pool the set is the whole book."""
    if pool is None:
        return terms(_alone(stake))
    direction = dict(stake)
    if BY_COUNTERPARTY in stake:
        own = stake[BY_COUNTERPARTY] if pool.counterparty is None else pool.counterparty
        direction[SQUARES] = 2 * jax.lax.stop_gradient(own) * stake[BY_COUNTERPARTY]
    totals = {
        key: jax.lax.stop_gradient(jnp.asarray(pool.totals[key], value.dtype)) for key, value in direction.items()
    }
    return jax.jvp(terms, (totals,), (direction,))[1]


def _alone(stake: Stake) -> Stake:
    return stake | ({SQUARES: stake[BY_COUNTERPARTY] ** 2} if BY_COUNTERPARTY in stake else {})
