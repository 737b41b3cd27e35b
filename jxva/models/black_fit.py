"""FX and equity volatilities fitted so that the model, with its stochastic rates, reprices their Black quotes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR, add_months, days_from
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.market.term_structure import accrual_weights
from jxva.models.volatility import NODES, WEIGHTS
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt
from jxva.numerics.sizes import pad

QUARTERLY_YEARS = 10


def fitting_days(today: np.datetime64, pillars: np.ndarray) -> np.ndarray:
    """Where the model meets the quoted variance: at each pillar, and each quarter for `QUARTERLY_YEARS`.

    Further out the rates' share of the variance grows so fast that only the pillars can be met.
    """
    quarters = days_from(today, add_months(today, 3 * np.arange(1, 4 * QUARTERLY_YEARS + 1)))
    return np.union1d(pillars, quarters[quarters < pillars[-1]])


class Segments(NamedTuple):
    """One asset's volatility is constant up to each of the `ends`; the last is extended."""

    ends: Int[np.ndarray, " segments"]  # days
    places: list[int]  # of the Black quotes that it is fitted to, one for each expiry, or else
    given: bool = False  # of its value on each segment


class BlackFit(eqx.Module):
    """Each segment's volatility is given, or is solved for so that the quoted variance is met on its end."""

    ends: Float[np.ndarray, "segments assets"]
    segments: Int[np.ndarray, "assets pieces"]  # the one in which each piece of the model's time axis lies; −1 if given
    given: Int[np.ndarray, "assets pieces"] | None  # None if all are fitted
    target_places: Int[np.ndarray, "2 segments assets"]  # total variance is linear in time between two quotes
    target_weights: Float[np.ndarray, "2 segments assets"]
    factors: Int[np.ndarray, "rates assets"]  # of the short rates that drive the asset's drift
    signs: Float[np.ndarray, "rates assets"]
    places: Int[np.ndarray, " checks"]  # the quote that answers for each check of the fit, and
    pillars: Int[np.ndarray, "2 checks"]  # the check's segment and asset

    @staticmethod
    def of(
        sheet: QuoteSheet, assets: Sequence[Segments], factors: np.ndarray, signs: np.ndarray, edge_days: np.ndarray
    ) -> BlackFit:
        size = max(len(each.ends) for each in assets)
        ends = np.stack([pad(each.ends, size, None) for each in assets], -1)
        segments = np.stack([np.searchsorted(each.ends[:-1], edge_days, "right") for each in assets])
        given, targets, weights = (
            np.full(segments.shape, ZERO),
            np.full((2, *ends.shape), ZERO),
            np.zeros((2, *ends.shape)),
        )
        checks: list[tuple[int, int, int]] = []
        for asset, own in enumerate(assets):
            places = np.array(own.places)
            if own.given:
                given[asset], segments[asset] = places[segments[asset]], -1
                continue
            nodes = sheet.days(own.places)
            around, years = accrual_weights(nodes, ends[:, asset])
            targets[..., asset], weights[..., asset] = places[around].T, years.T
            # The quotes' own expiries are checked, if they are all fitted. Else each end is, under the next quote.
            checked = nodes if np.isin(nodes, own.ends).all() and own.ends[-1] == nodes[-1] else own.ends
            for day in checked:
                checks.append((places[np.searchsorted(nodes[:-1], day)], int(np.searchsorted(own.ends, day)), asset))
        answering, *pillars = np.array(checks, int).reshape(-1, 3).T
        some_given = given if (segments < 0).any() else None
        return BlackFit(
            ends / DAYS_A_YEAR, segments, some_given, targets, weights, factors, signs, answering, np.stack(pillars)
        )

    def fit(
        self,
        quotes: Float[Array, " quotes"],
        edges: Float[np.ndarray, " pieces+1"],
        reversion: Float[Array, " factors"],
        volatility: Float[Array, "factors pieces"],
        correlation: Float[Array, "drivers drivers"],
    ) -> tuple[Float[Array, "assets pieces"], Float[Array, " checks"]]:
        """The assets' volatilities, and the quotes at `places`, each moved by as much as the model misses its check."""
        among_rates = correlation[self.factors[:, None], self.factors][..., None, None]
        with_rates = correlation[len(reversion) + np.arange(len(self.segments)), self.factors]
        targets = (jnp.square(quotes[self.target_places]) * self.target_weights).sum(0)

        def solve(fitted: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            segment, end, target = inputs
            reached = minimum(edges, end[:, None])
            lengths = jnp.diff(reached)
            remaining = (end[:, None] - reached[:, :-1])[..., None] - lengths[..., None] * NODES
            bonds = decay_integral(reversion[self.factors][..., None, None], remaining)
            bonds *= (self.signs[..., None] * volatility[self.factors])[..., None]
            squares = (bonds * (among_rates * bonds).sum(1)).sum(0)
            cross = (with_rates[..., None, None] * bonds).sum(0) @ WEIGHTS

            def variance(sigma: Array) -> Array:
                return (lengths * (sigma * (sigma + 2 * cross) + squares @ WEIGHTS)).sum(-1)

            here = self.segments == segment
            a, b = (lengths * here).sum(-1), (lengths * here * cross).sum(-1)
            sigma = safe_divide(safe_sqrt(b * b + a * (target - variance(fitted))) - b, a)
            fitted = jnp.where(here, maximum(sigma, 0.0)[:, None], fitted)
            return fitted, safe_sqrt(variance(fitted) / end) - safe_sqrt(target / end)

        inputs = (jnp.arange(len(self.ends)), jnp.asarray(self.ends), targets)
        known = jnp.zeros(self.segments.shape) if self.given is None else quotes[self.given]
        fitted, missed = lax.scan(solve, known, inputs)
        return fitted, quotes[self.places] + missed[self.pillars[0], self.pillars[1]]
