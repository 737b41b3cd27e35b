"""The equation of a deal on one asset, whose volatility depends at most on time and spot."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.deal.coefficients import evaluate
from jxva.deal.driver import AnyState, State
from jxva.deal.factor import Factor
from jxva.deal.pde import kinks
from jxva.deal.pde.equation import AbstractEquation, Period, Step
from jxva.deal.pde.grid import Grid, Tick
from jxva.deal.pde.layout import lay_out, pinned_levels
from jxva.deal.piecewise import Piecewise
from jxva.deal.regulatory import regulated_on_assets
from jxva.deal.schedule import Schedule
from jxva.deal.terms import Deal
from jxva.numerics.implicit import Nodes


class AssetEquation(AbstractEquation):
    """The level is that of the deal's `Factor`."""

    factor: Factor
    payoff: Piecewise  # at maturity, or on exercise
    all_legs: Piecewise  # were they paid at once

    def __init__(self, deal: Deal, cells: int, steps: int, deviations: float, *, adjusted: bool) -> None:
        self.factor, self.payoff, self.all_legs = (
            Factor.of(deal),
            Piecewise.of(deal.final_legs),
            Piecewise.of(deal.legs),
        )
        pins = pinned_levels(deal, self.payoff)
        layout = lay_out(deal, self.factor, self.all_legs, deviations, moving=not pins.size, adjusted=adjusted)
        self._lay(Schedule(deal), Grid(layout, cells, pins), steps)

    def growth(self, time: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
        return jnp.exp(self.grid.layout.drift * self.factor.loading_integrals(0.0, time)[0])

    def paid(self, period: Period | int) -> Nodes:
        schedule, dated = self.schedule, self.deal.has_dates
        payoff = schedule.payoff(jnp.arange(schedule.periods) == period) if dated else self.payoff
        levels = self.grid.levels * self.growth(jnp.asarray(schedule.ends)[period])
        return kinks.on_grid(payoff, self.grid, levels, positive=self.deal.exercise == "american")

    def at_spot(self, nodes: Nodes, spot: Float[Array, ""], *, whole: bool = True) -> Float[Array, " 3"]:
        level, unit = self.factor.today(spot)
        return unit * self._parabolas(nodes, level)[self.grid.middles]

    def base(self, step: Step) -> AnyState | None:
        deal, grid = self.deal, self.grid
        if not deal.regulated or step.risk_free is None:
            return None

        def point(time: Array, spot: Array, risk_free: Array, slope: Array) -> AnyState:
            state = State(time, spot[None], jnp.zeros(()), jnp.zeros(1), risk_free)
            volatility = deal.asset.volatilities(time, spot[None])[0] * jnp.abs(slope)
            return regulated_on_assets(deal, state, volatility)

        nodes = self._levels(step.tick.growth), step.risk_free, self.slope.apply(step.risk_free)
        in_row = jax.vmap(jax.vmap(point, (None, 0, 0, 0)), (None, 0, 0, 0))
        return jax.tree.map(grid.from_rows, jax.vmap(in_row)(step.tick.time * deal.maturity, *map(grid.to_rows, nodes)))

    def _states(self, step: Step, value: Nodes, slope: Nodes) -> AnyState:
        time = self.grid.to_nodes(step.tick.time)
        hedge = self.factor.hedge(time, value, slope)[:, None]
        if step.base is not None:
            return step.base._replace(value=value, hedge=hedge)
        risk_free = jnp.zeros_like(value) if step.risk_free is None else step.risk_free
        return State(time * self.deal.maturity, self._levels(step.tick.growth)[:, None], value, hedge, risk_free)

    def _coefficients(self, tick: Tick) -> tuple[Array, Array, Array]:
        deal, layout, time = self.deal, self.grid.layout, self.grid.to_nodes(tick.time)

        def market(time: Array, spot: Float[Array, " 1"]) -> tuple[Array, ...]:
            rate = evaluate(deal.rate, time, spot)
            yearly = rate, rate - deal.asset.dividends(time, spot)[0], deal.asset.volatilities(time, spot)[0] ** 2
            return tuple(deal.maturity * x for x in yearly)

        rate, carry, variance = jax.vmap(market)(time * deal.maturity, self._levels(tick.growth)[:, None])
        loading = self.factor.loading(time)
        drift = self.factor.growth(carry - layout.drift, variance, loading, loading**2)
        diffusion = variance * loading**2 / 2
        # Where the drift outruns the diffusion across a cell, this much more keeps the scheme monotone.
        least = layout.stray * jnp.abs(loading) * self.half_cell
        diffusion = jnp.where(diffusion < least, least, diffusion)
        return diffusion, drift, (rate - carry if self.factor.per_share else rate) - layout.discount

    def _reward(self, time: Float[Array, " 3"], growth: Float[Array, " 3"], side: int) -> Nodes:
        if side or not any(leg.shape.step for leg in self.deal.final_legs):
            return self.payoff(self._levels(growth), side)
        return kinks.best_side(self.payoff, self._levels(growth), self.sign)

    def _size(self, tick: Tick) -> Nodes:
        return self.all_legs.size(self._levels(tick.growth) + self.grid.layout.centre)

    def _levels(self, growth: Float[Array, " 3"]) -> Nodes:
        return self.grid.levels * self.grid.to_nodes(growth)
