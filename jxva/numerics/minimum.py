"""The minimum of a sum of squares within bounds, and its derivative by the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jxva.numerics.roots import known_root
from jxva.numerics.trees import AnyArray

Vector = Float[Array, " unknowns"]
Residuals = Callable[[Vector, Any], Float[Array, " equations"]]  # of the unknowns and the data
MAX_STARTS = 64
_BESIDE = 1e-14  # an unknown this near a bound is on it


class Bounds(NamedTuple):
    low: Float[AnyArray, " unknowns"]
    high: Float[AnyArray, " unknowns"]

    def snapped(self, x: Vector) -> Vector:
        room = _BESIDE * (1 + jnp.abs(x))
        return jnp.where(x <= self.low + room, self.low, jnp.where(x >= self.high - room, self.high, x))

    def holds(self, x: Vector, slope: Vector) -> Bool[Array, " unknowns"]:
        """Which unknowns press on a bound, given the cost's slope. Equal bounds fix one."""
        return ((x <= self.low) & (slope > 0)) | ((x >= self.high) & (slope < 0)) | (self.low == self.high)


class Minimum(NamedTuple):
    x: Vector
    errors: Float[Array, " equations"]
    jacobian: Float[Array, "equations unknowns"]
    held: Bool[Array, " unknowns"]  # by a bound
    converged: Bool[Array, ""]
    costs: Float[Array, "*starts"]  # the sum of squares at which each start ended


def starts_faults(starts: Any) -> Iterator[str]:
    if not isinstance(starts, int) or not 1 <= starts <= MAX_STARTS:
        yield f"starts: must be a whole number from 1 to {MAX_STARTS}, not {starts!r}"


def minimise(residuals: Residuals, data: Any, starts: Float[Array, "starts unknowns"], bounds: Bounds) -> Minimum:
    """Only `x` has a derivative, by the data and the bounds. It is exact even where the residuals do not vanish."""
    from jxva.numerics.levenberg_marquardt import search  # optimistix is slow to import, and stored programs need none

    found = search(residuals, data, starts, bounds)
    resting = jnp.where(found.x <= bounds.low, bounds.low, bounds.high)

    def optimality(x: Vector) -> Vector:
        slope = jax.grad(lambda x: jnp.sum(residuals(x, data) ** 2))(x)
        unseen = ~jnp.any(found.jacobian, axis=0)  # An unknown that changes nothing stays where it is.
        return jnp.where(found.held, x - resting, jnp.where(unseen, x, slope))

    return found._replace(x=known_root(optimality, found.x))
