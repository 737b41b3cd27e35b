"""Bermudan swaptions, by backward induction on the grid of the short rate's states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.swaption_matrix import SwaptionMatrix
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis, transition
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.state_grid import state_stdev
from jxva.numerics.trees import row
from jxva.products.positions import TILE, Ledger, Packing
from jxva.products.rate_options.coterminals import Coterminals, from_own_value
from jxva.products.rate_options.exercise import EVENTS, Boundary, Exercises
from jxva.products.rate_options.options import RateOptionRows, RateOptions, Waited
from jxva.products.rate_options.plane import ACROSS, TO_SERIES, Plane
from jxva.products.rate_options.pricers import Running
from jxva.products.rate_options.tables import OnAxis, OnPlane, Table

_LEAST_FLOWS = 2048  # so that most Bermudans share one program


@dataclass(frozen=True, eq=False)
class BermudanRows(RateOptionRows):
    def pack(self, packing: Packing) -> tuple[Bermudan, Ledger]:
        first, event = self.events()
        # The padding repeats the last date, with nothing to deliver.
        expiry = pad(self.expiry[first], power_of_two(len(first), EVENTS), None)
        exercises = Exercises.of(self, event, expiry / DAYS_A_YEAR, packing, _LEAST_FLOWS)
        running = Running.of(expiry, *self._days(event, len(expiry), packing), packing)
        own = self._coterminals(pad(first, len(expiry), None), len(exercises.sizes), packing)
        bermudan = (Bermudan if packing.universe.drivers.width == 1 else TwoFactorBermudan)(
            np.full(len(expiry), self.quantity[0]), exercises, running, len(expiry), np.array(len(first)), own
        )
        return bermudan, Ledger.of(self.trade[0], self.quantity[0], self.line[:1])

    def _coterminals(self, first: np.ndarray, flows: int, packing: Packing) -> Coterminals | None:
        """If its surface asks for them. `first` has a row of each event."""
        today, surface = packing.universe.today, int(self.surface[0])
        matrix = packing.universe.surfaces.rates[surface] if surface >= 0 else None
        if not isinstance(matrix, SwaptionMatrix) or (own := matrix.settings.bermudans) is None:
            return None
        end, sizes = self.pay[~self.is_fee].max(), pad(self.amount * ~self.is_fee, flows)
        basket = matrix.basket(today + self.expiry[first], np.full(len(first), today + end), _LEAST_FLOWS)
        settings = np.array(own.mean_reversion), np.array(own.strike == "at_the_money")
        return Coterminals(basket, *settings, sizes, pad(self.annuity, flows), self.side[first])

    def _days(self, event: np.ndarray, events: int, packing: Packing) -> tuple[np.ndarray, np.ndarray | None]:
        """For each event its last payment, and the last that depends on whether exercise was then or earlier."""
        paid, settled = self.by_event(self.until, events), np.zeros(events, int)
        if (self.until < self.pay).any():  # Settled in cash, no exercise has another's flows.
            return paid, None
        # A rate that is fixed between the same two dates as the exercise sees the state that decided it.
        after = packing.days[np.searchsorted(packing.days, self.expiry).clip(1, len(packing.days) - 1)]
        np.maximum.at(settled, event, self.pay * ((self.fix <= after) & (self.start < self.end) & ~self.overnight))
        flows = self.pay + 1j * (self.amount + self.start)
        for number in range(1, event.max() + 1):
            earlier, own = (np.sort(self.pay[event == each])[::-1] for each in (number - 1, number))
            dropped = earlier[earlier != pad(own, len(earlier), -1)]
            old, new = (flows[event == each] for each in (number - 1, number))
            changed = np.setxor1d(old, new).real  # fees, and coupons that an exercise within their period shortens
            settled[number] = max(settled[number], dropped.max(initial=0), changed.max(initial=0))
        return paid, np.maximum.accumulate(settled)


class Bermudan(RateOptions):
    count: Int[np.ndarray, ""]  # of exercise dates
    own: Coterminals | None  # for today's value; None: that too is the book's model's
    bermudan: ClassVar[bool] = True

    def boundary(self, model: Model) -> Boundary:
        return self._solved(model)[2]

    def waiting(self, model: Model, grid: ModelOnGrid) -> Waited:
        values, expiries, boundary = self._solved(model)
        (today, table), times = self._table(grid, values, expiries), self.exercises.expiries
        if self.own is not None:
            (payoffs, axes), roll = (
                self.own.payoffs(self.exercises, model),
                partial(_rolled_back, jnp.full(1, self.own.reversion)),
            )
            first, in_model = self._induct(roll, payoffs, axes)[0][0], today
            today = roll(Axis(jnp.zeros(()), state_stdev(0.0)), first, row(axes, 0))[state_grid.CENTRE]
            table = from_own_value(table, in_model, today, safe_divide(maximum(times[-1] - grid.times, 0.0), times[-1]))
        return Waited(today[None], [table._replace(values=self.amounts[0] * table.values)], boundary)

    def _solved(self, model: Model) -> tuple[Array, Any, Boundary]:
        """The value on each exercise date, the grids on which that is, and where exercise pays."""
        axes, reversion = self.exercises.axes(model), model.short_rate(self.exercises.currency).reversion
        values, gains = self._induct(partial(_rolled_back, reversion), self.exercises.payoffs(model, axes)[1], axes)
        return values, axes, Boundary(axes, *state_grid.crossing(gains))

    def _table(self, grid: ModelOnGrid, values: Array, expiries: Any) -> tuple[Float[Array, ""], Table]:
        """Today's value, and that on the timeline, from what was `_solved`."""
        levels, roll = (
            grid.levels(self.exercises.currency),
            partial(_rolled_back, grid.reversions(self.exercises.currency)),
        )
        today = roll(row(levels, 0), values[0], row(expiries, 0))[state_grid.CENTRE]
        return today, OnAxis(self._on_dates(roll, grid.times, levels, values, expiries), levels.per_stdev)

    def _induct(self, roll: Callable[..., Array], payoffs: Array, grids: Any) -> tuple[Array, Array]:
        """On each exercise date's grid: the value, and the gain from exercising. `roll` takes one grid's to another."""

        def step(later: tuple[Array, Any], date: tuple) -> tuple[tuple[Array, Any], Any]:
            (payoff, own, real), waiting = date, roll(date[1], *later)
            values = jnp.where(real, waiting + state_grid.positive_part(payoff - waiting), 0.0)
            return (values, own), (values, payoff - waiting)

        dates = payoffs, grids, jnp.arange(len(payoffs)) < self.count
        return lax.scan(step, (jnp.zeros_like(payoffs[0]), row(grids, -1)), dates, reverse=True)[1]

    def _on_dates(self, roll: Callable[..., Array], times: Any, grids: Any, values: Array, expiries: Any) -> Array:
        """The next exercise date's `values`, rolled back to the `grids` of these times."""

        @jax.checkpoint
        def on_tile(dates: tuple[Array, Array, Any]) -> Array:
            coming, is_live, now = dates

            def rolled() -> Array:
                return (jax.vmap(roll)(now, values[coming], row(expiries, coming)).T * is_live).T

            return lax.cond(is_live[0], rolled, lambda: jnp.zeros((TILE, *values.shape[1:])))

        dates = self.coming(times), jnp.less(times, self.exercises.expiries[-1]), grids
        tiles = jax.tree.map(lambda part: part.reshape(-1, TILE, *part.shape[1:]), dates)
        return lax.map(on_tile, tiles).reshape(len(times), *values.shape[1:])


class TwoFactorBermudan(Bermudan):
    """Its grids are planes. On paths it is exercised across a straight line on each date."""

    def _solved(self, model: Model) -> tuple[Array, Plane, Boundary]:
        exercises, rate = self.exercises, model.short_rate(self.exercises.currency)
        covariance = rate.covariance(exercises.expiries)
        planes = Plane.of(exercises.axes(model), covariance)
        # A Hermite series along the first axis, at each node of the second.
        across = row(planes, exercises.event).bonds(exercises.loadings(model))[0]
        held = across * (exercises.sizes * exercises.flows.values(model.log_discount_factors))[:, None]
        terms = hermite.coefficients(-exercises.durations(model, planes.first), exercises.terms.columns)
        series = exercises.total(held[..., None] * terms[:, None])
        payoffs = hermite.on_nodes(series, planes.first.stdev[:, None], state_grid.NODES)
        roll = jax.checkpoint(lambda now, values, later: now.rolled_back(rate.reversion, values, later))
        values, gains = self._induct(roll, payoffs, planes)
        return values, planes, planes.boundary(gains, covariance)

    def _table(self, grid: ModelOnGrid, values: Array, expiries: Plane) -> tuple[Float[Array, ""], Table]:
        currency = self.exercises.currency
        planes = Plane.of(self.axes_on(grid, np.arange(len(grid.times)), expiries.first), grid.covariance[:, currency])

        def roll(now: Plane, values: Array, later: Plane) -> Array:
            return now.rolled_back(grid.reversions(currency), values, later, aligned=True)

        today = roll(row(planes, 0), values[0], row(expiries, 0))[ACROSS // 2, state_grid.CENTRE]
        series = TO_SERIES.T[:3] @ self._on_dates(roll, grid.times, planes, values, expiries)
        return today, OnPlane(series, planes.first.per_stdev, planes.second.per_stdev)


def _rolled_back(reversion: Array, now: Axis, values: Float[Array, " nodes"], later: Axis) -> Float[Array, " nodes"]:
    bond, mean, variance = transition(reversion, now, later)
    return bond * state_grid.expectation(values, mean / later.stdev, variance / jnp.square(later.stdev))
