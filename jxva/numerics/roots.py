"""Roots and least squares, differentiated at the solution rather than through the iterations.

These stand on `lax.custom_root`, not on optimistix: its run-time checks are Python callbacks, which keep a compiled
program from being stored, and importing it takes a sixth of a whole run.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Vector = Float[Array, " unknowns"]
Residuals = Callable[[Vector], Float[Array, " equations"]]
ITERATIONS = 60


def root(residuals: Residuals, guess: Vector, largest_step: float) -> Vector:
    """Newton's method on a square system. It returns its last iterate, so the caller must look at the residuals."""

    def direction(f: Residuals, x: Vector) -> Vector:
        return -jnp.linalg.solve(jax.jacfwd(f)(x), f(x))

    return lax.custom_root(residuals, guess, lambda f, x: _iterate(lambda x: direction(f, x), x, largest_step), _invert)


def least_squares(
    residuals: Residuals, guess: Vector, positive: Bool[Array, " unknowns"], largest_step: float
) -> Vector:
    """Gauss and Newton's method, keeping the `positive` unknowns at or above zero. Unknowns should be of order one."""

    def held(x: Vector, slope: Vector) -> Bool[Array, " unknowns"]:
        return positive & (x <= 0) & (slope > 0)

    def optimality(x: Vector) -> Vector:
        slope = jax.grad(lambda x: jnp.square(residuals(x)).sum())(x)
        return jnp.where(held(x, slope), x, slope)

    def direction(x: Vector) -> Vector:
        jacobian, errors = jax.jacfwd(residuals)(x), residuals(x)
        jacobian = jnp.where(held(x, errors @ jacobian), 0.0, jacobian)
        normal = jacobian.T @ jacobian
        step = -jnp.linalg.solve(normal + 1e-12 * jnp.eye(len(x)), errors @ jacobian)
        return jnp.where(positive, jnp.maximum(step, -x), step)

    return lax.custom_root(optimality, guess, lambda _, x: _iterate(direction, x, largest_step), _invert)


def _iterate(direction: Callable[[Vector], Vector], guess: Vector, largest_step: float) -> Vector:
    def step(state: tuple[Vector, Array, Array]) -> tuple[Vector, Array, Array]:
        x, _, count = state
        move = jnp.clip(jnp.nan_to_num(direction(x)), -largest_step, largest_step)
        return x + move, jnp.abs(move).max(), count + 1

    start = (guess, jnp.array(jnp.inf), jnp.array(0))
    return lax.while_loop(lambda state: (state[1] > 1e-12) & (state[2] < ITERATIONS), step, start)[0]


def _invert(linear: Callable[[Vector], Vector], y: Vector) -> Vector:
    return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(y)), y)
