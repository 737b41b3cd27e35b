"""The default rule gives the integral over every day, wherever the grid's dates fall."""

import datetime

import jax
import numpy as np
import pytest

import jxva
from jxva.book import nodes
from jxva.book.jumps import Jumps
from jxva.engine import journal
from tests import books
from tests.book import every_day

pytestmark = pytest.mark.slow

CONTINUOUS = {"xva": {"rule": None}}
# The first pays two days before a date of the grid, and the second a week after one.
SWAPS = [books.swap(start=f"2026-09-{day}", maturity=f"2029-09-{day}") for day in ("08", "17")]
MARGINED = {
    "HIT": (SWAPS[0], {}),
    "MISS": (SWAPS[1], {}),
    "TEN_DAYS": (SWAPS[1], {"margin_period": "10D"}),
    "THRESHOLD": (SWAPS[1], {"threshold": 1e5}),
    "TRANSFER": (SWAPS[1], {"minimum_transfer": 5e4}),
    "LARGE_TRANSFER": (SWAPS[1], {"minimum_transfer": 2e5, "threshold": 1e5}),
}
_DRAWS = np.random.default_rng(1)
FORWARDS = {  # euros, strike and day; the grid has the 365th
    "ON": [(-1e7, 1.17, 365)],
    "AFTER": [(-1e7, 1.17, 366)],
    "WEEK": [(1e7, 1.15, 7)],
    "OFFSETTING": [(1e7, 1.17, 497), (-1e7, 1.17, 500)],
    "MANY": list(zip(_DRAWS.normal(0, 1e7, 200), _DRAWS.normal(1.17, 0.04, 200), 7 * _DRAWS.integers(1, 80, 200))),  # noqa: B905
}


def load_swaps(folder, **settings):
    sets = {name: {"counterparty": "ALPHA", "csa": csa} for name, (_, csa) in MARGINED.items()}
    trades = [trade | {"netting_set": name} for name, (trade, _) in MARGINED.items()]
    return books.load(folder, trades, settings=CONTINUOUS | {"netting_sets": sets | {"A": None}} | settings)


def load_forwards(folder, forwards, **settings):
    trades = [
        {"type": "fx_forward", "underlying": "EURUSD", "netting_set": name, "side": "long" if euros > 0 else "short"}
        | {"notional": abs(euros), "strike": strike, "maturity": books.TODAY + datetime.timedelta(int(day))}
        for name, own in forwards.items()
        for euros, strike, day in own
    ]
    sets = {name: {"counterparty": "ALPHA"} for name in forwards} | {"A": None}
    still = {"rates": {"EUR": {"volatility": 0.0}, "USD": {"volatility": 0.0}}, "netting_sets": sets}
    market = {("fx_vol", "EURUSD", "5Y"): 0.08}
    return books.load(folder, trades, settings=CONTINUOUS | still | settings, market=market, cross=True)


@pytest.fixture(scope="module")
def swaps(tmp_path_factory):
    return load_swaps(tmp_path_factory.mktemp("swaps"))


@pytest.fixture(scope="module")
def results(swaps):
    return jxva.run(swaps, paths=8192)


def on_every_day(name):
    trade, csa = MARGINED[name]
    terms = {key: value for key, value in csa.items() if key != "margin_period"}
    period = int(csa.get("margin_period", "14D")[:-1])
    last = (datetime.date.fromisoformat(trade["maturity"]) - books.TODAY).days + period + 2
    return every_day.of_margined(*every_day.swap_values(trade, last), period, **terms)


@pytest.mark.parametrize("name", [name for name in MARGINED if name != "LARGE_TRANSFER"])
def test_margined_swaps_against_a_call_on_every_day(swaps, results, name):
    place, expected = swaps.netting_sets.index(name), on_every_day(name)
    assert {key: results.adjustments[key][place] for key in expected} == pytest.approx(expected, rel=0.02)
    assert (results.adjustments.stderr.cva[place] > -0.01 * expected["cva"]) == (name == "TRANSFER")


def test_under_a_minimum_transfer_as_large_as_the_exposure_the_error_covers_the_gap(swaps, results):
    """There the daily calls are only approximated, and miss 2%."""
    place = swaps.netting_sets.index("LARGE_TRANSFER")
    for name, expected in on_every_day("LARGE_TRANSFER").items():
        assert abs(results.adjustments[name][place] - expected) < results.adjustments.stderr[name][place]
        assert results.adjustments.stderr[name][place] < 0.05 * abs(expected)


def test_the_grid_gives_only_the_profiles(results, tmp_path):
    grid = ["2026-04-01", *(f"{months}M" for months in range(4, 46, 3))]
    other = jxva.run(load_swaps(tmp_path, simulation={"grid": grid}), paths=8192).adjustments
    errors = np.hypot(other.stderr.cva, results.adjustments.stderr.cva)
    assert (np.abs(other.cva - results.adjustments.cva) < 3 * errors).all()
    assert other.cva == pytest.approx(results.adjustments.cva, rel=0.02)


def test_threads_and_an_interruption_change_nothing(swaps, results, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SAVE_EVERY", 0.0)
    options, shares = {"paths": 8192, "journal": tmp_path / "journal"}, []

    def interrupt(_):
        if options["journal"].exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jxva.run(swaps, progress=interrupt, **options)
    resumed = jxva.run(swaps, threads=1, progress=shares.append, **options)
    assert shares[0] > 0.1 and shares == sorted(shares) and shares[-1] == 1
    assert np.array_equal(resumed.replicates, results.replicates)
    assert np.array_equal(resumed.profiles["pfe"], results.profiles["pfe"])


@pytest.mark.parametrize("period", [1, 2, 5, 10, 14, 20])
def test_every_spike_holds_a_node(period):
    found = nodes.nodes_of(11_000, [Jumps(np.array([11_000 - period]), np.ones(1), 1.0, period)])
    assert found[0] == 0.5 and found[-1] > 11_000 and np.diff(found).max() <= period


def test_the_grid_runs_a_margin_period_past_the_last_payment(tmp_path):
    trade = books.swap(start="2026-09-08", maturity="2027-03-08")
    book = books.load(tmp_path, [trade], settings={"netting_sets": {"A": {"csa": {}}}})
    assert book.dates[-1] == datetime.date(2027, 6, 10)


@pytest.mark.gradient
def test_forwards_and_their_delta_against_blacks_formula_on_every_day(tmp_path):
    book, key = load_forwards(tmp_path, FORWARDS), ("fx", "EURUSD", "")
    found = jxva.run(book, paths=16384, sensitivities="cva", allocation=True)
    for place, forwards in enumerate(FORWARDS.values()):
        for name, expected in every_day.of_forwards(forwards).items():
            value, error = found.adjustments[name][place], found.adjustments.stderr[name][place]
            assert abs(value - expected) < min(0.01 * abs(expected), 4 * error)
        up, down = (every_day.of_forwards(forwards, every_day.SPOT + move)["cva"] for move in (1e-5, -1e-5))
        assert found.sensitivities["cva"][key][place] == pytest.approx((up - down) / 2e-5, rel=0.01)
    assert found.allocation["cva"].sum() == pytest.approx(found.adjustments.cva.sum())
    keys = [key, ("zero", "USD-SOFR", "1Y"), ("fx_vol", "EURUSD", "1Y"), ("hazard", "ALPHA", "2Y")]
    differences = books.central_differences(book, "cva", 1e-7, keys, paths=16384)
    assert np.stack([found.sensitivities["cva"][each] for each in keys], -1) == pytest.approx(differences, rel=1e-3)


def test_a_stochastic_hazard_rate_against_small_steps(tmp_path):
    forwards = {"WRONG": FORWARDS["ON"], "RIGHT": [(1e7, 1.17, 365)]}
    settings = {"credit": {"ALPHA": {"volatility": 0.8, "mean_reversion": 0.2}}, "correlations": {"ALPHA:EURUSD": -0.6}}
    found = jxva.run(load_forwards(tmp_path, forwards, **settings), paths=32768).adjustments.cva
    expected = [every_day.wrong_way_cva(each, 0.2, 0.8, -0.6) for each in forwards.values()]
    assert found == pytest.approx(expected, rel=0.01)


def test_the_pure_function_is_the_run(tmp_path):
    book = books.load(tmp_path, SWAPS, settings=CONTINUOUS | {"netting_sets": {"A": {"csa": {"threshold": 1e5}}}})
    expected = jxva.run(book, paths=1000, sensitivities="total")
    total, risk = jax.value_and_grad(lambda quotes: jxva.adjustments(book, quotes, paths=1000).total.sum())(book.quotes)
    assert total == pytest.approx(expected.adjustments.total.sum(), rel=1e-9)
    assert risk.values == pytest.approx(expected.sensitivities["total"].values[0], rel=1e-8)
