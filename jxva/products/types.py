"""The trade types: the columns that each takes, and the function that resolves it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from jxva.products.asset_options import resolve_asset_options
from jxva.products.forward import resolve_forwards
from jxva.products.positions import Instruments, by_family
from jxva.products.rate_options import resolve_caps, resolve_swaptions
from jxva.products.swap import resolve_cross_currency, resolve_swaps
from jxva.products.table import Context, Trades

PAYER, LONG, CALL = ("payer", "receiver"), ("long", "short"), ("call", "put")


@dataclass(frozen=True)
class TradeType:
    """Of each pair of words, the first stands for 1 and the second for −1."""

    resolve: Callable[[Trades, Context], Iterator[Instruments]]
    sides: tuple[str, str]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    option_types: tuple[str, str] = CALL
    early_exercise: str = "american"


_SCHEDULE = ("payment_lag", "end_of_month")
_AMORTISING = ("amortisation", "notional_schedule", "fixed_frequency", *_SCHEDULE)
_SWAP = ("index", "start", "rate"), ("spread", "fixed_day_count", *_AMORTISING)
_CAP = TradeType(resolve_caps, LONG, ("index", "start", "strike"), _AMORTISING)
_FORWARD = TradeType(resolve_forwards, LONG, ("underlying", "strike"))
_OPTION = TradeType(resolve_asset_options, LONG, ("underlying", "strike", "option_type"), ("exercise",))

TYPES = {
    "swap": TradeType(resolve_swaps, PAYER, *_SWAP),
    "cross_currency_swap": TradeType(
        resolve_cross_currency,
        PAYER,
        ("index", "start", "other_index", "other_notional"),
        ("spread", "other_spread", "fixed_frequency", *_SCHEDULE),
    ),
    "swaption": TradeType(
        resolve_swaptions, LONG, (*_SWAP[0], "option_type", "expiry"), (*_SWAP[1], "exercise"), PAYER, "bermudan"
    ),
    "cap": _CAP,
    "floor": _CAP,
    "fx_forward": _FORWARD,
    "equity_forward": _FORWARD,
    "fx_option": _OPTION,
    "equity_option": _OPTION,
}


def resolve(trades: Trades, context: Context) -> list[Instruments]:
    """One table for each kind of instrument that the trades hold."""
    present = ((kind, rows) for name, kind in TYPES.items() if (rows := trades.type == name).any())
    return by_family(each for kind, rows in present for each in kind.resolve(trades.take(rows), context))
