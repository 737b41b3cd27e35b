"""Losses that are least at the solution of a BSDE. A scheme is any function with their signature."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.deal.bsde.fit import AbstractFit, frozen, generators, read
from jxva.deal.bsde.grid import Grid
from jxva.deal.bsde.problem import AbstractProblem
from jxva.deal.bsde.sample import Sample

Scheme = Callable[[AbstractProblem, Grid, AbstractFit, Sample], Float[Array, ""]]
Values = Float[Array, "steps paths equations"]


class _Along(NamedTuple):
    """A fit at every node before maturity."""

    held: Values
    z: list[Float[Array, "steps paths noises"]]  # with no gradient, so that Z learns to hedge, not to steer the driver
    gains: Values  # Z ΔW


def forward_scheme(problem: AbstractProblem, grid: Grid, fit: AbstractFit, drawn: Sample) -> Float[Array, ""]:
    """E, Han and Jentzen (2017): roll Y forward from today with the network's Z, and square its miss of the payoff.

    That teaches Y today, and Z. A second term teaches Y at later times from the same hedged paths.
    """
    along = _along(problem, grid, fit, drawn)

    def advance(y: Array, step: tuple[Array, Array, Array, list[Array], Array]) -> tuple[Array, None]:
        time, length, x, z, gains = step
        return y - length * generators(problem, time, x, y, z, drawn.shift) + gains, None

    final, _ = jax.lax.scan(advance, along.held[0], (grid.times[:-1], grid.lengths, drawn.x, along.z, along.gains))
    miss = jnp.mean(jnp.square(final - jax.vmap(problem.payoff)(drawn.end)[:, None]))
    return miss + jnp.mean(jnp.square(along.held - _realised(problem, grid, drawn, frozen(along))))


def backward_scheme(problem: AbstractProblem, grid: Grid, fit: AbstractFit, drawn: Sample) -> Float[Array, ""]:
    """Roll Y back from the payoff with the network's Z, and square its miss of the network's Y at every node.

    Going backward, a path can take the payoff wherever the network values going on at less.
    """
    along = _along(problem, grid, fit, drawn)
    return jnp.mean(jnp.square(along.held - _realised(problem, grid, drawn, along)))


def _along(problem: AbstractProblem, grid: Grid, fit: AbstractFit, drawn: Sample) -> _Along:
    def at(node: Array, x: Array, shock: Array) -> _Along:
        reading = read(problem, grid, fit, node, x)
        moves = jax.jvp(jax.vmap(lambda x: problem.factors(grid.times[node], x)), (x,), (shock,))[1]
        gains = jnp.stack([jnp.sum(slope * moves, axis=1) for slope in reading.slopes], axis=1)
        return _Along(reading.held, frozen(reading.z), gains)

    return jax.vmap(at)(jnp.arange(grid.steps), drawn.x, drawn.shocks)


def _realised(problem: AbstractProblem, grid: Grid, drawn: Sample, along: _Along) -> Values:
    """What each path earns by going on from each node, less the gains of its hedge. Only those carry a gradient."""
    held, halves = frozen(along.held), jnp.pad(grid.lengths, (1, 0)) / 2
    payoffs = jax.vmap(jax.vmap(problem.payoff))(drawn.x)[..., None] if grid.early else jnp.zeros_like(held)
    exercised = jax.vmap(grid.exercises)(jnp.arange(grid.steps), payoffs, held) & grid.early
    driver = jax.vmap(lambda time, x, y, z: generators(problem, time, x, y, z, drawn.shift))
    drivers = driver(grid.times[:-1], drawn.x, jnp.where(exercised, payoffs, held), along.z)

    def retreat(later: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        before, after, gains, driver, exercised, payoff = step
        going_on = later - gains + after * driver
        return jnp.where(exercised, payoff, going_on) + before * driver, going_on

    last = jax.vmap(problem.payoff)(drawn.end)[:, None] + halves[-1] * drivers[-1]
    steps = (halves[:-1], halves[1:], along.gains, drivers, exercised, payoffs)
    return jax.lax.scan(retreat, last, steps, reverse=True)[1]
