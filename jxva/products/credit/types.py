"""The trade type of a standard credit default swap."""

from collections.abc import Iterator

import numpy as np

from jxva.errors import InputError
from jxva.market.dates import DAY
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType

MAX_COUPON = 1.0


def resolve_default_swaps(trades: Trades, context: Context) -> Iterator[Instruments]:
    from jxva.products.credit.swaps import DefaultSwapRows

    universe, drivers = context.universe, context.universe.drivers
    cause = f"rate is the yearly coupon, from 0 to {MAX_COUPON:g}; write a unit, as in 100bp"
    context.reject(trades.take((trades.rate < 0) | (trades.rate > MAX_COUPON)), cause)
    cause = "start lies in the future, and a standard contract's protection runs from today"
    context.reject(trades.take(trades.start > context.today + DAY), cause)
    for name, currency in dict.fromkeys(zip(trades.underlying, trades.currency, strict=True)):
        some = trades.take((trades.underlying == name) & (trades.currency == currency))
        try:
            universe.credits.plan(name)
            number = context.builder("", currency or drivers.currencies[0]).currency
        except InputError as error:
            context.reject(some, str(error))
            continue
        some = some.take(some.maturity > context.today)
        bought = some.sign * some.notional
        lines = [context.note(some, leg, number, some.maturity, bought) for leg in ("protection", "premiums")]
        terms = np.full(len(some), number), bought, some.rate, context.days(some.maturity)
        yield DefaultSwapRows(some.number, some.underlying, *terms, np.stack(lines, -1))


CDS = TradeType(resolve_default_swaps, "credit", "linear", LONG, ("underlying", "rate"), ("currency", "start"))
