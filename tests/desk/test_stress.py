import pytest

import jxva
from jxva.book.build import with_room_for
from jxva.book.results import NAMES, Adjustments
from tests import books

SETTINGS = {"simulation": {"paths": 1024}}


def test_each_scenario_equals_a_run_on_edited_files(tmp_path):
    book = books.load(tmp_path, [books.swap()], settings=SETTINGS)
    rows = [("Up", "zero", "", "", "1%", ""), ("Credit", "hazard", "ALPHA", "", 1, "relative")]
    rows += [("Credit", "recovery", "ALPHA", "", 0.2, "level"), ("Up", "zero", "EUR-ESTR", "12M", "5bp", "")]
    books.write_rows(tmp_path / "s.csv", ("scenario", "kind", "name", "tenor", "shift", "type"), rows)
    found, base = jxva.stress(book, jxva.load_scenarios(book, tmp_path / "s.csv")), jxva.run(book)
    markets = {
        "Up": {k: v + 0.01 for k, v in books.MARKET.items() if k[0] == "zero"} | {("zero", "EUR-ESTR", "1Y"): 0.0305},
        "Credit": {("hazard", "ALPHA", "2Y"): 0.04, ("hazard", "ALPHA", "10Y"): 0.06, ("recovery", "ALPHA", ""): 0.2},
    }
    assert list(found.changes) == list(markets)
    assert found.base.total == pytest.approx(base.adjustments.total, rel=1e-9)
    for scenario, market in markets.items():
        edited = jxva.run(books.load(tmp_path, [books.swap()], settings=SETTINGS, market=market))
        expected = Adjustments.of(edited.replicates - base.replicates, 1024, base.profiles["epe"], base.profiles["ene"])
        for name in NAMES:
            assert found.changes[scenario][name] == pytest.approx(expected[name], rel=1e-7, abs=1e-6)
            assert found.changes[scenario].stderr[name] == pytest.approx(expected.stderr[name], rel=1e-4, abs=1e-6)


def test_a_far_higher_volatility_gets_the_series_that_it_needs(tmp_path):
    book = books.load(tmp_path, [books.swap()])
    assert with_room_for(book, book.quotes.shifted(0.001, "model", "rates.EUR.volatility")) is book
    assert (
        with_room_for(book, book.quotes.shifted(0.15, "model", "rates.EUR.volatility")).packer.terms > book.packer.terms
    )
