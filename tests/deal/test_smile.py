"""A deal under Heston's model and under local volatility."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.deal import LSM, PDE, Analytic, Asset, Bank, Collateral, Counterparty, Deal, Funding, Leg, Smile, solve
from jxva.deal.pde.heston import value_on
from jxva.deal.pde.plane import Plane
from jxva.deal.solution import by_key
from jxva.smiles import Heston, Surface
from jxva.smiles.heston_step import heston_step

TERMS = {"variance": 0.05, "long_variance": 0.04, "reversion": 1.5, "vol_of_variance": 0.6, "correlation": -0.7}
MODEL, ASSET = Heston(**TERMS), Asset(100.0, dividend=0.01, model="heston", **TERMS)
CREDIT = {"counterparty": Counterparty(0.05), "bank": Bank(0.02), "collateral": Collateral(0.3, 0.02)}
SPREAD = Deal(1.0, 0.03, ASSET, [Leg("call", [95.0, 115.0], [1.0, -2.0])], Funding(0.08, 0.02), **CREDIT)
EXPIRIES, STRIKES = np.array([0.25, 1.0, 2.0]), np.array([80.0, 95.0, 115.0, 130.0])
COARSE = PDE(cells=512, steps=48)


def calls(strikes, carry=0.02, discount=0.03):
    return np.asarray(MODEL.prices(Surface([1.0], 100 * np.exp(carry), strikes, 0.2)))[0] * np.exp(-discount)


def on_smile(model, **given):
    smile = Smile(EXPIRIES, STRIKES, MODEL.volatilities(Surface(EXPIRIES, 100 * np.exp(0.02 * EXPIRIES), STRIKES, 0.2)))
    return SPREAD.replace({"asset": Asset(100.0, dividend=0.01, model=model, smile=smile, **given)})


@pytest.mark.slow
def test_linear_cases_are_fouriers_prices():
    """A sold call's hedge always borrows, so it drifts and is discounted at the borrowing rate."""
    sold = {"legs[0].quantity": [-1.0, -1.0], "collateral.fraction": 0.0, "bank.hazard": 0.0}
    solution = solve(SPREAD.replace(sold))
    assert abs(solution.value + calls([95.0, 115.0], 0.07, 0.08).sum()) < solution.error < 5e-3
    assert float(solution.risk_free_value) == pytest.approx(-calls([95.0, 115.0]).sum(), rel=5e-5)
    bought = solve(SPREAD.replace({"legs[0].quantity": [1.0, 1.0], "funding": Funding(0.03, 0.03)}))
    charges = {"cva": -0.05 * 0.6 * 0.7, "colva": 0.01 * 0.3}  # a year, on the value
    for name, rate in charges.items():
        expected = calls([95.0, 115.0]).sum() * np.expm1(total := sum(charges.values())) * rate / total
        assert float(bought.adjustments[name]) == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["american", "bermudan", "barrier"])
def test_exercise_and_barriers_are_quantlibs(kind):
    ql.Settings.instance().evaluationDate = today = ql.Date(5, 1, 2026)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0.06, 0.01)]
    model = ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100.0)), 0.05, 1.5, 0.04, 0.6, -0.7))
    deal, put = Deal(1.0, 0.06, ASSET, [Leg("put", 105.0)]), ql.PlainVanillaPayoff(ql.Option.Put, 105.0)
    if kind == "barrier":  # With no recovery, default is a knock-out.
        deal = deal.replace({"counterparty": Counterparty(recovery=0.0, default_above=112.0)})
        option = ql.BarrierOption(ql.Barrier.UpOut, 112.0, 0.0, put, ql.EuropeanExercise(today + 365))
    else:
        dates = ql.BermudanExercise([today + 73 * n for n in range(1, 6)])
        deal = deal.replace({"exercise": 5 if kind == "bermudan" else kind})
        option = ql.VanillaOption(put, dates if kind == "bermudan" else ql.AmericanExercise(today, today + 365))
    prices = []
    for steps in 100, 200:  # QuantLib's error is of first order in the step.
        engine = ql.FdHestonBarrierEngine if kind == "barrier" else ql.FdHestonVanillaEngine
        option.setPricingEngine(engine(model, steps, 200, 60))
        prices.append(option.NPV())
    assert float(solve(deal).value) == pytest.approx(2 * prices[1] - prices[0], rel=1.5e-3)


@pytest.mark.parametrize("terms", [TERMS, TERMS | {"vol_of_variance": 1.5, "correlation": 0.6}])
@pytest.mark.parametrize("variance", [0.0, 0.002, 0.05, 3.0])
def test_a_step_has_the_variances_exact_moments_and_keeps_the_forward(terms, variance):
    normals = np.linspace(-9, 9, 3601)
    weights, (_, long, speed, noise, _) = np.exp(-(normals**2) / 2), terms.values()
    step, kept = jax.jit(heston_step)(Heston(**terms), 0.05, variance, normals), np.exp(-speed * 0.05)
    mean = long + (variance - long) * kept
    spread = noise**2 * (1 - kept) / speed * (variance * kept + long * (1 - kept) / 2)
    moments = [
        np.average(each, weights=weights) for each in (step.variance, (step.variance - mean) ** 2, np.exp(step.log))
    ]
    assert np.allclose(moments, [mean, spread, 1.0], rtol=[1e-6, 1e-3, 1e-7], atol=0)


@pytest.mark.slow
def test_the_regression_agrees_with_the_pde_on_a_nonlinear_deal():
    by_paths, exact = solve(SPREAD, LSM(steps=24, paths=2**15, fit_paths=2**13, degree=3)), solve(SPREAD)
    assert abs(by_paths.value - exact.value) < by_paths.error + exact.error < 0.015 * exact.value


@pytest.mark.gradient
@pytest.mark.slow
def test_hestons_sensitivities_on_a_grid_that_stands_still():
    slopes, values = solve(SPREAD, COARSE, sensitivities=True).sensitivities, by_key(SPREAD)
    value = jax.jit(lambda deal: value_on(Plane(SPREAD, 512, 6.0, np.zeros(0)), deal, 24, 7)[0])
    for key in *(f"asset.{name}" for name in TERMS), "asset.spot", "funding.borrow", "counterparty.hazard", "maturity":
        step = 1e-6 * values[key]
        up, down = (float(value(SPREAD.replace({key: values[key] + move}))) for move in (step, -step))
        assert float(slopes[key]) == pytest.approx((up - down) / (2 * step), rel=1e-4)


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize(("model", "given"), [("local", {}), ("heston", {"reversion": 1.5})])
def test_a_model_fitted_to_the_smile_reprices_it_with_sensitivities_by_its_quotes(model, given):
    deal = on_smile(model, **given)
    solution, quotes = solve(deal, COARSE, sensitivities=True), deal.asset.smile.volatilities
    assert float(solution.risk_free_value) == pytest.approx(calls([95.0, 115.0]) @ [1, -2], rel=3e-3)
    assert solution.details["smile_error"] < 2e-5
    step = np.random.default_rng(1).normal(0, 1e-4, quotes.shape)
    moved = (deal.replace({"asset.smile.volatilities": quotes + side * step}) for side in (1, -1))
    up, down = (solve(each, COARSE, sensitivities=True) for each in moved)
    change = up.value - down.value
    if model == "heston":  # Its grid moves with its parameters.
        slopes = solve(SPREAD, COARSE, sensitivities=True).sensitivities
        change = sum(slopes[f"asset.{name}"] * (up.details[name] - down.details[name]) for name in TERMS)
    assert np.sum(solution.sensitivities["asset.smile.volatilities"] * step) == pytest.approx(
        float(change) / 2, rel=0.01
    )
    assert solution.greeks["vega"] == solution.sensitivities["asset.smile.volatilities"].sum()


@pytest.mark.parametrize(
    ("asset", "fault"),
    [
        ("", "asset.volatility: is missing"),
        ("variance = 0.04", 'asset.variance: the black model has no use for it; set model = "heston"'),
        ('model = "heston"\nvariance = 0.04', "asset.reversion: is missing; give all five"),
        ('model = "heston"\nvolatility = 0.2', "asset.volatility: the heston model has no use"),
        ('model = "heston"\nvariance = -0.04', "asset.variance: must be one number from 0 to 9"),
        ('model = "local"', "asset.smile: is missing"),
        ('model = "local"\ncount = 2', "local is for one asset, not 2"),
        ("{local} strikes = [90, 110], volatilities = [[0.2, 0.2], [0.2]] }}", "volatilities: its rows must be of one"),
        ("{local} strikes = [90, 110], volatilities = [[20, 20], [20, 20]] }}", "25% is written 0.25"),
        ("{local} strikes = [90, 110], volatilities = [[0.2, 0.2]] }}", r"smile.volatilities: has the shape \(1, 2\)"),
        (
            "{local} strikes = [90, 110], volatilities = [[0.3, 0.3], [0.2, 0.2]] }}",
            "strike 110 of expiry 1 is too dear",
        ),
    ],
)
def test_faults_in_the_file_are_named(tmp_path, asset, fault):
    asset = asset.format(local='model = "local"\nsmile = { expiries = [1, 2],')
    text = f'maturity = 1\nrate = 0.0\nlegs = [{{ type = "call", strike = 100 }}]\n[asset]\nspot = 100\n{asset}'
    (tmp_path / "deal.toml").write_text(text)
    with pytest.raises(jxva.InputError, match=fault):
        jxva.load_deal(tmp_path / "deal.toml")


def test_other_solvers_refuse_with_the_one_that_can():
    with pytest.raises(jxva.InputError, match=r"asset\.model: the volatility is not constant.*use the pde solver"):
        solve(SPREAD, Analytic())
    with pytest.raises(jxva.InputError, match=r"average under a smile.*use the lsm solver"):
        solve(SPREAD.replace({"legs[0].on": "geometric_average"}), PDE())
