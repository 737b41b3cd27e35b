"""Surfaces with tables of their own: options on them, and models that are fitted to listed swaptions."""

import math
from itertools import product

import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import jxva
from jxva.io.book_file import read_inputs
from jxva.numerics.stencil import Stencil, weights_on_nodes
from tests import books, oracle

pytestmark = pytest.mark.slow

INDEX, SHIFT, OWN_REVERSION = "EUR-EURIBOR-6M", 0.01, 0.02
WAITS, TERMS, LENGTHS, STRIKES = ("1Y", "2Y", "5Y"), ("1Y", "5Y"), ("1Y", "2Y", "4Y", "6Y"), (0.02, 0.03, 0.045)
BLACK = np.array([[0.27, 0.24], [0.25, 0.23], [0.22, 0.21]])
FLAT = np.array([[0.0070, 0.0072, 0.0080], [0.0076, 0.0079, 0.0086], [0.0081, 0.0083, 0.009], [0.008, 0.0082, 0.0088]])
LISTED = ["1Yx4Y", "18Mx3Y@0.035", "3Yx2Y", "4Yx1Y"]

MARKET = {
    ("swaption_black_vol", "SW", f"{w}x{t}"): x for (w, t), x in zip(product(WAITS, TERMS), BLACK.flat, strict=True)
}
MARKET |= {("cap_vol", "CF", *key): x for key, x in zip(product(LENGTHS, STRIKES), FLAT.flat, strict=True)}
SETTINGS = {
    "simulation": {"grid": ["6M", "1Y", "23M", "3Y"]},
    "rates": {"EUR": {"surface": "SW", "swaptions": LISTED, "volatility_form": "hagan"}},
    "swaption_surfaces": {"SW": {"index": INDEX, "shift": SHIFT, "bermudans": {"mean_reversion": OWN_REVERSION}}},
    "cap_surfaces": {"CF": {"index": INDEX, "in_time": "cubic"}},
}
PAYER = books.swap(type="swaption", side="long", option_type="payer", rate=0.035, maturity="2031-03-14")
PAYER |= {"expiry": "2028-03-10", "start": "2028-03-14"}
CAP = books.swap(type="cap", side="long", rate="", strike=0.03, start="2026-09-14", maturity="2029-03-12")
TRADES = {
    "payer": PAYER,
    "receiver": PAYER | {"option_type": "receiver", "rate": 0.028, "spread": 0.002, "expiry": "2027-09-01"},
    "par yield": PAYER | {"settlement": "par_yield"},
    "bermudan": PAYER | {"exercise": "bermudan"},
    "cap": CAP,
}


def write(folder, settings=None, market=None, trades=TRADES):
    rows = [trade | {"id": name} for name, trade in trades.items()]
    settings = books.merged(SETTINGS, settings or {})
    settings["rates"]["EUR"].setdefault("volatility", None)
    return books.write_book(folder, rows, settings, MARKET | (market or {}))


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return jxva.load_book(write(tmp_path_factory.mktemp("surfaces")))


@pytest.fixture(scope="module")
def npv(book):
    return dict(zip(book.trades, jxva.value(book).npv, strict=True))


@pytest.fixture
def market():
    """The index, the discount curve and the swaptions' matrix in QuantLib."""
    oracle.start()
    tenors = ([ql.Period(each) for each in axis] for axis in (WAITS, TERMS))
    quotes, shifts = ql.Matrix(BLACK.tolist()), ql.Matrix(*BLACK.shape, SHIFT)
    matrix = ql.SwaptionVolatilityMatrix(
        ql.TARGET(), ql.Following, *tenors, quotes, oracle.DAYS, True, ql.ShiftedLognormal, shifts
    )
    matrix.enableExtrapolation()
    return oracle.euribor(oracle.curve(INDEX)), oracle.curve("EUR-ESTR"), ql.SwaptionVolatilityStructureHandle(matrix)


def priced(swap, days, engine, *settlement):
    dates = [oracle.date(day) if isinstance(day, str) else day for day in days]
    swaption = ql.Swaption(swap, ql.BermudanExercise(dates) if dates[1:] else ql.EuropeanExercise(*dates), *settlement)
    swaption.setPricingEngine(engine)
    return swaption.NPV()


def at_the_money(trade, index, discount):
    return oracle.swap(trade | {"rate": oracle.swap(trade, index, discount).fairRate()}, index, discount)


def gaussian(discount, ends, volatilities, reversion):
    quotes = [[ql.QuoteHandle(ql.SimpleQuote(x)) for x in each] for each in (volatilities, [reversion])]
    return ql.Gaussian1dSwaptionEngine(ql.Gsr(discount, ends, *quotes, 8.0), 96, 7.0, True, False, discount)


@pytest.mark.parametrize("name", ["payer", "receiver", "par yield"])
def test_a_european_is_worth_blacks_price_on_the_interpolated_matrix(npv, market, name):
    index, discount, matrix = market
    trade, cash = TRADES[name], (ql.Settlement.Cash, ql.Settlement.ParYieldCurve) * (name == "par yield")
    engine = ql.BlackSwaptionEngine(discount, matrix)
    expected = priced(oracle.swap(trade, index, discount), [trade["expiry"]], engine, *cash)
    assert npv[name] == pytest.approx(expected, rel=1e-4 if cash else 1e-9)  # years are counted by the day here


def test_a_skew_is_added_at_the_offset_from_the_surfaces_own_swap(tmp_path, market):
    (index, discount, matrix), trade = market, PAYER | {"spread": 0.001}
    smile = {("swaption_black_vol", "SW", "5Yx5Y", f"ATM{bp:+}bp"): x for bp, x in ((-50, 0.25), (100, 0.19))}
    npv = jxva.value(jxva.load_book(write(tmp_path, market=smile, trades={"payer": trade}))).npv
    swap, plain = (oracle.swap(each, index, discount) for each in (trade, PAYER))
    offset = trade["rate"] - swap.fairRate()  # the spread moves the strike, and not the forward rate
    flat = matrix.volatility(oracle.date(trade["expiry"]), ql.Period("3Y"), 0.03) + offset / 0.01 * (0.19 - 0.21)
    engine = ql.BlackSwaptionEngine(discount, ql.QuoteHandle(ql.SimpleQuote(flat)), oracle.DAYS, SHIFT)
    assert 0 < offset < trade["rate"] - plain.fairRate()
    assert npv[0] == pytest.approx(priced(swap, [trade["expiry"]], engine), 1e-9)


def test_the_model_meets_the_listed_swaptions(book, market):
    (index, discount, matrix), fit = market, jxva.calibrate(book)
    assert [each.key.tenor for each in fit.swaptions] == LISTED
    ends, volatilities = zip(*[each for each in fit.volatilities["EUR"].items() if each[0].year < 2033], strict=True)
    model = gaussian(discount, [oracle.date(end) for end in ends[:-1]], volatilities, 0.04)
    for each in fit.swaptions:
        trade = PAYER | {"notional": 1.0, "start": each.start, "maturity": each.maturity, "rate": each.rate}
        swap, days = oracle.swap(trade, index, discount), [str(each.expiry)]
        assert each.rate == pytest.approx(0.035 if each.key.strike else swap.fairRate(), abs=1e-12)
        assert each.market_price == pytest.approx(priced(swap, days, ql.BlackSwaptionEngine(discount, matrix)), 1e-9)
        assert each.model_price == pytest.approx(each.market_price, 1e-9)
        assert each.market_price == pytest.approx(priced(swap, days, model), 1e-3)  # QuantLib's grid


def test_hagans_volatility_adds_variance_evenly_to_the_state_that_does_not_revert(tmp_path):
    given = {"volatility": {"2Y": 0.01, "9Y": 0.012}, "surface": None, "swaptions": None}
    model = jxva.load_book(write(tmp_path, {"rates": {"EUR": given}}, trades={"swap": books.swap()})).model(None)
    edges = np.asarray(model.edges[1:-1])
    for times, tolerance in (edges, 1e-12), ((edges[1:] + edges[:-1]) / 2, 0.005):
        zeta = 0.01**2 * times + (0.012**2 - 0.01**2) * np.maximum(times - 731 / 365, 0)
        np.testing.assert_allclose(model.variance(0, times), zeta * np.exp(-0.08 * times), tolerance)


def test_a_bermudan_is_valued_in_a_model_of_its_coterminal_swaptions(npv, market):
    (index, discount, matrix), volatilities = market, []
    starts = list(oracle.schedule(PAYER["start"], PAYER["maturity"], "1Y"))[:-1]
    days = [ql.TARGET().advance(start, -2, ql.Days) for start in starts]
    for number, (start, day) in enumerate(zip(starts, days, strict=True)):
        swap = at_the_money(PAYER | {"start": start.ISO()}, index, discount)
        price = priced(swap, [day], ql.BlackSwaptionEngine(discount, matrix))

        def error(x, swap=swap, price=price, day=day, ends=days[:number]):
            return priced(swap, [day], gaussian(discount, ends, [*volatilities, x], OWN_REVERSION)) - price

        volatilities.append(brentq(error, 0.003, 0.02, xtol=1e-8))
    engine = gaussian(discount, days[:-1], volatilities, OWN_REVERSION)
    assert npv["bermudan"] == pytest.approx(priced(oracle.swap(PAYER, index, discount), days, engine), 1e-3)


def quoted_cap(index, discount, months, volatility):
    cap = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period(months, ql.Months), index, 0.03, nominal=1e7)
    cap.setPricingEngine(ql.BachelierCapFloorEngine(discount, ql.QuoteHandle(ql.SimpleQuote(volatility))))
    return cap.NPV()


def test_a_cap_between_the_quoted_ones_has_the_splines_flat_volatility(tmp_path, market):
    cap = CAP | {"start": "2026-09-12"}
    npv = jxva.value(jxva.load_book(write(tmp_path, trades={"cap": cap}))).npv
    days = [ql.TARGET().advance(oracle.date(books.TODAY), ql.Period(x)).serialNumber() for x in (*LENGTHS, "3Y")]
    flat = float(CubicSpline(days[:-1], FLAT[:, 1], bc_type="natural")(days[-1]))
    assert npv[0] == pytest.approx(quoted_cap(*market[:2], 36, flat), 1e-8)


@pytest.mark.parametrize("way", ["linear", "backward_flat"])
def test_caplets_that_are_interpolated_give_a_lognormal_cap_back(tmp_path, market, way):
    quotes = {key: None for key in MARKET if key[0] == "cap_vol"}
    quotes |= {("cap_black_vol", *key[1:]): 25 * value for key, value in MARKET.items() if key[0] == "cap_vol"}
    settings = {"cap_surfaces": {"CF": {"interpolate": "caplets", "in_time": way, "shift": SHIFT}}}
    trades = {"cap": CAP | {"start": "2026-09-12", "maturity": "2030-03-12"}}
    cap, flat = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("4Y"), market[0], 0.03, nominal=1e7), 25 * FLAT[2, 1]
    cap.setPricingEngine(ql.BlackCapFloorEngine(market[1], ql.QuoteHandle(ql.SimpleQuote(flat)), oracle.DAYS, SHIFT))
    assert jxva.value(jxva.load_book(write(tmp_path, settings, quotes, trades))).npv[0] == pytest.approx(
        cap.NPV(), 1e-8
    )


def test_stencils_are_quantlibs_interpolations():
    nodes, values, points = np.array([0.0, 1, 3, 4, 7]), np.array([1.0, 3, 4, 2, 2.5]), np.linspace(-1, 8, 19)
    for way, peer in ("cubic", ql.KrugerCubic), ("linear", ql.LinearInterpolation):
        places, stencil = Stencil.of(nodes, points, way, True)
        curve = peer(nodes.tolist(), values.tolist())
        np.testing.assert_allclose(stencil(jnp.asarray(values[places])), [curve(x, True) for x in points], atol=1e-12)
    spline = CubicSpline(nodes, values, bc_type="natural")(points)
    np.testing.assert_allclose(weights_on_nodes(nodes, points, "cubic") @ values, spline, atol=1e-12)


def test_on_paths_a_bermudans_mean_moves_evenly_to_the_books_model(tmp_path, npv):
    trades, without = {"bermudan": TRADES["bermudan"]}, {"swaption_surfaces": {"SW": {"bermudans": None}}}
    book, plain = (jxva.load_book(write(tmp_path, each, trades=trades)) for each in ({}, without))
    in_model, cube = jxva.value(plain).npv[0], jxva.cube(book, paths=8192)
    means = (cube.values * cube.discount)[0].mean(-1)[:4]
    left, gap = 1 - np.asarray(book.times[:4]) / (1463 / 365), npv["bermudan"] - in_model
    assert abs(gap) > 0.003 * in_model
    np.testing.assert_allclose(means, in_model + left * gap, atol=0.1 * abs(gap))


@pytest.mark.gradient
def test_sensitivities_reach_the_surfaces_quotes(book):
    keys = [("swaption_black_vol", "SW", "2Yx5Y"), ("cap_vol", "CF", "2Y@0.03"), ("zero", INDEX, "3Y")]
    today = jxva.value(book, sensitivities=True).sensitivities
    for key in keys:
        moved = [book.quotes.shifted(by, *key) for by in (1e-6, -1e-6)]
        up, down = (jxva.value(book, each).npv.sum() for each in moved)
        assert today[key][0] == pytest.approx((up - down) / 2e-6, 1e-5)


@pytest.mark.gradient
def test_a_swaps_cva_has_vega_on_the_matrix(tmp_path):
    book, keys = jxva.load_book(write(tmp_path, trades={"swap": books.swap()})), [("swaption_black_vol", "SW", "2Yx5Y")]
    found = jxva.run(book, sensitivities="cva", paths=512).sensitivities["cva"][keys[0]]
    assert abs(found[0]) > 1e3
    np.testing.assert_allclose(found, books.central_differences(book, "cva", keys=keys, paths=512)[:, 0], 1e-4)


def test_a_listed_swaption_that_is_too_cheap_warns(book):
    with pytest.warns(jxva.InputWarning, match="3Yx2Y and 4Yx1Y are too cheap for any volatility"):
        model = book.model(
            book.quotes.shifted(-0.2, "swaption_black_vol", "SW", "5Yx1Y").shifted(
                -0.2, "swaption_black_vol", "SW", "5Yx5Y"
            )
        )
    assert math.isfinite(model.volatility.sum())


def test_a_lognormal_rate_below_zero_is_refused(book):
    with pytest.raises(jxva.InputError, match=r"no volatility fits the swaption 1Yx4Y of SW; its forward rate"):
        book.model(book.quotes.shifted(-0.05, "zero", INDEX))


def rates(**keys):
    return {"rates": {"EUR": keys}}


@pytest.mark.parametrize(
    ("settings", "market", "message"),
    [
        (rates(surface="SWW"), {}, r"rates.EUR: surface: the book has no \[swaption_surfaces.SWW\]; did you mean 'SW'"),
        (rates(volatility=0.01), {}, "a fit to a surface takes no volatility"),
        (rates(swaptions=[]), {}, "must list from 1 to 600"),
        (rates(swaptions=["2Yx1Y", "1Yx1Y"]), {}, "1Yx1Y must expire after the one before it"),
        (rates(swaptions=["2Y"]), {}, "'2Y' is not of the form"),
        (rates(swaptions=["2020-01-01x1Y"]), {}, "must expire after the valuation date"),
        (rates(swaptions=["1Yx1Y@3"]), {}, "at a strike"),
        ({"swaption_surfaces": None} | rates(surface=None), {}, r"needs a table \[swaption_surfaces.SW\]"),
        ({"swaption_surfaces": {"SW": {"discount": "OIS"}}}, {}, "swaption_surfaces.SW: .* has no curve 'OIS'"),
        ({"swaption_surfaces": {"SW": {"serves": ["EURIBOR"]}}}, {}, "serves: unknown index 'EURIBOR'"),
        ({"swaption_surfaces": {"TWO": {"index": INDEX}}}, {("swaption_vol", "TWO", "1Yx1Y"): 0.01}, "another surface"),
        ({}, {("swaption_vol", "SW", "1Yx2Y"): 0.01}, "has both swaption_vol and swaption_black_vol quotes"),
        ({"cap_surfaces": {"CF": {"shift": 0.01}}}, {}, "shift: is for cap_black_vol quotes"),
        ({"cap_surfaces": {"CF": {"index": "EUR-ESTR"}}}, {}, "must have a tenor of whole months"),
        ({}, {("cap_vol", "CF", "2Y", 0.03): None}, "has no neighbour at the strike 0.03"),
        ({}, {("cap_vol", "CF", "6M", strike): 0.007 for strike in STRIKES}, "adds no caplet"),
    ],
)
def test_faults_are_named(tmp_path, settings, market, message):
    with pytest.raises(jxva.InputError, match=message):
        read_inputs(write(tmp_path, settings, market))


def test_a_bermudan_is_not_settled_by_the_par_yield(tmp_path):
    with pytest.raises(jxva.InputError, match="par_yield is for a European swaption"):
        read_inputs(write(tmp_path, trades={"T": TRADES["bermudan"] | {"settlement": "par_yield"}}))
