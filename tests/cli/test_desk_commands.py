import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import jxva
from jxva.cli.main import app
from tests import books
from tests.desk import quoted


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr("jxva.cli.command.start_jax", lambda **_: None)  # It would change this process's JAX settings.
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


@pytest.fixture
def book(tmp_path):
    return books.load(tmp_path, [books.swap()], settings={"simulation": {"paths": 1024}})


def test_calibrate(command, tmp_path):
    name = "<SCRIPT>B"
    market = {("hazard", name, "1Y"): 0.01, ("recovery", name, ""): 0.4}
    fit = jxva.calibrate(jxva.load_book(quoted.write(tmp_path, quoted.MATRIX, market=market)))
    text = command("calibrate book.toml --out out")
    errors = [float(row["model"]) - float(row["market"]) for row in books.read_rows("out/fit.csv")]
    assert errors == pytest.approx(np.asarray(fit.errors.values), abs=1e-15)
    assert f"at most {1e4 * np.abs(errors).max():.2f} bp" in text
    assert {row["tenor"] for row in books.read_rows("out/swaptions.csv")} == set(quoted.MATRIX)
    pieces = [float(row["value"]) for row in books.read_rows("out/curves.csv") if row["kind"] == "volatility"]
    assert list(tomllib.loads(Path("out/parameters.toml").read_text())["rates"]["EUR"]["volatility"].values()) == pieces
    page = Path("out/calibration.html").read_text(encoding="utf-8")
    assert (page.count("<svg"), "&lt;SCRIPT&gt;B" in page, "<script" in page.lower()) == (7, True, False)


def test_calibrate_with_nothing_to_fit(command, book):
    assert "nothing is fitted" in command("calibrate book.toml --out out")
    assert books.read_rows("out/fit.csv") == []


def test_what_if(command, book):
    books.write_trades("new.csv", [books.swap(id="N", notional=5e6)])  # half of the book again
    text = command("what-if book.toml new.csv --out o.csv")
    rows = {(row["netting_set"], row["adjustment"]): float(row["value"]) for row in books.read_rows("o.csv")}
    assert rows["TOTAL", "cva"] == rows["A", "cva"] == pytest.approx(jxva.run(book).adjustments.cva[0] / 2, rel=1e-9)
    assert f"{jxva.break_even(book, jxva.load_trades(book, 'new.csv'), 'N').rate:.4%}" in text
    with pytest.raises(jxva.InputError, match="is an input of this command"):
        command("what-if book.toml new.csv --out new.csv")


def test_stress(command, book):
    Path("s.csv").write_text("scenario,kind,name,shift,type\nNo loss,recovery,ALPHA,1,level\n")
    text = command("stress book.toml s.csv --out o.csv")
    rows = {(row["netting_set"], row["measure"]): row for row in books.read_rows("o.csv")}
    base = jxva.run(book).adjustments
    assert float(rows["TOTAL", "cva"]["value"]) == pytest.approx(0, abs=1e-9)
    assert float(rows["A", "total"]["change"]) == pytest.approx(-base.cva[0], rel=1e-7)
    assert float(rows["TOTAL", "total"]["stderr"]) == pytest.approx(base.stderr.cva[0], rel=1e-4)
    assert f"{-base.cva[0]:,.0f}" in text


def test_explain(command, book, tmp_path):
    books.write_book(tmp_path / "later", [books.swap()], market={("recovery", "ALPHA", ""): 0.7})
    text = command("explain book.toml later/market.csv --measure CVA --netting-set A --out o.csv")
    changes = {row["kind"]: float(row["change"]) for row in books.read_rows("o.csv")}
    half = -jxva.run(book).adjustments.cva[0] / 2
    assert changes == pytest.approx({"recovery": half, "unexplained": 0, "total": half}, abs=1e-6)
    assert "the CVA of A" in text


def test_gamma_and_hedge(command, book):
    text = command("gamma book.toml --measure cva --method differences --out o.csv")
    rows = [row for row in books.read_rows("o.csv") if row["name"] == "ALPHA" and row["other_name"] == quoted.INDEX]
    whole, *pillars = (float(row["gamma"]) for row in rows)
    assert whole == pytest.approx(sum(pillars), rel=1e-6)
    assert f"{whole * 1e-8:.2f}" in text

    text = command("hedge book.toml --measure cva --out o.csv")
    signs = {"payer": 1, "buy": 1, "receiver": -1, "sell": -1}
    notionals = [signs[row["side"]] * float(row["notional"]) for row in books.read_rows("o.csv")]
    assert notionals == [each.notional for each in jxva.hedge(book, measure="cva").trades]
    assert text.splitlines()[-1].split()[::2] == ["Credit", "0.00"]
