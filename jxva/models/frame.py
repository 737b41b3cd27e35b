"""The model on the dates at which one netting set is valued."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.dynamics import Dynamics
from jxva.models.model import Model
from jxva.models.noise import Noise
from jxva.numerics.extremes import minimum
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad, round_up

_LONGEST_COUPON = 385  # days from a fixing to its payment, without a payment lag
_LONGEST_LAG = 40
PAST_ALL = 1e4  # years

AnyArray = Array | np.ndarray


class Timeline(eqx.Module):
    """Dates among the simulation's, today first, padded with the last."""

    steps: Int[np.ndarray, " dates"]
    times: Float[np.ndarray, " dates"]
    cutoffs: Float[np.ndarray, " dates"]  # a flow is in the value on a date if it is paid after the date's cutoff
    discounts: Lookup  # dates × currencies
    lags: int = eqx.field(static=True)  # the most dates that a fixed coupon's value depends on

    @staticmethod
    def of(
        days: np.ndarray, simulation_days: np.ndarray, curves: Curves, margin_days: int, unpaid_days: int
    ) -> Timeline:
        """With `unpaid_days`, flows stay in the value for that long after they are due."""
        padded = pad(days, round_up(len(days)), None)
        window = _LONGEST_COUPON + _LONGEST_LAG + margin_days
        lags = int((np.arange(len(days)) - np.searchsorted(days, days - window)).max()) + 2
        return Timeline(
            np.searchsorted(simulation_days, padded),
            padded / DAYS_A_YEAR,
            pad((days - unpaid_days) / DAYS_A_YEAR, len(padded), PAST_ALL),
            curves.pillars.lookup(np.arange(len(curves.currencies)), padded[:, None]),
            round_up(lags, 4),
        )


class Paths(NamedTuple):
    """A block of paths on a timeline.

    A zero-coupon bond that is worth w today in a currency, and whose duration on a date is B, is then worth, discounted
    and in the base currency, w · spot · exp(logs − B · states − B² · variance / 2).
    """

    states: Float[Array, "dates factors paths"]  # a short rate less its forward rate, or a log hazard less its mean
    logs: Float[Array, "dates units paths"]  # of the martingales, which start at one
    integrals: Float[Array, "dates factors paths"]  # of each factor less its mean, over time
    spare: Float[Array, " paths"]

    def key(self, stream: ArrayLike) -> Array:
        """A random key that follows from the block, for whatever else its paths need."""
        bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(self.spare[:2]).astype(jnp.float32), jnp.uint32)
        return jax.random.fold_in(jax.random.wrap_key_data(bits, impl="threefry2x32"), stream)


class Frame(eqx.Module):
    timeline: Timeline
    dynamics: Dynamics
    spots: Float[Array, " units"]
    discounts: Float[Array, "dates currencies"]
    variance: Float[Array, "dates factors"]
    mean: Float[Array, "dates factors"]  # of each short rate, under its own forward measure
    log_variance: Float[Array, "dates units"]
    duration: Float[Array, "dates factors"]  # of the interval up to each date

    @staticmethod
    def of(model: Model, timeline: Timeline) -> Frame:
        factors, currencies = len(model.reversion), model.dynamics.currencies
        covariance = model.covariance[timeline.steps]
        variances = jnp.diagonal(covariance, axis1=1, axis2=2)
        mean = jnp.diagonal(covariance, 2 * factors, axis1=1, axis2=2)[:, :currencies]
        lengths = jnp.diff(timeline.times, prepend=0.0)
        return Frame(
            timeline,
            model.dynamics,
            model.spots,
            jnp.exp(timeline.discounts(model.knots)),
            variances[:, :factors],
            jnp.pad(mean, ((0, 0), (0, factors - currencies))),
            variances[:, 2 * factors :],
            decay_integral(model.reversion, lengths[:, None]),
        )

    @property
    def times(self) -> Float[np.ndarray, " dates"]:
        return self.timeline.times

    @property
    def reversion(self) -> Float[Array, " factors"]:
        return self.dynamics.reversion

    def paths(self, noise: Noise) -> Paths:
        dtype = self.spots.dtype
        parts = self.dynamics.simulate(noise.increments.astype(dtype), noise.tilts.astype(dtype))
        x, integral, logs = (part.at[self.timeline.steps].get(mode="promise_in_bounds") for part in parts)
        logs -= self.log_variance[..., None] / 2
        return Paths(x - self.mean[..., None], logs, integral, noise.spare.astype(dtype))

    def discount(self, paths: Paths, currency: ArrayLike = 0) -> Float[Array, "dates paths"]:
        """One unit of a currency on each date, discounted to today along the path, in the base currency."""
        return self.spots[currency] * self.discounts[:, currency, None] * jnp.exp(paths.logs[:, currency])

    def bond_logs(
        self, paths: Paths, dates: AnyArray, units: AnyArray, maturities: AnyArray
    ) -> Float[Array, "*batch paths"]:
        """The logarithm of a unit due at each maturity, on each date, discounted and over its value today."""
        factor = minimum(units, len(self.reversion) - 1)
        duration = self.bond_durations(dates, units, maturities)
        convexity = duration * self.variance[dates, factor] / 2
        return paths.logs[dates, units] - duration[..., None] * (paths.states[dates, factor] + convexity[..., None])

    def bond_durations(self, dates: AnyArray, units: AnyArray, maturities: AnyArray) -> Float[Array, "*batch"]:
        """Zero for an equity."""
        reversion = self.reversion[minimum(units, len(self.reversion) - 1)]
        return jnp.where(
            units < self.dynamics.currencies, decay_integral(reversion, maturities - self.times[dates]), 0.0
        )


def previous(values: Float[Array, " dates *rest"]) -> Float[Array, " dates *rest"]:
    """On each date, the value on the date before; today, today's."""
    return jnp.concatenate([values[:1], values[:-1]])
