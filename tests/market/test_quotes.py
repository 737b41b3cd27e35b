"""Discount factors, the shortest deposits, and quotes that are impossible or that the book does not reach."""

import datetime
import math

import jax
import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.io.book_file import read_inputs
from tests import books
from tests.desk import quoted


def test_a_curve_of_discount_factors_is_that_of_their_zero_rates(tmp_path):
    zeros = {key: rate for key, rate in books.MARKET.items() if key[0] == "zero"}
    times = {key: (books.TODAY.replace(2026 + int(key[2][:-1])) - books.TODAY).days / 365 for key in zeros}
    factors = {("discount", *key[1:]): math.exp(-rate * times[key]) for key, rate in zeros.items()}
    market = dict.fromkeys(zeros) | factors | {("discount", "EUR-ESTR", books.TODAY.isoformat()): 1}
    by_rates, by_factors = (
        jxva.run(books.load(tmp_path, [books.swap()], market=each), paths=512, sensitivities="total")
        for each in ({}, market)
    )
    assert by_factors.npv == pytest.approx(by_rates.npv, rel=1e-9)
    for key, factor in zip(zeros, factors, strict=True):  # by the chain rule
        slope = by_factors.sensitivities["total"][factor] * -times[key] * factors[factor]
        assert slope == pytest.approx(by_rates.sensitivities["total"][key], rel=1e-7)


def test_deposits_in_business_days_match_quantlib(tmp_path):
    today, rates = datetime.date(2026, 4, 1), {"ON": 0.019, "TN": 0.021, "SN": 0.018, "10BD": 0.022}
    market = {key: None for key in books.MARKET if key[1] == "EUR-ESTR"}
    market |= {("par", "EUR-ESTR", tenor): rate for tenor, rate in rates.items()}
    universe = read_inputs(books.write_book(tmp_path, [books.swap()], {"valuation_date": today}, market)).universe
    plan = universe.curves.plan
    knots = jax.jit(lambda quotes: plan.fit(quotes))(
        np.array([*(quote.value for quote in universe.sheet.quotes), 0.0])
    )[0]
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        helpers = [
            ql.DepositRateHelper(rate, ql.Period(days, ql.Days), lag, ql.TARGET(), ql.Following, False, ql.Actual360())
            for rate, days, lag in zip(rates.values(), (1, 1, 1, 10), (0, 1, 2, 2), strict=True)
        ]
        dates, expected = zip(
            *ql.PiecewiseLogLinearDiscount(0, ql.TARGET(), helpers, ql.Actual365Fixed()).nodes(), strict=True
        )
    assert (plan.times[:5] * 365).round().tolist() == [date - dates[0] for date in dates]
    assert np.exp(knots[:5]) == pytest.approx(expected, abs=1e-11)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """A book that ends within two years, on quotes that go on."""
    return jxva.load_book(quoted.write(tmp_path_factory.mktemp("short"), trades=[books.swap(maturity="2027-10-17")]))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (("par", "EUR-ESTR", "7Y"), "45%"),
        (("cds", "ALPHA", "5Y"), 0.002),
        (("swaption_vol", quoted.INDEX, "4Yx1Y"), 0.002),
    ],
)
def test_a_quote_past_the_last_date_that_nothing_fits_is_left_out(tmp_path, short, key, value):
    trades = [books.swap(maturity="2027-10-17")]
    with pytest.warns(jxva.InputWarning, match=f"{' '.join(key)} of .* past the book's last date, and is left out"):
        book = jxva.load_book(quoted.write(tmp_path, trades=trades, market={key: value}))
    without = jxva.load_book(quoted.write(tmp_path, trades=trades, market={key: None}))
    found, expected = jxva.calibrate(book), jxva.calibrate(without)
    assert (book.quotes.keys, len(book.warnings)) == (short.quotes.keys, 1)
    for curves in "zero_rates", "hazard_rates", "volatilities":
        for name, curve in getattr(expected, curves).items():
            assert getattr(found, curves)[name] == pytest.approx(curve, rel=1e-9)


def test_a_scenario_goes_on_unless_the_book_depends_on_its_misfit(short):
    with pytest.warns(jxva.InputWarning, match=r"cds ALPHA 5Y of 0\.002 needs .* so the run goes on"):
        jxva.calibrate(short, short.quotes.shifted(-0.014, "cds", "ALPHA", "5Y"))
    with pytest.raises(jxva.InputError, match=r"par EUR-ESTR 3Y of 3\.023 fits no curve"):
        jxva.calibrate(short, short.quotes.shifted(3.0, "par", "EUR-ESTR", "3Y"))


@pytest.fixture(scope="module")
def cross(tmp_path_factory):
    return books.load(tmp_path_factory.mktemp("cross"), [books.swap()], cross=True)


def test_a_volatility_past_the_last_date_that_nothing_fits_is_left_out(tmp_path):
    trades = [books.swap(maturity="2027-10-17")]
    with pytest.warns(jxva.InputWarning, match="fx_vol EURUSD 5Y of 0.02 is too low .* and is left out"):
        book = books.load(tmp_path, trades, cross=True, market={("fx_vol", "EURUSD", "5Y"): 0.02})
    without = books.load(tmp_path, trades, cross=True, market={("fx_vol", "EURUSD", "5Y"): None})
    found, expected = (jxva.calibrate(each).volatilities["EURUSD"] for each in (book, without))
    assert found == pytest.approx(expected, rel=1e-9)


def stress(book, quotes):
    return jxva.stress(book, {"Bad": quotes})


@pytest.mark.parametrize("call", [jxva.run, jxva.adjustments, stress, jxva.cube, jxva.gamma, jxva.hedge, jxva.crif])
def test_a_plain_call_refuses_impossible_quotes(cross, call):
    shifts = {
        "hazard ALPHA 2Y of -0.01 must be from 0 to 10": (-0.03, "hazard", "ALPHA"),
        "recovery ALPHA of 1.4 must be from 0 to 1": (1.0, "recovery"),
        "fx EURUSD of 0 must be": (-1.15, "fx"),
        "rates.EUR.volatility of -0.001 must be": (-0.01, "model", "rates.EUR.volatility"),
        "equity_vol STOCK 1Y is not a finite number": (math.nan, "equity_vol"),
        "correlations.EUR:EURUSD, .* are not positive semi-definite": (0.85, "model", "correlations.EUR:EURUSD"),
    }
    for message, shift in shifts.items():
        with pytest.raises(jxva.InputError, match=message):
            call(cross, cross.quotes.shifted(*shift))
