"""Term structures of dividends, an equity's own curve, and volatilities that are given or fitted to listed expiries."""

import datetime
import warnings

import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.errors import InputError
from jxva.io.book_file import load_for_today, read_inputs
from tests import books, oracle

pytestmark = pytest.mark.slow

DATES = "2026-06-01", "2028-01-14", "2030-11-05"  # before, between and after the pillars
YIELDS, FORWARDS = {"1Y": 0.01, "3Y": 0.03}, {"1Y": 51.0, "3Y": 50.5}
MARKET = {
    ("dividend", "STOCK", ""): None,
    **{("dividend", "STOCK", tenor): value for tenor, value in YIELDS.items()},
    **{("equity_forward", "RIC:.X", tenor): value for tenor, value in FORWARDS.items()},
    ("equity", "RIC:.X", ""): 50.0,
    ("equity_vol", "RIC:.X", "2Y"): 0.3,
    ("zero", "USD-REPO", "1Y"): 0.041,
    ("zero", "USD-REPO", "10Y"): 0.041,
    ("zero", "GBP-SONIA", "10Y"): 0.03,
    ("fx", "EURGBP", ""): 0.85,
    ("fx_vol", "GBPUSD", "2Y"): 0.09,
}
SETTINGS = {
    "rates": {"GBP": {"discount": "GBP-SONIA", "mean_reversion": 0.03, "volatility": 0.008}},
    "curves": {"USD-REPO": {"currency": "USD"}},
    "fx": {
        "USDEUR": {"fit_expiries": ["2Y", datetime.date(2033, 3, 10)], "on_surface": True},
        "EURGBP": {"volatility": {"2Y": 0.06, "3Y": 0.08}},
    },
    "equities": {
        "STOCK": {"curve": "USD-REPO", "fit_expiries": ["4Y"], "on_surface": True},
        "RIC:.X": {"currency": "USD", "curve": "USD-REPO", "dividend_interpolation": "log_linear", "volatility": 0.2},
    },
    "correlations": {"RIC:.X:STOCK": 0.4, "EURUSD:EURGBP": 0.5},
    "simulation": {"paths": 512},
}


def trade(kind, underlying, strike, maturity=DATES[1], **columns):
    terms = {"type": kind, "side": "long", "notional": 1, "underlying": underlying, "strike": strike}
    return terms | {"maturity": maturity} | ({"option_type": "call"} if "option" in kind else {}) | columns


FORWARD_TRADES = [trade("equity_forward", name, 40, date) for name in ("STOCK", "RIC:.X") for date in DATES]
OPTIONS = [trade("equity_option", "STOCK", 105), trade("fx_option", "EURUSD", 1.2), trade("fx_option", "USDGBP", 0.7)]


def write(folder, trades, settings=None, market=None):
    changes = {"settings": books.merged(SETTINGS, settings or {}), "market": MARKET | (market or {})}
    return books.write_book(folder, trades, cross=True, **changes)


def years(date):
    return (datetime.date.fromisoformat(date) - books.TODAY).days / 365


def forward(name, date):
    """By QuantLib's curves of dividends, with a last pillar that keeps the yield flat."""
    today = oracle.date(books.TODAY)
    dates = [today + ql.Period(tenor) for tenor in ("0D", *YIELDS, "50Y")]
    times = np.array([oracle.DAYS.yearFraction(today, each) for each in dates])
    if name == "STOCK":
        spot, dividends = 100, ql.ZeroCurve(dates, [0.01, 0.01, 0.03, 0.03], oracle.DAYS)
    else:
        rates = 0.041 - np.log(np.array([*FORWARDS.values()]) / 50) / times[1:3]
        spot, dividends = 50, ql.DiscountCurve(dates, np.exp(-rates[[0, 0, 1, 1]] * times).tolist(), oracle.DAYS)
    return spot * dividends.discount(years(date)) * np.exp(0.041 * years(date))


def deviation(one_year, five_years, time):
    return np.sqrt(np.interp(time, [1, 1826 / 365], [one_year**2, five_years**2 * 1826 / 365]))


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return jxva.load_book(write(tmp_path_factory.mktemp("models"), FORWARD_TRADES + OPTIONS))


def test_forwards_follow_their_dividends_and_curve_and_options_their_surface(book):
    oracle.start()
    time, dollars = years(DATES[1]), oracle.curve("USD-SOFR")
    euro, dollar, pound = (
        oracle.curve("EUR-ESTR").discount(time),
        dollars.discount(time) / 1.15,
        np.exp(-0.03 * time) / 0.85,
    )
    expected = [
        (forward(each["underlying"], each["maturity"]) - 40) * dollars.discount(years(each["maturity"])) / 1.15
        for each in FORWARD_TRADES
    ]
    expected += [
        ql.blackFormula(ql.Option.Call, 105, forward("STOCK", DATES[1]), deviation(0.22, 0.25, time), dollar),
        ql.blackFormula(ql.Option.Call, 1.2, euro / dollar, deviation(0.08, 0.10, time), dollar),
        ql.blackFormula(ql.Option.Call, 0.7, dollar / pound, 0.09 * np.sqrt(time), pound),
    ]
    assert jxva.value(book).npv == pytest.approx(expected, rel=1e-9)


def test_the_model_is_constant_between_the_listed_expiries_and_meets_them(book):
    model, drivers = book.model(None), book.inputs.universe.drivers
    pieces = dict(zip(drivers.names, np.asarray(model.volatility), strict=True))
    starts = np.asarray(model.edges)[:-1]
    assert pieces["EURGBP"].tolist() == np.where(starts < 2, 0.06, 0.08).tolist()
    assert [len({*pieces[name].tolist()}) for name in ("EURUSD", "STOCK", "RIC:.X")] == [2, 1, 1]
    # The last of the pair's lies past its quotes, where their volatility is flat.
    days = np.union1d(np.arange(0, 2557, 60), [731, 1096, 1461, 2557])
    steps = np.searchsorted(starts, days[:-1] / 365, "right") - 1
    model = model.on_steps(np.diff(days) / 365, steps)
    for name, day, expected in (
        ("EURUSD", 731, deviation(0.08, 0.10, 731 / 365)),
        ("EURUSD", 2557, 0.10 * np.sqrt(2557 / 365)),
        ("STOCK", 1461, deviation(0.22, 0.25, 1461 / 365)),
    ):
        variance = model.ratio_moments(np.searchsorted(days[1:], day), np.array(drivers.sides(name)))[0]
        assert np.sqrt(variance) == pytest.approx(expected, rel=1e-8)


def test_values_are_martingales_and_a_python_payoff_sees_the_same_forward(tmp_path):
    trades = [FORWARD_TRADES[1], FORWARD_TRADES[4], *OPTIONS]
    sets = {"netting_sets": {str(n): {"counterparty": "ALPHA"} for n in range(len(trades))}}
    path = write(tmp_path, [each | {"netting_set": n} for n, each in enumerate(trades)], sets)
    payoff = jxva.Payoff(
        "P", "A", [DATES[1]], lambda m: (m.spot("RIC:.X") - 40) / m.spot("EURUSD"), ["RIC:.X", "EURUSD"]
    )
    book = jxva.load_book(path, payoffs=[payoff])
    results, before = jxva.run(book, paths=16384), book.times < years(DATES[1])
    means = (results.profiles["epe"] + results.profiles["ene"])[1:, before]
    assert means == pytest.approx(np.repeat(results.npv[:5, None], before.sum(), 1), rel=5e-3)
    assert results.npv[-1] == pytest.approx(results.npv[1], rel=5e-3)


def test_an_american_put_is_exercised_against_its_own_forward(tmp_path):
    still = {"rates": {name: {"volatility": 1e-6} for name in ("EUR", "USD")}}
    put = trade("equity_option", "STOCK", 110, option_type="put", exercise="american")
    flat = {("equity_vol", "STOCK", tenor): 0.22 for tenor in ("1Y", "5Y")}
    found = jxva.value(load_for_today(write(tmp_path, [put], still, flat))).npv[0]
    oracle.start()
    today, dollars = oracle.date(books.TODAY), oracle.curve("USD-SOFR")
    dates = [books.TODAY + datetime.timedelta(day) for day in range(800)]
    factors = [forward("STOCK", str(day)) / 100 * dollars.discount(oracle.date(day)) for day in dates]
    income = ql.YieldTermStructureHandle(ql.DiscountCurve([*map(oracle.date, dates)], [1.0, *factors[1:]], oracle.DAYS))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.22, oracle.DAYS))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), income, dollars, volatility)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 110), ql.AmericanExercise(today, oracle.date(DATES[1]))
    )
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 800, 800))
    assert found == pytest.approx(option.NPV() / 1.15, rel=1e-3)


@pytest.mark.gradient
def test_each_of_their_quotes_and_parameters_gets_its_sensitivity(book):
    names = "STOCK", "RIC:.X", "USD-REPO", "GBPUSD", "EURUSD"
    keys = [key for key in book.quotes.keys if key.name in names or key.name.startswith(("fx.", "equities."))]
    found = jxva.run(book, sensitivities="cva").sensitivities["cva"]
    expected = books.central_differences(book, "cva", keys=keys)[0]
    assert [found[key][0] for key in keys] == pytest.approx(expected, rel=1e-4, abs=1e-7)
    assert found["equity_forward", "RIC:.X", "3Y"] != 0 and found["model", "fx.EURGBP.volatility", "2Y"] != 0


def test_a_spot_and_an_option_on_it_settle_after_the_pairs_own_lag(tmp_path):
    """Four days on from a Tuesday are six, and so they are from the expiry, a Friday."""
    settings = {"fx": {"USDEUR": {"spot_lag": 4, "calendar": "TARGET", "options_on_spot": True}}}
    market = {("fx", "EURUSD", ""): None, ("fx_spot", "EURUSD", ""): 1.15}
    found = jxva.value(load_for_today(write(tmp_path, OPTIONS[1:2], settings, market))).npv[0]
    oracle.start()
    euros, dollars, time, lag = oracle.curve("EUR-ESTR"), oracle.curve("USD-SOFR"), years(DATES[1]), 6 / 365
    today = 1.15 * dollars.discount(lag) / euros.discount(lag)
    rate = today * euros.discount(time + lag) / dollars.discount(time + lag)
    expected = ql.blackFormula(ql.Option.Call, 1.2, rate, deviation(0.08, 0.10, time), dollars.discount(time) / today)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "market", "cause"),
    [
        ({"equities": {"STOCK": {"curve": "USD-REPOS"}}}, {}, "equities.STOCK.curve: .* did you mean 'USD-REPO'"),
        ({"equities": {"STOCK": {"curve": "EUR-ESTR"}}}, {}, "is a curve of EUR, and the equity is in USD"),
        ({"equities": {"STOCK": {"volatility": 0.2}}}, {}, "fit_expiries are for a fit"),
        ({"equities": {"STOCK": {"fit_expiries": ["1Y", "12M"]}}}, {}, "fit_expiries, 12M: must lie after"),
        ({"equities": {"STOCK": {"fit_expiries": ["soon"]}}}, {}, "'soon' is not a tenor"),
        ({"fx": {"EURGBP": {"volatility": {"2020-01-01": 0.1, "2Y": None, "3Y": None}}}}, {}, "must lie after"),
        ({"fx": {"EURGBP": {"on_surface": True}}}, {}, "has no fx_vol quote"),
        ({"fx": {"EURGBP": {"calendar": "TARGT"}}}, {}, "fx.EURGBP.calendar: unknown calendar"),
        ({"fx": {"USDGBP": {"volatility": 0.1}}}, {}, "fx.USDGBP: its rate follows from other pairs"),
        ({"fx": {"EURUSD": {"on_surface": True}}}, {}, "is also given the other way round"),
        ({}, {("dividend", "RIC:.X", ""): 0.01}, "has dividend quotes too"),
        ({}, {("dividend", "STOCK", ""): 0.01}, "has no tenor, and others have one"),
    ],
)
def test_bad_input_is_named(tmp_path, settings, market, cause):
    with pytest.raises(InputError, match=cause):
        read_inputs(write(tmp_path, OPTIONS, settings, market))


def test_a_listed_expiry_that_cannot_be_met_is_refused_under_its_quote(tmp_path):
    with (
        pytest.raises(InputError, match=r"equity_vol STOCK 5Y of 0\.001 is too low"),
        warnings.catch_warnings(action="ignore"),
    ):
        changes = {"equities": {"STOCK": {"fit_expiries": ["2Y", "4Y"]}}}, {("equity_vol", "STOCK", "5Y"): 0.001}
        load_for_today(write(tmp_path, [trade("equity_forward", "STOCK", 40, books.LAST)], *changes))
