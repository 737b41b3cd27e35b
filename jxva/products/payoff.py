"""Any payoff, written as a JAX function of the path and valued by regression on separate paths."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.errors import InputError, suggestion
from jxva.market.dates import DAYS_A_YEAR, date_of, days_from, horizon, point_of
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.models.universe import Universe
from jxva.numerics.regression import Basis, Regression, regress
from jxva.numerics.safe import decay_integral
from jxva.products.pathwise import Observed, PathDerivatives, Shocks
from jxva.products.positions import Instruments, Ledger, Packing, Positions, Pricer, Training, Valuer, WholePathPricer

_BASIS = Basis("spline", 2)


@dataclass(frozen=True, eq=False)
class Payoff:
    """A trade whose cash flows are a function of the market on its `dates`.

    `cash_flows(market)` gives what the bank receives on each date, in the base currency, with shape (dates, paths); a
    date's flow may depend on that date and earlier ones only. Its value on a path is regressed on the `drivers`
    (currencies, FX pairs and equities), and on `memory(market)`: what a path must remember after each date, such as a
    running average, with shape (dates, paths) or (dates, k, paths).
    """

    id: str
    netting_set: str
    dates: Sequence[str | datetime.date]
    cash_flows: Callable[[Market], Float[Array, "dates paths"]]
    drivers: Sequence[str]
    memory: Callable[[Market], Float[Array, "dates *k paths"]] | None = None

    def days(self, universe: Universe) -> np.ndarray:
        dates = np.array([date_of(point_of(point), universe.today) for point in self.dates], "datetime64[D]")
        days = days_from(universe.today, dates)
        if not len(days) or (np.diff(days, prepend=0) <= 0).any() or dates[-1] > horizon(universe.today):
            raise InputError("dates must rise, from after the valuation date to at most 100 years")
        if not self.drivers:
            raise InputError("drivers must name at least one currency, FX pair or equity")
        for name in set(self.drivers) - set(universe.drivers.currencies):
            universe.drivers.sides(name)
        return days

    def observed(self, universe: Universe) -> Observed:
        """The drivers, and all else that the cash flows read."""
        days, drivers = self.days(universe), universe.drivers
        prices = [drivers.sides(name) for name in self.drivers if name not in drivers.currencies]
        bonds: list[tuple[int, float]] = []
        shape = jax.ShapeDtypeStruct((len(days), 64), jnp.zeros(()).dtype)
        jax.eval_shape(lambda blank: self.cash_flows(_Recorder(universe, days, blank, prices, bonds)), shape)
        return Observed.of(prices, bonds, len(drivers.currencies))


class Market:
    """The market on a payoff's dates. Every method returns an array of shape (dates, paths)."""

    def __init__(
        self, universe: Universe, days: np.ndarray, dates: np.ndarray, state: tuple[Array, Array, ModelOnGrid, Paths]
    ) -> None:
        self._universe, self._days, self._dates = universe, days, dates
        self._quotes, self._knots, self._grid, self._paths = state

    @property
    def times(self) -> Float[np.ndarray, " dates"]:
        """In years from the valuation date."""
        return self._days / DAYS_A_YEAR

    def spot(self, underlying: str) -> Float[Array, "dates paths"]:
        """Of an equity, or of any pair of the book's currencies."""
        unit, currency = self._universe.drivers.sides(underlying)
        return self._discounted(unit) / self._discounted(currency)

    def bond(self, currency: str, years: float) -> Float[Array, "dates paths"]:
        """The price of a zero-coupon bond with this long to run, on the currency's discount curve."""
        number, grid = self._currency(currency), self._grid
        later = self._universe.curves.pillars.lookup(number, self._days + years * DAYS_A_YEAR)(self._knots)
        duration = decay_integral(grid.reversion[number], years)
        state = self._paths.states[self._dates, number] + duration * grid.variance[self._dates, number, None] / 2
        return jnp.exp(later[:, None] - duration * state) / grid.discounts[self._dates, number, None]

    def _currency(self, name: str) -> int:
        currencies = self._universe.drivers.currencies
        if name not in currencies:
            raise InputError(f"the book has no [rates.{name}]{suggestion(name, currencies)}")
        return currencies.index(name)

    def _discounted(self, unit: int) -> Float[Array, "dates paths"]:
        drivers, grid = self._universe.drivers, self._grid
        if unit < len(drivers.currencies):
            return grid.discount(self._paths, unit)[self._dates]
        paid_out = (
            self._quotes[self._universe.shared_places(self._universe.dividends[drivers.units[unit]])]
            * self.times[:, None]
        )
        return grid.spots[unit] * jnp.exp(self._paths.logs[self._dates, unit] - paid_out)


class _Recorder(Market):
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


class _ShockedMarket(Market):
    def __init__(self, script: _Script, state: tuple[Array, Array, ModelOnGrid, Paths], shocks: Shocks) -> None:
        super().__init__(script.universe, script.days, script.dates, state)
        self._observed, self._shocks = script.observed, shocks

    def bond(self, currency: str, years: float) -> Float[Array, "dates paths"]:
        place = self._observed.bonds.index((self._currency(currency), float(years)))
        return super().bond(currency, years) * jnp.exp(self._shocks.bonds[place])

    def _discounted(self, unit: int) -> Float[Array, "dates paths"]:
        return super()._discounted(unit) * jnp.exp(self._shocks.units[self._observed.units.index(unit)])


@dataclass(frozen=True, eq=False)
class PayoffRows(Instruments):
    payoff: np.ndarray  # of Payoff
    last_day: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.last_day

    def tracks(self, universe: Universe) -> tuple[int, ...]:
        return tuple(range(len(universe.drivers.units)))

    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        for row, payoff in enumerate(self.payoff):
            script = _Script(payoff, packing.universe, packing.days)
            ledger = Ledger(self.trade[row : row + 1], np.zeros(1, int), np.ones(1))
            yield Scripted(np.ones(1), packing.training, script), ledger


class _Script:
    """A payoff on one timeline. Compiled programs are specialised on it."""

    def __init__(self, payoff: Payoff, universe: Universe, timeline_days: np.ndarray) -> None:
        self.payoff, self.universe, self.days = payoff, universe, payoff.days(universe)
        self.dates = np.searchsorted(timeline_days, self.days)

    @cached_property
    def observed(self) -> Observed:
        return self.payoff.observed(self.universe)

    def discounted_flows(self, market: Market) -> Float[Array, "dates paths"]:
        flows, discount = jnp.asarray(self.payoff.cash_flows(market)), market._discounted(0)
        if flows.shape != discount.shape:
            cause = f"cash_flows gave shape {flows.shape}, not (dates, paths) = {discount.shape}"
            raise InputError(f"payoff {self.payoff.id!r}: {cause}")
        return flows * discount

    def market(self, quotes: Array, log_discounts: Array, grid: ModelOnGrid, paths: Paths) -> Market:
        return Market(self.universe, self.days, self.dates, (quotes, log_discounts, grid, paths))

    def factors(self, market: Market, grid: ModelOnGrid, paths: Paths) -> Float[Array, "dates factors paths"]:
        drivers, columns = self.universe.drivers, []
        for name in self.payoff.drivers:
            if name in drivers.currencies:
                columns.append(paths.states[:, drivers.currencies.index(name)])
            else:
                unit, currency = drivers.sides(name)
                columns.append(paths.logs[:, unit] - paths.logs[:, currency])
        factors = jnp.stack(columns, 1)
        if self.payoff.memory is None:
            return factors
        memory = jnp.asarray(self.payoff.memory(market), factors.dtype).reshape(len(self.days), -1, len(paths.spare))
        passed = np.searchsorted(self.dates, np.arange(len(grid.times)), "right")
        return jnp.concatenate([factors, jnp.pad(memory, ((1, 0), (0, 0), (0, 0)))[passed]], 1)


class Scripted(Positions):
    amounts: Float[np.ndarray, " 1"]
    training: Training
    script: _Script = eqx.field(static=True)

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " 1"], Valuer]:
        paths, script = self.training.simulate(model, grid, np.arange(len(model.spots))), self.script
        market, discount = script.market(model.quotes, model.log_discount_factors, grid, paths), grid.discount(paths)
        remaining = (market.times > grid.timeline.cutoffs[:, None]) @ script.discounted_flows(market)
        factors = script.factors(market, grid, paths)
        fits = lax.map(jax.checkpoint(lambda date: _fit(*date)), (factors, remaining, discount))
        return remaining[:1].mean(-1), _ScriptedValuer(
            jnp.asarray(self.amounts), fits, model.quotes, model.log_discount_factors, script
        )

    def greeks(
        self,
        model: Model,
        grid: ModelOnGrid,
        on: Int[Array, " dates"],
        weights: Float[np.ndarray, "dates derivatives sums"],
    ) -> ScriptedGreeks:
        """Weighted sums of the value's derivatives, on these dates of the timeline.

        The derivatives are by the `Shocks`, and then the `vegas`, each on all of the payoff's dates.
        """
        paths, script = self.training.simulate(model, grid, np.arange(len(model.spots))), self.script
        state = model.quotes, model.log_discount_factors, grid, paths

        def flows(shocks: Shocks) -> Array:
            return script.discounted_flows(_ShockedMarket(script, state, shocks))

        slopes = PathDerivatives.of(flows, script.observed, script.dates, grid, paths)

        @jax.checkpoint
        def fit(inputs: tuple[Array, Array, Array, Array]) -> Regression:
            date, weights, factors, discount = inputs
            derivatives = jnp.concatenate([*slopes.by, slopes.vegas(model, grid, paths, date)])
            return _fit(factors, weights.T @ derivatives.reshape(len(weights), -1), discount)

        factors, discount = script.factors(script.market(*state), grid, paths), grid.discount(paths)
        fits = lax.map(fit, (on, weights, factors[on], discount[on]))
        return ScriptedGreeks(fits, on, model.quotes, model.log_discount_factors, script)


def _fit(
    factors: Float[Array, "factors paths"], discounted: Float[Array, "*outputs paths"], discount: Float[Array, " paths"]
) -> Regression:
    """The value on a date of some later amounts."""
    return regress(factors, discounted / discount, _BASIS, discount, 1e-8)


class ScriptedGreeks(eqx.Module):
    """A payoff's sensitivities on some dates, as regressions on the factors that its value has."""

    fits: Regression
    on: Int[Array, " dates"]
    quotes: Float[Array, " quotes"]
    log_discounts: Float[Array, " knots"]
    script: _Script = eqx.field(static=True)

    def __call__(self, grid: ModelOnGrid, paths: Paths) -> Float[Array, "dates sums paths"]:
        """Discounted, given all tracks."""
        factors = self.script.factors(self.script.market(self.quotes, self.log_discounts, grid, paths), grid, paths)
        return jax.vmap(Regression.__call__)(self.fits, factors[self.on]) * grid.discount(paths)[self.on, None]


class _ScriptedValuer(Valuer):
    held: Float[Array, " 1"]
    fits: Regression
    quotes: Float[Array, " quotes"]
    log_discounts: Float[Array, " knots"]
    script: _Script = eqx.field(static=True)

    def tracks(self) -> Int[np.ndarray, "1 units"]:
        return np.arange(len(self.script.universe.drivers.units))[None]

    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        return (jax.tree.map(lambda part: part[None], _ScriptedPricer((), self, grid)),)


class _ScriptedPricer(WholePathPricer):
    valuer: _ScriptedValuer
    grid: ModelOnGrid

    def observed_dates(self) -> Int[Array, " dates"]:
        return jnp.arange(len(self.grid.times))

    def remember(self, observed: Paths) -> Float[Array, "dates paths"]:
        one, grid = self.valuer, self.grid
        factors = one.script.factors(one.script.market(one.quotes, one.log_discounts, grid, observed), grid, observed)
        return one.held * jax.vmap(Regression.__call__)(one.fits, factors) * grid.discount(observed)
