"""Flows that pay one level of a price index over an earlier one, in Dodgson and Kainth's model.

The logarithm of a level is the integral of a Gaussian rate of inflation, plus whatever gives it its forward value when
it is paid on its own date. So a ratio of two levels that are both still to come has a convexity.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR, Dates, days_from
from jxva.market.inflation import Levels
from jxva.models.forecasts import Forecasts
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Window
from jxva.models.universe import Universe
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral
from jxva.numerics.trees import AnyArray
from jxva.products.deliveries import Deliveries
from jxva.products.inflation.yoy_curve import YoyRate
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions, Priced, Pricer, Values

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

SIGNS = np.array([-1.0, 1.0])  # of the two levels, in the logarithm of their ratio
_USUAL_RATE, _USUAL_SURPRISE = 0.02, 0.01


@dataclass(frozen=True, eq=False)
class RatioRows(Instruments):
    """Those whose later level is not yet published."""

    index: np.ndarray  # of text
    currency: Int[np.ndarray, " rows"]
    amount: Float[np.ndarray, " rows"]
    start: Dates  # that reads the first level
    months: Float[np.ndarray, "rows 2"]  # of the levels, as `PriceIndex` names them
    yearly: Bool[np.ndarray, " rows"]  # it is part of a year-on-year coupon
    fixings: Int[np.ndarray, "rows 2"]  # the days on which the levels become known; zero for one that is
    pay: Int[np.ndarray, " rows"]
    line: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.pay

    def payments(self, universe: Universe) -> list[Payments]:
        years, amount = np.diff(self.months)[:, 0] / 12, self.amount.copy()
        for row in np.flatnonzero(np.isnan(years)):  # The amount is for each point of the index.
            index = universe.price_indices[self.index[row]]
            years[row], amount[row] = self.pay[row] / DAYS_A_YEAR, amount[row] * index.base_level
        return [
            Payments.of(self.pay, self.currency, amount * (1 + _USUAL_RATE) ** years),
            Payments.of(self.pay, self.currency, amount * _USUAL_SURPRISE * years, True),
        ]

    def units(self, universe: Universe) -> np.ndarray:
        return np.array([*self.currency, *map(universe.drivers.tracks.index, self.index)])

    def simulated_until(self) -> int:
        return int(self.fixings.max(initial=0))

    def singly(self) -> Iterator[RatioRows]:
        return (self.take(slice(n, n + 1)) for n in range(len(self)))

    def pack(self, packing: Packing) -> Ratio:
        """Of a single row."""
        universe, (fixings,), (months,) = packing.universe, self.fixings, self.months
        nodes, index = universe.variance_days(self.simulated_until()), universe.price_indices[self.index[0]]
        at, is_quoted = Lookup.between(nodes, fixings), self.yearly[0] and len(index.yoy_places)
        return Ratio(
            self.amount,
            YoyRate.of(index, months[1], self.currency[0], universe)
            if is_quoted
            else index.levels(months, universe.shared_places),
            np.array(float(index.terms.convexity and not is_quoted)),
            Deliveries.of(universe, self.currency, self.pay),
            np.array(universe.drivers.factors.index(self.index[0])),
            np.array(days_from(universe.today, self.start[0]) / DAYS_A_YEAR),
            fixings / DAYS_A_YEAR,
            np.searchsorted(packing.simulation_days, nodes[at.left[:, None] + np.arange(2)]),
            np.stack([1 - at.share, at.share], -1),
            Fixed.of(packing.days, fixings),
        )

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for one in self.singly():
            ledger, span = Ledger.of(one.trade, one.amount, one.line), range(packing.dates_before(one.pay[0]))
            yield Bundle(one.pack(packing), ledger, one.units(packing.universe), [span])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.inflation.sensitivities import sensitivities

        return (sensitivities(one, context) for one in self.singly())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class Fixed(NamedTuple):
    """The two levels on a path, by Hermite's cubic through the index's logarithm and its rate on the dates around."""

    dates: Int[np.ndarray, "2 2"]  # for each level, before and after
    on_logs: Float[np.ndarray, "2 2"]
    on_rates: Float[np.ndarray, "2 2"]

    @staticmethod
    def of(days: np.ndarray, fixings: np.ndarray) -> Fixed:
        at = Lookup.between(days, np.minimum(fixings, days[-1]))
        s, length = at.share[:, None], np.diff(days)[at.left, None] / DAYS_A_YEAR
        rise = s * s * (3 - 2 * s)
        return Fixed(
            at.left[:, None] + np.arange(2), np.hstack([1 - rise, rise]), length * s * (1 - s) * np.hstack([1 - s, -s])
        )

    def __call__(self, observed: Paths) -> Float[Array, "2 paths"]:
        logs, rates = (each.reshape(2, 2, -1) for each in (observed.logs[:, 1], observed.states[:, 1, 0]))
        return (self.on_logs[..., None] * logs + self.on_rates[..., None] * rates).sum(1)


class RatioTerms(NamedTuple):
    """The value's logarithm is linear in the two tracks, and in the levels that a path has fixed."""

    size: Float[Array, " dates"]  # on a path at zero
    duration: Float[Array, "dates width"]
    on_log: Float[Array, " dates"]
    on_rate: Float[Array, " dates"]
    on_fixed: Float[Array, "dates 2"]

    def value(self, tracks: Sequence[Window], fixed: Float[Array, "2 paths"]) -> Values:
        (currency, index), (size, _, on_log, on_rate, on_fixed) = tracks, (each[..., None] for each in self)
        growth = on_log * index.log + on_rate * index.state + on_fixed[:, 0] * fixed[0] + on_fixed[:, 1] * fixed[1]
        return size * jnp.exp(currency.log - currency.along(self.duration) + growth)


class Ratio(Positions):
    amounts: Float[np.ndarray, " 1"]
    forward: Levels | YoyRate
    convex: Float[np.ndarray, ""]  # one if today's value has the model's convexity
    payment: Deliveries
    factor: Int[np.ndarray, ""]
    start: Float[np.ndarray, ""]  # the first level's own date
    fixings: Float[np.ndarray, " 2"]
    steps: Int[np.ndarray, "2 2"]  # of the simulation, around each fixing, and
    weights: Float[np.ndarray, "2 2"]  # their shares in a covariance then
    fixed: Fixed
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        value, terms = self.terms(model, grid, jnp.arange(len(grid.times)))
        return value, (RatioPricer(terms, self.fixed),)

    def growth(self, model: Model) -> tuple[Float[Array, ""], Float[Array, " 2"]]:
        """The ratio's logarithm without convexity, and each level's slope in it when the quotes move together."""
        if isinstance(self.forward, Levels):
            return SIGNS @ self.forward.logs(model.quotes), SIGNS * self.forward.slopes(model.quotes)
        rate, slope = self.forward(model)
        # A year's rate is the difference of two levels' logarithms, of which the first moves as its fixing is far.
        first = self.fixings[0] * slope / (1 + rate)
        return jnp.log1p(rate), jnp.stack([-first, first + slope / (1 + rate)])

    def terms(
        self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]
    ) -> tuple[Float[Array, " 1"], RatioTerms]:
        """With today's value of an amount of one."""
        (currency,), (pay,) = self.payment.units, self.payment.times
        seen = Forecasts(model, jnp.append(self.steps, grid.timeline.steps[dates]))
        (first, last), bond = (seen.integral(self.factor, each) for each in self.fixings), seen.bond(currency, pay)
        convexity = seen.covariance(first, first - last + seen.bond(currency, self.start) - bond)[:2] @ self.weights[0]
        value = self.payment.values(model) * jnp.exp(self.growth(model)[0] + self.convex * convexity)

        # What makes the value a martingale builds up until each level's fixing.
        drifts = jnp.stack(
            [seen.covariance(first, first / 2 - last - bond), seen.covariance(last, last / 2 + bond)], -1
        )
        final = (jnp.stack([drifts[:2, 0], drifts[2:4, 1]]) * self.weights).sum(-1)
        waits = self.fixings - grid.times[dates][:, None]
        drift, is_open = jnp.where(waits > 0, drifts[4:], final).sum(-1), SIGNS * (waits > 0)
        duration, bent = grid.bond_terms(dates, currency, pay)
        size = self.amounts * value * jnp.exp(-drift - bent) * (grid.timeline.cutoffs[dates] < pay)
        on_rate = (is_open * decay_integral(model.reversion[self.factor], jnp.abs(waits))).sum(-1)
        return value, RatioTerms(size, duration, is_open.sum(-1), on_rate, SIGNS - is_open)


class RatioPricer(Pricer):
    fixed: Fixed

    def observed_dates(self) -> Int[Array, " 4"]:
        return jnp.ravel(self.fixed.dates)

    def remember(self, observed: Paths) -> Float[Array, "2 paths"]:
        return self.fixed(observed)

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        return self.dated.value(tracks, memory)
