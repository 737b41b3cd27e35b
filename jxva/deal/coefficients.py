"""The numbers of a deal: constants, or functions of time and spot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import clip
from jxva.numerics.host import as_numbers

Coefficient: TypeAlias = Float[ArrayLike, "*assets"] | Callable[[Any, Any], Any]
"""A number, or a function `f(time, spot)`. It is given one time, and one spot or a vector of one spot per asset."""


def as_coefficient(value: Any) -> Any:
    """Like `as_numbers`, but a function is kept as a pytree. The arrays inside a module stay differentiable."""
    if not callable(value):
        return as_numbers(value)
    return value if isinstance(value, eqx.Module | jax.tree_util.Partial) else jax.tree_util.Partial(value)


def as_hazard(value: Any) -> Any:
    """Like `as_coefficient`, but a list of `[spot, hazard]` pairs becomes a `SpotCurve`."""
    value = as_coefficient(value)
    return SpotCurve(value) if not callable(value) and value.ndim == 2 else value


def evaluate(coefficient: Any, time: Float[ArrayLike, ""], spot: Float[Array, " assets"]) -> Float[Array, "*assets"]:
    """A coefficient at one time and one state of the assets."""
    if callable(coefficient):
        coefficient = coefficient(time, spot[0] if spot.shape == (1,) else spot)
    return jnp.asarray(coefficient, dtype=spot.dtype)


class SpotCurve(eqx.Module):
    """A function of spot, linear between its points and flat outside. Of several assets it reads the mean."""

    points: Float[Array, "points 2"] = eqx.field(converter=as_numbers)

    def __call__(self, time: Float[ArrayLike, ""], spot: Float[Array, "*assets"]) -> Float[Array, ""]:
        # A sum of ramps: unlike a table look-up, it fuses with the arithmetic around it.
        spots, levels = jnp.asarray(self.points, dtype=spot.dtype).T
        share = clip((jnp.mean(spot) - spots[:-1]) / jnp.diff(spots), 0.0, 1.0)
        return levels[0] + jnp.sum(share * jnp.diff(levels))
