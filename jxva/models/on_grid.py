"""The model on the dates at which one netting set is valued."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Real

from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.dynamics import Dynamics
from jxva.models.model import Model
from jxva.models.short_rate import Axis, durations, variance_of
from jxva.models.tracks import Paths, combined
from jxva.numerics.extremes import minimum
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad, round_up
from jxva.numerics.trees import AnyArray

PAST_ALL = 1e4  # years

Days = Real[np.ndarray, " dates"]  # from the valuation date; the integral over time takes the middle of a day


class Timeline(eqx.Module):
    """Dates among the simulation's, today first, padded with the last."""

    steps: Int[np.ndarray, " dates"]
    times: Float[np.ndarray, " dates"]
    cutoffs: Float[np.ndarray, " dates"]  # a flow is in the value on a date if it is paid after the date's cutoff
    discounts: Lookup  # dates × currencies
    lags: int = eqx.field(static=True)  # the most dates that a fixed coupon's value depends on

    @staticmethod
    def shape(days: np.ndarray, window: int) -> tuple[int, int]:
        """The dates and the lags that a timeline on these days needs, rounded up, to look back so many days."""
        lags = int((np.arange(len(days)) - np.searchsorted(days, days - window)).max()) + 2
        return round_up(len(days)), round_up(lags, 4)

    @staticmethod
    def of(
        days: np.ndarray, simulation_days: np.ndarray, curves: Curves, shape: tuple[int, int], unpaid_days: int
    ) -> Timeline:
        """With `unpaid_days`, flows stay in the value for that long after they are due."""
        padded = pad(days, shape[0], None)
        return Timeline(
            np.searchsorted(simulation_days, padded),
            padded / DAYS_A_YEAR,
            pad((days - unpaid_days) / DAYS_A_YEAR, len(padded), PAST_ALL),
            curves.pillars.lookup(np.arange(len(curves.currencies)), padded[:, None]),
            shape[1],
        )


class ModelOnGrid(eqx.Module):
    timeline: Timeline
    dynamics: Dynamics
    spots: Float[Array, " units"]
    discounts: Float[Array, "dates currencies"]
    variance: Float[Array, "dates factors"]
    covariance: Float[Array, "dates currencies width width"]  # of each short rate's factors, and
    mean: Float[Array, "dates currencies width"]  # their means under its own forward measure
    duration: Float[Array, "dates factors"]  # of the interval up to each date

    @staticmethod
    def of(model: Model, timeline: Timeline) -> ModelOnGrid:
        factors, currencies = len(model.reversion), model.dynamics.currencies
        covariance, starts = model.covariance[timeline.steps], [0, factors - currencies][: model.dynamics.width]

        def diagonal(row: int, column: int, size: int = currencies) -> Array:
            return jnp.diagonal(covariance[:, row : row + size, column : column + size], axis1=1, axis2=2)

        lengths = jnp.diff(timeline.times, prepend=0.0)
        return ModelOnGrid(
            timeline,
            model.dynamics,
            model.spots,
            jnp.exp(timeline.discounts(model.log_discount_factors)),
            diagonal(0, 0, factors),
            jnp.stack([jnp.stack([diagonal(row, column) for column in starts], -1) for row in starts], -2),
            jnp.stack([diagonal(row, 2 * factors) for row in starts], -1),
            decay_integral(model.reversion, lengths[:, None]),
        )

    @property
    def times(self) -> Float[np.ndarray, " dates"]:
        return self.timeline.times

    @property
    def reversion(self) -> Float[Array, " factors"]:
        return self.dynamics.reversion

    def discount(self, paths: Paths, currency: ArrayLike = 0) -> Float[Array, "dates paths"]:
        """One unit of a currency on each date, discounted to today along the path, in the base currency."""
        return self.spots[currency] * self.discounts[:, currency, None] * jnp.exp(paths.logs[:, currency])

    def bond_logs(
        self, paths: Paths, dates: AnyArray, units: AnyArray, maturities: AnyArray
    ) -> Float[Array, "*batch paths"]:
        """The logarithm of a unit due at each maturity, on each date, discounted and over its value today."""
        duration, convexity = self.bond_terms(dates, units, maturities)
        return paths.logs[dates, units] - combined(paths.states[dates, units], duration) - convexity[..., None]

    def bond_terms(self, dates: AnyArray, units: AnyArray, maturities: AnyArray) -> tuple[Array, Array]:
        """B and Var(B · states) / 2, for the formula of `Track`."""
        duration = self.bond_durations(dates, units, maturities)
        covariance = self.covariance[dates, minimum(units, self.dynamics.currencies - 1)]
        return duration, variance_of(covariance, duration) / 2

    def bond_durations(self, dates: AnyArray, units: AnyArray, maturities: AnyArray) -> Float[Array, "*batch width"]:
        """Zero for an equity."""
        is_cash = jnp.asarray(units < self.dynamics.currencies)[..., None]
        return jnp.where(is_cash, durations(self.reversions(units), maturities - self.times[dates]), 0.0)

    def reversions(self, currency: ArrayLike) -> Float[Array, "*batch width"]:
        return self.reversion[self.dynamics.factors_of(currency)]

    def levels(self, currency: ArrayLike) -> Axis:
        """On each date, the axis of a currency's level of rates."""
        return Axis.level(self.times, self.covariance[:, currency], self.reversions(currency))


class Accrued(NamedTuple):
    """Something that accrues over time, such as a spread or a hazard rate."""

    total: Float[Array, "dates #paths"]  # from today to each date
    rate: Float[Array, "dates #paths"]  # a year, on each date

    def surviving(self) -> Accrued:
        """The probability of survival at this hazard rate, which accrues downward."""
        survival = jnp.exp(-self.total)
        return Accrued(survival, -self.rate * survival)


def previous(values: Float[Array, " dates *rest"]) -> Float[Array, " dates *rest"]:
    """On each date, the value on the date before; today, today's."""
    return jnp.concatenate([values[:1], values[:-1]])
