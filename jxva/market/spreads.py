"""Spreads over a discount rate: one quote for all dates, or zero spreads at tenors, linear between and flat outside."""

from __future__ import annotations

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.numerics.lookup import Lookup


class Spread(eqx.Module):
    places: Int[np.ndarray, "2 *dates"]
    weights: Float[np.ndarray, "2 *dates"]

    @staticmethod
    def of(sheet: QuoteSheet, places: list[int], days: np.ndarray) -> Spread:
        """For the quotes at `places`; with none, the spread is zero."""
        nodes = sheet.days(places) if places else np.zeros(1, int)
        at = Lookup.between(np.append(nodes, nodes[-1] + 1), np.clip(days, nodes[0], nodes[-1]))
        quotes = np.array([*(places or [ZERO]), ZERO])
        return Spread(quotes[np.stack([at.left, at.left + 1])], np.stack([1 - at.share, at.share]) * days / DAYS_A_YEAR)

    def integral(self, quotes: Float[Array, " quotes"]) -> Float[Array, "*dates"]:
        """The spread accrued from today to each date."""
        return (quotes[self.places] * self.weights).sum(0)
