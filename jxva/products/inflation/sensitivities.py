"""The sensitivities of ratios of a price index: as flows of the path's own size, and to the zero-coupon rates."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.products.inflation.ratios import Ratio, RatioPricer, RatioRows, RatioTerms
from jxva.products.margin.context import RATES_FX, MarginContext, Risk
from jxva.products.margin.par import BASIS_POINT
from jxva.products.margin.spreading import Spreading, side_by_side
from jxva.products.positions import Bundle, Positions, Priced, Values


def sensitivities(one: RatioRows, context: MarginContext) -> Bundle:
    """Of a single row."""
    currency, waits = int(one.currency[0]), np.maximum(one.pay - context.days, 0)[:, None] / DAYS_A_YEAR
    inflation = {Risk("inflation", RATES_FX, (currency,)): np.full((len(waits), 1, 1), BASIS_POINT)}
    weights = side_by_side([context.delivery(currency, RATES_FX, waits), inflation])
    spreading = Spreading.of(context, weights, one.units(context.packing.universe), one.pay[0])
    return spreading.bundle(context, _Sensitivities(one.pack(context.packing), spreading), one.trade[0], list(weights))


class _Sensitivities(Positions):
    ratio: Ratio
    spreading: Spreading

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        """A level's slope in the zero-coupon rates falls evenly from today's to nothing at its fixing."""
        ratio, dates = self.ratio, self.spreading.dates
        left = safe_divide(maximum(ratio.fixings - dates.times(grid)[:, None], 0.0), ratio.fixings)
        slopes = left @ ratio.growth(model)[1]
        pricer = _Greeks((ratio.terms(model, grid, dates.on)[1], slopes), ratio.fixed)
        return None, self.spreading.pricers(pricer, grid, shared)


class _Greeks(RatioPricer):
    """By the logarithm of the payment's bond, and by the zero-coupon rates."""

    dated: tuple[RatioTerms, Float[Array, " dates"]]

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        value = self.dated[0].value(tracks, memory)
        return jnp.stack([value, value * self.dated[1][:, None]])
