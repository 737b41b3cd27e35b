"""Margin calls on every day, as they look from dates that are months apart.

Under a minimum transfer the two differ in two ways. Daily calls catch a request that passes the minimum and comes back
before the next date, so the dates take a lower minimum (Broadie, Glasserman and Kou, 1997). And the last transfer was
some days before the date, so the request has since moved away from the balance: by a triangular law, if it has had the
time. The blends between small and large moves were fitted to daily calls on a random walk.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jxva.models.on_grid import Days, previous
from jxva.numerics.extremes import minimum
from jxva.numerics.recurrence import OnDates
from jxva.numerics.safe import safe_divide, safe_sqrt

OVERSHOOT = 0.5826  # of a random walk past a barrier, in deviations of one step
_ROUGHNESS = 0.06  # of an adjustment: the error of all this where the minimum dwarfs the exposure


class DailyCalls(NamedTuple):
    gaps: Float[np.ndarray, " dates"]  # days from the call before
    periods: Float[np.ndarray, " dates"]  # and from the call to the exposure date

    @staticmethod
    def of(calls: Days, exposure: Days) -> DailyCalls:
        return DailyCalls(np.diff(calls, prepend=0.0), 1.0 * (exposure - calls))

    def effects(self, seen: OnDates, now: OnDates, least: Float[np.ndarray, ""]) -> tuple[Float[Array, "dates 1"], ...]:
        """How much lower the minimum is on each date, and how far a transfer leaves the balance from the request.

        `seen` is the value at each call, and `now` that on the exposure date. A payment between them adds to the
        variance of the one move or of the other, so the smaller counts.
        """
        gaps, periods = self.gaps[:, None], self.periods[:, None]
        moves = (seen - previous(seen), gaps), (now - seen, periods)
        long, short = (safe_divide(move.var(-1, keepdims=True), days * least**2) for move, days in moves)
        daily = jnp.where(periods > 0, minimum(long, short), long)  # in squares of the minimum
        unseen = daily * jnp.where(gaps > 1, gaps - 1, 0.0)
        lower = OVERSHOOT * (safe_sqrt(daily + unseen) - safe_sqrt(daily)) / (1 + 4 * unseen)
        transfer = jnp.square(1 + OVERSHOOT * safe_sqrt(daily)) / (1 + daily)  # the square of its usual size
        return least * lower, least * safe_sqrt(transfer / 6 * unseen / (unseen + 2 * transfer / 3))


def roughness(exposure: OnDates, least: Float[np.ndarray, ""]) -> Float[Array, " dates"]:
    """The error of `DailyCalls` as a share of what is charged on each date, as measured against a call on every day."""
    return _ROUGHNESS * least / (least + 2 * jnp.abs(lax.stop_gradient(exposure)).mean(-1))
