"""Curve quotes under `[conventions.NAME]`, against QuantLib's rate helpers and curves."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.io.book_file import load_for_today, read_inputs
from tests import books, oracle
from tests.market.quantlib_curves import handle
from tests.products.general_legs import EURIBOR, FIXED, FLOATING, trade

TARGET, ROLL, ACTUAL, THIRTY = ql.TARGET(), ql.ModifiedFollowing, ql.Actual360(), ql.Thirty360(ql.Thirty360.USA)
JOINT = ql.JointCalendar(TARGET, ql.UnitedStates(ql.UnitedStates.Settlement))
TODAYS = datetime.date(2026, 3, 10), datetime.date(2027, 2, 24)  # the second's spot date ends a month
FIXED_LEG = {"side": "receiver", "frequency": "12M", "day_count": "ACT/360", "payment_lag": 1}
OVERNIGHT_LEG = {"side": "payer", "index": "EUR-ESTR", "frequency": "12M", "payment_lag": 1}
TERM_LEG = {"side": "payer", "index": EURIBOR}


def overnight_swap(curve, **rules):
    return {"spot_lag": 2, "discount": "OIS", "legs": [FIXED_LEG, OVERNIGHT_LEG | {"curve": curve} | rules]}


CONVENTIONS = {
    "ON": {"calendar": "TARGET", "spot_lag": 0, "roll": "following", "day_count": "ACT/360"},
    "OIS": overnight_swap("OIS"),
    "LOCKED": overnight_swap("LOCKED", lockout=2),
    "TELESCOPIC": overnight_swap("TELESCOPIC", lockout=2, telescopic=True),
    "AVERAGED": overnight_swap("AVERAGED", averaging=True),
    "DEPOSIT": {"index": EURIBOR, "end_of_month": True},
    "SWAP": {"discount": "OIS", "legs": [{"side": "receiver", "frequency": "6M", "day_count": "30U/360"}, TERM_LEG]},
    "FUTURE": {"index": "EUR-EURIBOR-3M"},
    "BASIS": {"discount": "OIS", "legs": [{"side": "receiver", "index": "EUR-EURIBOR-3M"}, TERM_LEG]},
    "FX": {"pair": "EUR/USD", "curves": ["OIS", "DOLLARS"], "pip": 1e-4, "calendar": "TARGET+US", "spot_lag": 2},
    "ANNUAL": {"compounding": "1Y", "day_count": "30U/360", "calendar": "TARGET", "spot_lag": 2},
    "SIMPLE": {"compounding": "term", "day_count": "ACT/360"},
}
SWAP_RATES = {"6M": 0.019, "18M": 0.021, "2Y": 0.024, "5Y": 0.023}
QUOTED = {
    ("deposit", "OIS", "ON"): {"ON": 0.018},
    **{("par", name, name): SWAP_RATES for name in ("OIS", "LOCKED", "TELESCOPIC", "AVERAGED")},
    ("deposit", "SIX", "DEPOSIT"): {"6M": 0.021},
    ("fra", "SIX", "DEPOSIT"): {"3Mx9M": 0.022, "6Mx12M": 0.0235},
    ("par", "SIX", "SWAP"): {"2Y": 0.026, "5Y": 0.027},
    ("future", "THREE", "FUTURE"): {"2027-06": 97.8},
    ("tenor_basis", "THREE", "BASIS"): {"2Y": 0.001, "5Y": 0.0012},
    ("fx_points", "DOLLARS", "FX"): {"1W": 4.0, "6M": 100.0, "2Y": 350.0},
    ("zero", "ZEROS", "SIMPLE"): {"3M": 0.02},
    ("zero", "ZEROS", "ANNUAL"): {"1Y": 0.025, "4Y": 0.03},
    ("zero_spread", "SPREADED", ""): {"1Y": 0.004, "3Y": 0.007},
}
MARKET = {key: None for key in books.MARKET if key[0] == "zero"} | {("fx_spot", "EURUSD", ""): 1.15}
MARKET |= {(kind, name, x, "", own): value for (kind, name, own), rows in QUOTED.items() for x, value in rows.items()}
MARKET["fx_vol", "EURUSD", "1Y"] = 0.1
CURVES = {name: {"currency": "USD" if name == "DOLLARS" else "EUR"} for _, name, _ in QUOTED}
CURVES |= {"RATIO": {"currency": "EUR", "times": ["SPREADED", "SIX"], "over": ["OIS"]}}
CURVES["SPREADED"]["times"] = ["OIS"]
SETTINGS = {
    "conventions": CONVENTIONS,
    "curves": CURVES,
    "indices": {"EUR-ESTR": {"curve": "OIS"}, EURIBOR: {"curve": "SIX"}, "EUR-EURIBOR-3M": {"curve": "THREE"}},
    "rates": {"EUR": {"discount": "OIS"}, "USD": {"discount": "DOLLARS", "mean_reversion": 0.1, "volatility": 0.01}},
}


def write(folder, settings=None, market=None):
    settings = books.merged(SETTINGS, settings or {})
    return books.write_book(folder, [trade(FIXED, FLOATING)], settings, MARKET | (market or {}))


def log_linear(points):
    curve = ql.DiscountCurve(list(map(oracle.date, points)), list(points.values()), oracle.DAYS)
    curve.enableExtrapolation()
    return curve


@pytest.fixture(scope="module", params=TODAYS, ids=str)
def fitted(request, tmp_path_factory):
    dates = {"start": "2027-05-12", "maturity": "2029-05-12"}
    settings = SETTINGS | {"valuation_date": request.param}
    path = books.write_book(tmp_path_factory.mktemp("curves"), [trade(FIXED | dates)], settings, MARKET)
    return request.param, jxva.value(load_for_today(path)).curves


@pytest.fixture
def curves(fitted):
    oracle.start(fitted[0])
    return {name: log_linear(points) for name, points in fitted[1].items()}


def helper(kind, convention, tenor, value, curves):
    discount, quote = ql.YieldTermStructureHandle(curves["OIS"]), handle(value)
    if convention == "ON":
        return ql.DepositRateHelper(quote, ql.Period("1D"), 0, TARGET, ql.Following, False, ACTUAL)
    if kind == "deposit":
        return ql.DepositRateHelper(quote, ql.Euribor6M())
    if kind == "fra":
        return ql.FraRateHelper(quote, int(tenor.split("M")[0]), ql.Euribor6M())
    if kind == "future":
        return ql.FuturesRateHelper(quote, ql.Date(16, 6, 2027), ql.Euribor3M())
    if kind == "fx_points":
        terms = ql.Period(tenor), 2, JOINT, ROLL, False, True, discount
        return ql.FxSwapRateHelper(handle(value * 1e-4), handle(1.15), *terms)
    if kind == "tenor_basis":
        indices = ql.Euribor3M(), ql.Euribor6M(ql.YieldTermStructureHandle(curves["SIX"]))
        return ql.IborIborBasisSwapRateHelper(quote, ql.Period(tenor), 2, TARGET, ROLL, False, *indices, discount, True)
    if convention == "SWAP":
        terms = TARGET, ql.Semiannual, ROLL, THIRTY, ql.Euribor6M(), ql.QuoteHandle(), ql.Period(), discount
        return ql.SwapRateHelper(quote, ql.Period(tenor), *terms)
    rules = {"paymentLag": 1, "endOfMonth": False, "lockoutDays": 2 * (convention in ("LOCKED", "TELESCOPIC"))}
    if convention == "AVERAGED":  # Its approximation is the continuous rate.
        rules["averagingMethod"] = ql.RateAveraging.Simple
        rules["pricer"] = ql.ArithmeticAveragedOvernightIndexedCouponPricer(0.03, 0.0, True)
    return ql.OISRateHelper(2, ql.Period(tenor), quote, ql.Estr(), discount, convention == "TELESCOPIC", **rules)


@pytest.mark.parametrize("name", dict.fromkeys(name for kind, name, _ in QUOTED if not kind.startswith("zero")))
def test_the_curves_are_those_of_quantlibs_helpers(curves, name):
    """An average is taken in pieces of two weeks, and locked days earn no interest on each other."""
    quoted = ((kind, own, *row) for (kind, curve, own), rows in QUOTED.items() if curve == name for row in rows.items())
    today, helpers = ql.Settings.instance().evaluationDate, [helper(*each, curves) for each in quoted]
    expected = ql.PiecewiseLogLinearDiscount(today, helpers, oracle.DAYS)
    assert curves[name].dates() == expected.dates()
    near = {"AVERAGED": 5e-8, "LOCKED": 5e-8, "TELESCOPIC": 5e-8}.get(name, 1e-10)
    assert curves[name].discounts() == pytest.approx(expected.data(), abs=near)


def test_zero_rates_compound_as_they_are_quoted(curves):
    today, curve = ql.Settings.instance().evaluationDate, curves["ZEROS"]
    assert curve.zeroRate(today + ql.Period("3M"), ACTUAL, ql.Simple).rate() == pytest.approx(0.02, abs=1e-12)
    for tenor, rate in QUOTED["zero", "ZEROS", "ANNUAL"].items():
        day = TARGET.advance(TARGET.advance(today, 2, ql.Days), ql.Period(tenor), ROLL)
        assert curve.zeroRate(day, THIRTY, ql.Compounded, ql.Annual).rate() == pytest.approx(rate, abs=1e-12)


def test_derived_curves_are_quantlibs(curves):
    """Between two spreads the curve bends, and is followed in steps of two weeks."""
    today, spreads = ql.Settings.instance().evaluationDate, QUOTED["zero_spread", "SPREADED", ""]
    nodes = list(map(handle, spreads.values())), [today + ql.Period(tenor) for tenor in spreads]
    spreaded = ql.SpreadedLinearZeroInterpolatedTermStructure(ql.YieldTermStructureHandle(curves["OIS"]), *nodes)
    spreaded.enableExtrapolation()
    for day in (today + n for n in range(1, 4000, 37)):
        base, own, six, ratio = (curves[name].discount(day) for name in ("OIS", "SPREADED", "SIX", "RATIO"))
        assert own == pytest.approx(spreaded.discount(day), rel=1e-6)
        assert ratio == pytest.approx(own * six / base, rel=1e-12)


def test_a_float_spread_is_paid_on_the_second_leg(tmp_path):
    """With both legs on one schedule and day count, it comes off the par rate."""
    spread = {("float_spread", "OIS", "2Y"): 0.003, ("par", "OIS", "2Y", "", "OIS"): SWAP_RATES["2Y"] + 0.003}
    plain, found = (jxva.value(load_for_today(write(tmp_path, market=x))).curves["OIS"] for x in ({}, spread))
    assert found == pytest.approx(plain, abs=1e-12)


@pytest.mark.gradient
@pytest.mark.slow
def test_the_gradient_is_that_of_central_differences(tmp_path):
    """Through a derived projection curve, a float spread, FX points and compounded zero rates."""
    legs = FLOATING, FLOATING | {"index": "EUR-EURIBOR-3M"}, FLOATING | {"index": "EUR-EURIBOR-1M"}
    legs += FLOATING | {"index": "EUR-EURIBOR-12M"}, FIXED | {"currency": "USD"}
    indices = {"EUR-EURIBOR-1M": {"curve": "RATIO"}, "EUR-EURIBOR-12M": {"curve": "ZEROS"}}
    settings, market = books.merged(SETTINGS, {"indices": indices}), MARKET | {("float_spread", "OIS", "2Y"): 0.003}
    book = load_for_today(books.write_book(tmp_path, [trade(*legs)], settings, market))
    values, keys = np.asarray(book.quotes.values), book.quotes.keys
    slopes = jxva.value(book, sensitivities=True).sensitivities.values[0]
    for kind in sorted({key[0] for key in QUOTED} | {"float_spread"}):
        move = np.random.default_rng(0).uniform(0.5, 1.5, len(keys)) * [key.kind == kind for key in keys]
        step = 1e-2 if kind in ("future", "fx_points") else 1e-6
        up, down = (jxva.value(book, jxva.Quotes(values + by * move, keys)).npv.sum() for by in (step, -step))
        assert slopes @ move == pytest.approx((up - down) / (2 * step), rel=1e-6), kind
        assert slopes @ move != 0


@pytest.mark.slow
def test_hedges_are_swaps_on_the_index_of_each_declared_curve(tmp_path):
    book = jxva.load_book(write(tmp_path, {"simulation": {"paths": 256}}))
    hedges = jxva.hedge(book, measure="npv").trades
    assert {each.key.name for each in hedges if each.instrument == "swap"} >= {"OIS", "SIX"}


def legs(*changes):
    return {"conventions": {"OIS": {"legs": [x | y for x, y in zip(CONVENTIONS["OIS"]["legs"], changes, strict=True)]}}}


@pytest.mark.parametrize(
    ("settings", "market", "cause"),
    [
        ({}, {("par", "OIS", "7Y", "", "OSI"): 0.02}, "the book has no [conventions.OSI]"),
        ({}, {("par", "OIS", "7Y", "", "ON"): 0.02}, "has the key day_count, which a par quote has no use for"),
        ({}, {("par", "OIS", "7Y"): 0.02}, "names an unknown index"),
        ({}, {("par", "NEW", "7Y", "", "OIS"): 0.02}, "names neither an index nor a discount curve"),
        ({}, {("par", "OIS", "2026-01-05x2029-01-05", "", "OIS"): 0.02}, "has started"),
        ({}, {("hazard", "ALPHA", "7Y", "", "OIS"): 0.02}, "a hazard quote takes no convention"),
        ({}, {("float_spread", "OIS", "7Y"): 0.001}, "has no par quote of its tenor"),
        ({}, {("zero_spread", "OIS", "7Y"): 0.001}, "are for a curve with the key times"),
        ({}, {("zero", "SPREADED", "7Y"): 0.02}, "are for a curve with the key times"),
        ({}, {("fra", "SIX", "1Wx6M", "", "DEPOSIT"): 0.02}, "after whole months"),
        ({"conventions": {"OIS": {"legs": [FIXED_LEG]}}}, {}, "one must be a receiver and another a payer"),
        ({"conventions": {"OIS": {"legs": []}}}, {}, "needs at least two legs"),
        ({"conventions": {"OIS": {"discount": "OSI"}}}, {}, "has no curve 'OSI'"),
        ({"conventions": {"ON": {"calendar": "Atlantis"}}}, {}, "conventions.ON.calendar"),
        ({"conventions": {"ON": {"day_count": None}}}, {}, "needs the key index or day_count"),
        ({"conventions": {"FX": {"pair": "EURO"}}}, {}, "must name two currencies"),
        ({"conventions": {"FX": {"spot": 1.1}}}, {}, "either a quote of EURUSD or a spot"),
        ({"conventions": {"FX": {"curves": ["OIS", "SIX"]}}}, {}, "does not depend on its own curve, DOLLARS"),
        ({"conventions": {"LOCKED": overnight_swap("SIX")}}, {}, "own curve, LOCKED"),
        (legs({"lockout": 2}, {}), {}, "legs[0].lockout: is for a leg that compounds an overnight index"),
        (legs({}, {"lockout": 2, "averaging": True}), {}, "legs[1].lockout: is for a leg that compounds"),
        (legs({"curve": "OIS"}, {}), {}, "legs[0].curve: is for a leg with an index"),
        (legs({"resets": True}, {"resets": True}), {}, "only one can reset"),
        (legs({}, {"index": "ESTRA"}), {}, "legs[1].index: unknown index 'ESTRA'"),
        ({"curves": {"SPREADED": {"times": ["RATIO"]}}}, {}, "follows from itself"),
        ({"curves": {"RATIO": {"over": ["OSI"]}}}, {}, "there is no curve 'OSI'"),
        ({"curves": {"ZEROS": {"currency": "euro"}}}, {}, "curves.ZEROS.currency"),
        ({"indices": {EURIBOR: {"curve": "ONE"}}}, {}, "quotes for the curve ONE"),
    ],
)
def test_a_fault_is_named(tmp_path, settings, market, cause):
    with pytest.raises(jxva.InputError) as raised:
        read_inputs(write(tmp_path, settings, market))
    assert cause in str(raised.value)
