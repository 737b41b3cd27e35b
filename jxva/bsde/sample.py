"""The paths that a solver learns from."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.fit import AbstractFit, Noises, PathValues, States, moved, terminal
from jxva.bsde.grid import Grid
from jxva.bsde.noise import Seed, normals, stream, uniforms

_START_SPREAD = 0.4  # at most, in deviations at maturity


class Sample(NamedTuple):
    x: Float[Array, "steps paths states"]  # at the start of each step
    dw: Float[Array, "steps paths noises"]  # without the shift
    end: States
    shift: Noises  # the drift that each path's Brownian motion was given


def sample(
    problem: AbstractProblem,
    grid: Grid,
    seed: Seed,
    paths: int,
    explore: bool = True,
    fit: AbstractFit | None = None,
    one_way: bool = False,
) -> Sample:
    """With `explore`, paths start around today's state, and drift part of the way that the driver may take them.

    So the fit holds wherever the valuation, the adjustments and a move in spot will read it. A coupled process follows
    the `fit`, or without one the terminal condition. With `one_way` all drift in the mean direction, which keeps
    them from straying far under a driver that pulls them together.
    """
    noises, zero = problem.process.noises, jnp.zeros(())
    x, shift = problem.starts(stream(seed, 2), paths), jnp.zeros((paths, noises))
    draws = normals(stream(seed, 0), (grid.steps + 2, paths, noises))

    def steering(node: Array, x: States) -> tuple[PathValues, list[Noises]]:
        if not problem.coupled:
            return jnp.zeros((paths, problem.equations)), []
        if fit is None:
            return terminal(problem, x)
        reading = fit.read(problem, grid, node, x)
        return reading.held, reading.z

    if explore:
        shares, moves = uniforms(stream(seed, 1), (2, paths, 1)), jnp.sqrt(problem.maturity) * draws[-2:].astype(float)
        today = steering(jnp.asarray(0), x)
        drift = _final_drift(problem, moved(problem, zero, zero + problem.maturity, x, *today, moves[0]))
        shift = shares[0] * (drift.mean(0) if one_way else drift)
        x = moved(problem, zero, zero, x, *today, _START_SPREAD * shares[1] * moves[1])

    def advance(x: States, step: tuple[Array, Array]) -> tuple[States, tuple[States, Noises]]:
        node, draw = step
        time, length = grid.times[node], grid.lengths[node]
        dw = jnp.sqrt(length) * draw
        return moved(problem, time, length, x, *steering(node, x), dw + shift * length), (x, dw)

    end, along = jax.lax.scan(advance, x, (jnp.arange(grid.steps), draws[:-2]))
    return Sample(*along, end, shift)


def flows_along(problem: AbstractProblem, grid: Grid, drawn: Sample) -> Float[Array, "steps paths"]:
    """What the problem's dates pay at the end of each step."""
    return jax.vmap(jax.vmap(problem.flows, (None, 0)))(grid.times[1:], jnp.concatenate([drawn.x[1:], drawn.end[None]]))


def _final_drift(problem: AbstractProblem, x: States) -> Noises:
    """∂f/∂z at maturity, where Y and Z are known."""
    slope = jax.grad(lambda x, y, z: problem.generator(0, jnp.asarray(problem.maturity), x, y, z), argnums=2)
    return jax.vmap(slope)(x, *terminal(problem, x))[0] * (jnp.arange(problem.process.noises) < problem.brownian)
