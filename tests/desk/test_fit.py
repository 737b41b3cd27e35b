import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import jxva
from jxva.deal import PDE, Asset, Counterparty, Deal, Funding, Leg, solve
from tests import books

DEAL = Deal(
    maturity=2.0,
    rate=0.02,
    asset=Asset(spot=100.0, volatility=0.25),
    legs=[Leg("forward", strike=100.0)],
    funding=Funding(borrow=0.03, lend=0.02),
    counterparty=Counterparty(hazard=0.01, recovery=0.4),
)
TRUE = {"counterparty.hazard": 0.045, "funding.borrow": 0.038}


@pytest.mark.slow
def test_recovers_a_hazard_rate_and_a_funding_rate_from_pde_prices():
    def prices(deal):
        def price(strike, quantity):
            changes = {"legs[0].strike": strike, "legs[0].quantity": quantity}
            return solve(deal.replace(changes), PDE(cells=128, steps=32)).value

        return jax.vmap(price)(jnp.array([80.0, 110.0, 90.0, 125.0]), jnp.array([1.0, 1.0, -1.0, -1.0]))

    found = jxva.fit(prices, DEAL, TRUE, jax.jit(prices)(DEAL.replace(TRUE)), errors=0.01)
    assert found.values == pytest.approx(TRUE, rel=1e-7)
    assert found.fitted.funding.borrow == found.values["funding.borrow"]
    assert 0 < found.stderr["counterparty.hazard"] < 0.002


@pytest.mark.gradient
@pytest.mark.slow
def test_recovers_a_wrong_way_correlation_from_cva(tmp_path):
    def load(correlation):
        settings = {"credit": {"ALPHA": {"volatility": 0.6, "mean_reversion": 0.3}}, "simulation": {"paths": 512}}
        return books.load(tmp_path, [books.swap()], settings=settings | {"correlations": {"EUR:ALPHA": correlation}})

    book, quote = load(0.0), jxva.run(load(0.45)).adjustments.cva
    found = jxva.fit(
        lambda quotes: jxva.adjustments(book, quotes).cva, book, ["correlations.EUR:ALPHA"], quote, errors=20.0
    )
    assert found.values["correlations.EUR:ALPHA"] == pytest.approx(0.45, abs=1e-6)
    slope = books.central_differences(load(0.45), "cva", 1e-4, [("model", "correlations.EUR:ALPHA", "")])
    assert found.stderr["correlations.EUR:ALPHA"] == pytest.approx(20 / abs(slope[0, 0]), rel=1e-3)


X = np.linspace(0, 1, 9)
LINE = ["rate", "funding.borrow"]


def line(deal):
    return deal.rate + deal.funding.borrow * X


def test_uncertainty_is_that_of_linear_regression():
    observed = 0.03 + 0.05 * X + np.random.default_rng(1).normal(0, 1e-3, len(X))
    (slope, level), covariance = np.polyfit(X, observed, 1, cov=True)
    found = jxva.fit(line, DEAL, LINE, observed)
    assert list(found.values.values()) == pytest.approx([level, slope], rel=1e-9)
    assert found.covariance == pytest.approx(covariance[::-1, ::-1], rel=1e-7)
    assert found.residuals == pytest.approx(level + slope * X - observed, abs=1e-12)
    bounded = jxva.fit(line, DEAL, LINE, observed, bounds={"funding.borrow": (0.0, 0.04)})
    assert (bounded.values["funding.borrow"], bounded.at_bound) == (0.04, ("funding.borrow",))


def test_faults_are_named():
    with pytest.raises(jxva.SolverError, match=r"do not determine counterparty\.hazard;"):
        jxva.fit(line, DEAL, [*LINE, "counterparty.hazard"], X)
    with pytest.raises(jxva.InputError, match=r"(?s)did you mean 'funding.borrow'.*not a finite.*errors: must be"):
        jxva.fit(line, DEAL, ["funding.borow"], X * np.nan, errors=0.0)
    with pytest.raises(jxva.InputError, match=r"has shape \(8,\), and the prices have \(9,\)"):
        jxva.fit(line, DEAL, LINE, X[1:])


def test_further_starts_leave_a_local_minimum():
    def wave(parameters):
        return jnp.sin(parameters["wave"]["speed"] * X)

    terms = wave, {"wave": {"speed": 1.0}}, "wave.speed", np.sin(9 * X)
    near, far = (jxva.fit(*terms, bounds={"wave.speed": (0.0, 12.0)}, starts=starts) for starts in (1, 5))
    assert near.costs[0] > 1
    assert far.fitted["wave"]["speed"] == pytest.approx(9.0)
    assert far.costs[0] == pytest.approx(near.costs[0], rel=1e-3)


@pytest.mark.gradient
def test_derivatives_by_the_prices_with_weights_and_misses():
    def curve(parameters):
        return parameters["level"] * jnp.exp(parameters["growth"] * X)

    random = np.random.default_rng(1)
    observed, weights, step = np.exp(X) + random.normal(0, 0.3, len(X)), np.arange(9.0), random.normal(0, 1e-3, len(X))
    start = {"level": 0.5, "growth": 0.1}
    fit, up, down = (jxva.fit(curve, start, start, observed + side * step, weights=weights) for side in (0, 1, -1))
    expected = curve_fit(lambda x, a, b: a * np.exp(b * x), X[1:], observed[1:], sigma=weights[1:] ** -0.5, xtol=1e-12)
    assert list(fit.values.values()) == pytest.approx(expected[0], rel=1e-5)
    assert fit.covariance == pytest.approx(expected[1], rel=1e-4)
    assert fit.residuals == pytest.approx(np.asarray(curve(fit.fitted)) - observed)
    for name, slopes in fit.by_observed.items():
        assert slopes @ step == pytest.approx((up.values[name] - down.values[name]) / 2, rel=1e-4)
