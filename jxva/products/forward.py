"""FX and equity forwards, settled on their maturity date."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows
from jxva.market.sheet import ZERO
from jxva.models.flow_series import PathSeries
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, power_of_two
from jxva.products.cash import CashRows, SeriesPricer
from jxva.products.positions import Instruments, Ledger, Packing, Positions, Pricer, Valuer
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType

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


class Deliveries(eqx.Module):
    """Units of a currency or an equity, each due on a date."""

    units: Int[np.ndarray, "*batch"]
    times: Float[np.ndarray, "*batch"]
    curve: Lookup  # today's knot for an equity
    dividends: Int[np.ndarray, "*batch"]

    @staticmethod
    def of(universe: Universe, units: np.ndarray, days: np.ndarray) -> Deliveries:
        currencies = len(universe.drivers.currencies)
        is_cash = units < currencies
        dividends = universe.shared_places([ZERO] * currencies + list(universe.dividends.values()))[units]
        return Deliveries(
            units, days / DAYS_A_YEAR, universe.curves.pillars.lookup(units * is_cash, days * is_cash), dividends
        )

    def values(self, model: Model) -> Float[Array, "*batch"]:
        """Today's, in the base currency."""
        return model.spots[self.units] * jnp.exp(
            self.curve(model.log_discount_factors) - model.quotes[self.dividends] * self.times
        )


@dataclass(frozen=True, eq=False)
class ShareRows(Instruments):
    amount: Float[np.ndarray, " rows"]
    unit: Int[np.ndarray, " rows"]
    pay: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.pay

    def split(self) -> Iterator[ShareRows]:
        for rows in self.groups(self.unit):
            yield from rows.groups(np.arange(len(rows)) // _BUNDLE)

    def tracks(self, universe: Universe) -> tuple[int, ...]:
        return (int(self.unit[0]),)

    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        size = power_of_two(len(self), _BUNDLE)
        deliveries = Deliveries.of(packing.universe, pad(self.unit, size, None), pad(self.pay, size, None))
        shares = Shares(pad(self.amount, size), deliveries, np.unique(self.unit), packing.terms)
        yield shares, Ledger(self.trade, np.arange(len(self)), self.amount)


class Shares(Positions):
    amounts: Float[np.ndarray, " slots"]
    deliveries: Deliveries
    equities: Int[np.ndarray, " equities"]
    terms: int = eqx.field(static=True)
    netted: ClassVar[bool] = True

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        values = self.deliveries.values(model)
        unpaid = self.deliveries.times[:, None] > grid.timeline.cutoffs
        held = ((self.equities[:, None] == self.deliveries.units) * self.amounts * values) @ unpaid
        return values, _SharesValuer(held, self.equities, self.terms)


class _SharesValuer(Valuer):
    held: Float[Array, "equities dates"]
    equities: Int[np.ndarray, " equities"]
    terms: int = eqx.field(static=True)

    def tracks(self) -> Int[np.ndarray, "equities 1"]:
        return self.equities[:, None]

    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        """A series with its constant alone, which shares the programs of cash flows."""
        powers = jnp.pad(self.held[..., None], ((0, 0), (0, 0), (0, self.terms - 1)))
        return (SeriesPricer(PathSeries(powers, jnp.zeros((*self.held.shape, 2, grid.timeline.lags), powers.dtype))),)
