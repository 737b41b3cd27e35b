import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books, oracle

DAYS = [
    day for n in range(400, 0, -1) if ql.TARGET().isBusinessDay(oracle.date(day := books.TODAY - datetime.timedelta(n)))
]
FIXINGS = [(index, day, 0.02 + 1e-5 * n) for index in ("EUR-ESTR", "EUR-EURIBOR-6M") for n, day in enumerate(DAYS)]
TRADES = {
    "forward": books.swap(side="receiver"),
    "seasoned with a stub": books.swap(start="2024-11-05", maturity="2030-06-21", spread=0.004),
    "fixed, not yet started": books.swap(start="2026-03-11", maturity="2029-03-11"),
    "fixing today": books.swap(start="2026-03-12", maturity="2029-03-12"),
    "paying today": books.swap(start="2025-03-10", maturity="2030-03-10"),
    "overnight": books.swap(index="EUR-ESTR", start="2025-08-27", maturity="2030-08-27", spread=0.001),
    "overnight, paid late": books.swap(index="EUR-ESTR", start="2025-03-09", maturity="2029-03-09", payment_lag=2),
    "overnight, quarterly": books.swap(index="EUR-ESTR", fixed_frequency="3M", maturity="2030-01-31"),
    "amortising": books.swap(start="2025-04-17", maturity="2030-04-17", amortisation=1.5e6),
    "scheduled": books.swap(maturity="2030-04-17", notional_schedule="2027-04-17:6m 2029-04-17:12m"),
}


def quantlib_legs(trade):
    """The flows received and paid by a payer."""
    overnight = trade["index"] == "EUR-ESTR"
    index = ql.Estr(oracle.curve("EUR-ESTR")) if overnight else oracle.euribor(oracle.curve("EUR-EURIBOR-6M"))
    for _, day, rate in FIXINGS[: len(DAYS)]:
        index.addFixing(oracle.date(day), rate, True)
    tenor, lag, spread = trade.get("fixed_frequency", "1Y"), trade.get("payment_lag", 0), trade.get("spread", 0.0)
    fixed, floating = (
        oracle.schedule(trade["start"], trade["maturity"], each) for each in (tenor, tenor if overnight else "6M")
    )
    yearly = (
        [1e7, 6e6, 6e6, 12e6]
        if "notional_schedule" in trade
        else [1e7 - n * trade.get("amortisation", 0) for n in range(len(fixed) - 1)]
    )
    notionals = yearly if overnight else np.repeat(yearly, 2)[: len(floating) - 1].tolist()
    paid = ql.FixedRateLeg(
        fixed,
        ql.Actual360() if overnight else oracle.BOND_BASIS,
        yearly,
        [trade["rate"]],
        paymentCalendar=ql.TARGET(),
        paymentLag=lag,
    )
    if overnight:
        return ql.OvernightLeg(
            notionals, floating, index, spreads=[spread], paymentCalendar=ql.TARGET(), paymentLag=lag
        ), paid
    return ql.IborLeg(notionals, floating, index, spreads=[spread]), paid


def value_after(trade, day):
    """Today's value of the flows paid after `day`."""
    oracle.start()
    discount = oracle.curve("EUR-ESTR")
    received, paid = (
        sum(flow.amount() * discount.discount(flow.date()) for flow in leg if flow.date() > oracle.date(day))
        for leg in quantlib_legs(trade)
    )
    return (received - paid) * (1 if trade["side"] == "payer" else -1)


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    sets = {name: {"counterparty": "ALPHA"} for name in TRADES}
    trades = [trade | {"netting_set": name} for name, trade in TRADES.items()]
    book = books.load(
        tmp_path_factory.mktemp("swaps"), trades, fixings=FIXINGS, settings={"netting_sets": sets | {"A": None}}
    )
    return book, jxva.run(book, paths=16384)


@pytest.mark.parametrize("name", TRADES)
def test_todays_value_is_quantlibs(valued, name):
    assert valued[1].npv[list(TRADES).index(name)] == pytest.approx(value_after(TRADES[name], books.TODAY), abs=1e-5)


@pytest.mark.parametrize("name", TRADES)
def test_discounted_value_plus_flows_paid_is_a_martingale(valued, name):
    book, results = valued
    mean = (results.profiles["epe"] + results.profiles["ene"])[list(TRADES).index(name)]
    assert mean == pytest.approx([value_after(TRADES[name], day) for day in book.dates], abs=1e-5 * 1e7)


def test_exposure_before_the_start_is_a_swaption(tmp_path):
    trade = books.swap(start="2028-03-14", maturity="2031-03-10")
    book = books.load(tmp_path, [trade])
    oracle.start()
    discount = oracle.curve("EUR-ESTR")
    underlying = oracle.swap(trade, oracle.euribor(oracle.curve("EUR-EURIBOR-6M")), discount)
    epe = jxva.run(book, paths=32768).profiles["epe"][0]
    for date in 4, 8:
        option = ql.Swaption(underlying, ql.EuropeanExercise(oracle.date(book.dates[date])))
        option.setPricingEngine(oracle.gaussian_engine(discount))
        assert epe[date] == pytest.approx(option.NPV(), rel=1e-3)


@pytest.mark.parametrize("index", ["EUR-EURIBOR-6M", "EUR-ESTR"])
def test_a_coupon_fixed_between_dates_keeps_its_own_spread_of_outcomes(tmp_path, index):
    """The one coupon's growth is lognormal, so its exposure is Black's formula with the Hull-White variance."""
    trade = books.swap(
        index=index,
        start="2029-01-22",
        maturity="2029-07-23",
        rate=0.03,
        fixed_frequency="12M",
        fixed_day_count="ACT/360",
    )
    if index != "EUR-ESTR":
        trade["maturity"] = "2029-07-20"
    book = books.load(tmp_path, [trade, books.swap(notional=0)])
    date = book.dates.index(datetime.date(2029, 6, 10))
    begin, end = ((datetime.date.fromisoformat(trade[key]) - books.TODAY).days / 365 for key in ("start", "maturity"))
    times = (np.arange(20_000) + 0.5) / 20_000 * (book.times[date] if index == "EUR-ESTR" else begin - 4 / 365)
    loading = (np.exp(-0.04 * np.maximum(begin - times, 0)) - np.exp(-0.04 * (end - times))) / 0.04
    deviation = 0.009 * np.sqrt(np.sum(loading**2) * (times[1] - times[0]))
    oracle.start()
    projection, discount = oracle.curve(index), oracle.curve("EUR-ESTR")
    forward, strike = projection.discount(begin) / projection.discount(end), 1 + 0.03 * (end - begin) * 365 / 360
    expected = 1e7 * ql.blackFormula(ql.Option.Call, strike, forward, deviation, discount.discount(end))
    # The variance of the rate between two dates, given both, is left out: about 0.3% of the exposure here.
    assert jxva.run(book, paths=65536).profiles["epe"][0, date] == pytest.approx(expected, rel=5e-3)
