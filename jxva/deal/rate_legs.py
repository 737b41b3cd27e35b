"""The risk-free value of bonds, swaps and swaptions in closed form.

It carries all their cash flows and kinks, so the solvers are left with what the value has beyond it: the *excess*,
which is zero at maturity and does not jump on a payment.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jxva.bsde.dates import SAME_TIME
from jxva.bsde.process import Scalar
from jxva.deal.capital import on_rates as capital_on_rates
from jxva.deal.driver import AnyState, State
from jxva.deal.legs import Leg
from jxva.deal.margin import Sensitivities, by_tenor
from jxva.deal.regulatory import regulated
from jxva.deal.short_rate import ShortRate
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide, safe_sqrt

Coupons = Float[Array, " swaps"]  # for each leg with fixings: the net rate times the period, of the coupon last fixed
Pair = Float[Array, " 2"]  # for the value, and for the risk-free value
_LEAST_VARIANCE = 1e-20


class Flows(NamedTuple):
    """Of one leg at one time and state. An option's are weighted by the chance of exercise."""

    waits: Float[Array, " dates"]
    values: Float[Array, " dates"]  # present values
    vega: Scalar | float = 0.0  # σ ∂V/∂σ


class RateLegs(eqx.Module):
    """A deal on the short rate. A payment on the `time` that is asked for has been made."""

    deal: Deal
    boundaries: tuple[Scalar | None, ...]  # for each swaption, the x on expiry at which its swap is worth nothing

    def __init__(self, deal: Deal) -> None:
        self.deal = deal
        self.boundaries = tuple(_boundary(frozen(deal), frozen(leg)) if leg.shape.ramp else None for leg in deal.legs)

    @property
    def model(self) -> ShortRate:
        assert self.deal.short_rate is not None
        return self.deal.short_rate

    @property
    def swaps(self) -> list[Leg]:
        return [leg for leg in self.deal.legs if leg.has_fixings]

    @property
    def hedge_duration(self) -> Scalar:
        """The amount of the hedging bond that moves as V does is −V_x over this."""
        return self.model.duration(hedge_tenor(self.deal))

    def short_rate(self, time: Scalar, x: Scalar) -> Scalar:
        return self.model.mean(self.deal.rate, time) + x  # type: ignore[arg-type]

    def bond(self, time: Scalar, maturities: Array, x: Scalar) -> Array:
        return self.model.bond(self.deal.rate, time, maximum(maturities, time), x)  # type: ignore[arg-type]

    def fixed(self, time: Scalar, x: Scalar) -> Coupons:
        """The coupons, were each fixed now."""
        periods = [_period(self.deal, leg) for leg in self.swaps]
        rates = [
            (1 / self.bond(time, time + p, x) - 1 - leg.strike * p) for leg, p in zip(self.swaps, periods, strict=True)
        ]
        return jnp.array(rates, float)

    def running(self, time: Scalar, x: Scalar, earlier: Coupons) -> Coupons:
        """The coupons after any fixing at this time. Today's have been fixed already."""
        due = [jnp.any(jnp.abs(leg.period_ends(self.deal.maturity)[:-1] - time) < SAME_TIME) for leg in self.swaps]
        return jnp.where(jnp.array(due, bool) & (time > SAME_TIME), self.fixed(time, x), earlier)

    def value(self, time: Scalar, x: Scalar, coupons: Coupons) -> tuple[Scalar, Scalar]:
        """With its slope in x. A swaption that is settled physically counts as its swap, which may be cancelled."""
        waits, values = _joined(self._flows(time, x, coupons, as_options=False))
        return jnp.sum(values), -values @ self.model.duration(waits)

    def reward(self, time: Scalar, x: Scalar, coupons: Coupons) -> Scalar:
        """The excess on exercise, which pays the legs that have no dates and cancels the rest."""
        paid = sum(jnp.sum(leg.quantity) for leg in self.deal.legs if not leg.dated)
        return paid - self.value(time, x, coupons)[0]

    def state(self, time: Scalar, x: Scalar, coupons: Coupons, excess: Pair, slopes: Pair) -> AnyState:
        """What the driver sees, given the excess and its slope in x."""
        (value, slope), spot = self.value(time, x, coupons), self.short_rate(time, x)[None]
        state = State(time, spot, value + excess[0], -(slope + slopes[:1]) / self.hedge_duration, value + excess[1])
        return regulated(
            self.deal,
            state,
            self.model.volatility * jnp.abs(slope + slopes[1]),
            lambda: capital_on_rates(self.deal, time, lambda leg: self._swap_rate(leg, time, x)),
            lambda: self._sensitivities(time, x, coupons),
        )

    def _flows(self, time: Scalar, x: Scalar, coupons: Coupons, *, as_options: bool) -> list[Flows]:
        flows, running = [], iter(coupons)
        for leg, boundary in zip(self.deal.legs, self.boundaries, strict=True):
            if not leg.on_rates:
                dates = leg.dates(self.deal.maturity)
                amounts = leg.quantities_by_date.sum(1) * ((dates > time + SAME_TIME) | (not leg.dated))
                flows.append(Flows(dates - time, amounts * self.bond(time, dates, x)))
                continue
            dates, unstarted = leg.period_ends(self.deal.maturity), leg.first_day > time + SAME_TIME
            bonds = leg.side * leg.quantity * self.bond(time, dates, x)
            ahead = dates > time + SAME_TIME if leg.has_fixings else jnp.full(dates.shape, unstarted)
            values = _amounts(self.deal, leg, ahead[:-1]) * bonds
            if leg.has_fixings:
                values += next(running) * jnp.pad(ahead[1:] & ~ahead[:-1], (1, 0)) * bonds
            swap = Flows(dates - time, values)
            if boundary is not None and (as_options or not leg.has_fixings):
                option = self._option(leg, swap, time, x, boundary)
                swap = jax.tree.map(lambda a, b, unstarted=unstarted: jnp.where(unstarted, a, b), option, swap)
            flows.append(swap)
        return flows

    def _option(self, leg: Leg, swap: Flows, time: Scalar, x: Scalar, boundary: Scalar) -> Flows:
        """By Jamshidian's decomposition. The boundary is the best one, so it need not be differentiated."""
        model, wait = self.model, maximum(leg.first_day - time, 0.0)
        stdev = safe_sqrt(model.variance(wait) + _LEAST_VARIANCE)
        spreads = stdev * model.duration(swap.waits - swap.waits[0])
        mean = x * jnp.exp(-model.mean_reversion * wait) - model.forward_drift(wait)
        scores = leg.side * ((mean - boundary) / stdev - spreads)
        return Flows(swap.waits, swap.values * ndtr(scores), -leg.side * swap.values @ (norm.pdf(scores) * spreads))

    def _swap_rate(self, leg: Leg, time: Scalar, x: Scalar) -> Scalar:
        bonds = self.bond(time, leg.period_ends(self.deal.maturity), x)
        return (bonds[0] - bonds[-1]) / (_period(self.deal, leg) * jnp.sum(bonds[1:]))

    def _sensitivities(self, time: Scalar, x: Scalar, coupons: Coupons) -> Sensitivities:
        flows = self._flows(time, x, coupons, as_options=True)
        waits, values = _joined(flows)
        options = [each for each, leg in zip(flows, self.deal.legs, strict=True) if leg.shape.ramp]
        vegas = sum(by_tenor(each.waits[:1], jnp.atleast_1d(each.vega)) for each in options) if options else None
        return Sensitivities(by_tenor(waits, -waits * values), rate_vegas=vegas)  # type: ignore[arg-type]


def hedge_tenor(deal: Deal) -> Scalar:
    if deal.short_rate is not None and deal.short_rate.hedge_tenor is not None:
        return deal.short_rate.hedge_tenor
    return jnp.max(jnp.concatenate([leg.dates(deal.maturity) for leg in deal.legs]))


def _joined(flows: list[Flows]) -> tuple[Array, Array]:
    return jnp.concatenate([each.waits for each in flows]), jnp.concatenate([each.values for each in flows])


def _period(deal: Deal, leg: Leg) -> Scalar:
    dates = leg.dates(deal.maturity)
    return (dates[-1] - leg.first_day) / len(dates)


def _amounts(deal: Deal, leg: Leg, unfixed: Array | np.ndarray) -> Float[Array, " periods+1"]:
    """A coupon that is not yet fixed is worth 1 at its start, less 1 and the fixed coupon at its end."""
    return jnp.pad(1.0 * unfixed, (0, 1)) - (1 + leg.strike * _period(deal, leg)) * jnp.pad(unfixed, (1, 0))


def _boundary(deal: Deal, leg: Leg) -> Scalar:
    """By Newton's method on the logarithm of what the swap receives over what it pays, which is all but linear."""
    model, dates = deal.short_rate, leg.period_ends(deal.maturity)
    assert model is not None
    amounts = _amounts(deal, leg, np.ones(len(dates) - 1))

    def log_ratio(x: Scalar) -> Scalar:
        values = amounts * model.bond(deal.rate, dates[0], dates, x)  # type: ignore[arg-type]
        return jnp.log(jnp.sum(maximum(values, 0.0)) / jnp.sum(maximum(-values, 0.0)))

    return jax.lax.fori_loop(0, 12, lambda _, x: x - safe_divide(*jax.value_and_grad(log_ratio)(x)), jnp.zeros(()))
