"""How many steps and paths a valuation takes, and in what blocks."""

from __future__ import annotations

import math

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jxva.bsde.abstract_problem import AbstractProblem, AbstractSource
from jxva.bsde.correction.cubature import MOST_NOISES
from jxva.bsde.grid import MANY_NOISES, Grid, count_steps, shares_of_maturity
from jxva.bsde.limits import is_early
from jxva.bsde.noise import Seed, as_seed

LEAST_BLOCKS = 16
_BLOCK_WORK = 2**19  # normals in a block
_MOST_WORK = 2**27  # normals in all, when the number of paths is left to the solver
_USUAL_BLOCKS = 256
_MOST_READINGS = 2**24  # of a fit on the raw state, likewise, weighted by the size of that state


class Plan(eqx.Module):
    """How the paths are drawn."""

    steps: int = eqx.field(static=True)
    equal_steps: bool = eqx.field(static=True)
    block: int = eqx.field(static=True)  # paths in a block
    leaps: int = eqx.field(static=True)  # one-step paths in a block
    most_blocks: int = eqx.field(static=True)
    seed: Seed
    least_blocks: Int[ArrayLike, ""] = eqx.field(default_factory=lambda: np.asarray(LEAST_BLOCKS))
    logs: bool = eqx.field(static=True, default=True)  # whether the fit can use a factor and its logarithm
    cubature: bool = eqx.field(static=True, default=False)

    @property
    def shares(self) -> Float[np.ndarray, " nodes"]:
        """Of the maturity; only roughly, if the problem has dates of its own."""
        return shares_of_maturity(self.steps, self.equal_steps)

    def problem(self, source: AbstractSource) -> tuple[AbstractProblem, Grid]:
        problem = source._posed(self.logs)
        return problem, Grid(problem, self.steps, self.equal_steps)


def plain_plan(source: AbstractSource, steps: int | None, paths: int | None, equal: bool, seed: ArrayLike) -> Plan:
    """For a fit on a few factors, which is cheap to read."""
    noises = source._noises
    steps = count_steps(source, noises, steps)
    block = _power_of_two(min(4096, max(64, _BLOCK_WORK / (steps * noises))))
    blocks = min(_USUAL_BLOCKS, max(LEAST_BLOCKS, _MOST_WORK // (block * steps * noises)))
    return _plan(source, steps, paths, equal, seed, block, blocks, leaps=min(max(noises, 8), 3 * steps, 32))


def thorough_plan(problem: AbstractProblem, steps: int | None, paths: int | None, equal: bool, seed: ArrayLike) -> Plan:
    """For a fit of any function of the state, whose gamma may be large."""
    noises, brownian = problem.process.noises, problem.brownian
    usual = 32 if brownian > MANY_NOISES and problem.exercise != "american" else None
    steps, cubature = count_steps(problem, brownian, steps or usual), brownian <= MOST_NOISES
    cost = steps * (2 * brownian + 3 if cubature else 1) * (1 + noises - brownian) * (1 + brownian / 64)
    block = _power_of_two(min(256, max(64, _BLOCK_WORK / (steps * noises))))
    blocks = max(LEAST_BLOCKS, int(_MOST_READINGS / (block * cost * problem.equations)))
    return _plan(problem, steps, paths, equal, seed, block, blocks, leaps=4, cubature=cubature)


def _plan(
    source: AbstractSource,
    steps: int,
    paths: int | None,
    equal: bool,
    seed: ArrayLike,
    block: int,
    blocks: int,
    leaps: int,
    cubature: bool = False,
) -> Plan:
    if paths is not None:
        block = min(block, _power_of_two(paths / LEAST_BLOCKS))
        blocks = math.ceil(paths / block)
    equal = equal or is_early(source.exercise)
    return Plan(steps, equal, block, _power_of_two(block * leaps), blocks, as_seed(seed), cubature=cubature)


def _power_of_two(size: float) -> int:
    return 2 ** int(math.log2(size))
