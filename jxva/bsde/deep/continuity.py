"""Whether a problem's functions have steps, which a derivative along a path would miss."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.fit import States
from jxva.bsde.process import Point, Scalar

_SEGMENTS, _PIECES, _ROUNDS = 128, 16, 3
_LEAST_STEP = 0.002  # the mean over segments, as a share of Y's deviation


def is_continuous(problem: AbstractProblem, x: States, deviation: Float[Array, "*equations"]) -> Bool[Array, ""]:
    """Along lines between some states, it closes in on where a function's rise is least explained by its slope.

    Across a kink, that gap shrinks with the interval. Across a step it does not.
    """
    maturity, y = jnp.asarray(problem.maturity), jax.vmap(problem.payoffs)(x).mean(0)
    z = [jnp.zeros(problem.process.noises) + jnp.mean(deviation) / problem.process.noises] * problem.equations

    def parts(x: Point) -> Float[Array, " parts"]:
        drivers = [maturity * problem.generator(j, maturity / 2, x, y, z) for j in range(problem.equations)]
        return jnp.concatenate([problem.payoffs(x) / deviation, jnp.stack(drivers) / deviation])

    steps = jax.vmap(lambda a, b: _largest_step(parts, a, b))(x[:_SEGMENTS], x[_SEGMENTS : 2 * _SEGMENTS])
    return ~(steps.mean() > _LEAST_STEP) & (problem.dates is None)


def _largest_step(function: Callable[[Point], Array], start: Point, end: Point) -> Scalar:
    def narrow(interval: tuple[Point, Point], _: None) -> tuple[tuple[Point, Point], Scalar]:
        piece = (interval[1] - interval[0]) / _PIECES
        points = interval[0] + jnp.arange(_PIECES + 1)[:, None] * piece
        values, slopes = jax.vmap(lambda x: jax.jvp(function, (x,), (piece,)))(points)
        gaps = jnp.abs(jnp.diff(values, axis=0) - (slopes[1:] + slopes[:-1]) / 2).sum(1)
        worst = jnp.argmax(gaps)
        return (points[worst], points[worst + 1]), gaps[worst]

    return jax.lax.scan(narrow, (start, end), length=_ROUNDS)[1][-1]
