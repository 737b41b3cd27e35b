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
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.correction.defects import Defects, Step, Visit
from jxva.bsde.correction.linearisation import PerPath, feedback, passed_on
from jxva.bsde.fit import AbstractFit, Noises, PathValues, States, surprises
from jxva.bsde.grid import Grid
from jxva.bsde.noise import Seed, stream
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import minimum
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_sqrt


class Node(NamedTuple):
    """What an observer sees at each node. Paths go on after exercise."""

    time: Scalar
    x: States
    y: PathValues
    held: PathValues  # the value of going on
    z: list[Noises]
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


class _Carry(NamedTuple):
    x: States
    step: Step  # that ends here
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
    defects, roots = Defects(problem, grid, fit, equations, coarse), safe_sqrt(grid.lengths)

    def advance(carry: _Carry, index: Int[Array, ""]) -> tuple[_Carry, Any]:
        here, following = defects.visit(index, carry.x), defects.nodes[index + 1]
        length, steps = grid.times[following] - here.time, [minimum(here.node + k, grid.steps - 1) for k in (0, 1)]
        first, second = ((following > here.node + k) * roots[step] * noise[step] for k, step in enumerate(steps))
        dw, rates = first + second, [row[i] for i, row in enumerate(here.line.rates)]

        alive = [weight * ~here.exercised[:, j] for j, weight in zip(equations, carry.weights, strict=True)]
        weights = here.line.exchange(alive, length / 2)
        grown = [weight * jnp.exp(rate * length) for weight, rate in zip(weights, rates, strict=True)]
        step = Step(length, rates, here.line.shift(problem), grown)
        value = carry.value + defects.arrival(here, carry.step) + defects.departure(here, step, weights)
        value += _by_intensities(defects, here, step, dw)
        seed = None if probes is None else stream(probes, index)
        hedge = carry.hedge + frozen(defects.hedge(index, frozen(here), frozen(step), frozen(dw), seed))

        income = carry.income + carry.discount * carry.step.length / 2 * defects.incomes(here, carry.step)[0]
        fitted = here.y, here.reading.held, here.reading.z, here.payoffs[:, 0], here.exercised
        seen = observe(Node(here.time, here.x, *fitted, step.shift, carry.discount, income))
        income += carry.discount * length / 2 * defects.incomes(here, step)[0]
        x, weights = defects.after(here, step, dw), _next_weights(defects, here, step, dw)
        carry = _Carry(x, step, weights, value, hedge, carry.discount * jnp.exp(rates[0] * length), income)
        return carry, (seen, rates[0][0], step.shift[0])

    zero, count = jnp.zeros(noise.shape[1]), len(equations)
    unit = [zero + (wanted == i) for i in range(count)]
    today = Step(jnp.zeros(()), [zero] * count, jnp.zeros(noise.shape[1:]), unit)
    start = _Carry(jnp.tile(problem.process.start, (len(zero), 1)), today, unit, zero, zero, zero + 1, zero)
    end, (observed, rates, drifts) = jax.lax.scan(advance, start, jnp.arange(grid.steps + 1))
    return Walk(end.value, end.hedge, rates[0], drifts[0], observed)


def _next_weights(defects: Defects, here: Visit, step: Step, dw: Noises) -> list[PerPath]:
    move = here.time, step.length, here.x, dw
    weights = here.line.exchange(passed_on(defects.problem, here.line, step.weights, *move), step.length / 2)
    if not defects.problem.coupled:
        return weights
    return feedback(
        defects.still_problem, here.reading, lambda x: defects.read(here.node, x).gradient, weights, *frozen(move)
    )


def _by_intensities(defects: Defects, here: Visit, step: Step, dw: Noises) -> PerPath | float:
    """Zero, with the derivative by the intensities of jumps, which no path sees."""
    problem = defects.problem
    if problem.jumping is None:
        return 0.0
    jumps = surprises(problem, here.time, step.length, here.x, dw)
    moves = jnp.stack([here.reading.z[j][:, problem.brownian :] for j in defects.equations])
    return jnp.sum(jnp.stack(step.weights)[..., None] * moves * (frozen(jumps) - jumps), axis=(0, 2))
