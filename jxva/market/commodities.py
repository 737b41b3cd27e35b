"""A commodity's forward prices, and its smiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.asset_smiles import AssetSurface
from jxva.market.sheet import QuoteSheet
from jxva.market.surfaces import LEAST_VOLATILITY, Nodes, Slices, SurfacePoint, linear_weights, with_smiles
from jxva.numerics.extremes import maximum
from jxva.numerics.trees import stack


class ForwardPrices(eqx.Module):
    """For delivery on some days. They are linear between the quoted deliveries, and flat outside."""

    places: Int[np.ndarray, "days 2"]
    weights: Float[np.ndarray, "days 2"]

    @staticmethod
    def of(
        sheet: QuoteSheet, name: str, days: np.ndarray, placed: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> ForwardPrices:
        """`placed` leads from the sheet to the quotes that the result takes."""
        quoted = sheet.require("commodity", name)
        around, weights = linear_weights(sheet.days(quoted), days)
        return ForwardPrices(placed(np.array(quoted)[around]), weights)

    def __call__(self, quotes: Float[Array, " quotes"]) -> Float[Array, " days"]:
        return (quotes[self.places] * self.weights).sum(-1)


class CommoditySmiles(eqx.Module):
    """In the logarithm of the strike over the forward price for delivery on the expiry, as an equity's are."""

    nodes: Nodes
    forwards: ForwardPrices
    own: SurfacePoint  # of each slice, among these alone

    @staticmethod
    def of(
        sheet: QuoteSheet, name: str, slices: Sequence[Sequence[int]], size: int
    ) -> tuple[CommoditySmiles, AssetSurface]:
        nodes, days = Nodes.of(sheet, slices, size), sheet.days([each[0] for each in slices])
        surface = AssetSurface(0, days, np.flatnonzero(with_smiles(nodes.count)), by_delta=False)
        own = stack([surface.point(day, inverted=False) for day in days])
        return CommoditySmiles(nodes, ForwardPrices.of(sheet, name, days), own), surface

    def fit(
        self, quotes: Float[Array, " quotes"], knots: Float[Array, " knots"], spots: Float[Array, " units"]
    ) -> tuple[Slices, Float[Array, "slices nodes"]]:
        """With the quotes, all of which it gives back."""
        nodes, own = self.nodes, quotes[self.nodes.places]
        strikes = jnp.log(jnp.where(nodes.forms["level"], nodes.strikes / self.forwards(quotes)[:, None], 1.0))
        slices = Slices.of(strikes, maximum(own, LEAST_VOLATILITY), nodes.count, jnp.zeros(len(own)))
        return slices.through_lone_quotes(self.own), own
