"""What European and Bermudan rate options have in common, as rows and as positions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.flow_series import PathSeries
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics import state_grid
from jxva.numerics.extremes import minimum
from jxva.numerics.state_grid import state_stdev
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Positions, Priced
from jxva.products.rate_options.exercise import Decisions, ExerciseRows, Exercises
from jxva.products.rate_options.pricers import Delivered, Running, Waiting

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext


@dataclass(frozen=True, eq=False)
class RateOptionRows(ExerciseRows, Instruments):
    def last_days(self) -> np.ndarray:
        return self.pay

    def units(self, universe: Universe) -> np.ndarray:
        return self.currency

    def split(self) -> Iterator[Self]:
        """The rows of each bundle."""
        return self.by_trade()

    @abstractmethod
    def pack(self, packing: Packing) -> tuple[RateOptions, Ledger]:
        """Of one bundle's rows."""

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for rows in self.split():
            first, last = np.searchsorted(packing.days, [rows.expiry.min(), rows.expiry.max()])
            spans = range(last), range(first, packing.dates_before(rows.pay.max()))
            yield Bundle(*rows.pack(packing), rows.currency[:1], spans)

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.rate_options.sensitivities import sensitivities

        return (sensitivities(rows, context) for rows in self.split())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        from jxva.products.rate_options.notionals import notionals

        return (notionals(rows, context) for rows in self.split())


class RateOptions(Positions):
    """One Bermudan, or some European options of one trade. An *event* is an exercise date."""

    amounts: Float[np.ndarray, " events"]
    exercises: Exercises
    running: Running
    bermudan: ClassVar[bool]  # an exercise ends the later ones
    effort: ClassVar[int] = 8

    @abstractmethod
    def gains(self, model: Model) -> Float[Array, "events nodes"]:
        """From exercising, over not doing so, on the grid of states."""

    @abstractmethod
    def waiting(self, model: Model, grid: ModelOnGrid) -> tuple[Array, Float[Array, "dates nodes"], Array]:
        """In the options' currency: each slot's value today, and that of all while they wait; and then the `gains`."""

    def coming(self, times: Float[ArrayLike, " dates"]) -> Int[Array, " dates"]:
        """The next event, or the last."""
        expiries = self.exercises.expiries
        return minimum((expiries <= jnp.asarray(times)[:, None]).sum(-1), len(expiries) - 1)

    def decided(self, model: Model, grid: ModelOnGrid, gains: Array | None = None) -> tuple[Decisions, Array]:
        """The fields of an `ExercisePricer`."""
        crossing = state_grid.crossing(self.gains(model) if gains is None else gains)
        return self.exercises.decisions(model, grid, *crossing), jnp.array(self.bermudan)

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        (today, table, gains), currency, running = self.waiting(model, grid), self.exercises.currency, self.running
        sizes, spot = jnp.asarray(self.amounts)[running.event] * running.real, grid.spots[currency]

        def held(part: Float[Array, "events dates ..."]) -> Float[Array, "slots dates ..."]:
            return (part[running.event.T, np.arange(len(grid.times))].T * sizes).T

        series, on_rest = jax.tree.map(held, self.exercises.delivered(model, grid, state_grid.crossing(gains)[1]))
        flows = jax.tree.map(lambda part: part.swapaxes(0, 1), PathSeries.of(series, grid, currency))
        waiting = spot * table, 1 / state_stdev(grid.variance[:, currency]), self.coming(grid.times)
        decided = self.decided(model, grid, gains)
        return spot * today, (Waiting(waiting, *decided), Delivered((flows, spot * on_rest.T, running), *decided))
