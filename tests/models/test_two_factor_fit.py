"""Two factors that are fitted to the textbook's prices of a matrix of swaptions; and SABR."""

import tomllib
from itertools import product

import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.report.calibration import calibration_page
from tests import books, oracle
from tests.book.capital.test_exposure import PARTY
from tests.book.margin.paths import simm_of_crif
from tests.models import g2

INDEX, SABR = "EUR-EURIBOR-6M", {"alpha": 0.04, "nu": 0.35, "rho": -0.2}
FREE = {"mean_reversion": [0.1, 0.8], "fit_mean_reversion": True, "volatility": None}


def matrix():
    """By the textbook's bonds, integrated over both factors."""
    (curve, _), quotes = g2.quantlib(), {}
    along, (across, weights) = np.linspace(-7, 7, 2801), np.polynomial.hermite_e.hermegauss(12)
    normals, weights = np.reshape(np.meshgrid(along, across), (2, -1)), np.outer(weights, np.exp(-(along**2) / 2))
    conventions = oracle.euribor(curve), ql.Period("1Y"), oracle.BOND_BASIS, ql.Actual360(), curve
    for expiry, term in product(("1Y", "3Y", "7Y"), ("1Y", "2Y", "5Y", "10Y")):
        terms = ql.Period(expiry), ql.Period(term), ql.makeQuoteHandle(0.01), *conventions
        helper = ql.SwaptionHelper(*terms, ql.BlackCalibrationHelper.PriceError, ql.nullDouble(), 1.0, ql.Normal)
        swap, time = helper.underlying(), curve.timeFromReference(helper.swaptionExpiryDate())
        flows = [
            (swap.startDate(), 1.0),
            (swap.maturityDate(), -1.0),
            *((x.date(), -x.amount()) for x in swap.fixedLeg()),
        ]
        times, amounts = np.array([(curve.timeFromReference(day), amount) for day, amount in flows]).T
        # The first normal is along the level of rates, so that it crosses the boundary of exercise.
        root = np.linalg.cholesky(g2.covariance(time))
        x, y = g2.durations(times[1] - time) @ root
        payoffs = np.maximum(
            amounts @ g2.bonds(curve, time, times, root @ [[x, -y], [y, x]] @ normals / np.hypot(x, y)), 0
        )
        price = curve.discount(time) * np.average(payoffs, weights=weights.ravel())
        quotes["swaption_vol", INDEX, f"{expiry}x{term}"] = 0.01 * price / helper.marketValue()
    return quotes


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    trades = [g2.SWAP, g2.TRADES["bermudan"] | {"maturity": "2034-05-14"}, g2.CAP]
    settings = {"rates": {"EUR": FREE}, "simulation": {"paths": 512, "grid": "1Y"}}
    return books.load(tmp_path_factory.mktemp("fitted"), trades, settings=settings, market=g2.ONE_CURVE | matrix())


@pytest.mark.slow
def test_the_parameters_are_recovered_with_their_derivatives(book):
    fit = jxva.calibrate(book)
    found = tomllib.loads(fit.parameters())["rates"]["EUR"]
    assert np.abs(fit.errors.values).max() < 5e-6
    assert found["mean_reversion"] == pytest.approx(g2.REVERSION, abs=0.01)
    assert found["correlation"] == pytest.approx(g2.CORRELATION, abs=0.01)
    pieces = np.array([list(each.values()) for each in found["volatility"]])
    assert pytest.approx(np.tile(g2.VOLATILITY, (3, 1)), rel=0.02) == pieces.T

    values, keys = np.asarray(book.quotes.values), book.quotes.keys
    direction = values * np.random.default_rng(1).uniform(0.5, 1.5, len(keys))
    up, down = (jxva.calibrate(book, jxva.Quotes(values + x * direction, keys)) for x in (1e-5, -1e-5))
    assert len(fit.estimates) == 9
    for name, (_, stderr, by_quotes) in fit.estimates.items():
        slope = (up.estimates[name].value - down.estimates[name].value) / 2e-5
        assert by_quotes.values @ direction == pytest.approx(slope, rel=1e-3) and stderr > 0, name


@pytest.mark.slow
@pytest.mark.gradient
def test_the_gradient_passes_through_the_fit(book):
    values, keys, random = np.asarray(book.quotes.values), book.quotes.keys, np.random.default_rng(1)
    gradient = jxva.run(book, sensitivities="total").sensitivities["total"]
    for kind in "swaption_vol", "zero":
        direction = random.uniform(0.5, 1.5, len(keys)) * [key.kind == kind for key in keys]
        up, down = (jxva.run(book, jxva.Quotes(values + x * direction, keys)).adjustments.total for x in (1e-7, -1e-7))
        assert gradient.values @ direction == pytest.approx((up - down) / 2e-7, rel=1e-3), kind


@pytest.mark.slow
def test_margin_and_capital_of_two_factors_of_one_speed_are_those_of_one(tmp_path):
    terms = {"netting_sets": {"A": {"initial_margin": {"method": "simm"}}}, "capital": {"cost": 0.1}} | PARTY
    terms["usd_rate"] = 1.15
    two = {"mean_reversion": [0.04, 0.04], "volatility": [0.009, 0.009], "correlation": -0.5}
    found, expected = (
        books.load(tmp_path / str(n), [g2.SWAP], settings=terms | {"rates": {"EUR": own}})
        for n, own in enumerate((two, {}))
    )
    results = jxva.run(found)
    assert results.profiles["posted"][0, 0] == pytest.approx(simm_of_crif(found, 1.15)[0], rel=1e-6)
    for name in "mva", "kva":
        assert results.adjustments[name] == pytest.approx(jxva.run(expected).adjustments[name], rel=0.01)


@pytest.mark.slow
def test_sabr_is_recovered_from_quantlibs_smile(tmp_path):
    oracle.start()
    plain = books.load(tmp_path, [books.swap()], market={("swaption_vol", INDEX, "2Yx5Y"): 0.01})
    (swaption,) = jxva.calibrate(plain).swaptions
    time, market = (swaption.expiry - books.TODAY).days / 365, {}
    for strike in 0.01, 0.02, 0.03, 0.04, 0.055:
        terms = strike + 0.02, swaption.rate + 0.02, time, SABR["alpha"], 0.5, SABR["nu"], SABR["rho"], ql.Normal
        market["swaption_vol", INDEX, "2Yx5Y", strike] = ql.sabrVolatility(*terms)
    book = books.load(tmp_path, [books.swap()], market=market)
    fit = jxva.calibrate(book, beta=0.5, shift=0.02)
    assert {name.split()[-1]: each.value for name, each in fit.estimates.items()} == pytest.approx(SABR, rel=0.01)
    assert f"{INDEX} 2Y, SABR" in calibration_page(book, fit)

    values, keys = np.asarray(book.quotes.values), book.quotes.keys
    direction = values * np.random.default_rng(1).uniform(0.5, 1.5, len(keys))
    moved = (jxva.Quotes(values + x * direction, keys) for x in (1e-5, -1e-5))
    up, down = (jxva.calibrate(book, each, beta=0.5, shift=0.02).estimates for each in moved)
    for name, each in fit.estimates.items():
        assert each.by_quotes.values @ direction == pytest.approx((up[name][0] - down[name][0]) / 2e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"mean_reversion": [0.03, 0.5]}, "must both be lists of two"),
        ({"correlation": -0.5}, "correlation is between two factors"),
        ({"mean_reversion": [0.03, 0.5], "volatility": [0.01, 0.01]}, "need their correlation"),
        (FREE, "5 parameters to fit, and only 1 swaption quotes"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, rates, message):
    market = {("swaption_vol", INDEX, "2Yx5Y"): 0.01}
    with pytest.raises(jxva.InputError, match=f"rates.EUR.*{message}"):
        books.warnings_of(books.write_book(tmp_path, [books.swap()], {"rates": {"EUR": rates}}, market))
