"""The value of a BSDE on fresh paths, by one Newton step from a fit.

Around the fit (ŷ, ẑ) the driver is f ≈ c + a·y + θ·z. The fit's error then solves a linear equation, whose solution is
explicit: give the Brownian motion the drift θ, let a weight grow at the rate a, and add up the weighted defects by
which the fit misses each step of the equation. Where the driver is linear in pieces, this is the value of the policy
that the fit implies. Its error is of second order in the fit's.

By the envelope theorem, its derivative with ŷ, ẑ and the exercise held fixed is the derivative of the solution. That
gives every sensitivity without fitting again.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.correction.cubature import surprise
from jxva.bsde.correction.linearisation import Line, PerPath, feedback, linearise, passed_on
from jxva.bsde.fit import AbstractFit, Noises, PathValues, Reading, States, hedge_gains, moved, surprises, terminal
from jxva.bsde.grid import Grid, exercise_nodes
from jxva.bsde.noise import Seed, stream
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import minimum
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide, safe_sqrt

_STEP_WIDTH = 0.03  # of the smoothed step whose slope stands for a discontinuity's, in deviations of its level


class Node(NamedTuple):
    """What an observer sees at each node. Paths go on after exercise."""

    time: Scalar
    x: States
    y: PathValues
    z: Noises  # of the first equation
    payoff: PerPath
    exercised: Bool[Array, "paths equations"]
    shift: Noises  # θ
    discount: PerPath  # exp ∫a dt
    income: PerPath  # the discounted c so far


class Walk(NamedTuple):
    value: PerPath
    hedge: PerPath  # the gains of hedging with the fit: mean zero, and close to the noise in `value`
    rate: Scalar  # a, today
    drift: Float[Array, " noises"]  # θ, today
    observed: Any


class _Point(NamedTuple):
    """The fit and the equation at one node."""

    reading: Reading
    payoffs: PathValues
    exercised: Bool[Array, "paths equations"]
    y: PathValues  # the payoff where it is taken, with no gradient
    drivers: list[PerPath]
    line: Line

    def incomes(self, rates: list[PerPath], shift: Noises, equations: tuple[int, ...]) -> list[PerPath]:
        """c, given each equation's own a, and θ."""
        return [
            f - a * self.y[:, j] - jnp.sum(shift * self.reading.z[j], 1)
            for j, f, a in zip(equations, self.drivers, rates, strict=True)
        ]


class _Carry(NamedTuple):
    x: States
    length: Scalar  # of the step that ends here
    rates: list[PerPath]  # each equation's own a over that step
    shift: Noises
    arriving: list[PerPath]  # the weights of that step's defects
    weights: list[PerPath]  # of each equation's error from here on
    value: PerPath
    hedge: PerPath
    discount: PerPath
    income: PerPath


def walk(
    problem: AbstractProblem,
    grid: Grid,
    fit: AbstractFit,
    noise: Float[Array, "steps paths noises"],
    equations: tuple[int, ...],
    coarse: Bool[ArrayLike, ""] = False,
    observe: Callable[[Node], Any] = lambda node: None,
    wanted: Int[ArrayLike, ""] = 0,
    probes: Seed | None = None,
) -> Walk:
    """The `wanted` one of `equations`, on each path. Any equation that is not listed is taken from the fit as it is.

    With `coarse`, every second node is left out, to show the error of the time steps. With a seed for `probes`, the
    hedge is the fit's whole martingale, by cubature, and not just Z ΔW.
    """
    paths, roots = noise.shape[1], safe_sqrt(grid.lengths)
    still_problem, still_grid, fit = frozen((problem, grid, fit))
    places = jnp.where(coarse, _coarse_places(problem, grid.steps), np.minimum(np.arange(grid.steps + 2), grid.steps))
    expiring = terminal(still_problem, jnp.asarray(still_problem.process.start)[None])[
        1
    ]  # Z, with no time to fit it in

    def look(index: Int[Array, ""], x: States) -> _Point:
        node, following = places[index], places[index + 1]
        time, length = frozen((grid.times[node], grid.times[following] - grid.times[node]))
        reading = frozen(fit.read(still_problem, still_grid, node, frozen(x)))
        held = jax.vmap(still_problem.held_at_least, (None, None, 0, 0))(time, length, frozen(x), reading.held)
        z = [jnp.where(still_problem.maturity > 0, *both) for both in zip(reading.z, expiring, strict=True)]
        payoffs = jax.vmap(problem.settlement, (None, None, 0))(node == grid.steps, grid.times[node], x)
        exercised = still_grid.exercises(node, frozen(payoffs), held)
        y = frozen(jnp.where(exercised, payoffs, held))
        drivers, line = linearise(problem, equations, grid.times[node], x, y, z)
        return _Point(reading._replace(held=frozen(held), z=frozen(z)), payoffs, exercised, y, drivers, line)

    def arrival(carry: _Carry, index: Int[Array, ""], here: _Point) -> PerPath:
        """The end of a step's weighted defects: Y, and half a step of c. The halves make the trapezoid rule."""
        paid = [  # zero, with the derivative of what is paid here
            here.exercised[:, j] * (here.payoffs[:, j] - frozen(here.payoffs[:, j]))
            + _step_slope(problem, still_grid, places[index], carry.x, here.reading.held[:, j])
            for j in equations
        ]
        total, incomes = jnp.zeros(len(carry.x)), here.incomes(carry.rates, carry.shift, equations)
        for i, (j, weight, income) in enumerate(zip(equations, carry.arriving, incomes, strict=True)):
            income += sum(rate * paid[k] for k, rate in enumerate(here.line.rates[i]) if k != i)
            total += weight * (here.y[:, j] + paid[i] + carry.length / 2 * income)
        return total

    def visit(carry: _Carry, index: Int[Array, ""]) -> tuple[_Carry, Any]:
        node, span, x = places[index], places[index + 1] - places[index], carry.x
        time, length = grid.times[node], grid.times[node + span] - grid.times[node]
        here = look(index, x)
        reading, line = here.reading, here.line
        income = carry.income + carry.discount * carry.length / 2 * here.incomes(carry.rates, carry.shift, equations)[0]
        shift, rates = line.shift(problem), [line.rates[i][i] for i in range(len(equations))]
        seen = Node(time, x, here.y, reading.z[0], here.payoffs[:, 0], here.exercised, shift, carry.discount, income)

        steps = [minimum(node + k, grid.steps - 1) for k in (0, 1)]
        first, second = ((span > k) * roots[step] * noise[step] for k, step in enumerate(steps))
        dw = first + second
        alive = [weight * ~here.exercised[:, j] for j, weight in zip(equations, carry.weights, strict=True)]
        leaving = line.exchange(alive, length / 2)
        arriving = [weight * jnp.exp(rate * length) for weight, rate in zip(leaving, rates, strict=True)]
        incomes = here.incomes(rates, shift, equations)
        value = carry.value + arrival(carry, index, here)
        for j, weight, c in zip(equations, leaving, incomes, strict=True):
            value += weight * (length / 2 * c - reading.held[:, j])

        weights = line.exchange(passed_on(problem, line, arriving, time, length, x, dw), length / 2)
        if problem.coupled:
            beyond = lambda x: fit.read(still_problem, still_grid, node, x).gradient  # noqa: E731
            weights = feedback(still_problem, reading, beyond, weights, *frozen((time, length, x, dw)))
        if problem.jumping:  # Zero, with the derivative by the intensities, which no path sees.
            jumps = surprises(problem, time, length, x, dw)
            for j, weight in zip(equations, arriving, strict=True):
                value -= weight * jnp.sum(reading.z[j][:, problem.brownian :] * (jumps - frozen(jumps)), 1)

        after = moved(problem, time, length, x, here.y, reading.z, dw + shift * length)
        discount = carry.discount * jnp.exp(rates[0] * length)
        income += carry.discount * length / 2 * incomes[0]
        carry = _Carry(after, length, rates, shift, arriving, weights, value, carry.hedge, discount, income)
        carry = carry._replace(hedge=carry.hedge + frozen(hedged(index, frozen(x), here, frozen(carry), frozen(dw))))
        return carry, (observe(seen), rates[0][0], shift[0])

    def hedged(index: Int[Array, ""], x: States, here: _Point, carry: _Carry, dw: Noises) -> PerPath:
        time, length, reading = still_grid.times[places[index]], carry.length, here.reading

        def landing(dw: Noises) -> PerPath:
            after = moved(still_problem, time, length, x, here.y, reading.z, dw + carry.shift * length)
            return arrival(carry._replace(x=after), index + 1, look(index + 1, after))

        total = jnp.zeros(len(x))
        if probes is not None:
            total = surprise(landing, dw, problem.brownian, length, stream(probes, index))
            reading = reading._replace(gains=lambda shock, dw: jnp.zeros_like(here.y))
        gains = hedge_gains(still_problem, reading, time, length, x, dw)
        return total + sum(weight * gains[:, j] for j, weight in zip(equations, carry.arriving, strict=True))

    zero, none, x = jnp.zeros(paths), jnp.zeros((paths, noise.shape[2])), jnp.tile(problem.process.start, (paths, 1))
    unit = [zero + (wanted == i) for i in range(len(equations))]
    start = _Carry(x, jnp.zeros(()), [zero] * len(equations), none, unit, unit, zero, zero, zero + 1, zero)
    end, (observed, rates, drifts) = jax.lax.scan(visit, start, jnp.arange(grid.steps + 1))
    return Walk(end.value, end.hedge, rates[0], drifts[0], observed)


def _coarse_places(problem: AbstractProblem, steps: int) -> Int[np.ndarray, " nodes"]:
    """For each node, the next one that is kept, so that a step is double or empty. Exercise dates are kept."""
    node = np.arange(steps + 2)
    period = int(np.argmax(exercise_nodes(problem.exercise, steps))) or steps
    return np.minimum(node + node % period % 2, steps)


def _step_slope(
    problem: AbstractProblem, grid: Grid, node: Int[Array, ""], x: States, held: PerPath
) -> PerPath | float:
    """Zero, with the derivative that a path misses when it crosses a step in the payoff."""
    level, size = jax.vmap(problem.discontinuities)(x)
    if not level.size:
        return 0.0
    size = frozen(size)
    below = frozen(jax.vmap(problem.payoffs)(x))[:, :1] - size * (1 + jnp.sign(frozen(level))) / 2
    held = jnp.broadcast_to(held[:, None], below.shape)
    lower, upper = (jnp.where(grid.exercises(node, side, held), side, held) for side in (below, below + size))
    step = jax.nn.sigmoid(safe_divide(level, _STEP_WIDTH * jnp.std(frozen(level), axis=0)))
    return jnp.sum((upper - lower) * (step - frozen(step)), 1)
