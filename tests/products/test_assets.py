import datetime

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books, oracle

EXPIRY = "2029-07-20"
YEARS = (datetime.date.fromisoformat(EXPIRY) - books.TODAY).days / 365
FORWARD = {"side": "long", "maturity": EXPIRY}
FX = FORWARD | {"type": "fx_forward", "notional": 1e6, "underlying": "EURUSD", "strike": 1.2}
EQUITY = FORWARD | {"type": "equity_forward", "notional": 1e4, "underlying": "STOCK", "strike": 105.0}
XCCY = {
    "type": "cross_currency_swap",
    "side": "payer",
    "notional": 1e6,
    "index": "EUR-ESTR",
    "start": "2029-09-12",
    "maturity": books.LAST,
}
TRADES = {
    "fx": FX,
    "equity": EQUITY,
    "fx call": FX | {"type": "fx_option", "option_type": "call"},
    "equity put": EQUITY | {"type": "equity_option", "option_type": "put"},
    "inverse put": FX
    | {"type": "fx_option", "option_type": "put", "underlying": "USDEUR", "notional": 1.2e6, "strike": 1 / 1.2},
    "cross currency": XCCY
    | {"spread": 0.003, "other_index": "USD-SOFR", "other_notional": 1.15e6, "other_spread": 0.001},
}


def load(folder, **changes):
    sets = {"netting_sets": {name: {"counterparty": "ALPHA"} for name in TRADES} | {"A": None}}
    trades = [trade | {"netting_set": name} for name, trade in TRADES.items()]
    return books.load(folder, trades, cross=True, settings=sets | changes.pop("settings", {}), **changes)


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    book = load(tmp_path_factory.mktemp("assets"))
    return book, jxva.run(book, paths=16384)


def black_deviation(one_year, five_years):
    return np.sqrt(np.interp(YEARS, [1, 1826 / 365], [one_year**2, five_years**2 * 1826 / 365]))


def test_todays_values_are_the_closed_forms_at_the_quoted_volatilities(valued):
    oracle.start()
    euros, dollars = oracle.curve("EUR-ESTR"), oracle.curve("USD-SOFR")
    euro, dollar = euros.discount(YEARS), dollars.discount(YEARS)
    fx, stock = 1.15 * euro / dollar, 100 * np.exp(-0.015 * YEARS) / dollar
    call = 1e6 * ql.blackFormula(ql.Option.Call, 1.2, fx, black_deviation(0.08, 0.10))
    put = 1e4 * ql.blackFormula(ql.Option.Put, 105, stock, black_deviation(0.22, 0.25))
    annuities = []
    for curve, calendar in (euros, ql.TARGET()), (dollars, ql.UnitedStates(ql.UnitedStates.SOFR)):
        leg = ql.FixedRateLeg(oracle.schedule(XCCY["start"], books.LAST, "1Y", calendar), ql.Actual360(), [1e6], [1.0])
        annuities.append(ql.CashFlows.npv(leg, curve, False))
    expected = np.array([1e6 * (fx - 1.2), 1e4 * (stock - 105), call, put, call]) * dollar / 1.15
    assert valued[1].npv == pytest.approx([*expected, 0.001 * annuities[1] - 0.003 * annuities[0]], rel=1e-8)


def test_every_discounted_value_is_a_martingale_until_it_pays(valued):
    book, results = valued[0], jxva.run(valued[0], paths=65536)
    means, before = results.profiles["epe"] + results.profiles["ene"], book.times < YEARS
    assert means[:, before] == pytest.approx(np.repeat(results.npv[:, None], before.sum(), 1), abs=3e-4 * 1e6)
    assert not means[:5, ~before].any()


def test_a_forwards_exposure_is_an_option_at_the_quoted_volatility(tmp_path):
    """Its last day is a day after the one-year quote's expiry."""
    trades = [FX | {"maturity": "2027-03-11"}, books.swap(notional=0)]
    oracle.start()
    euro, dollar = (oracle.curve(name).discount(366 / 365) for name in ("EUR-ESTR", "USD-SOFR"))
    expected = 1e6 * ql.blackFormula(ql.Option.Call, 1.2, 1.15 * euro / dollar, 0.08, dollar / 1.15)
    found = jxva.run(books.load(tmp_path, trades, cross=True), paths=65536).profiles["epe"][0, 4]
    assert found == pytest.approx(expected, rel=3e-3)


def test_a_pair_quoted_the_other_way_round_is_the_same_model(valued, tmp_path):
    market = {key: None for key in books.CROSS_MARKET if key[1] == "EURUSD"}
    market |= {("fx", "USDEUR", ""): 1 / 1.15, ("fx_vol", "USDEUR", "1Y"): 0.08, ("fx_vol", "USDEUR", "5Y"): 0.10}
    flipped = {
        "USD:EURUSD": None,
        "EUR:EURUSD": None,
        "EURUSD:STOCK": None,
        "USD:USDEUR": 0.3,
        "EUR:USDEUR": -0.1,
        "USDEUR:STOCK": -0.35,
    }
    found, expected = (
        jxva.run(load(tmp_path, market=market, settings={"correlations": flipped}), paths=16384),
        valued[1],
    )
    assert found.npv == pytest.approx(expected.npv, rel=1e-10)
    assert found.adjustments.cva == pytest.approx(
        expected.adjustments.cva, abs=5 * expected.adjustments.stderr.cva.max()
    )


@pytest.mark.gradient
@pytest.mark.slow
def test_every_quote_and_correlation_gets_its_sensitivity(tmp_path):
    book = books.load(tmp_path, list(TRADES.values()), cross=True, settings={"simulation": {"paths": 512}})
    found = jxva.run(book, sensitivities="total").sensitivities["total"]
    expected = books.central_differences(book, "total", step=1e-7)
    assert found.values == pytest.approx(expected, rel=2e-3, abs=1e-2)
    assert found["model", "correlations.EURUSD:STOCK"] != 0

    perfect = dict.fromkeys(books.CROSS_SETTINGS["correlations"]) | {
        "EUR:USD": 1.0,
        "USD:EURUSD": 0.2,
        "EUR:EURUSD": 0.2,
    }
    perfect |= {"USD:STOCK": 0.0, "EURUSD:STOCK": 0.1}
    book = books.load(
        tmp_path, list(TRADES.values()), cross=True, settings={"simulation": {"paths": 512}, "correlations": perfect}
    )
    nearly = jxva.run(book, book.quotes.shifted(-1e-8, "model", "correlations.EUR:USD"))
    assert jxva.run(book, sensitivities="total").adjustments.total == pytest.approx(nearly.adjustments.total, rel=1e-4)


def test_correlations_that_cannot_hold_together_name_their_drivers(tmp_path):
    with pytest.raises(jxva.InputError, match="between EUR, USD, EURUSD are not positive semi-definite"):
        load(
            tmp_path,
            settings={
                "correlations": {
                    "EUR:USD": 0.9,
                    "USD:EURUSD": -0.6,
                    "EUR:EURUSD": 0.6,
                    "USD:STOCK": 0,
                    "EURUSD:STOCK": 0,
                }
            },
        )


def test_a_volatility_that_the_rates_alone_exceed_is_refused(tmp_path):
    with pytest.raises(jxva.InputError, match=r"fx_vol EURUSD 5Y of 0\.03 is too low"):
        load(tmp_path, market={("fx_vol", "EURUSD", "5Y"): 0.03})
