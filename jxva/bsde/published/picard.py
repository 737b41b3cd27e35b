"""Multilevel Picard iteration (E, Hutzenthaler, Jentzen and Kruse, 2019), with Z too."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY
from functools import cache, partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jxva import bsde
from jxva.bsde.published.networks import setting_faults

Iterate = Callable[[Float[Array, ""], Float[Array, " states"], PRNGKeyArray], tuple[Array, Array]]
_MOST_NORMALS = 2**25  # in the finest sample of one run


def iterate(problem: bsde.BSDE, level: int, base: int) -> Iterate:
    """One random estimate of Y and Z at a time and state.

    Picard's n-th iterate is the mean terminal condition, plus the time integrals of f at each earlier iterate less f at
    the one before it. Late differences are small, and so take few samples. Z is the same, weighted by ΔW / Δt.
    """
    process, maturity = problem.process, jnp.asarray(problem.maturity)

    def moved(t: Array, length: Array, x: Array, normal: Array) -> Array:
        return process.step(t, length, x, jnp.sqrt(length) * normal)

    def normals(key: PRNGKeyArray, count: int) -> Array:
        return jax.random.normal(key, (count, process.noises), jnp.float32).astype(float)

    def difference(earlier: int, t: Array, x: Array, key: PRNGKeyArray) -> Array:
        keys = jax.random.split(key)
        later = problem.driver(t, x, *of_level(earlier)(t, x, keys[0]))
        return later - problem.driver(t, x, *of_level(earlier - 1)(t, x, keys[1])) if earlier else later

    def estimate(level: int, t: Array, x: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        left, keys = maturity - t + 1e-12, jax.random.split(key, (level + 1, 3))
        if not level:
            return jnp.zeros(problem.shape), jnp.zeros((*problem.shape, process.noises))
        draws = normals(keys[-1, 0], base**level)
        up, down = (jax.vmap(lambda normal: problem.terminal(moved(t, left, x, normal)))(s * draws) for s in (1, -1))
        y, z = (up + down).mean(0) / 2, jnp.tensordot(up - down, draws, (0, 0)) / (2 * len(draws) * jnp.sqrt(left))
        for earlier in range(level):
            count = base ** (level - earlier)
            # Times crowd towards t, with a density that cancels the 1 / √Δt in Z's weight.
            roots = (jnp.arange(count) + jax.random.uniform(keys[earlier, 0], (count,))) / count
            draws, lengths = normals(keys[earlier, 1], count), left * roots**2
            states = jax.vmap(moved, (None, 0, None, 0))(t, lengths, x, draws)
            terms = jax.vmap(partial(difference, earlier))(
                t + lengths, states, jax.random.split(keys[earlier, 2], count)
            )
            y += 2 * left * jnp.tensordot(roots, terms, 1) / count
            z += 2 * jnp.sqrt(left) * jnp.tensordot(terms, draws, (0, 0)) / count
        return y, z

    @cache
    def of_level(level: int) -> Iterate:
        return jax.jit(partial(estimate, level))

    return of_level(level)


class _Estimator(eqx.Module):
    """Y and Z anywhere, by one more run from there."""

    problem: bsde.BSDE
    key: PRNGKeyArray
    levels: int = eqx.field(static=True)
    base: int = eqx.field(static=True)

    def y(self, t: Array, x: Array) -> Array:
        return iterate(self.problem, self.levels, self.base)(t, x, self.key)[0]

    def z(self, t: Array, x: Array) -> Array:
        return iterate(self.problem, self.levels, self.base)(t, x, self.key)[1]


class MultilevelPicard(bsde.AbstractSolver):
    """A referee that needs no training and no time steps: `levels` of Picard's iteration, by nested simulation.

    The value is the mean of some `runs`. Its `error` is 2.5 standard errors, plus the change from one level fewer. A
    run costs about (2 `base`)^`levels` samples, and `y(t, x)` and `z(t, x)` are one run each. It converges if the
    driver is Lipschitz, and quickly if it is also mild. With Z in many dimensions it needs a large `base`.

    The process must be a `Brownian` or a `GeometricBrownian`, whose long steps are exact.
    """

    handles: ClassVar[frozenset[str]] = frozenset({"systems"})

    _: KW_ONLY
    levels: int = 4
    base: int = 6
    runs: int = 64

    def limits(self, problem: bsde.BSDE) -> Iterator[str]:
        if faults := list(setting_faults(self, "levels", "base", "runs")):
            yield from faults
        elif min(self.levels, self.runs) < 2:
            yield "levels, runs: an estimate of the error needs at least two of each"
        elif self.levels > 6 or self.base**self.levels * problem.process.noises > _MOST_NORMALS:
            yield f"levels: at most 6, and base^levels × noises at most {_MOST_NORMALS:,}"
        if not isinstance(problem.process, bsde.Brownian | bsde.GeometricBrownian):
            yield "process: MultilevelPicard takes only a Brownian or a GeometricBrownian, whose long steps are exact"

    @eqx.filter_jit
    def approximate(self, problem: bsde.BSDE, seed: Int[Array, ""]) -> bsde.Approximation:
        keys, start = jax.random.split(jax.random.key(seed), self.runs + 1), jnp.asarray(problem.process.start)

        def runs(levels: int) -> Array:
            run = iterate(problem, levels, self.base)
            return jax.lax.map(jax.checkpoint(lambda key: run(jnp.zeros(()), start, key)[0]), keys[1:])

        values, rougher = runs(self.levels), runs(self.levels - 1)
        error = 2.5 * values.std(0, ddof=1) / self.runs**0.5 + jnp.abs(values.mean(0) - rougher.mean(0))
        anywhere = _Estimator(problem, keys[0], self.levels, self.base)
        return bsde.Approximation(anywhere.y, anywhere.z, value=values.mean(0), error=jax.lax.stop_gradient(error))
