"""The smile models against QuantLib, their fits, and the fits' derivatives."""

import dataclasses
import warnings

import equinox as eqx
import jax
import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.numerics import bachelier
from jxva.smiles import SABR, Heston, LocalVolatility, Surface
from jxva.smiles.arbitrage import arbitrages

TODAY = ql.Date(5, 1, 2026)
DAYS = np.array([30, 182, 730, 3650])
TIMES = DAYS / 365
STRIKES = 100 * np.exp(np.linspace(-2.4, 1.8, 7) * 0.22 * np.sqrt(TIMES)[:, None])
GRID = Surface(TIMES, 100.0, STRIKES, 0.2)
TRUE = Heston(variance=0.035, long_variance=0.06, reversion=1.7, vol_of_variance=0.75, correlation=-0.7)
NOISE = np.random.default_rng(1).normal(0, 1, STRIKES.shape)


def quoted(volatilities, surface=GRID):
    return eqx.tree_at(lambda surface: surface.volatilities, surface, np.asarray(volatilities))


def quantlib_calls(engine):
    def call(days, strike):
        side = ql.Option.Call if strike > 100 else ql.Option.Put
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(TODAY + int(days)))
        option.setPricingEngine(engine)
        return option.NPV() + max(100 - strike, 0)

    return np.array([[call(days, strike) for strike in row] for days, row in zip(DAYS, STRIKES, strict=True)])


def black_volatilities(calls):
    stdevs = np.vectorize(lambda k, c: ql.blackFormulaImpliedStdDev(ql.Option.Call, k, 100.0, c, 1.0, 0.0, 0.2, 1e-12))
    return stdevs(STRIKES, calls) / np.sqrt(TIMES)[:, None]


@pytest.fixture
def flat():
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))


@pytest.mark.parametrize(
    "model",
    [TRUE, Heston(0.01, 0.04, 0.5, 2.0, -0.95), Heston(0.04, 0.04, 0.1, 1.0, 0.9), Heston(0.3, 0.02, 10, 0.1, 0)],
)
def test_hestons_prices_are_quantlibs(model, flat):
    v0, theta, kappa, sigma, rho = map(float, model._vector)
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(100.0)), v0, kappa, theta, sigma, rho)
    expected = quantlib_calls(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-9, 10**6))
    assert model.prices(GRID) == pytest.approx(expected, abs=5e-6)
    if model is TRUE:
        assert model.volatilities(GRID) == pytest.approx(black_volatilities(expected), abs=1e-6)


def test_without_noise_in_its_variance_heston_is_black():
    assert Heston(0.09, 0.5, 0.0, 0.0, -0.5).volatilities(GRID) == pytest.approx(np.full(STRIKES.shape, 0.3), abs=1e-8)


def test_hestons_parameters_are_recovered_from_their_own_prices():
    found = jxva.fit_smile(Heston, quoted(TRUE.volatilities(GRID)))
    assert found.fitted._vector == pytest.approx(np.asarray(TRUE._vector), rel=1e-5)
    assert (len(found.costs), found.at_bound) == (4, ())
    assert np.abs(found.residuals).max() < 1e-6


def test_bounds_fixed_parameters_and_weights():
    volatilities = np.array(TRUE.volatilities(GRID))
    volatilities[1, 2] += 0.004
    surface = dataclasses.replace(quoted(volatilities), weights=1.0 * (volatilities == TRUE.volatilities(GRID)))
    ignoring = jxva.fit_smile(Heston, surface, fixed={"reversion": 1.7})
    assert ignoring.fitted._vector == pytest.approx(np.asarray(TRUE._vector), rel=1e-5)
    assert "reversion" not in ignoring.values
    assert ignoring.residuals[1, 2] == pytest.approx(-0.004, abs=1e-6)

    bounded = jxva.fit_smile(Heston, surface, bounds={"correlation": (-0.6, 0.0)})
    held = jxva.fit_smile(Heston, surface, fixed={"correlation": -0.6})
    assert (bounded.values["correlation"], bounded.at_bound) == (-0.6, ("correlation",))
    assert bounded.fitted._vector == pytest.approx(np.asarray(held.fitted._vector), rel=1e-6)


@pytest.mark.filterwarnings("ignore::jxva.InputWarning")
def test_standard_errors_are_the_spread_of_fits_to_noisy_quotes():
    random, exact = np.random.default_rng(2), np.asarray(TRUE.volatilities(GRID))
    fits = [jxva.fit_smile(Heston, quoted(exact + random.normal(0, 5e-4, exact.shape))) for _ in range(60)]
    values, errors = (np.array([list(getattr(fit, key).values()) for fit in fits]) for key in ("values", "stderr"))
    assert errors.mean(0) == pytest.approx(values.std(0), rel=0.3)
    assert fits[0].correlation == pytest.approx(np.corrcoef(values.T), abs=0.35)


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jxva.InputWarning")
def test_hestons_derivatives_by_the_quotes_hold_where_it_misses_them():
    volatilities, step = np.asarray(TRUE.volatilities(GRID)) + 0.004 * NOISE, 2e-4 * NOISE[::-1]
    fit, up, down = (jxva.fit_smile(Heston, quoted(volatilities + side * step), starts=1) for side in (0, 1, -1))
    for name, slopes in fit.by_observed.items():
        assert np.sum(slopes * step) == pytest.approx((up.values[name] - down.values[name]) / 2, rel=2e-3)


RATES = Surface([2.0], 0.03, 0.03 + np.array([-0.015, -0.01, -0.005, 0.0, 1e-7, 0.005, 0.01, 0.02]), 0.01)


@pytest.mark.parametrize(("beta", "shift"), [(0.0, 0.0), (0.5, 0.01), (1.0, 0.02)])
def test_sabr_is_quantlibs_and_is_recovered(beta, shift):
    model = SABR(0.009 / (0.03 + shift) ** beta, -0.25, 0.45, beta, shift)
    terms = 0.03, 2.0, float(model.alpha), beta, 0.45, -0.25, shift, ql.Normal
    expected = [ql.shiftedSabrVolatility(strike, *terms) for strike in RATES.strikes[0]]
    # QuantLib measures the distance to the strike at the geometric mean of the two rates, and not by the integral.
    assert model.volatilities(RATES)[0] == pytest.approx(expected, rel=5e-3)
    assert model.volatilities(RATES)[0, 3] == pytest.approx(expected[3], rel=1e-10)
    found = jxva.fit_smile(SABR, quoted(model.volatilities(RATES), RATES), fixed={"beta": beta, "shift": shift})
    assert found.fitted._vector == pytest.approx(np.asarray(model._vector), rel=1e-8)


def test_normal_sabr_is_its_simulation_at_negative_rates():
    model, surface = SABR(0.008, 0.3, 0.4), Surface([1.0], -0.002, [-0.015, -0.002, 0.012], 0.01)
    random, volatility, variance = np.random.default_rng(1), np.full(2**16, 0.008), 0.0
    for _ in range(50):
        later = volatility * np.exp(
            0.4 * 0.02**0.5 * np.repeat(random.normal(size=2**15), 2) * np.tile([1, -1], 2**15) - 0.0016
        )
        volatility, variance = later, variance + 0.01 * (volatility**2 + later**2)
    means, stdevs = -0.002 + 0.3 / 0.4 * (volatility - volatility.mean()), np.sqrt(0.91 * variance)
    for strike, normal in zip(surface.strikes[0], model.volatilities(surface)[0], strict=True):
        call = float(bachelier.call(means - strike, stdevs).mean())
        assert normal == pytest.approx(ql.bachelierBlackFormulaImpliedVol(1, strike, -0.002, 1.0, call), rel=5e-3)


@pytest.mark.slow
def test_local_volatility_gives_the_quotes_back_in_quantlibs_pde(flat):
    surface = quoted(TRUE.volatilities(GRID))
    model = LocalVolatility.fitted(surface)
    assert model.volatilities(surface) == pytest.approx(surface.volatilities, abs=3e-5)

    times, logs = np.sort(np.concatenate([[1e-4], TIMES, TIMES + 1e-6])), np.linspace(-2.5, 2.5, 2001)
    table = ql.Matrix(np.array([model(time, logs) for time in times]).T.tolist())
    local = ql.FixedLocalVolSurface(TODAY, times.tolist(), (100 * np.exp(logs)).tolist(), table, ql.Actual365Fixed())
    local.enableExtrapolation()
    black = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.4, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    process = ql.GeneralizedBlackScholesProcess(spot, flat, flat, black, ql.LocalVolTermStructureHandle(local))
    calls = quantlib_calls(ql.FdBlackScholesVanillaEngine(process, 730, 400, 2, ql.FdmSchemeDesc.Douglas(), True))
    assert black_volatilities(calls) == pytest.approx(surface.volatilities, abs=3e-4)


@pytest.mark.gradient
@pytest.mark.slow
def test_local_volatilitys_derivative_by_the_quotes():
    weights = np.ones(STRIKES.shape)
    weights[0, 0] = weights[2, 3] = 0.0
    surface, step = dataclasses.replace(quoted(TRUE.volatilities(GRID)), weights=weights), 1e-4 * NOISE

    def level(volatilities):
        model = LocalVolatility.fitted(eqx.tree_at(lambda surface: surface.volatilities, surface, volatilities))
        return model(1.0, -0.1) + model(0.05, 0.02)

    slopes = jax.grad(level)(surface.volatilities)
    up, down = (level(surface.volatilities + side * step) for side in (1, -1))
    assert np.sum(slopes * step) == pytest.approx(float(up - down) / 2, rel=1e-3)
    assert np.abs(slopes[weights == 0]).max() == 0


def test_arbitrage_names_the_quotes_at_fault():
    def faults(row, column, move):
        volatilities = np.full((2, 3), 0.2)
        volatilities[row, column] += move
        return arbitrages(Surface([1.0, 1.1], 100.0, [95.0, 100.0, 105.0], volatilities))

    assert faults(0, 0, 0.0) == arbitrages(quoted(TRUE.volatilities(GRID))) == []
    assert faults(1, 1, 0.02) == [
        "strike 100 of expiry 1.1 is too dear beside strike 95 of expiry 1.1 and strike 105 of expiry 1.1: their "
        "butterfly costs less than nothing"
    ]
    assert faults(1, 2, -0.011) == [
        "strike 105 of expiry 1 is too dear beside strike 105 of expiry 1.1: their calendar spread costs less than "
        "nothing"
    ]
    assert "the call of the higher strike costs more" in faults(0, 2, 0.1)[0]
    falling = Surface([1.0, 2.0], 100.0, [[90.0, 100.0, 110.0], [85.0, 95.0, 120.0]], [[0.3], [0.18]])
    with pytest.raises(jxva.InputError, match="strike 100 of expiry 1 is too dear beside strike 95 of expiry 2 and"):
        LocalVolatility.fitted(falling)


def test_rows_in_any_order_make_a_padded_surface():
    surface = Surface.from_rows([2, 1, 1, 2, 1], [102, 101, 101, 102, 101], [110, 120, 90, 95, 100], [5, 3, 1, 4, 2])
    assert surface.volatilities.tolist() == [[1, 2, 3], [4, 5, 5]]
    assert (surface.weights.tolist(), surface.forwards.tolist()) == ([[1, 1, 1], [1, 1, 0]], [101, 102])


def test_faults_are_named():
    def refused(pattern, call, *args, **kwargs):
        with pytest.raises(jxva.InputError, match=pattern), warnings.catch_warnings(action="error"):
            call(*args, **kwargs)

    refused(r"volatilities: has the shape \(3,\)", Surface, [1.0], 100.0, [90.0, 100.0], [0.2] * 3)
    refused("strikes: must be numbers, in rows", Surface, [1.0, 2.0], 100.0, [[90.0, 100.0], [90.0]], 0.2)
    refused("at most 5, not 20; 25% is written", jxva.fit_smile, Heston, quoted(np.full(STRIKES.shape, 20.0)))
    refused(r"volatilities\[0\]\[0\]: must be positive, not nan", jxva.fit_smile, Heston, quoted(NOISE * np.nan))
    refused("expiries: must rise", TRUE.prices, Surface([2.0, 1.0], 100.0, [100.0], 0.2))
    refused("did you mean 'reversion'", jxva.fit_smile, Heston, GRID, fixed={"reversoin": 1.0})
    refused("correlation must be a rising pair", jxva.fit_smile, Heston, GRID, bounds={"correlation": (0, -1)})
    refused("correlation: must be one number from -1 to 1", Heston(0.04, 0.04, 1, 1, -70).prices, GRID)
    refused("5 parameters free, and 2 quotes", jxva.fit_smile, Heston, Surface([1.0], 100.0, [90.0, 100.0], 0.2))
    refused("shift: .* above 0.01", SABR(0.1, 0, 0.3, 0.5).volatilities, Surface([1.0], 0.02, [-0.01], 0.01))
    refused("must be Heston or SABR", jxva.fit_smile, LocalVolatility, GRID)
