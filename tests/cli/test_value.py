"""`jxva value`, on the bundled desk and beside `jxva run`."""

import math
from collections import defaultdict

import numpy as np
import pytest
from typer.testing import CliRunner

import jxva
from jxva.cli.main import app
from tests import books

TRADES = [
    books.swap(),
    books.swap(type="swaption", side="long", option_type="payer", expiry="2027-04-15", start="2027-04-19"),
    books.swap(netting_set="B", side="receiver", index="EUR-ESTR", rate=0.02),
]
SETS = {"netting_sets": {"B": {"counterparty": "ALPHA", "csa": {}}, "EMPTY": {"counterparty": "ALPHA"}}}


@pytest.fixture(scope="module")
def command():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jxva.cli.command.start_jax", lambda **_: None)  # It would change this process's JAX settings.
        yield lambda *words: CliRunner().invoke(app, ["value", *map(str, words)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def desk(tmp_path_factory, command):
    folder = tmp_path_factory.mktemp("desk")
    jxva.copy_example("desk", folder)
    text = command(folder / "book.toml", "--out", folder / "out", "--strict")
    return text, *(books.read_rows(folder / "out" / f"{name}.csv") for name in ("npv", "cashflows", "curves"))


def test_each_trades_cash_flows_add_up_to_its_value(desk):
    text, npv, flows, _ = desk
    sums = defaultdict(float)
    for row in flows:
        sums[row["trade"]] += float(row["present_value"])
    assert sums == pytest.approx({row["trade"]: float(row["npv"]) for row in npv}, abs=1e-6)
    assert list(sums) == [row["trade"] for row in npv] and f"{sum(sums.values()):,.2f}" in text


def test_each_row_can_be_worked_out_from_its_own_cells(desk):
    coupons = [row for row in desk[2] if row["rate"] and row["leg"] != "fra"]
    for row in desk[2]:
        present = math.prod(float(row[column]) for column in ("amount", "discount", "fx_rate"))
        assert float(row["present_value"]) == pytest.approx(present, abs=1e-5) and row["pay_date"] > "2026-09-14"
    for row in coupons:
        amount = math.prod(float(row[column]) for column in ("notional", "rate", "year_fraction"))
        assert abs(float(row["amount"])) == pytest.approx(abs(amount), abs=1e-4)
    assert len(coupons) > 200


def test_a_running_coupon_shows_its_dates_and_its_fixing(desk, tmp_path):
    fixings = books.read_rows(next(path for path in jxva.copy_example("desk", tmp_path) if path.name == "fixings.csv"))
    row = next(row for row in desk[2] if (row["trade"], row["leg"]) == ("BASIS", "floating"))
    dates = [row[column] for column in ("fixing_date", "accrual_start", "accrual_end", "pay_date")]
    assert dates == ["2026-08-13", "2026-08-17", "2026-11-17", "2026-11-17"]
    (fixing,) = (float(each["EUR-EURIBOR-3M"]) for each in fixings if each["date"] == dates[0])
    assert float(row["rate"]) == pytest.approx(fixing + 0.0008, abs=1e-12)


def test_the_curves_have_the_discount_factors_of_the_cash_flows(desk):
    factors = {(row["curve"], row["date"]): float(row["discount"]) for row in desk[3]}
    row = next(row for row in desk[2] if (row["trade"], row["leg"]) == ("FX-SWAP", "far_strike"))
    assert float(row["discount"]) == pytest.approx(factors["USD-IN-EUR", row["pay_date"]], rel=1e-14)
    # By the credit triangle, a spread of 118 bp over a loss of 60% for 4.77 years.
    assert factors["EXPORTER", "2031-06-20"] == pytest.approx(math.exp(-0.0118 / 0.6 * 4.77 * 365 / 360), rel=1e-3)


@pytest.mark.slow
def test_values_and_their_risk_are_those_of_a_run(tmp_path, command):
    book = books.load(tmp_path, TRADES, settings=SETS)
    quotes = book.quotes.shifted(1e-3, "zero")
    found, run = jxva.value(book, quotes, sensitivities=True), jxva.run(book, quotes, paths=64, sensitivities="npv")
    assert found.npv == pytest.approx(run.npv, rel=1e-12)
    assert np.asarray(found.sensitivities.values) == pytest.approx(run.sensitivities["npv"].values, rel=1e-9, abs=1e-6)
    command(tmp_path / "book.toml", "--out", tmp_path / "out", "--sensitivities", "npv")
    rows = books.read_rows(tmp_path / "out" / "sensitivities.csv")
    totals = [float(row["sensitivity"]) for row in rows if row["netting_set"] == "TOTAL"]
    assert totals == pytest.approx(jxva.value(book, sensitivities=True).sensitivities.values.sum(0))
    command(tmp_path / "book.toml", "--out", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["cashflows.csv", "curves.csv", "npv.csv"]


def test_a_product_in_python_has_one_line(tmp_path):
    bond = jxva.Payoff("BOND", "A", ["1Y"], lambda market: 100 + 0 * market.bond("EUR", 1.0), ["EUR"])
    found = jxva.value(books.load(tmp_path, [], [bond], settings={"regression": {"paths": 1024}}))
    assert found.npv == pytest.approx([100 * math.exp(-0.02)], rel=1e-3)
    assert (found.cashflows["leg"].tolist(), found.sensitivities) == (["payoff"], None)


def test_a_book_whose_trades_have_all_ended_has_no_cash_flows(tmp_path, command):
    books.write_book(tmp_path, [books.swap(start="2020-01-15", maturity="2025-01-15")])
    command(tmp_path / "book.toml", "--out", tmp_path / "out")
    assert books.read_rows(tmp_path / "out" / "cashflows.csv") == []
    assert [row["npv"] for row in books.read_rows(tmp_path / "out" / "npv.csv")] == ["0.0"]


def test_a_measure_that_needs_paths_is_refused(tmp_path, command):
    with pytest.raises(jxva.InputError, match="cva needs paths"):
        command(books.write_book(tmp_path, TRADES[:1]), "--out", tmp_path / "out", "--sensitivities", "npv,cva")
    assert not (tmp_path / "out").exists()
