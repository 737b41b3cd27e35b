"""Integrals over the exposure dates, by each of the three rules."""

from __future__ import annotations

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.models.on_grid import Accrued, previous
from jxva.numerics.sobol import REPLICATES, UNIT_ERROR

OnDates = Float[Array, "dates #paths"]


class Quadrature(eqx.Module):
    """∫ S f dμ is the sum over dates of `surviving(S) * weights(μ) * f`. The rules share their programs."""

    continuous: Bool[np.ndarray, ""]
    at_ends: Bool[np.ndarray, ""]  # if neither, it is the trapezoid rule
    lengths: Float[np.ndarray, " dates"]  # under the continuous rule, the years that each date stands for
    # Shares of each date's term that add up to zero over the replicates, and spread those by the rule's own error.
    doubts: Float[np.ndarray, "dates replicates"]

    def weights(self, measure: Accrued) -> OnDates:
        steps = measure.total - previous(measure.total)
        on_grid = jnp.where(self.at_ends, steps, (steps + jnp.roll(steps, -1, 0)) / 2)
        return jnp.where(self.continuous, self.lengths[:, None] * measure.rate, on_grid)

    def surviving(self, probability: OnDates) -> OnDates:
        """The rule at the ends takes survival probabilities at the start of each interval."""
        return jnp.where(self.at_ends, previous(probability), probability)

    def by_replicate(self, terms: Float[Array, "dates replicates"]) -> Float[Array, " replicates"]:
        """The sum over the dates."""
        return terms.sum(0) + terms.sum(1) @ self.doubts

    def doubting(self, shares: Float[Array, " dates"]) -> Quadrature:
        """With a further error of these shares of the terms, which errs the same way on all dates."""
        signs = np.resize([1.0, -1.0], REPLICATES) * UNIT_ERROR
        return replace(self, doubts=self.doubts + shares[:, None] * signs)
