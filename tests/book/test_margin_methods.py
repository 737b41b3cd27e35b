"""Calls on the dates of the grid, against a ledger that is kept day by day on each path."""

import numpy as np
import pytest

import jxva
from jxva.models.model import fit_model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import simulate_paths
from tests import books

pytestmark = pytest.mark.slow

PATHS, PERIOD = 512, 14
GRID = [f"{days}D" for days in (7, 14, 28, 43, 56, 70, 77, 84, 120, 200)]
CSA = {
    "counterparty_threshold": 2e4,
    "bank_threshold": 1e4,
    "counterparty_minimum_transfer": 3e4,
    "bank_minimum_transfer": 1e4,
    "independent_amount": 1.5e4,
    "independent_amount_in": "request",
    "balance": 0.0,
    "margin_method": "on_grid",
    "call_frequency": "1D",
    "post_frequency": "1D",
    "collateral_spread": 0.021,
    "posted_spread": 0.019,
    "index": "EUR-ESTR",
    "floor": True,
}


def load(folder, csa, xva=None, margin=None, **changes):
    settings = {"simulation": {"grid": GRID}, "xva": {"rule": "end", "colva_survival": False} | (xva or {})}
    settings["netting_sets"] = {"A": {"csa": csa, "initial_margin": margin}}
    return books.load(folder, [books.swap()], settings=settings, **changes)


def on_paths(book):
    """By day: the value, the discount factor and the short rate less its forward rate."""
    model, (own,), (bundle,) = fit_model(book.plan, book.quotes.values), book.sets, book.sets[0].bundles
    grid = ModelOnGrid.of(model, own.timelines[0])
    paths = simulate_paths(model, [0], grid.timeline.steps, book.packer.sampler.draw(1, 0, PATHS))
    track, discount = paths.track(0, grid.timeline.lags), np.asarray(grid.discount(paths))
    values = np.asarray(bundle.positions.prepare(model, grid)[1][0].on_all_dates([track], paths.spare)) / discount
    (days,) = book.packer.dates.timelines.values()
    return [dict(zip(days.tolist(), each, strict=False)) for each in (values, discount, np.asarray(track.state))]


def ledger(csa, values, grid, delays, frequencies):
    """The balance on each date of the grid. `delays` are those of a move to the bank, and from it."""
    promised, due = np.full(PATHS, csa["balance"]), np.zeros((grid[-1] + PERIOD + 1, PATHS))
    for day in range(grid[-1] + 1):
        seen = values[min(each for each in grid if each >= day)] + csa["independent_amount"]
        move = np.maximum(seen - 2e4, 0) + np.minimum(seen + 1e4, 0) - promised
        move *= (move >= csa["counterparty_minimum_transfer"]) | (-move >= csa["bank_minimum_transfer"])
        move *= np.where(move > 0, *(day % each == 0 for each in frequencies))
        promised += move
        due[day + delays[0] * (day > 0)] += np.maximum(move, 0)
        due[day + delays[1] * (day > 0)] += np.minimum(move, 0)
    return np.vstack([np.full(PATHS, csa["balance"]), csa["balance"] + due.cumsum(0)[grid[1:]]])


@pytest.mark.parametrize(
    ("terms", "delays"),
    [
        ({}, (PERIOD, PERIOD)),
        ({"call_frequency": "7D", "post_frequency": "7D", "balance": 4e4}, (PERIOD, PERIOD)),
        ({"pays_at_once": "bank", "post_frequency": "30D"}, (PERIOD, 0)),
        ({"pays_at_once": "counterparty"}, (0, PERIOD)),
        ({"margin_method": "close_out"}, (0, 0)),
        ({"carry_shortfall": True, "balance": -4e5}, (PERIOD, PERIOD)),
    ],
)
def test_exposure_colva_and_the_floor_follow_a_daily_ledger(tmp_path, terms, delays):
    csa = CSA | terms
    book = load(tmp_path, csa)
    (values, discounts, states), grid = on_paths(book), book.packer.exposure_days.tolist()
    balances = ledger(csa, values, grid, delays, [int(csa[f"{side}_frequency"][:-1]) for side in ("call", "post")])
    later = PERIOD if csa["margin_method"] == "close_out" else 0
    discount = np.array([discounts[day] for day in grid])
    exposures = (np.array([values[day + later * (day > 0)] for day in grid]) - balances) * discount
    if "carry_shortfall" in csa:
        exposures[1:3] += values[0] - csa["balance"]

    results = jxva.run(book, paths=PATHS, allocation=False)
    assert results.profiles["epe"][0] == pytest.approx(np.maximum(exposures, 0).mean(-1), abs=1e-6)
    assert results.profiles["ene"][0] == pytest.approx(np.minimum(exposures, 0).mean(-1), abs=1e-6)
    assert results.profiles["collateral"][0] == pytest.approx((balances * discount).mean(-1), abs=1e-6)
    spreads, years = np.where(balances >= 0, 0.021, 0.019), np.diff(grid, prepend=0) / 360
    assert results.adjustments.colva[0] == pytest.approx(-(balances * discount * spreads).mean(-1) @ years)
    rates = (0.02 + np.array([states[day] for day in grid])) * 360 / 365
    floor = -(balances * discount * np.maximum(spreads - rates, 0)).mean(-1) @ years
    assert results.details["collateral_floor"].sum() == pytest.approx(floor)


def test_amounts_may_be_in_the_collaterals_currency(tmp_path):
    """Under a threshold that is never reached, only the independent amount is held."""
    csa = {"currency": "USD", "amounts_in": "collateral", "margin_method": "on_grid"}
    csa |= {"threshold": 1e12, "independent_amount": 1.15e6}
    book = load(tmp_path, csa, cross=True, market={("basis", "USD", ""): 0.0})
    held = jxva.run(book, paths=PATHS, allocation=False).profiles["collateral"][0]
    assert held == pytest.approx(1e6 * np.exp(-0.036 * book.times), rel=1e-3)


def test_flat_initial_margin_that_is_not_segregated_funds_the_exposure(tmp_path):
    terms = {"initial_margin": {"method": "flat", "balance": 3e4}}
    settings = {"simulation": {"grid": GRID}, "xva": {"rule": "end"}, "netting_sets": {"A": terms}}
    book = books.load(tmp_path, [books.swap()], settings=books.merged(settings, {"xva": {"segregated_margin": False}}))
    (values, discounts, _), grid = on_paths(book), book.packer.exposure_days.tolist()
    plain = np.array([values[day] * discounts[day] for day in grid])
    epe, ene = np.maximum(plain - 3e4, 0).mean(-1), np.minimum(plain + 3e4, 0).mean(-1)

    results = jxva.run(book, paths=PATHS, allocation=False)
    assert results.profiles["posted"][0] == pytest.approx([np.mean(3e4 / discounts[day]) for day in grid])
    assert results.profiles["epe"][0] == pytest.approx(epe, abs=1e-6)
    assert results.profiles["ene"][0] == pytest.approx(ene, abs=1e-6)
    years, found = np.diff(grid, prepend=0) / 365, results.adjustments
    assert found.fca[0] / found.mva[0] == pytest.approx(epe @ years / (3e4 * years.sum()), rel=0.01)


def test_a_flow_may_count_on_the_day_that_it_is_due(tmp_path):
    """The swap's first floating coupon is paid on the second date."""
    days = ["2026-09-09", "2026-09-10", "2026-09-11"]
    settings = {"simulation": {"grid": days, "include_due_flows": True}, "xva": {"rule": "end"}}
    profiles = jxva.run(books.load(tmp_path, [books.swap()], settings=settings), paths=PATHS, allocation=False).profiles
    before, due, after = (profiles["epe"] + profiles["ene"])[0, 1:4]
    assert due == pytest.approx(before, abs=500) and due - after > 5e4


@pytest.mark.gradient
@pytest.mark.parametrize(
    ("terms", "margin"),
    [
        ({"post_frequency": "30D", "carry_shortfall": True, "balance": -4e5}, None),
        ({"margin_method": "close_out", "trade_flows": "unpaid"}, {"method": "flat", "balance": 1e4}),
    ],
)
def test_sensitivities_agree_with_differences(tmp_path, terms, margin):
    csa = CSA | {"counterparty_minimum_transfer": 0.0, "bank_minimum_transfer": 0.0} | terms
    book = load(tmp_path, csa, {"segregated_margin": margin is None}, margin)
    keys = [("zero", "EUR-EURIBOR-6M", "10Y"), ("zero", "EUR-ESTR", "1Y"), ("model", "rates.EUR.volatility", "")]
    options = {"paths": PATHS, "allocation": False}
    found = jxva.run(book, sensitivities="total", **options).sensitivities["total"]
    expected = books.central_differences(book, "total", 1e-8, keys, **options)[0]
    assert [found[key][0] for key in keys] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("csa", "xva", "message"),
    [
        ({"margin_method": "on_grid"}, {"rule": "continuous"}, "works on the grid alone"),
        ({"pays_at_once": "bank"}, {}, 'csa.pays_at_once: has no meaning for margin_method = "look_back"'),
        ({"margin_method": "on_grid", "trade_flows": "unpaid"}, {}, "csa.trade_flows: has no meaning"),
        ({"margin_method": "on_grid", "post_frequency": "0D"}, {}, "csa.post_frequency: must be at least a day"),
        ({"margin_method": "on_grid", "carry_shortfall": True}, {}, "csa.carry_shortfall: needs today's balance"),
        ({"floor": True}, {}, "csa.index: is missing, and the floor needs it"),
        ({"index": "EUR-ESTER"}, {}, "csa.index: unknown index 'EUR-ESTER'"),
        ({"index": "USD-SOFR"}, {}, "is no index of the collateral's currency, EUR"),
        ({"index": "EUR-EURIBOR-6M", "floor": True}, {}, "the floor needs an overnight index"),
    ],
)
def test_terms_that_do_not_go_together_are_refused(tmp_path, csa, xva, message):
    with pytest.raises(jxva.InputError, match=message):
        load(tmp_path, csa, xva)
