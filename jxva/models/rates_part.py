"""What the two short rates of a price add to the smile of its own martingale.

They add a Gaussian part to its logarithm. Some of that moves with the martingale, and adds to an option's deviation;
the rest adds to its variance. Both dilute the smile: the price has at the moneyness k what the martingale has at λk,
where λ is the slope of the one on the other. That is right to first order in the smile.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.volatility import NODES, WEIGHTS
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt
from jxva.numerics.trees import AnyArray

_LEAST_SHARE = 0.2  # of a deviation, that the short rates leave


class GaussianLaw(NamedTuple):
    edges: Float[AnyArray, " pieces+1"]
    volatility: Float[Array, "drivers pieces"]
    reversion: Float[Array, " factors"]
    root: Float[Array, "drivers drivers"]  # of the correlations


class Carried(NamedTuple):
    """A price's drivers."""

    own: Int[np.ndarray, ""]
    factors: Int[np.ndarray, " rates"]  # of the short rates in its drift,
    signs: Float[np.ndarray, " rates"]  # with their signs there

    def rates_part(
        self, law: GaussianLaw, start: Float[ArrayLike, "*#batch"], end: Float[ArrayLike, "*#batch"], whole: Array
    ) -> RatesPart:
        """Between two times, over which the forward price for the later has the variance `whole`."""
        start, end = jnp.asarray(start)[..., None], jnp.asarray(end)[..., None]
        reached = minimum(maximum(jnp.asarray(law.edges), start), end)
        lengths, own = jnp.diff(reached), law.volatility[self.own]
        waits = (end - reached[..., :-1])[..., None] - lengths[..., None] * NODES
        bonds = decay_integral(law.reversion[self.factors, None, None], waits[..., None, :, :]) @ WEIGHTS
        with_rates = (self.signs * (law.root[self.factors] @ law.root[self.own]))[:, None] * law.volatility[
            self.factors
        ]
        stdev = safe_sqrt(lengths @ jnp.square(own))
        along = safe_divide((lengths * (bonds * with_rates).sum(-2)) @ own, stdev)
        return RatesPart(stdev, along, maximum(whole - jnp.square(stdev + along), 0.0))


class RatesPart(NamedTuple):
    stdev: Float[Array, "*batch"]  # of the martingale in the Gaussian law
    along: Float[Array, "*batch"]  # what the short rates add to that
    rest: Float[Array, "*batch"]  # and then to its square

    def added_to(self, stdev: Array) -> Array:
        """From an option's deviation on the martingale to its variance on the price."""
        return jnp.square(self._joined(stdev)) + self.rest

    def taken_from(self, variance: Array) -> Array:
        """The inverse of that."""
        joined = safe_sqrt(maximum(variance - self.rest, _LEAST_SHARE**2 * variance))
        return minimum(maximum(joined - self.along, _LEAST_SHARE * joined), joined / _LEAST_SHARE)

    def deviations(self, moneyness: Array, stdev: Array) -> Array:
        """The martingale's moneyness, over its deviation at the money, where the price has this one."""
        return moneyness * safe_divide(self._joined(stdev), self.added_to(stdev))

    def diluted(self, moneyness: Array) -> Array:
        """The martingale's moneyness itself."""
        return self.stdev * self.deviations(moneyness, self.stdev)

    def _joined(self, stdev: Array) -> Array:
        return maximum(stdev + self.along, _LEAST_SHARE * stdev)
