"""The passes from maturity back to today. Every axis of time here runs backward."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jxva.deal.pde import kinks
from jxva.deal.pde.equation import Equation, Step
from jxva.numerics.implicit import Nodes, RowsAt, march, march_linear, with_past

Table = Float[Array, "periods steps nodes"]  # A period lies between two exercise dates.


class Pass(NamedTuple):
    today: Nodes
    table: Table
    ends: Float[Array, "periods nodes"]  # the value at each period's end, exercise included
    converged: Bool[Array, ""]
    risk_free: Table | None = None  # V₀ on the same nodes, if the driver saw it


def risk_free_pass(equation: Equation, iterations: int) -> Pass:
    return _pass(equation, equation.risk_free_rows, None, iterations)


def value_pass(equation: Equation, iterations: int) -> Pass:
    if not equation.deal.driver.needs_risk_free(equation.deal):
        return _pass(equation, equation.adjusted_rows, None, iterations)
    risk_free = risk_free_pass(equation, iterations)
    value = _pass(equation, equation.adjusted_rows, risk_free.table, iterations)
    return value._replace(converged=value.converged & risk_free.converged, risk_free=risk_free.table)


def adjustment_pass(
    equation: Equation, value: Pass, risk_free: Table | None
) -> tuple[dict[str, Nodes], dict[str, Table]]:
    """Every adjustment, today and at each step, from one solve a step. They stop where the holder exercises."""
    names = equation.adjustment_names

    def system(now: tuple[Step, tuple[Nodes, Nodes, Nodes]]) -> tuple[Any, Array, Any]:
        matrix, sources, memory = equation.adjustment_system(now[0], *now[1])
        return matrix, jnp.stack([sources[name] for name in names], axis=1), memory

    def period(end: Array, inputs: tuple[Step, Nodes, Array]) -> tuple[Array, tuple[Array, Array]]:
        steps, value_at_end, values = inputs
        start, table = march_linear(system, (steps, with_past(value_at_end, values)), end)
        return start * _exercise(equation, steps, values[-1])[1][:, None], (start, table)

    inputs = (Step(equation.ticks, risk_free), value.ends, value.table)
    starts, table = _over_periods(period, jnp.zeros((value.today.size, len(names))), inputs)
    return {name: starts[-1, :, i] for i, name in enumerate(names)}, {n: table[..., i] for i, n in enumerate(names)}


def _pass(equation: Equation, rows: RowsAt, risk_free: Table | None, iterations: int) -> Pass:
    def period(end: Nodes, steps: Step) -> tuple[Nodes, tuple[Array, ...]]:
        start, table, converged = march(rows, steps, end, iterations)
        return _exercise(equation, steps, start)[0], (start, table, end, converged)

    levels = equation.grid.levels * equation.growth(1.0)
    payoff = kinks.on_grid(equation.payoff, equation.grid, levels, positive=equation.deal.exercise == "american")
    starts, table, ends, converged = _over_periods(period, payoff, Step(equation.ticks, risk_free))
    return Pass(starts[-1], table, ends, jnp.all(converged))


def _exercise(equation: Equation, steps: Step, value: Nodes) -> tuple[Nodes, Nodes]:
    """The exercise at the start of a period."""
    if equation.periods == 1:
        return value, jnp.ones_like(value)
    return kinks.exercise(value, equation.payoff, equation.grid.levels * steps.tick.growth[-1, 0], equation.sign)


def _over_periods(period: Callable[[Array, Any], tuple[Array, Any]], end: Array, inputs: Any) -> Any:
    """A scan, but no loop is compiled for a single period."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return lax.scan(period, end, inputs)[1]
    return jax.tree.map(lambda x: x[None], period(end, jax.tree.map(lambda x: x[0], inputs))[1])
