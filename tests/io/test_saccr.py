import random
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from jxva.errors import InputError, InputWarning
from jxva.io.saccr import load_saccr
from jxva.regulation.saccr.exposure import saccr
from scripts.regulation_inputs import NETTING_HEADER, TRADES_HEADER


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(trades, netting):
        Path("t.csv").write_text("\n".join(trades))
        Path("n.csv").write_text("\n".join(netting))
        return load_saccr("t.csv", "n.csv")

    return load


def test_every_fault_of_both_files_at_once(load):
    trades = [
        TRADES_HEADER,
        "a,N,XX,,,,1,0,,,1,long",
        "b,N,CR,,X,BBBB,1,0,5,2,2,long",
        "c,N,IR,USD,,,1,0,0,5,5,long,call,0.03,,1",
        "d,N,IR,USD,,,1,0,0,5,5,long,call,-0.01,0.01,1",
        "e,N,FX,EUR,,,-1,0,,,6m,buy",
        "f,N,EQ,,Y,single,1,0,,,1,long,,100,90,1",
        "g,N,EQ,,Y,index,1,,,,1,long",
    ]
    with pytest.raises(InputError) as error:
        load(trades, [NETTING_HEADER, "N,true,0,-1,0,0,", "N,maybe"])
    starts = [
        "n.csv, row 2: mpor_days is missing",
        "n.csv, row 2: threshold '-1' must not be negative",
        "n.csv, row 3: netting_set 'N' is also in an earlier row",
        "n.csv, row 3: unknown margined 'maybe'",
        "t.csv, row 2: unknown asset_class 'XX'",
        "t.csv, row 3: end 2 is before start 5",
        "t.csv, row 3: unknown subclass 'BBBB'",
        "t.csv, row 4: strike is missing",
        "t.csv, row 5: underlying_price and strike must be positive",
        "t.csv, row 6: hedging_set 'EUR' is not a pair",
        "t.csv, row 6: maturity '6m' is above 200; times are in years",
        "t.csv, row 6: notional '-1' must not be negative",
        "t.csv, row 6: unknown direction 'buy'",
        "t.csv, row 7: has a strike and an exercise, but no option_type",
        "t.csv, row 8: entity 'Y' has another subclass",
        "t.csv, row 8: mtm is missing",
    ]
    assert [fault[: len(start)] for fault, start in zip(sorted(error.value.faults), starts, strict=True)] == starts


def test_a_netting_set_with_no_trades_is_kept_with_a_warning(load):
    with pytest.warns(InputWarning, match="no trade is in netting set 'Deeler'; did you mean 'Dealer'"):
        trades = load([TRADES_HEADER, "a,Dealer,FX,EURUSD,,,100,0,,,1,long"], [NETTING_HEADER, "Deeler,no,-10"])
    assert saccr(trades).table()["ead"] == pytest.approx([1.4 * 4, 1.4 * 10])


def test_any_cells_give_a_finite_exposure_or_a_clean_error(load):
    example = files("jxva") / "examples/saccr"
    tables = [
        [line.split(",") for line in (example / n).read_text().splitlines()] for n in ("trades.csv", "netting-sets.csv")
    ]
    cells = [cell for row in tables[0] for cell in row if cell] + ["", "1e17", "-1e300", "1e-320", "0"] * 12
    draw, outcomes = random.Random(1), set()
    for _ in range(200):
        changed = [[list(row) for row in table] for table in tables]
        for _ in range(draw.randint(1, 3)):
            row = draw.choice(changed[0] + changed[1])
            row[draw.randrange(len(row))] = draw.choice(cells)
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                result = saccr(load(*(map(",".join, table) for table in changed)))
            assert np.isfinite(result.table()["ead"]).all() and np.isfinite(result.trade_shares()["share"]).all()
            outcomes.add("exposure")
        except InputError as error:
            assert all(fault.startswith(("t.csv", "n.csv")) for fault in error.faults)
            outcomes.add("error")
    assert outcomes == {"exposure", "error"}
