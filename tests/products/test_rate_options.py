from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books, oracle

SWAP = books.swap(start="2027-05-12", maturity="2030-05-12", rate=0.028)
EUROPEAN = SWAP | {"type": "swaption", "side": "long", "option_type": "payer", "expiry": "2027-05-10"}
BERMUDAN = EUROPEAN | {"exercise": "bermudan", "option_type": "receiver"}
CAP = {
    "type": "cap",
    "side": "long",
    "notional": 1e7,
    "index": "EUR-EURIBOR-6M",
    "start": "2025-12-15",
    "maturity": "2030-12-15",
    "strike": 0.025,
}
SETS = {
    "european": [EUROPEAN],
    "bermudan": [BERMUDAN],
    "straddled": [EUROPEAN, EUROPEAN | {"option_type": "receiver", "side": "short"}],
    "swap": [SWAP],
    "collar": [CAP, CAP | {"type": "floor", "side": "short"}],
    "strip": [
        books.swap(
            start=CAP["start"], maturity=CAP["maturity"], rate=0.025, fixed_frequency="6M", fixed_day_count="ACT/360"
        )
    ],
}
FIXINGS = [("EUR-EURIBOR-6M", "2025-12-11", 0.0265)]


def load(folder, names, **settings):
    trades = [trade | {"netting_set": name} for name in names for trade in SETS[name]]
    sets = {name: {"counterparty": "ALPHA"} for name in names} | {"A": None}
    return books.load(folder, trades, fixings=FIXINGS, settings={"netting_sets": sets, **settings})


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    book = load(tmp_path_factory.mktemp("options"), SETS)
    results = jxva.run(book, paths=16384)
    return book, results, {side: dict(zip(SETS, results.profiles[side], strict=True)) for side in ("epe", "ene")}


def test_swaptions_are_quantlibs(valued):
    oracle.start()
    discount, index = oracle.curve("EUR-ESTR"), oracle.euribor(oracle.curve("EUR-EURIBOR-6M"))
    dates = [ql.TARGET().advance(day, -2, ql.Days) for day in oracle.schedule(SWAP["start"], SWAP["maturity"], "1Y")][
        :-1
    ]
    for found, trade, exercise in zip(
        valued[1].npv, (EUROPEAN, BERMUDAN), (ql.EuropeanExercise(dates[0]), ql.BermudanExercise(dates)), strict=False
    ):
        option = ql.Swaption(oracle.swap(trade, index, discount), exercise)
        option.setPricingEngine(oracle.gaussian_engine(discount))
        assert found == pytest.approx(option.NPV(), rel=1e-4)


def test_a_cap_is_a_strip_of_options_on_bonds(valued):
    oracle.start()
    discount, projection = oracle.curve("EUR-ESTR"), oracle.curve("EUR-EURIBOR-6M")
    dates, expected = list(oracle.schedule(CAP["start"], CAP["maturity"], "6M")), 0.0
    for begin, end in pairwise(dates):
        fixing, first, last = (
            discount.timeFromReference(day) for day in (ql.TARGET().advance(begin, -2, ql.Days), begin, end)
        )
        accrual = (end - begin) / 360
        if fixing < 0:
            expected += (0.0265 - 0.025) * accrual * discount.discount(end)
            continue
        deviation = (
            0.009 * (np.exp(-0.04 * first) - np.exp(-0.04 * last)) / 0.04 * np.sqrt(np.expm1(0.08 * fixing) / 0.08)
        )
        forward = projection.discount(begin) / projection.discount(end)
        expected += ql.blackFormula(ql.Option.Call, 1 + 0.025 * accrual, forward, deviation, discount.discount(end))
    assert valued[1].npv[5] == pytest.approx(1e7 * expected, rel=1e-6)


def test_an_overnight_cap_has_the_variance_of_the_compounded_rate(tmp_path):
    """Black's formula, with the variance of the short rate's integral over each period."""
    oracle.start()
    cap = CAP | {"index": "EUR-ESTR", "start": "2026-03-12", "maturity": "2030-12-12", "fixed_frequency": "3M"}
    curve, expected = oracle.curve("EUR-ESTR"), 0.0
    for begin, end in pairwise(oracle.schedule(cap["start"], cap["maturity"], "3M")):
        first, last = curve.timeFromReference(begin), curve.timeFromReference(end)
        times = np.linspace(0, last, 2001)
        loading = (np.exp(-0.04 * np.maximum(first - times, 0)) - np.exp(-0.04 * (last - times))) / 0.04
        deviation, forward = 0.009 * np.trapezoid(loading**2, times) ** 0.5, curve.discount(begin) / curve.discount(end)
        strike = 1 + 0.025 * (end - begin) / 360
        expected += 1e7 * ql.blackFormula(ql.Option.Call, strike, forward, deviation, curve.discount(end))
    results = jxva.run(books.load(tmp_path, [cap]), paths=16384)
    assert results.npv[0] == pytest.approx(expected, rel=1e-3)
    assert results.profiles["epe"][0, 1] == pytest.approx(expected, rel=2e-3)  # nothing has been paid by then
    assert results.profiles["ene"][0] == pytest.approx(0, abs=1e-3 * expected)


@pytest.mark.parametrize(("name", "trade"), [("european", 0), ("bermudan", 1)])
def test_the_mean_discounted_value_stays_at_todays_price_until_a_flow_is_paid(valued, name, trade):
    book, results, profiles = valued
    before = np.array([str(day) < "2027-11-12" for day in book.dates])
    assert before.sum() == 7  # two of them after the first expiry
    assert (profiles["epe"][name] + profiles["ene"][name])[before] == pytest.approx(results.npv[trade], rel=2e-3)


@pytest.mark.parametrize(("options", "linear"), [("straddled", "swap"), ("collar", "strip")])
def test_a_bought_payer_and_a_sold_receiver_are_the_swap_on_every_date(valued, options, linear):
    """A swaption draws the rate between two dates where a swap takes its mean, so only their means agree closely."""
    epe, ene = valued[2]["epe"], valued[2]["ene"]
    assert epe[options] + ene[options] == pytest.approx(epe[linear] + ene[linear], abs=1e-5 * epe[linear].max())
    assert epe[options] == pytest.approx(epe[linear], abs=1e-3 * epe[linear].max())


def test_a_cap_less_a_floor_cancels_the_swap_though_they_fix_between_dates(tmp_path):
    terms = {"start": "2026-04-24", "maturity": "2030-10-24"}
    trades = [each | terms for each in (*SETS["collar"], SETS["strip"][0] | {"side": "receiver"})]
    profiles = jxva.run(books.load(tmp_path, trades)).profiles
    assert profiles["pfe"] == pytest.approx(0, abs=1e-8 * CAP["notional"])


def test_a_fixed_caplet_keeps_its_value_and_never_turns_into_a_debt(tmp_path):
    caplet = CAP | {"start": "2026-04-24", "maturity": "2026-10-24", "strike": 0.022}
    results = jxva.run(books.load(tmp_path, [caplet, CAP | {"start": "2026-04-24", "notional": 0}]), paths=16384)
    assert results.profiles["epe"][0, 1:3] == pytest.approx(results.npv[0], rel=3e-3)
    assert results.profiles["ene"][0, 1:3] == pytest.approx(0, abs=1e-3 * results.npv[0])


def test_after_exercise_only_the_paths_that_took_the_swap_can_owe(valued):
    book, _, profiles = valued
    after = np.array([str(day) > EUROPEAN["expiry"] for day in book.dates])
    assert profiles["ene"]["european"][~after] == pytest.approx(0, abs=5)
    owed, always = (profiles["ene"][name][after][1:10] for name in ("european", "swap"))
    assert ((always < owed) & (owed < 0)).all()


@pytest.mark.slow
def test_exercise_dates_between_the_grids_get_independent_draws(tmp_path):
    """With one draw for all, the last ENE is 5% short. A grid that has the exercise dates needs no draws."""
    grid, exercises = ["12M", "18M", "24M", "30M", "36M", "42M"], ["2027-05-10", "2028-05-10", "2029-05-10"]
    between, on = (
        jxva.run(load(tmp_path, ["bermudan"], simulation={"grid": each}), paths=262_144).profiles["ene"][0, -1]
        for each in (grid, grid + exercises)
    )
    assert between == pytest.approx(on, rel=0.02)


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize("name", ["european", "bermudan"])
def test_sensitivities_include_the_moving_exercise_boundary(tmp_path, name):
    book = load(tmp_path, [name], simulation={"paths": 1024})
    found = jxva.run(book, sensitivities="total").sensitivities["total"].values
    expected = books.central_differences(book, "total", step=1e-7)
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-4 * np.abs(expected).max())


def test_an_expired_swaption_is_worth_nothing_and_says_so(tmp_path):
    with pytest.warns(jxva.InputWarning, match="row 3: the swaption has expired"):
        book = books.load(tmp_path, [books.swap(), EUROPEAN | {"expiry": "2026-01-05", "start": "2026-01-07"}])
    assert jxva.run(book).npv[1] == 0
