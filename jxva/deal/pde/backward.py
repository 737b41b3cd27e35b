"""The passes from maturity back to today. Every axis of time here runs backward."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.deal.driver import AnyState
from jxva.deal.pde.equation import AbstractEquation, Step
from jxva.numerics.implicit import Nodes, RowsAt, march, march_linear, with_past

Table = Float[Array, "periods steps nodes"]  # by the periods of the deal's `Schedule`


class Pass(NamedTuple):
    today: Nodes
    table: Table
    ends: Float[Array, "periods nodes"]  # the value at each period's end, with what is paid or exercised there
    converged: Bool[Array, ""]
    risk_free: Table | None = None  # V₀ on the same nodes, if the driver saw it
    base: AnyState | None = None  # each step's


def risk_free_pass(equation: AbstractEquation, iterations: int) -> Pass:
    if equation.deal.short_rate is None or equation.deal.early_exercise:
        return _pass(equation, equation.risk_free_rows, None, iterations, driven=False)
    zero = jnp.zeros((*equation.ticks.time.shape[:2], equation.grid.levels.size))  # beyond its closed form
    return Pass(zero[0, 0], zero, zero[:, 0], jnp.bool_(True))


def value_pass(equation: AbstractEquation, iterations: int) -> Pass:
    if not equation.deal.needs_risk_free:
        return _pass(equation, equation.adjusted_rows, None, iterations)
    risk_free = risk_free_pass(equation, iterations)
    value = _pass(equation, equation.adjusted_rows, risk_free.table, iterations)
    return value._replace(converged=value.converged & risk_free.converged, risk_free=risk_free.table)


def adjustment_pass(
    equation: AbstractEquation, value: Pass, risk_free: Table | None
) -> tuple[dict[str, Nodes], dict[str, Table]]:
    """Every adjustment, today and at each step, from one solve a step. They stop where the holder exercises."""
    names = equation.adjustment_names

    def system(now: tuple[Step, tuple[Nodes, Nodes, Nodes]]) -> tuple[Any, Array, Any]:
        matrix, sources, memory = equation.adjustment_system(now[0], *now[1])
        return matrix, jnp.stack([sources[name] for name in names], axis=1), memory

    def period(end: Array, inputs: tuple[Array, Step, Nodes, Array]) -> tuple[Array, tuple[Array, Array]]:
        earlier, steps, value_at_end, values = inputs
        start, table = march_linear(system, (steps, with_past(value_at_end, values)), end)
        carried = jax.vmap(equation.before_fixing, (None, 1), 1)(earlier, start)
        return carried * equation.before(earlier, values[-1])[1][:, None], (start, table)

    inputs = (_earlier_periods(equation), Step(equation.ticks, risk_free, value.base), value.ends, value.table)
    starts, table = _over_periods(period, jnp.zeros((value.today.size, len(names))), inputs)
    return {name: starts[-1, :, i] for i, name in enumerate(names)}, {n: table[..., i] for i, n in enumerate(names)}


def _pass(
    equation: AbstractEquation, rows: RowsAt, risk_free: Table | None, iterations: int, *, driven: bool = True
) -> Pass:
    def period(end: Nodes, inputs: tuple[Array, Step]) -> tuple[Nodes, tuple[Any, ...]]:
        earlier, steps = inputs
        steps = _with_base(equation, steps) if driven else steps
        start, table, converged = march(rows, steps, end, iterations)
        return equation.before(earlier, start)[0], (start, table, end, converged, steps.base)

    inputs = _earlier_periods(equation), Step(equation.ticks, risk_free)
    starts, table, ends, converged, base = _over_periods(period, equation.paid(equation.schedule.periods - 1), inputs)
    return Pass(starts[-1], table, ends, jnp.all(converged), base=base)


def _earlier_periods(equation: AbstractEquation) -> Int[Array, " periods"]:
    """For each period, that which ends where it starts. What the first is given plays no part."""
    return jnp.arange(equation.schedule.periods)[::-1] - 1


def _with_base(equation: AbstractEquation, steps: Step) -> Step:
    """It is worked out once for all the iterations of a step."""
    if not (equation.deal.regulated or equation.deal.short_rate is not None):
        return steps
    return steps._replace(base=lax.map(jax.checkpoint(lambda step: equation.base(step), prevent_cse=False), steps))


def _over_periods(period: Callable[[Array, Any], tuple[Array, Any]], end: Array, inputs: Any) -> Any:
    """A scan, but no loop is compiled for a single period."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return lax.scan(period, end, inputs)[1]
    return jax.tree.map(lambda x: x[None], period(end, jax.tree.map(lambda x: x[0], inputs))[1])
