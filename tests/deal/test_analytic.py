"""The closed forms, against the papers' formulas and against the PDE."""

import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

from jxva.deal import PDE, Analytic, Asset, Leg, carr_madan, solve, sum_of_parts
from jxva.errors import InputError
from tests.deal.cases import TODAY, assert_gradient, black, make_deal, pricer, quantlib_process, valuer

closed_form, pde = pricer(Analytic(), sensitivities=True), pricer(PDE(cells=512, steps=128), sensitivities=True)
CREDIT = {"own_hazard": 0.03, "hazard": 0.05}


def assert_agree(exact, grid):
    assert exact.converged
    size = max(abs(exact.value), abs(exact.risk_free_value), 1)
    assert abs(grid.value - exact.value) <= min(1e-5 * size, grid.error + 1e-7 * size)
    assert grid.risk_free_value == pytest.approx(exact.risk_free_value, abs=1e-5 * size)
    assert grid.adjustments == pytest.approx(exact.adjustments, abs=1e-5 * size)
    assert exact.risk_free_value + sum(exact.adjustments.values()) == pytest.approx(exact.value, abs=1e-12 * size)


@pytest.mark.parametrize(
    ("terms", "kind", "growth", "discount"),
    [
        ({"call": 1}, "call", 0.03, 0.03),
        ({"call": -1, "borrow": 0.3, "lend": 0.001}, "call", 0.3, 0.3),  # The hedge always borrows.
        ({"put": -1, "borrow": 0.3, "lend": 0.001}, "put", 0.001, 0.001),  # It always lends.
        (
            {"digital": 1, "borrow": 0.05, "lend": 0.05, "fraction": 0.6, "collateral_rate": 0.01},
            "digital",
            0.05,
            0.026,
        ),
        ({"call": 1, **CREDIT}, "call", 0.03, 0.06),
        ({"put": -1, **CREDIT}, "put", 0.03, 0.051),
    ],
)
def test_linear_cases_are_blacks_formula(terms, kind, growth, discount):
    solution, expected = closed_form(make_deal(**terms)), black(kind, growth=growth, discount=discount)
    assert solution.converged
    assert solution.value == pytest.approx(terms[kind] * expected.value(), rel=1e-12)
    assert solution.greeks["gamma"] == pytest.approx(terms[kind] * expected.gamma(100), rel=1e-10)


def test_closed_forms_and_pde_agree_on_every_random_deal_that_passes_the_test_of_linearity():
    random, linear = np.random.default_rng(2), 0
    for _ in range(60):
        legs = {kind: random.choice([-1, 1]) for kind in random.choice(["call", "put", "digital", "bond"], 2)}
        deal = make_deal(
            maturity=random.choice([0.1, 1, 10]),
            volatility=random.choice([0.05, 0.3, 0.8]),
            strike=random.uniform(80, 120),
            dividend=0.01,
            borrow=random.choice([0.04, 0.1]),
            lend=random.choice([0.04, 0.02]),
            fraction=random.choice([0, 0.5]),
            collateral_rate=0.01,
            **legs,
            **(CREDIT if random.random() < 0.5 else {}),
        )
        if (exact := closed_form(deal)).converged:
            linear += 1
            assert_agree(exact, pde(deal))
    assert 20 < linear < 50


@pytest.mark.gradient
@pytest.mark.slow
def test_sensitivities_against_central_differences():
    deal = make_deal(legs=[Leg("put", 95.0, 2.0)], borrow=0.06, lend=0.02, fraction=0.3, **CREDIT)
    assert_gradient(valuer(Analytic()), deal, closed_form(deal).sensitivities, step=1e-5, tolerance=1e-7)


@pytest.mark.gradient
def test_sensitivities_at_the_edge_of_linearity_are_those_of_the_nonlinear_equation():
    deal = make_deal(call=1, put=-1, bond=3, fraction=0.5, borrow=0.04, lend=0.04, upper_call=(120, -2))
    exact, grid = closed_form(deal), pde(deal)
    for key in ("funding.borrow", "funding.lend", "counterparty.hazard", "bank.hazard", "asset.volatility"):
        assert exact.sensitivities[key] == pytest.approx(grid.sensitivities[key], rel=1e-4), key


@pytest.mark.parametrize("degenerate", [{"volatility": 0}, {"maturity": 0}])
def test_zero_variance(degenerate):
    deal = make_deal(call=-1, strike=90, borrow=0.1, **degenerate)
    solution = closed_form(deal)
    assert solution.value == pytest.approx(90 * np.exp(-0.1 * deal.maturity) - 100, rel=1e-14)
    assert all(np.isfinite(x).all() for x in solution.sensitivities.values())


@pytest.mark.gradient
@pytest.mark.slow
def test_close_out_at_the_risk_free_value():
    def deal(**terms):
        return make_deal(
            legs=[Leg("call", 100.0)], maturity=5, close_out="risk_free", **{"repo": 0.03, **CREDIT, **terms}
        )

    # Burgard and Kjaer (2011). With the spread charged on V, it joins the hazards in the discounting.
    for spread in (0.0, 0.018):
        lost = (0.6 * 0.05 + spread) * -np.expm1(-(0.08 + spread) * 5) / (0.08 + spread)
        expected = (1 - lost) * black("call", maturity=5).value()
        assert pricer(Analytic())(deal(borrow=0.03 + spread)).value == pytest.approx(expected, rel=1e-12)
    general = deal(repo=0.05, borrow=0.06, lend=0.06, fraction=0.4, collateral_rate=0.02)
    grid = pde(general)
    assert_agree(pricer(Analytic())(general), grid)
    assert_gradient(
        lambda deal: pricer(Analytic())(deal).value,
        general,
        grid.sensitivities,
        skip=("funding.borrow", "funding.lend"),
        tolerance=1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("quantity", [1, -1])
def test_lee_and_zhous_forward_with_default(quantity):
    deal = make_deal(legs=[Leg("forward", 104.0, quantity)], maturity=3, borrow=0.07, lend=0.02, **CREDIT)
    deal = deal.replace({"close_out": "risk_free"})
    assert_agree(pricer(Analytic())(deal), pricer(PDE(cells=512, steps=128))(deal))


@pytest.mark.slow
def test_fixed_strike_asian_against_quantlib():
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 102.0), ql.EuropeanExercise(TODAY + 730)
    option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, payoff, exercise)
    option.setPricingEngine(
        ql.AnalyticContinuousGeometricAveragePriceAsianEngine(quantlib_process(100.0, 0.07, 0.01, 0.25))
    )
    deal = make_deal(
        legs=[Leg("call", 102.0, on="geometric_average")], maturity=2, dividend=0.01, borrow=0.07, lend=0.07
    )
    assert valuer(Analytic())(deal) == pytest.approx(option.NPV(), rel=1e-12)
    assert valuer(PDE(cells=512, steps=128))(deal) == pytest.approx(option.NPV(), rel=1e-5)


@pytest.mark.slow
def test_sold_floating_strike_asian_call_is_an_exchange_option_at_the_borrowing_rate():
    deal = make_deal(legs=[Leg("call", 0.95, -1.0, strike_on="geometric_average")], borrow=0.2, lend=0.01)
    # ln S − ln G has variance σ²T/3, and G has mean S exp(rT/2 − σ²T/12).
    average = 100 * np.exp(0.2 / 2 - 0.25**2 / 12)
    expected = -black("call", strike=0.95 * average, volatility=0.25 / np.sqrt(3), growth=0.2, discount=0.2).value()
    assert valuer(Analytic())(deal) == pytest.approx(expected, rel=1e-12)
    assert valuer(PDE(cells=512, steps=128))(deal) == pytest.approx(expected, rel=1e-6)


def test_forward_on_a_basket_discounts_its_strike_at_the_rate_that_its_side_pays():
    spots, dividends = np.array([90.0, 130.0]), np.array([0.0, 0.04])
    for quantity, rate in [(1, 0.02), (-1, 0.07)]:
        deal = make_deal(legs=[Leg("forward", 100.0, quantity, on="basket")], borrow=0.07, lend=0.02)
        value = valuer(Analytic())(deal.replace({"asset": Asset(spots, [0.2, 0.4], dividends, correlation=0.3)}))
        assert value == pytest.approx(quantity * (np.mean(spots * np.exp(-dividends)) - 100 * np.exp(-rate)), rel=1e-12)


def test_a_nonlinear_deal_is_refused_with_the_reason():
    with pytest.raises(InputError, match=r"payoff changes sign.*\nfunding: .*may change sign.*use the pde solver"):
        solve(make_deal(call=-1, upper_call=(110, 2), borrow=0.06, **CREDIT), Analytic())


@pytest.mark.slow
def test_carr_madan_prices_a_log_contract_and_bounds_a_deal_with_two_rates():
    legs = carr_madan(lambda spot: -2 * jnp.log(spot / 100), 100 * np.exp(np.linspace(-2, 2, 801)), pivot=100.0)
    parts = sum_of_parts(make_deal(legs=legs[1:], rate=0.0))
    assert (parts.value, parts.relation) == (pytest.approx(0.25**2, rel=1e-4), "price")

    parts = sum_of_parts(make_deal(legs=legs[1:], rate=0.0, borrow=0.05))
    assert parts.relation == "lower bound"
    # Together, the calls' and the puts' funding nets: F = V − S V_S is the payoff plus 2, which is all but positive.
    assert parts.value < np.exp(-0.05) * (0.25**2 - 2 * 0.05)
