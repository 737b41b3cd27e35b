"""European swaptions and caplets: in closed form until expiry, and as the delivered flows afterwards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad, power_of_two
from jxva.products.exercise import EVENTS, ExerciseRows, Exercises, state_stdev, transition
from jxva.products.exercise_pricers import RateOptionsValuer, Running, running_events
from jxva.products.positions import TILE, Ledger, Packing, Positions, Valuer


@dataclass(frozen=True, eq=False)
class EuropeanRows(ExerciseRows):
    def split(self) -> Iterator[EuropeanRows]:
        for rows in self.groups(self.trade):
            yield from rows.groups(rows.events()[1] // EVENTS)

    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        for rows in self.groups(self.currency):
            first, event = rows.events()
            size = power_of_two(len(first), EVENTS)
            exercises = Exercises.of(rows, event, pad(rows.expiry[first] / DAYS_A_YEAR, size), packing)
            paid = np.zeros(size, int)
            np.maximum.at(paid, event, rows.pay)
            running = running_events(pad(rows.expiry[first], size)[None], paid[None], None, packing)
            ledger = Ledger(rows.trade[first], np.arange(len(first)), rows.quantity[first])
            yield Europeans(ledger.totals(size), exercises, running), ledger


class Europeans(Positions):
    amounts: Float[np.ndarray, " slots"]
    exercises: Exercises
    running: Running

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        currency = self.exercises.currency
        series, payoffs, stdev = self.exercises.payoffs(model)
        boundary, side = state_grid.crossing(payoffs)
        contracts = (series, stdev * stdev, boundary * stdev, side)

        def on_dates(dates: tuple[Array, Array]) -> Float[Array, "dates nodes"]:
            """Of all options that have not expired on these few dates."""
            times, now = dates

            def value(amount: Array, expiry: Array, later: Array, contract: tuple) -> Array:
                gap = maximum(expiry - times, 0.0)
                bond, mean, variance = transition(model.reversion[currency], gap, now, later)
                means = hermite.partial_mean(*contract, mean, state_stdev(variance)[:, None])  # type: ignore[call-arg]
                return (amount * (gap > 0))[:, None] * bond * means

            @jax.checkpoint
            def add(table: Array, option: tuple) -> tuple[Array, None]:
                return lax.cond(option[1] > times[0], lambda: table + value(*option), lambda: table), None

            options, zeros = (self.amounts, expiries, stdev, contracts), jnp.zeros((TILE, len(state_grid.NODES)))
            return lax.cond(expiries.max() > times[0], lambda: lax.scan(add, zeros, options)[0], lambda: zeros)

        expiries, dates = jnp.asarray(self.exercises.expiries), (grid.times, state_stdev(grid.variance[:, currency]))
        table = lax.map(jax.checkpoint(on_dates), tuple(part.reshape(-1, TILE) for part in dates))
        today = hermite.partial_mean(*contracts, jnp.zeros_like(stdev), stdev) * model.spots[currency]
        held = table.reshape(1, len(grid.times), -1), jnp.asarray(self.amounts)[None]
        delivery = self.exercises.deliver(model, grid, boundary, side)
        return today, RateOptionsValuer(held, jnp.zeros(held[0].shape[:2], int), delivery, self.running, False)
