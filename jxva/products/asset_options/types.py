"""FX and equity options, resolved into European, American, digital and knock-out rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jxva.products.asset_options.american import AmericanRows
from jxva.products.asset_options.european import AssetEuropeanRows
from jxva.products.linear.payment import PREMIUM, premiums
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType


def resolve_asset_options(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, rows, premium in _by_underlying(trades, context):
        yield premium
        yield rows.take((rows.expiry > 0) & ~some.exercise)
        yield AmericanRows(**vars(rows)).take((rows.expiry > 0) & some.exercise)


def resolve_digitals(trades: Trades, context: Context) -> Iterator[Instruments]:
    from jxva.products.asset_options.digital import DigitalRows

    for _, rows, premium in _by_underlying(_european(trades, context), context):
        yield premium
        yield DigitalRows(**vars(rows) | {"quantity": rows.quantity / rows.strike}).take(rows.expiry > 0)


def resolve_barriers(trades: Trades, context: Context) -> Iterator[Instruments]:
    from jxva.products.asset_options.barrier import BarrierRows

    context.reject(trades.take(trades.barrier <= 0), "barrier must be above zero")
    for some, rows, premium in _by_underlying(_european(trades, context), context):
        knocks_in, up = np.divmod(some.barrier_type, 2)
        out = replace(rows, quantity=np.where(knocks_in, -rows.quantity, rows.quantity))
        yield premium
        yield rows.take((rows.expiry > 0) & (knocks_in > 0))
        yield BarrierRows(**vars(out), barrier=some.barrier, up=up > 0, of_knock_in=knocks_in > 0).take(rows.expiry > 0)


def _european(trades: Trades, context: Context) -> Trades:
    context.reject(trades.take(trades.exercise), "exercise: a digital or barrier option must be european")
    return trades


def _by_underlying(trades: Trades, context: Context) -> Iterator[tuple[Trades, AssetEuropeanRows, Instruments]]:
    """The trades on each, as European options, expired ones included; and their premiums."""
    context.reject(trades.take(trades.strike <= 0), "strike must be above zero")
    for some, unit, currency in context.by_underlying(trades.take(trades.strike > 0)):
        bought, sides = some.sign * some.notional, (np.full(len(some), unit), np.full(len(some), currency))
        context.note(some, "option", currency, some.maturity, bought, rest=True)
        rows = AssetEuropeanRows(
            some.number, bought, some.option_type, some.strike, *sides, context.days(some.maturity)
        )
        yield some, rows, premiums(some, currency, context)


_OPTION = "underlying", "strike", "option_type"
FX_OPTION = TradeType(resolve_asset_options, "fx", "option", LONG, _OPTION, ("exercise", *PREMIUM))
FX_DIGITAL = replace(FX_OPTION, resolve=resolve_digitals, delta="digital")
FX_BARRIER = replace(FX_OPTION, resolve=resolve_barriers, required=(*_OPTION, "barrier", "barrier_type"))
EQUITY_OPTION, EQUITY_DIGITAL, EQUITY_BARRIER = (
    replace(x, asset_class="equity") for x in (FX_OPTION, FX_DIGITAL, FX_BARRIER)
)
