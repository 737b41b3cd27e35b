"""A market in QuantLib, bootstrapped from par rates at SIMM's tenors, and sensitivities by bumping it."""

import numpy as np
import QuantLib as ql

from jxva.regulation.simm.crif import TENORS

BASIS = ql.Actual365Fixed()
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
OIS_RATES = 0.019 + 0.008 * np.linspace(0, 1, 12) ** 2
EURIBOR_RATES = OIS_RATES + 0.003


class Market:
    def __init__(self, today):
        self.today = ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        self.calendar, periods = ql.TARGET(), [ql.Period(tenor) for tenor in TENORS]
        self.quotes = {
            "OIS": [ql.SimpleQuote(rate) for rate in OIS_RATES],
            "Libor6m": [ql.SimpleQuote(rate) for rate in EURIBOR_RATES],
        }
        overnight = zip(periods, self.quotes["OIS"], strict=True)
        self.discount = self._curve([ql.OISRateHelper(2, p, ql.QuoteHandle(q), ql.Estr()) for p, q in overnight])
        self.projection = self._curve(
            [self._helper(*each) for each in zip(periods, self.quotes["Libor6m"], strict=True)]
        )
        self.index = ql.Euribor6M(self.projection)

    def _curve(self, helpers):
        return ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(self.today, helpers, BASIS))

    def _helper(self, period, quote):
        conventions = (self.calendar, ql.Annual, ql.ModifiedFollowing, THIRTY, ql.Euribor6M())
        if period == ql.Period("6M"):
            return ql.DepositRateHelper(ql.QuoteHandle(quote), ql.Euribor6M())
        return ql.SwapRateHelper(
            ql.QuoteHandle(quote), period, *conventions, ql.QuoteHandle(), ql.Period("0D"), self.discount
        )

    def pillars(self):
        spot = self.calendar.advance(self.today, 2, ql.Days)
        return [self.calendar.adjust(spot + ql.Period(tenor), ql.ModifiedFollowing).to_date() for tenor in TENORS]

    def swap(self, start, maturity, rate, notional, payer=True):
        dates = ql.DateParser.parseISO(start), ql.DateParser.parseISO(maturity)
        rules = (self.calendar, ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False)
        fixed, floating = (ql.Schedule(*dates, ql.Period(tenor), *rules) for tenor in ("1Y", "6M"))
        side = ql.Swap.Payer if payer else ql.Swap.Receiver
        swap = ql.VanillaSwap(side, notional, fixed, rate, THIRTY, floating, self.index, 0.0, ql.Actual360())
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.discount))
        return swap

    def par_deltas(self, price, step=1e-5, tenors=TENORS):
        """Per basis point, by sub-curve and tenor."""
        return {
            (curve, tenor): slope(quotes[TENORS.index(tenor)], price, step) * 1e-4
            for curve, quotes in self.quotes.items()
            for tenor in tenors
        }


def slope(quote, price, step):
    level, prices = quote.value(), []
    for move in step, -step:
        quote.setValue(level + move)
        prices.append(price())
    quote.setValue(level)
    return (prices[0] - prices[1]) / (2 * step)
