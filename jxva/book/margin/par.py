"""From zero deltas to par deltas, by the Jacobian of SIMM's twelve standard swaps on each date's and state's curves."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.book.margin.ladder import COUNT, pillar_shares
from jxva.book.margin.layout import Group, Layout, index_of
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.indices import Index
from jxva.market.legs import Legs
from jxva.market.standard_swaps import SwapRows, par_terms
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad, power_of_two
from jxva.regulation.simm.crif import TENORS

BASIS_POINT = 1e-4


class _Standard(NamedTuple):
    """One index's swaps. On a later date they keep the distances in days that they have today."""

    pillars: Int[np.ndarray, " 13"]
    days: Int[np.ndarray, "flows 3"]  # of payment, and of the period's start and end
    legs: Float[np.ndarray, "flows 2 12"]  # each flow's amount in each floating leg, and in each annuity
    loads: Float[np.ndarray, "flows 12"]  # of the index's own pillars


@lru_cache(maxsize=256)
def _standard(index: Index, today: np.datetime64) -> _Standard:
    terms = par_terms(index, today, [tenor.upper() for tenor in TENORS])
    rows = SwapRows.of(Legs(index, 0, 1, today), terms, np.arange(COUNT))
    flows, place = rows.distinct()
    legs = np.zeros((len(flows), 2, COUNT))
    np.add.at(legs, (place[:, None], np.arange(2), rows.trade[:, None]), np.stack([rows.amount, rows.annuity], -1))
    pillars = np.append(0, days_from(today, index.calendar.adjust(terms.maturity)))
    loads = pillar_shares(pillars, flows.start) - pillar_shares(pillars, flows.end)
    return _Standard(pillars, np.stack([flows.pay, flows.start, flows.end], -1), legs, loads)


class ParSwaps(eqx.Module):
    """Every array has a first axis of groups, until one group is taken."""

    currency: Int[np.ndarray, "*groups"]
    pillars: Float[np.ndarray, "*groups width 13"]
    curves: Lookup  # dates × width × flows × 3
    resets: Float[np.ndarray, "*groups width flows"]
    legs: Float[np.ndarray, "*groups width flows 2 12"]
    loads: Float[np.ndarray, "*groups width flows width*12"]
    merge: Float[np.ndarray, "*groups width*12 width*12"]  # adds up curves that are one sub-curve to SIMM

    @staticmethod
    def of(curves: Curves, layout: Layout, days: Int[np.ndarray, " dates"]) -> ParSwaps:
        numbers = {number for group in layout.groups for number in group.curves}
        swaps = {number: _standard(index_of(curves, number), curves.today) for number in numbers}
        size = power_of_two(max(len(each.days) for each in swaps.values()), 128)
        groups = [_of_group(curves, group, swaps, days, layout.width, size) for group in layout.groups]
        return jax.tree.map(lambda *parts: np.stack(parts), *groups)

    def par_deltas(
        self,
        zero: Float[Array, "*batch width*12 #states"],
        log_discounts: Float[Array, " knots"],
        date: Int[ArrayLike, ""],
        reversion: Float[Array, ""],
        variance: Float[Array, ""],
        states: Float[Array, " states"],
    ) -> Float[Array, "*batch width*12 states"]:
        """Per basis point, for one group on one date."""
        logs = jax.tree.map(lambda part: jnp.asarray(part)[date], self.curves)(log_discounts) @ np.array(
            [1.0, 1.0, -1.0]
        )
        values = jnp.exp(logs)[..., None] * bonds(decay_integral(reversion, self.resets), states, variance)
        floating, annuity = jnp.einsum("cfls,cfx->lcsx", self.legs, values)
        slopes = jnp.einsum("cflsh,cfx->lcshx", self.legs[..., None] * self.loads[:, :, None, None], values)
        jacobian = (slopes[0] - (floating / annuity)[:, :, None] * slopes[1]) / annuity[:, :, None]

        # A swap depends on no later pillar than its own, and on no other curve than the discount curve.
        def substitute(rest: Array, swap: tuple[Array, Array]) -> tuple[Array, Array]:
            own, row = swap
            delta = rest[..., own, :] / row[own]
            return rest - delta[..., None, :] * row, delta

        size = len(self.merge)
        start = jnp.broadcast_to(zero, (*zero.shape[:-1], len(states)))
        deltas = lax.scan(substitute, start, (jnp.arange(size), jacobian.reshape(size, size, -1)), reverse=True)[1]
        return jnp.einsum("sh,s...x->...hx", BASIS_POINT * self.merge, deltas)


def bonds(
    durations: Float[Array, "*batch"], states: Float[Array, "*#batch states"], variance: Float[Array, "*#batch"]
) -> Float[Array, "*batch states"]:
    """Zero-coupon bonds over their forward prices."""
    return jnp.exp(-durations[..., None] * (states + (durations * variance / 2)[..., None]))


def _of_group(
    curves: Curves, group: Group, swaps: dict[int, _Standard], dates: np.ndarray, width: int, size: int
) -> ParSwaps:
    """A group with few curves is padded with copies of its discount curve, on which no trade depends."""
    numbers = np.array(pad(np.array(group.curves), width, group.currency))
    own = [swaps[number] for number in numbers]
    days = np.stack([pad(each.days, size, None) for each in own])
    loads = np.zeros((width, size, width, COUNT))
    for place, each in enumerate(own):
        loads[place, :, 0] = pillar_shares(own[0].pillars, days[place, :, 0])
        loads[place, : len(each.loads), place] += each.loads
    on = np.stack([np.full(width, group.currency), numbers, numbers], -1)[:, None]
    merged = pad(np.array([group.sub_curves.index(label) for label in group.sub_curves]), width)
    return ParSwaps(
        np.array(group.currency),
        np.stack([each.pillars for each in own]) / DAYS_A_YEAR,
        curves.pillars.lookup(on, dates[:, None, None, None] + days),
        days[..., 1] / DAYS_A_YEAR,
        np.stack([pad(each.legs, size) for each in own]),
        loads.reshape(width, size, -1),
        np.kron(np.eye(width)[merged], np.eye(COUNT)),
    )
