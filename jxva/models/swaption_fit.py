"""Hull–White volatility fitted to at-the-money swaptions: exactly with one per expiry, else by least squares."""

from __future__ import annotations

import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.errors import InputError, suggestion
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.sheet import QuoteSheet
from jxva.market.standard_swaps import SwapRows, Swaps, swaption_terms
from jxva.market.tenors import parse_tenor
from jxva.models.settings import Rates
from jxva.models.short_rate import ShortRate
from jxva.models.volatility import FOREVER, variance_weights
from jxva.numerics import roots
from jxva.numerics.extremes import maximum
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.safe import decay_integral, safe_sqrt

_UNIT = 0.01  # of volatility, so that the unknowns are of order one
_REVERSION_UNIT = 0.1
_LEAST_FIRST_VARIANCE = 1e-6  # in squared units: at zero, the first prices would have no finite slope
REVERSION_RANGE = (-0.5, 2.0)  # what a book file may give
MAX_SWAPTIONS = 600


def quoted_indices(curves: Curves, currency: str) -> list[str]:
    """Those of this currency that have swaption quotes at the money."""
    names = (name for name in curves.sheet.names("swaption_vol") if _at_the_money(curves.sheet, name))
    return [name for name in names if name in curves.indices and curves.indices[name].currency == currency]


def _at_the_money(sheet: QuoteSheet, name: str) -> list[int]:
    return [place for place in sheet.find("swaption_vol", name) if sheet.quotes[place].strike.form == "ATM"]


class SwaptionFit(eqx.Module):
    """One currency's quotes. The volatility is constant up to each distinct expiry, and the last piece is extended."""

    swaps: Swaps
    places: Int[np.ndarray, " swaptions"]
    expiries: Float[np.ndarray, " swaptions"]
    weights: Float[np.ndarray, " swaptions"]
    edges: Float[np.ndarray, " pieces+1"]
    fit_reversion: bool = eqx.field(static=True)
    width: ClassVar[int] = 1  # the factors that it fits

    @staticmethod
    def of(curves: Curves, currency: str, settings: Rates) -> SwaptionFit:
        sheet, today = curves.sheet, curves.today
        if not (names := quoted_indices(curves, currency)):
            cause = f"has no swaption_vol quote in {currency} to fit one to"
            where = " at the money" * bool(sheet.names("swaption_vol", "cap_vol"))
            raise InputError(f"has no volatility, and {sheet.source} {cause}{where}")
        places: list[int] = []
        parts, expiries = [], []
        for name in names:
            legs, found = curves.legs(name), _at_the_money(sheet, name)
            expiry, terms = swaption_terms(legs.index, today, [sheet.quotes[place].key.tenor for place in found])
            parts.append(SwapRows.of(legs, terms, len(places) + np.arange(len(found))))
            places += found
            expiries.append(days_from(today, expiry) / DAYS_A_YEAR)
        tenors, times = [sheet.quotes[place].key.tenor for place in places], np.concatenate(expiries)
        edges = np.concatenate([[0.0], np.unique(times)[:-1], [FOREVER]])
        if len(places) > MAX_SWAPTIONS:
            raise InputError(f"has {len(places):,} swaption quotes; the limit is {MAX_SWAPTIONS}")
        weighted = {parse_tenor(tenor) or tenor: weight for tenor, weight in settings.weights.items()}
        known = tenors + [sheet.quotes[place].key.tenor for place in sheet.left_out]
        if unknown := [tenor for tenor in weighted if tenor not in known]:
            raise InputError(*(f"weights names {t!r}, which is not quoted{suggestion(t, tenors)}" for t in unknown))
        if settings.fit_mean_reversion and len(places) < len(edges) and not settings.has_two_factors:
            raise InputError("fit_mean_reversion needs an expiry with more than one swaption quote")
        weights = np.array([weighted.get(tenor, 1.0) for tenor in tenors])
        swaps = Swaps.of(parts, curves.pillars)
        return SwaptionFit(swaps, np.array(places), times, weights, edges, settings.fit_mean_reversion)

    @property
    def exact(self) -> bool:
        return len(self.places) == len(self.edges) - 1

    @staticmethod
    def at_limits(reversions: Float[np.ndarray, " width"]) -> Bool[np.ndarray, " width"]:
        """Which of the fitted mean reversions can go no further."""
        return np.isclose(reversions, REVERSION_RANGE[0]) | np.isclose(reversions, REVERSION_RANGE[1])

    def fit(
        self,
        quotes: Float[Array, " quotes"],
        log_discounts: Array,
        given: Float[Array, " width"],
        correlation: ArrayLike,
        near: ShortRate | None,
    ) -> tuple[ShortRate, Float[Array, " swaptions"]]:
        """From the `given` mean reversions and correlation: the model, and the swaptions' normal volatilities in it."""
        reversion = given[0]
        quoted, pieces, flows = quotes[self.places], len(self.edges) - 1, self.payer_flows(log_discounts)

        def parameters(unknown: Array) -> tuple[Array, Array]:
            return (unknown[-1] * _REVERSION_UNIT if self.fit_reversion else reversion), unknown[:pieces] * _UNIT**2

        def implied(reversion: Array, variances: Array) -> Array:
            at_expiry = variance_weights(reversion, self.edges, self.expiries) @ variances
            return self._normal(payer_prices(self.swaps, self.expiries, flows, reversion, at_expiry))

        def errors(unknown: Array) -> Array:
            # Variances are nearly linear in the unknowns, so an exact fit takes few steps from anywhere.
            model = implied(*parameters(unknown))
            return (model * model - quoted * quoted) / _UNIT**2 if self.exact else (model - quoted) * root_weights

        root_weights = jnp.sqrt(self.weights / self.weights.max()) / _UNIT
        guess = jnp.full(pieces, jnp.square(quoted.mean() / _UNIT) + 1e-4)
        low, high = jnp.zeros(pieces).at[0].set(_LEAST_FIRST_VARIANCE), jnp.full(pieces, jnp.inf)
        if self.fit_reversion:
            least, most = np.array(REVERSION_RANGE) / _REVERSION_UNIT
            guess = jnp.append(guess, reversion / _REVERSION_UNIT)
            low, high = jnp.append(low, least), jnp.append(high, most)
        if self.exact:
            solution = roots.root(errors, guess, 50.0)
        else:
            solution = roots.least_squares(errors, guess, (low, high), 10.0)
        speed, variances = parameters(solution)
        return ShortRate(speed[None], safe_sqrt(variances)[None], 1.0, self.edges), implied(
            speed, maximum(variances, 0)
        )

    def payer_flows(self, log_discounts: Float[Array, " knots"]) -> Float[Array, " flows"]:
        """Today's value of each flow of the payer swaps at the money, per unit of their annuities."""
        swaps, (floating, annuity) = self.swaps, self.swaps.legs(log_discounts)
        amounts = swaps.floating - (floating / annuity)[swaps.swap] * swaps.annuity
        return swaps.flows.values(log_discounts) * amounts / annuity[swaps.swap]

    def normal_volatilities(self, flows: Float[Array, " flows"], rate: ShortRate) -> Float[Array, " swaptions"]:
        """From the `payer_flows`."""
        at_expiry = rate.covariance(self.expiries)[:, 0, 0]
        return self._normal(payer_prices(self.swaps, self.expiries, flows, rate.reversion[0], at_expiry))

    def _normal(self, prices: Float[Array, " swaptions"]) -> Float[Array, " swaptions"]:
        return prices * jnp.sqrt(2 * math.pi / self.expiries)


def payer_prices(
    swaps: Swaps, expiries: np.ndarray, flows: Float[Array, " flows"], reversion: ArrayLike, at_expiry: Array
) -> Float[Array, " swaptions"]:
    """By Jamshidian's formula, from today's value of the swaps' flows and the state's variance at each expiry."""
    swap = swaps.swap
    variance = maximum(at_expiry, 1e-20)[swap]
    duration = decay_integral(reversion, swaps.flows.reset - expiries[swap])

    def newton(boundary: Array, _: None) -> tuple[Array, None]:
        terms = flows * jnp.exp(-duration * (boundary[swap] + duration * variance / 2))
        return boundary + swaps.total(terms) / swaps.total(terms * duration), None

    # The price is stationary in the boundary, so one differentiated step at the end serves two derivatives.
    boundary = lax.stop_gradient(lax.scan(newton, jnp.zeros(swaps.count), length=6)[0])
    boundary = newton(boundary, None)[0]
    return swaps.total(flows * normal_cdf(-(boundary[swap] + duration * variance) / jnp.sqrt(variance)))
