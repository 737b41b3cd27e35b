"""How much the correction leaves of a fit's own error, where there is no second fit to compare with.

It leaves the driver's curvature over the errors of Y and Z. What a path realises, less the gains of its hedge, misses
the fit by ∫ (Z − ẑ) dW, so the variance of that miss gives the size of those errors. Their direction is drawn.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jxva.bsde.abstract_problem import AbstractProblem, AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.fit import AbstractFit, Noises, PathValues, States, generators, hedge_gains, terminal
from jxva.bsde.grid import Grid
from jxva.bsde.noise import LEARNING, normals, stream
from jxva.bsde.sample import Sample, sample
from jxva.numerics.extremes import maximum
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.safe import safe_divide, safe_sqrt

_PATHS = 1024
_MARGIN = 2.0  # since the errors may lie where the driver bends most


class _Along(NamedTuple):
    """The fit at the start of each step."""

    y: Float[Array, "steps paths equations"]
    z: Float[Array, "steps equations paths noises"]
    gains: Float[Array, "steps paths equations"]
    exercised: Bool[Array, "steps paths equations"]
    drivers: Float[Array, "steps paths equations"]


@FilteredProgram
def remainder(source: AbstractSource, fit: AbstractFit, plan: Plan) -> Float[Array, " equations"]:
    """For each equation, in units of its Y."""
    problem, grid = plan.problem(source)
    drawn = sample(problem, grid, stream(plan.seed, LEARNING, 0), _PATHS, explore=False, fit=fit)
    along = _read(problem, grid, fit, drawn)
    y_errors, z_error = _errors(problem, grid, drawn, along)
    is_brownian = jnp.arange(problem.process.noises) < problem.brownian

    def advance(growth: PathValues, node: Array) -> tuple[PathValues, Float[Array, " equations"]]:
        y, z, _, exercised, drivers = (part[node] for part in along)

        def driver(y: PathValues, z: Array) -> PathValues:
            return generators(problem, grid.times[node], drawn.x[node], y, list(z), drawn.shift)

        sizes = jnp.where(is_brownian, z_error[:, None], y_errors[node, :, None])
        moves = y_errors[node], sizes[:, None] * normals(stream(plan.seed, LEARNING, 1, node), z.shape)
        bend = jax.vmap(lambda sign: driver(y + sign * moves[0], z + sign * moves[1]))(jnp.array([-1, 1])).mean(0)
        rates = jax.jvp(lambda y: driver(y, z), (y,), (jnp.ones_like(y),))[1]
        growth *= ~exercised
        return growth * jnp.exp(rates * grid.lengths[node]), jnp.mean(growth * jnp.abs(bend - drivers), axis=0)

    return _MARGIN * grid.lengths @ jax.lax.scan(advance, jnp.ones_like(along.y[0]), jnp.arange(grid.steps))[1]


def _read(problem: AbstractProblem, grid: Grid, fit: AbstractFit, drawn: Sample) -> _Along:
    def at(node: Array, x: States, dw: Noises) -> _Along:
        time, reading = grid.times[node], fit.read(problem, grid, node, x)
        payoffs = jax.vmap(problem.settlement, (None, None, 0))(False, time, x)
        exercised = grid.exercises(node, payoffs, reading.held)
        y, gains = (
            jnp.where(exercised, payoffs, reading.held),
            hedge_gains(problem, reading, time, grid.lengths[node], x, dw),
        )
        return _Along(
            y, jnp.stack(reading.z), gains, exercised, generators(problem, time, x, y, reading.z, drawn.shift)
        )

    return jax.lax.map(lambda step: at(*step), (jnp.arange(grid.steps), drawn.x, drawn.dw))


def _errors(
    problem: AbstractProblem, grid: Grid, drawn: Sample, along: _Along
) -> tuple[Float[Array, "steps equations"], Float[Array, " equations"]]:
    """In root mean square: a bound on that of Y at each step, and that of one entry of Z.

    Even the true Z hedges imperfectly in steps, with a variance in proportion to the step. Hedging at every second step
    shows how much that is.
    """

    def misses(gains: Array) -> Float[Array, "steps paths equations"]:
        def retreat(later: PathValues, step: tuple[Array, ...]) -> tuple[PathValues, PathValues]:
            y, exercised, earned = step
            realised = jnp.where(exercised, y, later + earned)
            return realised, realised - y

        steps = along.y, along.exercised, grid.lengths[:, None, None] * along.drivers - gains
        return jax.lax.scan(retreat, terminal(problem, drawn.end)[0], steps, reverse=True)[1]

    stale = (along.z[jnp.arange(grid.steps) // 2 * 2] - along.z)[..., : problem.brownian]
    extra = jnp.einsum("sepn,spn->spe", stale, drawn.dw[..., : problem.brownian])
    fine, coarse = jax.vmap(misses)(jnp.stack([along.gains, along.gains + extra]))
    variances = maximum(2 * fine.var(1) - coarse.var(1), 0.0)
    z_error = safe_sqrt(safe_divide(variances.max(0), problem.maturity * problem.brownian))
    return safe_sqrt(variances + fine.mean(1) ** 2), z_error
