"""A problem with what is known of its solution."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jxva.bsde.problem import BSDE, Y
from jxva.bsde.process import Point, Scalar


class Case(NamedTuple):
    """A `problem`, and its solution `y(t, x)` or, if only that is known, its `value` today, to within `uncertainty`."""

    problem: BSDE
    y: Callable[[Scalar, Point], Y] | None = None
    value: Float[ArrayLike, "*equations"] | None = None
    uncertainty: float = 0.0

    @property
    def reference(self) -> Float[np.ndarray, "*equations"]:
        """Y(0)."""
        if self.value is not None or self.y is None:
            return np.asarray(self.value, float)
        return np.asarray(self.y(jnp.zeros(()), jnp.asarray(self.problem.process.start)))
