"""One small book of CDS, inflation swaps, commodities, digitals and barriers, and the same trades in QuantLib."""

import datetime

import numpy as np
import QuantLib as ql

from tests import books, oracle
from tests.books import TODAY

EURUSD, STOCK, DIVIDEND, FX_VOLATILITY = 1.15, 100.0, 0.015, 0.09
EXPIRY = datetime.date(2027, 9, 10)
SEASONS = [0.994, 0.995, 1.001, 1.004, 1.004, 1.004, 1.0, 1.0, 1.001, 1.001, 0.998, 0.998]
SPREADS = {"1Y": 0.02, "2Y": 0.024, "3Y": 0.027, "5Y": 0.031}
ZERO_COUPONS = {"1Y": 0.019, "2Y": 0.02, "3Y": 0.022}
SMILE = {80: 0.29, 100: 0.24, 120: 0.22}
SETTINGS = {
    "cds_convention": "standard",
    "simulation": {"paths": 512, "grid": "3M"},
    "credit": {
        "REF": {"volatility": 0.8, "mean_reversion": 0.2, "simm_bucket": 9, "rating": "BB+"},
        "BANK": {"volatility": 0.004, "mean_reversion": 0.05, "model": "normal", "volatility_form": "hagan"},
        "ALPHA": {"volatility": 0.6, "mean_reversion": 0.1},
    },
    "inflation": {"HICP": {"currency": "EUR", "volatility": 0.012, "mean_reversion": 0.1, "seasonality": SEASONS}},
    "commodities": {"OIL": {"currency": "USD", "mean_reversion": 0.5, "simm_bucket": 2, "subclass": "oil_gas"}},
    "equities": {"STOCK": {"simm_bucket": 5}},
    "correlations": {"REF:ALPHA": 0.6, "EUR:HICP": 0.4, "OIL:EURUSD": 0.3, "OIL:USD": 0.3},
}
MARKET = {
    **{key: None for key in books.CROSS_MARKET if key[0].endswith("_vol")},
    **{("cds", "REF", tenor): spread for tenor, spread in SPREADS.items()},
    **{("inflation", "HICP", tenor): rate for tenor, rate in ZERO_COUPONS.items()},
    **{("equity_vol", "STOCK", str(EXPIRY), strike): volatility for strike, volatility in SMILE.items()},
    ("recovery", "REF", ""): 0.3,
    ("fx_vol", "EURUSD", "2Y"): FX_VOLATILITY,
    ("commodity", "OIL", "2026-09-10"): 70.0,
    ("commodity", "OIL", "2028-09-09"): 64.0,
    ("commodity_vol", "OIL", "2026-09-10"): 0.35,
    ("commodity_vol", "OIL", str(EXPIRY)): 0.28,
}
OIL = 67.0  # for delivery on the expiry, which is half way
MONTHS = np.arange(np.datetime64("2024-10"), np.datetime64("2026-02"))
LEVELS = {str(month): round(125 * 1.002**n * SEASONS[month.astype(int) % 12], 2) for n, month in enumerate(MONTHS)}
FIXINGS = [("HICP", f"{month}-01", level) for month, level in LEVELS.items()]


def cds(**columns):
    terms = {"type": "cds", "side": "long", "notional": 1e7, "maturity": "3Y", "underlying": "REF", "rate": 0.01}
    return terms | columns


def inflation(start="2026-03-10", maturity="2028-03-10", **columns):
    terms = {"type": "inflation_swap", "side": "payer", "notional": 1e7, "index": "HICP", "rate": 0.02}
    return terms | {"start": start, "maturity": maturity} | columns


def option(kind, underlying, notional, strike, option_type, **columns):
    terms = {"type": kind, "side": "long", "notional": notional, "underlying": underlying, "strike": strike}
    return terms | {"maturity": EXPIRY, "option_type": option_type} | columns


def barrier(option_type, level, kind, strike=1.17):
    return option("fx_barrier_option", "EURUSD", 1e7, strike, option_type, barrier=level, barrier_type=kind)


TRADES = {
    "cds": cds(),
    "zero coupon": inflation("2025-06-10", "2027-06-10"),
    "year on year": inflation("2026-03-10", "2028-03-10", fixed_frequency="1Y", side="receiver"),
    "oil forward": option("commodity_forward", "OIL", 1e4, 66.0, "", side="short"),
    "oil call": option("commodity_option", "OIL", 3e4, 70.0, "call"),
    "digital": option("equity_digital_option", "STOCK", 4e5, 95.0, "put"),
    "knock-out": barrier("call", 1.32, "up_and_out"),
}


def write(folder, trades=TRADES, settings=None, market=None, fixings=FIXINGS):
    rows = [{"id": name} | trade for name, trade in trades.items()]
    return books.write_book(
        folder, rows, books.merged(SETTINGS, settings or {}), MARKET | (market or {}), fixings, True
    )


def years(date):
    return (datetime.date.fromisoformat(str(date)) - TODAY).days / 365


def discount(date, curve="EUR-ESTR"):
    return oracle.curve(curve).discount(oracle.date(date))


def standard_cds(tenor_or_date, coupon, rebate):
    """On a notional of one, as the market trades it."""
    today, weekdays, rule = oracle.date(TODAY), ql.WeekendsOnly(), ql.DateGeneration.CDS2015
    end = ql.cdsMaturity(today, ql.Period(tenor_or_date), rule) if "Y" in tenor_or_date else oracle.date(tenor_or_date)
    dates = ql.Schedule(today, end, ql.Period("3M"), weekdays, ql.Following, ql.Unadjusted, rule, False)
    days = ql.Actual360(len(dates) == 2)  # QuantLib gives a lone period the first one's day count, and not the last's
    terms = ql.Following, days, True, True, today, ql.FaceValueClaim(), ql.Actual360(True), rebate, today
    return ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, coupon, dates, *terms), end


def survival_curve(spreads=SPREADS):
    """Of REF, bootstrapped with QuantLib's ISDA engine."""
    oracle.start()
    dates, rates = [oracle.date(TODAY)], []

    def curve(rate):
        found = ql.HazardRateCurve(dates, [[*rates, rate][0], *rates, rate], oracle.DAYS)
        found.enableExtrapolation()
        return ql.DefaultProbabilityTermStructureHandle(found)

    for tenor, spread in spreads.items():
        swap, end = standard_cds(tenor, spread, rebate=True)
        dates.append(end)
        rates.append(ql.Brent().solve(lambda x, swap=swap: cds_value(swap, curve(x)), 1e-14, 0.03, 1e-4, 1.0))
    return curve(rates.pop())


def cds_value(swap, survival, curve="EUR-ESTR"):
    swap.setPricingEngine(ql.IsdaCdsEngine(survival, 0.3, oracle.curve(curve)))
    return swap.NPV()


def black(payoff, forward, volatility):
    """In dollars, for the `EXPIRY`."""
    return ql.BlackCalculator(payoff, forward, volatility * years(EXPIRY) ** 0.5, discount(EXPIRY, "USD-SOFR"))


def barrier_value(trade, spot=EURUSD, volatility=FX_VOLATILITY):
    """In dollars."""
    oracle.start()
    kind = getattr(ql.Barrier, trade["barrier_type"].title().replace("_And_", ""))
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, trade["option_type"].title()), trade["strike"])
    found = ql.BarrierOption(kind, trade["barrier"], 0.0, payoff, ql.EuropeanExercise(oracle.date(EXPIRY)))
    flat = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(oracle.date(TODAY), ql.NullCalendar(), volatility, oracle.DAYS)
    )
    curves = oracle.curve("EUR-ESTR"), oracle.curve("USD-SOFR")
    process = ql.GarmanKohlagenProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, flat)
    found.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return trade["notional"] * found.NPV()
