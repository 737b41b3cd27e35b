"""The time steps, and the rule of exercise on them."""

from __future__ import annotations

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.bsde.abstract_problem import AbstractProblem, AbstractSource, Exercise
from jxva.bsde.limits import is_early
from jxva.bsde.noise import normals, stream
from jxva.bsde.process import Scalar
from jxva.numerics.safe import safe_sqrt

MANY_NOISES = 16


def count_steps(source: AbstractSource, noises: int, wanted: int | None) -> int:
    """The steps wanted, or a default, rounded up so that every date of exercise or payment is on the grid."""
    exercise, dates = source.exercise, source._date_count
    if wanted is None:
        wanted = (128 if exercise == "american" else 20 if noises > MANY_NOISES else 64) + 2 * dates
    if dates:
        return 2 * max(math.ceil(wanted / 2), dates)
    return exercise * math.ceil(wanted / exercise) if isinstance(exercise, int) else wanted


def exercise_nodes(exercise: Exercise, steps: int) -> Bool[np.ndarray, " nodes"]:
    """Where the payoff may be taken. Maturity is one such node."""
    node = np.arange(steps + 1)
    if exercise == "american":
        return node >= 0
    return (node > 0) & (node % (steps // exercise if isinstance(exercise, int) else steps) == 0)


def shares_of_maturity(steps: int, equal: bool) -> Float[np.ndarray, " nodes"]:
    """Unless they must be equal, steps are shorter at both ends, where the driver changes as the root of time."""
    shares = np.linspace(0, 1, steps + 1)
    return shares if equal else 0.2 * shares + 0.4 * (1 - np.cos(np.pi * shares))


class Grid(eqx.Module):
    """The nodes from today to maturity."""

    steps: int = eqx.field(static=True)
    early: bool = eqx.field(static=True)
    times: Float[Array, " nodes"]
    exercisable: Bool[Array, " nodes"]
    sign: Scalar  # +1 if the holder wants a large value, −1 if a small one
    optional: Bool[Array, ""]  # whether going on never hurts the holder, who has no cause to exercise for nothing

    def __init__(self, problem: AbstractProblem, steps: int, equal: bool) -> None:
        self.steps = steps
        self.early = is_early(problem.exercise)
        if (dates := problem.dates) is None:
            self.times = problem.maturity * jnp.asarray(shares_of_maturity(steps, equal))
            self.exercisable = jnp.asarray(exercise_nodes(problem.exercise, steps))
        else:
            self.times, on_dates = dates.on_nodes(shares_of_maturity(steps, equal))
            self.exercisable = on_dates | (problem.exercise == "american")
        self.sign = jnp.asarray(problem.holder_sign if self.early else 1.0)
        self.optional = jnp.all(self.sign * _prospects(problem) >= 0) if self.early else jnp.asarray(False)

    @property
    def lengths(self) -> Float[Array, " steps"]:
        return jnp.diff(self.times)

    def thinned(self, coarse: Bool[ArrayLike, ""]) -> Grid:
        """With `coarse`, there is exercise only at every second node."""
        skipped = jnp.asarray(coarse) & (jnp.arange(self.steps + 1) % 2 > 0)
        return eqx.tree_at(lambda grid: grid.exercisable, self, self.exercisable & ~skipped)

    def worthwhile(self, payoff: Float[Array, "*batch"]) -> Bool[Array, "*batch"]:
        return ~self.optional | (self.sign * payoff > 0)

    def exercises(self, node: Array, payoff: Float[Array, "*#batch"], held: Float[Array, "*batch"]) -> Array:
        """Whether the payoff is taken at this node, given the value `held` of going on."""
        last = jnp.broadcast_to(node == self.steps, held.shape)
        if not self.early:
            return last
        return last | (self.exercisable[node] & self.worthwhile(payoff) & (self.sign * (payoff - held) > 0))


def _prospects(problem: AbstractProblem) -> Float[Array, "paths gains"]:
    """On states far and wide: the payoff, the driver where Y and Z are zero, and what any dates pay."""
    maturity, y = jnp.asarray(problem.maturity), jnp.zeros(problem.equations)
    process = problem.process_at(problem.payoffs(jnp.asarray(problem.process.start)))

    def at(dw: Array) -> Array:
        x = process.step(0 * maturity, maturity, process.start, dw)
        gains = [problem.payoffs(x)[0], problem.generator(0, maturity / 2, x, y, [0 * dw] * len(y))]
        if problem.dates is not None:
            gains += [jax.vmap(paid, (0, None))(problem.dates.times, x) for paid in (problem.flows, problem.reward)]
        return jnp.hstack(gains)

    return jax.vmap(at)(2 * safe_sqrt(maturity) * normals(stream(0), (256, process.noises)).astype(float))
