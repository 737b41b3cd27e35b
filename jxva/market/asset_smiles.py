"""The smiles of FX pairs and equities, in the logarithm of the strike over the forward price."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, Bool, Float, Int

from jxva.errors import InputError
from jxva.market.carry import Carry, Income
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.sheet import ZERO, QuoteSheet, Strike
from jxva.market.surfaces import LEAST_VOLATILITY, Nodes, Slices, SurfacePoint, linear_weights, with_smiles
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad
from jxva.numerics.trees import stack

_NEWTON_STEPS = 12


class AssetSmiles(eqx.Module):
    """A risk reversal's node is the call of its delta, and a butterfly's the put."""

    nodes: Nodes
    partners: Int[np.ndarray, "slices nodes"]  # the place of the other quote of the same delta
    times: Float[np.ndarray, " slices"]
    units: Int[np.ndarray, " 2"]  # what is priced, and the currency of its price
    curves: Lookup  # slices × 2; today's knot for an equity
    carry: Carry
    straddle: Bool[np.ndarray, " slices"]  # the money is the strike of the delta-neutral straddle, and not the forward
    spot_delta: Bool[np.ndarray, " slices"]
    own: SurfacePoint  # of each slice, among these alone
    premium_adjusted: bool = eqx.field(static=True)

    @staticmethod
    def of(
        curves: Curves,
        incomes: Sequence[Income],
        slices: Sequence[Sequence[int]],
        size: int,
        sides: tuple[int, int],
        adjusted: bool,
        spot_delta_days: int,
    ) -> tuple[AssetSmiles, AssetSurface]:
        """`sides` are the `units`, and `adjusted` says whether deltas are premium-adjusted."""
        sheet, units = curves.sheet, np.array(sides)
        nodes, firsts = Nodes.of(sheet, slices, size), [sheet.quotes[each[0]] for each in slices]
        days, is_cash = np.array([quote.day for quote in firsts]), units < len(curves.currencies)
        surface = AssetSurface(0, days, np.flatnonzero(with_smiles(nodes.count)), by_delta=bool(is_cash[0]))
        plan = AssetSmiles(
            nodes,
            partners=np.array([pad(_partners(sheet, places), size, ZERO) for places in slices]),
            times=days / DAYS_A_YEAR,
            units=units,
            curves=curves.pillars.lookup(units * is_cash, days[:, None] * is_cash),
            carry=Carry.of(curves, incomes, units[0], days),
            straddle=np.array([quote.key.kind == "fx_vol" and quote.strike.form == "ATM" for quote in firsts]),
            spot_delta=days <= spot_delta_days,
            own=stack([surface.point(day, inverted=False) for day in days], len(days)),
            premium_adjusted=adjusted,
        )
        return plan, surface

    def fit(
        self, quotes: Float[Array, " quotes"], knots: Float[Array, " knots"], spots: Float[Array, " units"]
    ) -> tuple[Slices, Float[Array, "slices nodes"]]:
        """With each quote as the smile gives it back, which differs where a wing's volatility is not positive."""
        strikes, volatilities, money, implied = self.points(quotes, knots, spots)
        return Slices.of(strikes, volatilities, self.nodes.count, money).through_lone_quotes(self.own), implied

    def points(self, quotes: Array, knots: Array, spots: Array) -> tuple[Array, Array, Array, Array]:
        """Each quote's moneyness and volatility, each slice's moneyness at the money, and the quotes as in `fit`."""
        nodes, own, other, logs = self.nodes, quotes[self.nodes.places], quotes[self.partners], self.curves(knots)
        reversal, butterfly, level = (nodes.forms[form] for form in ("RR", "BF", "level"))
        call, put, middle = reversal | nodes.forms["C"], butterfly | nodes.forms["P"], own[:, :1]
        raw = jnp.where(reversal, middle + other + own / 2, jnp.where(butterfly, middle + own - other / 2, own))
        volatilities = maximum(raw, LEAST_VOLATILITY)
        stdevs = volatilities * jnp.sqrt(self.times)[:, None]
        forward = jnp.log(spots[self.units[0]] / spots[self.units[1]]) + logs[:, 0] - logs[:, 1]
        forward += self.carry(quotes, knots)
        money = self.straddle * jnp.square(stdevs[:, 0]) / 2 * (-1 if self.premium_adjusted else 1)
        deltas = jnp.where(call | put, nodes.strikes, 0.25) * jnp.exp(-logs[:, :1] * self.spot_delta[:, None])
        by_delta, missed = strikes_of_deltas(deltas, jnp.where(call, 1.0, -1.0), stdevs, self.premium_adjusted)
        by_level = jnp.log(jnp.where(level, nodes.strikes, 1.0)) - forward[:, None]
        strikes = jnp.where(call | put, by_delta, jnp.where(level, by_level, money[:, None]))
        return strikes, volatilities, money, own + (call | put) * (volatilities - raw + missed)

    def as_quotes(self, volatilities: Float[np.ndarray, "slices nodes"]) -> Float[np.ndarray, "slices nodes"]:
        """From volatilities at the `points` to risk reversals and butterflies, where those are quoted."""
        partner = (self.partners[..., None] == self.nodes.places[:, None]).argmax(-1)
        other, forms = np.take_along_axis(volatilities, partner, 1), self.nodes.forms
        butterflies = (volatilities + other) / 2 - volatilities[:, :1]
        return np.where(forms["RR"], volatilities - other, np.where(forms["BF"], butterflies, volatilities))


def strikes_of_deltas(deltas: Array, side: Array, stdevs: Array, premium_adjusted: bool) -> tuple[Array, Array]:
    """Those of these forward deltas, and by how much their logarithms are missed."""
    strikes = stdevs * (stdevs / 2 - side * ndtri(clip(deltas, 1e-9, 1 - 1e-9)))
    if not premium_adjusted:
        return strikes, jnp.zeros_like(strikes)

    def newton(strikes: Array, _: None) -> tuple[Array, Array]:
        d = -side * (strikes / stdevs + stdevs / 2)
        missed = strikes + log_ndtr(d) - jnp.log(deltas)
        slope = 1 - side * jnp.exp(-d * d / 2 - log_ndtr(d)) / (stdevs * np.sqrt(2 * np.pi))
        return strikes - clip(missed / slope, -stdevs, stdevs), missed

    strikes, missed = lax.scan(newton, strikes, length=_NEWTON_STEPS)
    return strikes, jnp.abs(missed[-1])


def _partners(sheet: QuoteSheet, places: Sequence[int]) -> list[int]:
    """For one slice: each risk reversal's butterfly, and the reverse. Any other quote is its own partner."""
    own, partners = {sheet.quotes[place].strike: place for place in places}, []
    for (form, delta), place in own.items():
        other = Strike({"RR": "BF", "BF": "RR"}.get(form, form), delta)
        if other.form != form and (lacking := [each for each in (Strike(), other) if each not in own]):
            cause = f"needs the {str(lacking[0]) or 'at-the-money'} quote of its expiry too"
            raise InputError(sheet.fault(place, cause))
        partners.append(own[other])
    return partners


@dataclass(frozen=True)
class AssetSurface:
    """On the host."""

    first: int  # its first slice among all
    days: np.ndarray  # of its expiries
    smiles: np.ndarray  # the places of those that have more than one quote
    by_delta: bool  # between expiries, moneyness is counted in roots of time

    def point(self, day: int, inverted: bool) -> SurfacePoint:
        """Total variance at the money is linear in time. `inverted` is for a pair that is named the other way round."""
        (around,), (weights,) = linear_weights(self.days, np.array([day]))
        weights = weights * self.days[around] / (weights @ self.days[around])
        (smiles,), (shares,) = linear_weights(self.days[self.smiles], np.array([day]))
        stretch = np.sqrt(self.days[self.smiles[smiles]] / day) if self.by_delta else np.ones(2)
        slices, both = self.first + np.stack([around, self.smiles[smiles]]), np.stack([weights, shares])
        return SurfacePoint(
            np.tile(slices, 2), np.hstack([both, 0 * both]), np.tile(stretch, 2) * (-1 if inverted else 1)
        )
