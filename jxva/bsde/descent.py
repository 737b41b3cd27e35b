"""Stochastic gradient descent, for a solver of your own."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optax  # type: ignore[import-untyped]
from jaxtyping import Array, Float, PRNGKeyArray

from jxva.numerics.host import frozen

Model = TypeVar("Model")


def minimise(
    loss: Callable[[Model, PRNGKeyArray], Float[Array, ""]],
    model: Model,
    optimiser: optax.GradientTransformation,
    iterations: int,
    key: PRNGKeyArray,
    record: Callable[[Model], dict[str, Any]] = lambda model: {},
) -> tuple[Model, dict[str, Array]]:
    """Train the floats of a pytree on `loss(model, key)`, with a new key each time, in one compiled loop.

    It returns the model, and a history with each iteration's "loss" and whatever `record(model)` gives. Once a loss or
    a step is not finite, the model stays as it was and the loss is recorded as NaN. No gradient passes through it.
    """
    weights, structure = eqx.partition(model, eqx.is_inexact_array)

    def step(carry: tuple[Any, Any, Array], iteration: Array) -> tuple[tuple[Any, Any, Array], dict[str, Array]]:
        weights, state, sound = carry
        batch = jax.random.fold_in(key, iteration)
        value, gradient = frozen(
            jax.value_and_grad(lambda weights: loss(eqx.combine(weights, structure), batch))(weights)
        )
        updates, state = optimiser.update(gradient, state, weights)
        sound &= jnp.isfinite(value) & jnp.isfinite(optax.tree.norm(updates))
        weights = optax.apply_updates(weights, jax.tree.map(lambda update: jnp.where(sound, update, 0), updates))
        seen = {"loss": jnp.where(sound, value, jnp.nan), **record(eqx.combine(weights, structure))}
        return (weights, state, sound), frozen(seen)

    start = frozen(weights), optimiser.init(frozen(weights)), jnp.asarray(True)
    (weights, _, _), history = jax.lax.scan(step, start, jnp.arange(iterations))
    return eqx.combine(weights, structure), history
