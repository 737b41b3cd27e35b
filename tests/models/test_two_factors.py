"""Two Gaussian factors: against QuantLib and the textbook, and against one factor where they are one."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from numpy.polynomial import hermite_e

import jxva
from jxva.engine.simulation import Simulation
from jxva.engine.stages import fit
from tests import books, oracle
from tests.models import g2

pytestmark = pytest.mark.slow

FX = {"type": "fx_option", "side": "long", "notional": 1e7, "underlying": "EURUSD", "strike": 1.25}
FX |= {"option_type": "call", "maturity": "2031-03-10"}
RESETS = {"type": "cross_currency_swap", "side": "payer", "notional": 1e7, "index": "EUR-ESTR", "resets": "other"}
RESETS |= {"start": "2031-06-12", "maturity": "2036-06-12", "other_index": "USD-SOFR", "other_spread": 0.004}
FOREIGN = {
    "fx": FX,
    "american": FX | {"option_type": "put", "exercise": "american"},
    "dollars": books.swap(index="USD-SOFR", start="2031-06-12", maturity="2039-05-14", rate=0.03),
    "resets": RESETS | {"other_notional": 1.2e7},
}
TRADES = g2.TRADES | FOREIGN
PATHS = 16384


def load(folder, trades=TRADES, **settings):
    return g2.load(folder, trades, {"rates": {"EUR": g2.EUR, "USD": g2.USD}} | settings, cross=True)


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    book = load(tmp_path_factory.mktemp("g2"))
    cube = jxva.cube(book, paths=PATHS)
    return book, dict(zip(TRADES, cube.values, strict=True)), cube.discount


def date_of(book, day):
    return book.dates.index(datetime.date.fromisoformat(day))


def states(book, date):
    """EUR's on the first block of paths."""
    simulation, own = Simulation(fit(book, None, 1).model, book.packer.sampler, 1, False, 1), book.sets[0]
    track = simulation.block(0).simulated(0, own.timelines[0]).track
    return np.asarray(track.whole().states)[:, own.agreements.exposure_dates[date]]


def test_swaptions_are_quantlibs(valued):
    curve, model = g2.quantlib()
    swap = oracle.swap(g2.TRADES["bermudan"], oracle.euribor(curve), curve)
    dates = [ql.TARGET().advance(day, -2, ql.Days) for day in list(swap.fixedSchedule())[:-1]]
    for name, exercise in ("receiver", ql.EuropeanExercise(dates[0])), ("bermudan", ql.BermudanExercise(dates)):
        option = ql.Swaption(swap, exercise)
        option.setPricingEngine(ql.FdG2SwaptionEngine(model, 100, 100, 60))
        assert valued[1][name][0, 0] == pytest.approx(option.NPV(), rel=1.5e-3)


def test_an_fx_option_is_at_its_quoted_volatility(valued):
    oracle.start()
    euro, dollar = (oracle.curve(name).discount(1826 / 365) for name in ("EUR-ESTR", "USD-SOFR"))
    call = ql.blackFormula(ql.Option.Call, 1.25, 1.15 * euro / dollar, 0.1 * (1826 / 365) ** 0.5, dollar / 1.15)
    assert valued[1]["fx"][0, 0] == pytest.approx(1e7 * call, rel=1e-8)


def test_the_factors_have_their_covariance(valued):
    date = date_of(valued[0], "2036-03-10")
    assert np.cov(states(valued[0], date)) == pytest.approx(g2.covariance(valued[0].times[date]), rel=0.08)


def test_a_swap_and_a_swaption_are_the_textbooks_on_each_path(valued):
    (book, values, _), (curve, _) = valued, g2.quantlib()
    date, (times, amounts) = date_of(book, "2028-03-10"), g2.payer_flows(curve, g2.SWAP)
    now, expiry, found = book.times[date], curve.timeFromReference(oracle.date("2029-05-10")), states(book, date)
    assert values["swap"][date, :512] == pytest.approx(amounts @ g2.bonds(curve, now, times, found), abs=0.5)

    left, (across, weights) = np.exp(-g2.REVERSION * (expiry - now)), hermite_e.hermegauss(8)
    root = np.linalg.cholesky(g2.covariance(expiry) - np.outer(left, left) * g2.covariance(now))
    along = np.linspace(-7, 7, 1401)
    shocks, weights = root @ np.reshape(np.meshgrid(along, across), (2, -1)), np.outer(weights, np.exp(-(along**2) / 2))
    for path, state in enumerate(found.T[:40]):
        mean = left * (state + g2.covariance(now) @ g2.durations(expiry - now))
        payoffs = np.maximum(amounts @ g2.bonds(curve, expiry, times, mean[:, None] + shocks), 0)
        expected = g2.bonds(curve, now, [expiry], state[:, None]).item() * np.average(payoffs, weights=weights.ravel())
        assert values["european"][date, path] == pytest.approx(expected, rel=1e-3, abs=50)


@pytest.mark.parametrize(("bought", "sold", "swap"), [("european", "receiver", "swap"), ("cap", "floor", "strip")])
def test_a_call_less_a_put_is_the_swap_on_each_path(valued, bought, sold, swap):
    """But for the first coupon, whose fixing an exercise draws and a swap takes at its mean."""
    book, values, _ = valued
    gaps = (values[bought] - values[sold] - values[swap]).std(-1)
    gaps[date_of(book, "2029-06-10") : date_of(book, "2029-12-10")] *= bought == "cap"
    assert gaps.max() < 2e-3 * values[swap].std(-1).max()


def test_discounted_values_are_martingales_until_they_pay(valued):
    book, values, discount = valued
    for name, trade in TRADES.items():
        means, noise = (values[name] * discount).mean(-1), (values[name] * discount).std(-1).max() / PATHS**0.5
        first = datetime.date.fromisoformat(trade.get("start", trade["maturity"]))
        before = means[np.array(book.dates) < first + datetime.timedelta(170 * (name in g2.TRADES))]
        assert name == "american" or before == pytest.approx(means[0], abs=noise / 2), name


def test_two_factors_of_one_speed_are_one_factor(tmp_path):
    """On the same curves and Black volatilities. Other correlations would be of other drivers, so are zero."""
    plain = {"correlations": dict.fromkeys(books.CROSS_SETTINGS["correlations"], 0.0)}
    sizes = {"EUR": ([0.009, 0.007], -0.3, 0.04), "USD": ([0.02, 0.018], -0.9, 0.07)}
    two = {x: {"mean_reversion": [a, a], "volatility": both, "correlation": r} for x, (both, r, a) in sizes.items()}
    one = {
        x: {"mean_reversion": a, "volatility": (s * s + t * t + 2 * r * s * t) ** 0.5}
        for x, ((s, t), r, a) in sizes.items()
    }
    found, expected = (
        jxva.run(load(tmp_path / name, rates=rates, **plain), paths=PATHS) for name, rates in (("2", two), ("1", one))
    )
    assert found.npv == pytest.approx(expected.npv, rel=1e-5)
    assert found.adjustments["cva"] == pytest.approx(expected.adjustments["cva"], rel=0.01)
