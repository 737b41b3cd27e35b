"""Variation margin along paths.

A minimum transfer makes the balance jump, and a pathwise derivative misses what the jumps do to a mean. So each path
also carries a shadow balance: the one it would have had if a recent, close decision to transfer had gone the other way.
The shadow's weight is the change in that other outcome's probability, which is zero but has a derivative. Adding weight
× (cost with the shadow − cost) to any cost leaves its value as the agreement defines it, and completes its gradient.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.settings import Csa
from jxva.models.on_grid import previous
from jxva.numerics.extremes import minimum
from jxva.numerics.kinks import positive_part, smooth_step, stdev_over_paths
from jxva.numerics.recurrence import forward_fill, take_rows
from jxva.numerics.safe import safe_divide

# A close decision is within this share of the minimum transfer, and of a step's move in value, over the cube root of
# the number of paths: a quarter on 16,384. It is less where the request can rest at zero, which adds to the bias.
CLOSENESS, CLOSENESS_WITH_RESTS = 6.35, 3.8

OnTimeline = Float[Array, "timeline paths"]


class Balances(NamedTuple):
    """Discounted, in the base currency, and positive if held."""

    actual: Float[Array, "dates paths"]
    shadow: Float[Array, "dates paths"] | None = None
    weight: Float[Array, "dates paths"] | None = None


@jax.custom_jvp
def with_shadow(cost: Array, shadow_cost: Array, weight: Array) -> Array:
    """cost + weight × (shadow_cost − cost), for a weight of zero. Without a gradient the shadow then costs nothing."""
    return cost


@with_shadow.defjvp
def _(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    return primals[0], tangents[0] + tangents[2] * (primals[1] - primals[0])


class CollateralAgreement(eqx.Module):
    calls: Int[np.ndarray, " dates"]  # the timeline's date a margin period before each exposure date
    running: Bool[np.ndarray, " dates"]  # the account is closed once the last trade is over
    directions: Float[np.ndarray, " 2"]  # one if the bank receives, and if it posts
    thresholds: Float[np.ndarray, " 2"]
    independent_amount: Float[np.ndarray, ""]
    opening: Float[np.ndarray, ""]  # today's balance, if it is
    given: Bool[np.ndarray, " dates"]  # on the dates on which it holds
    minimum_transfer: Float[np.ndarray, ""] | None

    @staticmethod
    def of(csa: Csa, calls: np.ndarray, running: np.ndarray, opening: np.ndarray) -> CollateralAgreement:
        """`opening` marks the dates on which no call has been met yet."""
        return CollateralAgreement(
            calls,
            running,
            np.array([csa.direction != "post_only", csa.direction != "receive_only"], float),
            np.array(csa.thresholds),
            np.array(csa.independent_amount),
            np.array(csa.balance or 0.0),
            opening & (csa.balance is not None),
            np.array(csa.minimum_transfer) if csa.minimum_transfer else None,
        )

    def balances(
        self, values: OnTimeline, base: OnTimeline, foreign: OnTimeline | None, on: Array, sample: Array | float
    ) -> Balances:
        """On the exposure dates `on`, from the netting set's discounted values. `sample` is the run's paths.

        `base` and `foreign` are one unit of the base currency and of the collateral's, if that is another, discounted.
        """

        def at_calls(values: Array) -> Array:
            return jnp.where((self.calls == 0)[:, None], values[0], take_rows(values, self.calls))

        own, seen = base if foreign is None else foreign, at_calls(values) / at_calls(base)
        held, posted = positive_part(seen - self.thresholds[0]), positive_part(-seen - self.thresholds[1])
        request = jnp.where(self.given[:, None], self.opening, self.directions[0] * held - self.directions[1] * posted)
        price = None if foreign is None else at_calls(own / base)  # of the collateral's currency, at the call

        def discounted(balance: Array) -> Array:
            return (balance * take_rows(own, on) + self.independent_amount * take_rows(base, on)) * self.running[
                :, None
            ]

        request = request if price is None else request / price
        if self.minimum_transfer is None:
            return Balances(discounted(request))
        rests = (self.thresholds.sum() > 0) | (self.directions.min() == 0)
        share = minimum(jnp.where(rests, CLOSENESS_WITH_RESTS, CLOSENESS) / sample ** (1 / 3), 0.5).astype(seen.dtype)
        width = share * minimum(stdev_over_paths(seen - previous(seen)), self.minimum_transfer)
        actual, shadow, weight = _transfers(request, price, self.minimum_transfer, safe_divide(1.0, width))
        return Balances(discounted(actual), discounted(shadow), weight)


class _Account(NamedTuple):
    balance: Array
    last_close: Array  # the size of the last move that was a close decision
    shadow: Array
    flipped: Array  # the size of the move that the shadow decides the other way
    closeness: Array  # summed over the decisions that the shadow was drawn from


def _transfers(
    requests: Array, prices: Array | None, least: np.ndarray, sharpness: Array
) -> tuple[Array, Array, Array]:
    """The balance, the shadow and its weight on each date.

    One shadow stands for all close decisions whose effect still lasts: it is drawn from them by their closeness, and
    its weight is divided by that chance. A move of exactly an earlier one's size, as when the request falls back to
    zero, is the same decision and not a new one.
    """

    def step(account: _Account, date: tuple[Array, Array | float, Array]) -> tuple[_Account, tuple[Array, ...]]:
        request, price, sharp = date
        size, shadow_size = (jnp.abs(request - each) * price for each in (account.balance, account.shadow))
        moves = size >= least
        balance, other = jnp.where(moves, request, account.balance), jnp.where(moves, account.balance, request)
        shadow = jnp.where((shadow_size >= least) ^ (shadow_size == account.flipped), request, account.shadow)

        z = (size - least) * sharp
        close = (jnp.abs(z) < 1) & (sharp > 0) & (size != account.last_close)
        closeness = jnp.where(close, 1 - z * z, 0.0)
        total = closeness + account.closeness * (shadow != balance)
        digits = z * 997.0  # its low ones serve as a uniform number
        drawn = close & ((digits - jnp.floor(digits)) * total <= closeness)
        sizes = jnp.where(close, size, account.last_close), jnp.where(drawn, size, account.flipped)
        shadow = jnp.where(drawn, other, shadow)
        return _Account(balance, sizes[0], shadow, sizes[1], total), (
            moves,
            shadow,
            total,
            jnp.where(drawn, -closeness, closeness),
        )

    # The decisions have no gradient. Given them, balance and weight are linear, which keeps the way back short.
    prices = jnp.ones_like(sharpness) if prices is None else prices
    today, zero = lax.stop_gradient(requests[0]), jnp.zeros_like(requests[0])
    opening = _Account(today, jnp.abs(today), today, zero - 1, zero)
    moves, shadow, total, closeness = lax.scan(step, opening, lax.stop_gradient((requests, prices, sharpness)))[1]
    drawn, closeness = closeness < 0, jnp.abs(closeness)
    balance = forward_fill(requests, moves)

    chance = smooth_step((jnp.abs(requests - previous(balance)) * prices - least) * sharpness)
    change = jnp.where(moves, -1.0, 1.0).astype(chance.dtype) * (chance - lax.stop_gradient(chance))
    # The weight over `total` lasts until another decision is drawn, or the shadow meets the balance.
    lasting = forward_fill(change * jnp.where(drawn, safe_divide(1.0, closeness), 0.0), drawn | (total <= closeness))
    return balance, shadow, lasting * total
