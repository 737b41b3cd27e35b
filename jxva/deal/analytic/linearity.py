"""Lee and Zhou's test of whether the equation is linear.

The driver has two kinks: in the close-out amount M, and in the funded amount F. It is linear if each of them keeps one
sign, or costs the same on both sides. Under a linear equation with constant coefficients S V_S solves the same equation
as V, so any mix of the two keeps the sign that it has at maturity, and the test needs only the payoffs.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.deal.driver import State
from jxva.deal.factor import Factor
from jxva.deal.piecewise import Piecewise
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import decay_integral

_SIGNS = np.array([1.0, -1.0])


class Regime(NamedTuple):
    """driver = by_value · V + by_hedge · S V_S + by_risk_free · V₀ + by_claim · V₀⁺, wherever the solution goes."""

    by_value: Float[Array, ""]
    by_hedge: Float[Array, ""]
    by_risk_free: Float[Array, ""]
    by_claim: Float[Array, ""]
    point: Float[Array, " 3"]  # a V, S V_S and V₀ with the solution's signs
    linear_in_close_out: Bool[Array, ""]
    linear_in_funding: Bool[Array, ""]

    def driver(self, value: Array, hedge: Array, risk_free: Array) -> Array:
        linear = self.by_value * value + self.by_hedge * hedge + self.by_risk_free * risk_free
        return linear + self.by_claim * maximum(risk_free, 0.0)


def state_at(point: Float[Array, " 3"]) -> State:
    """V, S V_S and V₀ as a driver's argument. With constant coefficients, time and spot play no part."""
    return State(jnp.zeros(()), jnp.ones(1), point[0], point[1:2], point[2])


def is_affine(deal: Deal) -> bool:
    return all(leg.type in ("forward", "bond") for leg in deal.legs)


def has_claim_term(deal: Deal) -> bool:
    """Whether V₀⁺ is a plain option on the asset, so that a source with a kink in V₀ still has a closed form."""
    one_payment = deal.asset.size == 1 and not deal.path_dependent and not deal.has_dates
    return deal.close_out == "risk_free" and is_affine(deal) and one_payment


def driver_slopes(deal: Deal) -> tuple[Float[Array, "2 2 3"], Float[Array, "2 2 3"]]:
    """A point for each sign of M and each sign of F, positive first, and the driver's slopes there."""
    close_out, funded = np.meshgrid(_SIGNS, _SIGNS, indexing="ij")
    value = close_out if deal.close_out == "replacement" else 4 * funded
    points = jnp.stack([value, -8 * funded, close_out], axis=-1)
    return points, jax.vmap(jax.vmap(jax.grad(lambda point: deal.driver(deal, state_at(point)))))(points)


def find_regime(deal: Deal, factor: Factor, payoffs: Piecewise) -> Regime:
    """`payoffs` has each date's along a first axis."""
    points, slopes = driver_slopes(deal)
    close_out_keeps = _keep_signs(payoffs)
    funded_keeps = jax.vmap(_funded_keeps_sign, (None, None, None, 0, 1))(deal, factor, payoffs, _SIGNS, slopes)

    def side(keeps: Bool[Array, " 2"], options: Array) -> Array:
        return jnp.where(keeps[1] & ~keeps[0], options[1], options[0])

    by_funded_sign = side(close_out_keeps, slopes)
    by_close_out_sign = side(funded_keeps, jnp.swapaxes(slopes, 0, 1))
    by_value, by_hedge, by_risk_free = side(funded_keeps, by_funded_sign)
    linear_in_close_out = jnp.any(close_out_keeps) | _same(*by_close_out_sign)
    by_claim = jnp.zeros(())
    if has_claim_term(deal):
        by_risk_free, by_claim = by_close_out_sign[1, 2], by_close_out_sign[0, 2] - by_close_out_sign[1, 2]
        linear_in_close_out = jnp.bool_(True)
    point = side(funded_keeps, side(close_out_keeps, points))
    linear_in_funding = jnp.any(funded_keeps) | _same(*by_funded_sign)
    return Regime(by_value, by_hedge, by_risk_free, by_claim, point, linear_in_close_out, linear_in_funding)


def _all_nonnegative(payoffs: Piecewise, a: Array, b: Array) -> Bool[Array, ""]:
    return jnp.all(jax.vmap(lambda payoff: payoff.is_nonnegative(a, b))(payoffs))


def _keep_signs(payoffs: Piecewise) -> Bool[Array, " 2"]:
    """Whether none is ever negative, and whether none is ever positive."""
    return jax.vmap(_all_nonnegative, (None, 0, None))(payoffs, _SIGNS, 0.0)  # type: ignore[arg-type]


def _same(a: Array, b: Array) -> Bool[Array, ""]:
    return jnp.all(jnp.abs(a - b) < 1e-14)


def _funded_keeps_sign(
    deal: Deal, factor: Factor, payoffs: Piecewise, sign: Float[Any, ""], slopes: Float[Array, "2 3"]
) -> Bool[Array, ""]:
    """Whether F keeps `sign` when the driver has the `slopes` of that side, by the sign of M. It errs toward no."""
    hedged, terms = float(deal.funding.repo is None), deal.collateral
    # Collateral that goes one way is any share of M from none to that. The test is linear, so the ends decide.
    shares = np.array([1.0] if terms.direction == "two_way" else [0.0, 1.0])
    fraction = terms.fraction * shares  # type: ignore[operator]

    def keeps(of_value: Array | float, of_hedge: Array | float) -> Bool[Array, ""]:
        """Whether of_value · V − of_hedge · S V_S does. The loading is linear in time, so its ends decide."""
        of_value = sign * (of_value - factor.per_share * of_hedge)
        loadings = jnp.array(sorted({factor.loading(0.0), factor.loading(1.0)}))  # type: ignore[type-var]
        pairs = jnp.broadcast_arrays(jnp.reshape(of_value, (-1, 1)), -loadings * sign * of_hedge)
        return jnp.all(jax.vmap(_all_nonnegative, (None, 0, 0))(payoffs, *map(jnp.ravel, pairs)))

    if deal.close_out == "replacement":
        return keeps(1 - fraction, hedged)
    of_value = float(deal.funding.funded == "value")
    of_risk_free = 1 - of_value - fraction
    by_value, by_hedge, by_risk_free = slopes.T
    # V is a positive mix of expectations of the payoff, so it is enough that F's two parts agree.
    parts_agree = jnp.all(by_risk_free >= 0) & keeps(of_value, hedged) & keeps(of_risk_free, 0.0)
    # If the asset's drift is the risk-free one, V is V₀ times a ratio that is monotone in time.
    ratio = 1 + (by_value + by_risk_free) * decay_integral(-by_value, deal.maturity)
    ratio = jnp.where(_keep_signs(payoffs)[0], ratio[0], ratio[1])
    proportional = jnp.all(by_hedge == 0) & (jnp.any(_keep_signs(payoffs)) | _same(*slopes))
    ends_agree = keeps(of_value + of_risk_free, hedged) & keeps(of_value * ratio + of_risk_free, hedged * ratio)
    return parts_agree | (proportional & ends_agree)
