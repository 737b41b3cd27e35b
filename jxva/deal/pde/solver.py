"""The PDE solver: its settings, its limits, and the extrapolation from three grids."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.deal.factor import Factor, factor_refusals
from jxva.deal.pde.backward import Pass, adjustment_pass, risk_free_pass, value_pass
from jxva.deal.pde.equation import Equation
from jxva.deal.pde.extrapolation import EXTRAPOLATION, adding_up, grid_error
from jxva.deal.pde.grid import Grid
from jxva.deal.pde.heston import solve_on_plane
from jxva.deal.pde.layout import lay_out, pinned_levels
from jxva.deal.pde.plane import plane_cells
from jxva.deal.pde.surface import Surface
from jxva.deal.piecewise import Piecewise
from jxva.deal.solution import Solution, with_sensitivities
from jxva.deal.solver import AbstractSolver, checked, unless_failed
from jxva.deal.terms import Counterparty, Deal
from jxva.errors import InputError
from jxva.numerics.host import concrete
from jxva.numerics.implicit import Nodes
from jxva.numerics.precision import require_x64
from jxva.numerics.programs import FilteredProgram

MAX_NODES = 10_000_000  # cells times steps
MAX_DEVIATION = 6.0  # volatility times the root of the maturity


class PDE(AbstractSolver):
    """Finite differences for one asset, with policy iteration on the nonlinear terms and on early exercise.

    The finest grid has `cells` cells, reaches `deviations` standard deviations each way, and takes `steps` time steps;
    with n exercise dates it takes about `steps` / √n between each two. The result is extrapolated from it and a grid
    half as fine, and a third grid gives the error. `details["grids"]` holds the three values, finest first.

    Under Heston's model it takes half as many steps, an eighth as many cells, and a sixteenth in the variance.
    """

    _: KW_ONLY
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
        if deal.asset.model == "heston" and deal.counterparty.has_barrier and deal.early_exercise:
            yield "exercise: under Heston's model, no solver takes early exercise together with a default barrier"
        for reason in factor_refusals(deal):
            yield f"{reason}, and the PDE solver has one; use the lsm solver"
        steps = self._steps_per_period(deal) * (deal.exercise if isinstance(deal.exercise, int) else 1)
        cells = math.prod(plane_cells(self.cells)) if deal.asset.model == "heston" else self.cells
        if cells * steps > MAX_NODES:
            yield f"cells: {cells} cells by {steps} steps pass the PDE solver's limit of {MAX_NODES:,} nodes"
        maturity, volatility = concrete(deal.maturity), concrete(deal.asset.volatility)
        if maturity is not None and volatility is not None and volatility * np.sqrt(maturity) > MAX_DEVIATION:
            yield f"asset.volatility: the PDE solver takes volatility × √maturity up to {MAX_DEVIATION:g}"

    def failure(self) -> str:
        return (
            f"the policy iteration did not converge in {self.iterations} iterations of one time step, or under "
            "Heston's model the steps were unstable; take more steps, or allow more iterations, and check that the "
            "driver is finite and continuous"
        )

    def run(self, deal: Deal, *, sensitivities: bool) -> Solution:
        if deal.asset.model == "heston":
            return solve_on_plane(deal, self.cells, self._steps_per_period(deal), self.deviations, sensitivities)
        return _solve_with_sensitivities(self, deal) if sensitivities else _solve(self, deal)

    def surface(self, deal: Deal) -> Surface:
        """The value and its parts at every node of the finest grid, without extrapolation."""
        require_x64()
        deal = checked(deal, self)
        if deal.asset.model == "heston":
            raise InputError("asset.model: under Heston's model the value is no function of time and spot alone")
        if deal.path_dependent:
            raise InputError("legs: the value of a leg on the average is no function of time and spot alone")
        return unless_failed(*_surface(self, deal), self)

    def _steps_per_period(self, deal: Deal) -> int:
        dates = deal.exercise if isinstance(deal.exercise, int) else 1
        steps = self.steps / (2 if deal.asset.model == "heston" else 1)
        return 4 * max(2, math.ceil(steps / 4 / math.sqrt(dates)))

    def _equation(self, deal: Deal, *, adjusted: bool = True) -> Equation:
        deal = deal if adjusted else deal.replace({"counterparty": Counterparty()})
        factor, payoff = Factor.of(deal), Piecewise.of(deal.legs)
        pins = pinned_levels(deal, payoff)
        layout = lay_out(deal, factor, payoff, self.deviations, moving=not pins.size, adjusted=adjusted)
        return Equation(deal, factor, payoff, Grid(layout, self.cells, pins), self._steps_per_period(deal))


def _at_spot(equation: Equation, nodes: Nodes, spot: Float[Array, ""]) -> Float[Array, " 3"]:
    """Each grid's parabola through its middle nodes. The grid is not differentiated, so this gives delta and gamma."""
    (level, unit), middles = equation.factor.today(spot), equation.grid.middles
    move = level / equation.grid.levels - 1
    return unit * (nodes + move * (equation.slope.apply(nodes) + move / 2 * equation.curvature.apply(nodes)))[middles]


def _today(equation: Equation, nodes: Nodes, spot: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.sum(EXTRAPOLATION * _at_spot(equation, nodes, spot))


def _solution(solver: PDE, equation: Equation, solved: Pass) -> Solution:
    """Under `jit`, the passes for the risk-free value and the adjustments are dropped if those are not used."""
    deal, spot = equation.deal, equation.deal.asset.spots[0]
    # The risk-free value drifts at its own rate, and so has its own nodes.
    plain_equation = solver._equation(deal, adjusted=False)
    plain = risk_free_pass(plain_equation, solver.iterations)
    value, risk_free = _today(equation, solved.today, spot), _today(plain_equation, plain.today, spot)

    seen = solved.risk_free
    if seen is None and deal.counterparty.has_barrier:
        seen = risk_free_pass(equation, solver.iterations).table
    parts = {name: _today(equation, nodes, spot) for name, nodes in adjustment_pass(equation, solved, seen)[0].items()}
    parts = adding_up(deal, parts, value - risk_free)

    grids = _at_spot(equation, solved.today, spot)
    return Solution(
        value=value,
        # `solve` reports this failure. Were it in `converged`, a value alone would pay for the risk-free pass.
        risk_free_value=jnp.where(plain.converged, risk_free, jnp.nan),
        error=grid_error(deal, grids),
        adjustments=parts,
        converged=solved.converged,
        details={"grids": grids, "risk_free_error": grid_error(deal, _at_spot(plain_equation, plain.today, spot))},
    )


@FilteredProgram
def _solve(solver: PDE, deal: Deal) -> Solution:
    equation = solver._equation(deal)
    return _solution(solver, equation, value_pass(equation, solver.iterations))


@FilteredProgram
def _solve_with_sensitivities(solver: PDE, deal: Deal) -> Solution:
    def value(deal: Deal) -> tuple[Array, tuple]:
        equation = solver._equation(deal)
        solved = value_pass(equation, solver.iterations)
        return _today(equation, solved.today, deal.asset.spots[0]), eqx.filter((equation, solved), eqx.is_array)

    gradient, (equation, solved) = eqx.filter_grad(value, has_aux=True)(deal)
    equation = eqx.tree_at(lambda equation: equation.deal, equation, deal)
    gamma = jax.grad(jax.grad(lambda spot: _today(equation, solved.today, spot)))(deal.asset.spots[0])
    return with_sensitivities(_solution(solver, equation, solved), gradient, gamma)


@FilteredProgram
def _surface(solver: PDE, deal: Deal) -> tuple[Surface, Array]:
    equation, nodes = solver._equation(deal), solver.cells + 1
    solved, plain = value_pass(equation, solver.iterations), risk_free_pass(equation, solver.iterations)
    tables = solved.table, plain.table, adjustment_pass(equation, solved, plain.table)[1]
    value, risk_free, adjustments = jax.tree.map(lambda table: table[..., :nodes].reshape(-1, nodes)[::-1], tables)
    if deal.early_exercise:
        adjustments["exercise"] = value - risk_free - sum(adjustments.values())
    time = equation.ticks.time[..., 0].ravel()[::-1]
    spot = equation.growth(time)[:, None] * equation.grid.levels[:nodes]
    return Surface(time * deal.maturity, spot, value, risk_free, adjustments), solved.converged & plain.converged
