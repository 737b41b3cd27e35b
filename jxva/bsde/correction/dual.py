"""The dual bound on a Bermudan (Rogers 2002; Haugh and Kogan 2004), with the martingale of the fitted value."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jxva.bsde.abstract_problem import AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.correction.walk import walk
from jxva.bsde.fit import AbstractFit, States
from jxva.bsde.noise import DUAL, even_normals, sobol, stream
from jxva.bsde.process import Scalar
from jxva.numerics.programs import FilteredProgram

_BLOCKS = 16
_INNER_PATHS = 512
_WORK = 4e7  # inner paths times states, over all dates and blocks


@FilteredProgram
def duality_gap(source: AbstractSource, fit: AbstractFit, plan: Plan) -> tuple[Scalar, Scalar]:
    """The most that the value can change from the fitted rule of exercise to the best, and the standard error.

    The holder is let see the whole path, and charged a martingale for it. Any martingale gives a bound. This one's
    increment is the fitted value one date later, less its mean over inner paths. The policy in a nonlinear driver
    stays the fitted one.
    """
    problem, grid = plan.problem(source)
    process, dates = problem.process, int(problem.exercise)
    period = grid.steps // dates
    length = problem.maturity / dates
    outer = next((n for n in (128, 64, 32, 16) if n * _BLOCKS * _INNER_PATHS * dates * process.noises <= _WORK), 8)

    def worth(date: Int[Array, ""], x: States, dw: Float[Array, "paths noises"]) -> Float[Array, " paths"]:
        """The fitted value at the next date, reached in one step."""
        x = jax.vmap(lambda x, dw: process.step(date * length, length, x, dw))(x, dw)
        node = (date + 1) * period
        held = fit.read(problem, grid, node, x).held[:, 0]
        payoff = jax.vmap(problem.settlement, (None, None, 0))(node == grid.steps, grid.times[node], x)[:, 0]
        return jnp.where(grid.exercises(node, payoff, held), payoff, held)

    def block(index: Int[Array, ""]) -> Scalar:
        seed = stream(plan.seed, DUAL, index)
        noise = even_normals(seed, plan.shares, outer, process.noises)
        nodes = walk(problem, grid, fit, noise, (0,), observe=lambda node: node).observed
        moves = jnp.sqrt(length / period) * noise.reshape(dates, period, outer, -1).sum(1)
        growth = nodes.discount[1::period] / nodes.discount[:-1:period]
        weights = (
            nodes.discount[:-1:period] * growth**period
        )  # known at the start of each period, as a martingale needs

        def increment(date: Int[Array, ""]) -> Float[Array, " outer"]:
            inner = jnp.tile(
                jnp.sqrt(length) * sobol(stream(seed, 2, date), _INNER_PATHS, process.noises).T, (outer, 1, 1)
            )
            dw = jnp.concatenate([moves[date][:, None], inner], axis=1) + length * nodes.shift[date * period][:, None]
            x = jnp.repeat(nodes.x[date * period], _INNER_PATHS + 1, axis=0)
            values = worth(date, x, dw.reshape(-1, process.noises)).reshape(outer, -1)
            return weights[date] * (values[:, 0] - values[:, 1:].mean(-1))

        martingale = jnp.cumsum(jax.lax.map(increment, jnp.arange(dates)), axis=0)
        on_dates = jax.tree.map(lambda part: part[period::period], nodes)
        gains = grid.sign * (on_dates.discount * on_dates.payoff + on_dates.income - martingale)
        allowed = grid.worthwhile(on_dates.payoff).at[-1].set(True)
        stop = jnp.argmax(on_dates.exercised[..., 0], axis=0)
        return jnp.mean(jnp.max(jnp.where(allowed, gains, -jnp.inf), axis=0) - gains[stop, jnp.arange(outer)])

    gaps = jax.lax.map(block, jnp.arange(_BLOCKS))
    return grid.sign * gaps.mean(), gaps.std(ddof=1) / _BLOCKS**0.5
