"""Means over blocks of fresh paths. Each block is scrambled on its own, so their spread gives the standard error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractProblem, AbstractSource
from jxva.bsde.correction.plan import Plan
from jxva.bsde.correction.walk import Node, walk
from jxva.bsde.fit import AbstractFit
from jxva.bsde.grid import Grid
from jxva.bsde.noise import even_normals, sobol, stream
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.host import frozen
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.regression import least_squares
from jxva.numerics.safe import safe_sqrt

_SMALL_VALUE = 0.02  # a value counts as at least this share of its deviation over paths


class Block(NamedTuple):
    """Means over one block's paths."""

    value: Scalar
    controls: Float[Array, " 2"]  # each has mean zero
    deviation: Scalar  # of the value over paths


class Estimate(NamedTuple):
    value: Scalar
    error: Scalar  # the standard error
    slopes: Float[Array, " 2"]  # how much of each control was taken off


class Blocks(NamedTuple):
    """Blocks, of which the first are `filled` in."""

    values: Float[Array, " blocks"]
    controls: Float[Array, "blocks 2"]
    filled: Int[Array, ""]

    def first(self, count: int) -> Blocks:
        return Blocks(self.values[:count], self.controls[:count], minimum(self.filled, count))

    def less(self, other: Blocks) -> Blocks:
        """The difference, on the paths that both have."""
        return Blocks(self.values - other.values, self.controls - other.controls, minimum(self.filled, other.filled))

    def estimate(self) -> Estimate:
        """Controls are fitted over blocks, not paths: on Sobol points a full hedge can add more noise than it takes."""
        shares = (jnp.arange(self.values.size) < self.filled) / self.filled
        value, controls = shares @ self.values, shares @ self.controls
        values, design = frozen((self.values - value, (self.controls - controls).T))
        slopes = least_squares(design, values, shares, ridge=1e-6)
        freedom = maximum(self.filled - 3, 2)
        variance = shares @ (values - slopes @ design) ** 2 / freedom * (freedom + 1) / (freedom - 1)
        return Estimate(value - slopes @ controls, safe_sqrt(variance), slopes)


def run_block(
    problem: AbstractProblem,
    grid: Grid,
    fit: AbstractFit,
    plan: Plan,
    index: Int[Array, ""],
    equations: tuple[int, ...],
    coarse: Bool[ArrayLike, ""] = False,
    observe: Callable[[Node], Any] = lambda node: None,
    wanted: Int[ArrayLike, ""] = 0,
) -> tuple[Block, Any]:
    """One block of `walk`, and what was observed.

    One control is the hedge. The other is the payoff after a single leap to maturity under today's policy, on the
    block's paths less on many more. Leaps are cheap, so the costly paths are left to measure only a small difference.
    """
    start, seed, maturity = jnp.asarray(problem.process.start), stream(plan.seed, index), grid.times[-1]
    process = problem.process_at(problem.payoffs(start))
    noise = even_normals(seed, plan.shares, plan.block, process.noises)
    paths = walk(
        problem, grid, fit, noise, equations, coarse, observe, wanted, stream(seed, 3) if plan.cubature else None
    )

    def leap(normals: Float[Array, "noises paths"]) -> Scalar:
        def payoff(normal: Array) -> Scalar:
            move = safe_sqrt(maturity) * normal + paths.drift * maturity
            return problem.payoffs(process.step(jnp.zeros(()), maturity, start, move))[wanted]

        return jnp.exp(paths.rate * maturity) * jax.vmap(payoff, 1)(normals).mean()

    own = leap(jnp.tensordot(np.sqrt(np.diff(plan.shares)).astype(np.float32), noise, axes=1).T)
    controls = jnp.stack([paths.hedge.mean(), own - leap(sobol(stream(seed, 2), plan.leaps, process.noises))])
    value = paths.value.mean() + problem.known_today
    return Block(value, controls, frozen(paths.value).std()), paths.observed


@FilteredProgram
def run_blocks(
    source: AbstractSource,
    fit: AbstractFit,
    plan: Plan,
    limit: Int[ArrayLike, ""],
    tolerance: Float[ArrayLike, ""],
    coarse: Bool[ArrayLike, ""],
    wanted: Int[ArrayLike, ""],
) -> Blocks:
    """Up to `limit` blocks of the `wanted` equation, or until the standard error is `tolerance` of the value."""
    problem, grid = plan.problem(source)
    nothing = Block(jnp.zeros(()), jnp.zeros(2), jnp.zeros(()))

    @jax.checkpoint
    def block(index: Int[Array, ""]) -> Block:
        return run_block(problem, grid, fit, plan, index, problem.needed, coarse, wanted=wanted)[0]

    def extend(carry: tuple[Blocks, Array], index: Int[Array, ""]) -> tuple[tuple[Blocks, Array], None]:
        (values, controls, count), going = carry
        # Under vmap a plain `cond` would run every block for every member.
        new = jax.lax.cond(eqxi.unvmap_any(going), block, lambda _: nothing, index)
        blocks = Blocks(values.at[index].set(new.value), controls.at[index].set(new.controls), count + going)
        value, error, _ = frozen(blocks).estimate()
        rough = error > tolerance * maximum(jnp.abs(value), _SMALL_VALUE * new.deviation)
        return (blocks, going & (blocks.filled < limit) & (rough | (blocks.filled < plan.least_blocks))), None

    empty = Blocks(jnp.zeros(plan.most_blocks), jnp.zeros((plan.most_blocks, 2)), jnp.zeros((), int))
    return jax.lax.scan(extend, (empty, jnp.asarray(True)), jnp.arange(plan.most_blocks))[0][0]


@FilteredProgram
def block_gradients(
    source: AbstractSource,
    fit: AbstractFit,
    plan: Plan,
    slopes: Float[Array, " 2"],
    count: int,
    wanted: Int[ArrayLike, ""],
) -> Any:
    """The gradient of each of the first blocks' values by every array in `source`, stacked."""

    def value(source: AbstractSource, index: Int[Array, ""]) -> Scalar:
        problem, grid = plan.problem(source)
        block = run_block(problem, grid, fit, plan, index, problem.needed, wanted=wanted)[0]
        return block.value - slopes @ block.controls

    return jax.lax.map(lambda index: eqx.filter_grad(value)(source, index), jnp.arange(count))
