"""Backward least squares for Y and Z, with the noise hedged out of both."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.fit import AbstractFactorFit, arriving, generators, terminal, z_of
from jxva.bsde.noise import LEARNING, stream
from jxva.bsde.regression.fit import Combinations, RegressionFit, regressed
from jxva.bsde.sample import sample
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.regression import Basis, Scaling


class _Later(NamedTuple):
    """Y at the next node, each with half a step of the driver there."""

    realised: Float[Array, "paths equations"]  # what the path goes on to earn, less the gains of its hedge
    fitted: Float[Array, "paths equations"]


@FilteredProgram
def regress_backward(
    source: AbstractSource,
    plan: Plan,
    basis: Basis,
    paths: int,
    attempt: Int[ArrayLike, ""],
    coarse: Bool[ArrayLike, ""],
    prior: AbstractFactorFit | None,
) -> RegressionFit:
    """One regression a step, on the basis and on the basis's own response to that step's shock.

    The second half is the hedge. It takes the step's noise out of the estimate of Y, and its coefficients give Z with
    none of the 1 / √Δt noise of regressing Y ΔW / Δt. Y is fitted to what paths realise, so that errors do not pile up.
    Z is fitted to the next fitted Y, which is less noisy.

    With `coarse`, an American is exercised only at every second node. With a `prior` fit, what that misses is fitted.
    """
    problem, grid = plan.problem(source)
    grid = grid.thinned(coarse)
    drawn, equations = sample(problem, grid, stream(plan.seed, LEARNING, attempt), paths), problem.equations
    halves = jnp.pad(grid.lengths, (1, 0)) / 2

    def retreat(later: _Later, step: tuple[Array, Array, Array]) -> tuple[_Later, Combinations]:
        node, x, dw = step
        time = grid.times[node]
        shock = jax.vmap(problem.process.shock, (None, None, 0, 0))(time, grid.lengths[node], x, dw)
        factors_of = jax.vmap(lambda x: problem.factors(time, x), out_axes=1)
        factors, moves = jax.jvp(factors_of, (x,), (shock,))
        scaling = Scaling.of(factors, jnp.mean(moves**2, axis=-1))
        design, hedges = jax.jvp(lambda factors: basis(scaling(factors)), (factors,), (moves,))
        both, terms = jnp.concatenate([design, hedges]), len(design)
        gram = both @ both.T
        known, gained, known_z = jnp.zeros(()), jnp.zeros(()), [jnp.zeros(())] * equations
        if prior is not None:
            reading = prior.read(problem, grid, node, x)
            known, gained, known_z = reading.held, reading.gains(shock, dw), reading.z
        solved = regressed(gram, both, jnp.concatenate([each - known - gained for each in later], axis=1))
        expected, slopes = solved[:equations, :terms], solved[equations:, terms:]
        pull_back, by_factors = jax.vjp(factors_of, x)[1], Combinations(scaling, expected, slopes)(basis, factors.T)[1]
        z = [z_of(problem, time, x, later.fitted, pull_back(slope.T)[0]) for slope in by_factors]
        z = jax.tree.map(jnp.add, z, known_z)

        income = halves[node + 1] * generators(problem, time, x, known + (expected @ design).T, z, drawn.shift)
        levels = expected + regressed(gram[:terms, :terms], design, income)
        held, payoff = known + (levels @ design).T, jax.vmap(problem.reward, (None, 0))(time, x)[:, None]
        exercised = grid.exercises(node, payoff, held)
        y = jnp.where(exercised, payoff, held)
        realised = jnp.where(exercised, payoff, later.realised - gained - (slopes @ hedges).T + income)
        before = arriving(problem, time, x, y, z, exercised)
        income = before.flows + halves[node] * generators(problem, before.time, x, before.y, before.z, drawn.shift)
        return _Later(realised + income, y + income), Combinations(scaling, levels, slopes)

    y, z = terminal(problem, drawn.end)
    last = y + halves[-1] * generators(problem, grid.times[-1], drawn.end, y, z, drawn.shift)
    steps = (jnp.arange(grid.steps), drawn.x, drawn.dw)
    nodes = jax.lax.scan(retreat, _Later(last, last), steps, reverse=True)[1]
    return RegressionFit(basis, prior, jnp.asarray(plan.shares[:-1]), nodes)
