"""Guards on the derivatives that paths get wrong."""

from typing import Any

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.custom_jvp
def once_differentiable(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The same value. A second derivative, which would miss every kink and every change of policy, is an error."""
    return value


@once_differentiable.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    message = "A simulation gives first derivatives only. For gamma, solve with sensitivities=True."
    return primals[0], tangents[0] * eqxi.nondifferentiable(1 + 0 * primals[0], msg=message)


def not_differentiable(results: Any, value: Float[Array, "*shape"]) -> Any:
    """The same results, which were read off a frozen fit. Where `value` has a derivative, theirs is not a silent zero:
    it is an error in reverse mode, and NaN in forward mode."""
    if not isinstance(value, jax.core.Tracer):
        return results
    numbers, rest = eqx.partition(results, eqx.is_inexact_array)
    return eqx.combine(_poisoned(numbers, jnp.sum(value)), rest)


@jax.custom_jvp
def _poisoned(results: Any, value: Float[Array, ""]) -> Any:
    return results


@_poisoned.defjvp
def _(primals: tuple[Any, Array], tangents: tuple[Any, Array]) -> tuple[Any, Any]:
    message = (
        "Of a simulation's results, only the value and the risk-free value can be differentiated, and only with the "
        "correction. For Y and Z as functions of a parameter, see learn_family."
    )

    def poisoned(result: Array) -> Array:
        tangent = jnp.full_like(result, jnp.nan) * tangents[1].astype(result.dtype)
        return eqxi.nondifferentiable_backward(tangent, msg=message)

    return primals[0], jax.tree.map(poisoned, primals[0])
