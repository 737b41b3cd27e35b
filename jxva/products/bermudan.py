"""Bermudan swaptions, by backward induction on the grid of one short rate's states."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics import state_grid
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.sizes import pad, power_of_two, ranks
from jxva.products.exercise import EVENTS, ExerciseRows, Exercises, state_stdev, transition
from jxva.products.exercise_pricers import RateOptionsValuer, Running, running_events
from jxva.products.positions import TILE, Ledger, Packing, Positions, Valuer

_LEAST_FLOWS = 2048  # so that most Bermudans share one program


@dataclass(frozen=True, eq=False)
class BermudanRows(ExerciseRows):
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        for rows in self.groups(self.currency):
            first, event = rows.events()
            trades, leading, counts = np.unique(rows.trade[first], return_index=True, return_counts=True)
            size, width = power_of_two(len(trades)), power_of_two(int(counts.max()), EVENTS)
            option, place = ranks(counts)
            expiries = np.zeros((size, width))
            expiries[option, place] = rows.expiry[first] / DAYS_A_YEAR
            # The padding repeats the last date, with nothing to deliver.
            event = (option * width + place)[event]
            exercises = Exercises.of(rows, event, np.maximum.accumulate(expiries, 1).ravel(), packing, _LEAST_FLOWS)
            paid, settled = (each.reshape(size, width) for each in rows._days(event, size * width, width, packing))
            running = running_events(np.rint(expiries * DAYS_A_YEAR), paid, settled, packing)
            ledger = Ledger(trades, np.arange(len(trades)), rows.quantity[first[leading]])
            yield Bermudans(ledger.totals(size), np.bincount(option, minlength=size), exercises, running), ledger

    def _days(self, event: np.ndarray, events: int, width: int, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
        """For each event its last payment, and the last that depends on whether exercise was then or earlier."""
        paid, settled = np.zeros(events, int), np.zeros(events, int)
        np.maximum.at(paid, event, self.pay)
        # A rate that is fixed between the same two dates as the exercise sees the state that decided it.
        after = packing.days[np.searchsorted(packing.days, self.expiry).clip(1, len(packing.days) - 1)]
        np.maximum.at(settled, event, self.pay * ((self.fix <= after) & (self.start < self.end) & ~self.overnight))
        for number in np.unique(event[event % width > 0]):
            earlier, own = (np.sort(self.pay[event == each])[::-1] for each in (number - 1, number))
            dropped = earlier[earlier != pad(own, len(earlier), -1)]
            settled[number] = max(settled[number], dropped.max(initial=0))
        return paid, np.maximum.accumulate(settled.reshape(-1, width), 1)


class Bermudans(Positions):
    amounts: Float[np.ndarray, " slots"]
    counts: Int[np.ndarray, " slots"]  # of exercise dates
    exercises: Exercises
    running: Running

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        currency, options = self.exercises.currency, len(self.amounts)
        now = state_stdev(grid.variance[:, currency])

        def rolled_back(values: Array, gap: Array, stdev: Array, later: Array) -> Array:
            bond, mean, variance = transition(model.reversion[currency], gap, stdev, later)
            return bond * state_grid.expectation(values, mean / later[..., None], variance / (later * later))

        def step(
            carry: tuple[Array, Array, Array], date: tuple
        ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
            (later_values, later_expiry, later_stdev), (payoff, expiry, stdev, real) = carry, date
            waiting = rolled_back(later_values, later_expiry - expiry, stdev, later_stdev)
            values = jnp.where(real, waiting + state_grid.positive_part(payoff - waiting), 0.0)
            return (values, expiry, stdev), (values, payoff - waiting)

        @jax.checkpoint
        def induct(option: tuple) -> tuple[Array, Array, Array, Array]:
            count, payoffs, expiries, stdevs = option
            dates = (payoffs, expiries, stdevs, jnp.arange(len(expiries)) < count)
            values, gains = lax.scan(step, (jnp.zeros_like(payoffs[0]), expiries[-1], stdevs[-1]), dates, reverse=True)[
                1
            ]
            coming = minimum((expiries <= grid.times[:, None]).sum(-1), len(expiries) - 1)
            gap = maximum(expiries[coming] - grid.times, 0.0)

            @jax.checkpoint
            def on_dates(dates: tuple[Array, Array, Array]) -> Array:
                coming, gap, now = dates
                return lax.cond(
                    gap[0] > 0,
                    lambda: rolled_back(values[coming], gap, now, stdevs[coming]) * (gap > 0)[:, None],
                    lambda: jnp.zeros((TILE, values.shape[-1])),
                )

            table = lax.map(on_dates, tuple(part.reshape(-1, TILE) for part in (coming, gap, now))).reshape(
                len(gap), -1
            )
            return rolled_back(values[0], expiries[0], now[0], stdevs[0])[state_grid.CENTRE], table, coming, gains

        _, payoffs, stdevs = self.exercises.payoffs(model)
        by_option = (part.reshape(options, -1, *part.shape[1:]) for part in (payoffs, self.exercises.expiries, stdevs))
        today, tables, coming, gains = lax.map(induct, (self.counts, *by_option))
        delivery = self.exercises.deliver(model, grid, *state_grid.crossing(gains.reshape(payoffs.shape)))
        amounts = jnp.asarray(self.amounts)[:, None]
        held = amounts[..., None] * tables, jnp.broadcast_to(amounts, gains.shape[:2])
        return today * model.spots[currency], RateOptionsValuer(held, coming, delivery, self.running, True)
