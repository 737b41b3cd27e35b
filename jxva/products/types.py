"""The trade types, by the names that a trades file gives them."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from jxva.products.asset_options import types as asset_options
from jxva.products.linear import forward, swap
from jxva.products.positions import Instruments, by_family
from jxva.products.rate_options import types as rate_options
from jxva.products.table import Context, Trades
from jxva.products.trade_type import AssetClass

TYPES = {
    "swap": swap.SWAP,
    "cross_currency_swap": swap.CROSS_CURRENCY_SWAP,
    "swaption": rate_options.SWAPTION,
    "cap": rate_options.CAP,
    "floor": rate_options.FLOOR,
    "fx_forward": forward.FX_FORWARD,
    "equity_forward": forward.EQUITY_FORWARD,
    "fx_option": asset_options.FX_OPTION,
    "equity_option": asset_options.EQUITY_OPTION,
}


def in_class(trades: Trades, *classes: AssetClass) -> Bool[np.ndarray, " trades"]:
    """Whether each trade is in one of these regulatory asset classes."""
    return np.isin(trades.type, [name for name, kind in TYPES.items() if kind.asset_class in classes])


def resolve(trades: Trades, context: Context) -> list[Instruments]:
    """One table for each kind of instrument that the trades hold."""
    present = ((kind, rows) for name, kind in TYPES.items() if (rows := trades.type == name).any())
    return by_family(each for kind, rows in present for each in kind.resolve(trades.take(rows), context))
