"""By how much a fit misses each step of the equations, by the trapezoid rule.

A step's defect is exp(a Δt) (Y + c Δt / 2) at its end, less Y − c Δt / 2 at its start, where c = f − a Y − θ·Z.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.correction.cubature import surprise
from jxva.bsde.correction.linearisation import Line, PerPath, linearise
from jxva.bsde.fit import AbstractFit, Noises, PathValues, Reading, States, arriving, hedge_gains, moved, terminal
from jxva.bsde.grid import Grid, exercise_nodes
from jxva.bsde.noise import Seed
from jxva.bsde.process import Scalar
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide

STEP_WIDTH = 0.03  # of the smoothed step whose slope stands for a discontinuity's, in deviations of its level


class Step(NamedTuple):
    """What is fixed at the start of a step. The lists have an entry for each equation that is valued."""

    length: Scalar
    rates: list[PerPath]  # each equation's own a
    shift: Noises  # θ
    weights: list[PerPath]  # of the defects, times exp(a Δt)


class Visit(NamedTuple):
    """The fit and the equations at one node, on each path."""

    node: Int[Array, ""]
    time: Scalar
    x: States
    reading: Reading
    payoffs: PathValues
    exercised: Bool[Array, "paths equations"]
    y: PathValues  # the payoff where it is taken; like the reading, it has no gradient
    drivers: list[PerPath]
    line: Line


class Defects:
    """Of some `equations` of a problem. With `coarse`, every second node is left out."""

    def __init__(
        self, problem: AbstractProblem, grid: Grid, fit: AbstractFit, equations: tuple[int, ...], coarse: ArrayLike
    ) -> None:
        self.problem, self.grid, self.fit, self.equations = problem, grid, frozen(fit), equations
        self.still_problem, self.still_grid = frozen((problem, grid))
        every = np.minimum(np.arange(grid.steps + 2), grid.steps)
        self.nodes = jnp.where(coarse, _coarse_nodes(problem, grid.steps), every)
        start = jnp.asarray(self.still_problem.process.start)[None]
        self._expiring = terminal(self.still_problem, start)[1]  # Z, if there is no time left to fit it in

    def read(self, node: Int[Array, ""], x: States) -> Reading:
        return self.fit.read(self.still_problem, self.still_grid, node, frozen(x))

    def visit(self, index: Int[Array, ""], x: States) -> Visit:
        problem, node, still = self.problem, self.nodes[index], self.still_problem
        time, reading = self.grid.times[node], frozen(self.read(node, x))
        step = frozen((time, self.grid.times[self.nodes[index + 1]] - time, x))
        held = frozen(jax.vmap(still.held_at_least, (None, None, 0, 0))(*step, reading.held))
        z = frozen([jnp.where(still.maturity > 0, *both) for both in zip(reading.z, self._expiring, strict=True)])
        payoffs = jax.vmap(problem.settlement, (None, None, 0))(node == self.grid.steps, time, x)
        exercised = self.still_grid.exercises(node, frozen(payoffs), held)
        y = frozen(jnp.where(exercised, payoffs, held))
        linear = linearise(problem, self.equations, time, x, y, z)
        return Visit(node, time, x, reading._replace(held=held, z=z), payoffs, exercised, y, *linear)

    def incomes(self, here: Visit, step: Step) -> list[PerPath]:
        """c, at either end of the step."""
        return [
            f - a * here.y[:, j] - jnp.sum(step.shift * here.reading.z[j], 1)
            for j, f, a in zip(self.equations, here.drivers, step.rates, strict=True)
        ]

    def departure(self, here: Visit, step: Step, weights: list[PerPath]) -> PerPath:
        """The weighted defects' part from the start of the step."""
        total = jnp.zeros(len(here.x))
        for j, weight, income in zip(self.equations, weights, self.incomes(here, step), strict=True):
            total += weight * (step.length / 2 * income - here.reading.held[:, j])
        return total

    def arrival(self, here: Visit, step: Step) -> PerPath:
        """Their part from its end."""
        paid = [  # zero, with the derivative of what is paid here
            here.exercised[:, j] * (here.payoffs[:, j] - frozen(here.payoffs[:, j])) + self._step_slope(here, j)
            for j in self.equations
        ]
        total, (here, flows) = jnp.zeros(len(here.x)), self._just_before(here, step)
        paid = [each + flows for each in paid]
        for i, (j, income) in enumerate(zip(self.equations, self.incomes(here, step), strict=True)):
            income += sum(rate * paid[k] for k, rate in enumerate(here.line.rates[i]) if k != i)
            total += step.weights[i] * (here.y[:, j] + paid[i] + step.length / 2 * income)
        return total

    def after(self, here: Visit, step: Step, dw: Noises) -> States:
        return moved(
            self.problem, here.time, step.length, here.x, here.y, here.reading.z, dw + step.shift * step.length
        )

    def hedge(self, index: Int[Array, ""], here: Visit, step: Step, dw: Noises, probes: Seed | None) -> PerPath:
        """The noise in the arrival, as the fit has it: Z ΔW, or with a seed for `probes`, all that cubature finds."""
        reading, total = here.reading, jnp.zeros(len(dw))
        if probes is not None:

            def arrival(dw: Noises) -> PerPath:
                return self.arrival(self.visit(index + 1, self.after(here, step, dw)), step)

            total = surprise(arrival, dw, self.problem.brownian, step.length, probes)
            reading = reading._replace(gains=lambda shock, dw: jnp.zeros_like(here.y))  # Only the jumps' are left.
        gains = hedge_gains(self.still_problem, reading, here.time, step.length, here.x, dw)
        return total + sum(weight * gains[:, j] for j, weight in zip(self.equations, step.weights, strict=True))

    def _just_before(self, here: Visit, step: Step) -> tuple[Visit, PerPath | float]:
        """With what is paid on a date in Y; and zero, with its derivative. An empty step does not pay it again."""
        problem = self.problem
        if problem.dates is None:
            return here, 0.0

        def on_date() -> tuple[PathValues, list[Noises], list[PerPath], PerPath]:
            time, *fitted, flows = arriving(problem, here.time, here.x, here.y, here.reading.z, here.exercised)
            y, z = frozen(fitted)
            drivers = [jax.vmap(partial(problem.generator, j, time))(here.x, y, z) for j in self.equations]
            return y, z, drivers, jnp.ravel(flows - frozen(flows))

        unchanged = here.y, here.reading.z, here.drivers, jnp.zeros(len(here.x))
        due = problem.dates.include(here.time) & (step.length > 0)
        y, z, drivers, paid = jax.lax.cond(due, on_date, lambda: unchanged)
        return here._replace(y=y, reading=here.reading._replace(z=z), drivers=drivers), paid

    def _step_slope(self, here: Visit, equation: int) -> PerPath | float:
        """Zero, with the derivative that a path misses when it crosses a step in the payoff."""
        level, size = jax.vmap(self.problem.discontinuities)(here.x)
        if not level.size:
            return 0.0
        size = frozen(size)
        below = frozen(here.payoffs)[:, :1] - size * (1 + jnp.sign(frozen(level))) / 2
        held = jnp.broadcast_to(here.reading.held[:, equation, None], below.shape)
        sides = below, below + size
        lower, upper = (jnp.where(self.still_grid.exercises(here.node, side, held), side, held) for side in sides)
        step = jax.nn.sigmoid(safe_divide(level, STEP_WIDTH * jnp.std(frozen(level), axis=0)))
        return jnp.sum((upper - lower) * (step - frozen(step)), 1)


def _coarse_nodes(problem: AbstractProblem, steps: int) -> Int[np.ndarray, " nodes"]:
    """For each node, the next one that is kept, so that a step is double or empty. All dates are kept."""
    node = np.arange(steps + 2)
    period = (problem.dates is None and int(np.argmax(exercise_nodes(problem.exercise, steps)))) or steps
    return np.minimum(node + node % period % 2, steps)
