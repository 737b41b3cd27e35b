"""Backward least squares for Y and Z, with the noise hedged out of both."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.fit import AbstractFactorFit, Factors, PathValues, generators, terminal, z_of
from jxva.bsde.noise import LEARNING, stream
from jxva.bsde.process import Scalar
from jxva.bsde.sample import sample
from jxva.numerics.extremes import clip
from jxva.numerics.precision import has_x64
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.regression import Basis, Scaling, solve_normal_equations

_RIDGES = {True: 1e-9, False: 2e-5}  # in 64-bit floats, and in 32


class RegressionFit(AbstractFactorFit):
    """Two combinations of the basis at each node: one is Y, and the gradient of the other gives Z.

    They are added to the `prior` fit, if there is one.
    """

    basis: Basis
    prior: AbstractFactorFit | None
    shares: Float[Array, " steps"]  # of the maturity, at the start of each step
    scalings: Scaling  # one for each step
    levels: Float[Array, "steps equations terms"]
    slopes: Float[Array, "steps equations terms"]

    def __call__(self, node: Int[Array, ""], factors: Factors) -> tuple[PathValues, list[Factors]]:
        scaling = jax.tree.map(lambda part: part[node], self.scalings)
        x = list(scaling(factors.T))
        held = jnp.stack([self.basis.combine(row, x) for row in self.levels[node]], axis=1)
        own = held, [_slope(self.basis, scaling, row, x) for row in self.slopes[node]]
        return own if self.prior is None else jax.tree.map(jnp.add, own, self.prior(node, factors))

    def at(self, share: Scalar, factors: Factors) -> tuple[PathValues, list[Factors]]:
        """Linear between the nodes, and flat in the last step."""
        last = len(self.shares) - 1
        place = jnp.interp(share, self.shares, jnp.arange(last + 1.0))
        node = place.astype(int)
        earlier, later = self(node, factors), self(clip(node + 1, 0, last), factors)
        return jax.tree.map(lambda a, b: a + (place - node) * (b - a), earlier, later)


def _slope(
    basis: Basis, scaling: Scaling, coefficients: Float[Array, " terms"], x: list[Float[Array, " paths"]]
) -> Float[Array, "paths factors"]:
    """The gradient of a combination by the factors, of which `x` are the standardised ones."""
    gradient = jax.grad(lambda x: basis.combine(coefficients, x).sum())(x)
    return jnp.stack(gradient, axis=1) * scaling.inverse_deviation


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
    skipped = jnp.asarray(coarse) & (jnp.arange(grid.steps + 1) % 2 > 0)
    grid = eqx.tree_at(lambda grid: grid.exercisable, grid, grid.exercisable & ~skipped)
    drawn, equations = sample(problem, grid, stream(plan.seed, LEARNING, attempt), paths), problem.equations
    halves, ridge = jnp.pad(grid.lengths, (1, 0)) / 2, _RIDGES[has_x64()]

    def retreat(later: _Later, step: tuple[Array, Array, Array]) -> tuple[_Later, tuple[Scaling, Array, Array]]:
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
        targets = jnp.concatenate([each - known - gained for each in later], axis=1)
        means = targets.mean(0)  # kept clear of the ridge, which would leak them into the slopes
        solved = solve_normal_equations(gram, (both @ (targets - means)).T, ridge).at[:, 0].add(means)
        expected, slopes = solved[:equations, :terms], solved[equations:, terms:]
        pull_back = jax.vjp(factors_of, x)[1]
        gradients = [pull_back(_slope(basis, scaling, row, list(scaling(factors))).T)[0] for row in slopes]
        z = [z_of(problem, time, x, later.fitted, gradient) + z for gradient, z in zip(gradients, known_z, strict=True)]

        income = halves[node + 1] * generators(problem, time, x, known + (expected @ design).T, z, drawn.shift)
        levels = expected + solve_normal_equations(gram[:terms, :terms], (design @ income).T, ridge)
        held, payoff = known + (levels @ design).T, jax.vmap(problem.reward, (None, 0))(time, x)[:, None]
        exercised = grid.exercises(node, payoff, held)
        y = jnp.where(exercised, payoff, held)
        realised = jnp.where(exercised, payoff, later.realised - gained - (slopes @ hedges).T + income)
        income = halves[node] * generators(problem, time, x, y, z, drawn.shift)
        return _Later(realised + income, y + income), (scaling, levels, slopes)

    y, z = terminal(problem, drawn.end)
    last = y + halves[-1] * generators(problem, grid.times[-1], drawn.end, y, z, drawn.shift)
    steps = (jnp.arange(grid.steps), drawn.x, drawn.dw)
    return RegressionFit(
        basis, prior, jnp.asarray(plan.shares[:-1]), *jax.lax.scan(retreat, _Later(last, last), steps, reverse=True)[1]
    )
