"""The equations made linear around a fit, and how that passes the weights of their errors from step to step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.fit import Noises, PathValues, Reading, States, surprises
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import maximum
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide

PerPath = Float[Array, " paths"]
_LARGEST_TILT = 2.0  # of |θ| √T in a likelihood ratio; beyond it the fit's Z takes up the rest


class Line(NamedTuple):
    """The derivatives of the driver of equation i by Y and by Z of equation k, at [i][k]."""

    rates: list[list[PerPath]]  # a
    drifts: list[list[Noises]]  # θ

    def shift(self, problem: AbstractProblem) -> Noises:
        """The drift that the Brownian motions are given: the first equation's."""
        drift = self.drifts[0][0]
        return drift * (jnp.arange(drift.shape[1]) < problem.brownian) if problem.jumping else drift

    def exchange(self, weights: list[PerPath], length: Scalar) -> list[PerPath]:
        """An equation whose driver reads another's Y passes weight to it."""
        return [
            weight + length * sum(other * self.rates[i][k] for i, other in enumerate(weights) if i != k)
            for k, weight in enumerate(weights)
        ]


def linearise(
    problem: AbstractProblem, equations: tuple[int, ...], time: Scalar, x: States, y: PathValues, z: list[Noises]
) -> tuple[list[PerPath], Line]:
    """The drivers, and their derivatives."""
    drivers, line = [], Line([], [])
    for j in equations:
        tangent = jax.value_and_grad(lambda y, z, x, j=j: problem.generator(j, time, x, y, z), argnums=(0, 1))
        driver, (rates, drifts) = jax.vmap(tangent)(y, z, x)
        drivers.append(driver)
        line.rates.append([rates[:, k] for k in equations])
        line.drifts.append([drifts[k] for k in equations])
    return drivers, line


def passed_on(
    problem: AbstractProblem, line: Line, weights: list[PerPath], time: Scalar, length: Scalar, x: States, dw: Noises
) -> list[PerPath]:
    """The weights times likelihood ratios, for what the drivers' dependence on Z and U adds to the paths' own drift."""
    brownian, shift, scores, passed = problem.brownian, line.shift(problem), dw, []
    if problem.jumping:
        rates = jax.vmap(problem.jumping.rates, (None, 0))(time, x)
        scores = dw.at[:, brownian:].set(frozen(safe_divide(surprises(problem, time, length, x, dw), rates)))
    for k, weight in enumerate(weights):
        if k:
            tilt = (line.drifts[k][k] - shift)[:, :brownian]
            size = frozen(jnp.sqrt(jnp.sum(tilt**2, 1, keepdims=True) * problem.maturity))
            tilt *= _LARGEST_TILT / maximum(size, _LARGEST_TILT)
            weight *= jnp.exp(jnp.sum(tilt * (dw[:, :brownian] - tilt * length / 2), 1))
        if problem.jumping:
            weight *= 1 + jnp.sum((line.drifts[k][k] * scores)[:, brownian:], 1)
        if problem.reads_other_z:
            weight += sum(other * jnp.sum(line.drifts[i][k] * scores, 1) for i, other in enumerate(weights) if i != k)
        passed.append(weight)
    return passed


def feedback(
    problem: AbstractProblem,
    reading: Reading,
    gradient_at: Callable[[States], list[States]],
    weights: list[PerPath],
    time: Scalar,
    length: Scalar,
    x: States,
    dw: Noises,
) -> list[PerPath]:
    """In a coupled equation an error in Y or Z also moves X, and so Y again."""
    shocks = jax.vmap(lambda x, y, dw: problem.process_at(y).shock(time, length, x, dw))(x, reading.held, dw)

    def earned(
        y: Array, z: list[Array], x: Array, dw: Array, weights: list[Array], near: list[Array], far: list[Array]
    ) -> Scalar:
        """What the weighted Y gains in a step, so far as it comes through the process: by drift, by variance, by Z."""
        own = [problem.z_from(time, x, y, gradient) for gradient in near]
        z = [z_j + change - frozen(change) for z_j, change in zip(z, own, strict=True)]
        process = problem.process_at(y, z)
        drift, shock = process.step(time, length, x, 0 * dw), process.shock(time, length, x, dw)
        drivers = [problem.generator(j, time, x, frozen(y), own) for j in range(len(weights))]
        gains = [a @ drift + (b - a) @ shock + length * f for a, b, f in zip(near, far, drivers, strict=True)]
        return jnp.stack(weights) @ jnp.stack(gains)

    arguments = reading.held, reading.z, x, dw, frozen(weights), reading.gradient, gradient_at(x + shocks)
    by_y, by_z = frozen(jax.vmap(jax.grad(earned, argnums=(0, 1)))(*arguments))
    return [weight + by_y[:, k] + safe_divide(jnp.sum(by_z[k] * dw, 1), length) for k, weight in enumerate(weights)]
