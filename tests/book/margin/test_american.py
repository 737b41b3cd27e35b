"""American options: the CRIF against QuantLib and against bumps, and margin on paths against a new book."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books
from tests.book.margin.paths import bond, on_paths, simm_of_crif, years
from tests.book.margin.test_assets import (
    CURVES,
    DIVIDEND,
    EQUITY,
    EURUSD,
    FLAT,
    FX,
    FX_VOLATILITY,
    LATER,
    STOCK,
    STOCK_VOLATILITY,
    load,
)
from tests.books import TODAY

pytestmark = pytest.mark.slow

SHARE = EQUITY | {"type": "equity_option", "exercise": "american", "notional": 1e4, "side": "long"}
PAIR = FX | {"type": "fx_option", "exercise": "american", "notional": 1e6}
TRADES = {
    "at the money": SHARE | {"option_type": "put", "strike": 100.0, "maturity": datetime.date(2036, 3, 10)},
    "deep": SHARE | {"option_type": "put", "strike": 145.0, "maturity": datetime.date(2029, 3, 10), "side": "short"},
    "exercised": SHARE | {"option_type": "put", "strike": 200.0},
    "last week": SHARE | {"option_type": "put", "strike": 104.0, "maturity": datetime.date(2026, 3, 17)},
    "call": SHARE | {"option_type": "call", "strike": 70.0, "maturity": datetime.date(2031, 3, 10)},
    "fx put": PAIR | {"option_type": "put", "maturity": datetime.date(2031, 3, 10)},
    "fx call": PAIR | {"option_type": "call", "underlying": "USDEUR", "strike": 0.85, "side": "short"},
}
RATE_VOLATILITIES = [("model", f"rates.{name}.volatility", "") for name in ("EUR", "USD")]


def without_rate_volatility(book):
    values = np.array(book.quotes.values)
    values[[book.quotes.keys.index(key) for key in RATE_VOLATILITIES]] = 0.0
    return jxva.Quotes(values, book.quotes.keys)


def totals(crif, risk, name=None, trades=TRADES):
    """By trade, in euros."""
    columns = crif.columns
    chosen = (columns["RiskType"] == risk) & ((columns["Qualifier"] == name) | (name is None))
    return np.array([columns["Amount"][chosen & (columns["TradeID"] == trade)].sum() for trade in trades])


def quantlib_price(trade, spot=1.0, volatility=0.0):
    """In euros, with the spot multiplied and the volatility shifted, by Andersen, Lake and Offengenden's method."""
    price, income, rate, quoted, euros = {
        "STOCK": (STOCK, DIVIDEND, 0.04, STOCK_VOLATILITY, 1 / EURUSD),
        "EURUSD": (EURUSD, 0.02, 0.04, FX_VOLATILITY, 1 / EURUSD),
        "USDEUR": (1 / EURUSD, 0.04, 0.02, FX_VOLATILITY, 1.0),
    }[trade["underlying"]]
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (income, rate))
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), quoted + volatility, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(price * spot), *curves, ql.BlackVolTermStructureHandle(surface)
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if trade["option_type"] == "call" else ql.Option.Put, trade["strike"])
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, ql.Date.from_date(trade["maturity"])))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV() * trade["notional"] * euros * (1 if trade["side"] == "long" else -1)


def test_deltas_and_vegas_are_quantlibs(tmp_path):
    book = load(tmp_path, trades=[trade | {"id": name} for name, trade in TRADES.items()])
    crif = jxva.crif(book, without_rate_volatility(book))

    def prices(**changes):
        return np.array([quantlib_price(trade, **changes) for trade in TRADES.values()])

    deltas = totals(crif, "Risk_Equity")
    deltas[-2:] = totals(crif, "Risk_FX", "EUR")[-2], totals(crif, "Risk_FX", "USD")[-1]
    vegas = totals(crif, "Risk_EquityVol") + totals(crif, "Risk_FXVol")
    assert 100 * totals(crif, "Risk_FX") == pytest.approx(prices(), rel=1e-3)
    assert deltas == pytest.approx(50 * (prices(spot=1.0001) - prices(spot=0.9999)), rel=2e-3)
    assert vegas == pytest.approx(50 * (prices(volatility=1e-4) - prices(volatility=-1e-4)), rel=3e-3, abs=1e-3)


def test_with_stochastic_rates_they_are_those_of_bumped_quotes(tmp_path):
    trades = [each | {"option_type": "put", "maturity": "5Y"} for each in (SHARE, PAIR)]
    book = books.load(tmp_path, trades, cross=True, settings={"equities": {"STOCK": {"simm_bucket": 5}}})

    def slopes(step, *kinds):
        """Of each trade's value, which its FX deltas add up to."""
        moves = step * np.array([key.kind in kinds for key in book.quotes.keys])
        up, down = (jxva.crif(book, jxva.Quotes(book.quotes.values + by, book.quotes.keys)) for by in (moves, -moves))
        return 100 * (totals(up, "Risk_FX", trades=names) - totals(down, "Risk_FX", trades=names)) / (2 * step)

    crif, names = jxva.crif(book), ["T1", "T2"]
    assert totals(crif, "Risk_Equity", trades=names) == pytest.approx(slopes(0.01, "equity"), rel=1e-3)
    vegas = totals(crif, "Risk_EquityVol", trades=names) + totals(crif, "Risk_FXVol", trades=names)
    bumped = 0.01 * slopes(1e-4, "equity_vol", "fx_vol")
    assert vegas == pytest.approx(bumped, rel=3e-3)


def test_later_margin_is_that_of_a_new_book_on_the_paths_market(tmp_path):
    trades = [SHARE | {"option_type": "put", "strike": 95.0}, PAIR | {"option_type": "put", "strike": 1.1}]
    book = load(tmp_path / "today", trades=trades)
    margins = on_paths(book)
    assert [margins.posted[0, 0], margins.held[0, 0]] == pytest.approx(simm_of_crif(book, EURUSD), rel=1e-6)
    _, dollars, stocks = margins.prices[1]
    exercised = margins.posted[1] == 0
    assert exercised.any()
    assert (1 / dollars[exercised] < 1.1).all()
    assert ((stocks / dollars)[exercised] < 95).all()
    # Far out of the money, the margin would show that the new book's volatilities are not the model's forward ones.
    for path in np.flatnonzero((1 / dollars > 1.12) & (np.abs(stocks / dollars - 105) < 15))[:2]:
        states, (_, dollar, stock) = margins.states[1, :, path], margins.prices[1, :, path]
        curves = {name: bond(CURVES[name], *FLAT[name][1:], LATER, x) for name, x in zip(FLAT, states[:2], strict=True)}
        again = load(tmp_path, LATER, curves, (1 / dollar, stock / dollar * np.exp(-DIVIDEND * years(LATER))), trades)
        found = [margins.posted[1, path], margins.held[1, path]]
        assert found == pytest.approx(simm_of_crif(again, 1 / dollar), rel=0.01)
