"""Trades with a leg on a price index as inflation swaps, which is how SA-CCR and CEM classify them."""

from __future__ import annotations

import numpy as np

from jxva.errors import InputError
from jxva.products.inflation.legs import on_prices
from jxva.products.table import Trades


def as_inflation_swaps(trades: Trades) -> Trades:
    """By the first such leg, at its largest notional. An `InputError` names those in several currencies."""
    if not len(priced := on_prices(trades)[0]):
        return trades
    columns = {name: column.copy() for name, column in vars(trades).items()}
    for place, (table, rows) in zip(np.flatnonzero(np.isin(trades.number, priced.number)), priced.legs, strict=True):
        legs, first = table.take(trades.legs[place].rows), rows[0]
        if len({*legs.currency[~legs.is_payments]}) > 1:
            cause = "capital takes no leg on a price index beside one in another currency; enter its parts as trades"
            raise InputError(f"trade {trades.id[place]!r}: {cause}")
        cells = {"type": "inflation_swap", "legs": None, "index": table.price_index[first]}
        cells["sign"] = trades.sign[place] * table.sign[first]
        cells["notional"] = max(map(abs, table.notional[first].values))
        cells["start"] = table.dates[first][0] if table.dates[first] else table.start[first]
        for name, value in cells.items():
            columns[name][place] = value
    return Trades(**columns)
