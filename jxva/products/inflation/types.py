"""The trade type of an inflation swap, resolved into cash flows and ratios of two levels of its index."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jxva.errors import suggestion
from jxva.market.dates import WHOLE_TERM, Dates, add_months
from jxva.market.inflation import PriceIndex
from jxva.market.legs import Coupons, Legs
from jxva.products.inflation.flows import ratio_flows
from jxva.products.legs import fixed_coupons
from jxva.products.linear.cash import CashRows
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades
from jxva.products.trade_type import PAYER, TradeType

_ONCE = "", WHOLE_TERM  # the `fixed_frequency` of a zero-coupon swap


def resolve_inflation_swaps(trades: Trades, context: Context) -> Iterator[Instruments]:
    universe = context.universe
    context.reject(trades.take(trades.rate <= -1), "rate must be above −100%")
    for name in dict.fromkeys(trades.index.tolist()):
        some, known = trades.take((trades.index == name) & (trades.rate > -1)), universe.drivers.inflation
        if name not in known:
            context.reject(
                some, f"index {name!r} is no price index: the book has no [inflation.{name}]{suggestion(name, known)}"
            )
        elif index := universe.price_indices.get(name):
            legs, once = context.builder("", index.terms.currency), np.isin(some.fixed_frequency, _ONCE)
            yield from _zero_coupon(some.take(once), legs, index, context)
            yield from _year_on_year(some.take(~once), legs, index, context)


def _zero_coupon(trades: Trades, legs: Legs, index: PriceIndex, context: Context) -> Iterator[Instruments]:
    """The fixed rate compounds yearly, over the months between the two levels."""
    context.reject(
        trades.take(trades.fixed_day_count != ""),
        "fixed_day_count is for a year-on-year swap, which has a fixed_frequency",
    )
    years = (trades.maturity.astype("datetime64[M]") - trades.start.astype("datetime64[M]")).astype(int) / 12
    context.reject(trades.take(years == 0), "maturity must lie in a later month than the start")
    dates, count = (trades.start, trades.maturity), len(trades)
    terms = (
        trades.sign * trades.notional,
        np.ones(count),
        legs.calendar.adjust(trades.maturity),
        np.zeros(count, np.int32),
    )
    coupons = Coupons(np.arange(count), *dates, *terms)
    coupons = coupons.take(coupons.pay > context.today)
    yield from _flows(trades, coupons, coupons.start, (1 + trades.rate) ** years - 1, legs, index, context)


def _year_on_year(trades: Trades, legs: Legs, index: PriceIndex, context: Context) -> Iterator[Instruments]:
    """Each period accrues the inflation of the twelve months up to its end."""
    trades = replace(trades, fixed_day_count=np.where(trades.fixed_day_count == "", "30/360", trades.fixed_day_count))
    coupons = fixed_coupons(trades, legs, trades.sign, context)
    yield from _flows(trades, coupons, add_months(coupons.end, -12), trades.rate, legs, index, context)


def _flows(
    trades: Trades, coupons: Coupons, since: Dates, rates: np.ndarray, legs: Legs, index: PriceIndex, context: Context
) -> Iterator[Instruments]:
    """Each coupon receives the index's growth from `since` to its end, and pays its trade's rate."""
    fixed = context.noted(replace(coupons, notional=-coupons.notional), trades, legs, "fixed")
    yield CashRows.of(legs.fixed(fixed, rates), trades.number)
    own, dates = context.noted(coupons, trades, legs, "inflation"), np.stack([since, coupons.end], -1)
    shares, yearly = np.outer([1.0, -1.0], own.accrual), ~np.isin(trades.fixed_frequency, _ONCE)[own.leg]
    yield from ratio_flows(trades, own, index, context, dates, index.months(dates), shares, yearly)


INFLATION_SWAP = TradeType(
    resolve_inflation_swaps,
    "inflation",
    "linear",
    PAYER,
    ("index", "start", "rate"),
    ("fixed_frequency", "fixed_day_count"),
)
