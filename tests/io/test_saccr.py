import datetime
import math
import random
import warnings
from importlib.resources import files
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

from jxva.errors import InputError, InputWarning
from jxva.io.saccr import load_saccr
from jxva.regulation.saccr.exposure import saccr
from scripts.regulation_inputs import NETTING_HEADER, TRADES_HEADER


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(trades, netting=(), **options):
        Path("t.csv").write_text("\n".join(trades))
        Path("n.csv").write_text("\n".join(netting))
        return load_saccr("t.csv", "n.csv" if netting else None, **options)

    return load


def test_every_fault_of_both_files_at_once(load):
    trades = [
        TRADES_HEADER,
        "a,N,XX,,,,1,0,,,1,long",
        "b,N,CR,,X,BBBB,1,0,5,2,2,long",
        "c,N,IR,USD,,,1,0,0,5,5,long,call,0.03,,1",
        "d,N,IR,USD,,,1,0,0,5,5,long,call,-0.01,0.01,1",
        "e,N,FX,EUR,,,-1,0,,,600,up",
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
        "t.csv, row 6: maturity '600' is above 200; a number is a time in years",
        "t.csv, row 6: notional '-1' must not be negative",
        "t.csv, row 6: unknown direction 'up'",
        "t.csv, row 7: has a strike and an exercise, but no option_type",
        "t.csv, row 8: entity 'Y' has another subclass",
        "t.csv, row 8: mtm is missing",
    ]
    assert [fault[: len(start)] for fault, start in zip(sorted(error.value.faults), starts, strict=True)] == starts


def test_a_netting_set_with_no_trades_is_kept_with_a_warning(load):
    with pytest.warns(InputWarning, match="no trade is in netting set 'Deeler'; did you mean 'Dealer'"):
        trades = load([TRADES_HEADER, "a,Dealer,FX,EURUSD,,,100,0,,,1,long"], [NETTING_HEADER, "Deeler,no,-10"])
    assert saccr(trades).table()["ead"] == pytest.approx([1.4 * 4, 1.4 * 10])


def ead(trades):
    return saccr(trades).table()["ead"]


@pytest.mark.filterwarnings("error")
def test_a_desks_words_dates_and_tenors_are_the_same_trades(load):
    plain = [
        TRADES_HEADER,
        "a,N,IR,USD,,,10000000,5000,0,2,2,long",
        "b,N,IR,USD,,,20000000,0,1,6,6,short,put,0.03,0.035,1",
        "c,N,CR,,X,BBB,5000000,0,0,1.5,1.5,short",
        "d,N,CO,energy,oil,oil_gas,3000000,0,,,0.08,short",
        "e,N,EQ,,Y,single,1000000,0,,,0.5,long,call,100,90,0.5",
    ]
    desk = [
        "Deal,Netting Set ID,Asset Class,Hedging Set,Entity,Rating,Nominal (USD m),Market Value,Start Date,End Date,"
        "Buy/Sell,Call/Put,Underlying Price,Strike,Expiry Date",
        "a,N,Interest Rate,usd,,,10,5k,15-Mar-2020,2027-01-05,Pay Fixed",
        "b,N,Rates,USD,,,20,0,12M,6 years,Sold,Receiver,3%,3.5%,05/01/2026",
        "c,N,Credit,,X,Baa2,5,0,today,1.5Y,Sell protection",
        "d,N,Commodity,Energy,oil,Oil/Gas,3,0,,20BD,S",
        "e,N,Equity,,Y,Single name,1,0,,6m,Buy,C,100,90,0.5",
    ]
    expected = ead(load(plain, [NETTING_HEADER, "N,true,1000,0,0,0,10"]))
    netting = ["Netting Set,Margined,VM,MPoR (days)", "N,Yes,1000,10 days"]
    options = {"valuation_date": datetime.date(2025, 1, 5), "date_order": "day_first", "columns": {"VM": "collateral"}}
    assert ead(load(desk, netting, **options)) == pytest.approx(expected, rel=1e-12)
    assert ead(load(desk, **options)) == pytest.approx(ead(load(plain)), rel=1e-12)
    with pytest.raises(InputError, match="row 2: a date needs --valuation-date"):
        load(desk, date_order="day_first")


def test_a_fraction_of_a_year_is_not_rounded(load):
    header = "trade_id,netting_set,asset_class,hedging_set,notional,mtm,direction,valuation_date,"
    for column, cell in ("maturity", "0.3Y"), ("Maturity (years)", "0.3"), ("Residual Maturity (months)", "3.6"):
        found = ead(load([header + column, f"a,N,FX,EURUSD,100,0,long,05/01/2026,{cell}"]))
        assert found == pytest.approx(1.4 * 0.04 * 100 * math.sqrt(0.3), rel=1e-12)


def test_buy_and_sell_give_basels_figures(load):
    rows = ["a,FX,FX,EUR/USD,,,10000,30,,,10,Buy", "b,FX,FX,EUR/USD,,,20000,-20,,,4,Sell"]
    rows += ["c,FX,FX,GBP/USD,,,5000,50,,,11,Sell", "d,OIL,CO,Energy,Oil,Oil/Gas,10000,0,,,2,long"]
    # CRE52's factors: 4% of each pair's net notional, and 18% for oil.
    assert ead(load([TRADES_HEADER, *rows])) == pytest.approx([1.4 * (60 + 0.04 * 15_000), 1.4 * 0.18 * 10_000])


def test_an_unrated_name_has_the_factor_of_bbb(load):
    duration = (1 - math.exp(-0.05 * 3)) / 0.05
    assert ead(load([TRADES_HEADER, "a,N,CR,,X,NR,1e6,0,0,3,3,long"])) == pytest.approx(1.4 * 0.0054 * 1e6 * duration)
    with pytest.warns(InputWarning, match="subclass is empty, so the name counts as unrated"):
        assert ead(load([TRADES_HEADER, "a,N,CR,,X,,1,0,0,3,3,long"])) == pytest.approx(1.4 * 0.0054 * duration)


def test_an_fx_options_delta_is_taken_as_its_hedging_set_is_quoted(load):
    # The bought call on USDEUR at 0.8 is a bought put on EURUSD at 1.25, whichever row comes first.
    rows = ["a,N,FX,USD/EUR,,,1e6,0,,,1,long,call,0.9,0.8,1", "b,N,FX,EURUSD,,,2e6,0,,,1,long"]
    put = -NormalDist().cdf(-(math.log((1 / 0.9) / 1.25) + 0.15**2 / 2) / 0.15)
    for order in rows, rows[::-1]:
        assert ead(load([TRADES_HEADER, *order])) == pytest.approx(1.4 * 0.04 * (2e6 + 1e6 * put))
    back_to_back = "b,N,FX,EURUSD,,,1e6,0,,,1,short,put,1.1111111111111112,1.25,1"
    assert ead(load([TRADES_HEADER, rows[0], back_to_back])) == pytest.approx(0, abs=1e-6)


def test_volatility_is_the_same_either_way_round(load):
    header = "trade_id,netting_set,asset_class,hedging_set,notional,mtm,maturity,direction,transaction"
    rows = ["a,N,FX,EURUSD,100,0,1,long,volatility", "b,N,FX,USDEUR,100,0,1,long,volatility"]
    assert ead(load([header, *rows])) == pytest.approx(1.4 * 5 * 0.04 * 200)


def test_what_is_left_out_or_doubtful_is_mentioned(load):
    trades = [
        TRADES_HEADER + ",as_of",
        "a,Zu\u0308rich,FX,EURUSD,,,100,7,,,2025-12-31,long,,,,,2026-01-05",
        "b,Fund-1,IR,EUR,,,0,0,1,2,2,long,call,0.003,0.3,1",
        "c,FUND 1,FX,EURUSD,,,0,0,,,1,long",
    ]
    with pytest.warns(InputWarning) as caught:
        assert ead(load(trades, ["netting_set,margined,vm", "Z\u00fcrich,no,5"])) == pytest.approx([1.4 * 7, 0, 0])
    causes = [
        "column 'vm' is not read",
        "row 2: the trade has matured",
        "if 0.3% is meant",
        "'FUND 1' differs from 'Fund-1'",
    ]
    assert all(cause in str(warning.message) for cause, warning in zip(causes, caught, strict=True))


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
