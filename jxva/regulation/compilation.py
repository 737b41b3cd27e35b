"""`jax.jit` for programs that run for milliseconds, and would otherwise take seconds to compile."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax

T = TypeVar("T")

# These programs gather and scatter, which optimisation hardly speeds up. Without it they compile four times faster.
_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def quick_jit(function: Callable[..., T]) -> Callable[..., T]:
    """Compile with little optimisation when called on values. Under a transformation it is a plain `jax.jit`."""
    plain, quick = jax.jit(function), jax.jit(function, compiler_options=_OPTIONS)

    @wraps(function)
    def call(*arguments: Any) -> T:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return plain(*arguments)
        try:
            with jax.core.eval_context():  # JAX takes compiler options only outside any other trace.
                return quick(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if "option" not in str(error):  # XLA's options come and go between releases.
                raise
            return plain(*arguments)

    return call
