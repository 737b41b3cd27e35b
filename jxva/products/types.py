"""The trade types, by the names that a trades file gives them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool

from jxva.products.asset_options.types import (
    EQUITY_BARRIER,
    EQUITY_DIGITAL,
    EQUITY_OPTION,
    FX_BARRIER,
    FX_DIGITAL,
    FX_OPTION,
)
from jxva.products.breaks import BrokenRows
from jxva.products.commodities.types import COMMODITY_FORWARD, COMMODITY_OPTION
from jxva.products.credit.types import CDS
from jxva.products.inflation.legs import ANY_LEGS
from jxva.products.inflation.types import INFLATION_SWAP
from jxva.products.linear.cross_currency import CROSS_CURRENCY_SWAP
from jxva.products.linear.forward import EQUITY_FORWARD, FX_FORWARD, FX_SWAP
from jxva.products.linear.payment import PAYMENT
from jxva.products.linear.swap import BASIS_SWAP, FRA, SWAP
from jxva.products.multi_leg.types import CALLABLE_SWAP, MULTI_LEG_OPTION
from jxva.products.positions import Instruments, by_family
from jxva.products.rate_options.types import CAP, FLOOR, SWAPTION
from jxva.products.table import Context, Trades
from jxva.products.trade_type import AssetClass

TYPES = {
    "swap": SWAP,
    "cross_currency_swap": CROSS_CURRENCY_SWAP,
    "swaption": SWAPTION,
    "cap": CAP,
    "floor": FLOOR,
    "fx_forward": FX_FORWARD,
    "equity_forward": EQUITY_FORWARD,
    "fx_option": FX_OPTION,
    "equity_option": EQUITY_OPTION,
    "fra": FRA,
    "basis_swap": BASIS_SWAP,
    "fx_swap": FX_SWAP,
    "payment": PAYMENT,
    "multi_leg": ANY_LEGS,
    "multi_leg_option": MULTI_LEG_OPTION,
    "callable_swap": CALLABLE_SWAP,
    "cds": CDS,
    "inflation_swap": INFLATION_SWAP,
    "commodity_forward": COMMODITY_FORWARD,
    "commodity_option": COMMODITY_OPTION,
    "fx_digital_option": FX_DIGITAL,
    "equity_digital_option": EQUITY_DIGITAL,
    "fx_barrier_option": FX_BARRIER,
    "equity_barrier_option": EQUITY_BARRIER,
}


def in_class(trades: Trades, *classes: AssetClass) -> Bool[np.ndarray, " trades"]:
    """Whether each trade is in one of these regulatory asset classes."""
    return np.isin(trades.type, [name for name, kind in TYPES.items() if kind.asset_class in classes])


def resolve(trades: Trades, context: Context) -> list[Instruments]:
    """One table for each kind of instrument that the trades hold."""
    present = ((kind, rows) for name, kind in TYPES.items() if (rows := trades.type == name).any())
    found = (each for kind, rows in present for each in kind.resolve(trades.take(rows), context))
    broken = trades.take(~np.isnat(trades.break_date))
    return by_family(_with_breaks(found, broken, context) if len(broken) else found)


def _with_breaks(instruments: Iterable[Instruments], broken: Trades, context: Context) -> Iterator[Instruments]:
    for rows in instruments:
        ends = np.isin(rows.trade, broken.number)
        early = rows.take(ends)
        yield rows.take(~ends)
        yield BrokenRows(
            early.trade, context.days(broken.break_date)[np.searchsorted(broken.number, early.trade)], early
        )
