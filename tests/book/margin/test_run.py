"""Margin in a run: the agreement's terms, VaR and expected shortfall, MVA and its gradient."""

import numpy as np
import pytest

import jxva
from tests import books
from tests.book.margin.paths import assert_gradient
from tests.books import swap

OPTIONS = {"paths": 512, "sensitivities": ["mva", "cva"]}  # one program for all runs
HORIZON = 14 / 365


def load(folder, trades=None, cleared=False, **margin):
    terms = {"cleared": cleared, "initial_margin": {"threshold": 1e-9, "spread": 0.01} | margin}
    settings = {"usd_rate": 1.1, "simulation": {"grid": "6M"}, "regression": {"paths": 4096}}
    return books.load(folder, trades or [swap()], settings=settings | {"netting_sets": {"A": terms}})


def run(folder, **changes):
    return jxva.run(load(folder, **changes), **OPTIONS)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"))


def test_mva_is_the_cost_of_funding_the_posted_margin(plain, tmp_path):
    times = load(tmp_path).times
    hazard = 0.03 * times + 0.01 * np.maximum(times - 2, 0)
    cost = 0.01 * np.trapezoid(plain.profiles["posted"][0] * np.exp(-hazard - 0.023 * times), times)
    assert plain.adjustments.mva[0] == pytest.approx(-cost, rel=0.01)


def test_a_threshold_comes_off_the_margin_and_leaves_exposure(plain, tmp_path):
    results = run(tmp_path, bank_threshold=1e5, counterparty_threshold=1e12)
    assert results.profiles["posted"][0, 0] == pytest.approx(plain.profiles["posted"][0, 0] - 1e5)
    assert not results.profiles["held"].any()
    assert results.adjustments.cva < plain.adjustments.cva < 0 < plain.adjustments.dva < results.adjustments.dva


def test_a_clearing_house_posts_nothing(plain, tmp_path):
    results = run(tmp_path, cleared=True, multiplier=1.5)
    assert not results.profiles["held"].any()
    assert results.adjustments.mva == pytest.approx(1.5 * plain.adjustments.mva)


@pytest.mark.parametrize(("method", "deviations"), [("var", 2.326348), ("es", 2.665214)])
def test_regression_meets_the_normal_closed_form(tmp_path, method, deviations):
    """At a rate of zero a swap is its floating leg, which moves as two bonds do."""
    book = load(tmp_path, [swap(start="2029-03-12", index="EUR-ESTR", rate=0.0)], method=method)
    times, ends = book.times[:5, None], np.array([3.008, 5.003])
    zero = np.interp(ends, [3, 10], [0.069, 0.27]) - np.interp(times, [0, 1, 3], [0, 0.02, 0.069])
    slope = 1e7 * np.diff(np.exp(-zero) * -np.expm1(-0.04 * (ends - times)) / 0.04)[:, 0]
    margins = jxva.run(book, paths=512).profiles
    assert margins["posted"][0, :5] == pytest.approx(deviations * 0.009 * HORIZON**0.5 * slope, rel=0.03)
    assert margins["held"] == pytest.approx(margins["posted"])


@pytest.mark.slow
def test_the_margin_is_scaled_to_todays_balance(tmp_path):
    book = load(tmp_path, method="var", balance=5e5)
    assert jxva.run(book, paths=512).profiles["posted"][0, 0] == pytest.approx(5e5)


@pytest.mark.slow
def test_the_proceeds_of_an_exercise_are_no_loss(tmp_path):
    """A put that is exercised within days moves as the share does: for a week at least, and two at most."""
    put = {"type": "equity_option", "side": "long", "underlying": "X", "option_type": "put", "exercise": "american"}
    market = {("equity", "X", ""): 10.0, ("dividend", "X", ""): 0.0, ("equity_vol", "X", "1Y"): 0.1}
    settings = {"equities": {"X": {"currency": "EUR"}}, "netting_sets": {"A": {"initial_margin": {"method": "var"}}}}
    trades = [put | {"notional": 1000, "strike": 15, "maturity": "2027-03-10"}]
    book = books.load(tmp_path, trades, market=market, settings=settings | {"regression": {"paths": 1024}})
    least, most = 2.326348 * 10_000 * 0.1 * np.sqrt([7 / 365, HORIZON])
    assert least < jxva.run(book, paths=512).profiles["posted"][0, 0] < most


@pytest.mark.gradient
@pytest.mark.parametrize("margin", [{}, pytest.param({"method": "var", "balance": 2e5}, marks=pytest.mark.slow)])
def test_gradient_is_that_of_central_differences(tmp_path, margin):
    assert_gradient(load(tmp_path, threshold=3e4, **margin))


@pytest.mark.parametrize("method", ["simm", pytest.param("var", marks=pytest.mark.slow)])
def test_a_flat_book_has_no_margin_and_a_finite_gradient(tmp_path, method):
    results = run(tmp_path, trades=[swap(), swap(side="receiver")], method=method)
    assert results.profiles["posted"] == pytest.approx(0, abs=1e-6)
    assert np.isfinite(results.sensitivities["mva"].values).all()


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        ({"simm_version": "2.9"}, "initial_margin.simm_version: SIMM version '2.9' is not bundled"),
        ({"method": "flat"}, "initial_margin: method = 'flat' needs a balance"),
        ({"balance": 1e5}, "initial_margin.balance: has no meaning for method = 'simm'"),
        ({"method": "var", "horizon": "0D"}, "initial_margin.horizon: must be at least a day"),
        ({"confidence": 0.95}, "initial_margin.confidence: has no meaning for method = 'simm'"),
        ({"cleared": True, "direction": "receive_only"}, "initial_margin.direction: a clearing house posts no margin"),
    ],
)
def test_bad_settings_name_their_key(tmp_path, margin, message):
    with pytest.raises(jxva.InputError, match=f"book.toml, netting_sets.A.{message}"):
        load(tmp_path, **margin)
