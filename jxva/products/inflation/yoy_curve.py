"""Forward year-on-year rates from quoted year-on-year swaps, which hold the market's convexity."""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import add_months, days_from
from jxva.market.inflation import PriceIndex, shares, years_between
from jxva.models.model import Model
from jxva.models.universe import Universe
from jxva.numerics.linear_system import solve
from jxva.products.deliveries import Deliveries


class YoyRate(eqx.Module):
    """One month's. The rate is linear in time from today's lagged month through a pillar for each quoted swap."""

    places: Int[np.ndarray, " swaps"]
    payments: Deliveries  # one for each year
    accruals: Float[np.ndarray, "swaps years"]
    shares: Float[np.ndarray, "years+1 swaps"]  # of the pillars in each year's rate, and last in the month's own
    known: Float[np.ndarray, " years+1"]  # what the index's `first_yoy` adds to those

    @staticmethod
    def of(index: PriceIndex, month: float, currency: int, universe: Universe) -> YoyRate:
        """For an index that has `inflation_yoy` quotes."""
        ends, first = index.yoy_ends, index.terms.first_yoy
        years = np.round(days_from(index.today, ends[-1]) / 365.25).astype(int)
        dates = add_months(np.repeat(index.today, years + 1), 12 * np.arange(years + 1))
        months, nodes = index.months(dates), np.floor(index.months(np.append(index.today, ends)))
        times = (years_between(index.terms.yoy_day_count, nodes[:1], x) for x in (nodes, np.append(months[1:], month)))
        weights = shares(*times)
        weights[:, 1] += weights[:, 0] * (first is None)
        return YoyRate(
            universe.shared_places(index.yoy_places),
            Deliveries.of(universe, np.full(years, currency), days_from(index.today, dates[1:])),
            index.quoted_years(dates[:-1], dates[1:]) * (dates[1:] <= ends[:, None]),
            weights[:, 1:],
            weights[:, 0] * (first or 0.0),
        )

    def __call__(self, model: Model) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The rate, and its slope when all the quotes move together."""
        annuities = self.accruals * self.payments.values(model)
        weights = annuities / annuities.sum(-1, keepdims=True)
        by_quotes = solve((weights @ self.shares[:-1]).T, jnp.asarray(self.shares[-1]))
        return self.known[-1] + by_quotes @ (model.quotes[self.places] - weights @ self.known[:-1]), by_quotes.sum()
