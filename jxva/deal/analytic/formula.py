"""The solution of the linear equation: Black and Scholes's formula at another drift and another discount rate.

With close-out at the risk-free value, the source adds one integral of that formula over the time of default. Times
here are shares of the maturity.
"""

from __future__ import annotations

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.deal.analytic.linearity import Regime, find_regime, has_claim_term
from jxva.deal.factor import Factor
from jxva.deal.piecewise import Piecewise
from jxva.deal.schedule import Schedule
from jxva.deal.terms import Deal
from jxva.numerics.black import ramp_and_step
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide

_LEAST_NODES = 6  # in a period


def time_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on 0 to 1, crowded at both ends, where integrands go like roots."""
    x, weights = np.polynomial.legendre.leggauss(count)
    return (2 + 3 * x - x**3) / 4, weights * 3 * (1 - x**2) / 4


class Formula(eqx.Module):
    """A deal with constant coefficients. `discount`, `carry` and `variance` are totals over its life."""

    deal: Deal
    factor: Factor
    ends: Float[Array, " payments"]
    payoffs: Piecewise  # that are paid then, along a first axis
    regime: Regime
    level: Float[Array, ""]
    unit: Float[Array, ""]
    discount: Float[Array, ""]
    carry: Float[Array, ""]
    variance: Float[Array, ""]

    def __init__(self, deal: Deal) -> None:
        self.deal, self.factor, schedule = deal, Factor.of(deal), Schedule(deal)
        self.ends, self.payoffs = jnp.asarray(schedule.ends), schedule.payoffs()
        self.regime = find_regime(deal, self.factor, schedule.payoffs(merged=True) if deal.has_dates else self.payoffs)
        asset, maturity = deal.asset, deal.maturity
        spots = asset.spots
        volatilities, dividends = asset.volatilities(0.0, spots), asset.dividends(0.0, spots)
        rate = deal.rates(0.0, spots).risk_free
        if asset.size == 1:
            self.level, self.unit = self.factor.today(spots[0])
            self.carry, self.variance = (rate - dividends[0]) * maturity, volatilities[0] ** 2 * maturity
        else:
            # A payoff that is linear in a basket needs only its mean. The variance is that of a lognormal with the
            # basket's first two moments, and serves only to split a term between its two signs.
            prepaid = spots * jnp.exp(-dividends * maturity)
            shares = prepaid / jnp.sum(prepaid)
            covariance = asset.correlations * jnp.outer(volatilities, volatilities) * maturity
            self.level, self.unit, self.carry = jnp.mean(prepaid), jnp.ones(()), rate * maturity
            self.variance = jax.lax.stop_gradient(jax.nn.logsumexp(covariance, b=jnp.outer(shares, shares)))
        self.discount = rate * maturity - self.factor.per_share * self.carry

    def law(self, now: ArrayLike, then: ArrayLike, spread: ArrayLike, start: ArrayLike, end: ArrayLike) -> tuple:
        """The level's log growth and variance from `now` to `then`, and the discount factor.

        From `start` to `end` the asset drifts at a `spread` over its risk-free carry.
        """
        loading, square = self.factor.loading_integrals(now, then)
        extra = spread * self.deal.maturity
        growth = self.factor.growth(self.carry, self.variance, loading, square)
        growth += extra * self.factor.loading_integrals(start, end)[0]
        discount = self.discount * (then - now) - self.factor.per_share * extra * (end - start)  # type: ignore[operator]
        return growth, self.variance * square, jnp.exp(-discount)

    def risk_free(self, now: ArrayLike, level: Array, later: ArrayLike = 0.0) -> Float[Array, ""]:
        """Of the payments from a `later` time on."""

        def of_payment(end: Array, payoff: Piecewise) -> Array:
            growth, variance, discount = self.law(now, end, 0.0, now, now)
            return discount * payoff.expectation(level * jnp.exp(growth), variance)

        return self._total(of_payment, later)

    def value(self, now: ArrayLike, level: Array, later: ArrayLike, nodes: int) -> Float[Array, ""]:
        """The discounted risk-neutral mean of the value at a `later` time; so the value itself if that is `now`."""
        regime, maturity = self.regime, self.deal.maturity

        def of_payment(end: Array, payoff: Piecewise) -> Array:
            def paid(span: Array) -> tuple[Array, Array, Array]:
                growth, variance, discount = self.law(now, end, regime.by_hedge, later, later + span)
                mean, discount = level * jnp.exp(growth), discount * jnp.exp(regime.by_value * maturity * span)
                return discount * payoff.expectation(mean, variance), mean, discount

            value = paid(left := end - later)[0]
            if self.deal.close_out == "replacement":
                return value
            times, weights = time_rule(nodes)
            risk_free, mean, discount = paid(left * times)
            source = regime.by_risk_free * risk_free
            if has_claim_term(self.deal):
                source += (
                    regime.by_claim * discount * _claim(payoff, mean, self.variance * (later + left * times - now))
                )
            return value + maturity * left * jnp.sum(weights * source)

        return self._total(of_payment, later)

    def point(self, now: ArrayLike, level: Array, later: ArrayLike, nodes: int) -> Float[Array, " 3"]:
        """Like `value`, for V, S V_S and V₀."""
        value, slope = jax.jvp(lambda level: self.value(now, level, later, nodes), (level,), (level,))
        return jnp.stack([value, self.factor.hedge(later, value, slope), self.risk_free(now, level, later)])

    def over_life(self, count: int) -> tuple[Array, Array]:
        """About so many nodes, and their weights, for an integral over time whose integrand jumps at each payment."""
        times, weights = time_rule(max(_LEAST_NODES, count // len(self.ends)))
        widths = jnp.diff(self.ends, prepend=0.0)[:, None]
        return (self.ends[:, None] - widths * (1 - times)).ravel(), (widths * weights).ravel()

    def _total(self, of_payment: Callable[[Array, Piecewise], Array], since: ArrayLike) -> Float[Array, ""]:
        if not self.deal.has_dates:
            return of_payment(jnp.ones(()), jax.tree.map(lambda part: part[0], self.payoffs))
        return jnp.sum(jax.vmap(of_payment)(maximum(self.ends, since), self.payoffs), where=self.ends >= since)


def _claim(payoff: Piecewise, mean: Array, variance: Array) -> Array:
    """The mean of the positive part of an affine payoff."""
    constant, slope = payoff.constant, payoff.slope
    call, _ = ramp_and_step(mean, safe_divide(-constant, slope), variance)
    claim = jnp.where(slope > 0, slope * call, constant + slope * (mean - call))
    return jnp.where(slope == 0, maximum(constant, 0.0), claim)
