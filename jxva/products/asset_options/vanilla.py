"""Calls and puts on an FX pair or an equity, settled in cash on expiry: their terms, and Black's formula for them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.surfaces import SurfacePoint
from jxva.models.assets import OptionSmile
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.lookup import Lookup
from jxva.numerics.trees import AnyArray, row
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions

if TYPE_CHECKING:
    from jxva.products.asset_options.smile_model import Modelled, PathVariance

USUAL_PAYOFF = 0.1  # as a share of the strike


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
        return [Payments.of(self.expiry, self.currency, USUAL_PAYOFF * self.quantity * self.strike, True)]

    def units(self, universe: Universe) -> np.ndarray:
        """With the tracks of the variances of those that have a smile model."""
        smiling, sides = universe.smiling, np.append(self.unit, self.currency)
        if smiling is None:
            return sides
        places = (smiling.place(*each) for each in {*zip(self.unit.tolist(), self.currency.tolist(), strict=True)})
        return np.append(sides, [smiling.assets[each].track for each in places if each is not None]).astype(int)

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
        legs = Deliveries.of(packing.universe, self.units(packing.universe)[:2], np.repeat(self.expiry, 2))
        universe, option = packing.universe, (self.unit[0], self.currency[0], self.expiry[0])
        other = universe.assets.option_smile(*option, self.strike[0], universe.shared_places)
        surface = other or universe.surfaces.asset_point(*option)
        terms = np.array(self.strike[0]), np.array(self.side[0])
        modelled = None
        if universe.smiling is not None and (place := universe.smiling.place(*option[:2])) is not None:
            from jxva.products.asset_options import smile_model

            modelled = smile_model.Modelled.of(universe.smiling, place, self.unit[0])
        return Vanilla(legs, *terms, steps, np.append(1 - at.share, at.share), surface, modelled)


class Vanilla(eqx.Module):
    """The right to swap two legs on expiry: one unit of the underlying, and the strike."""

    legs: Deliveries
    strike: Float[np.ndarray, ""]
    side: Float[np.ndarray, ""]
    steps: Int[np.ndarray, " 2"]  # of the simulation, around the expiry, and
    weights: Float[np.ndarray, " 2"]  # their shares in the total variance
    surface: SurfacePoint | OptionSmile | None  # None without a smile
    modelled: Modelled | None  # None unless the underlying has a smile model
    later: Deliveries | None = None  # the legs on the spot date, if the option is on the rate for that date

    @property
    def expiry(self) -> Float[np.ndarray, ""]:
        return self.legs.times[0]

    def logs(self, model: Model) -> Float[Array, " 2"]:
        """The logarithms of the two legs' values today."""
        values = self.legs.values(model)
        if self.later is not None:
            values = (later := self.later.values(model)) * values[1] / later[1]
        return jnp.log(values * jnp.array([1.0, self.strike]))

    def moneyness(self, model: Model) -> Float[Array, ""]:
        """The logarithm of the strike over the forward price."""
        return jnp.diff(self.logs(model))[0]

    @property
    def is_stretched(self) -> bool:
        """Whether it has a smile that the simulation lacks."""
        return self.surface is not None and self.modelled is None

    @property
    def stretched(self) -> Bool[np.ndarray, " 2"]:
        """The leg that moves against the other by the smile's volatility. It is the same for a pair's inverse."""
        return self.legs.units == self.legs.units.max()

    def model_variance(self, model: Model) -> Float[Array, ""]:
        """Of the logarithm of the underlying's price on expiry."""
        return model.ratio_moments(self.steps, self.legs.units)[0] @ self.weights

    def total_variance(self, model: Model) -> Float[Array, ""]:
        """The same, but at the strike's own volatility if there is a smile."""
        if self.surface is None and self.modelled is not None:
            return self.modelled.total_variance(model, self.expiry, self.moneyness(model), self.model_variance(model))
        if self.surface is None or model.smiles is None:
            return self.model_variance(model)
        if not isinstance(self.surface, SurfacePoint):
            return self.surface.variance(model.quotes, model.log_discount_factors, model.spots)
        return jnp.square(self.surface.volatility(model.smiles, self.moneyness(model), True)) * self.expiry

    def own_stdev(self, model: Model) -> Float[Array, ""]:
        """Under a smile model: the deviation of the `total_variance`, without the part of the short rates."""
        assert self.modelled is not None
        return self.modelled.rates_part(model, self.expiry, self.model_variance(model)).taken_from(
            self.total_variance(model)
        )

    def elapsed_variance(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> Array:
        """Of the forward price's logarithm in the model, up to each of these dates."""
        durations = grid.bond_durations(dates[:, None], self.legs.units, self.legs.times)
        return model.ratio_moments(grid.timeline.steps[dates], self.legs.units, durations)[0]

    def path_variance(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> PathVariance | None:
        """Under a smile model."""
        if self.modelled is None:
            return None
        dates = jnp.append(0, dates)
        times, whole = (
            jnp.asarray(grid.times)[dates],
            self.model_variance(model) - self.elapsed_variance(model, grid, dates),
        )
        today = self.moneyness(model), whole, self.total_variance(model)
        return row(self.modelled.on_dates(model, times, self.expiry, *today), slice(1, None))


def black(first: Array, second: Array, variance: Array, side: AnyArray) -> Array:
    """The value of an option from the logarithms of its legs' values. Without variance it is the intrinsic value."""
    stdev = jnp.sqrt(maximum(variance, 1e-20))
    middle = (first - second) / stdev
    legs = [
        jnp.exp(log) * normal_cdf((middle + half) * side) for log, half in ((first, stdev / 2), (second, -stdev / 2))
    ]
    return (legs[0] - legs[1]) * side
