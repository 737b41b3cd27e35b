"""The bank's funding as yield curves, and credit names that are quoted on their own terms."""

import numpy as np
import pytest

import jxva
from tests import books

pytestmark = pytest.mark.slow

CURVES = {"curves": {"BORROW": {"currency": "EUR"}, "LEND": {"currency": "EUR"}}}
BANK = {"bank": {"borrowing_curve": "BORROW", "lending_curve": "LEND"}}
OVER = {"BORROW": 0.007, "LEND": 0.002}
MARKET = {(f"{side}_spread", "BANK", ""): None for side in ("borrowing", "lending")} | {
    ("zero", name, key[2]): rate + spread
    for name, spread in OVER.items()
    for key, rate in books.MARKET.items()
    if key[1] == "EUR-ESTR"
}
OPTIONS = {"paths": 512, "allocation": False}


def load(folder, market=None, **settings):
    return books.load(
        folder, [books.swap()], settings=books.merged(CURVES, BANK, settings), market=MARKET | (market or {})
    )


def test_a_curve_at_a_constant_spread_costs_what_that_spread_does(tmp_path):
    quoted, curves = (
        jxva.run(x, **OPTIONS).adjustments for x in (books.load(tmp_path, [books.swap()]), load(tmp_path))
    )
    assert [*curves.fca, *curves.fba] == pytest.approx([*quoted.fca, *quoted.fba], rel=1e-12)


def test_the_rule_at_the_ends_takes_simple_forward_rates_and_a_bank_need_not_default(tmp_path):
    book = load(tmp_path, xva={"rule": "end", "pfe_quantile": 0.99}, bank={"credit": ""})
    results, times = jxva.run(book, **OPTIONS), book.times
    pillars = np.array([0, 365, 1096, 3653]) / 365
    growth = np.exp(np.diff(np.interp(times, pillars, pillars * [0, 0.02, 0.023, 0.027])))
    survival = np.exp(-0.02 * times - 0.01 * np.maximum(times - 731 / 365, 0))[:-1]
    cost = growth * np.expm1(0.007 * np.diff(times)) * survival @ results.profiles["epe"][0, 1:]
    assert [results.adjustments.fca[0], results.adjustments.dva[0]] == pytest.approx([-cost, 0], rel=1e-10)
    usual = jxva.run(load(tmp_path, xva={"rule": "end"}, bank={"credit": ""}), **OPTIONS)
    # A swap's value is nearly normal, and nearly of mean zero in the first year.
    assert results.profiles["pfe"][0, 2] / usual.profiles["pfe"][0, 2] == pytest.approx(2.326 / 1.645, rel=0.1)


@pytest.mark.gradient
def test_sensitivities_to_funding_curves_and_to_a_names_own_discount_curve(tmp_path):
    market = {("hazard", "BANK", "10Y"): None, ("cds", "BANK", "5Y"): 0.03}
    credit = {"BANK": {"discount": "LEND", "convention": "standard"}, "ALPHA": {"day_count": "ACT/360"}}
    book = load(tmp_path, market, xva={"rule": "end"}, credit=credit)
    keys = [("zero", name, "3Y") for name in ("BORROW", "LEND", "EUR-ESTR")] + [("hazard", "ALPHA", "2Y")]
    found = jxva.run(book, sensitivities="total", **OPTIONS).sensitivities["total"]
    expected = books.central_differences(book, "total", 1e-7, keys, **OPTIONS)[0]
    assert [found[key][0] for key in keys] == pytest.approx(expected, rel=1e-5)


def test_a_name_may_have_its_own_day_count_and_discount_curve(tmp_path):
    """Its contracts are valued as they would be in a book that discounts on that curve."""
    market = {("hazard", "BANK", "10Y"): None, ("cds", "BANK", "2Y"): 0.01, ("cds", "BANK", "5Y"): 0.03}
    credit = {"BANK": {"discount": "BORROW", "convention": "standard"}, "ALPHA": {"day_count": "ACT/360"}}
    own = jxva.value(load(tmp_path, market, credit=credit)).curves
    others = {"credit": {"BANK": {"convention": "standard"}}, "rates": {"EUR": {"discount": "BORROW"}}}
    assert own["BANK"] == pytest.approx(jxva.value(load(tmp_path, market, **others)).curves["BANK"], abs=1e-13)
    assert list(own["ALPHA"].values())[1] == pytest.approx(np.exp(-0.02 * 731 / 360))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bank": {"lending_curve": "LENT"}}, "bank.lending_curve: .* has no curve 'LENT'"),
        ({"credit": {"BANK": {"discount": "LENT"}}}, "credit.BANK: .* has no curve 'LENT'"),
        ({"market": {("lending_spread", "BANK", ""): 0.002}}, "bank.lending_curve: .* give one or the other"),
    ],
)
def test_a_curve_must_be_there_and_stand_alone(tmp_path, changes, message):
    with pytest.raises(jxva.InputError, match=message):
        load(tmp_path, **changes)
