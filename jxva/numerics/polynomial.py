"""Polynomials on paths, written so that XLA vectorises them and their gradients."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def powers(x: Float[Array, "*batch"], terms: int, axis: int = -1) -> Float[Array, "..."]:
    """1, x, x², … along a new axis, which counts from the end. Stacking products instead is ten times slower."""
    return _powers(jnp.expand_dims(x, axis), np.arange(terms).reshape((-1,) + (1,) * (-1 - axis)))


def _powers(x: Array, orders: np.ndarray) -> Array:
    @jax.custom_jvp
    def raised(x: Array) -> Array:
        result = jnp.where(orders & 1, x, 1.0)
        for bit in range(1, int(orders.max()).bit_length()):
            x = x * x
            result *= jnp.where(orders >> bit & 1, x, 1.0)
        return result

    @raised.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        slope = _powers(primals[0], np.maximum(orders - 1, 0)) * orders.astype(primals[0].dtype)
        return raised(*primals), slope * tangents[0]

    return raised(x)


@jax.custom_jvp
def evaluate(coefficients: Float[Array, "dates terms"], x: Float[Array, "dates paths"]) -> Float[Array, "dates paths"]:
    """Each date's polynomial, the constant first, by Estrin's scheme, whose products need not wait for each other."""
    terms = [coefficients[:, order, None] for order in range(coefficients.shape[1])]
    while len(terms) > 1:
        terms = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)] + terms[
            len(terms) // 2 * 2 :
        ]
        x = x * x
    return jnp.broadcast_to(terms[0], x.shape)


@evaluate.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (coefficients, x), terms = primals, primals[0].shape[1]
    slope = evaluate(coefficients[:, 1:] * jnp.arange(1, terms, dtype=x.dtype), x)
    by_coefficients = jnp.einsum("dk,dkp->dp", tangents[0], powers(x, terms, -2), precision="highest")
    return evaluate(*primals), by_coefficients + slope * tangents[1]
