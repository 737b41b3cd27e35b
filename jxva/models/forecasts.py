"""What the model's state expects of later dates, and how those expectations move together."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.model import Model
from jxva.numerics.safe import decay_integral

Forecast = Float[Array, "steps states"]


class Forecasts(NamedTuple):
    """As seen after some steps. Each is a Gaussian martingale, given by its loadings on the state, so they add up."""

    model: Model
    steps: Int[ArrayLike, " steps"]

    def bond(self, currency: ArrayLike, maturity: ArrayLike) -> Forecast:
        """The logarithm of a zero-coupon bond, in the base currency and discounted."""
        factors = self.model.dynamics.factors_of(currency)
        return self._part(2, currency) - sum(self._duration(each, maturity) * self._part(0, each) for each in factors)

    def level(self, factor: ArrayLike, time: ArrayLike) -> Forecast:
        """A factor at a later time."""
        return (1 - self.model.reversion[factor] * self._duration(factor, time)) * self._part(0, factor)

    def integral(self, factor: ArrayLike, time: ArrayLike) -> Forecast:
        """A factor's integral from today to a later time."""
        return self._part(1, factor) + self._duration(factor, time) * self._part(0, factor)

    def covariance(self, first: Forecast, second: Forecast) -> Float[Array, " steps"]:
        """That which has built up since today."""
        return jnp.einsum("si,sij,sj->s", first, self.model.covariance[self.steps], second)

    def _duration(self, factor: ArrayLike, time: ArrayLike) -> Float[Array, "steps 1"]:
        return decay_integral(self.model.reversion[factor], time - self.model.times[self.steps])[:, None]

    def _part(self, part: int, number: ArrayLike) -> Float[Array, " states"]:
        """One factor, one factor's integral, or one unit's logarithm."""
        return 1.0 * jnp.equal(np.arange(self.model.covariance.shape[-1]), part * len(self.model.reversion) + number)
