"""Roots and least squares, differentiated at the solution rather than through the iterations.

These stand on `lax.custom_root`, not on optimistix: its run-time checks are Python callbacks, which keep a compiled
program from being stored, and importing it takes a sixth of a whole run.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.linear_system import solve

Vector = Float[Array, " unknowns"]
Residuals = Callable[[Vector], Float[Array, " equations"]]
ITERATIONS = 60
_ATTEMPTS = 400
_ROUNDING = 1e-12  # of a residual: a step that raises the cost by less than this explains is taken


def root(residuals: Residuals, guess: Vector, largest_step: float) -> Vector:
    """Newton's method on a square system. It returns its last iterate, so the caller must look at the residuals."""

    def direction(f: Residuals, x: Vector) -> Vector:
        return -solve(jax.jacfwd(f)(x), f(x))

    return lax.custom_root(residuals, guess, lambda f, x: _iterate(lambda x: direction(f, x), x, largest_step), _invert)


def known_root(residuals: Residuals, solution: Vector) -> Vector:
    """The `solution` of an earlier search, with the derivative of `root`."""
    return lax.custom_root(residuals, solution, lambda _, x: x, _invert)


def least_squares(residuals: Residuals, guess: Vector, bounds: tuple[Vector, Vector], largest_step: float) -> Vector:
    """Gauss and Newton's method within `bounds`, halving a step that does not help. It gives NaN if it does not settle.

    Unknowns should be of order one. One that rests on a bound has no derivative.
    """
    low, high = bounds

    def held(x: Vector, slope: Vector) -> Bool[Array, " unknowns"]:
        return ((x <= low) & (slope > 0)) | ((x >= high) & (slope < 0))

    def optimality(x: Vector) -> Vector:
        slope = jax.grad(lambda x: jnp.square(residuals(x)).sum())(x)
        return jnp.where(held(x, slope), x, slope)

    def attempt(state: _Search) -> _Search:
        x = clip(state.x + state.step, low, high)
        jacobian, errors = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(x)
        jacobian = jnp.where(held(x, errors @ jacobian), 0.0, jacobian)
        step = -solve(jacobian.T @ jacobian + 1e-12 * jnp.eye(len(x)), errors @ jacobian)
        step /= maximum(jnp.abs(step).max() / largest_step, 1.0)
        cost = errors @ errors
        helped = cost <= state.cost + _ROUNDING * jnp.sqrt(cost)
        tried, refused = _Search(x, step, cost, state.attempts), state._replace(step=state.step / 2)
        return jax.tree.map(partial(jnp.where, helped), tried, refused)._replace(attempts=state.attempts + 1)

    def moving(state: _Search) -> Array:
        return (jnp.abs(state.step).max() > 1e-11) | (state.attempts == 0)

    def search(_: Residuals, x: Vector) -> Vector:
        start = _Search(x, jnp.zeros_like(x), jnp.array(jnp.inf), jnp.array(0))
        end = lax.while_loop(lambda state: moving(state) & (state.attempts < _ATTEMPTS), attempt, start)
        return jnp.where(jnp.isfinite(end.cost) & (jnp.abs(end.step).max() < 1e-6), end.x, jnp.nan)

    return lax.custom_root(optimality, guess, search, _invert)


class _Search(NamedTuple):
    x: Vector
    step: Vector
    cost: Array
    attempts: Array


def _iterate(direction: Callable[[Vector], Vector], guess: Vector, largest_step: float) -> Vector:
    def step(state: tuple[Vector, Array, Array]) -> tuple[Vector, Array, Array]:
        x, _, count = state
        move = clip(jnp.nan_to_num(direction(x)), -largest_step, largest_step)
        return x + move, jnp.abs(move).max(), count + 1

    start = (guess, jnp.array(jnp.inf), jnp.array(0))
    return lax.while_loop(lambda state: (state[1] > 1e-10) & (state[2] < ITERATIONS), step, start)[0]


def _invert(linear: Callable[[Vector], Vector], y: Vector) -> Vector:
    return solve(jax.jacfwd(linear)(jnp.zeros_like(y)), y)
