"""The PDE solver: its settings, its limits, and the extrapolation from three grids."""

from __future__ import annotations

import math
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.deal.checks import concrete
from jxva.deal.factor import Factor, factor_refusals
from jxva.deal.pde.backward import History, solve_backward
from jxva.deal.pde.equation import Equation
from jxva.deal.pde.grid import Grid
from jxva.deal.pde.layout import lay_out, pinned_levels
from jxva.deal.pde.surface import Surface
from jxva.deal.piecewise import Piecewise
from jxva.deal.solution import Solution, with_sensitivities
from jxva.deal.solver import AbstractSolver, check
from jxva.deal.terms import Deal
from jxva.errors import InputError, SolverError
from jxva.numerics.implicit import Nodes
from jxva.numerics.precision import require_x64

MAX_NODES = 10_000_000  # cells times steps
MAX_DEVIATION = 6.0  # volatility times the root of the maturity

_EXTRAPOLATION = np.array([4, -1, 0]) / 3  # removes a second-order error, from the two finer grids


class PDE(AbstractSolver):
    """Finite differences for one asset, with policy iteration on the nonlinear terms and on early exercise.

    The finest grid has `cells` cells, reaches `deviations` standard deviations each way, and takes `steps` time steps;
    with n exercise dates it takes about `steps` / √n between each two. The result is extrapolated from it and a grid
    half as fine, and a third grid gives the error. `details["grids"]` holds the three values, finest first.
    """

    cells: int = eqx.field(static=True, default=1024)
    steps: int = eqx.field(static=True, default=256)
    deviations: float = eqx.field(static=True, default=6.0)
    iterations: int = eqx.field(static=True, default=200)  # of the policy, in one step

    def __check_init__(self) -> None:
        rules = {
            "cells": (self.cells >= 32 and self.cells % 8 == 0, "a multiple of 8, and at least 32"),
            "steps": (self.steps >= 8 and self.steps % 4 == 0, "a multiple of 4, and at least 8"),
            "deviations": (3 <= self.deviations <= 30, "from 3 to 30"),
            "iterations": (self.iterations >= 1, "at least 1"),
        }
        if faults := [
            f"{key}: must be {rule}, not {getattr(self, key)}" for key, (ok, rule) in rules.items() if not ok
        ]:
            raise InputError(*faults)

    def refusals(self, deal: Deal) -> Iterator[str]:
        if deal.asset.size > 1:
            yield f"asset: the PDE solver takes one asset, not {deal.asset.size}; use the lsm or the deep solver"
            return
        for reason in factor_refusals(deal):
            yield f"{reason}, and the PDE solver has one; use the lsm solver"
        steps = self._steps_per_period(deal) * (deal.exercise if isinstance(deal.exercise, int) else 1)
        if self.cells * steps > MAX_NODES:
            yield f"cells: {self.cells} cells by {steps} steps pass the PDE solver's limit of {MAX_NODES:,} nodes"
        maturity, volatility = concrete(deal.maturity), concrete(deal.asset.volatility)
        if maturity is not None and volatility is not None and volatility * np.sqrt(maturity) > MAX_DEVIATION:
            yield f"asset.volatility: the PDE solver takes volatility × √maturity up to {MAX_DEVIATION:g}"

    def failure(self) -> str:
        return (
            f"the policy iteration did not converge in {self.iterations} iterations of one time step; take more steps, "
            "or allow more iterations, and check that the driver is finite and continuous"
        )

    def run(self, deal: Deal, *, sensitivities: bool) -> Solution:
        return _solve_with_sensitivities(self, deal) if sensitivities else _solve(self, deal)

    def surface(self, deal: Deal) -> Surface:
        """The value and its parts at every node of the finest grid, without extrapolation."""
        require_x64()
        check(deal, self)
        if deal.path_dependent:
            raise InputError("legs: the value of a leg on the average is no function of time and spot alone")
        surface, converged = _surface(self, deal)
        if isinstance(converged, jax.core.Tracer):
            return eqx.error_if(surface, ~converged, self.failure())
        if not converged:
            raise SolverError(self.failure())
        return surface

    def _steps_per_period(self, deal: Deal) -> int:
        dates = deal.exercise if isinstance(deal.exercise, int) else 1
        return 4 * max(2, math.ceil(self.steps / 4 / math.sqrt(dates)))

    def _backward(self, deal: Deal) -> tuple[Equation, History]:
        factor, payoff = Factor.of(deal), Piecewise.of(deal.legs)
        pins = pinned_levels(deal, payoff)
        layout = lay_out(deal, factor, payoff, self.deviations, moving=not pins.size)
        equation = Equation(deal, factor, payoff, Grid(layout, self.cells, pins))
        return equation, solve_backward(equation, self._steps_per_period(deal), self.iterations)


def _at_spot(equation: Equation, nodes: Nodes, spot: Float[Array, ""]) -> Float[Array, " 3"]:
    """Each grid's parabola through its middle nodes. The grid is not differentiated, so this gives delta and gamma."""
    (level, unit), middles = equation.factor.today(spot), equation.grid.middles
    move = level / equation.grid.levels - 1
    return unit * (nodes + move * (equation.slope.apply(nodes) + move / 2 * equation.curvature.apply(nodes)))[middles]


def _error(grids: Float[Array, " 3"]) -> Float[Array, ""]:
    fine, coarse = grids[0] - grids[1], grids[1] - grids[2]
    return jnp.abs(4 * fine - coarse) / 3


def _solution(equation: Equation, history: History) -> Solution:
    deal, today, spot = equation.deal, history.today, equation.deal.asset.spots[0]
    grids, risk_free_grids = (_at_spot(equation, nodes, spot) for nodes in (today.value, today.risk_free))
    value, risk_free = (jnp.sum(_EXTRAPOLATION * three) for three in (grids, risk_free_grids))
    adjustments = {
        name: jnp.sum(_EXTRAPOLATION * _at_spot(equation, nodes, spot)) for name, nodes in today.adjustments.items()
    }
    if deal.early_exercise:
        adjustments["exercise"] = value - risk_free - sum(adjustments.values())
    return Solution(
        value=value,
        # Not part of `converged`, or a value under `jit` would pay for a risk-free pass that it does not need.
        risk_free_value=jnp.where(jnp.all(history.risk_free_converged), risk_free, jnp.nan),
        error=_error(grids),
        adjustments=adjustments,
        converged=jnp.all(history.converged),
        details={"grids": grids, "risk_free_error": _error(risk_free_grids)},
    )


@eqx.filter_jit
def _solve(solver: PDE, deal: Deal) -> Solution:
    return _solution(*solver._backward(deal))


@eqx.filter_jit
def _solve_with_sensitivities(solver: PDE, deal: Deal) -> Solution:
    def value(deal: Deal) -> tuple[Array, tuple[Solution, Array]]:
        equation, history = solver._backward(deal)
        solution = _solution(equation, history)
        by_spot = jax.grad(lambda spot: jnp.sum(_EXTRAPOLATION * _at_spot(equation, history.today.value, spot)))
        return solution.value, (solution, jax.grad(by_spot)(deal.asset.spots[0]))

    gradient, (solution, gamma) = eqx.filter_grad(value, has_aux=True)(deal)
    return with_sensitivities(solution, gradient, gamma)


@eqx.filter_jit
def _surface(solver: PDE, deal: Deal) -> tuple[Surface, Array]:
    equation, history = solver._backward(deal)
    nodes = solver.cells + 1
    value, risk_free, adjustments = jax.tree.map(
        lambda table: table[..., :nodes].reshape(-1, nodes)[::-1], history.parts
    )
    if deal.early_exercise:
        adjustments["exercise"] = value - risk_free - sum(adjustments.values())
    time = history.time[..., 0].ravel()[::-1]
    spot = equation.growth(time)[:, None] * equation.grid.levels[:nodes]
    return Surface(time * deal.maturity, spot, value, risk_free, adjustments), jnp.all(history.converged)
