"""FX and equity trades: the CRIF against QuantLib, and margin on paths against a new book on the later date."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books
from tests.book.margin.paths import assert_gradient, bond, on_paths, simm_of_crif, years, zero_quotes
from tests.books import TODAY

pytestmark = pytest.mark.slow

EXPIRY, LATER = datetime.date(2027, 9, 10), datetime.date(2026, 12, 10)
FLAT = {"EUR-ESTR": (0.02, 0.04, 0.009), "USD-SOFR": (0.04, 0.07, 0.011)}  # zero rate, mean reversion, volatility
EURUSD, STOCK, DIVIDEND, FX_VOLATILITY, STOCK_VOLATILITY = 1.15, 100.0, 0.015, 0.09, 0.25
FX = {"underlying": "EURUSD", "notional": 1e7, "strike": 1.17, "maturity": EXPIRY, "side": "long"}
EQUITY = {"underlying": "STOCK", "notional": 5e4, "strike": 105.0, "maturity": EXPIRY, "side": "short"}
TRADES = [
    FX | {"id": "fx forward", "type": "fx_forward", "notional": 2e6},
    FX | {"id": "fx put", "type": "fx_option", "option_type": "put"},
    EQUITY | {"id": "forward", "type": "equity_forward", "side": "long", "notional": 1e4},
    EQUITY | {"id": "call", "type": "equity_option", "option_type": "call"},
]
CURVES = {name: lambda date, rate=each[0]: -rate * years(date) for name, each in FLAT.items()}


def load(folder, date=TODAY, curves=CURVES, spots=(EURUSD, STOCK), trades=TRADES, fixings=None, xva=(), **margin):
    quotes = {key: None for key in books.MARKET | books.CROSS_MARKET if key[0] in ("zero", "fx_vol", "equity_vol")}
    quotes |= {("fx", "EURUSD", ""): spots[0], ("equity", "STOCK", ""): spots[1]}
    quotes |= {("fx_vol", "EURUSD", "2Y"): FX_VOLATILITY, ("equity_vol", "STOCK", "2Y"): STOCK_VOLATILITY}
    for name, curve in curves.items():
        quotes |= zero_quotes(name, curve, date)
    settings = {
        "valuation_date": date,
        "simulation": {"grid": ["9M", "2Y"]},
        "regression": {"paths": 1024},
        "xva": dict(xva),
        "equities": {"STOCK": {"simm_bucket": 5}},
        "netting_sets": {"A": {"initial_margin": {"method": "simm"} | margin}},
    }
    return books.load(folder, trades, settings=settings, market=quotes, fixings=fixings, cross=True)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return load(tmp_path_factory.mktemp("assets"))


def test_deltas_and_vegas_are_blacks(book):
    columns, time = jxva.crif(book).columns, years(EXPIRY)

    def usd(trade, risk, name):
        chosen = (columns["TradeID"] == trade) & (columns["RiskType"] == risk) & (columns["Qualifier"] == name)
        return columns["AmountUSD"][chosen].sum()

    def black(kind, spot, strike, income, volatility):
        forward, payoff = spot * np.exp((0.04 - income) * time), ql.PlainVanillaPayoff(kind, strike)
        return ql.BlackCalculator(payoff, forward, volatility * time**0.5, np.exp(-0.04 * time))

    put, call = (
        black(ql.Option.Put, EURUSD, 1.17, 0.02, FX_VOLATILITY),
        black(ql.Option.Call, STOCK, 105, DIVIDEND, 0.25),
    )
    assert usd("fx put", "Risk_FX", "EUR") == pytest.approx(1e5 * put.delta(EURUSD) * EURUSD, rel=1e-3)
    assert usd("fx put", "Risk_FX", "USD") == pytest.approx(1e5 * (put.value() - put.delta(EURUSD) * EURUSD), rel=1e-3)
    assert usd("fx put", "Risk_FXVol", "EURUSD") == pytest.approx(1e5 * put.vega(time), rel=1e-3)
    assert usd("call", "Risk_Equity", "STOCK") == pytest.approx(-500 * call.delta(STOCK) * STOCK, rel=1e-3)
    assert usd("call", "Risk_EquityVol", "STOCK") == pytest.approx(-500 * call.vega(time), rel=1e-3)
    assert usd("call", "Risk_FX", "USD") == pytest.approx(-500 * call.value(), rel=1e-3)
    # Per unit of notional, an option's rate risk is that of its hedge, a forward.
    hedge = put.delta(EURUSD) * np.exp(0.02 * time) * 5
    assert usd("fx put", "Risk_IRCurve", "EUR") == pytest.approx(
        hedge * usd("fx forward", "Risk_IRCurve", "EUR"), rel=1e-3
    )
    assert usd("forward", "Risk_Equity", "STOCK") == pytest.approx(100 * STOCK * np.exp(-DIVIDEND * time))
    assert set(columns["ProductClass"][columns["TradeID"] == "forward"]) == {"Equity"}
    assert set(columns["ProductClass"][columns["TradeID"] == "fx forward"]) == {"RatesFX"}


def test_todays_margin_is_simm_of_the_crif(book):
    margins = on_paths(book)
    assert [margins.posted[0, 0], margins.held[0, 0]] == pytest.approx(simm_of_crif(book, EURUSD), rel=1e-6)


@pytest.mark.parametrize("path", [3, 17, 40])
def test_later_margin_is_that_of_a_new_book_on_the_paths_market(book, tmp_path, path):
    """The new book quotes today's volatilities, where the model's forward ones differ by the rates' share."""
    margins = on_paths(book)
    states, (_, dollar, stock) = margins.states[1, :, path], margins.prices[1, :, path]
    curves = {name: bond(CURVES[name], *FLAT[name][1:], LATER, x) for name, x in zip(FLAT, states, strict=True)}
    again = load(tmp_path, LATER, curves, (1 / dollar, stock / dollar * np.exp(-DIVIDEND * years(LATER))))
    assert [margins.posted[1, path], margins.held[1, path]] == pytest.approx(simm_of_crif(again, 1 / dollar), rel=0.01)


@pytest.mark.gradient
def test_gradient_is_that_of_central_differences(tmp_path):
    put = EQUITY | {"id": "american", "type": "equity_option", "option_type": "put", "exercise": "american"}
    assert_gradient(load(tmp_path, trades=[*TRADES, put]))
