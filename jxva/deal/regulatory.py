"""Capital and initial margin at one point of a solution. They follow the risk-free value, as a supervisor's do."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.dates import SAME_TIME
from jxva.bsde.process import Scalar
from jxva.deal.capital import Trades, on_assets, required_capital
from jxva.deal.coefficients import evaluate
from jxva.deal.driver import AnyState, RegulatedState, State, collateral_held
from jxva.deal.legs import Leg
from jxva.deal.margin import Sensitivities, by_tenor, margins
from jxva.deal.terms import Deal
from jxva.numerics.black import ramp_and_step
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_sqrt


def regulated(
    deal: Deal,
    state: State,
    volatility: Scalar,
    trades: Callable[[], Trades],
    sensitivities: Callable[[], Sensitivities],
) -> AnyState:
    """With capital and margin, if the deal has either. `volatility` is that of the risk-free value, in money."""
    if not deal.regulated:
        return state
    capital = posted = held = jnp.zeros_like(state.value)
    if deal.initial_margin is not None:
        bucket = str(deal.asset.simm_bucket or "Residual")
        posted, held = margins(deal.initial_margin, state, volatility, sensitivities, bucket)
        held *= deal.counterparty.kind != "ccp"
    if deal.capital is not None and deal.capital.amount is not None:
        capital = evaluate(deal.capital.amount, state.time, state.spot)
    elif deal.capital is not None:
        collateral = collateral_held(deal, state, state.risk_free)
        capital = required_capital(deal, trades(), state.risk_free, collateral, held)
    return RegulatedState(*state, capital, posted, held)


def regulated_on_assets(deal: Deal, state: State, volatility: Scalar, average: Scalar | None = None) -> AnyState:
    time, spot = state.time, state.spot
    return regulated(
        deal,
        state,
        volatility,
        lambda: on_assets(deal, time, spot, average),
        lambda: _black_sensitivities(deal, time, spot),
    )


def heston_volatility(deal: Deal, variance: Array, hedge: Array, by_variance: Array) -> Array:
    """Of a value with this S V_S and V_v, in money."""
    model = deal.asset._heston
    other = model.vol_of_variance * by_variance
    return safe_sqrt(variance * (hedge * hedge + 2 * model.correlation * hedge * other + other * other))


def _black_sensitivities(deal: Deal, time: Scalar, spot: Float[Array, " 1"]) -> Sensitivities:
    """By Black and Scholes's formula for each payment to come."""
    rate, volatility = evaluate(deal.rate, time, spot), deal.asset.volatilities(time, spot)[0]
    carry = rate - deal.asset.dividends(time, spot)[0]

    def of_leg(leg: Leg) -> tuple[Array, ...]:
        (dates, strikes, quantities), (cash, line, ramp, step) = leg.one_by_one(deal.maturity), leg.shape
        waits = maximum(dates - time, 0.0)
        sizes = quantities * jnp.exp(-rate * waits) * ((waits > SAME_TIME) | (not leg.dated))

        def mean(forwards: Array, volatility: Scalar) -> Array:
            linear = cash + line * (forwards - strikes)
            if not (ramp or step):
                return sizes * linear
            calls, digitals = ramp_and_step(forwards, strikes, volatility**2 * waits)
            return sizes * (linear + (calls * ramp if ramp else digitals * step))

        forwards = spot * jnp.exp(carry * waits)
        values, slopes = jax.linearize(mean, forwards, volatility)
        deltas = slopes(forwards, 0 * volatility)
        return waits, waits * (deltas - values), deltas, slopes(0 * forwards, 1 + 0 * volatility)

    waits, rhos, deltas, vegas = map(jnp.concatenate, zip(*map(of_leg, deal.legs), strict=True))
    return Sensitivities(by_tenor(waits, rhos), delta=jnp.sum(deltas), vegas=by_tenor(waits, vegas))
