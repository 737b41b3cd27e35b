"""The paths that a solver learns from."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.deal.bsde.fit import Paths, terminal
from jxva.deal.bsde.grid import Grid
from jxva.deal.bsde.noise import Seed, normals, stream, uniforms
from jxva.deal.bsde.problem import AbstractProblem

_START_SPREAD = 0.4  # at most, in deviations at maturity


class Sample(NamedTuple):
    x: Float[Array, "steps paths states"]  # at the start of each step
    shocks: Float[Array, "steps paths states"]  # the random part of each step
    end: Paths
    shift: Float[Array, "paths noises"]  # the drift that each path's Brownian motion was given


def sample(problem: AbstractProblem, grid: Grid, seed: Seed, paths: int, explore: bool = True) -> Sample:
    """With `explore`, paths start around today's state, and drift part of the way that the driver may take them.

    So the fit holds wherever the valuation, the adjustments and a move in spot will read it.
    """
    process, zero = problem.process, jnp.zeros(())
    x, shift = jnp.tile(process.start, (paths, 1)), jnp.zeros((paths, process.noises))
    draws = normals(stream(seed, 0), (grid.steps + 2, paths, process.noises))
    if explore:
        shares, moves = uniforms(stream(seed, 1), (2, paths, 1)), jnp.sqrt(problem.maturity) * draws[-2:]
        ends = jax.vmap(lambda x, dw: process.step(zero, zero + problem.maturity, x, dw))(x, moves[0])
        shift = shares[0] * _final_drift(problem, ends)
        x = jax.vmap(lambda x, dw: process.step(zero, zero, x, dw))(x, _START_SPREAD * shares[1] * moves[1])

    def advance(x: Paths, step: tuple[Array, Array, Array]) -> tuple[Paths, tuple[Paths, Paths]]:
        time, length, draw = step
        dw = jnp.sqrt(length) * draw
        after = jax.vmap(lambda x, dw: process.step(time, length, x, dw))(x, dw + shift * length)
        return after, (x, jax.vmap(lambda x, dw: process.shock(time, length, x, dw))(x, dw))

    end, along = jax.lax.scan(advance, x, (grid.times[:-1], grid.lengths, draws[:-2]))
    return Sample(*along, end, shift)


def _final_drift(problem: AbstractProblem, x: Paths) -> Float[Array, "paths noises"]:
    """∂f/∂z at maturity, where Y and Z are known."""
    slope = jax.grad(lambda x, y, z: problem.generator(0, jnp.asarray(problem.maturity), x, y, z), argnums=2)
    return jax.vmap(slope)(x, *terminal(problem, x))
