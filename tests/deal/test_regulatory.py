"""Capital and initial margin in the equation of one deal."""

import numpy as np
import pytest

import jxva
from jxva.deal import (
    LSM,
    PDE,
    Analytic,
    Asset,
    Bank,
    Capital,
    Collateral,
    Counterparty,
    Deal,
    Funding,
    InitialMargin,
    Leg,
    ShortRate,
    solve,
)
from jxva.deal.rate_legs import RateLegs
from jxva.errors import InputError
from tests import books
from tests.deal.cases import assert_same_risk, black, checked_gradient, pricer, with_risk

GRID = PDE(cells=256, steps=64)
PARTY = {"kind": "corporate", "rating": "BBB", "sector": "industry"}


def option(kind="put", quantity=1.0, maturity=3.0, **changes):
    """With the close-out, and the funding of it, that a book has."""
    terms = Funding(0.04, 0.035, 0.03, "close_out"), Collateral(), Bank(0.02, 0.4), Counterparty(0.04, 0.4, **PARTY)
    asset, legs = Asset(100.0, 0.25, simm_bucket=5), [Leg(kind, 95.0, quantity)]
    return Deal(maturity, 0.03, asset, legs, *terms, close_out="risk_free", **changes)


def surviving(first, last):
    return (np.exp(-0.06 * first) - np.exp(-0.06 * last)) / 0.06


def test_value_at_risk_of_a_put_keeps_its_discounted_mean():
    """So does its value, and the margin held covers a fixed share of neither."""
    margin = InitialMargin("var", spread=0.01, direction="post_only", multiplier=1.5)
    exact = black("put", strike=95.0, maturity=3.0)
    today = 1.5 * 2.3263479 * np.sqrt(14 / 365) * 0.25 * 100 * -exact.delta(100.0)
    adjustments = pricer(GRID)(option(initial_margin=margin)).adjustments
    assert adjustments["mva"] == pytest.approx(-0.01 * today * surviving(0, 3), rel=2e-5)
    assert adjustments["cva"] == pytest.approx(-0.6 * 0.04 * exact.value() * surviving(0, 3), rel=2e-5)


@pytest.mark.parametrize(("form", "cost"), [("green", 0.12 - 0.8 * 0.03), ("vauhkonen", 0.8 * (0.12 - 0.04))])
def test_kva_by_the_current_exposure_method_has_a_closed_form(form, cost):
    """The add-on is 10%, 8% and then 6% of a share, whose discounted price keeps its mean."""
    capital = Capital(0.12, exposure="cem", cva="none", form=form, funding_share=0.8)
    addon = 100 * (0.1 * surviving(0, 2) + 0.08 * surviving(2, 6) + 0.06 * surviving(6, 7))
    exposure = black("put", strike=95.0, maturity=7.0).value() * surviving(0, 7) + addon
    found = pricer(GRID)(option(maturity=7.0, capital=capital)).adjustments["kva"]
    assert found == pytest.approx(-cost * 0.08 * 0.75 * exposure, rel=2e-5)


def test_given_amounts_stand_in_for_the_formulas():
    deal = option(
        "bond", 10.0, capital=Capital(0.1, amount=2.0), initial_margin=InitialMargin(amount=3.0, threshold=1.0)
    )
    adjustments, annuity = pricer(GRID)(deal).adjustments, -np.expm1(-0.09 * 3) / 0.09
    assert (adjustments["kva"], adjustments["mva"]) == pytest.approx((-0.2 * annuity, -0.02 * annuity), rel=1e-5)
    uncovered = 10 * np.exp(-0.09) * surviving(0, 3) - 2 * annuity
    assert adjustments["cva"] == pytest.approx(-0.6 * 0.04 * uncovered, rel=1e-5)


MARKET = {
    **{("zero", name, tenor): 0.03 for name in ("EUR-ESTR", "EUR-EURIBOR-6M") for tenor in ("1Y", "3Y", "10Y")},
    **{("hazard", "ALPHA", tenor): 0.04 for tenor in ("2Y", "10Y")},
    ("hazard", "BANK", "10Y"): 0.02,
    ("recovery", "BANK", ""): 0.4,
    ("borrowing_spread", "BANK", ""): 0.01,
    ("lending_spread", "BANK", ""): 0.005,
}
SETTINGS = {
    "usd_rate": 1.0,
    "capital": {"cost": 0.1},
    "counterparties": {"ALPHA": PARTY},
    "netting_sets": {"A": {"initial_margin": {"method": "simm", "multiplier": 0.2, "calculation_currency": "EUR"}}},
    "simulation": {"paths": 4096, "grid": "1M"},
    "xva": {"rule": "continuous"},
}
CHARGED = {"capital": Capital(0.1), "initial_margin": InitialMargin(multiplier=0.2)}
NAMES = "cva", "dva", "fca", "fba", "mva", "kva"


@pytest.mark.slow
@pytest.mark.parametrize("side", ["long", "short"])
def test_kva_and_mva_of_an_option_are_the_books(tmp_path, side):
    market = MARKET | {
        ("equity", "STOCK", ""): 100.0,
        ("dividend", "STOCK", ""): 0.0,
        ("equity_vol", "STOCK", "5Y"): 0.25,
    }
    settings = {"equities": {"STOCK": {"currency": "EUR", "simm_bucket": 5}}, "rates": {"EUR": {"volatility": 1e-5}}}
    trade = {"type": "equity_option", "side": side, "notional": 1000, "maturity": "2029-03-09", "underlying": "STOCK"}
    book = books.load(
        tmp_path, [trade | {"strike": 95, "option_type": "put"}], settings=SETTINGS | settings, market=market
    )
    expected = jxva.run(book).adjustments
    found = pricer(GRID)(option(quantity=1000.0 if side == "long" else -1000.0, **CHARGED)).adjustments
    assert max(found["kva"], found["mva"]) < -10
    assert {name: found[name] for name in NAMES} == pytest.approx(
        {name: expected[name][0] for name in NAMES}, rel=0.005, abs=0.01
    )


def test_a_swaps_capital_and_simm_today_are_the_regulations(tmp_path):
    """By hand: a swap at par has one par delta, of its annuity, and zero-rate deltas come within a few per cent."""
    legs, rate = [Leg("swap", np.expm1(0.03), 1e6, payments=5)], ShortRate(0.05, 0.01)
    changes = {"asset": Deal(1.0, 0.0).asset, "legs": legs, "maturity": 5.0, "short_rate": rate}
    margin = InitialMargin(simm_version="2.6", direction="post_only")
    legs, zero = RateLegs(option(capital=Capital(0.1), initial_margin=margin).replace(changes)), np.zeros(())
    state = legs.state(zero, zero, legs.fixed(zero, zero), np.zeros(2), np.zeros(2))
    discounted = -np.expm1(-0.25) / 0.05
    assert state.capital == pytest.approx(1.4 * 0.005 * 1e6 * discounted * (0.06 + 0.65 * 0.03 / 1.4 * discounted))
    later = np.exp(-0.03 * np.arange(2, 6)).sum()
    assert state.margin_posted == pytest.approx(60 * 100 * later, rel=0.1)


@pytest.mark.slow
@pytest.mark.gradient
def test_sensitivities_by_differences_and_by_regression():
    deal = option(**CHARGED).replace({"collateral.fraction": 0.2, "capital.funding_share": 0.3})
    exact = checked_gradient(deal, GRID, 1e-3)
    found = with_risk(deal, LSM(paths=2**14, fit_paths=2**12, steps=32))
    assert abs(found.value - exact.value) < found.error < 0.03
    assert found.adjustments == pytest.approx(exact.adjustments, rel=0.01, abs=1e-3)
    assert_same_risk(found, exact, 0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "capital: it is not linear in the value, so there is no closed form; use the pde solver"),
        ({"counterparty.rating": None}, "counterparty.rating: is missing, and capital needs it"),
        ({"counterparty.rating": "BBBB"}, "counterparty.rating: unknown rating"),
        ({"counterparty.sector": "mining"}, "counterparty.sector: unknown sector"),
        ({"capital.cost": 10}, "capital.cost: must be from 0 to 1, not 10"),
        ({"counterparty.default_below": 50.0}, "initial_margin.direction: the value at a default barrier"),
        ({"asset.simm_bucket": 13}, "asset.simm_bucket: must be a whole number from 1 to 12"),
        ({"initial_margin.simm_version": "9"}, "is not bundled"),
        ({"initial_margin.confidence": 0.95}, "initial_margin.confidence: the method simm has no use for it"),
        ({"exercise": "american"}, 'SIMM needs vega in closed form, which a deal with early exercise lacks; use "var"'),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(option(**CHARGED).replace(changes), Analytic())
