"""Calls and puts on an FX pair or an equity, settled in cash on expiry: their terms, and Black's formula for them."""

from __future__ import annotations

from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad
from jxva.numerics.trees import AnyArray
from jxva.products.forward import Deliveries
from jxva.products.positions import Instruments, Ledger, Packing


@dataclass(frozen=True, eq=False)
class VanillaRows(Instruments):
    quantity: Float[np.ndarray, " rows"]
    side: Float[np.ndarray, " rows"]  # 1 for a call, −1 for a put
    strike: Float[np.ndarray, " rows"]
    unit: Int[np.ndarray, " rows"]
    currency: Int[np.ndarray, " rows"]
    expiry: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.expiry

    def tracks(self, universe: Universe) -> tuple[int, ...]:
        return int(self.unit[0]), int(self.currency[0])

    def simulated_until(self) -> int:
        return int(self.expiry.max(initial=0))

    def contracts(self, packing: Packing, size: int) -> tuple[Vanillas, Ledger]:
        rows = self.take(pad(np.arange(len(self)), size, None))
        nodes = packing.universe.variance_days(self.simulated_until())
        at = Lookup.between(nodes, rows.expiry)
        steps = np.searchsorted(packing.simulation_days, nodes[np.stack([at.left, at.left + 1], -1)])
        legs = Deliveries.of(
            packing.universe, np.stack([rows.unit, rows.currency], -1), np.repeat(rows.expiry[:, None], 2, -1)
        )
        contracts = Vanillas(legs, rows.strike, rows.side, steps, np.stack([1 - at.share, at.share], -1))
        return contracts, Ledger(self.trade, np.arange(len(self)), self.quantity)


class Vanillas(eqx.Module):
    """Each is the right to swap two legs on expiry: one unit of the underlying, and the strike."""

    legs: Deliveries  # options × 2
    strike: Float[np.ndarray, " options"]
    side: Float[np.ndarray, " options"]
    steps: Int[np.ndarray, "options 2"]  # of the simulation, around the expiry, and
    weights: Float[np.ndarray, "options 2"]  # their shares in the total variance

    @property
    def expiry(self) -> Float[np.ndarray, " options"]:
        return self.legs.times[..., 0]

    def logs(self, model: Model) -> Float[Array, "options 2"]:
        """The logarithms of the two legs' values today."""
        return jnp.log(self.legs.values(model) * jnp.stack([jnp.ones_like(self.strike), self.strike], -1))

    def total_variance(self, model: Model) -> Float[Array, " options"]:
        """Of the logarithm of the underlying's price on expiry."""
        units = self.legs.units[..., None, :]
        return (_variance(model, self.steps, units, jnp.zeros(units.shape)) * self.weights).sum(-1)

    def remaining_variance(
        self, model: Model, grid: ModelOnGrid, dates: Int[Array, " options"]
    ) -> Float[Array, " options"]:
        """Of the forward price's logarithm, from each option's date to its expiry."""
        durations = grid.bond_durations(dates[..., None], self.legs.units, self.legs.times)
        elapsed = _variance(model, grid.timeline.steps[dates], self.legs.units, durations)
        return jnp.where(grid.times[dates] < self.expiry, self.total_variance(model) - elapsed, 0.0)


def black(first: Array, second: Array, variance: Array, side: AnyArray) -> Array:
    """The value of an option from the logarithms of its legs' values. Without variance it is the intrinsic value."""
    stdev = jnp.sqrt(maximum(variance, 1e-20))
    middle = (first - second) / stdev
    legs = [
        jnp.exp(log) * normal_cdf((middle + half) * side) for log, half in ((first, stdev / 2), (second, -stdev / 2))
    ]
    return (legs[0] - legs[1]) * side


def _variance(model: Model, steps: AnyArray, units: AnyArray, durations: Array) -> Array:
    """Of the logarithm of the ratio of two units' bonds. The last axis of `units` and `durations` holds the two."""
    factors, signs = len(model.reversion), np.array([1.0, -1.0])
    states = jnp.concatenate([2 * factors + units, minimum(units, factors - 1)], -1)
    loadings = jnp.concatenate([jnp.broadcast_to(signs, durations.shape), -signs * durations], -1)
    covariance = model.covariance[steps[..., None, None], states[..., :, None], states[..., None, :]]
    return (loadings[..., :, None] * covariance * loadings[..., None, :]).sum((-2, -1))
