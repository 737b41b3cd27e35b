"""Hedges of CVA capital, and CEM at a clearing house, against the regulations' formulas written out."""

import datetime

import jax
import numpy as np
import pytest

import jxva
from jxva.book.cva_hedges import CvaHedges
from jxva.book.pool import Pool, share
from jxva.io.book_file import read_inputs
from tests import books
from tests.book.capital.test_exposure import STILL, settings, years
from tests.book.capital.test_kva import BETA, integral
from tests.books import swap

OPTIONS = {"sensitivities": "kva"}  # one program for all runs
ENDS = "2032-04-19", "2029-04-17", "2031-03-10"  # of the sets A and B of ALPHA, and C of BETA
TRADES = [
    *(swap(netting_set=name, maturity=end, rate=0.02) for name, end in zip("ABC", ENDS, strict=True)),
    swap(netting_set="D", rate=0.02),
    swap(netting_set="D", rate=0.02, side="receiver", notional=6e6),
]
BOOK = {
    "netting_sets": {"B": {"counterparty": "ALPHA"}, "C": {"counterparty": "BETA"}, "D": {"counterparty": "HOUSE"}},
    "counterparties": {"BETA": {"kind": "bank", "rating": "BB+"}, "HOUSE": {"kind": "ccp"}},
}
MARKET = BETA | {("hazard", "HOUSE", "5Y"): 0.001, ("recovery", "HOUSE", ""): 0.4}
DIRECT = {"counterparty": "ALPHA", "notional": 3e5, "maturity": datetime.date(2028, 6, 20)}
PROXY = {"counterparty": "BETA", "notional": 1e5, "maturity": "10Y", "relation": "sector_and_region", "rating": "A"}
PARENT = PROXY | {"notional": 2e5, "maturity": "2029-12-20", "relation": "legally_related", "sector": "consumer"}
NAMES = [{"sector": "financial", "rating": "A", "share": 30}, {"sector": "industry", "rating": "BB", "share": 95}]
INDEX = {"notional": 2e5, "maturity": "5Y", "constituents": NAMES}


def write(folder, single=(), index=(), more=(), **capital):
    capital |= {"single_name_hedges": dict(single), "index_hedges": dict(index)}
    return books.write_book(folder, TRADES, books.merged(settings("cem", capital=capital), BOOK, dict(more)), MARKET)


def basic_book(folder, more=()):
    return jxva.load_book(write(folder, {"H1": DIRECT, "H2": PROXY, "H3": PARENT}, {"MAIN": INDEX}, more))


def discounted(maturity):
    return (1 - np.exp(-0.05 * np.maximum(maturity, 0))) / 0.05


def on_still_paths(book):
    """The results; each set's chance of survival; and M × EAD × DF of both counterparties."""
    results, t = jxva.run(book, **OPTIONS), book.times
    alpha = np.exp(-0.02 * t - 0.01 * np.maximum(t - 731 / 365, 0))
    sets = results.profiles["ead"][:3] * [discounted(np.maximum(years(end) - t, 1)) for end in ENDS]
    return results, np.array([alpha, alpha, np.exp(-0.05 * t), 1 + 0 * t]), np.add.reduceat(sets, [0, 2])


@pytest.mark.slow
def test_full_ba_cva_on_every_date_and_its_kva(tmp_path):
    """MAR50.20 to 50.26. One hedge ends before its counterparty's trades, and one after the book's."""
    book = basic_book(tmp_path, STILL)
    (results, survival, exposures), t = on_still_paths(book), book.times
    scva = survival[1:3] * [[0.03], [0.12]] * exposures / 1.4
    direct = survival[0] * 0.03 * 3e5 * discounted(years("2028-06-20") - t)
    proxy = survival[2] * 0.05 * 1e5 * discounted(years("2036-03-10") - t)
    parent = survival[2] * 0.03 * 2e5 * discounted(years("2029-12-20") - t)
    index = 0.7 * (30 * 0.05 + 95 * 0.07) / 125 * 2e5 * discounted(years("2031-03-10") - t)
    net, hma = scva - [direct, 0.5 * proxy + 0.8 * parent], (1 - 0.5**2) * proxy**2 + (1 - 0.8**2) * parent**2
    reduced = np.sqrt((0.5 * scva.sum(0)) ** 2 + 0.75 * (scva**2).sum(0))
    hedged = np.sqrt((0.5 * net.sum(0) - index) ** 2 + 0.75 * (net**2).sum(0) + hma)
    full = 0.65 * (0.25 * reduced + 0.75 * hedged) * (t < years(ENDS[0]))
    assert (survival * results.profiles["cva_capital"]).sum(0) == pytest.approx(full, rel=1e-9)
    assert not results.profiles["cva_capital"][3].any()
    for name, capital in ("kva_cva", full), ("kva_cva_unhedged", 0.65 * reduced):
        cost = integral(t, lambda t, _: 0.1 * t, capital / survival[0])
        assert results.details[name].sum() == pytest.approx(-cost, rel=1e-9)


@pytest.mark.slow
def test_the_standardised_charge_on_every_date(tmp_path):
    """Basel III of 2011, paragraph 104."""
    indices = {"MAIN": INDEX, "OTHER": {"notional": 1e5, "maturity": "3Y", "rating": "B"}}
    book = jxva.load_book(write(tmp_path, {"H1": DIRECT}, indices, STILL, cva="standardised"))
    (results, survival, exposures), t = on_still_paths(book), book.times
    net = survival[1:3] * [[0.01], [0.02]] * (exposures - [3e5 * discounted(years("2028-06-20") - t), 0 * t])
    index = (30 * 0.008 + 95 * 0.02) / 125 * 2e5 * discounted(years("2031-03-10") - t)
    index += 0.03 * 1e5 * discounted(years("2029-03-10") - t)
    expected = 2.33 * np.sqrt((0.5 * net.sum(0) - index) ** 2 + 0.75 * (net**2).sum(0))
    assert (survival * results.profiles["cva_capital"]).sum(0) == pytest.approx(expected, rel=1e-9)
    first, second = results.profiles["cva_capital"][:2, 0] / results.profiles["ead"][:2, 0]
    assert first / second == pytest.approx(discounted(years(ENDS[0])) / discounted(years(ENDS[1])))


@pytest.mark.slow
@pytest.mark.parametrize(("ccp_netting", "gross"), [(False, 0.4), (True, 0.15)])
def test_cem_nets_more_at_a_clearing_house(tmp_path, ccp_netting, gross):
    """The cleared set's net-to-gross ratio is 0.4, and set A is given the same trades."""
    path = write(tmp_path, {"H1": DIRECT}, ccp_netting=ccp_netting)
    books.write_trades(tmp_path / "trades.csv", [*TRADES[1:], *(each | {"netting_set": "A"} for each in TRADES[3:])])
    results = jxva.run(jxva.load_book(path), **OPTIONS)
    value, addon = results.npv[2:4].sum(), 0.015 * 1.6e7
    expected = [value + (0.4 + 0.6 * 0.4) * addon, value + (gross + (1 - gross) * 0.4) * addon]
    assert results.profiles["ead"][[0, 3], 0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@pytest.mark.gradient
def test_hedged_kva_has_the_gradient_of_central_differences(tmp_path):
    book = basic_book(tmp_path)
    keys = [("zero", "EUR-ESTR", "3Y"), ("zero", "EUR-EURIBOR-6M", "10Y"), ("hazard", "ALPHA", "2Y")]
    keys += [("hazard", "BETA", "5Y"), ("model", "rates.EUR.volatility", "")]
    expected, found = books.central_differences(book, "kva", 1e-7, keys, **OPTIONS), jxva.run(book, **OPTIONS)
    assert [found.sensitivities["kva"][key].sum() for key in keys] == pytest.approx(expected.sum(0), rel=1e-4)


def test_another_balance_moves_a_share_as_it_would_move_the_whole():
    """A minimum transfer's part in the gradient is a set's share at another balance, less that at the actual one."""
    one = np.ones((1, 1))
    hedges = CvaHedges(*np.array([[2.0], [1.0], [0.5], [1.0]]), np.array([1.0, 0.5]), np.array(0.25))

    def contribution(charge):
        return {"cva": charge} | hedges.contribution(charge, one, one)

    def totals(charge):
        """With a second counterparty, which has the same hedges."""
        return jax.tree.map(np.add, *(contribution(x) | {"cva_squares": x**2} for x in (charge, 3 * one)))

    pool = Pool(totals(5 * one), np.nan * one).seen_by(contribution(5 * one))

    @jax.jit
    def own(charge):
        direction = contribution(charge) | hedges.direction(charge, one, one, pool)
        return share(lambda sums: {"capital": hedges.capital(sums)}, direction, pool)["capital"]

    up, down = (jax.jit(CvaHedges.capital)(hedges, totals((5 + step) * one)) for step in (1e-5, -1e-5))
    assert (own(6 * one) - own(5 * one)).item() == pytest.approx((up - down).item() / 2e-5, rel=1e-7)


@pytest.mark.parametrize(
    ("hedge", "capital", "message"),
    [
        (DIRECT | {"counterparty": "ALFA"}, {}, ".H.counterparty: 'ALFA' is the counterparty of no uncleared .*ALPHA"),
        (DIRECT | {"counterparty": "HOUSE"}, {}, ".H.counterparty: 'HOUSE' is the counterparty of no uncleared"),
        (DIRECT | {"notional": -1.0}, {}, ".H.notional: must be above 0"),
        (DIRECT | {"maturity": "soon"}, {}, ".H.maturity: 'soon' is not a tenor"),
        (DIRECT | {"maturity": "2228-06-20"}, {}, ".H.maturity: must be no later than"),
        (DIRECT | {"rating": "A"}, {}, r".H.rating: a direct hedge has that of \[counterparties.ALPHA\]"),
        (DIRECT, {"cva": "none"}, ": there is no CVA capital to hedge"),
        (PROXY, {"cva": "standardised"}, ".H.relation: the standardised charge recognises only"),
        (PROXY | {"rating": None}, {}, ".H.rating: is missing"),
        (PROXY | {"sector": "health"}, {}, ".H.sector: must be that of BETA"),
        (PARENT | {"sector": None}, {}, ".H.sector: is missing"),
        (INDEX | {"rating": "A"}, {}, ".H: give the rating and sector of all its names, or its constituents"),
        (INDEX | {"constituents": None}, {}, ".H: needs the rating"),
        (INDEX | {"constituents": [{"rating": "Z"}]}, {}, r".H.constituents\[0\].rating: unknown rating"),
        (
            INDEX | {"constituents": [{"rating": "NR"}]},
            {"cva": "standardised"},
            r".H.const.*\].rating: .* needs a rating",
        ),
    ],
)
def test_faults_name_their_key(tmp_path, hedge, capital, message):
    table, tables = ("single_name", ({"H": hedge}, {})) if "counterparty" in hedge else ("index", ({}, {"H": hedge}))
    with pytest.raises(jxva.InputError, match=f"book.toml, capital.{table}_hedges{message}"):
        read_inputs(write(tmp_path, *tables, **capital))


def test_settings_that_do_nothing_are_named(tmp_path):
    matured = write(tmp_path, {"H": DIRECT | {"maturity": books.TODAY}})
    assert "book.toml, capital.single_name_hedges.H: has matured, and hedges nothing" in books.warnings_of(matured)
    with pytest.raises(jxva.InputError, match=r"capital\.ccp_netting: has no meaning without"):
        read_inputs(write(tmp_path, exposure="saccr", ccp_netting=True))
