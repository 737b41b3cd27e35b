"""Cash flows whose amount is in one currency, and is converted to another at a fixing: reset notionals, and NDFs.

Until its fixing, a flow moves with the currency of its amount. From then on it is a flow in the currency of payment,
times the rate that the path had. Neither part has any convexity, so discounted values are martingales.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows, Flows
from jxva.models import flow_series
from jxva.models.drivers import MAX_DRIVERS
from jxva.models.flow_series import PathSeries, shear
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import durations
from jxva.models.tracks import Paths, Window, combined
from jxva.models.universe import Universe
from jxva.numerics import hermite_plane
from jxva.numerics.extremes import clip
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad
from jxva.numerics.trees import AnyArray, dot, row
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions, Priced, Pricer, Values
from jxva.products.rate_options.exercise import EVENTS, Between
from jxva.products.rate_options.pricers import Running

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

FLOWS = 4 * EVENTS  # in a bundle: a period has its two exchanges, and at most two flows for its coupon
_SIGNS = np.array([1.0, -1.0])  # of the two currencies, in the logarithm of their exchange rate


@dataclass(frozen=True, eq=False)
class FxLinkedRows(FlowRows, Instruments):
    """Flows whose exchange rate is still to be fixed."""

    unit: Int[np.ndarray, " flows"]  # the currency of the amount
    fixing: Int[np.ndarray, " flows"]  # the day of the exchange rate,
    delivery: Int[np.ndarray, " flows"]  # and the day for which it is quoted
    spot: Int[np.ndarray, " flows"]  # the day for which today's rate counts as quoted: today itself, as a rule

    @staticmethod
    def of(
        flows: FlowRows,
        numbers: np.ndarray,
        unit: int,
        fixing: np.ndarray,
        delivery: np.ndarray,
        spot: np.ndarray | int = 0,
    ) -> FxLinkedRows:
        """Each flow's `trade` is its place in the three arrays."""
        days = {
            "fixing": fixing[flows.trade],
            "delivery": delivery[flows.trade],
            "spot": (spot + 0 * fixing)[flows.trade],
        }
        return FxLinkedRows(**vars(flows) | {"trade": numbers[flows.trade]}, unit=np.full(len(flows), unit), **days)

    def last_days(self) -> np.ndarray:
        return self.pay

    def payments(self, universe: Universe) -> list[Payments]:
        """The amounts are counted in their own currency, and a reset moves the notional by a few per cent."""
        reset = Payments.of(self.pay, self.unit, 0.02 * np.abs(self.amount) * self.exchange, True)
        return [*(each._replace(unit=self.unit) for each in Payments.of_flows(self, self.amount)), reset]

    def units(self, universe: Universe) -> np.ndarray:
        return np.append(self.unit, self.currency)

    def split(self) -> Iterator[FxLinkedRows]:
        """The rows of each bundle."""
        for rows in self.by_trade():
            yield from rows.groups(rows.events()[1] // EVENTS)

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of each fixing of one trade, and each row's place among them."""
        return np.unique(self.fixing, return_index=True, return_inverse=True)[1:]

    def pack(self, packing: Packing) -> FxLinked:
        (first, event), paid = self.events(), np.zeros(EVENTS, int)
        np.maximum.at(paid, event, self.pay)
        fixing, delivery = (pad(each[first], EVENTS, None) for each in (self.fixing, self.delivery))
        units = np.array([self.unit[0], self.currency[0]], int)
        sides = Deliveries.of(packing.universe, *np.broadcast_arrays(units, delivery[:, None]))
        by_flow = pad(self.amount, FLOWS), self.resolve(packing.universe.curves.pillars, FLOWS), pad(event, FLOWS, None)
        spot = packing.universe.curves.pillars.lookup(units, np.full(2, self.spot[0]))
        return FxLinked(
            *by_flow, sides, spot, fixing / DAYS_A_YEAR, Running.of(fixing, paid, None, packing), packing.terms
        )

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for rows in self.split():
            ledger, span = Ledger.of(rows.trade, rows.amount, rows.line), range(packing.dates_before(rows.pay.max()))
            yield Bundle(rows.pack(packing), ledger, [rows.unit[0], rows.currency[0]], [span])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.linear.fx_linked_sensitivities import sensitivities

        return (each for rows in context.margined(self).split() for each in sensitivities(rows, context))

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class Rates(NamedTuple):
    """Each fixing over its forward, from the two currencies on the dates around it and a Brownian bridge between."""

    between: Between
    on_logs: Float[Array, "2 events"]  # on the two dates
    on_states: Float[Array, "2 events 2 width"]
    on_draw: Float[Array, " events"]
    constant: Float[Array, " events"]

    def observed_dates(self) -> Int[Array, " 2*events"]:
        return jnp.concatenate([self.between.after - 1, self.between.after])

    def __call__(self, observed: Paths) -> Float[Array, "events paths"]:
        logs, states = (x.reshape(2, -1, *x.shape[1:]) for x in (observed.logs, observed.states))
        parts = self.on_logs[..., None] * (logs[:, :, 0] - logs[:, :, 1])
        parts += sum(combined(states[:, :, n], self.on_states[:, :, n]) for n in range(2))
        return jnp.exp(
            parts[0] + parts[1] + self.constant[:, None] + self.on_draw[:, None] * self.between.draws(observed)
        )


class FxLinked(Positions):
    """Up to `EVENTS` fixings of one trade. The currency of the amounts comes first, then that of payment."""

    amounts: Float[np.ndarray, " flows"]
    flows: Flows
    event: Int[np.ndarray, " flows"]
    sides: Deliveries  # events × 2
    spot: Lookup  # their curves on the rows' `spot` day
    fixings: Float[np.ndarray, " events"]
    running: Running
    terms: Terms = eqx.field(static=True)
    effort: ClassVar[int] = 8

    @property
    def units(self) -> Int[AnyArray, " 2"]:
        return self.sides.units[0]

    def unit_values(self, model: Model) -> Float[Array, " flows"]:
        """Today's, in the base currency."""
        first, second = self.sides.values(model).T
        rates = first / second * jnp.exp(-_SIGNS @ self.spot(model.log_discount_factors))
        return self.flows.values(model.log_discount_factors) * rates[self.event] * model.spots[self.units[1]]

    def rates(self, model: Model, grid: ModelOnGrid) -> tuple[Rates, Float[Array, "events width"]]:
        """The fixings on paths, and the covariance of each one's logarithm with the paying currency's factors."""
        times, units = jnp.asarray(grid.times), self.units
        after = clip(jnp.searchsorted(times, self.fixings), 1, len(times) - 1)
        dates = jnp.stack([after - 1, after])
        share = clip(safe_divide(self.fixings - times[after - 1], times[after] - times[after - 1]), 0.0, 1.0)
        weights, steps = jnp.stack([1 - share, share]), grid.timeline.steps[dates]
        loadings, convexities = grid.bond_terms(dates[..., None], units, self.sides.times)
        variance, with_rates = model.ratio_moments(steps, units, loadings)
        # Any trade on this pair, either way round, takes the same draws.
        low, high = units.min(), units.max()
        between = Between.of(after, share, MAX_DRIVERS - 1 - (high * (high - 1) // 2 + low) % (MAX_DRIVERS // 2))
        open_stdev = jnp.sign(units[0] - units[1]) * safe_sqrt(share * (1 - share) * (variance[1] - variance[0]))
        on_states = -weights[..., None, None] * loadings * _SIGNS[:, None]
        constant = -(weights * (convexities @ _SIGNS)).sum(0)
        return Rates(between, weights, on_states, open_stdev, constant), (weights[..., None] * with_rates[:, :, 1]).sum(
            0
        )

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        values, currency, running = self.unit_values(model), self.units[1], self.running
        (rates, with_rate), reversion = self.rates(model, grid), grid.reversions(currency)
        held = values * self.amounts / model.spots[currency]
        held *= jnp.exp(dot(self.durations(reversion, self.fixings[self.event]), with_rate[self.event]))
        sums = flow_series.gather(self.flows, held, reversion, self.event, EVENTS, grid.timeline, self.terms)

        def in_slots(part: Float[Array, "events dates _ _"]) -> Float[Array, "dates slots _ _"]:
            return part[running.event, np.arange(len(grid.times))[:, None]] * running.real[..., None, None]

        series = jax.tree.map(lambda x: in_slots(x).swapaxes(0, 1), flow_series.accumulate(sums, model, grid, currency))
        fixed = jax.tree.map(lambda part: part.swapaxes(0, 1), PathSeries.of(series, grid, currency))
        waiting, shears = self._waiting(model, grid, values * self.amounts), [shear(grid, each) for each in self.units]
        return values, (_Pricer((waiting, fixed, running.event, shears), rates),)

    def durations(self, reversion: Array, now: AnyArray) -> Float[Array, "*dates flows width"]:
        """Of each flow, less that of a bond that matures on its delivery date."""
        delivery = self.sides.times[self.event, 0]
        return durations(reversion, self.flows.reset - now) - durations(reversion, delivery - now)

    def _waiting(self, model: Model, grid: ModelOnGrid, held: Array) -> Float[Array, "dates 1+width rows columns"]:
        """Polynomials in the first currency's states. All but the first are for the other's, to first order."""
        (unit, currency), times = self.units, jnp.asarray(grid.times)[:, None]
        own, factors = durations(grid.reversions(unit), self.sides.times[:, 0] - times), model.dynamics.factors_of
        covariance = model.covariance[grid.timeline.steps[:, None], factors(currency)]
        mean = covariance[..., 2 * len(model.reversion) + unit] - grid.mean[:, currency]
        mean = mean[..., None] - covariance[..., factors(unit)] @ own.mT
        of_event = held[:, None] * (self.event[:, None] == np.arange(EVENTS))
        slopes = self.durations(grid.reversions(currency), times).mT @ of_event
        level = of_event.sum(0) + (slopes * mean).sum(1, keepdims=True)
        sizes = jnp.concatenate([level, -slopes], 1) * (times < self.fixings)[:, None]
        series = jnp.einsum("dke,derc->kdrc", sizes, hermite_plane.coefficients(-own, self.terms))
        return hermite_plane.to_powers(series, grid.covariance[:, unit], shear(grid, unit)).swapaxes(0, 1)


class FixingPricer(Pricer):
    """One that remembers each path's fixings."""

    rates: Rates

    def observed_dates(self) -> Int[Array, " points"]:
        return self.rates.observed_dates()

    def remember(self, observed: Paths) -> Float[Array, "events paths"]:
        return self.rates(observed)


class _Pricer(FixingPricer):
    # The flows that wait for their fixing; by date and slot, those that have had it, and their events; and the shears.
    dated: tuple[Float[Array, "dates 1+width rows columns"], PathSeries, Int[AnyArray, "dates slots"], list[Any]]

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        (powers, series, events, shears), (own, paid) = self.dated, tracks
        level, *slopes = (hermite_plane.evaluate(each, own.states, shears[0]) for each in jnp.unstack(powers, axis=1))
        waiting = sum((slope * state for slope, state in zip(slopes, paid.states, strict=True)), level)
        fixed = (row(series, (slice(None), n))(paid, shears[1]) * memory[events[:, n]] for n in range(events.shape[1]))
        return sum(fixed, waiting * jnp.exp(own.log))
