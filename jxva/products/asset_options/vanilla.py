"""Calls and puts on an FX pair or an equity, settled in cash on expiry: their terms, and Black's formula for them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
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
from jxva.numerics.trees import AnyArray
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions

_USUAL_PAYOFF = 0.1  # as a share of the strike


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

    def payments(self, universe: Universe) -> list[Payments]:
        return [Payments.of(self.expiry, self.currency, _USUAL_PAYOFF * self.quantity * self.strike, True)]

    def units(self, universe: Universe) -> np.ndarray:
        return np.append(self.unit, self.currency)

    def simulated_until(self) -> int:
        return int(self.expiry.max(initial=0))

    @abstractmethod
    def pack(self, packing: Packing) -> Positions:
        """Of a single row."""

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for one in self.by_trade():
            ledger, span = Ledger.of(one.trade, one.quantity), range(packing.dates_before(one.expiry[0]))
            yield Bundle(one.pack(packing), ledger, one.units(packing.universe), [span])

    def contract(self, packing: Packing) -> Vanilla:
        """Of a single row."""
        nodes = packing.universe.variance_days(self.simulated_until())
        at = Lookup.between(nodes, self.expiry)
        steps = np.searchsorted(packing.simulation_days, nodes[at.left + np.arange(2)])
        legs = Deliveries.of(packing.universe, self.units(packing.universe), np.repeat(self.expiry, 2))
        return Vanilla(legs, np.array(self.strike[0]), np.array(self.side[0]), steps, np.append(1 - at.share, at.share))


class Vanilla(eqx.Module):
    """The right to swap two legs on expiry: one unit of the underlying, and the strike."""

    legs: Deliveries
    strike: Float[np.ndarray, ""]
    side: Float[np.ndarray, ""]
    steps: Int[np.ndarray, " 2"]  # of the simulation, around the expiry, and
    weights: Float[np.ndarray, " 2"]  # their shares in the total variance

    @property
    def expiry(self) -> Float[np.ndarray, ""]:
        return self.legs.times[0]

    def logs(self, model: Model) -> Float[Array, " 2"]:
        """The logarithms of the two legs' values today."""
        return jnp.log(self.legs.values(model) * jnp.array([1.0, self.strike]))

    def total_variance(self, model: Model) -> Float[Array, ""]:
        """Of the logarithm of the underlying's price on expiry."""
        return _variance(model, self.steps, self.legs.units, jnp.zeros(2)) @ self.weights

    def remaining_variance(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> Array:
        """Of the forward price's logarithm, from each of these dates to the expiry."""
        durations = grid.bond_durations(dates[:, None], self.legs.units, self.legs.times)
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
