"""A book whose dollar stock has Heston's model, and whose EURUSD has a local volatility; and its quotes by QuantLib."""

import datetime

import numpy as np
import QuantLib as ql

from tests import books, oracle
from tests.books import TODAY

HESTON = {"variance": 0.05, "long_variance": 0.07, "reversion": 1.4, "vol_of_variance": 0.7, "correlation": -0.65}
EXPIRIES = [datetime.date(2026, 9, 10), datetime.date(2027, 3, 10), datetime.date(2028, 3, 10)]
STRIKES = 70, 85, 100, 115, 130
FX_SMILE = {"ATM": (0.08, 0.085, 0.09), "25RR": (-0.01, -0.012, -0.013), "25BF": (0.003, 0.004, 0.004)}
FX_SMILE |= {"10RR": (-0.02, -0.024, -0.026), "10BF": (0.01, 0.013, 0.014)}
MODELS = {"equities": {"STOCK": {"model": "heston", "simm_bucket": 5}}, "fx": {"EURUSD": {"model": "local"}}}
MODELS["simulation"] = {"include_due_flows": True}


def process(parameters=HESTON):
    oracle.start()
    dividends = ql.YieldTermStructureHandle(ql.FlatForward(oracle.date(TODAY), 0.015, oracle.DAYS))
    variance, level, *rest = parameters.values()
    spot = ql.makeQuoteHandle(100.0)
    return ql.HestonProcess(oracle.curve("USD-SOFR"), dividends, spot, variance, rest[0], level, *rest[1:])


def quotes(parameters=HESTON):
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(process(parameters))))
    market = {key: None for key in books.CROSS_MARKET if key[0].endswith("_vol")}
    for number, day in enumerate(EXPIRIES):
        market |= {("equity_vol", "STOCK", str(day), x): surface.blackVol(oracle.date(day), x) for x in STRIKES}
        market |= {("fx_vol", "EURUSD", str(day), form): row[number] for form, row in FX_SMILE.items()}
    return market


def option(underlying, strike, option_type, **columns):
    kind, notional = ("equity_option", 1e5) if underlying == "STOCK" else ("fx_option", 1e7)
    terms = {"type": kind, "side": "long", "notional": notional, "underlying": underlying, "strike": strike}
    return terms | {"option_type": option_type, "maturity": EXPIRIES[-1]} | columns


TRADES = {
    "low": option("STOCK", 70, "put"),
    "high": option("STOCK", 130, "call"),
    "euro put": option("EURUSD", 1.05, "put"),
    "euro call": option("EURUSD", 1.3, "call"),
}
EXOTICS = {
    "digital": option("STOCK", 95, "put", type="equity_digital_option"),
    "knock-out": option("STOCK", 100, "call", type="equity_barrier_option", barrier=140, barrier_type="up_and_out"),
    "knock-in": option("EURUSD", 1.15, "put", type="fx_barrier_option", barrier=1.02, barrier_type="down_and_in"),
}


def write(folder, trades=TRADES, settings=None, market=None):
    return books.write_book(
        folder, trades.values(), books.merged(MODELS, settings or {}), quotes() | (market or {}), cross=True
    )


def misses(fit, kind):
    return np.asarray(fit.errors.values)[[key.kind == kind for key in fit.errors.keys]]
