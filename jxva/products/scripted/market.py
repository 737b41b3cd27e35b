"""The book's model behind the interface that products see."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.errors import InputError, suggestion
from jxva.market.carry import Carry
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import durations, variance_of
from jxva.models.tracks import Paths, combined
from jxva.models.universe import Universe
from jxva.products.scripted.pathwise import Observed, Shocks
from jxva.products.scripted.product import AbstractModel


class Market(AbstractModel):
    """On some dates of a timeline."""

    def __init__(
        self, universe: Universe, days: np.ndarray, dates: Array, state: tuple[Array, Array, ModelOnGrid, Paths]
    ) -> None:
        self._universe, self._days, self.dates = universe, days, dates
        self._quotes, self._knots, self._grid, self._paths = state

    @property
    def times(self) -> Float[np.ndarray, " dates"]:
        return self._days / DAYS_A_YEAR

    def spot(self, underlying: str) -> Float[Array, "dates paths"]:
        unit, currency = self._universe.drivers.sides(underlying)
        return self.discounted(unit) / self.discounted(currency)

    def bond(self, currency: str, years: float) -> Float[Array, "dates paths"]:
        number, grid = self._currency(currency), self._grid
        later = self._universe.curves.pillars.lookup(number, self._days + years * DAYS_A_YEAR)(self._knots)
        duration = durations(grid.reversions(number), years)
        convexity = variance_of(grid.covariance[self.dates, number], duration) / 2
        logs = (later - convexity)[:, None] - combined(self._paths.states[self.dates, number], duration)
        return jnp.exp(logs) / grid.discounts[self.dates, number, None]

    def _currency(self, name: str) -> int:
        currencies = self._universe.drivers.currencies
        if name not in currencies:
            raise InputError(f"the book has no [rates.{name}]{suggestion(name, currencies)}")
        return currencies.index(name)

    def discounted(self, unit: int) -> Float[Array, "dates paths"]:
        """One unit on each date, in the base currency and discounted along the path."""
        universe, grid = self._universe, self._grid
        if unit < len(universe.drivers.currencies):
            return grid.discount(self._paths, unit)[self.dates]
        carry = Carry.of(universe.curves, universe.assets.incomes, np.array(unit), self._days, universe.shared_places)
        return grid.spots[unit] * jnp.exp(
            self._paths.logs[self.dates, unit] + carry(self._quotes, self._knots)[:, None]
        )


class Recorder(Market):
    """Notes what is read, and gives a blank for it."""

    def __init__(
        self,
        universe: Universe,
        days: np.ndarray,
        blank: Float[Array, "dates paths"],
        prices: list[tuple[int, int]],
        bonds: list[tuple[int, float]],
    ) -> None:
        self._universe, self._days, self._blank, self._prices, self._bonds = universe, days, blank, prices, bonds

    def spot(self, underlying: str) -> Float[Array, "dates paths"]:
        self._prices.append(self._universe.drivers.sides(underlying))
        return self._blank

    def bond(self, currency: str, years: float) -> Float[Array, "dates paths"]:
        self._bonds.append((self._currency(currency), float(years)))
        return self._blank


class ShockedMarket(Market):
    def __init__(self, market: Market, observed: Observed, shocks: Shocks) -> None:
        vars(self).update(vars(market))
        self._observed, self._shocks = observed, shocks

    def bond(self, currency: str, years: float) -> Float[Array, "dates paths"]:
        place = self._observed.bonds.index((self._currency(currency), float(years)))
        return super().bond(currency, years) * jnp.exp(self._shocks.bonds[place])

    def discounted(self, unit: int) -> Float[Array, "dates paths"]:
        return super().discounted(unit) * jnp.exp(self._shocks.units[self._observed.units.index(unit)])
