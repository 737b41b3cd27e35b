import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books, oracle
from tests.books import TODAY
from tests.market import desk_market as desk
from tests.market.desk_market import INTERPOLATIONS, Curves, quotes
from tests.market.quantlib_curves import QuantLibCurves

pytestmark = pytest.mark.slow

NAMES = ["EUR-ESTR", "EUR-EURIBOR-6M", "EUR-EURIBOR-3M", "USD-SOFR", "USD-IN-EUR"]
DAYS = np.r_[1:60, 60:7000:37]
SWAPS = quotes("par", "USD-SOFR", M6=0.038, Y2=0.036, Y5=0.037, Y15=0.04)
DATES = {
    "an ordinary day": "2026-03-10",
    "a month's last day, before a month that starts on a Sunday": "2026-02-27",
    "the spot date is a month's last": "2026-04-28",
    "a running month that started on a Saturday": "2026-08-03",
    "the eve of a holiday in one currency": "2026-11-25",
    "the eve of a futures date": "2026-03-17",
    "a futures date": "2026-03-18",
    "a futures date to come is a holiday": "2029-11-07",
    "the running future started on a holiday": "2030-07-09",
    "the spot date is in the next year": "2026-12-30",
}


def whole_market(today):
    return desk.euros(today) | desk.dollars(today) | desk.euro_dollar()


def assert_alike(ours, theirs, extrapolated=True):
    for name, curve in theirs.curves.items():
        pillars = [day - theirs.today for day in curve.dates()[1:]]
        assert ours.curves.pillar_days(name).tolist() == pillars, name
        days = DAYS[extrapolated | (pillars[-1] >= DAYS)]
        expected = np.log([curve.discount(theirs.today + int(day)) for day in days])
        np.testing.assert_allclose(ours(name, days), expected, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("today", DATES.values(), ids=DATES)
def test_curves_of_every_instrument_are_quantlibs(tmp_path, today):
    today = datetime.date.fromisoformat(today)
    market, fixings = whole_market(today), desk.sofr_fixings(today)
    ours = Curves(tmp_path, market, desk.settings(today, USD="USD-IN-EUR"), fixings)
    assert_alike(ours, QuantLibCurves(today, market, NAMES, fixings=fixings))


def test_running_futures_use_todays_fixing_if_it_is_given(tmp_path):
    market, fixings = whole_market(TODAY), desk.sofr_fixings(TODAY, with_today=True)
    ours = Curves(tmp_path, market, desk.settings(USD="USD-IN-EUR"), fixings)
    assert_alike(ours, QuantLibCurves(TODAY, market, NAMES, fixings=fixings))


@pytest.mark.parametrize("way", INTERPOLATIONS[1:])
def test_each_interpolation_is_quantlibs(tmp_path, way):
    """Past the last pillar, QuantLib's convex monotone curve jumps to the last interval's mean forward rate."""
    market, fixings = whole_market(TODAY), desk.sofr_fixings(TODAY)
    ours = Curves(tmp_path, market, desk.settings(TODAY, way, NAMES, USD="USD-IN-EUR"), fixings)
    assert_alike(ours, QuantLibCurves(TODAY, market, NAMES, way, fixings), extrapolated=way != "monotone_convex")
    before, *after = np.diff(ours("EUR-ESTR", ours.curves.pillar_days("EUR-ESTR")[-1] + np.array([-1, 0, 1, 2])))
    assert after == pytest.approx([before] * 2, rel=1e-4)


def test_a_running_meeting_dated_swap_uses_the_fixings(tmp_path):
    meetings = {
        ("par", "USD-SOFR", "2026-01-29x2026-03-19"): 0.0379,
        ("par", "USD-SOFR", "2026-03-19x2026-04-30"): 0.037,
    }
    market, fixings = desk.euro_dollar() | meetings | SWAPS | desk.euros(TODAY), desk.sofr_fixings(TODAY)
    ours = Curves(tmp_path, market, desk.settings(USD="USD-IN-EUR"), fixings)
    assert_alike(ours, QuantLibCurves(TODAY, market, ["USD-SOFR"], fixings=fixings))


def test_on_a_closed_day_the_first_deposits_and_fx_swaps_follow_each_other(tmp_path):
    saturday = datetime.date(2026, 3, 14)
    market = whole_market(saturday)
    ours = Curves(tmp_path, market, desk.settings(saturday, USD="USD-IN-EUR"), desk.sofr_fixings(saturday))
    days = np.array([0, 2, 3, 4])
    rates = [market["deposit", "EUR-ESTR", tenor] for tenor in ("ON", "TN", "SN")]
    assert np.expm1(-np.diff(ours("EUR-ESTR", days))) * 360 / np.diff(days) == pytest.approx(rates, rel=1e-9)
    forwards = np.exp(ours("EUR-ESTR", days) - ours("USD-IN-EUR", days))
    points = [market["fx_points", "EURUSD", tenor] for tenor in ("ON", "TN", "SN")]
    assert np.diff(forwards * 1.17 / forwards[2]) == pytest.approx(points, rel=1e-9)


def test_the_base_currency_can_be_under_foreign_collateral(tmp_path):
    """Its quoted swaps are still discounted on its overnight curve."""
    market, fixings = whole_market(TODAY), desk.sofr_fixings(TODAY)
    ours = Curves(tmp_path, market, desk.settings(EUR="EUR-IN-USD", USD="USD-SOFR"), fixings)
    assert_alike(ours, QuantLibCurves(TODAY, market, [*NAMES[:-1], "EUR-IN-USD"], fixings=fixings))


@pytest.mark.parametrize(("index", "spot", "rate"), [("JPY-TONA", 152.0, 0.008), ("CAD-CORRA", 1.38, 0.024)])
def test_pairs_with_the_dollar_first_and_with_next_day_spot(tmp_path, index, spot, rate):
    own, pair = index[:3], f"USD{index[:3]}"
    points = {tenor: spot * (rate - 0.039) * years for tenor, years in (("W1", 0.02), ("M3", 0.25), ("Y1", 1))}
    market = {
        **SWAPS,
        **quotes("par", index, M6=rate, Y2=rate + 0.002, Y5=rate + 0.004, Y15=rate + 0.01),
        ("fx_spot", pair, ""): spot,
        ("fx_vol", pair, "1Y"): 0.1,
        **quotes("fx_points", pair, **points),
        **quotes("cross_currency_basis", f"{index}/USD-SOFR", Y2=-0.003, Y5=-0.004, Y15=-0.005),
    }
    settings = desk.settings(USD="USD-SOFR", **{own: f"{own}-IN-USD"})
    links = {("fx", "EURUSD", ""): 1.17, ("fx_vol", "EURUSD", "1Y"): 0.08, ("zero", "EUR-ESTR", "1Y"): 0.02}
    ours = Curves(tmp_path, market | links, settings)
    assert_alike(ours, QuantLibCurves(TODAY, market, ["USD-SOFR", index, f"{own}-IN-USD"]))


def test_points_count_from_a_spot_of_either_kind_and_either_way_round(tmp_path):
    market, settings = whole_market(TODAY), desk.settings(USD="USD-IN-EUR")
    fixings = desk.sofr_fixings(TODAY)
    expected = Curves(tmp_path, market, settings, fixings)("USD-IN-EUR", DAYS)
    today = 1.17 - market["fx_points", "EURUSD", "ON"] - market["fx_points", "EURUSD", "TN"]
    for key, rate in (("fx", "EURUSD"), today), (("fx", "USDEUR"), 1 / today), (("fx_spot", "USDEUR"), 1 / 1.17):
        other = market | {("fx_spot", "EURUSD", ""): None, (*key, ""): rate}
        assert Curves(tmp_path, other, settings, fixings)("USD-IN-EUR", DAYS) == pytest.approx(expected, abs=1e-12)


def test_curves_that_depend_on_each_other_are_solved_together(tmp_path):
    """Euribor swaps are discounted on ESTR, whose long end is a spread to Euribor. QuantLib takes turns."""
    short = quotes("par", "EUR-ESTR", M6=0.02, Y2=0.022) | quotes("par", "EUR-EURIBOR-6M", Y1=0.023, Y6=0.027, Y15=0.03)
    basis = quotes("tenor_basis", "EUR-ESTR/EUR-EURIBOR-6M", Y5=0.0022, Y10=0.0019, Y15=0.0015)
    theirs = QuantLibCurves(TODAY, short, ["EUR-ESTR", "EUR-EURIBOR-6M"])
    theirs.market = short | basis
    for name in ["EUR-ESTR", "EUR-EURIBOR-6M"] * 8:
        theirs.build(name)
    assert_alike(Curves(tmp_path, short | basis, desk.settings()), theirs)


@pytest.mark.parametrize("way", INTERPOLATIONS)
def test_flat_curves_stay_flat_and_steep_high_ones_are_built(tmp_path, way):
    tenors, swaps = ("1Y", "3Y", "10Y"), {"M3": 0.47, "Y1": 0.44, "Y2": 0.39, "Y5": 0.345, "Y10": 0.328, "Y20": 0.3252}
    flat = {("zero", "EUR-EURIBOR-6M", tenor): 0.03 for tenor in tenors} | {("zero", "EUR-EURIBOR-3M", "2Y"): 0.03}
    market = {key: f"{100 * rate}%" for key, rate in quotes("par", "EUR-ESTR", **swaps).items()}
    ours = Curves(tmp_path, market | flat, desk.settings(TODAY, way, NAMES[:3]))
    for name in NAMES[1:3]:
        assert ours(name, DAYS) == pytest.approx(-0.03 * DAYS / 365, abs=1e-14)
    oracle.start()
    days = np.arange(7400)
    curve = ql.DiscountCurve(
        [oracle.date(TODAY) + n for n in days.tolist()], np.exp(ours("EUR-ESTR", days)), oracle.DAYS
    )
    for (_, _, tenor), rate in quotes("par", "EUR-ESTR", **swaps).items():
        swap = ql.MakeOIS(ql.Period(tenor), ql.Estr(ql.YieldTermStructureHandle(curve)), rate)
        assert swap.fairRate() == pytest.approx(rate, abs=1e-11)


@pytest.fixture(scope="module", params=INTERPOLATIONS)
def book(request, tmp_path_factory):
    """With a trade on each curve in each stretch of its pillars."""
    ends = [
        "2026-03-11",
        "2026-03-12",
        "2026-03-16",
        "2026-04-20",
        "2026-06-12",
        "2026-10-01",
        "2027-08-02",
        "2038-01-05",
    ]
    forward = {"type": "fx_forward", "side": "long", "notional": 1e7, "underlying": "EURUSD", "strike": 1.1}
    trades = [forward | {"maturity": "2026-06-12", "strike": 1.17 + 0.0058}, *(forward | {"maturity": x} for x in ends)]
    for index in "EUR-EURIBOR-6M", "EUR-EURIBOR-3M", "USD-SOFR":
        trades += [books.swap(index=index, start="2026-03-25", maturity=end) for end in ends[3:]]
    return books.load(
        tmp_path_factory.mktemp("curves"),
        trades,
        market=desk.NO_ZEROS | whole_market(TODAY),
        settings=desk.settings(TODAY, request.param, NAMES, USD="USD-IN-EUR"),
        fixings=desk.sofr_fixings(TODAY),
    )


def test_a_forward_at_spot_plus_points_is_worth_nothing(book):
    assert jxva.value(book).npv[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.gradient
def test_each_kind_of_quote_has_its_sensitivity(book):
    kinds = {key[0] for key in whole_market(TODAY)} - {"fx_vol"}
    for kind, (slope, difference) in desk.slopes_by_kind(book, kinds).items():
        assert abs(slope) > 1, kind
        assert slope == pytest.approx(difference, rel=1e-5), kind


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (("par", "EUR-ESTR", "3Y"), 2.28),
        (("par", "EUR-EURIBOR-6M", "5Y"), 2.68),  # a cubic meets this one, and then not the next
        (("fx_points", "EURUSD", "3M"), -58.0),
    ],
)
def test_a_curve_that_cannot_be_built_names_the_quote_at_fault(book, key, value):
    with pytest.raises(jxva.InputError, match=rf"market.csv, row \d+: {' '.join(key)} of {value:g} fits no \w* ?curve"):
        jxva.value(book, book.quotes.shifted(value - book.quotes[key], *key))
