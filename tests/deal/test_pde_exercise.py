"""American and Bermudan deals by PDE."""

import numpy as np
import pytest
import QuantLib as ql

from jxva.deal import PDE, Leg
from tests.deal.cases import TODAY, assert_gradient, make_deal, pricer, quantlib_process, valuer

price = pricer(PDE(), sensitivities=True)


def american(strike=100.0, quantity=1.0, **terms):
    return make_deal(legs=[Leg("put", strike, quantity)], exercise="american", **terms)


def quantlib_put(strike=100.0, years=1, rate=0.03, dividend=0.0, volatility=0.25):
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(TODAY, TODAY + 365 * years)
    )
    process = quantlib_process(100.0, rate, dividend, volatility)
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


@pytest.mark.parametrize(
    ("strike", "years", "rate", "volatility"), [(100, 1, 0.05, 0.2), (90, 10, 0.04, 0.4), (112, 2, 0.08, 0.2)]
)
@pytest.mark.parametrize("quantity", [1, -1])
def test_american_put_against_quantlib(strike, years, rate, volatility, quantity):
    solution = price(american(strike, quantity, maturity=years, rate=rate, volatility=volatility))
    expected = quantity * quantlib_put(strike, years, rate, volatility=volatility)
    assert solution.value == pytest.approx(expected, rel=5e-6)
    assert abs(solution.value - expected) <= 2 * solution.error + 1e-7


@pytest.mark.parametrize(("quantity", "extra"), [(1, 0.6 * 0.05), (-1, 0.7 * 0.02)])
def test_the_writers_default_is_a_higher_discount_rate(quantity, extra):
    solution = price(american(quantity=quantity, hazard=0.05, own_hazard=0.02))
    assert solution.value == pytest.approx(quantity * quantlib_put(rate=0.03 + extra, dividend=extra), rel=5e-6)
    assert solution.risk_free_value == pytest.approx(quantity * quantlib_put(), rel=5e-6)
    # Any other policy than the risk-free one loses the holder some risk-free value, but far less than default does.
    default = solution.adjustments["cva"] + solution.adjustments["dva"]
    assert 0 < solution.adjustments["exercise"] / default < 0.1


@pytest.mark.gradient
@pytest.mark.slow
def test_american_sensitivities_against_central_differences():
    deal = american(borrow=0.06, lend=0.025, fraction=0.4, hazard=0.05, own_hazard=0.01)
    assert_gradient(lambda deal: price(deal).value, deal, price(deal).sensitivities, step=3e-3, tolerance=5e-4)


def test_a_call_at_a_negative_rate_is_exercised_today():
    deal = make_deal(legs=[Leg("call", 80.0)], maturity=3, rate=-0.05, volatility=0.03, exercise="american")
    assert valuer(PDE())(deal) == pytest.approx(20, abs=1e-10)
    assert valuer(PDE())(deal.replace({"asset.volatility": 0.0})) == pytest.approx(20, abs=1e-10)


@pytest.mark.slow
def test_american_digital_is_a_one_touch():
    option = ql.VanillaOption(
        ql.CashOrNothingPayoff(ql.Option.Call, 113.0, 1.0), ql.AmericanExercise(TODAY, TODAY + 365)
    )
    option.setPricingEngine(ql.AnalyticDigitalAmericanEngine(quantlib_process(100.0, 0.03, 0.0, 0.25)))
    deal = make_deal(legs=[Leg("digital_call", 113.0)], exercise="american")
    assert valuer(PDE())(deal) == pytest.approx(option.NPV(), rel=2e-6)


@pytest.mark.gradient
@pytest.mark.slow
def test_bermudan_put():
    def bermudan(**terms):
        return make_deal(legs=[Leg("put", 40.0)], rate=0.06, exercise=50, **terms)

    price = pricer(PDE(cells=512, steps=128), sensitivities=True)
    # Longstaff and Schwartz (2001), table 1: their finite-difference values, to three decimals.
    for spot, volatility, expected in [(36, 0.2, 4.478), (40, 0.4, 5.312), (44, 0.2, 1.110)]:
        assert price(bermudan(spot=spot, volatility=volatility)).value == pytest.approx(expected, abs=5e-4)

    deal = bermudan(spot=38.0, borrow=0.08, lend=0.05, fraction=0.2, hazard=0.05, own_hazard=0.01)
    solution = price(deal)
    assert_gradient(lambda deal: price(deal).value, deal, solution.sensitivities, step=3e-3, tolerance=5e-4)
    assert 0 < solution.adjustments["exercise"] / (solution.value - solution.risk_free_value) < 0.1
    fine, middle, coarse = solution.details["grids"]
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.25)
