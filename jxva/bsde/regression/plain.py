"""The textbook scheme: Gobet, Lemor and Warin's regressions for Y and Z, and Longstaff and Schwartz's for exercise.

It has Euler steps, no variance reduction, and one set of paths for both the fit and the value.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.fit import States, generators
from jxva.bsde.noise import normals, stream
from jxva.bsde.process import Scalar
from jxva.numerics.host import frozen
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.regression import Basis, Scaling, least_squares
from jxva.numerics.safe import safe_divide, safe_sqrt

PerPath = Float[Array, " paths"]


class Plain(NamedTuple):
    values: Float[Array, " equations"]
    standard_error: Scalar  # of the mean over paths; it does not see the error of the regressions
    adjustments: dict[str, Scalar]


class _Carry(NamedTuple):
    y: Float[Array, "equations paths"]
    earned: PerPath  # the first equation's payoff and driver along each path
    adjustments: dict[str, PerPath]


@FilteredProgram
def plain_scheme(source: AbstractSource, plan: Plan, basis: Basis, paths: int, riskless: bool = False) -> Plain:
    """If `riskless`, all equations are alike, and their driver is a rate times Y."""
    problem, grid = plan.problem(source)
    process = problem.process
    one, still = jnp.ones(problem.equations), [jnp.zeros(process.noises)] * problem.equations

    def move(node: Array) -> Float[Array, "paths noises"]:
        return safe_sqrt(grid.lengths[node]) * normals(stream(plan.seed, node), (paths, process.noises))

    def advance(x: States, node: Array) -> tuple[States, States]:
        return jax.vmap(lambda x, dw: process.step(grid.times[node], grid.lengths[node], x, dw))(x, move(node)), x

    def step_back(later: _Carry, node: Array, x: States, design: Float[Array, "terms paths"]) -> _Carry:
        time, length = grid.times[node], grid.lengths[node]
        if riskless:
            y = later.y * jnp.exp(length * jax.vmap(lambda x: problem.generator(len(one) - 1, time, x, one, still))(x))
            return _Carry(y, y[0], later.adjustments)
        expected = least_squares(design, later.y) @ design
        z = least_squares(design, later.y[:, None] * safe_divide(move(node).T, length)) @ design
        income = length * generators(problem, time, x, expected.T, [z_j.T for z_j in z], jnp.zeros_like(z[0].T)).T
        adjustments = {}
        if later.adjustments:
            rate, terms = jax.vmap(lambda x, y, z: problem.accruals(time, x, y, z))(x, expected.T, [z_j.T for z_j in z])
            for name, part in later.adjustments.items():
                mean = least_squares(design, part) @ design
                adjustments[name] = (part if grid.early else mean) + length * (terms[name] - rate * mean)
        return _Carry((later.y if grid.early else expected) + income, later.earned + income[0], adjustments)

    @jax.checkpoint
    def retreat(later: _Carry, step: tuple[Array, States]) -> tuple[_Carry, None]:
        node, x = step
        factors = jax.vmap(lambda x: problem.factors(grid.times[node], x), out_axes=1)(x)
        design = basis(Scaling.of(factors)(factors))
        y, earned, adjustments = step_back(later, node, x, design)
        if grid.early:
            payoff = jax.vmap(problem.reward, (None, 0))(grid.times[node], x)
            held = least_squares(design, y, grid.worthwhile(payoff).astype(y.dtype)) @ design
            exercised = grid.exercises(node, *frozen((payoff, held)))
            y, earned = jnp.where(exercised, payoff, y), jnp.where(exercised[0], payoff, earned)
            adjustments = {name: part * ~exercised[0] for name, part in adjustments.items()}
        flows = 0.0 if problem.dates is None else jax.vmap(problem.flows, (None, 0))(grid.times[node], x)
        return _Carry(y + flows, earned + flows, adjustments), None

    nodes = jnp.arange(grid.steps)
    end, states = jax.lax.scan(advance, jnp.tile(process.start, (paths, 1)), nodes)
    y = jax.vmap(problem.payoffs, out_axes=1)(end)[: 1 if riskless else None]
    names = list(jax.eval_shape(lambda: problem.accruals(jnp.zeros(()), process.start, one, still)[1]))
    last = _Carry(y, y[0], {} if riskless else dict.fromkeys(names, jnp.zeros(paths)))
    today = jax.lax.scan(retreat, last, (nodes, states), reverse=True)[0]
    adjustments = {name: today.adjustments.get(name, jnp.zeros(1)).mean() for name in names}
    values = today.y.mean(-1) + problem.known_today
    if names and grid.early:
        adjustments["exercise"] = values[0] - values[-1] - sum(adjustments.values())
    return Plain(values, frozen(today.earned).std() / paths**0.5, adjustments)


@FilteredProgram
def plain_gradient(source: AbstractSource, plan: Plan, basis: Basis, paths: int) -> Any:
    """As `block_gradients` gives it, for a single block."""
    gradient = eqx.filter_grad(lambda source: plain_scheme(source, plan, basis, paths).values[0])(source)
    return jax.tree.map(lambda leaf: leaf[None], gradient)
