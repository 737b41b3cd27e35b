"""CDS, inflation swaps, commodities, digitals and barriers on paths, in margin and in capital.

The books have one shape, so that they share their programs.
"""

import datetime

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq
from scipy.stats import norm

import jxva
from jxva.models.hazard import survival_from
from jxva.numerics import state_grid
from jxva.numerics.trees import row
from tests import oracle
from tests.book.capital.test_exposure import PARTY, by_list
from tests.book.margin.paths import simm_of_crif
from tests.books import TODAY
from tests.products import asset_classes as desk
from tests.products.asset_classes import EURUSD, EXPIRY, LEVELS, TRADES, discount, years

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*BANK is a party")]

PATHS = 32768


def load(folder, trades=TRADES, **settings):
    return jxva.load_book(desk.write(folder, trades, settings))


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    """Flows are in the value on their own dates."""
    trades = TRADES | {f"{n}Y": desk.inflation(maturity=f"{2026 + n}-03-10", rate=0.0) for n in (1, 2)}
    dollar = {"type": "payment", "side": "receiver", "notional": 1, "currency": "USD", "maturity": EXPIRY}
    trades |= {"sold": desk.cds(side="short"), "USD": dollar, "normal": desk.cds(underlying="BANK")}
    book = load(tmp_path_factory.mktemp("paths"), trades, simulation={"include_due_flows": True})
    found = jxva.cube(book, by="trade", paths=PATHS)
    return book, dict(zip(trades, found.values, strict=True)), found.discount


def on(book, date):
    return book.dates.index(datetime.date.fromisoformat(str(date)))


@pytest.mark.parametrize(
    ("name", "last", "share"),
    [
        ("zero coupon", "2027-06-10", 0.002),
        ("2Y", "2028-03-10", 0.002),
        ("oil forward", EXPIRY, 0.002),
        ("oil call", EXPIRY, 0.006),  # Three standard deviations over seeds.
        ("digital", EXPIRY, 0.01),
        ("knock-out", EXPIRY, 0.03),  # The formula takes the carry as certain and even.
    ],
)
def test_a_discounted_value_keeps_its_mean_until_it_is_paid(paths, name, last, share):
    book, values, discounts = paths
    discounted, end = values[name] * discounts, on(book, last) + 1
    assert discounted[:end].mean(-1) == pytest.approx(discounted[0, 0], abs=share * discounted[end - 1].std())
    assert not discounted[end:].any()


def test_flows_are_their_payoffs_on_each_path(paths):
    book, values, _ = paths
    first, second = (1 + values[f"{n}Y"][on(book, f"{2026 + n}-03-10")] / 1e7 for n in (1, 2))
    assert values["year on year"][on(book, "2028-03-10")] == pytest.approx(-1e7 * (second / first - 1.02), abs=10)
    assert values["sold"] == pytest.approx(-values["cds"])
    # The variance of the level is that of the integral of the rate, up to its publication.
    times = np.linspace(0, years("2028-01-15"), 1001)
    assert np.log(second).var() == pytest.approx(np.trapezoid((0.12 * np.expm1(-0.1 * times)) ** 2, times), rel=0.01)

    forward, call, digital, dollar = (
        values[x][on(book, EXPIRY)] for x in ("oil forward", "oil call", "digital", "USD")
    )
    assert call / dollar == pytest.approx(3e4 * np.maximum(66 - forward / dollar / 1e4 - 70, 0), abs=1e-3)
    assert (digital >= 0).all() and ((digital > 1e4) & (digital < 2e5)).mean() < 0.03


@pytest.mark.parametrize(("name", "loss"), [("cds", 0.7), ("normal", 0.65)])
def test_the_mean_of_a_cds_is_the_value_of_its_later_flows(paths, name, loss):
    (book, values, discounts), euros, survival = paths, oracle.curve("EUR-ESTR"), desk.survival_curve()
    if name == "normal":
        survival = ql.FlatHazardRate(oracle.date(TODAY), ql.QuoteHandle(ql.SimpleQuote(0.01)), oracle.DAYS)
    swap, end = desk.standard_cds("3Y", 0.01, rebate=False)
    days = [oracle.date(TODAY) + n for n in range(end - oracle.date(TODAY) + 1)]
    defaults = -np.diff([survival.survivalProbability(day) for day in days]) * [euros.discount(x) for x in days[1:]]
    coupons = list(map(ql.as_fixed_rate_coupon, swap.coupons()))
    flows = np.append(defaults * [loss - sum(x.accruedAmount(day) for x in coupons) for day in days[1:]], np.zeros(99))
    for each in coupons:
        day = each.date()
        flows[day - days[1]] -= each.amount() * euros.discount(day) * survival.survivalProbability(day - 1)
    later = [1e7 * flows[max((date - TODAY).days - 1, 0) :].sum() for date in book.dates]
    assert (values[name] * discounts).mean(-1) == pytest.approx(later, abs=0.002 * abs(later[0]))
    if name == "normal":  # After a year: the loss, times Hagan's H(T) − H(t), his α √t, and survival and discounting.
        spread = 1e7 * loss * (np.exp(-0.05) - np.exp(-0.05 * years("2028-12-20"))) / 0.05 * 0.004 * 0.97
        assert values[name][4].std() == pytest.approx(spread, rel=0.02)
    else:
        assert values[name][4].std() > 0.4 * abs(later[0])


def test_survival_from_a_state_is_that_of_a_fine_markov_chain(paths):
    """The chain has weekly steps between 401 states, and is fitted to the same curve."""
    model, states, week = paths[0].own_model, np.linspace(-6, 6, 401), 1 / 52
    curve = row(model.credit, 0)
    step = norm.pdf(states, states[:, None] * np.exp(-0.2 * week), 0.8 * np.sqrt(-np.expm1(-0.4 * week) / 0.4))
    step /= step.sum(-1, keepdims=True)
    mass, moves = 1.0 * (states == 0), []
    for target in np.exp(-np.asarray(curve.integral(week * np.arange(1, 157)))):

        def move(level):
            return np.exp(-level * np.exp(states))[:, None] * step * np.exp(-level * np.exp(states))

        moves.append(move(brentq(lambda x, mass=mass, target=target: (mass @ move(x)).sum() - target, 0, 0.01)))
        mass = mass @ moves[-1]
    alive = np.ones(len(states))
    for each in moves[:64:-1]:
        alive = each @ alive
    factor, steps = paths[0].inputs.universe.hazard_factor("REF"), np.searchsorted(model.times, [65 * week])
    found = jax.jit(survival_from)(model, curve, factor, steps, 0.3 * np.arange(11))[0, 30:91, -1]
    stdev = 0.8 * np.sqrt(-np.expm1(-0.4 * 65 * week) / 0.4)
    assert 1 - found == pytest.approx(1 - np.interp(stdev * state_grid.NODES[30:91], states, alive), rel=0.02)


@pytest.fixture(scope="module")
def regulated(tmp_path_factory):
    terms = {"netting_sets": {"A": {"initial_margin": {"method": "simm"}}}, "capital": {"cost": 0.1}}
    book = load(tmp_path_factory.mktemp("regulated"), **terms, **PARTY)
    return book, jxva.run(book), jxva.crif(book)


def test_the_crif_has_the_derivatives_of_independent_prices(regulated):
    columns, time = regulated[2].columns, years(EXPIRY)

    def usd(trade, risk, name, label=None):
        rows = (columns["TradeID"] == trade) & (columns["RiskType"] == risk) & (columns["Qualifier"] == name)
        return columns["AmountUSD"][rows & ((columns["Label1"] == label) | (label is None))].sum()

    swap = desk.standard_cds("3Y", 0.01, rebate=False)[0]
    for tenor, spread in desk.SPREADS.items():
        up, down = (
            desk.cds_value(swap, desk.survival_curve(desk.SPREADS | {tenor: spread + x})) for x in (5e-5, -5e-5)
        )
        assert usd("cds", "Risk_CreditQ", "REF", tenor.lower()) == pytest.approx(1e7 * EURUSD * (up - down), abs=5)

    def level(shift):
        return LEVELS["2025-12"] * (1.019 + shift) ** 0.75 * (1.02 + shift) ** 0.5 * desk.SEASONS[2] / desk.SEASONS[11]

    moved = 1e7 * (level(5e-5) - level(-5e-5)) / LEVELS["2025-03"] * discount("2027-06-10")
    assert usd("zero coupon", "Risk_Inflation", "EUR") == pytest.approx(moved * EURUSD)

    call = desk.black(ql.PlainVanillaPayoff(ql.Option.Call, 70.0), desk.OIL, 0.28)
    assert usd("oil call", "Risk_Commodity", "OIL") == pytest.approx(300 * desk.OIL * call.deltaForward())
    assert usd("oil call", "Risk_CommodityVol", "OIL") == pytest.approx(300 * call.vega(time))
    assert usd("oil forward", "Risk_Commodity", "OIL") == pytest.approx(-100 * desk.OIL * discount(EXPIRY, "USD-SOFR"))

    spots = (desk.barrier_value(TRADES["knock-out"], spot=EURUSD * (1 + x)) for x in (-5e-6, 5e-6))
    vols = (desk.barrier_value(TRADES["knock-out"], volatility=desk.FX_VOLATILITY + x) for x in (-5e-6, 5e-6))
    assert usd("knock-out", "Risk_FX", "EUR") == pytest.approx(1e3 * np.diff([*spots])[0], rel=1e-4)
    assert usd("knock-out", "Risk_FXVol", "EURUSD") == pytest.approx(1e3 * np.diff([*vols])[0], rel=1e-4)

    classes = dict(zip(columns["TradeID"], columns["ProductClass"], strict=True))
    assert [*classes.values()] == ["Credit", "RatesFX", "RatesFX", "Commodity", "Commodity", "Equity", "RatesFX"]


def test_todays_margin_is_simm_of_the_crif(regulated, tmp_path):
    book, results, crif = regulated
    today = [results.profiles[side][0, 0] for side in ("posted", "held")]
    assert today == pytest.approx(simm_of_crif(book, EURUSD), rel=1e-6)
    assert results.profiles["posted"][0, 8] > 0 and results.profiles["posted"][0, -1] == 0
    jxva.write_crif(tmp_path / "crif.csv", crif)
    assert jxva.simm(jxva.load_crif(tmp_path / "crif.csv")).total[0] == pytest.approx(today[1] * EURUSD, rel=1e-6)


def test_todays_ead_is_that_of_the_trade_list(regulated, tmp_path):
    _, results, _ = regulated
    time, dollars = years(EXPIRY), discount(EXPIRY, "USD-SOFR")

    def linear(end, direction="long", **more):
        return {"notional": 1e7, "start": 0, "end": years(end), "maturity": years(end), "direction": direction} | more

    def priced(notional, direction="long", *option, **more):
        terms = dict(zip(("option_type", "underlying_price", "strike", "exercise"), option, strict=False))
        return {"notional": notional, "maturity": time, "direction": direction} | terms | more

    hicp = {"asset_class": "IR", "hedging_set": "EUR", "transaction": "inflation"}
    oil = {"asset_class": "CO", "hedging_set": "energy", "entity": "OIL", "subclass": "oil_gas"}
    stock = {"asset_class": "EQ", "entity": "STOCK", "subclass": "single"}
    shares, forward = 4e5 / 9.5 * desk.STOCK / EURUSD, desk.STOCK * np.exp(-desk.DIVIDEND * time) / dollars
    euro = "call", EURUSD * discount(EXPIRY) / dollars, 1.17, time
    rows = [
        linear("2028-12-20", asset_class="CR", entity="REF", subclass="BB"),
        linear("2027-06-10", **hicp),
        linear("2028-03-10", "short", **hicp),
        priced(1e4 * desk.OIL / EURUSD, "short", **oil),
        priced(3e4 * desk.OIL / EURUSD, "long", "call", desk.OIL, 70, time, **oil),
        priced(shares, "long", "put", forward, 95 * 1.05, time, **stock),
        priced(shares, "short", "put", forward, 95 * 0.95, time, **stock),
        priced(1.17e7 / EURUSD, "long", *euro, asset_class="FX", hedging_set="EURUSD"),
    ]
    held = results.profiles["held"][0, 0]
    expected = by_list(tmp_path, rows, results.npv, terms={"margined": "false", "collateral": held})
    assert results.profiles["ead"][0, 0] == pytest.approx(expected, rel=1e-9)
    assert results.profiles["ead"][0, -1] == 0


def test_what_cannot_be_done_is_refused(regulated, tmp_path):
    with pytest.raises(jxva.InputError, match="takes no party whose hazard rate is normal"):
        jxva.recursive(regulated[0])
    lacking = {"credit": {"REF": {"rating": None}}, "commodities": {"OIL": {"subclass": None}}}
    with pytest.raises(
        jxva.InputError, match=r"(?s)commodities.OIL.subclass: is missing.*credit.REF.rating: is missing"
    ):
        load(tmp_path, capital={"cost": 0.1}, **lacking, **PARTY)


@pytest.mark.gradient
def test_the_gradient_is_that_of_central_differences(tmp_path):
    """In a random direction for each kind of quote of each name, and for each parameter."""
    book = load(tmp_path, netting_sets={"A": {"csa": {"threshold": 1e6, "trade_flows": "unpaid"}}}, **PARTY)
    values, keys, random = np.asarray(book.quotes.values), book.quotes.keys, np.random.default_rng(1)
    gradient = jxva.run(book, sensitivities="total").sensitivities["total"]
    for name in dict.fromkeys(key[:2] for key in keys):
        direction = np.maximum(values, 1.0) * random.uniform(0.5, 1.5, len(keys)) * [key[:2] == name for key in keys]
        up, down = (jxva.run(book, jxva.Quotes(values + x * direction, keys)).adjustments.total for x in (1e-7, -1e-7))
        assert gradient.values @ direction == pytest.approx((up - down) / 2e-7, rel=1e-3, abs=0.1), name
    assert gradient["model", "correlations.REF:ALPHA"][0] < -100  # wrong-way risk

    found = jxva.sa_cva(book)  # here, since it shares the programs above
    for charge, name, size in (
        (("inflation", "delta"), ("inflation", "HICP"), 1.0),
        (("inflation", "vega"), ("model", "inflation.HICP.volatility"), values),
        (("reference", "delta"), ("cds", "REF"), 1.0),
        (("commodity", "delta"), ("commodity", "OIL"), values),
    ):
        moved = jxva.Quotes(values + 1e-7 * size * np.array([key[:2] == name for key in keys]), keys)
        slope = (jxva.sa_cva(book, moved).cva - found.cva) / 1e-7
        assert found.sensitivities[charge].values[0] == pytest.approx(slope, rel=1e-3), charge
    assert found.charges["reference", "delta"] == pytest.approx(
        0.07 * abs(found.sensitivities["reference", "delta"][2])
    )
