"""Payments of the ratio of two levels of a price index, resolved into cash flows and `RatioRows`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from jxva.market.dates import Dates
from jxva.market.flows import FlowRows
from jxva.market.inflation import PriceIndex
from jxva.market.legs import Coupons
from jxva.products.linear.cash import CashRows
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades


def ratio_flows(
    trades: Trades,
    coupons: Coupons,
    index: PriceIndex,
    context: Context,
    dates: Dates,
    months: Float[np.ndarray, "coupons 2"],
    shares: Float[np.ndarray, "2 coupons"],
    yearly: Bool[np.ndarray, " coupons"],
) -> Iterator[Instruments]:
    """Each coupon pays its notional × (shares[0] × the later level over the earlier + shares[1]).

    Its `leg` is a place among the `trades`. `dates` are those that read the two levels. The `yearly` ones are
    forecast from year-on-year quotes, if the index has any.
    """
    from jxva.products.inflation.ratios import RatioRows

    pay, currency = context.days(coupons.pay), context.universe.drivers.currencies.index(index.terms.currency)

    def lacking(rows: np.ndarray) -> Dates:
        due = index.lacking(months[rows & (pay <= 0)].ravel(), published=True)
        return np.union1d(index.lacking(months[rows].ravel()), due)

    if len(lacking(np.ones(len(pay), bool))):
        lacks = {leg: lacking(coupons.leg == leg) for leg in np.unique(coupons.leg)}
        context.report(trades, {leg: index.missing(each) for leg, each in lacks.items() if len(each)})
    amounts, rest = coupons.notional * shares
    ratios = np.nan_to_num(index.known(months[:, 1]) / index.known(months[:, 0]))
    known = FlowRows.fixed(coupons.leg, amounts * ratios + rest, currency, pay, coupons.line, first_day=0)
    yield CashRows.of(known, trades.number)
    fixings = np.minimum(index.fixing_days(months.ravel(), dates.ravel()).reshape(-1, 2), pay[:, None])
    names, currencies = np.full(len(pay), index.name, object), np.full(len(pay), currency)
    columns = names, currencies, amounts, dates[:, 0], months, yearly, fixings, pay, coupons.line
    yield RatioRows(trades.number[coupons.leg], *columns).take(fixings[:, 1] > 0)
