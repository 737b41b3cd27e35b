"""From the values of cash flows to their zero deltas: derivatives by log discount factors at SIMM's twelve tenors.

A shift at one pillar falls linearly to nothing at its neighbours, as on a log-linear curve with those pillars. Past
the last pillar the zero rate shifts as it does there.
"""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows
from jxva.numerics.extremes import maximum
from jxva.regulation.simm.crif import TENOR_YEARS, TENORS

COUNT = len(TENORS)


def pillar_shares(pillars: Float[np.ndarray, " 13"], waits: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n 12"]:
    """How far the log discount factor moves at each wait, by pillar. The `pillars` are led by a zero."""
    shares = np.stack([np.interp(waits, pillars, row) for row in np.eye(COUNT + 1)[1:]], -1)
    return shares * np.maximum(waits / pillars[-1], 1.0)[:, None]


def expiry_shares(waits: Float[np.ndarray, "*batch"]) -> Float[np.ndarray, "*batch 12"]:
    """A vega's linear split between the two nearest expiries."""
    return np.stack([np.interp(waits, TENOR_YEARS, row) for row in np.eye(COUNT)], -1)


class Points(eqx.Module):
    """Where flows depend on curves: on the discount curve at payment, and on their own at their period's two ends."""

    curve: Int[np.ndarray, "*points"]  # group × width + the curve's place in the group
    time: Float[np.ndarray, "*points"]
    until: Float[np.ndarray, "*points"]  # from then on the flow is paid, or its rate is fixed
    sign: Float[np.ndarray, "*points"]
    payment: Bool[np.ndarray, "*points"]

    @staticmethod
    def of(flows: FlowRows, discount: Int[np.ndarray, " flows"], projection: Int[np.ndarray, " flows"]) -> Points:
        """Three for each flow, on a last axis."""
        floats = 1.0 * (flows.start < flows.end)
        fixed = np.where(flows.overnight, flows.end, np.maximum(flows.fix, 1))  # today's fixing is still to come
        return Points(
            np.stack([discount, projection, projection], -1),
            np.stack([flows.pay, flows.start, flows.end], -1) / DAYS_A_YEAR,
            np.stack([flows.pay, fixed, fixed], -1) / DAYS_A_YEAR,
            np.stack([np.ones(len(flows)), floats, -floats], -1),
            np.tile([True, False, False], (len(flows), 1)),
        )

    def ladder(
        self,
        values: Float[Array, "*#points states"],
        now: Float[ArrayLike, ""],
        pillars: Float[np.ndarray, "groups width 13"],
        owner: Int[ArrayLike, "*#points"] = 0,
        owners: int = 1,
    ) -> Float[Array, "owners width*12+1 states"]:
        """Each owner's zero deltas, then its value. A negative owner is none."""
        width, edges = pillars.shape[1], jnp.reshape(pillars, (-1, COUNT + 1))[self.curve]
        wait = maximum(self.time - now, 0.0)
        cell = (wait[..., None] > edges[..., 1:-1]).sum(-1)
        low, high = (jnp.take_along_axis(edges, cell[..., None] + side, -1)[..., 0] for side in (0, 1))
        share = (wait - low) / (high - low)
        upper, lower = jnp.where(wait > high, wait / high, share), maximum(1 - share, 0.0) * (cell > 0)
        weights = jnp.stack([upper, lower, self.payment], -1) * (self.sign * (now < self.until))[..., None]
        rows, size = self.curve % width * COUNT + cell, width * COUNT + 1
        rows = jnp.stack([rows, rows - (cell > 0), jnp.full_like(rows, size - 1)], -1)
        rows += size * jnp.asarray(owner)[..., None]
        terms = (weights[..., None] * values[..., None, :]).reshape(rows.size, -1)
        return jax.ops.segment_sum(terms, rows.ravel(), owners * size).reshape(owners, size, -1)
