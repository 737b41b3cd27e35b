"""A market in QuantLib and as a book, on any date, and dates that are thick with holidays and month ends."""

import math

import QuantLib as ql

from tests import books

ZERO_RATES = {"EUR-ESTR": 0.02, "EUR-EURIBOR-6M": 0.026, "EUR-28D": 0.023, "USD-SOFR": 0.04}
SPOT, NOTIONAL = 1.15, 1e8
EVERY_28_DAYS = {"currency": "EUR", "tenor": "4W", "day_count": "ACT/360", "calendar": "MX", "fixing_lag": 1}
EVERY_28_DAYS |= {"spot_lag": 1, "fixed_frequency": "28D", "fixed_day_count": "30/360"}
SETTINGS = {
    "simulation": {"grid": ["1Y"], "paths": 32},
    "rates": {"EUR": {"volatility": 0.0}, "USD": {"discount": "USD-SOFR", "mean_reversion": 0.1, "volatility": 0.0}},
    "equities": {"STOCK": {"currency": "USD"}},
    "indices": {"EUR-28D": EVERY_28_DAYS},
}
AWKWARD = [(1, 1), (2, 28), (3, 31), (4, 12), (5, 1), (5, 31), (6, 19), (7, 4), (8, 31), (10, 31), (11, 11), (12, 25)]


def awkward_day(random, first, last):
    while True:
        month, day = AWKWARD[random.integers(len(AWKWARD))]
        found = ql.Date(day, month, int(random.integers(first.year(), last.year() + 1))) + int(random.integers(-2, 3))
        if first <= found <= last:
            return found


class Market:
    def __init__(self, today, bumps=None):
        """`bumps` are added to the zero rates at so many days; without them the curves are flat."""
        ql.Settings.instance().evaluationDate = self.today = today
        ql.IndexManager.instance().clearHistories()
        self.zeros = {
            name: {days: rate + bump for days, bump in ({7305: 0} | (bumps or {})).items()}
            for name, rate in ZERO_RATES.items()
        }
        self.curves = {name: self._curve(sorted(zeros.items())) for name, zeros in self.zeros.items()}
        terms = ql.Period("28D"), 1, ql.EURCurrency(), ql.Mexico(), ql.ModifiedFollowing, False, ql.Actual360()
        self.indices = {
            "EUR-ESTR": ql.Estr(self.curves["EUR-ESTR"]),
            "EUR-EURIBOR-6M": ql.Euribor6M(self.curves["EUR-EURIBOR-6M"]),
            "EUR-28D": ql.IborIndex("EUR-28D", *terms, self.curves["EUR-28D"]),
            "USD-SOFR": ql.Sofr(self.curves["USD-SOFR"]),
        }
        self.fixings = []
        for name, index in self.indices.items():
            for day in filter(index.isValidFixingDate, (today - n for n in range(1, 800))):
                index.addFixing(day, rate := 0.02 + day.dayOfYear() % 17 * 1e-3)
                self.fixings.append((name, day.ISO(), rate))

    def _curve(self, zeros):
        dates, factors = zip(
            (self.today, 1.0), *((self.today + n, math.exp(-rate * n / 365)) for n, rate in zeros), strict=True
        )
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))

    def value(self, leg, curve="EUR-ESTR"):
        return sum(flow.amount() * self.curves[curve].discount(flow.date()) for flow in leg if flow.date() > self.today)

    def floating(self, name, schedule, lag=0):
        index, paid = self.indices[name], {"paymentCalendar": schedule.calendar(), "paymentLag": lag}
        leg = ql.OvernightLeg if isinstance(index, ql.OvernightIndex) else ql.IborLeg
        return leg([NOTIONAL], schedule, index, **paid)

    def book(self, folder, trades, quotes=None, settings=None):
        market = dict.fromkeys(key for key in books.MARKET if key[0] == "zero")
        market |= {
            ("zero", name, f"{days}D"): rate for name, zeros in self.zeros.items() for days, rate in zeros.items()
        }
        market |= {("fx", "EURUSD", ""): SPOT, ("fx_vol", "EURUSD", "1Y"): 0.1} | (quotes or {})
        market |= {("equity", "STOCK", ""): 100.0, ("dividend", "STOCK", ""): 0.015, ("equity_vol", "STOCK", "1Y"): 0.2}
        settings = books.merged(SETTINGS, settings or {}, {"valuation_date": self.today.to_date()})
        return books.load(folder, trades, settings=settings, market=market, fixings=self.fixings)
