"""A deal on one asset, seen as a function of time and one lognormal level.

With u = t/T, and Y = (∫₀ᵗ ln S ds + (T − t) ln S) / T the logarithm of the average if spot stood still:

| legs on | level X | loading: d ln X / d ln S | value |
|---|---|---|---|
| spot | S | 1 | v(t, X) |
| the geometric average | exp Y | 1 − u | v(t, X) |
| spot, struck at the average | exp Y / S | −u | S v(t, X) |
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.deal.driver import XVADriver
from jxva.deal.terms import Deal

Kind = Literal["spot", "average", "ratio"]
_LOADINGS = {"spot": (1.0, 0.0), "average": (1.0, -1.0), "ratio": (0.0, -1.0)}


class Factor(eqx.Module):
    """How a deal's level moves with its asset. `u` is time as a share of the maturity."""

    kind: Kind = eqx.field(static=True)

    @staticmethod
    def of(deal: Deal) -> Factor:
        return Factor(max(_kinds(deal), default="spot"))

    @property
    def per_share(self) -> bool:
        """Whether v is the value per share, so that expectations are under the share's own measure."""
        return self.kind == "ratio"

    def today(self, spot: Float[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """Today's level, and the value of one unit of v."""
        return (jnp.ones_like(spot), spot) if self.per_share else (spot, jnp.ones_like(spot))

    def loading(self, u: Float[ArrayLike, "*batch"]) -> Float[ArrayLike, "*#batch"]:
        start, slope = _LOADINGS[self.kind]
        return start + slope * u if slope else start

    def loading_integrals(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array]:
        """The integrals over u of the loading and of its square."""
        first, last = jnp.asarray(self.loading(start)), jnp.asarray(self.loading(end))
        length = jnp.asarray(end) - start
        return length * (first + last) / 2, length * (first * first + first * last + last * last) / 3

    def growth(self, carry: ArrayLike, variance: ArrayLike, loading: ArrayLike, square: ArrayLike) -> Array:
        """The level's rate of growth when the asset's is `carry`; or its log growth, given the loading's integrals."""
        convexity = square + loading if self.per_share else square - loading  # type: ignore[operator]
        return jnp.asarray(carry) * loading + jnp.asarray(variance) / 2 * convexity

    def hedge(self, u: ArrayLike, value: Array, slope: Array) -> Array:
        """S V_S in units of v, from v and X v_X."""
        return slope * self.loading(u) + value if self.per_share else slope * self.loading(u)


def has_one_state(deal: Deal) -> bool:
    return deal.asset.size == 1 and not any(factor_refusals(deal))


def factor_refusals(deal: Deal) -> Iterator[str]:
    """Why one level cannot stand for the state of a deal on one asset."""
    if sum(leg.has_fixings for leg in deal.legs) > 1:
        yield "legs: with several swaps, each running coupon is a state variable"
    if not deal.path_dependent:
        return
    if any(leg.dated for leg in deal.legs) or deal.regulated:
        yield "legs: a leg on the average, with other dates, capital or initial margin, makes two state variables"
    if len(_kinds(deal)) > 1:
        yield "legs: they mix spot and its average, which makes two state variables"
    if deal.asset.model != "black":
        yield "asset.model: a leg on the average under a smile makes more than one state variable"
    if deal.early_exercise:
        yield "exercise: early exercise of a leg on the average makes two state variables"
    if deal.counterparty.has_barrier or deal.varying_keys:
        yield "legs: a leg on the average, with a barrier or a varying coefficient, makes two state variables"
    if "ratio" in _kinds(deal) and deal.collateral.threshold is not None:
        yield "collateral.threshold: an amount of cash beside a floating strike makes two state variables"
    if type(deal.driver) is not XVADriver:
        yield "driver: it may read spot, which beside the average makes two state variables"
    if "ratio" in _kinds(deal) and any(leg.shape.cash or leg.shape.step for leg in deal.legs):
        yield "legs: a payment in cash beside a floating strike makes two state variables"


def _kinds(deal: Deal) -> set[Kind]:
    return {
        "ratio" if leg.strike_on == "geometric_average" else "average" if leg.on == "geometric_average" else "spot"
        for leg in deal.legs
        if leg.type != "bond"
    }
