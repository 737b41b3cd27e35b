"""The valuation equation on a grid: the rows of each time step."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.deal.coefficients import evaluate
from jxva.deal.driver import State
from jxva.deal.factor import Factor
from jxva.deal.pde.barrier import past_barrier, recovered
from jxva.deal.pde.grid import Grid, Tick, ticks
from jxva.deal.pde.kinks import best_side
from jxva.deal.piecewise import Piecewise
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.implicit import Nodes, Rows
from jxva.numerics.tridiagonal import Tridiagonal, differences, shift

Mask = Bool[Array, " nodes"]


class Step(NamedTuple):
    tick: Tick
    risk_free: Nodes | None  # V₀, if the driver is to see it


class Equation(eqx.Module):
    """Differences are taken in the level, not in its logarithm, so a payoff's straight parts have no error in space."""

    deal: Deal
    factor: Factor
    payoff: Piecewise
    grid: Grid
    ticks: Tick
    sign: Float[Array, ""]  # of the holder
    slope: Tridiagonal
    curvature: Tridiagonal
    half_cell: Nodes  # half the wider cell beside each node, as a share of its level

    def __init__(self, deal: Deal, factor: Factor, payoff: Piecewise, grid: Grid, steps: int) -> None:
        self.deal, self.factor, self.payoff, self.grid, self.sign = deal, factor, payoff, grid, deal.holder_sign
        self.slope, self.curvature = differences(grid.levels, *grid.ends)
        levels = jax.lax.stop_gradient(grid.levels)
        self.half_cell = maximum(shift(levels, -1) - levels, levels - shift(levels, 1)) / (2 * levels)
        self.ticks = ticks(self.periods, steps, grid.layout.discount, self.growth)

    @property
    def periods(self) -> int:
        return self.deal.exercise if isinstance(self.deal.exercise, int) else 1

    @property
    def adjustment_names(self) -> list[str]:
        zero, spot = jnp.zeros(()), self.deal.asset.spots
        terms = jax.eval_shape(lambda: self.deal.driver.terms(self.deal, State(zero, spot, zero, spot, zero)))
        return [*terms, "barrier"] if self.deal.counterparty.has_barrier else list(terms)

    def growth(self, time: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
        """How far the nodes have drifted since today."""
        return jnp.exp(self.grid.layout.drift * self.factor.loading_integrals(0.0, time)[0])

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
            rows, ended = (
                _hold(rows, self.defaulted(), value - recovered(self.deal, self.payoff(self.grid.levels))),
                ended | self.defaulted(),
            )
        return rows, ended

    def _rows(
        self, tick: Tick, value: Nodes, last: Nodes, before: Nodes, source: Nodes | float, matrix: Tridiagonal
    ) -> Rows:
        diffusion, drift, discount = self._coefficients(tick)
        change = diffusion * self.curvature.apply(value) + drift * self.slope.apply(value) - discount * value
        memory = self.grid.to_nodes(tick.memory[0]), self.grid.to_nodes(tick.memory[1])
        length = self.grid.to_nodes(tick.length)
        residual = value - memory[0] * last - memory[1] * before - length * (change + self.deal.maturity * source)
        size = jnp.abs(value) + self.payoff.size(self._levels(tick) + self.grid.layout.centre)
        return Rows(residual, matrix, memory, (1e-12 + 1e-14 * self._stiffness(tick)) * size)

    def _stiffness(self, tick: Tick) -> Nodes:
        """About the size of a row's entries."""
        return 1 - self.grid.to_nodes(tick.length) * self._coefficients(tick)[0] * self.curvature.diagonal

    def _exercised(self, tick: Tick, value: Nodes, rows: Rows) -> tuple[Mask, Nodes]:
        """Where the holder exercises, and the value less the payoff."""
        levels, digital = self._levels(tick), any(leg.shape[3] for leg in self.deal.legs)
        payoff = best_side(self.payoff, levels, self.sign) if digital else self.payoff(levels)
        return self.sign * (self._stiffness(tick) * (value - payoff) - rows.residual) < 0, value - payoff

    def _matrix(self, tick: Tick, by_value: Nodes | float = 0.0, by_slope: Nodes | float = 0.0) -> Tridiagonal:
        """1 − length · the linear operator, to which a driver with these two slopes is added."""
        (diffusion, drift, discount), length = self._coefficients(tick), self.grid.to_nodes(tick.length)
        drift, discount = drift + self.deal.maturity * by_slope, discount - self.deal.maturity * by_value
        lower = -length * (diffusion * self.curvature.lower + drift * self.slope.lower)
        upper = -length * (diffusion * self.curvature.upper + drift * self.slope.upper)
        return Tridiagonal(lower, 1 - lower - upper + length * discount, upper)

    def _coefficients(self, tick: Tick) -> tuple[Array, Array, Array]:
        """The weights of X²v_XX, X v_X and −v per maturity, less what the layout takes care of."""
        deal, layout, time = self.deal, self.grid.layout, self.grid.to_nodes(tick.time)

        def market(time: Array, spot: Float[Array, " 1"]) -> tuple[Array, ...]:
            rate = evaluate(deal.rate, time, spot)
            yearly = rate, rate - deal.asset.dividends(time, spot)[0], deal.asset.volatilities(time, spot)[0] ** 2
            return tuple(deal.maturity * x for x in yearly)

        rate, carry, variance = jax.vmap(market)(time * deal.maturity, self._levels(tick)[:, None])
        loading = self.factor.loading(time)
        drift = self.factor.growth(carry - layout.drift, variance, loading, loading**2)
        diffusion = variance * loading**2 / 2
        # Where the drift outruns the diffusion across a cell, this much more keeps the scheme monotone.
        least = layout.stray * jnp.abs(loading) * self.half_cell
        diffusion = jnp.where(diffusion < least, least, diffusion)
        return diffusion, drift, (rate - carry if self.factor.per_share else rate) - layout.discount

    def _levels(self, tick: Tick) -> Nodes:
        return self.grid.levels * self.grid.to_nodes(tick.growth)

    def _states(self, step: Step, value: Nodes, slope: Nodes) -> State:
        time = self.grid.to_nodes(step.tick.time)
        return State(
            time=time * self.deal.maturity,
            spot=self._levels(step.tick)[:, None],
            value=value,
            hedge=self.factor.hedge(time, value, slope)[:, None],
            risk_free=jnp.zeros_like(value) if step.risk_free is None else step.risk_free,
        )


def _hold(rows: Rows, nodes: Mask, residual: Nodes) -> Rows:
    """Hold the value at these nodes, in place of the equation."""
    memory = jnp.where(nodes, 0.0, rows.memory[0]), jnp.where(nodes, 0.0, rows.memory[1])
    return Rows(jnp.where(nodes, residual, rows.residual), rows.jacobian.identity_at(nodes), memory, rows.tolerance)
