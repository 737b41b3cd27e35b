"""FX and equity forwards, settled on their maturity date."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.flows import FlowRows
from jxva.models.flow_series import PathSeries
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.sizes import pad
from jxva.products.deliveries import Deliveries
from jxva.products.linear.cash import CashRows, SeriesPricer
from jxva.products.positions import Bundle, Instruments, Ledger, Netted, Packing, Payments, Positions, Priced
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

_BUNDLE = 256  # deliveries of one equity


def resolve_forwards(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, unit, currency in context.by_underlying(trades):
        places, bought, days = np.arange(len(some)), some.sign * some.notional, context.days(some.maturity)
        yield CashRows.of(FlowRows.fixed(places, -bought * some.strike, currency, days), some.number)
        if unit < len(context.universe.drivers.currencies):
            yield CashRows.of(FlowRows.fixed(places, bought, unit, days), some.number)
        else:
            yield ShareRows(some.number, bought, np.full(len(some), unit), days).take(days > 0)


FX_FORWARD = TradeType(resolve_forwards, "fx", "linear", LONG, ("underlying", "strike"))
EQUITY_FORWARD = replace(FX_FORWARD, asset_class="equity")


@dataclass(frozen=True, eq=False)
class ShareRows(Instruments):
    amount: Float[np.ndarray, " rows"]
    unit: Int[np.ndarray, " rows"]
    pay: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.pay

    def payments(self, universe: Universe) -> list[Payments]:
        return [Payments.of(self.pay, self.unit, self.amount)]

    def units(self, universe: Universe) -> np.ndarray:
        return self.unit

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for own in self.groups(self.unit):
            for rows in own.groups(np.arange(len(own)) // _BUNDLE):
                deliveries = Deliveries.of(packing.universe, *(pad(x, _BUNDLE, None) for x in (rows.unit, rows.pay)))
                shares = Shares(pad(rows.amount, _BUNDLE), deliveries, packing.terms)
                span = range(packing.dates_before(rows.pay.max()))
                yield Bundle(shares, Ledger.of(rows.trade, rows.amount), rows.unit[:1], [span])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.linear.sensitivities import of_shares

        return (of_shares(bundle, context) for bundle in self.bundles(context.packing))

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class Shares(Positions):
    """Of one equity."""

    amounts: Float[np.ndarray, " slots"]
    deliveries: Deliveries
    terms: int = eqx.field(static=True)
    netted: ClassVar[bool] = True
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        """A series with its constant alone, which shares the programs of cash flows."""
        values = self.deliveries.values(model)
        held = (self.amounts * values) @ (self.deliveries.times[:, None] > grid.timeline.cutoffs)
        powers = jnp.pad(held[:, None], ((0, 0), (0, self.terms - 1)))
        return values, (SeriesPricer(Netted(PathSeries(powers, jnp.zeros((len(held), 2, grid.timeline.lags))))),)
