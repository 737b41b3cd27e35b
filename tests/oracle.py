"""The standard test market and its instruments in QuantLib."""

import datetime

import QuantLib as ql

from tests.books import CROSS_MARKET, MARKET, TODAY

DAYS = ql.Actual365Fixed()
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


def date(day):
    day = datetime.date.fromisoformat(str(day))
    return ql.Date(day.day, day.month, day.year)


def start(today=TODAY):
    ql.Settings.instance().evaluationDate = date(today)
    ql.IndexManager.instance().clearHistories()


def curve(name, today=TODAY):
    zeros = {
        date(today) + ql.Period(key[2]): rate
        for key, rate in (MARKET | CROSS_MARKET).items()
        if key[:2] == ("zero", name)
    }
    factors = [
        ql.InterestRate(rate, DAYS, ql.Continuous, ql.Annual).discountFactor(date(today), day)
        for day, rate in zeros.items()
    ]
    found = ql.DiscountCurve([date(today), *zeros], [1.0, *factors], DAYS)
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


def euribor(projection):
    return ql.IborIndex(
        "EURIBOR",
        ql.Period("6M"),
        2,
        ql.EURCurrency(),
        ql.TARGET(),
        ql.ModifiedFollowing,
        False,
        ql.Actual360(),
        projection,
    )


def schedule(first, last, tenor, calendar=None, end_of_month=False):
    rolls = (ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, end_of_month)
    return ql.Schedule(date(first), date(last), ql.Period(tenor), calendar or ql.TARGET(), *rolls)


def swap(trade, index, discount):
    """For a row of a trades file on a term index."""
    side = ql.Swap.Payer if trade.get("option_type", trade["side"]) == "payer" else ql.Swap.Receiver
    fixed, floating = (schedule(trade["start"], trade["maturity"], tenor) for tenor in ("1Y", "6M"))
    found = ql.VanillaSwap(
        side,
        trade["notional"],
        fixed,
        trade["rate"],
        BOND_BASIS,
        floating,
        index,
        trade.get("spread", 0.0),
        ql.Actual360(),
    )
    found.setPricingEngine(ql.DiscountingSwapEngine(discount))
    return found


def hull_white(discount, reversion=0.04, volatility=0.009):
    return ql.HullWhite(discount, reversion, volatility)


def gaussian_engine(discount, reversion=0.04, volatility=0.009):
    """Prices options on two curves, which QuantLib's Jamshidian engine does not."""
    quotes = [[ql.QuoteHandle(ql.SimpleQuote(value))] for value in (volatility, reversion)]
    return ql.Gaussian1dSwaptionEngine(ql.Gsr(discount, [], *quotes, 12.0), 256, 7.0, True, False, discount)
