"""Standard credit default swaps, valued as the ISDA standard model values them."""

from __future__ import annotations

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.errors import InputError
from jxva.market.calendars import calendar
from jxva.market.dates import DAY, DAYS_A_YEAR, MONTH, days_from, split_tenor
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad

_ACCRUAL = DAYS_A_YEAR / 360
_SETTLEMENT_DAYS = 3


def standard_maturity(tenor: str, today: np.datetime64) -> np.datetime64:
    """Contracts roll on 20 March and 20 September, and whole years end on 20 June and 20 December."""
    months, days = split_tenor(tenor)
    if days or months % 3:
        raise InputError("a standard contract runs for whole quarters")
    quarter = _quarter(today)
    return (quarter + (3 * (quarter.astype(int) % 6 == 2) + months) * MONTH) + 19 * DAY


def _quarter(date: np.datetime64) -> np.datetime64:
    """The month of the last 20 March, June, September or December up to this date."""
    month = (date - 19 * DAY).astype("datetime64[M]")
    return month - (month.astype(int) + 1) % 3 * MONTH


def premium_periods(today: np.datetime64, maturity: np.datetime64) -> np.ndarray:
    """The days of each unpaid period's start, its end and its payment. The last one counts the maturity too."""
    quarters = np.arange(_quarter(today) - 3 * MONTH, _quarter(maturity - DAY) + MONTH, 3 * MONTH)
    weekdays = calendar("WEEKENDS")
    start = weekdays.advance(quarters + 19 * DAY, 0)
    start = start[start < maturity]
    end, pay = np.append(start[1:], maturity + DAY), np.append(start[1:], weekdays.advance(maturity, 0))
    return days_from(today, np.stack([start, end, pay]))[:, end > today + DAY]


def integration_days(today: np.datetime64, maturities: np.ndarray, pillars: np.ndarray) -> np.ndarray:
    """Those between which hazard and forward rates are flat, and no premium falls due. `pillars` are the curve's."""
    days = np.concatenate([[0], maturities, *(premium_periods(today, today + x * DAY)[2] - 1 for x in maturities)])
    return np.union1d(days, pillars[pillars < days.max()]).astype(int)


class StandardContracts(eqx.Module):
    """One to each pillar of a name. Its legs are weighted sums over the intervals between some times."""

    times: Float[np.ndarray, " nodes"]
    discounts: Lookup  # on those times, on the day after each, and last on the settlement date
    protected: Float[np.ndarray, "pillars nodes-1"]
    accruing: Float[np.ndarray, "2 pillars nodes-1"]  # the premium due at a default at its start, and its rate
    coupons: Float[np.ndarray, "pillars nodes"]  # paid the next day, if the name survives to this one
    rebates: Float[np.ndarray, " pillars"]  # the premium that has accrued by tomorrow

    @staticmethod
    def of(
        today: np.datetime64,
        maturities: np.ndarray,
        days: np.ndarray,
        size: int,
        lookup: Callable[[np.ndarray], Lookup],
    ) -> StandardContracts:
        """On the `integration_days`, padded. Further contracts, up to `size`, are empty. `lookup` is the curve's."""
        protected, accruing = pad(days[1:] <= maturities[:, None], size) * 1.0, np.zeros((2, size, len(days) - 1))
        coupons, rebates = np.zeros((size, len(days))), np.zeros(size)
        for pillar, maturity in enumerate(maturities):
            start, end, pay = premium_periods(today, today + maturity * DAY)
            period = np.searchsorted(pay - 1, days[1:])
            elapsed = days[:-1] - (start[np.minimum(period, len(start) - 1)] - 1.5)  # with the model's extra half day
            accruing[:, pillar] = np.stack([elapsed / 360, np.full(len(period), _ACCRUAL)]) * (period < len(start))
            coupons[pillar, np.searchsorted(days, pay - 1)], rebates[pillar] = (end - start) / 360, (1 - start[0]) / 360
        settlement = days_from(today, calendar("WEEKENDS").advance(today, _SETTLEMENT_DAYS))
        discounts = lookup(np.concatenate([days, days + 1, [settlement]]))
        return StandardContracts(days / DAYS_A_YEAR, discounts, protected, accruing, coupons, rebates)

    def legs(self, integrals: Float[Array, " nodes"], knots: Float[Array, " knots"]) -> Float[Array, "2 pillars"]:
        """From the integrated hazard rate: protection on a loss of one, and premiums at a spread of one.

        Both are as of the settlement date, and the premiums are clean.
        """
        protection, premiums = self.present_values(integrals, knots) * jnp.exp(-self.discounts(knots)[-1])
        return jnp.stack([protection, premiums - self.rebates])

    def present_values(
        self, integrals: Float[Array, " nodes"], knots: Float[Array, " knots"]
    ) -> Float[Array, "2 pillars"]:
        """Those two legs as of today, with the running premium in full."""
        logs, next_day = self.discounts(knots)[:-1].reshape(2, -1)
        hazard, decay = jnp.diff(integrals), jnp.diff(integrals - logs)
        density, mean = hazard * jnp.exp(logs - integrals)[:-1], decay_integral(decay, 1.0)
        # The mean of u · exp(−decay · u) over the interval, u running from 0 to 1.
        small = jnp.abs(decay) < 1e-3
        late = (mean - jnp.exp(-decay)) / jnp.where(small, 1.0, decay)
        late = jnp.where(small, 1 / 2 - decay * (1 / 3 - decay * (1 / 8 - decay / 30)), late)
        at_default = self.accruing[0] @ (density * mean) + self.accruing[1] @ (density * late * jnp.diff(self.times))
        premiums = self.coupons @ jnp.exp(next_day - integrals) + at_default
        return jnp.stack([self.protected @ (density * mean), premiums])
