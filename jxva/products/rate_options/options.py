"""What European and Bermudan rate options have in common, as rows and as positions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows
from jxva.models.flow_series import PathSeries, shear
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis
from jxva.models.universe import Universe
from jxva.numerics.extremes import minimum
from jxva.numerics.trees import row
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions, Priced, Pricer
from jxva.products.rate_options.exercise import Boundary, Decisions, ExerciseRows, Exercises
from jxva.products.rate_options.pricers import Delivered, Running, StateTable, Waiting
from jxva.products.rate_options.tables import Table

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext


@dataclass(frozen=True, eq=False)
class RateOptionRows(ExerciseRows, Instruments):
    """The flows that each exercise of a swaption or a caplet delivers."""

    until: Int[np.ndarray, " flows"]  # the day on which it leaves the value: of its payment, or of a cash settlement
    strip: Int[np.ndarray, " flows"]  # zero for a swaption; else which of a trade's sets of caplets it is in
    side: Float[np.ndarray, " flows"]  # 1 if exercise gains as rates rise, and else −1
    strike: Float[np.ndarray, " flows"]
    annuity: Float[np.ndarray, " flows"]  # its amount in the annuity of the rate that is struck
    surface: Int[np.ndarray, " flows"]  # the place of its volatility surface, or −1
    par_yield: Int[np.ndarray, " flows"]  # fixed periods a year, if cash is settled by the par yield; else zero
    is_fee: Bool[np.ndarray, " flows"]  # for the exercise, and no part of the swap

    @classmethod
    def of(cls, flows: FlowRows, numbers: np.ndarray, **columns: np.ndarray | int) -> Self:
        """With each flow's `trade` looked up in `numbers`."""
        given = {"par_yield": 0, "is_fee": False} | columns
        own = {name: np.broadcast_to(each, len(flows)) for name, each in given.items()}
        return cls(**vars(flows) | {"trade": numbers[flows.trade]}, **own)

    def last_days(self) -> np.ndarray:
        return self.until

    def by_event(self, days: np.ndarray, events: int) -> Int[np.ndarray, " events"]:
        """The last of these days among each event's flows."""
        last = np.zeros(events, int)
        np.maximum.at(last, self.events()[1], days)
        return last

    def payments(self, universe: Universe) -> list[Payments]:
        """As if exercised on half the paths."""
        found = Payments.of_flows(self, self.amount * self.quantity / 2)
        return [each._replace(day=self.until) for each in found]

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
            options, ledger = rows.pack(packing)
            waiting = map(range, np.searchsorted(packing.days, np.round(options.table_ends() * DAYS_A_YEAR)))
            yield Bundle(options, ledger, rows.currency[:1], [*waiting, *options.running.spans(len(packing.days))])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.rate_options.sensitivities import sensitivities

        return (sensitivities(rows, context) for rows in self.split())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        from jxva.products.rate_options.notionals import notionals

        return (notionals(rows, context) for rows in self.split())


class Waited(NamedTuple):
    """In the options' currency."""

    today: Float[Array, " slots"]
    tables: Sequence[Table]  # which add up to the value of all that are not yet exercised
    boundary: Boundary


class RateOptions(Positions):
    """One Bermudan, or some European options of one trade. An *event* is an exercise date."""

    amounts: Float[np.ndarray, " events"]
    exercises: Exercises
    running: Running
    turns: int = eqx.field(static=True)  # as `Exercises.delivered` takes them
    bermudan: ClassVar[bool]  # an exercise ends the later ones
    effort: ClassVar[int] = 8

    @abstractmethod
    def boundary(self, model: Model) -> Boundary:
        """Of each exercise."""

    @abstractmethod
    def waiting(self, model: Model, grid: ModelOnGrid) -> Waited:
        """Before exercise."""

    def table_ends(self) -> Float[np.ndarray, " tables"]:
        """The time until which each of the tables of `waiting` lives."""
        return self.exercises.expiries.max(keepdims=True)

    def coming(self, times: Float[ArrayLike, " dates"]) -> Int[Array, " dates"]:
        """The next event, or the last."""
        expiries = self.exercises.expiries
        return minimum((expiries <= jnp.asarray(times)[:, None]).sum(-1), len(expiries) - 1)

    def axes_on(self, grid: ModelOnGrid, dates: ArrayLike, expiries: Axis) -> Axis:
        """On these dates of the timeline, the axis that foretells the next exercise, or all that are to come."""
        currency, times = self.exercises.currency, jnp.asarray(grid.times)[dates]
        covariance, reversion = grid.covariance[dates, currency], grid.reversions(currency)
        if self.bermudan or len(reversion) == 1:
            return row(expiries, self.coming(times)).expected_at(times, covariance, reversion)
        each = expiries.expected_at(times[:, None], covariance[:, None], reversion)
        waiting = (expiries.time > times[:, None])[..., None]
        return Axis.of(times, covariance, (each.per_stdev * waiting).sum(1))

    def decisions(self, model: Model, grid: ModelOnGrid) -> Decisions:
        boundary = self.boundary(model)
        return self.exercises.at_expiry(model, grid, boundary.axes).decisions(boundary)

    def while_waiting(self, table: Table, times: ArrayLike, decisions: Decisions) -> Pricer:
        """The pricer of a table on dates of these times."""
        if self.bermudan:
            return Waiting((table, self.coming(times)), decisions, jnp.array(True))
        return StateTable(table)

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        (today, tables, boundary), currency, running = self.waiting(model, grid), self.exercises.currency, self.running
        sizes, spot = jnp.asarray(self.amounts)[running.event] * running.real, grid.spots[currency]

        def held(part: Float[Array, "turns dates ..."]) -> Float[Array, "slots dates ..."]:
            return (part[running.event.T % len(part), np.arange(len(grid.times))].T * sizes).T

        state = self.exercises.at_expiry(model, grid, boundary.axes)
        series, on_rest = jax.tree.map(held, self.exercises.delivered(model, grid, state, boundary.side, self.turns))
        slots = PathSeries.of(series, grid, currency), spot * on_rest, running.event.T, running.row.T
        decisions, ends = state.decisions(boundary), jnp.array(self.bermudan)
        delivered = (Delivered((*row(slots, n), shear(grid, currency)), decisions, ends) for n in range(len(on_rest)))
        waiting = (self.while_waiting(x._replace(values=spot * x.values), grid.times, decisions) for x in tables)
        return spot * today, (*waiting, *delivered)
