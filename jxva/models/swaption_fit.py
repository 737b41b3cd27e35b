"""Hull–White volatility fitted to at-the-money swaptions: exactly with one per expiry, else by least squares."""

from __future__ import annotations

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.errors import InputError, suggestion
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR, date_of, days_from
from jxva.market.standard_swaps import SwapRows, Swaps, forward_terms
from jxva.models.settings import Rates
from jxva.models.volatility import FOREVER, variance_weights
from jxva.numerics import roots
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.safe import decay_integral, safe_sqrt

_UNIT = 0.01  # of volatility, so that the unknowns are of order one
_REVERSION_UNIT = 0.1
MAX_SWAPTIONS = 600


class SwaptionFit(eqx.Module):
    """One currency's quotes. The volatility is constant up to each distinct expiry, and the last piece is extended."""

    swaps: Swaps
    places: Int[np.ndarray, " swaptions"]
    expiries: Float[np.ndarray, " swaptions"]
    weights: Float[np.ndarray, " swaptions"]
    edges: Float[np.ndarray, " pieces+1"]
    fit_reversion: bool = eqx.field(static=True)

    @staticmethod
    def of(curves: Curves, currency: str, settings: Rates) -> SwaptionFit:
        sheet, today = curves.sheet, curves.today
        names = [
            n for n in sheet.names("swaption_vol") if n in curves.indices and curves.indices[n].currency == currency
        ]
        if not names:
            raise InputError(
                f"has no volatility, and {sheet.source} has no swaption_vol quote in {currency} to fit one to"
            )
        places: list[int] = []
        parts, expiries = [], []
        for name in names:
            legs, found = curves.legs(name), sheet.find("swaption_vol", name)
            waits, terms = zip(*(sheet.quotes[place].key.tenor.split("x") for place in found), strict=True)
            expiry = legs.index.calendar.advance(np.array([date_of(wait, today) for wait in waits]), 0)
            start = legs.index.calendar.advance(expiry, legs.index.spot_lag)
            parts.append(
                SwapRows.of(legs, forward_terms(legs.index, start, terms), len(places) + np.arange(len(found)))
            )
            places += found
            expiries.append(days_from(today, expiry) / DAYS_A_YEAR)
        tenors, times = [sheet.quotes[place].key.tenor for place in places], np.concatenate(expiries)
        edges = np.concatenate([[0.0], np.unique(times)[:-1], [FOREVER]])
        if len(places) > MAX_SWAPTIONS:
            raise InputError(f"has {len(places):,} swaption quotes; the limit is {MAX_SWAPTIONS}")
        if unknown := [tenor for tenor in settings.weights if tenor not in tenors]:
            raise InputError(*(f"weights names {t!r}, which is not quoted{suggestion(t, tenors)}" for t in unknown))
        if settings.fit_mean_reversion and len(places) < len(edges):
            raise InputError("fit_mean_reversion needs an expiry with more than one swaption quote")
        weights = np.array([settings.weights.get(tenor, 1.0) for tenor in tenors])
        swaps = Swaps.of(parts, curves.pillars)
        return SwaptionFit(swaps, np.array(places), times, weights, edges, settings.fit_mean_reversion)

    @property
    def exact(self) -> bool:
        return len(self.places) == len(self.edges) - 1

    def fit(
        self, quotes: Float[Array, " quotes"], knots: Float[Array, " knots"], reversion: Float[Array, ""]
    ) -> tuple[Float[Array, ""], Float[Array, " pieces"], Float[Array, " swaptions"]]:
        """Mean reversion, each piece's volatility, and the normal volatilities that they give the swaptions."""
        quoted, pieces = quotes[self.places], len(self.edges) - 1
        floating, annuity = self.swaps.legs(knots)
        swap = self.swaps.swap
        amounts = self.swaps.floating - (floating / annuity)[swap] * self.swaps.annuity
        flows = self.swaps.flows.values(knots) * amounts / annuity[swap]

        def parameters(unknown: Array) -> tuple[Array, Array]:
            return (unknown[-1] * _REVERSION_UNIT if self.fit_reversion else reversion), unknown[:pieces] * _UNIT**2

        def errors(unknown: Array) -> Array:
            # Variances are nearly linear in the unknowns, so an exact fit takes few steps from anywhere.
            model = self._normal_volatilities(flows, *parameters(unknown))
            return (model * model - quoted * quoted) / _UNIT**2 if self.exact else (model - quoted) * root_weights

        root_weights = jnp.sqrt(self.weights) / _UNIT
        guess = jnp.full(pieces, jnp.square(quoted.mean() / _UNIT) + 1e-4)
        if self.fit_reversion:
            guess = jnp.append(guess, reversion / _REVERSION_UNIT)
        if self.exact:
            solution = roots.root(errors, guess, 50.0)
        else:
            solution = roots.least_squares(errors, guess, jnp.arange(len(guess)) < pieces, 1.0)
        reversion, variances = parameters(solution)
        return reversion, safe_sqrt(variances), self._normal_volatilities(flows, reversion, jnp.maximum(variances, 0))

    def _normal_volatilities(self, flows: Array, reversion: Array, variances: Array) -> Float[Array, " swaptions"]:
        """By Jamshidian's formula, from the values of the payer swaps' `flows` per unit of annuity."""
        swaps, swap = self.swaps, self.swaps.swap
        variance = jnp.maximum(variance_weights(reversion, self.edges, self.expiries) @ variances, 1e-20)[swap]
        duration = decay_integral(reversion, swaps.flows.reset - self.expiries[swap])

        def newton(boundary: Array, _: None) -> tuple[Array, None]:
            terms = flows * jnp.exp(-duration * (boundary[swap] + duration * variance / 2))
            return boundary + swaps.total(terms) / swaps.total(terms * duration), None

        # The price is stationary in the boundary, so one differentiated step at the end serves two derivatives.
        boundary = lax.stop_gradient(lax.scan(newton, jnp.zeros(swaps.count), length=6)[0])
        boundary = newton(boundary, None)[0]
        prices = swaps.total(flows * normal_cdf(-(boundary[swap] + duration * variance) / jnp.sqrt(variance)))
        return prices * jnp.sqrt(2 * math.pi / self.expiries)
