"""What a family declares of each type of trade: its columns, how it is resolved, and its regulatory terms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades

PAYER, LONG, CALL = ("payer", "receiver"), ("long", "short"), ("call", "put")

# Two floating legs whose notionals are exchanged are FX in two currencies, and a basis swap in one.
# A payment is FX in a foreign currency, and has no add-on in the base currency.
AssetClass = Literal["rates", "fx", "equity", "two_legs", "payment", "inflation", "credit", "commodity"]
# Plus or minus one; that of an option on the whole trade, or of a spread of two; or that of a call, or of a put, on
# each of its periods.
SupervisoryDelta = Literal["linear", "option", "digital", "caplets", "floorlets"]


@dataclass(frozen=True)
class TradeType:
    """Of each pair of words, the first stands for 1 and the second for −1.

    The regulatory terms have no default, so that no type counts as a linear swap for want of them.
    """

    resolve: Callable[[Trades, Context], Iterator[Instruments]]
    asset_class: AssetClass  # in SA-CCR and CEM; "credit", "equity" and "commodity" are SIMM's product classes too
    delta: SupervisoryDelta
    sides: tuple[str, str]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    option_types: tuple[str, str] = CALL
    early_exercise: str = "american"
    has_legs: bool = False  # in the legs file, which then gives its notional and its maturity
