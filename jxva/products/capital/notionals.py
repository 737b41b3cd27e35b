"""What ageing trades add to the sums that SA-CCR and CEM need, on each exposure date.

The sums lie along an axis of *channels*. First come the add-on's. For SA-CCR they are the effective notional in each
maturity bucket, and the same again without the maturity factor, for margined sets. For CEM they are notional × factor,
and a zero. The last two are the notional and notional × remaining maturity, whose ratio is the effective maturity.
"""

from __future__ import annotations

from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import pad, power_of_two
from jxva.regulation import cem
from jxva.regulation.saccr import formulas

ALWAYS = 10**6  # days
STEPS = 64  # in a bundle, unless one option has more

Days = Int[np.ndarray, " steps"]


@dataclass(frozen=True, eq=False)
class Steps(Rows):
    """A row for each period in which a trade's notional is constant. Days count from the valuation date."""

    trade: Int[np.ndarray, " steps"]
    notional: Float[np.ndarray, " steps"]
    since: Days
    until: Days
    sign: Float[np.ndarray, " steps"]
    start: Days  # of the period that the trade references
    end: Days
    maturity: Days  # before that end, if the trade is settled or broken sooner
    last: Days  # from this day on it no longer counts
    whole: Bool[np.ndarray, " steps"]  # a trade, not a caplet: it counts in CEM and in the effective maturity
    cem_class: Int[np.ndarray, " steps"]
    exchanged: Bool[np.ndarray, " steps"]  # principal changes hands at the start too


class Notionals(eqx.Module):
    steps: dict[str, np.ndarray]  # the columns of `Steps`, padded with zeros
    days: Int[np.ndarray, " dates"]
    saccr: bool = eqx.field(static=True)
    buckets: bool = eqx.field(static=True)  # of maturity, which SA-CCR has for rates
    duration: bool = eqx.field(static=True)  # whether the supervisory duration counts, as it does for credit too

    @staticmethod
    def of(steps: Steps, days: np.ndarray, saccr: bool, rates: bool, credit: bool = False) -> Notionals:
        columns = {name: pad(column, power_of_two(len(steps), STEPS)) for name, column in vars(steps).items()}
        return Notionals(columns, days, saccr, saccr and rates, saccr and (rates or credit))

    def channels(self) -> Float[Array, "steps dates channels"]:
        """SA-CCR averages an amortising notional over the remaining life, and CEM takes the one in force."""
        steps, days = Steps(**{name: column[:, None] for name, column in self.steps.items()}), self.days
        first = maximum(days, steps.start)
        final = maximum(steps.end, first + 1) if self.saccr else first + 1
        overlap = maximum(minimum(steps.until, final) - maximum(steps.since, first), 0)
        notional = steps.notional * overlap / (final - first) * (days < steps.last)
        ahead = (first - days).astype(float)
        left = maximum(jnp.stack([steps.end, steps.maturity]) - days, 0).astype(float)
        # Whole years are kept exact, so that rounding never moves a trade across the edge of a bucket.
        start = ahead / DAYS_A_YEAR
        end, maturity = jnp.where(left % DAYS_A_YEAR, left / DAYS_A_YEAR, left // DAYS_A_YEAR)
        whole = notional * steps.whole
        if self.saccr:
            adjusted = steps.sign * notional * (formulas.supervisory_duration(start, end) if self.duration else 1.0)
            sizes = [adjusted * (formulas.rate_bucket(end) == n) for n in range(3)] if self.buckets else [adjusted]
            addons = [size * formulas.maturity_factor(maturity) for size in sizes] + sizes
        else:
            addons = [
                whole * cem.addon_factor(steps.cem_class, maturity) * (1 + (steps.exchanged & (ahead > 0))),
                0 * whole,
            ]
        return jnp.stack([*addons, whole, whole * maturity], -1)


def with_delta(channels: Float[Array, "*batch channels"], delta: Float[Array, "*batch points"]) -> Array:
    """An option's channels at each point: the supervisory delta scales those of the add-on alone."""
    is_addon = np.arange(channels.shape[-1]) < channels.shape[-1] - 2
    return channels[..., None] * jnp.where(is_addon[:, None], delta[..., None, :], 1.0)
