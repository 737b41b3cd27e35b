"""Swaps and rate options: today's CRIF against QuantLib, and margin on paths against a new book on the later date."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.regulation.simm.crif import TENORS
from tests import books
from tests.book.margin.paths import assert_gradient, bond, on_paths, simm_of_crif, years, zero_quotes
from tests.book.margin.quantlib_market import Market, slope
from tests.books import TODAY, swap

pytestmark = pytest.mark.slow

REVERSION, VOLATILITY, USD = 0.04, 0.009, 1.15
FIXING, NEXT_FIXING, LATER = datetime.date(2026, 9, 15), datetime.date(2027, 3, 17), datetime.date(2027, 2, 10)
OPTION = {"type": "swaption", "side": "long", "option_type": "payer", "exercise": "european"}
EARLY = swap(id="early", start="2026-09-17", maturity="2030-09-17", rate=0.025)
TRADES = [
    swap(id="swap", start="2026-09-17", maturity="2033-09-17", rate=0.025, side="receiver", notional=6e6),
    swap(id="european", start="2028-06-19", maturity="2033-06-19", expiry="2028-06-15", **OPTION),
    swap(id="bermudan", start="2028-01-17", maturity="2034-01-17", expiry="2028-01-13", **OPTION)
    | {"exercise": "bermudan", "option_type": "receiver", "side": "short"},
    swap(id="cap", type="cap", side="long", start="2027-09-15", maturity="2029-09-15", rate="", strike=0.027),
]


@pytest.fixture(scope="module")
def market():
    return Market(TODAY)


def curves(market):
    pairs = ("EUR-ESTR", market.discount), ("EUR-EURIBOR-6M", market.projection)
    return {name: lambda date, curve=curve: np.log(curve.discount(ql.Date.from_date(date))) for name, curve in pairs}


def load(folder, trades, date, log_discounts, kinks, **changes):
    quotes = {key: None for key in books.MARKET if key[0] == "zero"} | {("fx", "EURUSD", ""): USD}
    for name, curve in log_discounts.items():
        quotes |= zero_quotes(name, curve, date, kinks)
    grid = [date + (each - TODAY) for each in (FIXING, LATER, datetime.date(2029, 5, 2), datetime.date(2035, 1, 2))]
    margined = {"A": {"initial_margin": {"method": "simm"}}}
    settings = {"valuation_date": date, "simulation": {"grid": grid}, "netting_sets": margined}
    return books.load(folder, trades, settings=settings, market=quotes, **changes)


@pytest.fixture(scope="module")
def book(market, tmp_path_factory):
    trades = [*TRADES, EARLY | OPTION | {"expiry": str(FIXING)}]
    return load(tmp_path_factory.mktemp("rates"), trades, TODAY, curves(market), market.pillars())


@pytest.fixture(scope="module")
def rows(book):
    columns = jxva.crif(book).columns
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def amounts(rows, trade, risk):
    return {(r["Label2"], r["Label1"]): r["Amount"] for r in rows if (r["TradeID"], r["RiskType"]) == (trade, risk)}


def assert_close(ours, theirs, share):
    assert set(ours) <= set(theirs)
    tolerance = share * max(map(abs, theirs.values()))
    assert {key: ours.get(key, 0.0) for key in theirs} == pytest.approx(theirs, abs=tolerance)


@pytest.mark.gradient
def test_swap_deltas_are_those_of_bumped_and_bootstrapped_curves(market, rows):
    theirs = market.swap("2026-09-17", "2033-09-17", 0.025, 6e6, payer=False)
    assert_close(amounts(rows, "swap", "Risk_IRCurve"), market.par_deltas(theirs.NPV), 1e-6)
    assert amounts(rows, "swap", "Risk_FX") == pytest.approx({("", ""): theirs.NPV() / 100})
    assert [row["AmountUSD"] for row in rows] == pytest.approx([row["Amount"] * USD for row in rows])


@pytest.mark.gradient
@pytest.mark.parametrize("trade", TRADES[1:], ids=lambda trade: trade["id"])
def test_option_deltas_and_vega_are_quantlibs(market, rows, trade):
    volatility, payer = ql.SimpleQuote(VOLATILITY), trade.get("option_type") != "receiver"
    model = ql.Gsr(market.discount, [], [ql.QuoteHandle(volatility)], [ql.makeQuoteHandle(REVERSION)], 10.0)
    underlying = market.swap(trade["start"], trade["maturity"], trade["rate"] or trade["strike"], 1e7, payer)
    if trade["type"] == "cap":
        option = ql.Cap(underlying.floatingLeg(), [trade["strike"]])
        option.setPricingEngine(ql.Gaussian1dCapFloorEngine(model, 512, 6.0, True, False, market.discount))
    else:
        dates = [market.calendar.advance(start, -2, ql.Days) for start in list(underlying.fixedSchedule())[:-1]]
        option = ql.Swaption(underlying, ql.BermudanExercise(dates if trade["id"] == "bermudan" else dates[:1]))
        points = 128 if trade["id"] == "bermudan" else 512
        option.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, points, 6.0, True, False, market.discount))

    def price():
        option.recalculate()
        return option.NPV() * (1 if trade["side"] == "long" else -1)

    tenors = ("2y", "3y") if trade["type"] == "cap" else ("5y", "10y")
    ours = {key: each for key, each in amounts(rows, trade["id"], "Risk_IRCurve").items() if key[1] in tenors}
    assert_close(ours, market.par_deltas(price, 3e-4, tenors), 0.005)
    vega = sum(amounts(rows, trade["id"], "Risk_IRVol").values())
    assert vega == pytest.approx(VOLATILITY * slope(volatility, price, 2e-4), rel=0.005)


def test_the_hand_written_sensitivities_are_the_gradient_of_the_pricers(tmp_path):
    """On curves that are quoted as SIMM's own twelve swaps."""
    names = {"OIS": "EUR-ESTR", "Libor6m": "EUR-EURIBOR-6M"}
    quotes = {key: None for key in books.MARKET if key[0] == "zero"} | {("fx", "EURUSD", ""): USD}
    for level, name in zip((0.021, 0.023), names.values(), strict=True):
        quotes |= {("par", name, tenor.upper()): level + 4e-4 * n for n, tenor in enumerate(TENORS)}
    sets = {"A": None} | {trade["id"]: {"counterparty": "ALPHA"} for trade in TRADES}
    trades = [trade | {"netting_set": trade["id"]} for trade in TRADES]
    book = books.load(tmp_path, trades, settings={"netting_sets": sets, "simulation": {"grid": "1Y"}}, market=quotes)
    gradient, columns = jxva.run(book, paths=512, sensitivities="npv").sensitivities["npv"], jxva.crif(book).columns
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for number, trade in enumerate(book.netting_sets):
        deltas = {(x, t): 1e-4 * gradient["par", name, t.upper()][number] for x, name in names.items() for t in TENORS}
        assert_close(amounts(rows, trade, "Risk_IRCurve"), deltas, 0.002)
        vega = VOLATILITY * gradient["model", "rates.EUR.volatility", ""][number]
        assert sum(amounts(rows, trade, "Risk_IRVol").values()) == pytest.approx(vega, rel=0.002, abs=1e-3)


def test_a_vega_is_split_between_the_nearest_expiries(rows):
    vegas = amounts(rows, "european", "Risk_IRVol")
    share = years(datetime.date(2028, 6, 15)) - 2
    total = sum(vegas.values())
    assert vegas == pytest.approx({("", "2y"): (1 - share) * total, ("", "3y"): share * total})


def test_todays_margin_is_simm_of_the_crif(book):
    margins = on_paths(book)
    posted, held = simm_of_crif(book, USD)
    assert margins.posted[0] == pytest.approx(posted, rel=1e-6)
    assert margins.held[0] == pytest.approx(held, rel=1e-6)
    assert abs(posted / held - 1) > 0.01  # curvature
    assert not margins.posted[4].any()  # all has matured


@pytest.mark.parametrize("rank", [2, 60])
def test_later_margin_is_that_of_a_new_book_on_the_paths_market(market, book, tmp_path, rank):
    margins = on_paths(book)
    path = np.argsort(margins.states[1, 0])[rank]
    at_fixing, later = (
        {name: bond(curve, REVERSION, VOLATILITY, date, state) for name, curve in curves(market).items()}
        for date, state in zip((FIXING, LATER), margins.states[1:3, 0, path], strict=True)
    )
    start, projection = datetime.date(2026, 9, 17), at_fixing["EUR-EURIBOR-6M"]
    fixing = np.expm1(projection(start) - projection(NEXT_FIXING)) * 360 / (NEXT_FIXING - start).days
    # The early swaption is struck near the money, and these paths are far from it.
    trades = [*TRADES, EARLY] if rank > 32 else TRADES
    fixings = [("EUR-EURIBOR-6M", FIXING, fixing)]
    again = load(tmp_path, trades, LATER, later, market.pillars(), fixings=fixings)
    assert [margins.posted[2, path], margins.held[2, path]] == pytest.approx(simm_of_crif(again, USD), rel=0.005)


@pytest.mark.gradient
def test_gradient_is_that_of_central_differences(book):
    assert_gradient(book)


def test_margin_is_finite_without_volatility(book):
    margins = on_paths(book, book.quotes.shifted(-VOLATILITY, "model", "rates.EUR.volatility").values)
    assert all(np.isfinite(part).all() for part in margins)
    assert margins.posted[0] == pytest.approx(margins.held[0])
