"""Time steps for a problem with dates of its own, on which something is paid, fixed or exercised."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide

SAME_TIME = 1e-9  # in years: dates that lie closer are one
MOMENT = 1e-7  # a time this far from a date is plainly on one side of it


class Dates(NamedTuple):
    """They rise, and the last is the maturity."""

    times: Float[Array, " dates"]
    exercisable: Bool[Array, " dates"]

    def include(self, time: Float[Array, ""]) -> Bool[Array, ""]:
        return jnp.any(jnp.abs(self.times - time) < SAME_TIME)

    def on_nodes(self, steps: int) -> Dates:
        """So many steps, of which there are at least two for each date. Every date falls on an even node."""
        times = frozen(self.times)
        distinct = jnp.diff(times, prepend=0.0) > SAME_TIME
        rank, shares = jnp.cumsum(distinct), safe_divide(jax.lax.cummax(times * distinct), times[-1])
        places = 2 * (rank + jnp.round(shares * (steps // 2 - rank[-1])).astype(int))
        merged = jnp.where(places > 0, self.times[jnp.searchsorted(places, places, side="right") - 1], 0.0)
        nodes = jnp.interp(jnp.arange(steps + 1), jnp.pad(places, (1, 0)), jnp.pad(merged, (1, 0)))
        return Dates(nodes, jnp.zeros(steps + 1, bool).at[places].max(self.exercisable).at[-1].set(True))
