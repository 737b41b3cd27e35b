import html
import json
import warnings

import pytest
from typer.testing import CliRunner

import jxva
from jxva.cli import main, startup
from jxva.engine import run as engine
from tests import books


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(startup, "_use_jax_cache", lambda folder: None)  # it would outlast the test
    return lambda line: CliRunner().invoke(main.app, line.split(), catch_exceptions=False)


@pytest.fixture
def doubtful_run(monkeypatch):
    stages = engine.Stages

    def warning_stages(*arguments):
        warnings.warn("a doubt <of> the run", jxva.InputWarning, stacklevel=1)
        return stages(*arguments)

    monkeypatch.setattr(engine, "Stages", warning_stages)


def test_warnings_reach_the_terminal_the_files_and_python(tmp_path, invoke, doubtful_run):
    books.write_book(tmp_path, [books.swap(desk="rates")])
    with pytest.warns(jxva.InputWarning) as caught:
        book = jxva.load_book("book.toml")
        said = jxva.run(book, paths=512).warnings
    assert said == (*book.warnings, "a doubt <of> the run") == tuple(str(each.message) for each in caught)
    assert "the column 'desk' is not read" in said[0]

    assert invoke("run book.toml --out out --paths 512 --no-allocation").stderr.splitlines() == [
        f"warning: {each}" for each in said
    ]
    assert json.loads((tmp_path / "out/run.json").read_text())["warnings"] == list(said)
    page = (tmp_path / "out/report.html").read_text()
    assert "<of>" not in page and all(each in html.unescape(page) for each in said)


def test_strict_stops_at_a_warning_of_the_run(tmp_path, invoke, doubtful_run):
    books.write_book(tmp_path, [books.swap()])
    with pytest.raises(jxva.InputError, match="a doubt <of> the run"):
        invoke("run book.toml --out out --paths 512 --no-allocation --strict")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name} book.toml --out out" for name in ("run", "calibrate", "crif", "gamma", "hedge")),
        "what-if book.toml new.csv --out out",
        "stress book.toml scenarios.csv --out out",
        "explain book.toml market.csv --out out",
        "simm crif.csv --out out",
        "saccr saccr.csv --out out",
        "price deal.toml --chart out.svg",
    ],
)
def test_strict_makes_a_warning_an_error_and_writes_nothing(tmp_path, invoke, line):
    books.write_book(tmp_path, [books.swap(desk="rates")])
    books.write_trades(tmp_path / "new.csv", [books.swap(id="NEW")])
    files = {
        "scenarios.csv": "scenario,kind,shift\nUp,zero,1bp",
        "crif.csv": "ProductClass,RiskType,Qualifier,AmountUSD,desk\nRatesFX,Risk_FX,EUR,1,x",
        "saccr.csv": "id,netting_set,asset_class,hedging_set,notional,mtm,end,side,desk\n1,A,FX,EURUSD,1,0,1,buy,x",
        "deal.toml": 'maturity = 1\nrate = 1.5\nasset = {spot = 1, volatility = 0.2}\nlegs = [{type = "bond"}]',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(jxva.InputError, match=r"'desk' is not read|if 1\.5% is meant"):
        invoke(f"{line} --strict")
    assert not list(tmp_path.glob("out*"))
