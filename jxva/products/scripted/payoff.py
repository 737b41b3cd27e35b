"""Any payoff, written as a JAX function of the path and valued by regression on separate paths."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.errors import InputError
from jxva.market.dates import DAYS_A_YEAR, date_of, days_from, horizon, point_of
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.models.universe import Universe
from jxva.numerics.regression import Basis, Regression, regress
from jxva.numerics.safe import safe_divide
from jxva.numerics.sobol import REPLICATES
from jxva.numerics.trees import AnyArray
from jxva.products.positions import (
    Bundle,
    Instruments,
    Ledger,
    Packing,
    Payments,
    Positions,
    Priced,
    Training,
    Values,
    WholePathPricer,
)
from jxva.products.scripted.market import Market, Recorder
from jxva.products.scripted.pathwise import Observed
from jxva.products.scripted.product import Product

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext, Classified
    from jxva.products.margin.context import MarginContext

_BASIS = Basis("spline", 2)


def payment_days(payoff: Product, universe: Universe) -> Int[np.ndarray, " dates"]:
    dates = np.array([date_of(point_of(point), universe.today) for point in payoff.dates], "datetime64[D]")
    days = days_from(universe.today, dates)
    if not len(days) or (np.diff(days, prepend=0) <= 0).any() or dates[-1] > horizon(universe.today):
        raise InputError("dates must rise, from after the valuation date to at most 100 years")
    return days


def driving_units(payoff: Product, universe: Universe) -> list[tuple[int, ...]]:
    """For each driver its currency, or the unit and the currency of its price."""
    drivers = universe.drivers
    if not payoff.drivers:
        raise InputError("drivers must name at least one currency, FX pair or equity")
    return [(drivers.units.index(x),) if x in drivers.currencies else drivers.sides(x) for x in payoff.drivers]


def description(payoff: Product, universe: Universe) -> str:
    """Equal for payoffs that compute the same, in any process: their terms, their traced code and what that reads."""
    days, prices, bonds = payment_days(payoff, universe), list[Any](), list[Any]()

    def traced(blank: Array) -> Any:
        market = Recorder(universe, days, blank, prices, bonds)
        return payoff.cash_flows(market), None if payoff.memory is None else payoff.memory(market)

    code = jax.jit(traced).lower(jnp.zeros((len(days), 64))).as_text()
    terms = payoff.id, payoff.netting_set, days.tolist(), list(payoff.drivers), payoff.regulatory_terms
    return repr((terms, prices, bonds, code))


@dataclass(frozen=True, eq=False)
class PayoffRows(Instruments):
    payoff: np.ndarray  # of `Product`
    last_day: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.last_day

    def payments(self, universe: Universe) -> list[Payments]:
        return [Payments.of(payment_days(each, universe), 0, np.nan, True) for each in self.payoff]

    def units(self, universe: Universe) -> np.ndarray:
        return np.array([unit for each in self.payoff for units in driving_units(each, universe) for unit in units])

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for trade, payoff, last_day in zip(self.trade, self.payoff, self.last_day, strict=True):
            ledger = Ledger.of(np.full(REPLICATES, trade), 1 / REPLICATES)
            positions = Scripted(ledger.amount, packing.training, Script(payoff, packing.universe))
            tracks = range(positions.script.tracks)
            yield Bundle(positions, ledger, tracks, [range(packing.dates_before(last_day))])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.scripted.sensitivities import sensitivities

        return (sensitivities(bundle, context) for bundle in self.bundles(context.packing))

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())

    def classified(self, universe: Universe) -> Classified:
        from jxva.products.scripted.regulatory import classified

        return classified(self, universe)


class Script:
    """A payoff in one book, on any timeline. Compiled programs are specialised on it."""

    def __init__(self, payoff: Product, universe: Universe) -> None:
        self.payoff, self.universe = payoff, universe
        self.days, self.drivers = payment_days(payoff, universe), driving_units(payoff, universe)
        smiling = universe.smiling
        places = [smiling.place(*each) for each in self.drivers if len(each) == 2] if smiling else []
        self.variances = [smiling.assets[each].track for each in places if smiling and each is not None]
        self.tracks = max([len(universe.drivers.units) - 1, *self.variances]) + 1  # so many are read

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Script) and self.payoff is other.payoff and self.universe is other.universe

    def __hash__(self) -> int:
        return id(self.payoff)

    def dates(self, grid: ModelOnGrid) -> Int[Array, " dates"]:
        """The places of its days in the timeline."""
        return jnp.searchsorted(grid.times, (self.days - 0.25) / DAYS_A_YEAR)

    @cached_property
    def observed(self) -> Observed:
        """The drivers, and all else that the cash flows read."""
        prices: list[Any] = [each for each in self.drivers if len(each) == 2]
        bonds: list[tuple[int, float]] = []
        shape = jax.ShapeDtypeStruct((len(self.days), 64), jnp.zeros(()).dtype)
        jax.eval_shape(lambda x: self.payoff.cash_flows(Recorder(self.universe, self.days, x, prices, bonds)), shape)
        return Observed.of(prices, bonds, len(self.universe.drivers.currencies))

    def discounted_flows(self, market: Market) -> Float[Array, "dates paths"]:
        flows, discount = jnp.asarray(self.payoff.cash_flows(market)), market.discounted(0)
        if flows.shape != discount.shape:
            cause = f"cash_flows gave shape {flows.shape}, not (dates, paths) = {discount.shape}"
            raise InputError(f"payoff {self.payoff.id!r}: {cause}")
        return flows * discount

    def market(self, quotes: Array, log_discounts: Array, grid: ModelOnGrid, paths: Paths) -> Market:
        return Market(self.universe, self.days, self.dates(grid), (quotes, log_discounts, grid, paths))

    def factors(self, market: Market, paths: Paths) -> Float[Array, "timeline factors paths"]:
        """What values are regressed on."""
        states, logs = paths.states, paths.logs
        parts = [(logs[:, x[0]] - logs[:, x[1]])[:, None] if x[1:] else states[:, x[0]] for x in self.drivers]
        factors = jnp.concatenate([*parts, *(states[:, each, :1] for each in self.variances)], 1)
        if self.payoff.memory is None or (memory := self.payoff.memory(market)) is None:
            return factors
        memory = jnp.asarray(memory, factors.dtype).reshape(len(self.days), -1, len(paths.spare))
        passed = (market.dates <= np.arange(len(logs))[:, None]).sum(-1)
        return jnp.concatenate([factors, jnp.pad(memory, ((1, 0), (0, 0), (0, 0)))[passed]], 1)


class Scripted(Positions):
    """Each replicate of the training paths is a slot, with its own estimate of today's value."""

    amounts: Float[np.ndarray, " replicates"]
    training: Training
    script: Script = eqx.field(static=True)

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        market, paths = self.trained_on(model, grid)
        remaining = jnp.greater(market.times, grid.timeline.cutoffs[:, None]) @ self.script.discounted_flows(market)
        pricer = self.regressed(model, grid, market, paths, jnp.arange(len(grid.times)), lambda _, x: x, remaining)
        fitted = pricer.remember(paths)
        missed = _by_replicate(remaining - fitted)
        errors = safe_divide(missed - missed.mean(-1, keepdims=True), jnp.abs(fitted).mean(-1, keepdims=True))
        return _by_replicate(remaining[0]), (replace(pricer, errors=errors),)

    def deviations(self, values: Float[AnyArray, " replicates"]) -> Float[AnyArray, " replicates"]:
        return self.amounts * (values - values.mean())

    def trained_on(self, model: Model, grid: ModelOnGrid) -> tuple[Market, Paths]:
        paths = self.training.simulate(model, grid, np.arange(self.script.tracks))
        return self.script.market(model.quotes, model.log_discount_factors, grid, paths), paths

    def regressed(
        self,
        model: Model,
        grid: ModelOnGrid,
        market: Market,
        paths: Paths,
        on: Int[Array, " dates"],
        later: Callable[[Array, Array], Float[Array, "*channels paths"]],
        dated: Array,
    ) -> RegressionPricer:
        """The value on these dates of the timeline of `later(date, dated[date])`, which are discounted amounts."""

        @jax.checkpoint
        def fit(inputs: tuple[Array, Array, Array, Array]) -> Regression:
            date, own, factors, discount = inputs
            return regress(factors, later(date, own) / discount, _BASIS, discount, 1e-8)

        fits = lax.map(fit, (on, dated, self.script.factors(market, paths)[on], grid.discount(paths)[on]))
        return RegressionPricer((), fits, on, model.quotes, model.log_discount_factors, grid, self.script)


class RegressionPricer(WholePathPricer):
    fits: Regression
    on: Int[Array, " dates"]
    quotes: Float[Array, " quotes"]
    log_discounts: Float[Array, " knots"]
    grid: ModelOnGrid
    script: Script = eqx.field(static=True)
    # What each replicate of the training paths would add to the fitted values, as a share of their size. The same
    # replicate of the exposure paths takes it, so that the spread between replicates covers the training too.
    errors: Float[Array, "dates replicates"] | None = None

    def observed_dates(self) -> Int[Array, " timeline"]:
        return jnp.arange(len(self.grid.times))

    def remember(self, observed: Paths) -> Values:
        factors = self.script.factors(
            self.script.market(self.quotes, self.log_discounts, self.grid, observed), observed
        )
        values = jax.vmap(Regression.__call__, out_axes=-2)(self.fits, factors[self.on])
        if self.errors is not None:
            values += jnp.abs(values) * jnp.tile(self.errors, values.shape[-1] // REPLICATES)
        return values * self.grid.discount(observed)[self.on]


def _by_replicate(values: Float[Array, "*batch paths"]) -> Float[Array, "*batch replicates"]:
    return values.reshape(*values.shape[:-1], -1, REPLICATES).mean(-2)
