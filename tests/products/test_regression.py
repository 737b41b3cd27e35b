"""American options and scripted payoffs."""

import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books

pytestmark = pytest.mark.slow

# Longstaff and Schwartz (2001), table 1, finite differences: spot, volatility, years, and the put's value.
TABLE = [
    (36, 0.2, 1, 4.478), (36, 0.2, 2, 4.840), (36, 0.4, 1, 7.101), (36, 0.4, 2, 8.508),
    (38, 0.2, 1, 3.250), (38, 0.2, 2, 3.745), (38, 0.4, 1, 6.148), (38, 0.4, 2, 7.670),
    (40, 0.2, 1, 2.314), (40, 0.2, 2, 2.885), (40, 0.4, 1, 5.312), (40, 0.4, 2, 6.920),
    (42, 0.2, 1, 1.617), (42, 0.2, 2, 2.212), (42, 0.4, 1, 4.582), (42, 0.4, 2, 6.248),
    (44, 0.2, 1, 1.110), (44, 0.2, 2, 1.690), (44, 0.4, 1, 3.948), (44, 0.4, 2, 5.647),
]  # fmt: skip
PUT = {
    "type": "equity_option",
    "side": "long",
    "notional": 1,
    "underlying": "STOCK",
    "strike": 40,
    "option_type": "put",
    "exercise": "american",
}
MARKET = {key: 0.06 for key in books.MARKET if key[0] == "zero"}
MARKET |= {("equity", "STOCK", ""): 36.0, ("dividend", "STOCK", ""): 0.0, ("equity_vol", "STOCK", "2Y"): 0.2}


def load(folder, trades, payoffs=(), volatility=0.0, **settings):
    model = {
        "equities": {"STOCK": {"currency": "EUR"}},
        "rates": {"EUR": {"volatility": volatility}},
        "simulation": {"paths": 512},
    }
    return books.load(folder, trades, payoffs, market=MARKET, settings=books.merged(model, settings))


def test_american_puts_meet_longstaff_and_schwartzs_table(tmp_path):
    book = load(tmp_path, [PUT | {"maturity": "365D"}, PUT | {"maturity": "730D"}], regression={"paths": 8192})
    for (spot, volatility, _, one_year), (*_, two_years) in zip(TABLE[::2], TABLE[1::2], strict=True):
        quotes = book.quotes.shifted(spot - 36, "equity").shifted(volatility - 0.2, "equity_vol")
        assert jxva.run(book, quotes).npv == pytest.approx(
            [one_year, two_years], abs=0.015
        )  # their own error: 0.01 to 0.02


RATE, REVERSION, OF_RATE, OF_PRICE, DAYS = 0.02, 0.04, 0.015, 0.2, 1826


def with_stochastic_rates(folder, correlation, exercises, **more):
    """Puts at the money, with the Black volatilities that a constant volatility of the price has."""
    market = {key: RATE for key in books.MARKET if key[0] == "zero"}
    market |= {("equity", "STOCK", ""): 40.0, ("dividend", "STOCK", ""): 0.0}
    for day in np.linspace(0, DAYS, 21)[1:].round().astype(int):
        bonds = OF_RATE * -np.expm1(-REVERSION * (np.arange(day) + 0.5) / 365) / REVERSION
        variance = np.mean(OF_PRICE**2 + 2 * correlation * OF_PRICE * bonds + bonds**2)
        market["equity_vol", "STOCK", f"{day}D"] = variance**0.5
    settings = {
        "equities": {"STOCK": {"currency": "EUR"}},
        "rates": {"EUR": {"volatility": OF_RATE}},
        "correlations": {"EUR:STOCK": correlation},
    }
    trades = [PUT | {"maturity": f"{DAYS}D", "exercise": kind} for kind in exercises]
    return books.load(folder, trades, market=market, settings=settings | more)


def finite_difference_exposures(correlation, times, steps=128 * 8):
    """Explicit steps in the log price and the short rate. An exposure is a claim that ends where a path exercises."""
    step, h, k = DAYS / 365 / steps, 0.025, 0.005
    state = k * np.arange(-24, 25)
    payoff = np.maximum(-40 * np.expm1(h * np.arange(-90, 91)), 0.0)[:, None] * np.ones_like(state)
    u, starts = np.stack([payoff] * (1 + len(times))), np.rint(times / step)
    for n in reversed(range(steps)):
        rate = RATE + state + (OF_RATE * np.expm1(-REVERSION * (n + 0.5) * step) / REVERSION) ** 2 / 2
        wide = np.pad(u, ((0, 0), (1, 1), (1, 1)), "edge")
        slopes = (wide[:, 2:] - wide[:, :-2]) / (2 * h)
        u = u + step * (
            OF_PRICE**2 / 2 * np.diff(wide[..., 1:-1], 2, 1) / h**2
            + (rate - OF_PRICE**2 / 2) * slopes[..., 1:-1]
            + OF_RATE**2 / 2 * np.diff(wide[:, 1:-1], 2, 2) / k**2
            - REVERSION * state * (wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2]) / (2 * k)
            + correlation * OF_PRICE * OF_RATE * (slopes[..., 2:] - slopes[..., :-2]) / (2 * k)
            - rate * u
        )
        u[1:][starts == n] = u[0]
        if n % (steps // 128) == 0:
            stops = (payoff > u[0]) & (payoff > 0)
            u[0, stops], u[1:, stops] = payoff[stops], 0.0
    return u[1:, 90, 24]


@pytest.mark.parametrize("correlation", [-0.5, 0.5])
def test_with_stochastic_rates_paths_exercise_as_finite_differences_say(tmp_path, correlation):
    book = with_stochastic_rates(tmp_path, correlation, ["american"])
    times, results = book.times, jxva.run(book, paths=8192)
    expected = finite_difference_exposures(correlation, times[2:19:4])
    assert results.profiles["epe"][0, 2:19:4] == pytest.approx(expected, abs=0.035 * results.npv[0])


@pytest.mark.parametrize("correlation", [-0.5, 0.5])
def test_an_american_put_with_stochastic_rates_meets_finite_differences(tmp_path, correlation):
    """QuantLib's grid for Heston and Hull–White, with next to no volatility of variance."""
    results = jxva.run(with_stochastic_rates(tmp_path, correlation, ["american", "european"]), paths=8192)
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(books.TODAY)
    curve, income = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, 0.0))
    heston = ql.HestonProcess(curve, income, ql.makeQuoteHandle(40.0), OF_PRICE**2, 1.0, OF_PRICE**2, 1e-3, 0.0)
    models = ql.HestonModel(heston), ql.HullWhiteProcess(curve, REVERSION, OF_RATE), correlation
    prices = []
    for exercise in ql.AmericanExercise(today, today + DAYS), ql.EuropeanExercise(today + DAYS):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40.0), exercise)
        option.setPricingEngine(ql.FdHestonHullWhiteVanillaEngine(*models, 200, 120, 3, 25, 0, False))
        prices.append(option.NPV())
    assert results.npv == pytest.approx(prices, rel=2e-3)


def test_on_fixed_rates_an_american_put_meets_finite_differences_on_the_black_volatilities(tmp_path):
    book = with_stochastic_rates(tmp_path, 0.5, ["american"], american_rates="fixed")
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(books.TODAY)
    quoted = {key.tenor: x for key, x in zip(book.quotes.keys, book.quotes.values.tolist(), strict=True)}
    days = np.linspace(0, DAYS, 21)[1:].round().astype(int).tolist()
    surface = ql.BlackVarianceCurve(
        today, [today + x for x in days], [quoted[f"{x}D"] for x in days], ql.Actual365Fixed()
    )
    curve, income = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, 0.0))
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(40.0), income, curve, ql.BlackVolTermStructureHandle(surface)
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40.0), ql.AmericanExercise(today, today + DAYS))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 2000, 800))
    assert jxva.value(book).npv == pytest.approx([option.NPV()], rel=3e-4)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    settings = {"regression": {"paths": 2048, "basis": "hermite", "degree": 2, "exercises_a_year": 16}}
    settings["american_rates"] = "fixed"
    return load(tmp_path_factory.mktemp("american"), [PUT | {"maturity": "365D"}], volatility=0.01, **settings)


def test_exposure_falls_as_a_lattice_says_paths_exercise(small):
    steps, quotes = 16 * 64, small.quotes.shifted(-0.01, "model", "rates.EUR.volatility").shifted(4.0, "equity")
    up, growth = np.exp(0.2 / steps**0.5), np.exp(0.06 / steps)
    chance, values, stops = (growth - 1 / up) / (up - 1 / up), {}, {}
    for step in range(steps, -1, -1):
        payoff = 40 - 40 * up ** (2.0 * np.arange(step + 1) - step)
        waiting = (
            np.zeros(step + 1)
            if step == steps
            else (chance * values[step + 1][1:] + (1 - chance) * values[step + 1][:-1]) / growth
        )
        stops[step] = (payoff > waiting) & (step % 64 == 0)
        values[step] = np.where(stops[step], payoff, waiting)
    alive, expected = np.ones(1), []
    for step in range(steps):
        alive = alive * ~stops[step]
        expected.append(alive @ values[step] / growth**step)
        alive = np.convolve(alive, [1 - chance, chance])
    found = jxva.run(small, quotes, paths=8192).profiles["epe"][0]
    assert found[:4] == pytest.approx(
        [expected[round(time * steps)] for time in small.times[:4]], abs=0.03 * expected[0]
    )


@pytest.mark.gradient
def test_an_american_options_sensitivities_include_its_boundary(small):
    keys = [
        ("equity", "STOCK", ""),
        ("equity_vol", "STOCK", "2Y"),
        ("zero", "EUR-ESTR", "1Y"),
        ("model", "rates.EUR.volatility", ""),
    ]
    found = jxva.run(small, sensitivities="cva").sensitivities["cva"]
    expected = books.central_differences(small, "cva", 1e-8, keys)[0]
    assert [found[key][0] for key in keys] == pytest.approx(expected, rel=5e-3, abs=1e-5)


@pytest.mark.gradient
def test_a_scripted_payoff_has_the_exposure_and_risk_of_the_same_trade(tmp_path):
    def put(market):
        return jnp.maximum(40 - market.spot("STOCK"), 0.0)

    scripted = jxva.Payoff("P", "B", ["2027-05-20"], put, ["STOCK", "EUR"])
    sets = {"netting_sets": {"B": {"counterparty": "ALPHA"}}}
    book = load(tmp_path, [PUT | {"maturity": "2027-05-20", "exercise": "european"}], [scripted], 0.01, **sets)
    results = jxva.run(book, paths=4096, sensitivities="cva")
    assert results.npv[1] == pytest.approx(results.npv[0], rel=1e-3)
    assert results.profiles["epe"][1] == pytest.approx(results.profiles["epe"][0], rel=5e-3)
    assert results.profiles["pfe"][1] == pytest.approx(results.profiles["pfe"][0], rel=0.02)
    error, again = results.adjustments.stderr.npv, jxva.run(book, paths=4096, seed=2, sensitivities="cva")
    assert error[0] == 0 < abs(again.npv[1] - results.npv[1]) < 6 * error[1]
    assert abs(results.npv[1] - results.npv[0]) < 4 * error[1]
    closed_form, regressed = results.sensitivities["cva"].values
    assert regressed == pytest.approx(closed_form, rel=0.02, abs=2e-3 * np.abs(closed_form).max())


def test_a_faulty_payoff_is_named(tmp_path):
    late = (
        jxva.Payoff("P", "NOWHERE", ["1Y"], jnp.zeros_like, ["STOCK"]),
        jxva.Payoff("Q", "A", ["2Y", "1Y"], jnp.zeros_like, ["STOCK"]),
    )
    with pytest.raises(
        jxva.InputError, match=r"payoff 'P': unknown netting set 'NOWHERE'\npayoff 'Q': dates must rise"
    ):
        load(tmp_path, [books.swap()], late)
