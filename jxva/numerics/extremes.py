"""Maximum, minimum and clip, with gradients that survive rounding.

JAX's own gradient tests the result for equality with each argument. XLA may compute an argument twice, once with a
fused multiply-add, and then the test fails and the gradient is silently lost. These compare the two arguments instead.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Real

In = Real[ArrayLike, "*#batch"]
Out = Real[Array, "*batch"]


def maximum(x: In, y: In) -> Out:
    return _extreme(x, y, True)


def minimum(x: In, y: In) -> Out:
    return _extreme(x, y, False)


def clip(x: In, low: In, high: In) -> Out:
    return minimum(maximum(x, low), high)


def _extreme(x: In, y: In, larger: bool) -> Out:
    dtype = jnp.result_type(x, y)
    if not jnp.issubdtype(dtype, jnp.floating):
        return _plain(x, y, larger)
    return _of_floats(jnp.asarray(x, dtype), jnp.asarray(y, dtype), larger)


def _plain(x: In, y: In, larger: bool) -> Out:
    return jnp.maximum(x, y) if larger else jnp.minimum(x, y)  # noqa: TID251


_of_floats = jax.custom_jvp(_plain, nondiff_argnums=(2,))


@_of_floats.defjvp
def _(larger: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    first = x > y if larger else x < y
    share = jnp.where(x == y, 0.5, first.astype(x.dtype))
    return _of_floats(x, y, larger), share * dx + (1 - share) * dy
