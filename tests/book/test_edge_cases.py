"""Ordinary books at the edges of the formulas: their values are finite, and their gradients right."""

import datetime

import numpy as np
import pytest

import jxva
from tests import books

FAR = books.swap(notional=0)
CASES = {
    "plain": {},
    "negative rates": {
        "market": {key: rate - 0.03 for key, rate in books.MARKET.items() if key[0] == "zero"},
        "trades": [books.swap(rate=-0.003)],
    },
    "no mean reversion": {"settings": {"rates": {"EUR": {"mean_reversion": 0.0}}}},
    "negative mean reversion": {"settings": {"rates": {"EUR": {"mean_reversion": -0.05}}}},
    "strong mean reversion": {"settings": {"rates": {"EUR": {"mean_reversion": 1.5}}}},
    "no volatility": {"settings": {"rates": {"EUR": {"volatility": 0.0}}}},
    "a Sunday": {"settings": {"valuation_date": datetime.date(2026, 3, 8)}},
    "29 February": {
        "settings": {"valuation_date": datetime.date(2028, 2, 29)},
        "trades": [books.swap(start="2028-04-03", maturity="2033-02-28")],
    },
    "flows on grid dates": {"trades": [books.swap(start="2026-06-10", maturity="2030-06-10"), FAR]},
    "a stub of nothing": {"trades": [books.swap(start="2026-04-11", maturity="2030-04-12"), FAR]},
    "a matured trade": {"trades": [books.swap(start="2015-01-05", maturity="2020-01-05"), books.swap()]},
}


@pytest.mark.gradient
@pytest.mark.parametrize("name", CASES)
def test_gradients_are_central_differences(tmp_path, name):
    case = {"trades": [books.swap()], "settings": {}} | CASES[name]
    case["settings"] = books.merged(case["settings"], {"simulation": {"paths": 512}})
    book = books.load(tmp_path, **case)
    found = jxva.run(book, sensitivities="total").sensitivities["total"].values
    expected = books.central_differences(book, "total", step=1e-8)
    assert np.abs(expected).max() > 1e3
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    "trades",
    [[books.swap(), books.swap(side="receiver")], [books.swap(start="2015-01-05", maturity="2026-03-10")], []],
    ids=["nets to zero", "all matured", "no trades"],
)
def test_a_flat_netting_set_gives_zeros(tmp_path, trades):
    results = jxva.run(books.load(tmp_path, trades), paths=512, sensitivities="total", allocation=len(trades) < 2)
    assert not results.adjustments.total.any()
    assert not results.sensitivities["total"].values.any()
    assert not results.profiles["pfe"].any()


@pytest.mark.gradient
def test_each_measure_has_each_netting_sets_own_gradient(tmp_path):
    sets = {"netting_sets": {"B": {"counterparty": "BANK"}}, "simulation": {"paths": 512}}
    book = books.load(tmp_path, [books.swap(netting_set="B", side="receiver"), books.swap(rate=0.02)], settings=sets)
    for measure, found in jxva.run(book, sensitivities="npv,fba").sensitivities.items():
        expected = books.central_differences(book, measure, step=1e-8)
        assert found.values == pytest.approx(expected, rel=1e-4, abs=1e-6 * np.abs(expected).max())
