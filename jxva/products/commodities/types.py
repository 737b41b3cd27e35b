"""The trade types on a commodity. Each is on the forward for delivery at its maturity, when it expires and settles."""

from collections.abc import Iterator

import numpy as np

from jxva.errors import suggestion
from jxva.products.linear.payment import PREMIUM, paid, premiums
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType


def resolve_forwards(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, currency in _by_commodity(trades, context):
        yield _options(some, "underlying", currency, np.ones(len(some)), np.zeros(len(some)), context)
        yield paid(some, "strike", currency, some.maturity, -some.sign * some.notional * some.strike, context)


def resolve_options(trades: Trades, context: Context) -> Iterator[Instruments]:
    context.reject(trades.take(trades.strike <= 0), "strike must be above zero")
    context.reject(trades.take(trades.exercise), "exercise: a commodity option must be european")
    for some, currency in _by_commodity(trades, context):
        yield _options(some, "option", currency, some.option_type, some.strike, context)
        yield premiums(some, currency, context)


def _options(
    trades: Trades, leg: str, currency: int, side: np.ndarray, strike: np.ndarray, context: Context
) -> Instruments:
    from jxva.products.commodities.options import CommodityRows

    bought, days = trades.sign * trades.notional, context.days(trades.maturity)
    context.note(trades, leg, currency, trades.maturity, bought, rest=True)
    currencies = np.full(len(trades), currency)
    return CommodityRows(trades.number, trades.underlying, currencies, bought, side, strike, days).take(days > 0)


def _by_commodity(trades: Trades, context: Context) -> Iterator[tuple[Trades, int]]:
    drivers = context.universe.drivers
    for name in dict.fromkeys(trades.underlying.tolist()):
        some = trades.take(trades.underlying == name)
        if name in drivers.commodities:
            yield some, drivers.currencies.index(drivers.commodities[name].currency)
        else:
            cause = f"underlying {name!r} is not one of the book's [commodities]"
            context.reject(some, cause + suggestion(name, drivers.commodities))


COMMODITY_FORWARD = TradeType(resolve_forwards, "commodity", "linear", LONG, ("underlying", "strike"))
COMMODITY_OPTION = TradeType(
    resolve_options, "commodity", "option", LONG, ("underlying", "strike", "option_type"), ("exercise", *PREMIUM)
)
