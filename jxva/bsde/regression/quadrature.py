"""Backward least squares for early exercise under one noise, with each step's conditional mean by quadrature.

A hedge with Z leaves the noise of gamma, which moves the fitted rule of exercise, and with it a deal's split into
adjustments. Quadrature leaves little but the noise of the fit's own error. So Z can be the slope of Y.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.fit import AbstractFactorFit, Factors, Noises, PathValues, States, generators, read_factors, terminal
from jxva.bsde.limits import is_early
from jxva.bsde.noise import LEARNING, stream
from jxva.bsde.process import Scalar
from jxva.bsde.regression.fit import Combinations, RegressionFit, regressed
from jxva.bsde.sample import sample
from jxva.numerics.extremes import minimum
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.regression import Basis, Scaling
from jxva.numerics.safe import safe_divide, safe_sqrt

_POINTS, _SPACING = 7, 1.25  # in deviations


def suits_quadrature(source: AbstractSource) -> bool:
    return is_early(source.exercise) and source._noises == 1 and not source._date_count


class _Later(NamedTuple):
    """The next node."""

    combinations: Combinations
    excess: PathValues  # what each path goes on to earn beyond the fitted Y, with half a step of the driver


class _LevelsOf(AbstractFactorFit):
    """A prior without its Z, which need not be the slope of its Y."""

    fit: AbstractFactorFit

    def __call__(self, node: Int[Array, ""], factors: Factors) -> tuple[PathValues, list[Factors]]:
        held, slopes = self.fit(node, factors)
        return held, [jnp.zeros_like(slope) for slope in slopes]

    def at(self, share: Scalar, factors: Factors) -> tuple[PathValues, list[Factors]]:
        held, slopes = self.fit.at(share, factors)
        return held, [jnp.zeros_like(slope) for slope in slopes]


@FilteredProgram
def regress_by_quadrature(
    source: AbstractSource,
    plan: Plan,
    basis: Basis,
    paths: int,
    attempt: Int[ArrayLike, ""],
    coarse: Bool[ArrayLike, ""],
    prior: AbstractFactorFit | None,
) -> RegressionFit:
    """It takes what `regress_backward` takes, and likewise fits what paths realise, so that errors do not pile up."""
    problem, grid = plan.problem(source)
    grid = grid.thinned(coarse)
    drawn = sample(problem, grid, stream(plan.seed, LEARNING, attempt), paths)
    halves = jnp.pad(grid.lengths, (1, 0)) / 2

    def factors_at(node: Array | int, x: States) -> Factors:
        return jax.vmap(problem.factors, (None, 0))(grid.times[node], x)

    def decided(node: Array, x: States, held: PathValues) -> tuple[PathValues, Bool[Array, "paths equations"]]:
        payoffs = jax.vmap(problem.settlement, (None, None, 0))(node == grid.steps, grid.times[node], x)
        exercised = grid.exercises(node, payoffs, held)
        return jnp.where(exercised, payoffs, held), exercised

    def retreat(later: _Later, step: tuple[Array, States, Noises]) -> tuple[_Later, Combinations]:
        node, x, dw = step
        time, length = grid.times[node], grid.lengths[node]

        def next_y(dw: Noises) -> PathValues:
            moved = jax.vmap(problem.process.step, (None, None, 0, 0))(time, length, x, dw + drawn.shift * length)
            factors = factors_at(node + 1, moved)
            known = 0.0 if prior is None else prior(minimum(node + 1, grid.steps - 1), factors)[0]
            return decided(node + 1, moved, known + later.combinations(basis, factors)[0])[0]

        scaling = Scaling.of(factors := factors_at(node, x).T)
        design = basis(scaling(factors))
        gram, realised = design @ design.T, _mean(next_y, dw, length) + later.excess
        expected = Combinations(scaling, *[regressed(gram, design, realised)] * 2)
        held, _, z, _ = read_factors(problem, lambda factors: expected(basis, factors), time, x)

        income = halves[node + 1] * generators(problem, time, x, held, z, drawn.shift)
        known = jnp.zeros(()) if prior is None else prior(node, factors.T)[0]
        slopes, levels = (regressed(gram, design, realised + income - part) for part in (0.0, known))
        y, exercised = decided(node, x, known + (levels @ design).T)
        excess = ~exercised * (realised + income - y) + halves[node] * generators(problem, time, x, y, z, drawn.shift)
        return _Later(here := Combinations(scaling, levels, slopes), excess), here

    scaling = Scaling.of(factors_at(-1, drawn.end).T)
    unread = jnp.zeros((problem.equations, basis.size(len(scaling.mean))))  # since all is paid at maturity
    excess = halves[-1] * generators(problem, grid.times[-1], drawn.end, *terminal(problem, drawn.end), drawn.shift)
    last, steps = _Later(Combinations(scaling, unread, unread), excess), (jnp.arange(grid.steps), drawn.x, drawn.dw)
    nodes = jax.lax.scan(retreat, last, steps, reverse=True)[1]
    return RegressionFit(basis, prior and _LevelsOf(prior), jnp.asarray(plan.shares[:-1]), nodes)


def _mean(function: Callable[[Noises], PathValues], dw: Noises, length: Scalar) -> PathValues:
    """Over a step's increment, by the trapezoid rule on points that each path's own increment shifts at random.

    That is all but exact for a smooth function, and unlike Gauss's rule it has no bias at a kink.
    """
    place = safe_divide(dw, safe_sqrt(length) * _SPACING)
    points: Float[Array, "points paths 1"] = _SPACING * (
        place - jnp.round(place) + jnp.arange(_POINTS)[:, None, None] - _POINTS // 2
    )
    return jnp.sum(jax.nn.softmax(-(points**2) / 2, axis=0) * jax.lax.map(function, safe_sqrt(length) * points), axis=0)
