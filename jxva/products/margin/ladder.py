"""From the values of cash flows to their zero deltas: derivatives by log discount factors at SIMM's twelve tenors.

A shift at one pillar falls linearly to nothing at its neighbours, as on a log-linear curve with those pillars. Past
the last pillar the zero rate shifts as it does there.
"""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows, Flows
from jxva.market.pillars import Pillars
from jxva.models.short_rate import Axis
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.sizes import pad
from jxva.regulation.simm.crif import TENOR_YEARS, TENORS

COUNT = len(TENORS)


def pillar_shares(pillars: Float[np.ndarray, " 13"], waits: Float[np.ndarray, "*n"]) -> Float[np.ndarray, "*n 12"]:
    """How far the log discount factor moves at each wait, by pillar. The `pillars` are led by a zero."""
    shares = np.stack([np.interp(waits, pillars, row) for row in np.eye(COUNT + 1)[1:]], -1)
    return shares * np.maximum(waits / pillars[-1], 1.0)[..., None]


def expiry_shares(waits: Float[np.ndarray, "*batch"]) -> Float[np.ndarray, "*batch 12"]:
    """A vega's linear split between the two nearest expiries."""
    return np.stack([np.interp(waits, TENOR_YEARS, row) for row in np.eye(COUNT)], -1)


def bonds(
    durations: Float[Array, "*batch"], stdev: Float[Array, ""], nodes: Float[np.ndarray, " nodes"]
) -> Float[Array, "*batch nodes"]:
    """Zero-coupon bonds over their forward prices, at states of so many deviations."""
    spread = (durations * stdev)[..., None]
    return jnp.exp(-spread * (nodes + spread / 2))


class Ladder(eqx.Module):
    """Unit flows in one currency, which depend on the discount curve at payment and on their own over their period."""

    flows: Flows
    period: Float[np.ndarray, "2 flows"]  # its start and end
    fixed: Float[np.ndarray, " flows"]  # from when on the rate is known
    curve: Int[np.ndarray, " flows"]  # among the currency's
    pillars: Float[np.ndarray, "curves 13"]

    @staticmethod
    def of(rows: FlowRows, size: int, curves: Pillars, places: np.ndarray, pillars: np.ndarray) -> Ladder:
        """Padded to `size`. `places` has the place of each of the market's curves among the currency's."""
        padded = rows.take(pad(np.arange(len(rows)), size, None))
        fixed = np.where(padded.overnight, padded.end, np.maximum(padded.fix, 1))  # today's fixing is still to come
        period, fixed = np.stack([padded.start, padded.end]), fixed * (padded.start != padded.end)
        return Ladder(
            rows.resolve(curves, size), period / DAYS_A_YEAR, fixed / DAYS_A_YEAR, places[padded.curve], pillars
        )

    def on_states(self, reversion: Array, axis: Axis, nodes: np.ndarray) -> Float[Array, "flows nodes"]:
        """Each flow's value at a time over its forward value. A rate that is already fixed is taken from the state."""
        return bonds(axis.durations(reversion, self.flows.reset), axis.stdev, nodes)

    def weights(self, now: Float[Array, ""], floating: ArrayLike = 1.0) -> Float[Array, "1+curves*12 flows"]:
        """What takes the flows' values at a time to their sum, and then to the zero deltas.

        `floating` has the flows' `floating_shares`.
        """
        curve, pillar = np.divmod(np.arange(-1, COUNT * len(self.pillars))[:, None], COUNT)  # the sum is curve −1
        before, at, after = (jnp.asarray(self.pillars)[curve, np.minimum(pillar + n, COUNT)] for n in range(3))
        last, unpaid = pillar == COUNT - 1, now < self.flows.pay

        def shares(times: Float[np.ndarray, " flows"]) -> Array:
            """`pillar_shares`, with nothing but arithmetic, which XLA vectorises."""
            waits = times - now
            falling = jnp.where(last, maximum(waits / at, 1.0), (after - waits) * (1 / (after - at + last)))
            return maximum(minimum((waits - before) * (1 / (at - before)), falling), 0.0)

        own = ((self.curve == curve) & (now < self.fixed)) * (shares(self.period[0]) - shares(self.period[1]))
        return floating * own + unpaid * jnp.where(curve == 0, shares(self.flows.pay), curve < 0)
