"""The passes from maturity back to today.

V₀, V and the adjustments take a pass each, so that `jit` drops those whose results are not used.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.deal.pde import kinks
from jxva.deal.pde.equation import Equation, Step
from jxva.deal.pde.grid import Tick, ticks
from jxva.numerics.implicit import Nodes, march, march_linear, with_past


class Parts(NamedTuple):
    """The solution at the nodes of all three grids."""

    value: Float[Array, "*steps nodes"]
    risk_free: Float[Array, "*steps nodes"]
    adjustments: dict[str, Float[Array, "*steps nodes"]]


class History(NamedTuple):
    """Every step's solution, by period between exercise dates. Both axes run backward in time."""

    time: Float[Array, "periods steps 3"]
    parts: Parts
    today: Parts
    converged: Bool[Array, " periods"]
    risk_free_converged: Bool[Array, " periods"]


def solve_backward(equation: Equation, steps: int, iterations: int) -> History:
    """Take `steps` steps of the finest grid in each period between exercise dates."""
    deal, grid = equation.deal, equation.grid
    periods = deal.exercise if isinstance(deal.exercise, int) else 1

    def period(index: ArrayLike, end: Parts) -> History:
        time, length, memory = ticks(periods, index, steps, grid.layout.discount)
        tick = Tick(time, length, memory, equation.growth(time))
        risk_free, risk_free_converged = march(equation.risk_free_rows, Step(tick, None), end.risk_free, iterations)
        seen = risk_free if deal.driver.needs_risk_free(deal) else None
        value, converged = march(equation.adjusted_rows, Step(tick, seen), end.value, iterations)

        def system(now: tuple[Step, tuple[Nodes, Nodes, Nodes]]) -> tuple[Any, Array, Any]:
            matrix, sources, memory = equation.adjustment_system(now[0], *now[1])
            return matrix, jnp.stack([sources[name] for name in end.adjustments], axis=1), memory

        start = jnp.stack(list(end.adjustments.values()), axis=1)
        columns = march_linear(system, (Step(tick, risk_free), with_past(end.value, value)), start)
        parts = Parts(value, risk_free, {name: columns[..., i] for i, name in enumerate(end.adjustments)})
        converged &= risk_free_converged if seen is not None else True
        return History(time, parts, jax.tree.map(lambda table: table[-1], parts), converged, risk_free_converged)

    def period_and_exercise(end: Parts, index: Array) -> tuple[Parts, History]:
        history = period(index, end)
        levels, start = grid.levels * equation.growth(index / periods), history.today
        risk_free, _ = kinks.exercise(start.risk_free, equation.payoff, levels, equation.sign)
        value, held = kinks.exercise(start.value, equation.payoff, levels, equation.sign)
        return Parts(value, risk_free, {name: part * held for name, part in start.adjustments.items()}), history

    payoff = kinks.on_grid(equation.payoff, grid, grid.levels * equation.growth(1.0))
    end = Parts(payoff, payoff, dict.fromkeys(equation.adjustment_names, jnp.zeros_like(payoff)))
    if periods == 1:
        return period(0, end)
    history = lax.scan(period_and_exercise, end, jnp.arange(periods)[::-1])[1]
    return history._replace(today=jax.tree.map(lambda table: table[-1], history.today))
