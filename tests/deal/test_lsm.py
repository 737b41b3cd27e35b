"""The regression solver on deals. Cases share a shape where they can, so that few programs are compiled."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

from jxva.deal import LSM, Asset, Bank, Collateral, Counterparty, Deal, DeepBSDE, Funding, Leg, solve
from jxva.deal.simulation.assets import Assets
from jxva.deal.simulation.on_assets import AssetProblem
from jxva.errors import InputError

SOLVER = LSM(steps=16, paths=2**15, fit_paths=2**13)


def black(forward, strike, deviation):
    d = np.log(forward / strike) / deviation + deviation / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - deviation)


def calls(maturity, rate, borrow, lend, strikes, quantities, volatility=0.2, digital=0.0, hazard=0.0):
    legs = [Leg("call", strikes, quantities), Leg("digital_call", 105.0, digital)]
    return Deal(
        maturity, rate, Asset(100.0, volatility), legs, Funding(borrow, lend), counterparty=Counterparty(hazard)
    )


def test_lee_and_zhous_sold_call_is_black_and_scholes_at_the_borrowing_rate():
    solution = solve(calls(0.5, 0.005, 0.3, 0.001, [100, 100], [-1, 0]), SOLVER)
    exact, risk_free = (-np.exp(-r / 2) * black(100 * np.exp(r / 2), 100, 0.2 * 0.5**0.5) for r in (0.3, 0.005))
    assert abs(solution.value - exact) <= solution.error < 0.015
    assert float(solution.risk_free_value) == pytest.approx(risk_free, rel=1e-3)
    assert float(solution.adjustments["fca"]) == pytest.approx(exact - risk_free, rel=2e-3)


def test_plain_scheme_fails_on_that_call():
    deal = Deal(0.5, 0.005, Asset(100.0, 0.2), [Leg("call", 100.0, -1.0)], Funding(0.3, 0.001))
    slides = {"scheme": "plain", "steps": 20, "paths": 10_000, "basis": "monomial", "degree": 2}
    solutions = [solve(deal, LSM(seed=seed, **slides)) for seed in range(10)]
    assert 0.01 < np.sqrt(np.mean([(s.value / -14.9002 - 1) ** 2 for s in solutions])) < 0.1
    first = solutions[0]
    assert float(first.risk_free_value + sum(first.adjustments.values())) == pytest.approx(float(first.value))


def test_bergmans_spread_both_borrows_and_lends():
    # Ruijter and Oosterlee (2015). At either rate alone it is 2.76 or 2.75.
    solution = solve(calls(0.25, 0.01, 0.06, 0.01, [95, 105], [-1, 2]), SOLVER)
    assert abs(solution.value + 2.9584544) <= solution.error < 0.006


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_parts_add_up_have_their_signs_and_scale_with_the_quantity(seed):
    random = np.random.default_rng(seed)
    market = random.uniform(0.2, 3), 0.02, random.uniform(0.02, 0.08), random.uniform(-0.01, 0.02)
    strikes, quantities = random.uniform(70, 130, 2), np.array([1, -1]) * random.uniform(0.5, 2, 2)
    one, many = (solve(calls(*market, strikes, n * quantities, hazard=0.05), SOLVER) for n in (1, 1024))
    assert float(one.risk_free_value + sum(one.adjustments.values())) == pytest.approx(float(one.value))
    assert max(one.adjustments[name] for name in ("cva", "fca", "fba")) <= 0  # it lends below the risk-free rate
    assert float(many.value) == pytest.approx(1024 * float(one.value), rel=1e-6)


@pytest.mark.slow
def test_expiry_today_and_almost_no_volatility():
    today = solve(calls(0.0, 0.03, 0.05, 0.02, [90, 120], [1, 1]), SOLVER, sensitivities=True)
    assert (float(today.value), float(today.greeks["delta"])) == pytest.approx((10, 1))
    assert float(today.greeks["theta"]) == pytest.approx(-0.02 * 90)  # the proceeds of the hedge are lent
    still = solve(calls(2.0, 0.03, 0.03, 0.03, [90, 120], [1, 1], volatility=1e-4, hazard=0.05), SOLVER)
    assert float(still.value) == pytest.approx((100 - 90 * np.exp(-0.06)) * np.exp(-0.06), rel=1e-5)


@pytest.mark.gradient
@pytest.mark.slow
def test_sensitivities_match_central_differences_across_a_digital_and_a_change_of_policy():
    deal = calls(1.0, 0.02, 0.07, 0.01, [95, 110], [1, -1.5], digital=10.0, hazard=0.05)
    solution = solve(deal, SOLVER, sensitivities=True)
    moves = {
        "asset.spot": (100, 2), "asset.volatility": (0.2, 0.01), "asset.dividend": (0, 0.01), "maturity": (1, 0.1),
        "funding.borrow": (0.07, 0.01), "funding.lend": (0.01, 0.01), "counterparty.hazard": (0.05, 0.01),
        "legs[1].strike": (105, 2), "legs[1].quantity": (10, 1),
    }  # fmt: skip
    for key, (level, step) in moves.items():
        up, down = (float(solve(deal.replace({key: level + move}), SOLVER).value) for move in (step, -step))
        noise = 4 * float(solution.details["sensitivity_errors"][key])
        assert float(solution.sensitivities[key]) == pytest.approx((up - down) / (2 * step), rel=0.02, abs=noise), key


@pytest.mark.slow
def test_greeks_and_exposure_of_a_call():
    deal = calls(1.0, 0.0, 0.0, 0.0, [100, 100], [1, 0])
    greeks = solve(deal, SOLVER, sensitivities=True).greeks
    expected = {"delta": norm.cdf(0.1), "gamma": norm.pdf(0.1) / 20, "vega": 100 * norm.pdf(0.1)}
    assert {name: float(greeks[name]) for name in expected} == pytest.approx(expected, rel=0.01)

    profile, value = SOLVER.exposure(deal.replace({"counterparty.hazard": 0.1})), black(100, 100, 0.2)
    np.testing.assert_allclose(profile.epe, value * np.exp(-0.06 * (1 - profile.times)), rtol=0.01)
    assert float(profile.cva) == pytest.approx(value * np.expm1(-0.06), rel=0.01)
    assert float(profile.pfe[-1]) == pytest.approx(100 * np.exp(0.2 * norm.ppf(0.95) - 0.02) - 100, rel=0.01)


@pytest.mark.slow
def test_geometric_asian_closed_out_at_its_risk_free_value():
    # Kemna and Vorst's price, and Burgard and Kjaer's adjustment of a claim that is never negative.
    legs, credit = [Leg("call", 95.0, on="geometric_average")], {"bank": Bank(0.03), "counterparty": Counterparty(0.1)}
    deal = Deal(2.0, 0.05, Asset(100.0, 0.3), legs, collateral=Collateral(0.25), close_out="risk_free", **credit)
    solution = solve(deal, SOLVER)
    clean = np.exp(-0.1) * black(100 * np.exp(0.05 - 0.09 / 6), 95, 0.3 * (2 / 3) ** 0.5)
    cva = 0.75 * 0.06 * clean * np.expm1(-0.26) / 0.13
    assert abs(solution.value - clean - cva) <= solution.error < 0.01 * clean
    assert float(solution.adjustments["cva"]) == pytest.approx(cva, rel=0.01)


@pytest.mark.slow
def test_lee_and_zhous_sold_floating_strike_asian_call():
    """Its first factor hardly moves at first, so a fit can put the hedge where Z does not see it."""
    legs = [Leg("call", 1.0, -1.0, strike_on="geometric_average")]
    deal = Deal(0.5, 0.005, Asset(100.0, 0.2), legs, Funding(0.3, 0.001))
    # The hedge always borrows. With the share as numeraire, the average over the last price is lognormal.
    forward, deviation = np.exp(-0.3 * 0.25 - 0.02 / 12), 0.2 * (0.5 / 3) ** 0.5
    exact = -100 * (black(forward, 1, deviation) - forward + 1)
    assert float(solve(deal, LSM(steps=16, paths=2**12, fit_paths=2**11)).value) == pytest.approx(exact, rel=3e-3)


@pytest.mark.slow
def test_bermudan_max_call_is_bracketed_bought_or_sold():
    # Andersen and Broadie (2004), table 2: 13.902 on a lattice.
    for quantity in (1.0, -1.0):
        asset = Asset(100.0, 0.2, 0.1, correlation=np.eye(2))
        deal = Deal(3.0, 0.05, asset, [Leg("call", 100.0, quantity, on="max")], exercise=9)
        solution = solve(deal, LSM(steps=9, paths=2**16, fit_paths=2**14, basis="hermite", degree=3))
        lower, upper, noise = (solution.details[key] for key in ("lower_bound", "upper_bound", "standard_error"))
        assert lower - 3 * noise < 13.902 * quantity < upper + 3 * noise
        assert 0 < upper - lower < 0.1
        assert solution.value == (lower if quantity > 0 else upper)


def test_plain_scheme_gives_longstaff_and_schwartzs_put():
    # Their table 1, by finite differences.
    deal = Deal(1.0, 0.06, Asset(36.0, 0.2), [Leg("put", 40.0)], exercise=50)
    solution = solve(deal, LSM(scheme="plain", steps=50, basis="laguerre"))
    assert abs(solution.value - 4.478) <= solution.error < 0.03


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"counterparty.default_above": 200.0}, {}, "default barrier; the pde solver can"),
        ({"exercise": "american", "holder": "bank"}, {}, "American digital"),
        ({"asset.volatility": 2.0}, {}, "is above 1.5"),
        ({"asset.volatility": 0.0}, {}, "a volatility below"),
        ({}, {"fit_paths": 2**26}, "fit_paths: .* fit in memory"),
        ({}, {"scheme": "plain"}, "takes no digitals"),
        ({}, {"basis": "hermit"}, "did you mean 'hermite'"),
        ({}, {"steps": 0, "paths": 3}, "steps: must be a whole number .*\npaths: must"),
    ],
)
def test_refusals(changes, settings, message):
    with pytest.raises(InputError, match=message):
        solve(calls(1.0, 0.02, 0.05, 0.02, [90, 100], [1, 1]).replace(changes), LSM(**settings))


@pytest.mark.parametrize("correlation", [0.4, 1.0, -0.5, [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]])
def test_assets_have_their_covariance_and_z_gives_back_the_hedge(correlation):
    asset = Asset([90.0, 100.0, 120.0], [0.1, 0.2, 0.3], correlation=correlation)
    gradient = np.array([0.3, -1.0, 0.5])

    @jax.jit
    def measure(deal):
        process = Assets(deal)
        sigma = jax.jacobian(lambda dw: process.step(0.0, 0.0, process.start, dw))(np.zeros(3))
        return sigma @ sigma.T, process.hedge(0.0, process.start, gradient @ sigma)

    covariance, hedge = measure(Deal(1.0, 0.0, asset, [Leg("call", 100.0, on="basket")]))
    risks = asset.spot * asset.volatility
    np.testing.assert_allclose(covariance, np.outer(risks, risks) * np.where(np.eye(3), 1, correlation), rtol=1e-8)
    np.testing.assert_allclose(hedge, asset.spot * gradient, rtol=1e-8)


@pytest.mark.parametrize("on", ["max", "min", "basket"])
@pytest.mark.parametrize(("assets", "alike"), [(3, True), (3, False), (12, True), (12, False)])
def test_first_factor_is_the_underlying_near_maturity(on, assets, alike):
    spots = np.random.default_rng(assets).uniform(80, 120, assets)
    asset = Asset(spots, 0.2 if alike else np.linspace(0.1, 0.4, assets))
    deal = Deal(1.0, 0.0, asset, [Leg("put", 100.0, on=on)], exercise=4 if alike else "european")
    factors = jax.jit(lambda deal: AssetProblem(deal, True).factors(1 - 1e-12, spots))(deal)
    assert abs(float(factors[0])) == pytest.approx({"max": max, "min": min, "basket": np.mean}[on](spots), rel=1e-5)


def test_an_american_put_is_never_exercised_at_a_rate_of_zero_whatever_the_fit():
    @jax.jit
    def gain_from_waiting(rate):
        deal = Deal(1.0, rate, Asset(100.0, 0.2, dividend=0.02), [Leg("put", 110.0)], exercise="american")
        return (
            AssetProblem(deal, True).held_at_least(np.array(0.0), np.array(0.01), np.array([80.0]), jax.numpy.zeros(2))
            - 30
        )

    assert gain_from_waiting(0.0) == pytest.approx(0.01 * 0.02 * 80, rel=1e-3)
    assert gain_from_waiting(0.05) == pytest.approx(0.01 * (0.02 * 80 - 0.05 * 110), rel=1e-3)


@pytest.mark.slow
def test_the_split_with_early_exercise_is_the_pdes():
    terms = {"funding": Funding(0.08, 0.03), "counterparty": Counterparty(0.05), "collateral": Collateral(0.3, 0.03)}
    deal = Deal(1.0, 0.05, Asset(100.0, 0.25), [Leg("put", 105.0)], exercise="american", **terms)
    exact = solve(deal).adjustments  # by the PDE
    found = solve(deal, DeepBSDE(steps=32, paths=2**15, iterations=100, anneal=False)).adjustments
    for name in "cva", "fca", "colva":
        assert float(found[name]) == pytest.approx(float(exact[name]), rel=5e-3)
    assert float(found["exercise"]) == pytest.approx(
        float(exact["exercise"]), abs=2e-3 * abs(float(sum(exact.values())))
    )
