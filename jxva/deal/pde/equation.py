"""The valuation equation on a grid: the rows of each time step."""

from __future__ import annotations

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.dates import MOMENT
from jxva.deal.driver import AnyState, term_names
from jxva.deal.pde import kinks
from jxva.deal.pde.barrier import past_barrier, recovered
from jxva.deal.pde.grid import Grid, Tick, ticks
from jxva.deal.schedule import Schedule
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.implicit import Nodes, Rows
from jxva.numerics.safe import safe_divide
from jxva.numerics.tridiagonal import Tridiagonal, differences, shift

Mask = Bool[Array, " nodes"]
Period = Int[Array, ""]
_NO_LENGTH = 1e-15


class Step(NamedTuple):
    tick: Tick
    risk_free: Nodes | None  # V₀, if the driver is to see it
    base: AnyState | None = None  # what the driver would see of a solution of zero, if that is costly to work out


class AbstractEquation(eqx.Module):
    """Differences are taken in the level, not in its logarithm, so a payoff's straight parts have no error in space."""

    schedule: Schedule
    grid: Grid
    ticks: Tick
    sign: Float[Array, ""]  # of the holder
    slope: Tridiagonal
    curvature: Tridiagonal
    half_cell: Nodes  # half the wider cell beside each node, as a share of its level

    def _lay(self, schedule: Schedule, grid: Grid, steps: int) -> None:
        self.schedule, self.grid, self.sign = schedule, grid, schedule.deal.holder_sign
        self.slope, self.curvature = differences(grid.levels, *grid.ends)
        levels = jax.lax.stop_gradient(grid.levels)
        self.half_cell = maximum(shift(levels, -1) - levels, levels - shift(levels, 1)) / (2 * levels)
        self.ticks = ticks(schedule.ends, steps, grid.layout.discount, self.growth)

    @abc.abstractmethod
    def growth(self, time: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
        """How far the nodes have drifted since today."""

    @abc.abstractmethod
    def paid(self, period: Period | int) -> Nodes:
        """By how much the solution falls at the end of this period."""

    @abc.abstractmethod
    def at_spot(self, nodes: Nodes, spot: Float[Array, ""], *, whole: bool = True) -> Float[Array, " 3"]:
        """Today's value on each grid, or if it is not `whole`, an adjustment. It has two derivatives by `spot`."""

    @abc.abstractmethod
    def base(self, step: Step) -> AnyState | None:
        """What `Step.base` is to hold."""

    @abc.abstractmethod
    def _states(self, step: Step, value: Nodes, slope: Nodes) -> AnyState:
        """From the solution v, and X v_X."""

    @abc.abstractmethod
    def _coefficients(self, tick: Tick) -> tuple[Array, Array, Array]:
        """The weights of X²v_XX, X v_X and −v per maturity, less what the layout takes care of."""

    @abc.abstractmethod
    def _reward(self, time: Float[Array, " 3"], growth: Float[Array, " 3"], side: int) -> Nodes:
        """The solution on exercise. At a step it is that below (`side` −1), above (+1), or the holder's choice (0)."""

    @abc.abstractmethod
    def _size(self, tick: Tick) -> Nodes | Float[Array, ""]:
        """Of the amounts that make the solution, against which rounding is judged."""

    def before_fixing(self, period: Period, nodes: Nodes) -> Nodes:
        """A solution or an adjustment just before anything that is fixed at the end of this period."""
        return nodes

    @property
    def deal(self) -> Deal:
        return self.schedule.deal

    @property
    def adjustment_names(self) -> list[str]:
        return term_names(self.deal) + ["barrier"] * self.deal.counterparty.has_barrier

    def before(self, period: Period, value: Nodes) -> tuple[Nodes, Nodes]:
        """From the solution just after the end of a period: that just before, and how much of each node carries on."""
        deal, value, held = self.deal, self.before_fixing(period, value), jnp.ones_like(value)
        time = jnp.full(3, jnp.asarray(self.schedule.ends)[period])
        if deal.early_exercise and deal.exercise != "american":
            rewards = self._reward(time, self.growth(time), -1), self._reward(time, self.growth(time), 1)
            exercised = kinks.exercise(value, rewards, self.grid.levels, self.sign)
            allowed = jnp.asarray(self.schedule.exercisable)[period]
            value, held = (jnp.where(allowed, *both) for both in zip(exercised, (value, held), strict=True))
        if not deal.has_dates:
            return value, held
        value += self.paid(period)
        if deal.exercise != "american":
            return value, held
        # The steps would overshoot the jump that an exercise just before a payment makes.
        reward = self._reward(time - safe_divide(MOMENT, deal.maturity), self.growth(time), 0)
        ended = (self.sign * (reward - value) > 0) & ~self.schedule.empty[period]
        return jnp.where(ended, reward, value), held * ~ended

    def risk_free_rows(self, step: Step, value: Nodes, last: Nodes, before: Nodes) -> Rows:
        rows = self._rows(step.tick, value, last, before, 0.0, self._matrix(step.tick))
        return _hold(rows, *self._exercised(step.tick, value, rows)) if self.deal.exercise == "american" else rows

    def adjusted_rows(self, step: Step, value: Nodes, last: Nodes, before: Nodes) -> Rows:
        return self._adjusted_rows(step, value, last, before)[0]

    def adjustment_system(
        self, step: Step, value: Nodes, last: Nodes, before: Nodes
    ) -> tuple[Tridiagonal, dict[str, Nodes], tuple[Nodes, Nodes]]:
        """The matrix that all adjustments share, their sources, and their memory. They stop where the deal ends."""
        deal, states = self.deal, self._states(step, value, self.slope.apply(value))
        terms, decay = jax.vmap(lambda state: (deal.driver.terms(deal, state), deal.driver.decay(deal, state)))(states)
        rows, ended = self._adjusted_rows(step, value, last, before)
        years = self.grid.to_nodes(step.tick.length) * deal.maturity
        sources = {name: jnp.where(ended, 0.0, years * term) for name, term in terms.items()}
        if deal.counterparty.has_barrier:
            sources["barrier"] = jnp.where(self.defaulted(), value - states.risk_free, 0.0)
        return self._matrix(step.tick, -decay).identity_at(ended), sources, rows.memory

    def defaulted(self) -> Mask:
        return past_barrier(self.deal, self.grid.levels)

    def _adjusted_rows(self, step: Step, value: Nodes, last: Nodes, before: Nodes) -> tuple[Rows, Mask]:
        def driver(value: Nodes, slope: Nodes) -> Nodes:
            return jax.vmap(lambda state: self.deal.driver(self.deal, state))(self._states(step, value, slope))

        # Each node's driver depends on that node alone, so one pullback gives every node's policy.
        source, pullback = jax.vjp(driver, value, self.slope.apply(value))
        matrix = self._matrix(step.tick, *pullback(jnp.ones_like(source)))
        rows, ended = self._rows(step.tick, value, last, before, source, matrix), jnp.zeros(value.shape, dtype=bool)
        if self.deal.exercise == "american":
            ended, excess = self._exercised(step.tick, value, rows)
            rows = _hold(rows, ended, excess)
        if self.deal.counterparty.has_barrier:
            left = recovered(self.schedule, step.tick.time[0] * self.deal.maturity, self.grid.levels)
            rows, ended = _hold(rows, self.defaulted(), value - left), ended | self.defaulted()
        return rows, ended

    def _rows(
        self, tick: Tick, value: Nodes, last: Nodes, before: Nodes, source: Nodes | float, matrix: Tridiagonal
    ) -> Rows:
        diffusion, drift, discount = self._coefficients(tick)
        change = diffusion * self.curvature.apply(value) + drift * self.slope.apply(value) - discount * value
        memory = self.grid.to_nodes(tick.memory[0]), self.grid.to_nodes(tick.memory[1])
        length = self.grid.to_nodes(tick.length)
        residual = value - memory[0] * last - memory[1] * before - length * (change + self.deal.maturity * source)
        size = jnp.abs(value) + self._size(tick)
        return Rows(residual, matrix, memory, (1e-12 + 1e-14 * self._stiffness(tick)) * size)

    def _stiffness(self, tick: Tick) -> Nodes:
        """About the size of a row's entries."""
        return 1 - self.grid.to_nodes(tick.length) * self._coefficients(tick)[0] * self.curvature.diagonal

    def _exercised(self, tick: Tick, value: Nodes, rows: Rows) -> tuple[Mask, Nodes]:
        """Where the holder exercises, and the value less the payoff. That is never between payments on one date."""
        excess = value - self._reward(tick.time, tick.growth, 0)
        ended = self.sign * (self._stiffness(tick) * excess - rows.residual) < 0
        return ended & (tick.length[0] > _NO_LENGTH) if self.deal.has_dates else ended, excess

    def _matrix(self, tick: Tick, by_value: Nodes | float = 0.0, by_slope: Nodes | float = 0.0) -> Tridiagonal:
        """1 − length · the linear operator, to which a driver with these two slopes is added."""
        (diffusion, drift, discount), length = self._coefficients(tick), self.grid.to_nodes(tick.length)
        drift, discount = drift + self.deal.maturity * by_slope, discount - self.deal.maturity * by_value
        lower = -length * (diffusion * self.curvature.lower + drift * self.slope.lower)
        upper = -length * (diffusion * self.curvature.upper + drift * self.slope.upper)
        return Tridiagonal(lower, 1 - lower - upper + length * discount, upper)

    def _parabolas(self, nodes: Nodes, level: Float[Array, ""]) -> Nodes:
        """Through each node and its neighbours. The grid is not differentiated, so these give delta and gamma."""
        move = level / self.grid.levels - 1
        return nodes + move * (self.slope.apply(nodes) + move / 2 * self.curvature.apply(nodes))


def _hold(rows: Rows, nodes: Mask, residual: Nodes) -> Rows:
    """Hold the value at these nodes, in place of the equation."""
    memory = jnp.where(nodes, 0.0, rows.memory[0]), jnp.where(nodes, 0.0, rows.memory[1])
    return Rows(jnp.where(nodes, residual, rows.residual), rows.jacobian.identity_at(nodes), memory, rows.tolerance)
