"""What a solver learns: Y and its slope, as functions of time and the problem's factors."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jxva.deal.bsde.grid import Grid
from jxva.deal.bsde.problem import AbstractProblem
from jxva.deal.bsde.process import Scalar
from jxva.numerics.extremes import minimum

Paths = Float[Array, "paths states"]


class AbstractFit(eqx.Module):
    @abc.abstractmethod
    def __call__(
        self, node: Int[Array, ""], factors: Float[Array, "paths factors"]
    ) -> tuple[Float[Array, "paths equations"], list[Float[Array, "paths factors"]]]:
        """The value of going on from a node before maturity, and each equation's gradient by the factors."""


class Reading(NamedTuple):
    """A fit at one node, on each path. The lists have an entry per equation."""

    held: Float[Array, "paths equations"]  # the value of going on
    slopes: list[Float[Array, "paths factors"]]
    gradient: list[Paths]
    z: list[Float[Array, "paths noises"]]


def frozen(tree: Any) -> Any:
    """The same, with no gradient through it."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree)


def read(problem: AbstractProblem, grid: Grid, fit: AbstractFit, node: Int[Array, ""], x: Paths) -> Reading:
    """At maturity, where nothing is fitted, the node before stands in."""
    node = minimum(node, grid.steps - 1)
    time = grid.times[node]
    factors, pull_back = jax.vjp(jax.vmap(lambda x: problem.factors(time, x)), x)
    held, slopes = fit(node, factors)
    gradients = [pull_back(slope)[0] for slope in slopes]
    return Reading(held, slopes, gradients, [z_of(problem, time, x, gradient) for gradient in gradients])


def z_of(problem: AbstractProblem, time: Scalar, x: Paths, gradient: Paths) -> Float[Array, "paths noises"]:
    """σᵀ gradient."""
    shock = jax.vmap(lambda x, dw: problem.process.shock(time, jnp.zeros_like(time), x, dw))
    still = jnp.zeros((len(x), problem.process.noises), x.dtype)
    return jax.vjp(lambda dw: shock(x, dw), still)[1](gradient)[0]


def terminal(
    problem: AbstractProblem, x: Paths
) -> tuple[Float[Array, "paths equations"], Float[Array, "paths noises"]]:
    """Y and Z at maturity."""
    payoff, gradient = jax.vmap(jax.value_and_grad(problem.payoff))(x)
    z = z_of(problem, jnp.asarray(problem.maturity), x, gradient)
    return jnp.tile(payoff[:, None], problem.equations), z


def generators(
    problem: AbstractProblem,
    time: Scalar,
    x: Paths,
    y: Float[Array, "paths equations"],
    z: list[Float[Array, "paths noises"]],
    shift: Float[Array, "paths noises"],
) -> Float[Array, "paths equations"]:
    """Each equation's f, on paths whose Brownian motion was given the drift `shift`."""

    def on_path(x: Array, y: Array, z: list[Array], shift: Array) -> Array:
        return jnp.stack([problem.generator(j, time, x, y, z_j) - jnp.sum(shift * z_j) for j, z_j in enumerate(z)])

    return jax.vmap(on_path)(x, y, z, shift)
