"""The sensitivities of cash flows and of shares due later.

A currency's par deltas are smooth functions of its level of rates. So they are computed at a few states on each date,
and paths evaluate a short series.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis
from jxva.products.channels import ExposureDates, InUnits, StateSeries, quadrature
from jxva.products.deliveries import Deliveries
from jxva.products.linear.cash import BUNDLE, CashRows
from jxva.products.linear.forward import Shares
from jxva.products.margin.context import EQUITY, MarginContext, Risk
from jxva.products.margin.ladder import Ladder
from jxva.products.margin.par import par_series
from jxva.products.positions import Bundle, Netted, Positions, Priced


def of_cash(rows: CashRows, context: MarginContext) -> Iterator[Bundle]:
    """The product class belongs to the trade, so the price paid under an equity forward is in Equity."""
    for product, trades in context.products.items():
        for flows, ledger in rows.take(np.isin(rows.trade, trades)).distinct_flows():
            currency, last_day = int(flows.currency[0]), flows.pay.max()
            ladder, dates = context.ladder(flows, BUNDLE), context.dates(last_day)
            positions, risk = (
                _Cash(ledger.totals(BUNDLE), ladder, np.array(currency), dates),
                Risk("curves", product, (currency,)),
            )
            yield Bundle(positions, ledger, [currency], [context.span(last_day)], [risk], [context.swaps(currency)])


class _Cash(Positions):
    amounts: Float[np.ndarray, " slots"]
    ladder: Ladder
    currency: Int[np.ndarray, ""]
    dates: ExposureDates
    netted: ClassVar[bool] = True

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        currency, ladder, reversion = self.currency, self.ladder, grid.reversions(self.currency)
        axes = [self.dates.levels(grid, currency)]
        if len(reversion) == 2:
            axes.append(axes[0].across(grid.covariance[self.dates.on, currency]))
        values = model.spots[currency] * ladder.flows.values(model.log_discount_factors) * self.amounts
        floating = ladder.flows.floating_shares(model.log_discount_factors)

        def on_date(axes: list[Axis], to_par: Array) -> Array:
            level, *others = axes
            held = values[:, None] * ladder.on_states(reversion, level, quadrature(len(to_par))[0])
            slopes = (-each.durations(reversion, ladder.flows.reset)[:, None] * each.stdev * held for each in others)
            weights = ladder.weights(level.time, floating)
            return jnp.stack([par_series(to_par, weights @ each) for each in (held, *slopes)], 1)

        return None, (StateSeries(Netted(self.dates.map(on_date, axes, *shared), [x.per_stdev for x in axes])),)


def of_shares(bundle: Bundle, context: MarginContext) -> Bundle:
    """Their value is both the equity's delta and its currency's."""
    shares, (unit,) = cast(Shares, bundle.positions), bundle.tracks
    risks = Risk("share", EQUITY, (unit,)), Risk("curves", EQUITY, (context.currency_of(unit),))
    positions = _Shares(shares.amounts, shares.deliveries, context.days / DAYS_A_YEAR)
    span = context.span(round(shares.deliveries.times.max() * DAYS_A_YEAR))
    return Bundle(positions, bundle.ledger, [unit], [span, span], risks)


class _Shares(Positions):
    amounts: Float[np.ndarray, " slots"]
    deliveries: Deliveries
    times: Float[np.ndarray, " dates"]
    netted: ClassVar[bool] = True

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        held = (self.deliveries.times > self.times[:, None]) @ (self.amounts * self.deliveries.values(model))
        return None, (InUnits(Netted(held[:, None])),) * 2
