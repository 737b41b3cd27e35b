"""The positive values of many swaps in one currency, for CEM's net-to-gross ratio.

They are summed on the grid of the short rate's states, which takes a running coupon as if it had been fixed in that
state. A few swaps are valued one by one on the paths, like any other trade, and so are all if there are two factors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.flows import Flows
from jxva.models import flow_series
from jxva.models.flow_series import Series
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.sizes import pad
from jxva.products.capital.context import CapitalContext, Gross
from jxva.products.channels import ExposureDates
from jxva.products.linear.cash import CashRows, flow_slots
from jxva.products.positions import Bundle, Ledger, Netted, Positions, Priced, Pricer, Values

MOST_ON_PATHS = 32  # swaps in one currency
_BUNDLE, _LEAST_FLOWS = 32, 2048  # swaps, and their flows


def gross_values(cash: CashRows, context: CapitalContext) -> Iterator[Bundle]:
    classified, pillars = context.classified, context.packing.universe.curves.pillars
    is_swap = np.isin(cash.trade, np.setdiff1d(classified.trade[classified.is_swap], context.mixed))
    yield from context.values_by_trade(cash.take(~is_swap))
    for swaps in cash.take(is_swap).groups(cash.currency[is_swap]):
        currency, places = int(swaps.currency[0]), np.unique(swaps.trade, return_inverse=True)[1]
        if places.max() < MOST_ON_PATHS or context.packing.universe.drivers.width > 1:
            yield from context.values_by_trade(swaps)
            continue
        for rows in swaps.groups(places // _BUNDLE):
            (trades, owner), size = np.unique(rows.trade, return_inverse=True), flow_slots(max(len(rows), _LEAST_FLOWS))
            flows, ledger = (rows.resolve(pillars, size), pad(rows.amount, size), pad(owner, size)), Ledger.of(trades)
            dates = context.dates(rows.pay.max())
            positions = _OnGrid(ledger.totals(_BUNDLE), *flows, np.array(currency), dates, context.packing.terms)
            yield Bundle(positions, ledger, [currency], [range(dates.live)], [Gross(None)])


class _OnGrid(Positions):
    amounts: Float[np.ndarray, " swaps"]
    flows: Flows
    sizes: Float[np.ndarray, " flows"]
    owner: Int[np.ndarray, " flows"]
    currency: Int[np.ndarray, ""]
    dates: ExposureDates
    terms: Terms = eqx.field(static=True)
    netted: ClassVar[bool] = True

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        currency, stdev = self.currency, self.dates.levels(grid, self.currency).stdev
        held = self.sizes * self.flows.values(model.log_discount_factors), grid.reversions(currency), self.owner
        bonds, *fixings = flow_series.gather(self.flows, *held, _BUNDLE, grid.timeline, self.terms)
        series = flow_series.accumulate(Series(bonds, *map(jnp.zeros_like, fixings)), model, grid, currency)
        values = maximum(hermite.on_nodes(series.bonds[:, self.dates.on, 0], stdev, state_grid.NODES), 0.0)
        return None, (
            _Table(Netted(model.spots[currency] * jnp.tensordot(self.amounts, values, 1), 1 / stdev[:, None])),
        )


class _Table(Pricer):
    dated: Netted  # values by date and node, and one over the state's deviation

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        (table, per_stdev), (track,) = self.dated, tracks
        return (state_grid.interpolate(table, track.state * per_stdev) * jnp.exp(track.log))[None]
