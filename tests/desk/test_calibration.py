import math
import tomllib

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import least_squares

import jxva
from tests import books
from tests.desk import quoted

FREE = {"fit_mean_reversion": True}


def calibrated(folder, *arguments, **options):
    return jxva.calibrate(jxva.load_book(quoted.write(folder, *arguments, **options)))


def day(date):
    return ql.Date(date.day, date.month, date.year)


@pytest.fixture
def quantlib_today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = day(books.TODAY)
        yield


def quantlib_curve(rates):
    factors = [math.exp(-rate * (date - books.TODAY).days / 365) for date, rate in rates.items()]
    curve = ql.DiscountCurve([day(books.TODAY), *map(day, rates)], [1.0, *factors], ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def quantlib_prices(fit, reversion, volatilities):
    """By Bachelier's formula on the quotes, and by integration in QuantLib's own Hull–White model with two curves."""
    discount, index = quantlib_curve(fit.zero_rates["EUR-ESTR"]), quantlib_curve(fit.zero_rates[quoted.INDEX])
    steps, pieces = [day(date) for date in fit.volatilities["EUR"]][:-1], [*volatilities, reversion]
    handles = [ql.QuoteHandle(ql.SimpleQuote(float(each))) for each in pieces]
    model = ql.Gsr(discount, steps, handles[:-1], handles[-1:], 8.0)
    prices = []
    for each in fit.swaptions:
        terms = {"effectiveDate": day(each.start), "terminationDate": day(each.maturity)}
        swap = ql.MakeVanillaSwap(ql.Period("1Y"), ql.Euribor6M(index), each.rate, ql.Period("0D"), **terms)
        option = ql.Swaption(swap, ql.EuropeanExercise(day(each.expiry)))
        quote = ql.QuoteHandle(ql.SimpleQuote(float(fit.market[each.key])))
        option.setPricingEngine(ql.BachelierSwaptionEngine(discount, quote))
        market = option.NPV()
        option.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 512, 8.0, True, False, discount))
        prices.append((market, option.NPV()))
    return np.array(prices).T


@pytest.mark.parametrize(
    ("volatilities", "rates"), [(quoted.EXACT, {}), (quoted.MATRIX, FREE)], ids=["exact", "matrix"]
)
def test_swaption_prices_match_quantlib(tmp_path, quantlib_today, volatilities, rates):
    fit = calibrated(tmp_path, volatilities, **rates)
    market, model = quantlib_prices(fit, fit.mean_reversions["EUR"], fit.volatilities["EUR"].values())
    assert [each.market_price for each in fit.swaptions] == pytest.approx(market, rel=1e-10)
    # QuantLib integrates on a grid, and it scales the whole coupon by the spread between the curves.
    assert [each.model_price for each in fit.swaptions] == pytest.approx(model, rel=1e-4)
    assert (np.abs(fit.errors.values).max() < 1e-12) == (volatilities is quoted.EXACT)


def test_least_squares_finds_scipys_optimum_and_parameters_paste_back(tmp_path):
    weights = {"1Yx1Y": 0.1, "4Yx3Y": 5.0}
    fit = calibrated(tmp_path, quoted.MATRIX, weights=weights, **FREE)
    pasted = jxva.load_book(quoted.write(tmp_path, quoted.MATRIX, **tomllib.loads(fit.parameters())["rates"]["EUR"]))
    assert jxva.calibrate(pasted).model.values == pytest.approx(np.asarray(fit.model.values), abs=1e-14)

    free = np.array([key.kind == "model" for key in pasted.quotes.keys])
    roots = np.array([weights.get(key.tenor, 1.0) ** 0.5 * (key.kind == "swaption_vol") for key in fit.market.keys])

    def misses(parameters):
        values = np.array(pasted.quotes.values)
        values[free] = parameters
        return 1e4 * roots * np.asarray(jxva.calibrate(pasted, jxva.Quotes(values, pasted.quotes.keys)).errors.values)

    best = least_squares(misses, [0.02, 0.01, 0.01, 0.01], "3-point", x_scale=0.01, xtol=1e-13, ftol=1e-14).x
    assert [fit.mean_reversions["EUR"], *fit.volatilities["EUR"].values()] == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
def test_repricing_the_quoted_swaptions_gives_the_printed_errors(tmp_path):
    fit = calibrated(tmp_path, quoted.MATRIX, **FREE)
    option = {"type": "swaption", "side": "long", "option_type": "payer", "notional": 1}
    trades = [
        books.swap(expiry=each.expiry, start=each.start, maturity=each.maturity, rate=each.rate, **option)
        for each in fit.swaptions
    ]
    values = jxva.run(jxva.load_book(quoted.write(tmp_path, quoted.MATRIX, trades, **FREE)), paths=32).npv
    for value, each in zip(values, fit.swaptions, strict=True):
        assert value == pytest.approx(each.model_price, abs=1e-10)  # a trade is valued by a truncated series
        error = (value / each.market_price - 1) * fit.market[each.key]
        assert error == pytest.approx(float(fit.errors[each.key]), abs=1e-10)
        assert abs(error) > 1e-6


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize(
    ("volatilities", "rates"),
    [(quoted.EXACT, {}), (quoted.MATRIX, FREE), (quoted.MATRIX | {"4Yx1Y": 0.005, "4Yx3Y": 0.005}, FREE)],
    ids=["exact", "matrix", "on a bound"],
)
def test_sensitivities_pass_through_the_fit(tmp_path, volatilities, rates):
    book = jxva.load_book(quoted.write(tmp_path, volatilities, **rates))
    assert (min(jxva.calibrate(book).volatilities["EUR"].values()) == 0) == (volatilities["4Yx1Y"] == 0.005)
    gradient = jxva.run(book, paths=512, sensitivities="total").sensitivities["total"].values
    differences = books.central_differences(book, "total", 1e-8, paths=512)
    assert gradient == pytest.approx(differences, rel=1e-4, abs=0.1)
    assert np.abs(gradient[0, [key.kind == "swaption_vol" for key in book.quotes.keys]]).min() > 100


def test_a_failed_fit_names_its_quotes(tmp_path):
    with pytest.raises(jxva.InputError) as caught:
        calibrated(tmp_path, quoted.EXACT | {"2Yx3Y": 0.004}, market={("cds", "ALPHA", "5Y"): 0.002})
    credit, volatility = caught.value.faults
    assert "market.csv, row" in credit
    assert "cds ALPHA 5Y of 0.002 needs a negative or infinite hazard rate, given 2Y at 0.012" in credit
    assert "2Yx3Y of 0.004 is too low for any volatility to fit, given 1Yx4Y at 0.008" in volatility


def test_a_stray_quote_in_a_matrix_is_named(tmp_path):
    with pytest.warns(jxva.InputWarning, match="2Yx1Y of 0.0009 is fitted poorly"):
        calibrated(tmp_path, quoted.MATRIX | {"2Yx1Y": 0.0009}, **FREE)
