"""The default network, and the scaling that lets any network work in numbers near one."""

from __future__ import annotations

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jxva.deal.bsde.fit import AbstractFit
from jxva.deal.bsde.grid import Grid
from jxva.deal.bsde.problem import AbstractProblem
from jxva.deal.bsde.sample import Sample
from jxva.numerics.regression import Scaling
from jxva.numerics.safe import safe_sqrt

Network = Callable[[Float[Array, ""], Float[Array, "paths inputs"]], Float[Array, "paths outputs"]]
"""A module that takes time as a share of maturity, and standardised factors."""

NetworkMaker = Callable[[int, int, PRNGKeyArray], Network]
"""Makes a network from its numbers of inputs and outputs, and a key."""


class Perceptron(eqx.Module):
    """One network for all times, in 32-bit floats. Its output starts at zero."""

    weights: list[Float[Array, "inputs outputs"]]
    biases: list[Float[Array, " outputs"]]

    def __init__(self, inputs: int, outputs: int, key: PRNGKeyArray, width: int = 32, depth: int = 3) -> None:
        sizes = [inputs + 2, *[width] * depth]
        draws = jax.random.normal(key, (depth, max(sizes) + 1, width), jnp.float32)
        self.weights = [draw[:size] * (2 / size) ** 0.5 for draw, size in zip(draws, sizes, strict=False)]
        self.weights.append(jnp.zeros((width + inputs + 2, outputs), jnp.float32))
        self.biases = [*draws[:, -1] / 2, jnp.zeros(outputs, jnp.float32)]

    def __call__(self, time: Float[Array, ""], factors: Float[Array, "paths inputs"]) -> Float[Array, "paths outputs"]:
        clock = jnp.stack([2 * time - 1, 3 * jnp.sqrt(1 - time) - 2])  # a kink smooths out as the root of time left
        inputs = jnp.concatenate([jnp.tile(clock, (len(factors), 1)), factors], axis=1, dtype=jnp.float32)
        hidden = inputs
        for weight, bias in zip(self.weights[:-1], self.biases, strict=False):
            hidden = jax.nn.silu(hidden @ weight + bias)
        return jnp.concatenate([hidden, inputs], axis=1) @ self.weights[-1] + self.biases[-1]


class Scales(eqx.Module):
    """The sizes of the factors and of the payoff, measured on paths. No guess at the answer goes into them."""

    factors: Scaling
    mean: Float[Array, ""]
    deviation: Float[Array, ""]

    @staticmethod
    def of(problem: AbstractProblem, grid: Grid, drawn: Sample) -> Scales:
        factors = jax.vmap(lambda time, x: jax.vmap(lambda x: problem.factors(time, x))(x))
        values = factors(grid.times[:-1], drawn.x)
        payoffs = jax.vmap(problem.payoff)(drawn.end)
        deviation = safe_sqrt(payoffs.var() + 1e-4 * payoffs.mean() ** 2)
        return Scales(Scaling.of(values.reshape(-1, values.shape[-1]).T), payoffs.mean(), deviation)


class NetworkFit(AbstractFit):
    """For each equation the network gives Y, and its gradient by the factors, from which Z follows."""

    network: Network
    scales: Scales
    shares: Float[Array, " nodes"]  # of maturity

    def __call__(
        self, node: Int[Array, ""], factors: Float[Array, "paths factors"]
    ) -> tuple[Float[Array, "paths equations"], list[Float[Array, "paths factors"]]]:
        scales = self.scales
        outputs = self.network(jnp.asarray(self.shares)[node], scales.factors(factors.T).T)
        outputs = scales.deviation * outputs.reshape(len(factors), -1, 1 + factors.shape[1])
        return scales.mean + outputs[..., 0], list(outputs[..., 1:].swapaxes(0, 1) * scales.factors.inverse_deviation)
