"""Time steps for a problem with dates of its own, on which something is paid, fixed or exercised."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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

    def on_nodes(self, usual: Float[np.ndarray, " nodes"]) -> Dates:
        """Nodes near these shares of the maturity, of which there are two or more for each date.

        Every date falls on an even node. Dates that are the same share theirs, which moves with the last of them.
        """
        steps, maturity = len(usual) - 1, self.times[-1]
        evenly = np.linspace(0, 1, steps + 1)
        along = jnp.interp(safe_divide(self.times, maturity), usual, evenly)
        distinct = jnp.diff(frozen(self.times), prepend=0.0) > SAME_TIME
        rank, shares = jnp.cumsum(distinct), jax.lax.cummax(frozen(along) * distinct)
        places = 2 * (rank + jnp.round(shares * (steps // 2 - rank[-1])).astype(int))
        last = jnp.searchsorted(places, places, side="right") - 1
        between = jnp.interp(
            jnp.arange(steps + 1), jnp.pad(places, (1, 0)), jnp.pad(along[last] * (places > 0), (1, 0))
        )
        exact = jnp.zeros(steps + 1).at[places].add(self.times * (last == jnp.arange(len(last))) * (places > 0))
        nodes = jnp.where(
            jnp.zeros(steps + 1, bool).at[places].set(True), exact, maturity * jnp.interp(between, evenly, usual)
        )
        return Dates(nodes, jnp.zeros(steps + 1, bool).at[places].max(self.exercisable).at[-1].set(True))
