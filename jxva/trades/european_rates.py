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
from jxva.models import flow_series
from jxva.models.frame import Frame, Paths
from jxva.models.model import Model
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad, power_of_two
from jxva.trades.exercise import Delivery, ExerciseRows, Exercises, deviation, grid_states, transition
from jxva.trades.positions import Ledger, Packing, Positions, Valuer

_CHUNK = 8  # options valued on the grid of states at once


@dataclass(frozen=True, eq=False)
class EuropeanRows(ExerciseRows):
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        for currency in np.unique(self.currency):
            rows = self.take(self.currency == currency)
            first, event = rows.events()
            size = power_of_two(len(first), 32)
            exercises = Exercises.of(rows, event, pad(rows.expiry[first] / DAYS_A_YEAR, size), packing)
            ledger = Ledger(rows.trade[first], np.arange(len(first)), rows.quantity[first])
            yield Europeans(ledger.totals(size), exercises), ledger


class Europeans(Positions):
    amounts: Float[np.ndarray, " slots"]
    exercises: Exercises

    def prepare(self, model: Model, frame: Frame) -> tuple[Float[Array, " slots"], Valuer]:
        currency = self.exercises.currency
        series, payoffs, spread = self.exercises.payoffs(model)
        boundary, side = state_grid.crossing(payoffs)
        contracts = (series, spread * spread, boundary * spread, side)

        @jax.checkpoint
        def add(table: Array, chunk: tuple) -> tuple[Array, None]:
            amounts, expiry, later, contract = jax.tree.map(lambda part: part[:, None], chunk)
            gap, now = maximum(expiry - frame.times, 0.0), deviation(frame.variance[:, currency])
            bond, mean, variance = transition(model.reversion[currency], gap, now, later)
            series, v, edge, side = (part[:, None] for part in contract)
            means = hermite.partial_mean(series, v, edge, side, mean, deviation(variance)[..., None])
            return table + ((amounts * (gap > 0))[..., None] * bond * means).sum(0), None

        options = (self.amounts, self.exercises.expiries, spread, contracts)
        chunks = jax.tree.map(lambda part: part.reshape(-1, _CHUNK, *part.shape[1:]), options)
        table = lax.scan(add, jnp.zeros((len(frame.times), len(state_grid.NODES))), chunks)[0]
        today = hermite.partial_mean(*contracts, jnp.zeros_like(spread), spread) * model.spots[currency]
        return today, _EuropeansValuer(
            (table, jnp.asarray(self.amounts)), self.exercises.deliver(model, frame, boundary, side)
        )


class _EuropeansValuer(Valuer):
    held: tuple[Float[Array, "dates nodes"], Float[Array, " slots"]]  # all unexpired options together, and the amounts
    delivery: Delivery

    def __call__(self, frame: Frame, paths: Paths) -> Float[Array, "dates paths"]:
        (table, amounts), currency = self.held, self.delivery.currency
        delivered = self.delivery.value(frame, paths, amounts[:, None] * self.delivery.chosen(paths))
        unexpired = state_grid.interpolate(table, grid_states(frame, paths, currency))
        return (unexpired + delivered) * flow_series.deflator(frame, paths, currency)
