"""The equation of a deal on the short rate, for the excess of its value over `RateLegs.value`.

The level is exp x. A swap's running coupon is a second state, which stands still between fixings. So the grids are
copied for several coupons, and at each fixing every node takes its value from the copies around the coupon that it
fixes. A coarser grid uses fewer copies, so that the extrapolation and its error cover that step too.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.bsde.dates import SAME_TIME
from jxva.deal.driver import AnyState, State, with_amounts
from jxva.deal.pde.equation import AbstractEquation, Period, Step
from jxva.deal.pde.grid import COARSENINGS, Grid, Tick
from jxva.deal.pde.layout import Layout
from jxva.deal.rate_legs import Coupons, RateLegs
from jxva.deal.schedule import Schedule
from jxva.deal.terms import Deal
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.host import frozen
from jxva.numerics.implicit import Nodes

_LEAST_DEVIATION = 1e-5  # keeps the nodes apart at zero volatility
_COUPON_REACH = 4.0  # standard deviations of the rate that is fixed
_COUPON_CROWDING = 2.0  # the copies lie at the sinh of up to this, and so are closest where the coupon changes sign


def rate_cells(deal: Deal, cells: int) -> tuple[int, int]:
    """The cells in the short rate, and the copies, for a solver that takes so many cells in spot."""
    if not any(leg.has_fixings for leg in deal.legs):
        return 8 * max(4, cells // 16), 1
    return 8 * max(4, cells // 64), 8 * max(1, cells // 512) + 1


class RateEquation(AbstractEquation):
    legs: RateLegs

    def __init__(self, deal: Deal, cells: int, steps: int, deviations: float, *, adjusted: bool) -> None:
        self.legs, (cells, copies) = RateLegs(deal), rate_cells(deal, cells)
        layout = _layout(frozen(self.legs), deviations, adjusted)
        self._lay(
            Schedule(deal), Grid(layout, cells, jnp.zeros(0), copies if adjusted or deal.early_exercise else 1), steps
        )

    def growth(self, time: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
        return jnp.ones_like(time)

    def paid(self, period: Period | int) -> Nodes:
        return jnp.zeros_like(self.grid.levels)

    def at_spot(self, nodes: Nodes, spot: Float[Array, ""], *, whole: bool = True) -> Float[Array, " 3"]:
        """`spot` is x. A coupon that is fixed today does not move with it."""
        today = jnp.zeros(())
        excess = self._on_coupons(self._parabolas(nodes, jnp.exp(spot)), today, jnp.zeros_like(self._xs))
        return excess[self.grid.middles] + whole * self.legs.value(today, spot, self.legs.fixed(today, today))[0]

    def before_fixing(self, period: Period, nodes: Nodes) -> Nodes:
        fixed = self._on_coupons(nodes, self.schedule.times[period], self._xs)
        return jnp.where(jnp.asarray(self.schedule.fixes)[period], jnp.tile(fixed, self.grid.copies), nodes)

    def base(self, step: Step) -> AnyState:
        grid, times = self.grid, step.tick.time * self.deal.maturity

        def point(time: Array, x: Array, coupons: Coupons, excess: Array | None, slope: Array | None) -> AnyState:
            pairs = (jnp.array([0.0, 0.0 if each is None else each]) for each in (excess, slope))
            return self.legs.state(time, x, coupons, *pairs)

        given = None, None
        if step.risk_free is not None and self.deal.early_exercise:  # or else the risk-free excess is zero
            given = grid.to_rows(step.risk_free), grid.to_rows(self.slope.apply(step.risk_free))  # type: ignore[assignment]
        in_row = jax.vmap(jax.vmap(point, (None, 0, None, 0, 0)), (None, None, 0, 0, 0))
        rows = jax.vmap(in_row, (0, 0, None, 0, 0))(times, self._x_rows, self._coupons(times[0]), *given)
        return jax.tree.map(grid.from_rows, rows)

    def _states(self, step: Step, value: Nodes, slope: Nodes) -> AnyState:
        base = step.base
        assert base is not None
        return base._replace(value=base.value + value, hedge=base.hedge - slope[:, None] / self.legs.hedge_duration)

    def _coefficients(self, tick: Tick) -> tuple[Array, Array, Array]:
        model, maturity, x = self.legs.model, self.deal.maturity, jnp.log(self.grid.levels)
        diffusion, pull = maturity * model.volatility**2 / 2, -maturity * model.mean_reversion * x
        # Where the drift outruns the diffusion across a cell, this much more keeps the scheme monotone.
        diffusion = maximum(diffusion, self.grid.layout.stray * self.half_cell)
        rate = self.grid.to_nodes(self.legs.short_rate(tick.time * maturity, jnp.zeros(()))) + x
        return diffusion, diffusion + pull, maturity * rate - self.grid.layout.discount

    def _reward(self, time: Float[Array, " 3"], growth: Float[Array, " 3"], side: int) -> Nodes:
        def point(time: Array, x: Array, coupons: Coupons) -> Array:
            return self.legs.reward(time, x, self.legs.running(time, x, coupons))

        times, in_row = time * self.deal.maturity, jax.vmap(jax.vmap(point, (None, 0, None)), (None, None, 0))
        return self.grid.from_rows(jax.vmap(in_row, (0, 0, None))(times, self._x_rows, self._coupons(times[0])))

    def _size(self, tick: Tick) -> Float[Array, ""]:
        return jnp.sum(jnp.stack([jnp.sum(jnp.abs(leg.quantity)) for leg in self.deal.legs]))

    @property
    def _xs(self) -> Float[Array, " copy"]:
        return jnp.log(self.grid.levels[: self.grid.sizes.sum()])

    @property
    def _x_rows(self) -> Float[Array, "3 finest"]:
        return jnp.log(self.grid.to_rows(self.grid.levels)[:, 0])

    def _coupons(self, time: Float[Array, ""]) -> Float[Array, "copies swaps"]:
        """Of each copy, in the period that has begun by this time. The middle one is zero."""
        legs, schedule = frozen((self.legs, self.schedule))
        if self.grid.copies == 1:
            return jnp.zeros((1, len(legs.swaps)))
        begun = schedule.fixes & (schedule.times < frozen(time) + SAME_TIME)
        fixing = jnp.max(schedule.times * begun)
        reach = _COUPON_REACH * jnp.sqrt(legs.model.variance(fixing) + _LEAST_DEVIATION**2)
        widest = jnp.max(jnp.abs(jax.vmap(legs.fixed, (None, 0))(fixing, reach * np.array([-1.0, 1.0]))))
        return (
            widest
            * np.sinh(_COUPON_CROWDING * np.linspace(-1, 1, self.grid.copies))[:, None]
            / np.sinh(_COUPON_CROWDING)
        )

    def _on_coupons(self, nodes: Nodes, time: Float[Array, ""], xs: Float[Array, " copy"]) -> Float[Array, " copy"]:
        """At the coupons that these states fix: linear between the copies, and beyond them."""
        if self.grid.copies == 1:
            return nodes
        known, fixed = self._coupons(time)[:, 0], jax.vmap(self.legs.fixed, (None, 0))(time, xs)[:, 0]
        stride = np.repeat(COARSENINGS, self.grid.sizes)
        below = clip(jnp.sum(known[:, None] <= frozen(fixed), axis=0) - 1, 0, self.grid.copies - 2) // stride * stride
        table, column = nodes.reshape(self.grid.copies, -1), np.arange(len(stride))
        share = (fixed - known[below]) / (known[below + stride] - known[below])
        return (1 - share) * table[below, column] + share * table[below + stride, column]


def _layout(legs: RateLegs, deviations: float, adjusted: bool) -> Layout:
    """The nodes stand still, and reach past the drift that discounting and the funding of the hedge give the rate."""
    deal, model, zero = legs.deal, legs.model, jnp.zeros(())
    deviation = jnp.sqrt(model.variance(deal.maturity) + _LEAST_DEVIATION**2)

    def driver(hedge: Array, value: Array) -> Array:
        return deal.driver(deal, with_amounts(deal, State(deal.maturity / 2, deal.spots, value, hedge[None], value)))

    spreads = jax.vmap(jax.grad(driver))(np.array([1.0, -1.0, 0.0, 0.0]), np.array([0.0, 0.0, 1.0, -1.0]))
    drift = adjusted * jnp.max(jnp.abs(jnp.nan_to_num(spreads))) / legs.hedge_duration
    travel = drift * model.duration(deal.maturity) + model.forward_drift(deal.maturity)
    reach, core = deviations * deviation + travel, deviation + travel / 2
    return Layout(zero + 1, reach, core, deviation, zero, drift * deal.maturity, deal.spots[0] * deal.maturity)
