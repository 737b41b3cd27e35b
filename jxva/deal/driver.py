"""The nonlinear terms of the valuation equation, written once for every solver.

With r the risk-free rate, q the dividend yield and V₀ the risk-free value, the bank's value V solves

    V_t + ½σ²S²V_SS + (r − q) S V_S − r V + driver = 0,      driver = Σ terms − decay · (V − V₀).

Each adjustment U solves the linear equation that has its own term as the source,

    U_t + ½σ²S²U_SS + (r − q) S U_S − (r + decay) U + term = 0,      U(T, S) = 0,

so the adjustments add up to V − V₀.
"""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.deal.coefficients import evaluate
from jxva.numerics.extremes import maximum

if TYPE_CHECKING:
    from jxva.deal.terms import Deal


class State(NamedTuple):
    """One point of a solution. Solvers map the driver over their nodes or paths."""

    time: Float[Array, ""]  # years from today
    spot: Float[Array, " assets"]
    value: Float[Array, ""]  # V
    hedge: Float[Array, " assets"]  # S V_S, asset by asset
    risk_free: Float[Array, ""]  # V₀


class AbstractDriver(eqx.Module):
    """What the equation adds to Black and Scholes's. Define `terms`, and pass an instance as `Deal(driver=…)`.

    The value has a sensitivity to each array among a driver's fields.
    """

    @abc.abstractmethod
    def terms(self, deal: Deal, state: State) -> dict[str, Float[Array, ""]]:
        """What the bank gains per year, by the name of the adjustment that it makes."""

    def decay(self, deal: Deal, state: State) -> Float[Array, ""]:
        """The rate at which V falls back to V₀, which discounts every adjustment."""
        return jnp.zeros_like(state.value)

    def needs_risk_free(self, deal: Deal) -> bool:
        """Whether V depends on V₀. If it does not, a solver may pass any finite number as `state.risk_free`."""
        return True

    def __call__(self, deal: Deal, state: State) -> Float[Array, ""]:
        return sum(self.terms(deal, state).values()) - self.decay(deal, state) * (state.value - state.risk_free)


class XVADriver(AbstractDriver):
    """Default of either party, collateral, funding at two rates, and the repo cost of the hedge."""

    def terms(self, deal: Deal, state: State) -> dict[str, Float[Array, ""]]:
        rates = deal.rates(state.time, state.spot)
        close_out = state.value if deal.close_out == "replacement" else state.risk_free
        collateral = jnp.asarray(deal.collateral.fraction, dtype=close_out.dtype) * close_out
        owed, owing = _parts(close_out - collateral)

        hedge = jnp.sum(state.hedge)
        funded = (state.value if deal.funding.funded == "value" else close_out) - collateral
        borrowed, lent = _parts(funded - hedge if deal.funding.repo is None else funded)

        own_loss, their_loss = (
            evaluate(party.hazard, state.time, state.spot) * (1 - jnp.asarray(party.recovery, dtype=close_out.dtype))
            for party in (deal.bank, deal.counterparty)
        )
        return {
            "cva": -their_loss * owed,
            "dva": own_loss * owing,
            "colva": -(rates.collateral - rates.risk_free) * collateral,
            "fca": -(rates.borrow - rates.risk_free) * borrowed,
            "fba": (rates.lend - rates.risk_free) * lent,
            "hva": (rates.repo - rates.risk_free) * hedge,
            "funding_dva": own_loss * owed if deal.bank.funding_dva else jnp.zeros_like(owed),
        }

    def decay(self, deal: Deal, state: State) -> Float[Array, ""]:
        if deal.close_out == "replacement":
            return jnp.zeros_like(state.value)
        own, theirs = (evaluate(party.hazard, state.time, state.spot) for party in (deal.bank, deal.counterparty))
        return own + theirs

    def needs_risk_free(self, deal: Deal) -> bool:
        return deal.close_out == "risk_free"


def _parts(x: Float[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """x⁺ and x⁻. At zero each has half the slope, so their difference keeps the slope of x."""
    return maximum(x, 0.0), maximum(-x, 0.0)
