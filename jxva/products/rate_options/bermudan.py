"""Bermudan swaptions, by backward induction on the grid of one short rate's states."""

from __future__ import annotations

from dataclasses import dataclass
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
from jxva.numerics import state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.state_grid import state_stdev
from jxva.products.positions import TILE, Ledger, Packing
from jxva.products.rate_options.coterminals import Coterminals, from_own_value
from jxva.products.rate_options.exercise import EVENTS, Exercises, transition
from jxva.products.rate_options.options import RateOptionRows, RateOptions, Waited
from jxva.products.rate_options.pricers import Running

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
        bermudan = Bermudan(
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

    def gains(self, model: Model) -> Float[Array, "events nodes"]:
        return self._induct(model.reversion[self.exercises.currency], *self.exercises.payoffs(model)[1:])[1]

    def waiting(self, model: Model, grid: ModelOnGrid) -> Waited:
        reversion, expiries = model.reversion[self.exercises.currency], jnp.asarray(self.exercises.expiries)
        _, payoffs, stdevs = self.exercises.payoffs(model)
        values, gains = self._induct(reversion, payoffs, stdevs)
        now, coming = state_stdev(grid.variance[:, self.exercises.currency]), self.coming(grid.times)

        @jax.checkpoint
        def on_dates(dates: tuple[Array, Array, Array]) -> Array:
            coming, gap, now = dates
            return lax.cond(
                gap[0] > 0,
                lambda: _rolled_back(reversion, values[coming], gap, now, stdevs[coming]) * (gap > 0)[:, None],
                lambda: jnp.zeros((TILE, values.shape[-1])),
            )

        dates = coming, maximum(expiries[coming] - grid.times, 0.0), now
        table = lax.map(on_dates, tuple(part.reshape(-1, TILE) for part in dates)).reshape(len(now), -1)
        today = _rolled_back(reversion, values[0], expiries[0], now[0], stdevs[0])[state_grid.CENTRE]
        if self.own is not None:
            payoffs, stdevs = self.own.payoffs(self.exercises, model)
            reversion = jnp.asarray(self.own.reversion)
            first, in_model = self._induct(reversion, payoffs, stdevs)[0][0], today
            today = _rolled_back(reversion, first, expiries[0], now[0], stdevs[0])[state_grid.CENTRE]
            table = from_own_value(
                table, in_model, today, safe_divide(maximum(expiries[-1] - grid.times, 0.0), expiries[-1])
            )
        return Waited(today[None], self.amounts[0] * table, state_grid.crossing(gains))

    def _induct(self, reversion: Array, payoffs: Array, stdevs: Array) -> tuple[Array, Array]:
        """On each exercise date, where the state has these deviations: the value, and the gain from exercising."""

        def step(later: tuple[Array, Array, Array], date: tuple) -> tuple[tuple[Array, Array, Array], Any]:
            (later_values, later_expiry, later_stdev), (payoff, expiry, stdev, real) = later, date
            waiting = _rolled_back(reversion, later_values, later_expiry - expiry, stdev, later_stdev)
            values = jnp.where(real, waiting + state_grid.positive_part(payoff - waiting), 0.0)
            return (values, expiry, stdev), (values, payoff - waiting)

        expiries = jnp.asarray(self.exercises.expiries)
        dates = payoffs, expiries, stdevs, jnp.arange(len(expiries)) < self.count
        return lax.scan(step, (jnp.zeros_like(payoffs[0]), expiries[-1], stdevs[-1]), dates, reverse=True)[1]


def _rolled_back(reversion: Array, values: Array, gap: Array, stdev: Array, later: Array) -> Array:
    bond, mean, variance = transition(reversion, gap, stdev, later)
    return bond * state_grid.expectation(values, mean / later[..., None], variance / (later * later))
