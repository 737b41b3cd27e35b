"""Variation margin along paths.

A minimum transfer makes the balance jump, and a pathwise derivative misses what the jumps do to a mean. So each path
also carries a shadow balance: the one it would have had if a recent, close decision to transfer had gone the other way.
The shadow's weight is the change in that other outcome's probability, which is zero but has a derivative. Adding weight
× (cost with the shadow − cost) to any cost leaves its value as the agreement defines it, and completes its gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.daily_calls import DailyCalls
from jxva.book.dates import last_calls, margin_days
from jxva.book.nodes import COMBS
from jxva.book.settings import Csa
from jxva.models.on_grid import Days, previous
from jxva.numerics.extremes import minimum
from jxva.numerics.kinks import positive_part, smooth_step, stdev_over_paths
from jxva.numerics.recurrence import forward_fill, take_rows
from jxva.numerics.safe import safe_divide

# A close decision is within this share of the minimum transfer, and of a step's move in value, over the cube root of
# the number of paths: a quarter on 16,384. It is less where the request can rest at zero, which adds to the bias.
CLOSENESS, CLOSENESS_WITH_RESTS = 6.35, 3.8
_NEVER = 1e20  # a minimum transfer that no move reaches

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
    minimum_transfer: Float[np.ndarray, ""] | None  # the mean of the two parties'
    further: Float[np.ndarray, "dates 2"] | None  # adds to it, for a move to the bank and for one from it
    daily: DailyCalls | None  # if that minimum applies on every day, and not on the dates alone
    # If calls are on the exposure dates themselves: the last of those whose call has been met by each. A second row is
    # for moves from the bank, if those take another time.
    met: Int[np.ndarray, "sides dates"] | None
    carried: Bool[np.ndarray, " dates"] | None  # on which today's shortfall adds to the exposure
    in_request: bool = eqx.field(static=True)  # the independent amount is, and not in the balance
    in_own_currency: bool = eqx.field(static=True)  # the amounts are in the collateral's

    @staticmethod
    def of(
        csa: Csa, calls: np.ndarray, running: np.ndarray, opening: np.ndarray, daily: DailyCalls | None
    ) -> CollateralAgreement:
        """`opening` marks the dates on which no call has been met yet."""
        theirs, ours = csa.minimum_transfers
        return CollateralAgreement(
            calls,
            running,
            np.array([csa.direction != "post_only", csa.direction != "receive_only"], float),
            np.array(csa.thresholds),
            np.array(csa.independent_amount),
            np.array(csa.balance or 0.0),
            opening & (csa.balance is not None),
            np.array((theirs + ours) / 2) if theirs or ours else None,
            np.tile([theirs - ours, ours - theirs], (len(calls), 1)) / 2 if theirs != ours else None,
            daily if theirs or ours else None,
            None,
            None,
            csa.independent_amount_in == "request",
            csa.amounts_in == "collateral",
        )

    @staticmethod
    def on_grid(csa: Csa, on: np.ndarray, running: np.ndarray, days: Days, today: np.datetime64) -> CollateralAgreement:
        """Each call sees the value on the first of the exposure `days` that is not before it."""
        period = 0 if csa.margin_method == "close_out" else margin_days(csa.margin_period, today)
        frequencies = {"counterparty": csa.call_frequency, "bank": csa.post_frequency or csa.call_frequency}
        met, idle, before = [], [], np.append(-1, days[:-1])
        for payer, frequency in frequencies.items():
            made = np.maximum(days - period * (csa.pays_at_once != payer), 0)
            met.append(np.searchsorted(days, last_calls(frequency, today, made)))
            idle.append((last_calls(frequency, today, days) <= before) & (before < days))
        own = CollateralAgreement.of(csa, on, running, days == 0, None)
        if np.any(idle):  # No call falls in the days up to some date, so nothing moves that way then.
            further = np.transpose(idle) * _NEVER + (0.0 if own.further is None else own.further)
            own = replace(own, minimum_transfer=np.array(sum(csa.minimum_transfers) / 2), further=further)
        if csa.carry_shortfall:
            own = replace(own, carried=(days > 0) & (days <= margin_days(csa.margin_period, today)))
        return replace(own, met=np.array(met[: 1 if np.array_equal(met[0], met[1]) else 2]))

    def balances(
        self,
        values: OnTimeline,
        base: OnTimeline,
        foreign: OnTimeline | None,
        on: Array,
        sample: Array | float,
        draws: Callable[[], Float[Array, "dates paths"]],
    ) -> Balances:
        """On the exposure dates `on`, from the netting set's discounted values. `sample` is the stage's paths.

        `base` and `foreign` are one unit of the base currency and of the collateral's, if that is another, discounted.
        `draws` gives independent standard normals.
        """

        def at_calls(values: Array) -> Array:
            return jnp.where((self.calls == 0)[:, None], values[0], take_rows(values, self.calls))

        own = base if foreign is None else foreign
        unit = own if self.in_own_currency else base
        seen = at_calls(values) / at_calls(unit)
        if self.in_request:
            seen += self.independent_amount
        held, posted = positive_part(seen - self.thresholds[0]), positive_part(-seen - self.thresholds[1])
        request = self.directions[0] * held - self.directions[1] * posted
        if self.met is None:
            request = jnp.where(self.given[:, None], self.opening, request)
        price = None if own is unit else at_calls(own / base)  # of the collateral's currency, at the call

        def discounted(balance: Array) -> Array:
            if self.met is not None:
                balance = jnp.where(self.given[:, None], in_collateral(jnp.asarray(self.opening, seen.dtype)), balance)
            held = balance * take_rows(own, on)
            if not self.in_request:
                held += self.independent_amount * take_rows(unit, on)
            return held * self.running[:, None]

        def in_collateral(amount: Array) -> Array:
            return amount if price is None else amount / price

        if self.minimum_transfer is None:
            return Balances(discounted(self._as_met(in_collateral(request))))
        least, target = jnp.full((len(on), 1), self.minimum_transfer, seen.dtype), request
        if self.daily is not None:
            now, sample = take_rows(values, on) / take_rows(unit, on), sample * COMBS
            lower, deviation = self.daily.effects(seen, now, self.minimum_transfer)
            # A request at rest cannot have passed the minimum unseen, and meets the same one on every date.
            least -= lower * jnp.where(self._rests, minimum(2 * jnp.abs(request) / least, 1.0), 1.0)
            target = self._astray(request, seen, deviation * draws(), self.minimum_transfer)
        share = minimum(jnp.where(self._rests, CLOSENESS_WITH_RESTS, CLOSENESS) / sample ** (1 / 3), 0.5)
        width = share.astype(seen.dtype) * minimum(stdev_over_paths(seen - previous(seen)), self.minimum_transfer)
        further = None if self.further is None else jnp.asarray(self.further, seen.dtype)
        calls = _Calls(in_collateral(request), in_collateral(target), price, least, safe_divide(1.0, width), further)
        if self.met is not None:  # Today's call is met later, and only if it moves today's balance far enough.
            opening = in_collateral(jnp.full_like(request, self.opening))
            stays = self.given[:, None] & (calls.excess(opening) < 0)
            calls = calls._replace(target=jnp.where(stays, opening, calls.target))
        actual, shadow, weight = self._with_shadow_as_met(*_transfers(calls))
        return Balances(discounted(actual), discounted(shadow), weight)

    def shortfall(self, values: OnTimeline, foreign: OnTimeline | None) -> Float[Array, "dates paths"]:
        """What today's value has over today's balance, on the dates that it is `carried` to. As for `balances`."""
        assert self.carried is not None
        price = foreign[0] if self.in_own_currency and foreign is not None else 1.0
        return positive_part(values[0] - self.opening * price) * self.carried[:, None]

    def _as_met(self, called: Array) -> Array:
        """The balance on each date, from what it would be were every call met at once."""
        if self.met is None:
            return called
        if len(self.met) == 1:
            return called[self.met[0]]
        paid = jnp.cumsum(positive_part(previous(called) - called), 0)
        return called[self.met[0]] + paid[self.met[0]] - paid[self.met[1]]

    def _with_shadow_as_met(self, called: Array, shadow: Array, weight: Array) -> tuple[Array, Array, Array]:
        """Where the parties take different times, the shadow is that of the call that the balance lies nearer to."""
        if self.met is None:
            return called, shadow, weight
        balance, met = self._as_met(called), self.met
        if len(met) == 1:
            return balance, shadow[met[0]], weight[met[0]]
        first = jnp.abs(balance - called[met[0]]) <= jnp.abs(balance - called[met[1]])
        apart, weight = (jnp.where(first, each[met[0]], each[met[1]]) for each in (shadow - called, weight))
        return balance, balance + apart, weight

    @property
    def _rests(self) -> Array:
        """Whether the request can stay at zero."""
        return jnp.logical_or(self.thresholds.sum() > 0, self.directions.min() == 0)

    def _astray(self, request: Array, seen: Array, distance: Array, least: np.ndarray) -> Array:
        """So far from the request; and where that can rest, on the side that it came from.

        That side changes gradually with the value, since a gradient would miss a jump.
        """
        both_ways = self.directions.min() > 0
        side = jnp.where(both_ways, jnp.sign(seen), self.directions[0] - self.directions[1])
        moved, sure = request - side * distance, jnp.where(both_ways, minimum(2 * jnp.abs(seen) / least, 1.0), 1.0)
        return jnp.where(self._rests & ~self.given[:, None], request + sure * (side * jnp.abs(moved) - request), moved)


class _Calls(NamedTuple):
    """On each date."""

    request: Array  # in the collateral's currency
    target: Array  # the balance after a transfer
    price: Array | None  # of that currency
    least: Array  # the minimum transfer
    sharpness: Array  # one over the distance from it at which a decision is close
    further: Array | None = None  # as in the agreement

    def excess(self, balance: Array) -> Array:
        """Of the move from this balance, over the minimum."""
        size = jnp.abs(self.request - balance)
        least = self.least
        if self.further is not None:
            least += jnp.where(self.request >= balance, self.further[..., :1], self.further[..., 1:])
        return (size if self.price is None else size * self.price) - least


class _Account(NamedTuple):
    balance: Array
    last_close: Array  # by how much the last move that was a close decision exceeded the minimum
    shadow: Array
    flipped: Array  # likewise, the move that the shadow decides the other way
    closeness: Array  # summed over the decisions that the shadow was drawn from


def _transfers(calls: _Calls) -> tuple[Array, Array, Array]:
    """The balance, the shadow and its weight on each date.

    One shadow stands for all close decisions whose effect still lasts: it is drawn from them by their closeness, and
    its weight is divided by that chance. A move of exactly an earlier one's size, as when the request falls back to
    zero, is the same decision and not a new one.
    """

    def step(account: _Account, call: _Calls) -> tuple[_Account, tuple[Array, ...]]:
        excess, shadow_excess = call.excess(account.balance), call.excess(account.shadow)
        moves, target = excess >= 0, call.target
        balance, other = jnp.where(moves, target, account.balance), jnp.where(moves, account.balance, target)
        shadow = jnp.where((shadow_excess >= 0) ^ (shadow_excess == account.flipped), target, account.shadow)

        z = excess * call.sharpness
        close = (jnp.abs(z) < 1) & (call.sharpness > 0) & (excess != account.last_close)
        closeness = jnp.where(close, 1 - z * z, 0.0)
        total = closeness + account.closeness * (shadow != balance)
        digits = z * 997.0  # its low ones serve as a uniform number
        drawn = close & ((digits - jnp.floor(digits)) * total <= closeness)
        last_close, flipped = jnp.where(close, excess, account.last_close), jnp.where(drawn, excess, account.flipped)
        shadow, signed = jnp.where(drawn, other, shadow), jnp.where(drawn, -closeness, closeness)
        return _Account(balance, last_close, shadow, flipped, total), (moves, shadow, total, signed)

    # The decisions have no gradient. Given them, balance and weight are linear, which keeps the way back short.
    fixed = lax.stop_gradient(calls)
    today, zero = fixed.target[0], jnp.zeros_like(fixed.target[0])
    opening = _Account(today, jnp.abs(today) - fixed.least[0], today, zero + jnp.inf, zero)
    moves, shadow, total, signed = lax.scan(step, opening, fixed)[1]
    drawn, closeness = signed < 0, jnp.abs(signed)
    balance = forward_fill(calls.target, moves)

    chance = smooth_step(calls.excess(previous(balance)) * calls.sharpness)
    change = jnp.where(moves, -1.0, 1.0).astype(chance.dtype) * (chance - lax.stop_gradient(chance))
    # The weight over `total` lasts until another decision is drawn, or the shadow meets the balance.
    lasting = forward_fill(change * jnp.where(drawn, safe_divide(1.0, closeness), 0.0), drawn | (total <= closeness))
    return balance, shadow, lasting * total
