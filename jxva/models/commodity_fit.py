"""A commodity's volatility, bootstrapped to the Black volatilities of options that expire on delivery."""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.sheet import QuoteSheet
from jxva.market.surfaces import sliced
from jxva.numerics.safe import decay_integral, safe_sqrt


class CommodityFit(eqx.Module):
    """The volatility is constant up to each expiry, on which Black's variance is that of the commodity's factor."""

    factor: Int[np.ndarray, ""]
    places: Int[np.ndarray, " expiries"]  # of the quotes that stand for the money
    expiries: Float[np.ndarray, " expiries"]

    @staticmethod
    def of(sheet: QuoteSheet, name: str, factor: int) -> CommodityFit:
        sheet.require("commodity_vol", name)
        places = [each[0] for each in sliced(sheet, "commodity_vol", name)]
        return CommodityFit(np.array(factor), np.array(places), sheet.days(places) / DAYS_A_YEAR)

    def fit(
        self, quotes: Float[Array, " quotes"], reversion: Float[Array, ""], edges: Float[np.ndarray, " pieces+1"]
    ) -> tuple[Float[Array, " pieces"], Float[Array, " expiries"]]:
        """The volatility between the model's `edges`, and by how much it misses each quote that is too low to fit."""
        black, lengths = quotes[self.places], jnp.diff(self.expiries, prepend=0.0)
        variances = jnp.square(black) * self.expiries
        carried = jnp.exp(-2 * reversion * lengths) * jnp.append(0.0, variances[:-1])
        pieces = safe_sqrt((variances - carried) / decay_integral(2 * reversion, lengths))
        missed = jnp.where(carried > variances, safe_sqrt(carried / self.expiries) - black, 0.0)
        return pieces[(edges[:-1, None] >= self.expiries[:-1]).sum(-1)], missed
