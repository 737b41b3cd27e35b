"""FX and equity volatilities fitted so that the model, with its stochastic rates, reprices their Black quotes."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR, add_months, days_from
from jxva.market.sheet import QuoteSheet
from jxva.models.volatility import NODES, WEIGHTS
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt
from jxva.numerics.sizes import pad

QUARTERLY_YEARS = 10


def fitting_days(today: np.datetime64, pillars: np.ndarray) -> np.ndarray:
    """Where the model meets the quoted variance: at each pillar, and each quarter for `QUARTERLY_YEARS`.

    Further out the rates' share of the variance grows so fast that only the pillars can be met.
    """
    quarters = days_from(today, add_months(today, 3 * np.arange(1, 4 * QUARTERLY_YEARS + 1)))
    return np.union1d(pillars, quarters[quarters < pillars[-1]])


class BlackFit(eqx.Module):
    """An asset's volatility is constant on each segment, which ends on a fitting day; the last is extended."""

    ends: Float[np.ndarray, "segments assets"]
    segments: Int[np.ndarray, "assets pieces"]  # the segment in which each piece of the model's time axis lies
    target_places: Int[np.ndarray, "2 segments assets"]  # total variance is linear in time between two quotes
    target_weights: Float[np.ndarray, "2 segments assets"]
    currencies: Int[np.ndarray, "2 assets"]  # whose rates drive the asset's drift
    signs: Float[np.ndarray, "2 assets"]
    places: Int[np.ndarray, " quotes"]
    pillars: Int[np.ndarray, "2 quotes"]  # each quote's segment and asset

    @staticmethod
    def of(
        sheet: QuoteSheet,
        today: np.datetime64,
        places: Sequence[list[int]],
        currencies: np.ndarray,
        signs: np.ndarray,
        edge_days: np.ndarray,
    ) -> BlackFit:
        days = [fitting_days(today, sheet.days(each)) for each in places]
        size = max(map(len, days))
        targets, weights, pillars = [], [], []
        for asset, (each, ends) in enumerate(zip(places, days, strict=True)):
            nodes = np.append(0, sheet.days(each))
            at = Lookup.between(nodes, pad(ends, size, None))
            both = np.stack([at.left, at.left + 1])
            targets.append(np.array([each[0], *each])[both])
            weights.append(np.stack([1 - at.share, at.share]) * nodes[both] / DAYS_A_YEAR)
            pillars.append(np.stack([np.searchsorted(ends, nodes[1:]), np.full(len(each), asset)]))
        return BlackFit(
            np.stack([pad(ends, size, None) for ends in days], -1) / DAYS_A_YEAR,
            np.stack([np.minimum(np.searchsorted(ends, edge_days, "right"), len(ends) - 1) for ends in days]),
            np.stack(targets, -1),
            np.stack(weights, -1),
            currencies,
            signs,
            np.concatenate(places),
            np.concatenate(pillars, -1),
        )

    def fit(
        self,
        quotes: Float[Array, " quotes"],
        edges: Float[np.ndarray, " pieces+1"],
        reversion: Float[Array, " factors"],
        volatility: Float[Array, "factors pieces"],
        correlation: Float[Array, "drivers drivers"],
    ) -> tuple[Float[Array, "assets pieces"], Float[Array, " quotes"]]:
        """The assets' volatilities, and the Black volatility that the model gives at each quote."""
        first, second = self.currencies
        with_rates = correlation[len(reversion) + np.arange(len(first)), self.currencies]
        targets = (jnp.square(quotes[self.target_places]) * self.target_weights).sum(0)

        def solve(fitted: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            segment, end, target = inputs
            reached = minimum(edges, end[:, None])
            lengths = jnp.diff(reached)
            remaining = (end[:, None] - reached[:, :-1])[..., None] - lengths[..., None] * NODES
            bonds = decay_integral(reversion[self.currencies][..., None, None], remaining)
            bonds *= (self.signs[..., None] * volatility[self.currencies])[..., None]
            squares = jnp.square(bonds).sum(0) + 2 * correlation[first, second][:, None, None] * bonds[0] * bonds[1]
            cross = (with_rates[..., None, None] * bonds).sum(0) @ WEIGHTS

            def variance(sigma: Array) -> Array:
                return (lengths * (sigma * (sigma + 2 * cross) + squares @ WEIGHTS)).sum(-1)

            here = self.segments == segment
            a, b = (lengths * here).sum(-1), (lengths * here * cross).sum(-1)
            sigma = safe_divide(safe_sqrt(b * b + a * (target - variance(fitted))) - b, a)
            fitted = jnp.where(here, maximum(sigma, 0.0)[:, None], fitted)
            return fitted, safe_sqrt(variance(fitted) / end)

        inputs = (jnp.arange(len(self.ends)), jnp.asarray(self.ends), targets)
        fitted, implied = lax.scan(solve, jnp.zeros(self.segments.shape), inputs)
        return fitted, implied[self.pillars[0], self.pillars[1]]
