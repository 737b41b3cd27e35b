"""Integrals over the exposure dates, by the trapezoid rule or at the end of each interval."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jxva.models.on_grid import previous

OnDates = Float[Array, "dates #paths"]


def increments(totals: OnDates) -> OnDates:
    """The change over the interval up to each date."""
    return totals - previous(totals)


class Quadrature(NamedTuple):
    """∫ S f dμ is the sum over dates of `surviving(S) * weights(μ) * f`."""

    trapezoid: Bool[Array, ""]

    def weights(self, measure: OnDates) -> OnDates:
        """From the measure's total up to each date."""
        steps = increments(measure)
        return jnp.where(self.trapezoid, (steps + jnp.roll(steps, -1, 0)) / 2, steps)

    def surviving(self, probability: OnDates) -> OnDates:
        """The rule at the ends takes survival probabilities at the start of each interval."""
        return jnp.where(self.trapezoid, probability, previous(probability))
