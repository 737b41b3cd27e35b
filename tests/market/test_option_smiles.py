"""Options that read their volatility by vanna-volga, or from variances that are linear in the strike."""

import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.errors import InputError
from jxva.io.book_file import load_for_today, read_inputs
from tests import books, oracle

pytestmark = pytest.mark.slow

EXPIRY, DAYS = "2028-01-14", 675
TIME = DAYS / 365
PILLARS = {"1Y": 365, "5Y": 1826}
ATM, RR, BF = (0.08, 0.10), (-0.012, -0.02), (0.003, 0.005)
STRIKES, VOLATILITIES = (80.0, 100.0, 120.0), ((0.28, 0.22, 0.2), (0.27, 0.25, 0.24))
MARKET = {
    **{("fx_vol", "EURUSD", x, k): own[n] for n, x in enumerate(PILLARS) for k, own in (("25RR", RR), ("25BF", BF))},
    **{("equity_vol", "STOCK", x): None for x in PILLARS},
    **{("equity_vol", "STOCK", x, k): VOLATILITIES[n][m] for n, x in enumerate(PILLARS) for m, k in enumerate(STRIKES)},
}


def write(folder, options, market=None, **fx):
    trades = [
        {"type": "equity_option" if name == "STOCK" else "fx_option", "underlying": name, "strike": strike}
        | {"side": "long", "notional": 1, "maturity": EXPIRY, "option_type": "call"}
        for name, strike in options
    ]
    settings = {"fx": {"EURUSD": {"smile": "vanna_volga"} | fx}, "equities": {"STOCK": {"smile": "linear_variance"}}}
    return books.write_book(folder, trades, settings, MARKET | (market or {}), cross=True)


def discounts():
    oracle.start()
    return oracle.curve("EUR-ESTR").discount(TIME), oracle.curve("USD-SOFR").discount(TIME)


def nodes(delta_type):
    """The strikes and volatilities of the put, the straddle and the call."""
    (euro, dollar), days = discounts(), list(PILLARS.values())
    money = np.sqrt(np.interp(DAYS, days, np.square(ATM) * days) / DAYS)
    volatilities = (
        money + np.array([1, 0, 1]) * np.interp(DAYS, days, BF) + np.array([-0.5, 0, 0.5]) * np.interp(DAYS, days, RR)
    )
    put, straddle, call = (
        ql.BlackDeltaCalculator(side, delta_type, 1.15, dollar, euro, each * np.sqrt(TIME))
        for side, each in zip((ql.Option.Put, ql.Option.Call, ql.Option.Call), volatilities, strict=True)
    )
    strikes = (
        put.strikeFromDelta(-0.25),
        straddle.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral),
        call.strikeFromDelta(0.25),
    )
    return np.array(strikes), volatilities


def call(strike, volatility, side=ql.Option.Call):
    euro, dollar = discounts()
    return ql.blackFormula(side, strike, 1.15 * euro / dollar, volatility * np.sqrt(TIME), dollar / 1.15)


def test_the_first_order_is_a_parabola_through_the_quotes_of_any_delta(tmp_path):
    strikes, volatilities = nodes(ql.DeltaVolQuote.PaSpot)
    parabola = np.polynomial.Polynomial.fit(np.log(strikes), volatilities, 2)
    options = [("EURUSD", 0.95), ("EURUSD", 1.22), ("USDEUR", 1 / 1.4)]
    keys = {"smile": "vanna_volga_first_order", "premium_adjusted": True, "spot_delta_days": 700}
    expected = [call(each, parabola(np.log(each))) for each in (0.95, 1.22)]
    expected.append(call(1.4, parabola(np.log(1.4)), ql.Option.Put) / 1.4)
    assert jxva.value(load_for_today(write(tmp_path, options, **keys))).npv == pytest.approx(expected, rel=1e-7)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    options = [("EURUSD", each) for each in (*nodes(ql.DeltaVolQuote.Fwd)[0], 1.13)]
    return load_for_today(write(tmp_path_factory.mktemp("smiles"), [*options, ("STOCK", 93.0), ("STOCK", 130.0)]))


def test_the_second_order_meets_the_quotes_and_nears_the_cost_of_the_vanna_volga_hedge(book):
    (strikes, volatilities), found = nodes(ql.DeltaVolQuote.Fwd), jxva.value(book).npv
    assert found[:3] == pytest.approx(list(map(call, strikes, volatilities)), rel=1e-7)
    money, (euro, dollar) = volatilities[1], discounts()

    def greeks(strike):
        """In proportion to vega, vanna and volga."""
        d1 = np.log(1.15 * euro / dollar / strike) / (money * np.sqrt(TIME)) + money * np.sqrt(TIME) / 2
        return np.exp(-d1 * d1 / 2) * np.array([1, d1, d1 * d1])

    hedge = np.linalg.solve(np.stack(list(map(greeks, strikes)), -1), greeks(1.13))
    costs = [call(strike, own) - call(strike, money) for strike, own in zip(strikes, volatilities, strict=True)]
    exact, parabola = call(1.13, money) + hedge @ costs, np.polynomial.Polynomial.fit(np.log(strikes), volatilities, 2)
    assert abs(found[3] - exact) < abs(call(1.13, parabola(np.log(1.13))) - exact) / 4


def test_linear_variances_are_quantlibs_surface(book):
    dollar, today = discounts()[1], oracle.date(books.TODAY)
    dates, grid = [today + days for days in PILLARS.values()], ql.Matrix(np.transpose(VOLATILITIES).tolist())
    flat = [ql.BlackVarianceSurface.ConstantExtrapolation] * 2
    surface = ql.BlackVarianceSurface(today, ql.NullCalendar(), dates, STRIKES, grid, oracle.DAYS, *flat)
    forward = 100 * np.exp(-0.015 * TIME) / dollar
    expected = [
        ql.blackFormula(ql.Option.Call, strike, forward, np.sqrt(surface.blackVariance(TIME, strike, True)), dollar)
        for strike in (93.0, 130.0)
    ]
    assert jxva.value(book).npv[4:] == pytest.approx(np.array(expected) / 1.15, rel=1e-9)


@pytest.mark.gradient
def test_every_quote_gets_its_sensitivity(book):
    found, (values, keys) = (
        jxva.value(book, sensitivities=True).sensitivities,
        (np.asarray(book.quotes.values), book.quotes.keys),
    )
    places = [n for n, key in enumerate(keys) if key.name in ("EURUSD", "STOCK", "EUR-ESTR")]
    moves = 1e-6 * np.eye(len(keys))[places]
    up, down = ([jxva.value(book, jxva.Quotes(values + by, keys)).npv.sum() for by in each] for each in (moves, -moves))
    assert found.values[0, places] == pytest.approx((np.array(up) - down) / 2e-6, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("market", "cause"),
    [
        ({("fx_vol", "EURUSD", "2Y"): 0.09}, "fx.EURUSD.smile: vanna_volga needs ATM, and RR and BF of one delta"),
        ({("equity_vol", "STOCK", "2Y"): 0.2}, "equities.STOCK.smile: linear_variance needs quotes by strike alone"),
    ],
)
def test_quotes_that_do_not_suit_the_smile_are_refused(tmp_path, market, cause):
    with pytest.raises(InputError, match=cause):
        read_inputs(write(tmp_path, [("EURUSD", 1.2)], market))
