"""Plain networks on a standardised state, and the settings that every training has."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax  # type: ignore[import-untyped]
from jaxtyping import Array, Float, PRNGKeyArray

from jxva import bsde

NetworkMaker = Callable[[int, int, PRNGKeyArray], Callable[[Float[Array, " inputs"]], Float[Array, " outputs"]]]
"""Makes a module for one point from its numbers of inputs and outputs, and a key."""


def two_layers(inputs: int, outputs: int, key: PRNGKeyArray) -> eqx.nn.MLP:
    """Two hidden layers, ten wider than the input, in 32-bit floats."""
    return eqx.nn.MLP(inputs, outputs, inputs + 10, 2, jnp.tanh, dtype=jnp.float32, key=key)


class Scaled(eqx.Module):
    """A network that works in numbers near one. The scales are not trained."""

    network: Any
    centre: Float[Array, " inputs"]
    spread: Float[Array, " inputs"]
    level: Float[Array, "*outputs"]
    size: Float[Array, "*outputs"]

    @staticmethod
    def new(make: NetworkMaker, inputs: Array, level: Array, size: Array, key: PRNGKeyArray) -> "Scaled":
        """For a sample of `inputs`, and outputs of the shape of `level`."""
        inputs = inputs.reshape(-1, inputs.shape[-1])
        return Scaled(make(inputs.shape[1], level.size, key), inputs.mean(0), spread_of(inputs), level, size)

    def __call__(self, x: Float[Array, " inputs"]) -> Float[Array, "*outputs"]:
        centre, spread, level, size = jax.lax.stop_gradient((self.centre, self.spread, self.level, self.size))
        return level + size * self.network(((x - centre) / spread).astype(jnp.float32)).reshape(level.shape)


class OfTimeAndState(eqx.Module):
    """A network for Y at all times."""

    network: Scaled

    @staticmethod
    def new(make: NetworkMaker, problem: bsde.BSDE, paths: bsde.Paths, key: PRNGKeyArray) -> "OfTimeAndState":
        times = jnp.broadcast_to(paths.times[:, None, None], (*paths.x.shape[:2], 1))
        payoffs = jax.vmap(problem.terminal)(paths.x[-1])
        inputs = jnp.concatenate([times, paths.x], axis=-1)
        return OfTimeAndState(Scaled.new(make, inputs, payoffs.mean(0), spread_of(payoffs), key))

    def __call__(self, t: Float[Array, ""], x: Float[Array, " states"]) -> Float[Array, "*equations"]:
        return self.network(jnp.append(t, x))


def spread_of(sample: Float[Array, " paths *axes"]) -> Float[Array, "*axes"]:
    """The standard deviation, or one where there is none."""
    deviation = jax.lax.stop_gradient(sample).std(0)
    return jnp.where(deviation > 1e-6 * jnp.abs(sample).mean(0), deviation, 1.0)


def falling_adam(rate: float, iterations: int) -> optax.GradientTransformation:
    """Adam, with a learning rate that falls along a cosine to a hundredth."""
    return optax.adam(optax.cosine_decay_schedule(rate, iterations, 0.01))


def setting_faults(solver: bsde.AbstractSolver, *counts: str) -> Iterator[str]:
    """For each of these fields that is not a positive whole number, and for an optimiser that is none."""
    for name in counts:
        if not (isinstance(count := getattr(solver, name), int) and 0 < count <= 10**7):
            yield f"{name}: must be a whole number from 1 to 10,000,000, not {count!r}"
    if (optimiser := getattr(solver, "optimiser", None)) is not None and not hasattr(optimiser, "update"):
        yield f"optimiser: must be one such as optax.adam(0.01), not {optimiser!r}"


def memory_faults(problem: bsde.BSDE, key: str, paths: int, steps: int) -> Iterator[str]:
    if paths > (most := 2**27 // (steps * problem.process.start.size)):
        yield f"{key}: with this many steps and states, at most {most:,} fit in memory, not {paths:,}"
