"""Two-step implicit time stepping of nonlinear tridiagonal systems, differentiated at the solution."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jxva.numerics.tridiagonal import Tridiagonal

Nodes = Float[Array, " nodes"]
Table = Float[Array, "steps nodes"]


class Rows(NamedTuple):
    """One step's equations at a trial solution."""

    residual: Nodes
    jacobian: Tridiagonal
    memory: tuple[Nodes, Nodes]  # minus the residual's slope in each of the last two solutions
    tolerance: Nodes


RowsAt = Callable[[Any, Nodes, Nodes, Nodes], Rows]


def march(rows: RowsAt, steps: PyTree, start: Nodes, iterations: int) -> tuple[Nodes, Table, Bool[Array, ""]]:
    """Solve `rows(steps[n], x[n], x[n − 1], x[n − 2]).residual` = 0 for each n in turn.

    It returns the last solution, every solution, and whether all converged. Newton's method solves each step; on
    piecewise linear rows that is policy iteration. The derivative takes one linear pass over the steps, however many
    iterations they took.
    """
    rows = eqx.filter_closure_convert(rows, jax.tree.map(lambda x: x[0], steps), start, start, start)
    return _march(rows, steps, start, iterations=iterations)


def march_linear(
    system: Callable[[Any], tuple[Tridiagonal, Array, tuple[Nodes, Nodes]]],
    steps: PyTree,
    start: Float[Array, " nodes *columns"],
) -> tuple[Float[Array, " nodes *columns"], Float[Array, "steps nodes *columns"]]:
    """Solve matrix · x[n] = source + memory · (x[n − 1], x[n − 2]), where `system(steps[n])` gives those three."""

    # The adjoint works out each step's matrix again, which is quicker than keeping them all.
    @partial(jax.checkpoint, prevent_cse=False)
    def step(past: tuple[Array, Array], now: Any) -> tuple[tuple[Array, Array], Array]:
        matrix, source, memory = system(now)
        x = matrix.solve(source + (memory[0] * past[0].T + memory[1] * past[1].T).T)
        return (x, past[0]), x

    (last, _), table = lax.scan(step, (start, start), steps)
    return last, table


def with_past(start: Nodes, table: Table) -> tuple[Table, Table, Table]:
    """x[n], x[n − 1] and x[n − 2] for each step of a march."""
    past = jnp.concatenate([start[None], start[None], table[:-1]])
    return table, past[1:], past[:-1]


@eqx.filter_custom_jvp
def _march(rows: RowsAt, steps: PyTree, start: Nodes, *, iterations: int) -> tuple[Nodes, Table, Array]:
    def step(carry: tuple[Array, Array, Array], now: Any) -> tuple[tuple[Array, Array, Array], Array]:
        last, before, sound = carry

        def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, count, _ = state
            old = rows(now, x, last, before)
            x = x - old.jacobian.solve(old.residual)
            new = rows(now, x, last, before)
            return x, count + 1, jnp.all(jnp.abs(new.residual) <= new.tolerance)

        # After a failure the remaining steps are skipped.
        first = (2 * last - before, jnp.int32(0), ~sound)
        x, _, solved = lax.while_loop(lambda state: ~state[2] & (state[1] < iterations), newton, first)
        return (x, last, sound & solved), x

    (last, _, sound), table = lax.scan(step, (start, start, jnp.bool_(True)), steps)
    return last, table, sound


@_march.def_jvp
def _march_jvp(primals: tuple, tangents: tuple, *, iterations: int) -> tuple[tuple, tuple]:
    rows, steps, start = primals
    last, table, sound = _march(rows, steps, start, iterations=iterations)

    def system(now: tuple[Any, Any, tuple[Nodes, Nodes, Nodes]]) -> tuple[Tridiagonal, Nodes, tuple[Nodes, Nodes]]:
        step, step_tangent, solutions = now
        at_solution = rows(step, *solutions)
        _, source = eqx.filter_jvp(
            lambda rows, step: rows(step, *solutions).residual, (rows, step), (tangents[0], step_tangent)
        )
        return at_solution.jacobian, jnp.zeros_like(start) if source is None else -source, at_solution.memory

    first = jnp.zeros_like(start) if tangents[2] is None else tangents[2]
    return (last, table, sound), (*march_linear(system, (steps, tangents[1], with_past(start, table)), first), None)
