"""The solution of Lee and Zhou's linear equation on Vasicek's short rate, in numpy alone.

Let the treasury charge one spread s on F = V − C − H, where H = −V_r / B is held in the bond of duration B. The term
−s F then adds s to the discount rate and −s / B to the short rate's drift, which is Vasicek's model again with its
long-term rate lower by s / (a B). Close-out is at the risk-free value V₀, so default and collateral are known flows:

    V = E[ Σ D(T) payment(T) + ∫ D(t) flow(V₀(t)) dt ],      D(t) = exp(−∫ (r + s + λ_B + λ_C)).

Each mean is a bond's price times an integral over the normal law that the rate has under that bond's measure.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from formulas import Numbers, annuity, normal_nodes, time_nodes, vasicek_bonds
from scipy.optimize import brentq
from scipy.special import ndtr

RATE, LONG_TERM_RATE, REVERSION, VOLATILITY = 0.03, 0.04, 0.05, 0.015
STRIKE, YEARS, EXPIRY = 0.032, 5, 2.0  # Five yearly coupons. The single payment and the swaption start in two years.
BANK_HAZARD, CLIENT_HAZARD, LOSS, FRACTION = 0.02, 0.04, 0.6, 0.5
SINGLE, COUPONS, SWAPTION = "single-payment swap", "coupon-paying swap", "swaption"

_WAITS = np.arange(1.0, YEARS + 1)
_FIXED_SIDE = STRIKE + (_WAITS == YEARS)  # with the notional


class Terms(NamedTuple):
    """Rates are spreads over the short rate."""

    quantity: float = 100.0  # negative if the bank receives fixed, or sells the payer swaption
    borrow: float = 0.02
    lend: float = -0.005
    held: float = 0.002
    posted: float = -0.003
    hedge_tenor: float = 5.0
    on_repo: bool = False  # at the short rate


def linear_value(kind: str, terms: Terms, spread: float) -> float:
    """If the treasury both borrowed and lent at this spread."""
    shift = 0.0 if terms.on_repo else spread / (REVERSION * annuity(REVERSION, terms.hedge_tenor))
    hazard = BANK_HAZARD + CLIENT_HAZARD

    def flow(value: Numbers) -> Numbers:
        claim, debt = np.maximum(value, 0), np.maximum(-value, 0)
        default = hazard * value + (1 - FRACTION) * LOSS * (BANK_HAZARD * debt - CLIENT_HAZARD * claim)
        return default + FRACTION * (spread * value - terms.held * claim + terms.posted * debt)

    def discounted(start: float, end: float, time: float, charge: Callable[[Numbers], Numbers]) -> float:
        """The mean of D × charge(V₀), at a time in the period whose coupon is fixed at `start`."""
        fixing, rate, weights = _law(start, time, LONG_TERM_RATE - shift)
        value = _running_swap(fixing, rate, time, end) if kind == COUPONS else _to_be_settled(kind, rate, end - time)
        bond = vasicek_bonds(time, RATE, LONG_TERM_RATE - shift, REVERSION, VOLATILITY)[0]
        return float(np.exp(-(spread + hazard) * time) * bond * np.sum(weights * charge(terms.quantity * value)))

    total = 0.0
    for start, end in zip(_WAITS - 1, _WAITS, strict=True) if kind == COUPONS else [(0.0, EXPIRY)]:
        total += discounted(start, end, end, lambda payment: payment)
        total += sum(dt * discounted(start, end, t, flow) for t, dt in zip(*time_nodes(start, end), strict=True))
    return total


def _law(start: float, time: float, long_term_rate: float) -> tuple[Numbers, Numbers, Numbers]:
    """The short rates at both times, and their weights, under the measure of the bond that matures at the later."""

    def variance(wait: float) -> float:
        return VOLATILITY**2 * annuity(2 * REVERSION, wait)

    def mean(at: float) -> float:
        covariance = (VOLATILITY * annuity(REVERSION, at)) ** 2 / 2 + variance(at) * annuity(REVERSION, time - at)
        return long_term_rate + (RATE - long_term_rate) * np.exp(-REVERSION * at) - covariance

    first, first_weights = normal_nodes(101) if start else (np.zeros(1), np.ones(1))
    second, second_weights = normal_nodes(101 if start else 2001)
    early = np.sqrt(variance(start)) * first[:, None]
    late = early * np.exp(-REVERSION * (time - start)) + np.sqrt(variance(time - start)) * second
    return mean(start) + early, mean(time) + late, np.outer(first_weights, second_weights)


def _bonds(waits: Numbers, rate: Numbers) -> Numbers:
    """With the waits on a last axis."""
    return vasicek_bonds(waits, np.expand_dims(rate, -1), LONG_TERM_RATE, REVERSION, VOLATILITY)[0]


def _running_swap(fixing: Numbers, rate: Numbers, time: float, end: float) -> Numbers:
    """V₀ of a unit payer swap whose next payment is at `end`; on that day, the payment alone."""
    floating = 1 / _bonds(1.0, fixing)[..., 0]
    if time == end:
        return floating - 1 - STRIKE
    bonds = _bonds(_WAITS[end <= _WAITS] - time, rate)
    return floating * bonds[..., 0] - bonds @ _FIXED_SIDE[end <= _WAITS]


def _to_be_settled(kind: str, rate: Numbers, wait: float) -> Numbers:
    """V₀ of what pays 1 − P_d − κ Σ P_i after this wait, or by Jamshidian's formula of its positive part."""
    cash, bonds = _bonds(wait, rate), _bonds(wait + _WAITS, rate)
    swap = cash[..., 0] - bonds @ _FIXED_SIDE
    if kind == SINGLE:
        return swap
    if not wait:
        return np.maximum(swap, 0)
    strikes = cash * _bonds(_WAITS, brentq(lambda par: _bonds(_WAITS, par) @ _FIXED_SIDE - 1, -1, 1))
    deviations = VOLATILITY * np.sqrt(annuity(2 * REVERSION, wait)) * annuity(REVERSION, _WAITS)
    high = np.log(strikes / bonds) / deviations + deviations / 2
    return (strikes * ndtr(high) - bonds * ndtr(high - deviations)) @ _FIXED_SIDE
