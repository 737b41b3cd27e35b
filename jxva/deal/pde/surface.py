"""The solution at every time and spot."""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import clip

Table = Float[Array, "times nodes"]


class Surface(eqx.Module):
    """V(t, S) and its parts at every node. The nodes drift, so each time has its own row of spots.

    The rows run from today to the last step before maturity. On an exercise date they hold the value of carrying on.
    """

    time: Float[Array, " times"]
    spot: Table
    value: Table
    risk_free_value: Table
    adjustments: dict[str, Table]

    def at(self, time: ArrayLike, spot: ArrayLike, part: str = "value") -> Float[Array, "*batch"]:
        """`value`, `risk_free_value` or an adjustment, linear between nodes and between times, and flat outside."""
        table = {"value": self.value, "risk_free_value": self.risk_free_value, **self.adjustments}[part]

        def point(time: Array, spot: Array) -> Array:
            row = clip(jnp.searchsorted(self.time, time, side="right") - 1, 0, self.time.size - 2)
            rows = row + jnp.arange(2)
            return jnp.interp(
                time, self.time[rows], jax.vmap(jnp.interp, (None, 0, 0))(spot, self.spot[rows], table[rows])
            )

        return jnp.vectorize(point)(jnp.asarray(time, dtype=float), jnp.asarray(spot, dtype=float))
