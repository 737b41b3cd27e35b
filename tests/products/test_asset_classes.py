"""CDS, inflation swaps, commodities, digitals and barriers: today's values, and faults in their input."""

import itertools

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import jxva
from jxva.io.book_file import load_for_today, read_inputs
from tests import books, oracle
from tests.products import asset_classes as desk
from tests.products.asset_classes import (
    EURUSD,
    EXPIRY,
    LEVELS,
    SEASONS,
    barrier,
    cds,
    discount,
    inflation,
    option,
    years,
)

KINDS = {"down_and_out": 1.05, "down_and_in": 1.12, "up_and_out": 1.3, "up_and_in": 1.2}
BARRIERS = {
    f"{side} {kind} {strike}": barrier(side, KINDS[kind], kind, strike)
    for side, kind, strike in itertools.product(["call", "put"], KINDS, [1.02, 1.17, 1.35])
}
TRADES = {
    **desk.TRADES,
    **BARRIERS,
    "sold": cds(side="sell protection", maturity="2028-09-20", rate="500bp", currency="USD", start="2024-01-05"),
    "last coupon": cds(maturity="2026-03-20"),
    **{f"{n}Y": inflation(maturity=f"{2026 + n}-03-10", rate=desk.ZERO_COUPONS[f"{n}Y"]) for n in (1, 2, 3)},
    "daily 2Y": inflation(index="cpi"),
    "daily": inflation("2025-02-17", "2026-03-17", index="CPI"),
    "published": inflation("2025-04-10", "2026-04-10"),
    "gas put": option("commodity_option", "GAS", 1e5, 25.0, "put"),
    "fx digital": option("fx_digital_option", "EURUSD", 1e6, 1.2, "call"),
    **{f"put {strike}": option("equity_option", "STOCK", 4e5 / 0.02, strike, "put") for strike in (94.99, 95.01)},
}
SETTINGS = {
    "inflation": {"CPI": desk.SETTINGS["inflation"]["HICP"] | {"interpolated": True, "lag": "3M"}},
    "commodities": {"GAS": {"currency": "USD", "mean_reversion": 1.0}},
}
MARKET = {
    **{("inflation", "CPI", tenor): rate for tenor, rate in desk.ZERO_COUPONS.items()},
    **{("commodity_vol", "GAS", str(EXPIRY), strike): volatility for strike, volatility in ((25, 0.55), (35, 0.45))},
    ("commodity", "GAS", "1Y"): 30.0,
}


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    fixings = desk.FIXINGS + [("CPI", f"{month}-28", level) for month, level in LEVELS.items()]
    book = load_for_today(desk.write(tmp_path_factory.mktemp("classes"), TRADES, SETTINGS, MARKET, fixings))
    assert book.warnings == ()
    return jxva.value(book)


@pytest.fixture
def npv(values):
    return dict(zip(TRADES, values.npv, strict=True))


def test_a_cds_is_worth_what_quantlibs_isda_engine_gives(npv):
    survival = desk.survival_curve()
    for name, end, coupon, curve, scale in (
        ("cds", "3Y", 0.01, "EUR-ESTR", 1e7),
        ("sold", "2028-09-20", 0.05, "USD-SOFR", -1e7 / EURUSD),
        ("last coupon", "2026-03-20", 0.01, "EUR-ESTR", 1e7),
    ):
        swap = desk.standard_cds(end, coupon, rebate=False)[0]
        assert npv[name] == pytest.approx(scale * desk.cds_value(swap, survival, curve), abs=0.01), name


def test_quoted_inflation_swaps_are_worth_nothing(npv):
    assert [npv[name] for name in ("1Y", "2Y", "3Y", "daily 2Y")] == pytest.approx([0] * 4, abs=1e-6)


def test_published_levels_are_read_as_quantlib_reads_them(npv):
    oracle.start()
    index = ql.EUHICPXT()
    for month, level in LEVELS.items():
        index.addFixing(oracle.date(f"{month}-01"), level)
    for name, way, months in ("daily", ql.CPI.Linear, 13), ("published", ql.CPI.Flat, 12):
        dates = TRADES[name]["start"], TRADES[name]["maturity"]
        first, last = (ql.CPI.laggedFixing(index, oracle.date(each), ql.Period("3M"), way) for each in dates)
        assert npv[name] == pytest.approx(1e7 * (last / first - 1.02 ** (months / 12)) * discount(dates[1]), abs=1e-6)


def test_a_level_between_pillars_has_its_season(npv):
    """March 2027 lies a quarter of the way from the first pillar, in December, to the second."""
    level = LEVELS["2025-12"] * 1.019**0.75 * 1.02**0.5 * SEASONS[2] / SEASONS[11]
    assert npv["zero coupon"] == pytest.approx(1e7 * (level / LEVELS["2025-03"] - 1.02**2) * discount("2027-06-10"))


def test_a_year_on_year_swap_has_the_models_convexity(npv):
    """The level of December is published in the middle of January."""
    (first, second), (start, end) = map(years, ("2027-01-15", "2028-01-15")), map(years, ("2027-03-10", "2028-03-10"))

    def covariance(t):
        index, bond = (lambda end, a=a: -np.expm1(-a * (end - t)) / a for a in (0.1, 0.04))
        return 0.012 * index(first) * (0.012 * (index(first) - index(second)) + 0.4 * 0.009 * (bond(end) - bond(start)))

    convexity = quad(covariance, 0, first)[0]
    coupons = (0.019 - 0.02) * discount("2027-03-10")
    coupons += (1.02**2 / 1.019 * np.exp(convexity) - 1.02) * discount("2028-03-10")
    assert 1e7 * convexity < -250
    assert npv["year on year"] == pytest.approx(-1e7 * coupons, abs=10)


def test_commodities_are_worth_blacks_price_on_their_forward(npv):
    call, put = ql.PlainVanillaPayoff(ql.Option.Call, 70.0), ql.PlainVanillaPayoff(ql.Option.Put, 25.0)
    assert npv["oil forward"] == pytest.approx(-1e4 * (desk.OIL - 66) * discount(EXPIRY, "USD-SOFR") / EURUSD)
    assert npv["oil call"] == pytest.approx(3e4 * desk.black(call, desk.OIL, 0.28).value() / EURUSD)
    assert npv["gas put"] == pytest.approx(1e5 * desk.black(put, 30.0, 0.55).value() / EURUSD)


def test_a_digital_is_blacks_and_under_a_smile_the_limit_of_a_spread(npv):
    forward = EURUSD * discount(EXPIRY) / discount(EXPIRY, "USD-SOFR")
    flat = desk.black(ql.CashOrNothingPayoff(ql.Option.Call, 1.2, 1e6), forward, desk.FX_VOLATILITY)
    assert npv["fx digital"] == pytest.approx(flat.value() / EURUSD, rel=1e-4)
    assert npv["digital"] == pytest.approx(npv["put 95.01"] - npv["put 94.99"], rel=1e-6)


def test_barriers_are_worth_what_quantlibs_formula_gives(npv):
    for name, trade in BARRIERS.items():
        assert npv[name] == pytest.approx(desk.barrier_value(trade) / EURUSD, rel=1e-6, abs=0.01), name


def test_the_statement_shows_each_leg(values):
    flows = values.cashflows
    assert flows["leg"][flows["trade"] == "cds"].tolist() == ["protection", "premiums"]
    own = flows["trade"] == "year on year"
    assert flows["leg"][own].tolist() == ["fixed", "inflation"] * 2
    assert flows["rate"][own][:2].tolist() == pytest.approx([0.02, 0.019])


def hicp(**keys):
    return {"settings": {"inflation": {"HICP": keys}}}


@pytest.mark.parametrize(
    ("trade", "changes", "fault"),
    [
        (cds(underlying="REEF"), {}, r"row 2: .*has no hazard or cds quote for 'REEF'; did you mean 'REF'"),
        (cds(rate=100), {}, r"row 2: rate is the yearly coupon, from 0 to 1; write a unit"),
        (cds(maturity="5M"), {}, r"row 2: maturity '5M' is no CDS's tenor"),
        (cds(start="2026-09-20"), {}, r"row 2: start lies in the future"),
        (cds(currency="CHF"), {}, r"row 2: the book has no \[rates.CHF\]"),
        (inflation(index="HICPX"), {}, r"row 2: index 'HICPX' is no price index.*did you mean 'HICP'"),
        (inflation("2024-06-10"), {}, r"row 2: .*has no HICP fixing for 2024-03-01, which 'X' needs"),
        (inflation(fixed_day_count="ACT/360"), {}, r"row 2: fixed_day_count is for a year-on-year swap"),
        (inflation(), {"fixings": desk.FIXINGS[:-3]}, r"inflation.HICP: .*has no HICP fixing for 2025-12-01"),
        (inflation(), {"fixings": None}, r"inflation.HICP: the book names no fixings file"),
        (inflation(), {"market": {("inflation", "HICP", "2W"): 0.02}}, r"HICP 2W must run for whole months"),
        (inflation(), hicp(lag="10D"), r"inflation.HICP: lag must be from 1 to 12 whole months"),
        (inflation(), hicp(seasonality=[1.0]), r"seasonality needs a factor for each of twelve months"),
        (inflation(), hicp(currency="CHF"), r"inflation.HICP.currency: the book has no \[rates.CHF\]"),
        (option("commodity_option", "OILS", 1, 70, "call"), {}, r"row 2: underlying 'OILS' is not .*mean 'OIL'"),
        (option("commodity_option", "OIL", 1, 70, "put", exercise="american"), {}, r"row 2: .*must be european"),
        (cds(), {"settings": {"commodities": SETTINGS["commodities"]}}, r"commodities.GAS: .*no commodity quote"),
        (barrier("call", 0, "up_and_out"), {}, r"row 2: barrier must be above zero"),
        (barrier("call", 1.3, "knock out"), {}, r"row 2: .*barrier_type.*up_and_out"),
        (barrier("call", "", "up_and_out"), {}, r"row 2: .*barrier.*type fx_barrier_option needs it"),
    ],
)
@pytest.mark.filterwarnings("ignore::jxva.InputWarning")
def test_a_fault_names_its_place_and_cause(tmp_path, trade, changes, fault):
    with pytest.raises(jxva.InputError, match=fault):
        read_inputs(desk.write(tmp_path, {"X": trade}, **changes))


@pytest.mark.parametrize(
    ("trade", "changes", "warning"),
    [
        (cds(rate=1), {}, "rate 1 reads as 100%, far above any CDS's coupon; if 1% is meant"),
        (cds(underlying="ALPHA"), {}, "underlying ALPHA is a party to the netting set"),
        (cds(underlying="SOLID"), {}, "has no spread risk on paths, since credit.SOLID.volatility is not given"),
        (inflation(rate=2), {}, "rate 2 reads as 200%"),
        (inflation(), {"fixings": [*desk.FIXINGS, ("HICP", "2026-02-01", 2.1)]}, "level 2.1 is far from that of"),
        (barrier("call", 1.2, "down_and_out"), {}, "barrier 1.2 has been reached, as EURUSD is at 1.15"),
    ],
)
def test_a_doubt_draws_one_warning(tmp_path, trade, changes, warning):
    market = {("hazard", "SOLID", "5Y"): 0.01, ("recovery", "SOLID", ""): 0.4}
    (found,) = books.warnings_of(desk.write(tmp_path, {"X": trade}, market=market, **changes))
    assert warning in found
