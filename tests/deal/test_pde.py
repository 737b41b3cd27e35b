"""European deals by PDE."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

from jxva.deal import PDE, AbstractDriver, Asset, Counterparty, Deal, Leg, solve
from jxva.deal.solution import by_key
from tests.deal.cases import TODAY, assert_gradient, black, make_deal, pricer, quantlib_process, quickly_compiled

price = pricer(PDE(cells=512, steps=128), sensitivities=True)
NONLINEAR = {"borrow": 0.08, "lend": 0.02, "fraction": 0.3, "collateral_rate": 0.01, "own_hazard": 0.02, "hazard": 0.06}


@pytest.mark.parametrize("kind", ["call", "put", "digital"])
@pytest.mark.parametrize(
    ("maturity", "volatility", "rate", "strike"),
    [(1, 0.25, 0.03, 100), (30, 0.3, 0.05, 250), (4, 1.5, -0.02, 70), (2, 0.001, 0.04, 108.3), (0.003, 0.1, 0, 100.2)],
)
def test_black_scholes_against_quantlib(kind, maturity, volatility, rate, strike):
    market = {"maturity": maturity, "volatility": volatility, "strike": strike}
    solution, expected = (
        price(make_deal(rate=rate, **market, **{kind: 1})),
        black(kind, growth=rate, discount=rate, **market),
    )
    assert solution.value == pytest.approx(expected.value(), rel=1e-5)
    assert abs(solution.value - expected.value()) <= 2 * solution.error
    assert solution.risk_free_value == pytest.approx(solution.value, rel=1e-10)
    greeks = {"delta": expected.delta(100), "gamma": expected.gamma(100), "vega": expected.vega(maturity)}
    for name, greek in {**greeks, "theta": expected.theta(100, maturity)}.items():
        assert solution.greeks[name] == pytest.approx(greek, rel=2e-4, abs=1e-7), name


def test_bergmans_spread():
    # Ruijter and Oosterlee (2015) give Y = 2.9584544 and Z = 0.55319 for the seller.
    market = {"maturity": 0.25, "rate": 0.01, "volatility": 0.2, "borrow": 0.06}
    solution = price(make_deal(strike=95, call=-1, upper_call=(105, 2), **market))
    assert solution.value == pytest.approx(-2.9584544, abs=3e-6)
    assert 0.2 * 100 * solution.greeks["delta"] == pytest.approx(-0.55319, abs=2e-4)


@pytest.mark.parametrize("legs", [{"call": 1}, {"digital": 1}, {"call": -1, "put": -1}, {"put": -1, "digital": 9}])
@pytest.mark.parametrize("strike", [100, 103.7])
def test_order_of_convergence_is_two(legs, strike):
    fine, middle, coarse = price(make_deal(strike=strike, **legs, **NONLINEAR)).details["grids"]
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.2)


@pytest.mark.gradient
def test_every_sensitivity_against_central_differences():
    deal = make_deal(call=1, put=-0.5, digital=3, bond=-2, upper_call=(120, -1), strike=97, dividend=0.01, **NONLINEAR)
    solution = price(deal)
    assert_gradient(lambda deal: price(deal).value, deal, solution.sensitivities, step=1e-3, tolerance=2e-4)
    up, down = (price(deal.replace({"asset.spot": spot})).greeks["delta"] for spot in (100.5, 99.5))
    assert solution.greeks["gamma"] == pytest.approx(up - down, rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "value", "risk_free"),
    [
        ({"volatility": 0, "call": 1}, 100 - 100 * np.exp(-0.03), 100 - 100 * np.exp(-0.03)),
        ({"volatility": 0, "call": -1, "borrow": 0.3}, 100 * np.exp(-0.3) - 100, 100 * np.exp(-0.03) - 100),
        ({"volatility": 0, "call": 1, "strike": 104, "borrow": 0.3}, 0, 0),
        ({"maturity": 0, "put": 1, "strike": 103, **NONLINEAR}, 3, 3),
        ({"maturity": 0, "call": 1, **NONLINEAR}, 0, 0),
        ({"strike": 0, "call": 1, "dividend": 0.02}, 100 * np.exp(-0.02), 100 * np.exp(-0.02)),
        ({}, 0, 0),
    ],
)
def test_degenerate_deals_are_ordinary(terms, value, risk_free):
    solution = price(make_deal(**terms))
    assert (solution.value, solution.risk_free_value) == pytest.approx((value, risk_free), rel=1e-6, abs=1e-9)
    assert solution.converged
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(solution))


def test_properties_of_random_nonlinear_deals():
    random = np.random.default_rng(1)
    for _ in range(8):
        market = {**NONLINEAR, "maturity": random.uniform(0.1, 10), "volatility": random.uniform(0.1, 0.6)}
        one, other = (dict(zip(("call", "put", "bond"), random.normal(size=3), strict=True)) for _ in range(2))
        both = price(make_deal(**{key: one[key] + other[key] for key in one}, **market))
        assert both.value >= sum(price(make_deal(**legs, **market)).value for legs in (one, other)) - 1e-5  # netting
        assert both.risk_free_value + sum(both.adjustments.values()) == pytest.approx(both.value, abs=1e-10)
        assert max(both.adjustments["cva"], -both.adjustments["dva"], both.sensitivities["funding.borrow"]) < 1e-6


@pytest.mark.slow
def test_default_barrier_against_a_knock_out_with_a_rebate():
    def knock_out(barrier=140.0):
        rebate = 0.4 * (barrier - 100) / (1 - 0.5 * 0.6)
        payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(TODAY + 365)
        option = ql.BarrierOption(ql.Barrier.UpOut, barrier, rebate, payoff, exercise)
        option.setPricingEngine(ql.AnalyticBarrierEngine(quantlib_process(100.0, 0.03, 0.0, 0.25)))
        return option.NPV()

    deal = make_deal(legs=[Leg("call", 100.0)], fraction=0.5)
    solution = price(deal.replace({"counterparty": Counterparty(default_above=140.0)}))
    assert solution.value == pytest.approx(knock_out(), rel=2e-6)
    assert solution.adjustments["barrier"] == pytest.approx(knock_out() - black("call").value(), rel=1e-5)
    slope = (knock_out(140.01) - knock_out(139.99)) / 0.02
    assert solution.sensitivities["counterparty.default_above"] == pytest.approx(slope, rel=1e-3)


@pytest.mark.slow
def test_local_volatility_and_a_rate_that_moves_with_time():
    # In S e^(−∫r) this is the constant elasticity model, with exponent one half.
    def volatility(time, spot):
        return 2.5 / jnp.sqrt(spot * jnp.exp(-0.04 * time**2))

    deal = Deal(1.0, lambda time, spot: 0.08 * time, Asset(100.0, volatility), [Leg("call", 105.0)])
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 105 * np.exp(-0.04)), ql.EuropeanExercise(TODAY + 365)
    )
    option.setPricingEngine(
        ql.AnalyticCEVEngine(100.0, 2.5, 0.5, quantlib_process(100.0, 0.0, 0.0, 0.2).riskFreeRate())
    )
    assert pricer(PDE(cells=512, steps=128))(deal).value == pytest.approx(option.NPV(), rel=1e-6)


class Levy(AbstractDriver):
    rate: jax.Array = eqx.field(converter=jnp.asarray)

    def terms(self, deal, state):
        return {"levy": -self.rate * state.value**2}


@pytest.mark.gradient
@pytest.mark.slow
def test_a_smooth_driver_of_ones_own_under_vmap_and_grad():
    # A bond's value then solves V' = rate · V², so that it is 1 / (1 + rate · T).
    deal, rates = Deal(2.0, 0.0, Asset(1.0, 0.2), [Leg("bond")], driver=Levy(0.0)), np.array([0.1, 0.5])
    assert "driver.rate" in by_key(deal)

    def levy(rate):
        return solve(deal.replace({"driver.rate": rate}), PDE(cells=32, steps=256)).adjustments["levy"]

    values, slopes = quickly_compiled(jax.vmap(jax.value_and_grad(levy)))(rates)
    assert values == pytest.approx(1 / (1 + 2 * rates) - 1, rel=1e-6)
    assert slopes == pytest.approx(-2 / (1 + 2 * rates) ** 2, rel=1e-5)


def test_the_surface_against_black_scholes_with_a_hazard():
    surface = PDE(cells=512, steps=128).surface(make_deal(legs=[Leg("call", 100.0)], hazard=0.1))
    for time, spot in [(0.0, 100.0), (0.4, 85.0), (0.8, 130.0)]:
        risk_free = black("call", spot=spot, maturity=1 - time).value()
        parts = [surface.at(time, spot, part) for part in ("risk_free_value", "value", "cva")]
        survival = np.exp(-0.06 * (1 - time))
        assert parts == pytest.approx(risk_free * np.array([1, survival, survival - 1]), abs=1e-3)
