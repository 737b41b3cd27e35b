"""Grids that crowd around zero, and reading between their nodes."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import maximum


class Spacing(NamedTuple):
    """Nodes that start from zero, evenly at first and then in proportion."""

    core: Float[Array, "*batch"]
    stretch: Float[Array, "*batch"]

    @staticmethod
    def of(core: Array, reach: Array, cells: int) -> Spacing:
        return Spacing(core, jnp.arcsinh(reach / core) / cells)

    def at(self, places: ArrayLike) -> Array:
        return self.core * jnp.sinh(self.stretch * places)

    def place(self, x: Array) -> Array:
        return jnp.arcsinh(x / self.core) / self.stretch


def rows_at(table: Float[Array, " rows *rest"], places: Float[Array, " places"]) -> Float[Array, " places *rest"]:
    """Linearly between the rows around each place."""
    return jnp.tensordot(maximum(1 - jnp.abs(places[:, None] - np.arange(len(table))), 0.0), table, 1)
