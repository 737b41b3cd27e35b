import csv
import shutil
from importlib.resources import files
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jxva.cli import saccr, simm
from jxva.cli.main import app
from jxva.errors import InputError
from scripts.regulation_inputs import CRIF_HEADER, crif_rows, write_rows


@pytest.fixture
def jxva(tmp_path, monkeypatch):
    for command in (simm, saccr):
        shutil.copytree(files("jxva") / "examples" / command.__name__.split(".")[-1], tmp_path, dirs_exist_ok=True)
        monkeypatch.setattr(command, "start_jax", lambda: None)  # It would change this process's JAX settings.
    monkeypatch.chdir(tmp_path)
    return lambda line, **options: CliRunner(**options).invoke(app, line.split(), catch_exceptions=False).stdout


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_simm_example(jxva):
    text = jxva("simm crif.csv --simm-version 2.6 --currency EUR --out o.csv --shares s.csv --row-shares r.csv")
    assert list(rows("o.csv")[0]) == ["portfolio", "product_class", "risk_class", "margin_type", "amount"]
    total = float(rows("o.csv")[0]["amount"])
    assert text.splitlines()[2].split() == ["Dealer", f"{total:,.2f}"]
    assert f"{25_000 * 29 * 1.2 / 1.1:,.2f}" in text
    for name in ("s.csv", "r.csv"):
        assert sum(float(row["share"]) for row in rows(name) if row["portfolio"] == "Dealer") == pytest.approx(total)


def test_simm_with_the_schedule_and_a_hostile_name(jxva):
    Path("c.csv").write_text(
        "PortfolioID,TradeID,ProductClass,RiskType,AmountUSD,IMModel,EndDate\n"
        "=1+1\x1b[2J,A,Rates,Notional,1m,Schedule,2040-01-01\n=1+1\x1b[2J,A,Rates,PV,0,Schedule,2040-01-01"
    )
    text = jxva("simm c.csv --valuation-date 2026-01-05 --out o.csv", charset="ascii")
    assert [line.split()[-2:] for line in text.splitlines()[2:5]] == [
        ["=1+1\\x1b[2J", "40,000.00"],
        ["SIMM", "0.00"],
        ["Schedule", "40,000.00"],
    ]
    assert rows("o.csv")[0]["portfolio"].startswith("'=")


def test_many_portfolios_are_cut_short_on_the_terminal_only(jxva):
    write_rows(Path("c.csv"), CRIF_HEADER, crif_rows(250, portfolios=25, names=2))
    assert "The 20 largest are shown" in jxva("simm c.csv --out o.csv")
    assert len({row["portfolio"] for row in rows("o.csv")}) == 25


def test_bad_options_come_together_and_write_nothing(jxva):
    with pytest.raises(InputError) as error:
        jxva(
            "simm crif.csv --simm-version 3 --fx EURUSD --fx EURGBP=1 --valuation-date 1/2/26 "
            "--out crif.csv --shares s.csv"
        )
    assert len(error.value.faults) == 5 and not Path("s.csv").exists()


@pytest.mark.parametrize(("method", "step"), [("saccr", "Multiplier"), ("cem", "Collateral")])
def test_saccr_example(jxva, method, step):
    text = jxva(
        f"saccr trades.csv --netting-sets netting-sets.csv --method {method} "
        "--out o.csv --shares s.csv --hedging-sets h.csv"
    )
    assert list(rows("o.csv")[0]) == ["netting_set", "rc", "addon", "multiplier", "pfe", "ead"]
    assert step in text and "USD SOFR/FEDFUNDS basis" in text
    for line in rows("o.csv"):
        assert f"{float(line['ead']):,.2f}" in text
        for name, part, whole in (("s.csv", "share", "ead"), ("h.csv", "addon", "addon")):
            parts = [float(row[part]) for row in rows(name) if row["netting_set"] == line["netting_set"]]
            assert sum(parts) == pytest.approx(float(line[whole]))
