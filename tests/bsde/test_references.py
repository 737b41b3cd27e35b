"""The bundled problems' references, each against something that shares nothing with it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from jxva import bsde
from scripts import bsde_references
from scripts.two_rates_bounds import bounds

EVERYWHERE = "hjb", "reaction-diffusion", "burgers", "riccati", "oscillating", "spiral", "coupled", "jumps"


def residual(case, t, x):
    """Of the partial differential equation, by automatic differentiation."""
    problem, y = case.problem, case.y(t, x)
    process, gradient, extra, jumped = problem.process, jax.jacrev(case.y, 1)(t, x), (), 0.0
    if isinstance(process, bsde.JumpDiffusion):
        u = jnp.stack([case.y(t, x + process.jump(t, x, mark)) - y for mark in process.marks])
        process, extra, jumped = process.diffusion, (u,), process.intensities @ u
    if isinstance(process, bsde.CoupledDiffusion):
        process = process.given(y, gradient * process.volatility(t, x, y))
    still = jnp.zeros(process.noises)
    sigma = jax.jacfwd(lambda dw: process.step(t, 0.0, x, dw))(still)
    drift = process.step(t, 1.0, x, still) - x
    curvature = jnp.sum(jax.hessian(case.y, 1)(t, x) * (sigma @ sigma.T), axis=(-1, -2)) / 2
    driver = problem.driver(t, x, y, gradient @ sigma, *extra)
    return jax.jacfwd(case.y)(t, x) + gradient @ drift + curvature + jumped + driver


@pytest.mark.parametrize("name", [*EVERYWHERE, "allen-cahn"])
def test_closed_forms_solve_their_equations(name):
    case = bsde.problems.case(name)
    maturity, start = float(case.problem.maturity), case.problem.process.start
    x = start + 0.7 * np.random.default_rng(1).standard_normal(start.shape)
    misses = jax.jit(lambda x: (residual(case, 0.4 * maturity, x), case.y(maturity, x) - case.problem.terminal(x)))(x)
    assert np.abs(misses).max() < (1e-8 if name in EVERYWHERE else 1e-5)


def test_hjb_is_the_cole_hopf_integral():
    exact = -np.log(stats.chi2(100).expect(lambda square: 2 / (1 + 2 * square)))
    assert bsde.problems.case("hjb").reference == pytest.approx(exact, rel=1e-8)


def test_allen_cahn_by_finite_differences():
    case = bsde.problems.case("allen-cahn")
    value = (4 * bsde_references.allen_cahn(2000, 600) - bsde_references.allen_cahn(1000, 300)) / 3
    assert value == pytest.approx(case.value, abs=case.uncertainty)
    assert float(case.y(0.0, np.zeros(100))) == pytest.approx(value, rel=3e-5)


def test_default_risk_without_a_solver():
    case, (value, noise) = bsde.problems.case("default-risk"), bsde_references.default_risk(paths=100, steps=20)
    assert value == pytest.approx(case.value, abs=case.uncertainty + 3 * noise)
    assert value == pytest.approx(57.300, rel=2e-4)  # as usually quoted, from Euler steps


def test_the_american_put_by_quantlib():
    today, days, volatility = ql.Date(5, 1, 2026), ql.Actual365Fixed(), 0.4 / 5**0.5
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in ((0.16 - volatility**2) / 2, 0.08)]
    smile = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(1.0)), *curves, smile)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1.0), ql.AmericanExercise(today, today + 365))
    option.setPricingEngine(ql.QdFpAmericanEngine(process))
    case = bsde.problems.case("american")
    assert option.NPV() == pytest.approx(case.value, abs=case.uncertainty)
    assert bsde_references.american(1000) == pytest.approx(case.value, rel=3e-4)


@pytest.mark.slow
def test_two_rates_lies_between_its_bounds():
    lower, upper, noise = bounds(paths=1000, steps=20)
    assert lower - 3 * noise < bsde.problems.case("two-rates").value < upper + 3 * noise
    assert upper + 10 * noise < 21.299  # the figure that is usually quoted


def test_those_bounds_hold_bergmans_published_spread():
    lower, upper, noise = bounds(1, 0.25, 0.01, 0.06, (95.0, 105.0), paths=20_000)
    assert lower - 3 * noise < bsde.problems.case("bergman").value < upper
    assert lower == pytest.approx(2.9584544, abs=0.01)


def test_the_released_problems_keep_their_features():
    from jxva.deal.bsde import problems

    assert problems.hjb(3).features is not None
    assert problems.hjb(3, features=False).features is bsde.problems.hjb(3).features is None
