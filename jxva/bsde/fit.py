"""What a solver learns, and how it is read on paths."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.dates import MOMENT, SAME_TIME
from jxva.bsde.grid import Grid
from jxva.bsde.limits import is_early
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import maximum, minimum

States = Float[Array, "paths states"]
Noises = Float[Array, "paths noises"]
PathValues = Float[Array, "paths equations"]
Factors = Float[Array, "paths factors"]


class Reading(NamedTuple):
    """A fit at one time, on each path. The lists have an entry per equation."""

    held: PathValues  # the value of going on
    gradient: list[States]
    z: list[Noises]
    gains: Callable[[States, Noises], PathValues]  # Z ΔW, from a step's shock and its Brownian increments


class AbstractFit(eqx.Module):
    @abc.abstractmethod
    def read(self, problem: AbstractProblem, grid: Grid, node: Int[Array, ""], x: States) -> Reading:
        """At maturity, where nothing is fitted, the node before stands in."""


class AbstractFactorFit(AbstractFit):
    """Y and its slope, as functions of time and the problem's factors."""

    @abc.abstractmethod
    def __call__(self, node: Int[Array, ""], factors: Factors) -> tuple[PathValues, list[Factors]]:
        """The value of going on from a node before maturity, and each equation's gradient by the factors."""

    @abc.abstractmethod
    def at(self, share: Scalar, factors: Factors) -> tuple[PathValues, list[Factors]]:
        """The same at any share of the maturity."""

    def read(self, problem: AbstractProblem, grid: Grid, node: Int[Array, ""], x: States) -> Reading:
        node = minimum(node, grid.steps - 1)
        return read_factors(problem, lambda factors: self(node, factors), grid.times[node], x)


def read_factors(
    problem: AbstractProblem, fitted: Callable[[Factors], tuple[PathValues, list[Factors]]], time: Scalar, x: States
) -> Reading:
    factors_of = jax.vmap(lambda x: problem.factors(time, x))
    factors, pull_back = jax.vjp(factors_of, x)
    held, slopes = fitted(factors)
    gradients = [pull_back(slope.astype(factors.dtype))[0] for slope in slopes]

    def gains(shock: States, dw: Noises) -> PathValues:
        moves = jax.jvp(factors_of, (x,), (shock,))[1]
        return jnp.stack([jnp.sum(slope * moves, axis=1) for slope in slopes], axis=1)

    z = [z_of(problem, time, x, held, gradient) for gradient in gradients]
    return Reading(held, gradients, with_jumps(problem, time, x, lambda x: fitted(factors_of(x))[0], held, z), gains)


def z_of(problem: AbstractProblem, time: Scalar, x: States, y: PathValues, gradient: States) -> Noises:
    """σᵀ gradient."""
    return jax.vmap(problem.z_from, (None, 0, 0, 0))(time, x, y, gradient)


def with_jumps(
    problem: AbstractProblem,
    time: Scalar,
    x: States,
    held_at: Callable[[States], PathValues],
    held: PathValues,
    z: list[Noises],
) -> list[Noises]:
    """Each Z, followed by U: how far Y moves at each kind of jump."""
    if problem.jumping is None:
        return z
    landings = jax.vmap(problem.jumping.landings, (None, 0))(time, x).reshape(-1, x.shape[1])
    landed = held_at(landings)
    if problem.exercise == "american":
        reward = jax.vmap(lambda x: problem.reward(time, x)[None])
        landed, held = maximum(landed, reward(landings)), maximum(held, reward(x))
    moves = landed.reshape(len(x), -1, problem.equations) - held[:, None]
    return [jnp.concatenate([z_j[:, : problem.brownian], moves[..., j]], axis=1) for j, z_j in enumerate(z)]


def surprises(problem: AbstractProblem, time: Scalar, length: Scalar, x: States, dw: Noises) -> Float[Array, "paths _"]:
    """ΔN − intensity × Δt, for each kind of jump."""
    process = problem.jumping
    assert process is not None
    return jax.vmap(lambda x, dw: process.counts(time, length, x, dw) - process.rates(time, x) * length)(x, dw)


def hedge_gains(
    problem: AbstractProblem, reading: Reading, time: Scalar, length: Scalar, x: States, dw: Noises
) -> PathValues:
    """The martingale part of Y's step, as the fit has it."""
    shock = jax.vmap(lambda x, y, dw: problem.process_at(y).shock(time, length, x, dw))(x, reading.held, dw)
    gains = reading.gains(shock, dw)
    if problem.jumping is None:
        return gains
    jumps = surprises(problem, time, length, x, dw)
    return gains + jnp.stack([jnp.sum(z[:, problem.brownian :] * jumps, axis=1) for z in reading.z], axis=1)


def moved(
    problem: AbstractProblem, time: Scalar, length: Scalar, x: States, y: PathValues, z: list[Noises], dw: Noises
) -> States:
    """The states after a step."""
    return jax.vmap(lambda x, y, z, dw: problem.process_at(y, z).step(time, length, x, dw))(x, y, z, dw)


def terminal(problem: AbstractProblem, x: States) -> tuple[PathValues, list[Noises]]:
    """Y and Z at maturity."""
    maturity, payoffs_of = jnp.asarray(problem.maturity), jax.vmap(problem.payoffs)
    y, pull_back = jax.vjp(payoffs_of, x)
    z = [z_of(problem, maturity, x, y, pull_back(0 * y + unit)[0]) for unit in jnp.eye(problem.equations)]
    return y, with_jumps(problem, maturity, x, payoffs_of, y, z)


class Arrival(NamedTuple):
    """The equations just before a node."""

    time: Scalar
    y: PathValues
    z: list[Noises]
    flows: Float[Array, "paths 1"] | float  # that are paid at the node, and are part of this Y


def arriving(
    problem: AbstractProblem, time: Scalar, x: States, y: PathValues, z: list[Noises], exercised: Bool[Array, "paths _"]
) -> Arrival:
    """From Y and Z just after it. Where a path is exercised there, Z has been that of the reward."""
    if problem.dates is None:
        return Arrival(time, y, z, 0.0)

    def with_z(paid: Callable[[Scalar, Array], Scalar]) -> tuple[Array, Noises]:
        amounts, gradient = jax.vmap(jax.value_and_grad(paid, 1), (None, 0))(time, x)
        return amounts[:, None], z_of(problem, time, x, y, gradient)

    if is_early(problem.exercise):
        ended, rewards = exercised & (time < problem.maturity - SAME_TIME), with_z(problem.reward)[1]
        z = [jnp.where(ended[:, j, None], rewards, z_j) for j, z_j in enumerate(z)]
    flows, own = with_z(problem.flows)
    return Arrival(maximum(time - MOMENT, 0.0), y + flows, [z_j + own for z_j in z], flows)


def generators(
    problem: AbstractProblem, time: Scalar, x: States, y: PathValues, z: list[Noises], shift: Noises
) -> PathValues:
    """Each equation's f, on paths whose Brownian motion was given the drift `shift`."""

    def on_path(x: Array, y: Array, z: list[Array], shift: Array) -> Array:
        return jnp.stack([problem.generator(j, time, x, y, z) - jnp.sum(shift * z_j) for j, z_j in enumerate(z)])

    return jax.vmap(on_path)(x, y, z, shift)
