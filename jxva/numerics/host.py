"""Numbers that may be on the host, or being traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def as_numbers(value: Any) -> Any:
    """Numbers as a 64-bit array, which `jit` traces, so that a new value compiles nothing. `None` stays."""
    if value is None or isinstance(value, jax.core.Tracer):
        return value
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, dtype=float)
    return np.asarray(value, dtype=np.float64)


def concrete(value: Any) -> np.ndarray | None:
    """The numbers in `value`; nothing if it is left out, a function, or being traced."""
    if value is None or callable(value) or isinstance(value, jax.core.Tracer):
        return None
    return np.asarray(value)


def frozen(tree: Any) -> Any:
    """The same, with no gradient through it."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree)
