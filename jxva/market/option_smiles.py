"""Two ways to read one option's volatility off a pair's or an equity's quotes, in place of the monotone cubic."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.asset_smiles import strikes_of_deltas
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.sheet import QuoteSheet
from jxva.market.surfaces import LEAST_VOLATILITY, linear_weights
from jxva.market.term_structure import accrual_weights
from jxva.numerics.extremes import maximum
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import safe_sqrt

Placed = Callable[[np.ndarray], np.ndarray]  # from places in the sheet to those in the quotes that are read
Slices = Sequence[Sequence[int]]  # the places of each expiry's quotes

_FLOOR = 1e-4  # of a volatility far out in the wings


class LinearVariance(eqx.Module):
    """Total variance is linear in the strike, and then in time at that strike. Outside, the volatility is flat."""

    places: Int[np.ndarray, "2 2"]  # of the two strikes around the option's, on the two expiries around its own
    weights: Float[np.ndarray, "2 2"]

    @staticmethod
    def of(sheet: QuoteSheet, slices: Slices, day: int, strike: float, placed: Placed) -> LinearVariance:
        """All quotes have a strike of their own."""
        (around,), (years,) = accrual_weights(sheet.days([each[0] for each in slices]), np.array([day]))
        places, weights = [], []
        for expiry in around:
            strikes, own = zip(*sorted((sheet.quotes[n].strike.value, n) for n in slices[expiry]), strict=True)
            (beside,), (shares,) = linear_weights(np.array(strikes), np.array([strike]))
            places.append(np.array(own)[beside])
            weights.append(shares)
        return LinearVariance(placed(np.array(places)), years[:, None] * np.array(weights))

    def variance(self, quotes: Float[Array, " quotes"], knots: Array, spots: Array) -> Float[Array, ""]:
        """Up to the option's expiry."""
        return (jnp.square(quotes[self.places]) * self.weights).sum()


def by_expiry_and_strike(curves: Curves, slices: Slices) -> tuple[Int[np.ndarray, "expiries strikes"], np.ndarray]:
    """The places of slices that have the same strikes, by form and then by delta; and the days of their expiries."""
    quotes = curves.sheet.quotes
    table = np.array([sorted(each, key=lambda place: quotes[place].strike) for each in slices])
    return table, curves.sheet.days(table[:, 0].tolist())


class VannaVolga(eqx.Module):
    """Castagna and Mercurio's approximations, through the straddle and a call and a put of one delta.

    Total variance at the money, the risk reversal and the butterfly are each linear in time.
    """

    places: Int[np.ndarray, "3 2"]  # of those three, on the two expiries around the option's
    weights: Float[np.ndarray, "3 2"]
    times: Float[np.ndarray, " 2"]  # the option's expiry, and the smile's, which is not before the first quotes'
    units: Int[np.ndarray, " 2"]  # of the pair as it is quoted
    curves: Lookup  # of both, on the smile's expiry
    strike: Float[np.ndarray, ""]
    delta: Float[np.ndarray, ""]
    spot_delta: Bool[np.ndarray, ""]
    premium_adjusted: bool = eqx.field(static=True)
    first_order: bool = eqx.field(static=True)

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
        first_order: bool,
    ) -> VannaVolga:
        """Every slice has the three quotes. The `option` is an expiry's day, and a strike as the pair is quoted."""
        (table, days), (day, strike), units = by_expiry_and_strike(curves, slices), option, np.array(sides)
        (around,), (shares,) = linear_weights(days, np.array([day]))
        (years,), own = accrual_weights(days, np.array([day]))[1], max(day, days[0])
        return VannaVolga(
            placed(table[around][:, [0, 2, 1]].T),
            np.stack([years * DAYS_A_YEAR / day, shares, shares]),
            np.array([day, own]) / DAYS_A_YEAR,
            units,
            curves.pillars.lookup(units, np.full(2, own)),
            np.array(strike),
            np.array(curves.sheet.quotes[table[0, 2]].strike.value),
            np.array(own <= spot_delta_days),
            premium_adjusted,
            first_order,
        )

    def variance(self, quotes: Float[Array, " quotes"], knots: Array, spots: Array) -> Float[Array, ""]:
        """Up to the option's expiry."""
        own, logs, root = quotes[self.places], self.curves(knots), jnp.sqrt(self.times[1])
        money = maximum(safe_sqrt(jnp.square(own[0]) @ self.weights[0]), LEAST_VOLATILITY)
        (reversal, butterfly), side = (own * self.weights)[1:].sum(-1), np.array([-1.0, 1.0])
        over, stdev = butterfly + side * reversal / 2, money * root  # the put's volatility and the call's, less that
        deltas, stdevs = (
            self.delta * jnp.exp(-logs[0] * self.spot_delta),
            maximum(money + over, LEAST_VOLATILITY) * root,
        )

        # Strikes are logarithms over the forward.
        wings, _ = strikes_of_deltas(jnp.full(2, deltas), jnp.asarray(side), stdevs, self.premium_adjusted)
        middle = stdev * stdev / 2 * (-1 if self.premium_adjusted else 1)
        strike = jnp.log(self.strike * spots[self.units[1]] / spots[self.units[0]]) + logs[1] - logs[0]
        shares = (strike - middle) * (strike - wings[::-1]) / ((wings - middle) * (wings - wings[::-1]))
        added = shares @ over
        if not self.first_order:
            d1_d2 = jnp.square(jnp.append(wings, strike) / stdev) - stdev * stdev / 4
            term = 2 * money * added + shares @ (d1_d2[:2] * over * over)
            added = term / (money + safe_sqrt(money * money + d1_d2[2] * term))
        return jnp.square(maximum(money + added, _FLOOR)) * self.times[0]
