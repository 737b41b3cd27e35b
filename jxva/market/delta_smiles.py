"""One FX option's volatility off quotes of several deltas, by the two schemes that interpolate at constant delta.

A *log strike* is the logarithm of a strike over the forward rate, and a `stdev` is a volatility times the root of time.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.market.asset_smiles import strikes_of_deltas
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.option_smiles import Placed, Slices, by_expiry_and_strike
from jxva.market.surfaces import LEAST_VOLATILITY, linear_weights
from jxva.market.term_structure import accrual_weights
from jxva.numerics.black import ramp_and_step
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.lookup import Lookup
from jxva.numerics.roots import root

_FIXED_POINT_STEPS = 24
_LARGEST_STEP = 0.01  # of a butterfly, in volatility
_MOST_MISSED = 1e-6  # of a broker's strangle, as a share of its price

Nodes = Float[Array, " nodes"]  # the money first, and then the wings


class Spline(NamedTuple):
    """A natural cubic spline, or straight lines. The pieces at both ends go on."""

    x: Nodes
    y: Nodes
    curvatures: Nodes

    @staticmethod
    def through(x: Nodes, y: Nodes, cubic: bool) -> Spline:
        """Three or more points, in any order."""
        order = jnp.argsort(x)
        x, y = x[order], y[order]
        if not cubic:
            return Spline(x, y, jnp.zeros_like(x))
        gaps = jnp.diff(x)
        system = jnp.diag(2 * (gaps[:-1] + gaps[1:])) + jnp.diag(gaps[1:-1], 1) + jnp.diag(gaps[1:-1], -1)
        return Spline(x, y, jnp.pad(jnp.linalg.solve(system, 6 * jnp.diff(jnp.diff(y) / gaps)), 1))

    def __call__(self, at: Array) -> Array:
        left = (at[..., None] >= self.x[1:-1]).sum(-1)
        gap = self.x[left + 1] - self.x[left]
        share = (at - self.x[left]) / gap
        bend = (2 - share) * self.curvatures[left] + (1 + share) * self.curvatures[left + 1]
        return self.y[left] + share * (self.y[left + 1] - self.y[left] - (1 - share) * bend * gap * gap / 6)


class Wings(eqx.Module):
    """The puts and calls that a smile runs through, beside the delta-neutral straddle."""

    deltas: Float[np.ndarray, " wings"]  # positive
    sides: Float[np.ndarray, " wings"]  # 1 for a call, −1 for a put
    premium_adjusted: bool = eqx.field(static=True)
    cubic: bool = eqx.field(static=True)

    def log_strikes(self, stdevs: Nodes, discount: Array | float) -> Nodes:
        """`discount` is a quoted delta over the forward delta: the foreign discount factor, or one."""
        deltas, sides = self.deltas / discount, jnp.asarray(self.sides)
        wings, _ = strikes_of_deltas(deltas, sides, stdevs[1:], self.premium_adjusted)
        return jnp.append(jnp.square(stdevs[0]) / 2 * (-1 if self.premium_adjusted else 1), wings)

    def in_simple_delta(self, stdevs: Nodes, discount: Array | float) -> _SimpleDeltaSmile:
        """The smile through these."""
        simple_deltas = normal_cdf(self.log_strikes(stdevs, discount) / stdevs[0])
        return _SimpleDeltaSmile(stdevs[0], Spline.through(simple_deltas, jnp.log(stdevs), self.cubic))


class _SimpleDeltaSmile(NamedTuple):
    at_the_money: Array
    log_stdevs: Spline

    def __call__(self, log_strike: Array) -> Array:
        return jnp.exp(self.log_stdevs(normal_cdf(log_strike / self.at_the_money)))


class PairOption(eqx.Module):
    """An option's strike, as its pair is quoted, against the forward rate of one day."""

    strike: Float[np.ndarray, ""]
    units: Int[np.ndarray, " 2"]
    curves: Lookup  # of both, on that day

    @staticmethod
    def of(curves: Curves, sides: tuple[int, int], strike: float, day: int) -> PairOption:
        return PairOption(np.array(strike), np.array(sides), curves.pillars.lookup(np.array(sides), np.full(2, day)))

    def log_strike(self, knots: Array, spots: Array) -> Float[Array, ""]:
        return jnp.log(self.strike * spots[self.units[1]] / spots[self.units[0]]) + jnp.diff(self.curves(knots))[0]


class SimpleDelta(eqx.Module):
    """Risk reversals and butterflies. The log volatility is interpolated in N(log strike / stdev at the money).

    Between two expiries the volatility of each forward delta is linear in time. Past the last, its smile stands.
    """

    places: Int[np.ndarray, "2 nodes"]  # on the expiries around the option's: the money, butterflies, risk reversals
    shares: Float[np.ndarray, " 2"]
    times: Float[np.ndarray, " 4"]  # those two expiries, the smile's own, and the option's
    foreign: Lookup  # that curve on the spot dates of those two, and of today
    spot_delta: Bool[np.ndarray, " 2"]
    wings: Wings
    option: PairOption
    broker: bool = eqx.field(static=True)

    @staticmethod
    def of(
        curves: Curves,
        slices: Slices,
        sides: tuple[int, int],
        option: tuple[int, float],
        placed: Placed,
        *,
        spot_days: np.ndarray,
        spot_delta_days: int,
        premium_adjusted: bool,
        cubic: bool,
        broker: bool,
    ) -> SimpleDelta:
        """All slices have the same deltas. `spot_days` are the spot dates of their expiries, and last of today."""
        quotes, (day, strike) = curves.sheet.quotes, option
        table, days = by_expiry_and_strike(curves, slices)
        (around,), (shares,), own = *linear_weights(days, np.array([day])), min(day, days[-1])
        deltas = np.array([quotes[place].strike.value for place in table[0, 1:]])
        return SimpleDelta(
            placed(table[around]),
            shares,
            np.array([*days[around], own, day]) / DAYS_A_YEAR,
            curves.pillars.lookup(sides[0], spot_days[[*around, -1]]),
            days[around] <= spot_delta_days,
            Wings(deltas, np.repeat([-1.0, 1.0], len(deltas) // 2), premium_adjusted, cubic),
            PairOption.of(curves, sides, strike, own + spot_days[-1]),
            broker,
        )

    def variance(self, quotes: Float[Array, " quotes"], knots: Array, spots: Array) -> Float[Array, ""]:
        """Up to the option's expiry. It is NaN if no smile gives the broker's strangles their prices."""
        logs, roots = self.foreign(knots), jnp.sqrt(self.times)
        discounts = jnp.exp((logs[:2] - logs[2]) * self.spot_delta)
        volatilities = self.shares @ jax.vmap(self._at_forward_deltas)(quotes[self.places], roots[:2], discounts)
        stdev = self.wings.in_simple_delta(volatilities * roots[2], 1.0)(self.option.log_strike(knots, spots))
        return jnp.square(stdev / roots[2] * roots[3])

    def _at_forward_deltas(self, quotes: Nodes, root_time: Array, discount: Array) -> Nodes:
        """One expiry's volatilities."""
        wings, money, (butterflies, reversals) = self.wings, quotes[0], jnp.split(quotes[1:], 2)

        def stdevs(butterflies: Array, reversals: Array) -> Nodes:
            over = jnp.concatenate([jnp.zeros(1), butterflies - reversals / 2, butterflies + reversals / 2])
            return maximum(money + over, LEAST_VOLATILITY) * root_time

        if self.broker:  # A strangle has one volatility for both its strikes, and the smile must give it that price.
            flat = stdevs(butterflies, 0 * reversals)
            strikes = wings.log_strikes(flat, discount)

            def missed(own: Array) -> Array:
                smile = wings.in_simple_delta(stdevs(own, reversals), discount)
                return _strangles(strikes, smile(strikes)) / _strangles(strikes, flat) - 1

            butterflies = root(missed, butterflies, _LARGEST_STEP)
            butterflies = jnp.where(jnp.abs(missed(butterflies)) < _MOST_MISSED, butterflies, jnp.nan)
        smile = wings.in_simple_delta(quoted := stdevs(butterflies, reversals), discount)
        found = lax.fori_loop(0, _FIXED_POINT_STEPS, lambda _, own: smile(wings.log_strikes(own, 1.0)), quoted)
        return found / root_time


def _strangles(log_strikes: Nodes, stdevs: Nodes) -> Float[Array, " deltas"]:
    """A put and a call of each delta, as a share of the forward rate."""
    strikes = jnp.exp(log_strikes[1:])
    calls, strikes = (each.reshape(2, -1) for each in (ramp_and_step(1.0, strikes, jnp.square(stdevs[1:]))[0], strikes))
    return calls.sum(0) + strikes[0] - 1


class StrikesOfDeltas(eqx.Module):
    """Calls and puts, each with a total variance that is linear in time. Past the last expiry, its smile stands.

    The volatility is interpolated in the strike, and is flat outside the quoted deltas.
    """

    places: Int[np.ndarray, "2 nodes"]  # on the two expiries around the option's
    years: Float[np.ndarray, " 2"]  # for which the square of each counts in the smile's total variance
    stretch: Float[np.ndarray, ""]  # the option's time over the smile's
    spot_delta: Bool[np.ndarray, ""]
    wings: Wings
    option: PairOption

    @staticmethod
    def of(
        curves: Curves,
        slices: Slices,
        sides: tuple[int, int],
        option: tuple[int, float],
        placed: Placed,
        *,
        spot_delta_days: int,
        premium_adjusted: bool,
        cubic: bool,
    ) -> StrikesOfDeltas:
        """All slices have the same deltas."""
        quotes, (day, strike) = curves.sheet.quotes, option
        table, days = by_expiry_and_strike(curves, slices)
        wings = [quotes[place].strike for place in table[0, 1:]]
        (around,), (years,) = accrual_weights(days, np.array([own := min(day, days[-1])]))
        deltas, is_call = np.array([each.value for each in wings]), np.array([each.form == "C" for each in wings])
        return StrikesOfDeltas(
            placed(table[around]),
            years,
            np.array(day / own),
            np.array(own <= spot_delta_days),
            Wings(deltas, np.where(is_call, 1.0, -1.0), premium_adjusted, cubic),
            PairOption.of(curves, sides, strike, own),
        )

    def variance(self, quotes: Float[Array, " quotes"], knots: Array, spots: Array) -> Float[Array, ""]:
        """Up to the option's expiry."""
        stdevs = jnp.sqrt(self.years @ jnp.square(maximum(quotes[self.places], LEAST_VOLATILITY)))
        discount = jnp.exp(self.option.curves(knots)[0] * self.spot_delta)
        smile = Spline.through(jnp.exp(self.wings.log_strikes(stdevs, discount)), stdevs, self.wings.cubic)
        strike = clip(jnp.exp(self.option.log_strike(knots, spots)), smile.x[0], smile.x[-1])
        return jnp.square(smile(strike)) * self.stretch
