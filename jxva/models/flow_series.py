"""Any number of cash flows in one currency, as a few numbers for each date. This is why cost does not grow with trades.

Flows that are not yet fixed are bonds, and a sum of bonds is a Hermite series in the factors. A coupon that is fixed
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
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, Timeline, previous
from jxva.models.short_rate import durations
from jxva.models.tracks import Window
from jxva.numerics import hermite, hermite_plane
from jxva.numerics.banded import diagonal_sums, lagged_sum
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.safe import decay_integral, safe_divide
from jxva.numerics.trees import dot

SHEAR_YEARS = np.linspace(0.0, 30.0, 16)  # the bonds on which the `shear` is fitted


class Series(NamedTuple):
    """Coefficients on each date, or the sums that they are made from."""

    bonds: Float[Array, "*owners dates rows columns"]  # of the Hermite polynomials
    rates: Float[Array, "*owners dates width lags"]  # of the states on that date and earlier ones; in sums, of shocks
    integrals: Float[Array, "*owners dates width lags"]  # of the states' integrals, likewise


def gather(
    flows: Flows,
    values: Float[Array, " flows"],
    reversion: Float[Array, " width"],
    owner: Int[ArrayLike, "*#flows"],
    owners: int,
    timeline: Timeline,
    terms: Terms,
    drawn: ArrayLike = False,
) -> Series:
    """Each flow's coefficients on the last date before its payment, summed by owner and date. `values` are today's.

    For the flows that are `drawn`, the caller draws the rate between the two dates around the fixing, so the series
    holds only the straight line between them.
    """
    times, dates = jnp.asarray(timeline.times), len(timeline.times)
    last = _last_dates(flows, timeline)

    interval = maximum(last[:, None] - np.arange(timeline.lags), 0)
    end, length = times[interval], jnp.diff(times, prepend=0.0)[interval]
    share = clip(safe_divide(end - flows.fix[:, None], length), 0.0, 1.0)  # of the interval, after the fixing
    speed, overnight = reversion[:, None, None], flows.overnight[:, None] * 1.0
    after = (1 - overnight) * decay_integral(speed, flows.pay[:, None] - end)
    on_rate = decay_integral(speed, flows.reset[:, None] - end) - after
    # The shocks over part of an interval, projected on the two shocks over all of it, to first order in their decay.
    middle, decay, drawn = share * (1 - share), clip(speed * length, -0.5, 0.5), jnp.asarray(drawn)[..., None]
    rates = on_rate * (share + middle * jnp.where(drawn, decay, 3 + decay * (1 - 3 * share)))
    integrals = on_rate * safe_divide(-6 * middle * (1 - decay * share) * ~drawn, length)
    rates += overnight * 2 * length * share * middle
    integrals += overnight * share * share * (4 * share - 3)

    lagged = (
        _by_date((part * values[:, None]).swapaxes(0, 1), owner, owners, last, dates) for part in (rates, integrals)
    )
    return Series(bonds(flows, values, reversion, owner, owners, times, last, terms), *lagged)


def bonds(
    flows: Flows,
    values: Float[Array, " flows"],
    reversion: Float[Array, " width"],
    owner: Int[ArrayLike, "*#flows"],
    owners: int,
    times: Float[Array, " dates"],
    date: Int[Array, " flows"],
    terms: Terms,
) -> Float[Array, "owners dates rows columns"]:
    """The part of `gather` that is not yet fixed, with each flow on this `date`."""
    series = hermite_plane.coefficients(-durations(reversion, flows.reset - times[date]), terms)
    return _by_date(series * values[:, None, None], owner, owners, date, len(times))


def unpaid_sums(
    flows: Flows, amounts: Float[Array, " flows"], owner: Int[ArrayLike, " flows"], owners: int, timeline: Timeline
) -> Float[Array, "owners dates"]:
    """Of an amount for each flow, over those that are still in the value on each date."""
    last, dates = _last_dates(flows, timeline), len(timeline.cutoffs)
    return _by_date(amounts, owner, owners, last, dates) @ np.tri(dates)


def _last_dates(flows: Flows, timeline: Timeline) -> Int[Array, " flows"]:
    """On which each flow is still in the value."""
    return maximum(jnp.searchsorted(timeline.cutoffs, flows.pay) - 1, 0)


def _by_date(
    parts: Array, owner: ArrayLike, owners: int, date: Array, dates: int
) -> Float[Array, "owners dates *rest"]:
    sums = jax.ops.segment_sum(parts, owner * dates + date, owners * dates, mode="promise_in_bounds")
    return sums.reshape(owners, dates, *parts.shape[1:])


def accumulate(sums: Series, model: Model, grid: ModelOnGrid, currency: ArrayLike) -> Series:
    """The coefficients on each date of all flows paid after it, from what `gather` gave for one currency."""
    reversion, lengths = grid.reversions(currency), grid.duration[:, grid.dynamics.factors_of(currency)]
    duration, sizes = jnp.roll(lengths, -1, 0), sums.bonds.shape[:-3:-1]
    maps = [
        hermite.affine_map(-duration[:, n], 1 - speed * duration[:, n], sizes[n]) for n, speed in enumerate(reversion)
    ]

    def step(later: Array, inputs: tuple[Array, list[Array]]) -> tuple[Array, Array]:
        own, (on_columns, *on_rows) = inputs
        earlier = later @ on_columns.T
        return (own + (on_rows[0] @ earlier if on_rows else earlier),) * 2

    by_date = jnp.moveaxis(sums.bonds, -3, 0)
    unfixed = jnp.moveaxis(lax.scan(step, jnp.zeros_like(by_date[0]), (by_date, maps), reverse=True)[1], 0, -3)
    to_rate, to_integral = (diagonal_sums(each.swapaxes(-2, -3)).swapaxes(-2, -3) for each in sums[1:])
    rate_means, integral_means = _shock_means(model, grid, currency)

    # A shock is the difference between two dates' states, so its coefficient goes to both.
    recent = _recent(len(grid.times), grid.timeline.lags)
    carried = to_rate + lengths[recent].mT * (to_integral - reversion[:, None] * to_rate)
    rates, integrals = to_rate - jnp.roll(carried, 1, -1), to_integral - jnp.roll(to_integral, 1, -1)
    means = rates * grid.mean[recent, currency].mT - to_rate * rate_means - to_integral * integral_means
    is_constant = np.add.outer(*map(np.arange, unfixed.shape[-2:])) == 0
    return Series(unfixed + means.sum((-2, -1), keepdims=True) * is_constant, rates, integrals)


def shear(grid: ModelOnGrid, currency: ArrayLike) -> Float[Array, " dates"] | None:
    """That of a currency's series, if it has two factors. No value depends on it."""
    if grid.dynamics.width == 1:
        return None
    first, second = durations(lax.stop_gradient(grid.reversions(currency)), SHEAR_YEARS).T
    return jnp.full(len(grid.times), first @ second / (first @ first))


class PathSeries(NamedTuple):
    """A `Series` in the form that paths evaluate, in the base currency."""

    powers: Float[Array, "*owners dates rows columns"]
    lagged: Float[Array, "*owners dates 2*width lags"]  # of the states and their integrals, on that date and earlier

    @staticmethod
    def of(series: Series, grid: ModelOnGrid, currency: ArrayLike) -> PathSeries:
        powers = hermite_plane.to_powers(series.bonds, grid.covariance[:, currency], shear(grid, currency))
        spot = grid.spots[currency]
        return PathSeries(spot * powers, spot * jnp.concatenate([series.rates, series.integrals], -2))

    def __call__(self, track: Window, shear: Array | None) -> Float[Array, "dates paths"]:
        """The discounted value of one owner's flows, on the dates of the currency's `track`."""
        unfixed = hermite_plane.evaluate(self.powers, track.states, shear)
        return (unfixed + lagged_sum(self.lagged, track.history)) * jnp.exp(track.log)


def _recent(dates: int, lags: int) -> Int[np.ndarray, "dates lags"]:
    return np.maximum(np.arange(dates)[:, None] - np.arange(lags), 0)


def _shock_means(
    model: Model, grid: ModelOnGrid, currency: ArrayLike
) -> tuple[Float[Array, "dates width lags"], Float[Array, "dates width lags"]]:
    """The recent shocks' means under each date's forward measure: their covariance with the currency's logarithm."""
    factors, count, reversion = grid.dynamics.factors_of(currency), len(grid.reversion), grid.reversions(currency)
    own, width = jnp.concatenate([factors, count + factors, jnp.full(1, 2 * count + currency)]), len(factors)
    now = model.covariance[grid.timeline.steps[:, None, None], own[:, None], own]
    accrual = jnp.concatenate([-jnp.diag(reversion), np.eye(width), -np.ones((1, width))])
    carry = np.eye(len(own)) + (grid.duration[:, None, factors] * accrual) @ np.eye(width, len(own))
    recent = _recent(len(grid.times), grid.timeline.lags)
    shocks = (now - carry @ previous(now) @ carry.mT)[recent, :-1]
    since = durations(reversion, grid.times[:, None] - grid.times[recent])
    means = (shocks[..., -1] - dot(since[..., None, :], shocks[..., :width])).mT
    return means[:, :width], means[:, width:]
