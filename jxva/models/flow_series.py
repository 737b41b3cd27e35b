"""Any number of cash flows in one currency, as a few numbers for each date. This is why cost does not grow with trades.

Flows that are not yet fixed are bonds, and a sum of bonds is a Hermite series in the short rate. A coupon that is fixed
but unpaid stays in that series as a bond of past maturity, and a term that is linear in the shocks since its fixing
takes out the moves that it no longer makes. A fixing between two dates enters as its expectation given both. Every
term has mean zero under the date's forward measure, so discounted values are martingales exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.flows import Flows
from jxva.models.frame import Frame, Paths, Timeline, previous
from jxva.models.model import Model
from jxva.numerics import hermite
from jxva.numerics.safe import decay_integral, safe_divide


class Series(NamedTuple):
    """Coefficients of the `features`, or sums that they are made from."""

    bonds: Float[Array, "*owners dates terms"]
    fixings: Float[Array, "*owners dates 2*lags"]


def gather(
    flows: Flows,
    values: Float[Array, " flows"],
    reversion: Float[Array, "#flows"],
    owner: Int[ArrayLike, " flows"],
    owners: int,
    timeline: Timeline,
    terms: int,
) -> Series:
    """Each flow's coefficients on the last date before its payment, summed by owner and date. `values` are today's."""
    times, dates = jnp.asarray(timeline.times), len(timeline.times)
    last = jnp.searchsorted(timeline.cutoffs, flows.pay) - 1
    bonds = hermite.coefficients(-decay_integral(reversion, flows.reset - times[last]), terms)

    interval = jnp.maximum(last[:, None] - np.arange(timeline.lags), 0)
    end, length = times[interval], jnp.diff(times, prepend=0.0)[interval]
    share = jnp.clip(safe_divide(end - flows.fix[:, None], length), 0.0, 1.0)  # of the interval, after the fixing
    speed, overnight = reversion[..., None], flows.overnight[:, None] * 1.0
    after = (1 - overnight) * decay_integral(speed, flows.pay[:, None] - end)
    on_rate = decay_integral(speed, flows.reset[:, None] - end) - after
    # The shocks over part of an interval, projected on the two shocks over all of it.
    middle = share * (1 - share)
    fixings = (
        on_rate * (share + 3 * middle) + overnight * 2 * length * share * middle,
        on_rate * safe_divide(-6 * middle, length) + overnight * share * share * (4 * share - 3),
    )

    both = jnp.concatenate([bonds, jnp.stack(fixings, -1).reshape(len(last), -1)], -1) * values[:, None]
    sums = jax.ops.segment_sum(both, owner * dates + last, owners * dates).reshape(owners, dates, -1)
    return Series(sums[..., :terms], sums[..., terms:])


def accumulate(sums: Series, model: Model, frame: Frame, currency: ArrayLike) -> Series:
    """The coefficients on each date of all flows paid after it, from what `gather` gave for one currency."""
    reversion, duration = frame.reversion[currency], jnp.roll(frame.duration[:, currency], -1)
    maps = hermite.affine_map(-duration, 1 - reversion * duration, sums.bonds.shape[-1])

    def step(later: Series, inputs: tuple[Series, Array]) -> tuple[Series, Series]:
        own, matrix = inputs
        nearer = jnp.concatenate([later.fixings[..., 2:], jnp.zeros_like(later.fixings[..., :2])], -1)
        total = Series(own.bonds + later.bonds @ matrix.T, own.fixings + nearer)
        return total, total

    by_date = jax.tree.map(lambda part: jnp.moveaxis(part, -2, 0), sums)
    totals = lax.scan(step, jax.tree.map(lambda part: jnp.zeros_like(part[0]), by_date), (by_date, maps), reverse=True)[
        1
    ]
    bonds, fixings = (jnp.moveaxis(part, 0, -2) for part in totals)
    return Series(bonds.at[..., 0].add(-(fixings * _shock_means(model, frame, currency)).sum(-1)), fixings)


def features(frame: Frame, paths: Paths, currency: ArrayLike, terms: int) -> Series:
    """What the coefficients multiply, with paths as a last axis."""
    polynomials = hermite.polynomials(paths.states[:, currency], frame.variance[:, currency, None], terms)
    recent = paths.shocks[:, :, currency].at[_recent(frame.timeline)].get(mode="promise_in_bounds")
    return Series(jnp.stack(polynomials, 1), recent.reshape(len(recent), -1, recent.shape[-1]))


def deflator(frame: Frame, paths: Paths, unit: ArrayLike) -> Float[Array, "dates paths"]:
    """What turns a series into a discounted value in the base currency."""
    return frame.spots[unit] * jnp.exp(paths.logs[:, unit])


def _recent(timeline: Timeline) -> Int[np.ndarray, "dates lags"]:
    return np.maximum(np.arange(len(timeline.times))[:, None] - np.arange(timeline.lags), 0)


def _shock_means(model: Model, frame: Frame, currency: ArrayLike) -> Float[Array, "dates 2*lags"]:
    """The recent shocks' means under each date's forward measure: their covariance with the currency's logarithm."""
    own = currency + len(frame.reversion) * jnp.arange(3)
    now = model.covariance[frame.timeline.steps[:, None, None], own[:, None], own]
    reversion = frame.reversion[currency]
    carry = jnp.eye(3) + frame.duration[:, currency, None, None] * jnp.outer(
        jnp.array([-reversion, 1, -1]), jnp.eye(3)[0]
    )
    shocks = (now - carry @ previous(now) @ carry.mT)[_recent(frame.timeline), :2]
    since = decay_integral(reversion, frame.times[:, None] - frame.times[_recent(frame.timeline)])
    return (shocks[..., 2] - since[..., None] * shocks[..., 0]).reshape(len(now), -1)
