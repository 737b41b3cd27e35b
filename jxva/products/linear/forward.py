"""FX and equity forwards, FX swaps and non-deliverable forwards, settled on their dates as they are given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import Dates
from jxva.market.flows import FlowRows
from jxva.market.pairs import pair_calendar, spot_lag
from jxva.models.flow_series import PathSeries, shear
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.sizes import pad
from jxva.products.deliveries import Deliveries
from jxva.products.linear.cash import CashRows, SeriesPricer
from jxva.products.linear.fx_linked import FxLinkedRows
from jxva.products.linear.payment import paid
from jxva.products.positions import Bundle, Instruments, Ledger, Netted, Packing, Payments, Positions, Priced
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

_BUNDLE = 256  # deliveries of one equity


def resolve_fx_forwards(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, unit, currency in context.by_underlying(trades):
        physical = some.take(np.isnat(some.fixing_date))
        yield from _exchange(physical, "", physical.maturity, physical.sign, physical.strike, (unit, currency), context)
        if len(cash := some.take(~np.isnat(some.fixing_date))):
            pair = cash.underlying[0]
            context.reject(cash.take(~np.isin(cash.currency, [pair[:3], pair[3:]])), f"currency must be one of {pair}")
            for name, sides in (pair[3:], (unit, currency)), (pair[:3], (currency, unit)):
                yield from _non_deliverable(cash.take(cash.currency == name), pair, sides, name == pair[:3], context)


def resolve_fx_swaps(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, unit, currency in context.by_underlying(trades):
        yield from _exchange(some, "near_", some.start, -some.sign, some.near_strike, (unit, currency), context)
        yield from _exchange(some, "far_", some.maturity, some.sign, some.strike, (unit, currency), context)


def resolve_equity_forwards(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, unit, currency in context.by_underlying(trades):
        bought, days = some.sign * some.notional, context.days(some.maturity)
        context.note(some, "underlying", currency, some.maturity, bought, rest=True)
        yield ShareRows(some.number, bought, np.full(len(some), unit), days).take(days > 0)
        yield paid(some, "strike", currency, some.maturity, -bought * some.strike, context)


def _exchange(
    trades: Trades,
    prefix: str,
    date: Dates,
    sign: np.ndarray,
    strike: np.ndarray,
    sides: tuple[int, int],
    context: Context,
) -> Iterator[Instruments]:
    """Buys the pair's first currency where the `sign` is 1."""
    bought = sign * trades.notional
    yield paid(trades, f"{prefix}underlying", sides[0], date, bought, context, exchange=True)
    yield paid(trades, f"{prefix}strike", sides[1], date, -bought * strike, context, exchange=True)


def _non_deliverable(
    trades: Trades, pair: str, sides: tuple[int, int], turned: bool, context: Context
) -> Iterator[Instruments]:
    """One side of the exchange is converted at the fixing into the other's currency, the second of the `sides`.

    If the fixing is for delivery on the maturity, that side stays a flow in its own currency until then.
    """
    (unit, currency), bought = sides, trades.sign * trades.notional
    converted, own = (bought, -bought * trades.strike)[:: -1 if turned else 1]
    pay, places = context.days(trades.maturity), np.arange(len(trades))
    rates = np.zeros(len(trades))
    rates[pay > 0] = context.fx_fixings(trades.take(pay > 0), unit, currency, trades.fixing_date[pay > 0])
    line = context.note(trades, "settlement", currency, trades.maturity, bought, fixing=trades.fixing_date)
    yield CashRows.of(
        FlowRows.fixed(places, own + converted * np.nan_to_num(rates), currency, pay, line), trades.number
    )

    delivery = pair_calendar(pair, context.universe.curves.indices).advance(trades.fixing_date, spot_lag(pair))
    usual, odd = (np.isnan(rates) & ((delivery == trades.maturity) == same) for same in (True, False))
    yield CashRows.of(FlowRows.fixed(places, converted, unit, pay * usual, line), trades.number)
    linked = FlowRows.fixed(places, converted, currency, pay * odd, line)
    yield FxLinkedRows.of(linked, trades.number, unit, context.days(trades.fixing_date), context.days(delivery))


_FORWARD = "underlying", "strike"
FX_FORWARD = TradeType(resolve_fx_forwards, "fx", "linear", LONG, _FORWARD, ("fixing_date", "currency"))
FX_SWAP = TradeType(resolve_fx_swaps, "fx", "linear", LONG, (*_FORWARD, "start", "near_strike"))
EQUITY_FORWARD = TradeType(resolve_equity_forwards, "equity", "linear", LONG, _FORWARD)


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
    terms: Terms = eqx.field(static=True)
    netted: ClassVar[bool] = True
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        """A series with its constant alone, which shares the programs of cash flows."""
        values = self.deliveries.values(model)
        held = (self.amounts * values) @ (self.deliveries.times[:, None] > grid.timeline.cutoffs)
        (columns, rows), lags = self.terms, (2 * grid.dynamics.width, grid.timeline.lags)
        powers = jnp.pad(held[:, None, None], ((0, 0), (0, rows - 1), (0, columns - 1)))
        return values, (SeriesPricer(Netted(PathSeries(powers, jnp.zeros((len(held), *lags))), shear(grid, 0))),)
