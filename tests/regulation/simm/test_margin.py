import csv
import datetime
import random
from pathlib import Path

import jax
import numpy as np
import pytest

from jxva.errors import InputError, InputWarning
from jxva.io.crif import load_crif
from jxva.regulation.simm.margin import simm
from jxva.regulation.simm.parameters import VERSIONS, simm_parameters
from scripts.regulation_inputs import CRIF_HEADER, crif_rows, write_rows

# ORE 1.8.17 on `crif_rows(300, 1, 14, size)`, by scripts/ore_simm.py, in USD.
ORE = list(csv.reader((Path(__file__).parent / "ore_results.csv").read_text().splitlines()))[1:]
HEADER = "TradeID,ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,AmountUSD"
SWAP = "A,RatesFX,Risk_IRCurve,USD,1,5y,OIS,10000"  # weight 60 in version 2.6


@pytest.fixture
def crif(tmp_path):
    def load(*rows, extra="", **options):
        (tmp_path / "crif.csv").write_text("\n".join([HEADER + extra, *rows]))
        return load_crif(tmp_path / "crif.csv", **options)

    return load


def lines(margin):
    return {tuple(line[1:4]): line[4] for line in zip(*margin.table().values(), strict=True)}


def total(crif, **options):
    return simm(crif, version="2.6", **options).table()["amount"][0]


@pytest.mark.parametrize(("size", "version", "side", "currency"), dict.fromkeys(tuple(row[:4]) for row in ORE))
def test_every_line_matches_ore(tmp_path, size, version, side, currency):
    path = write_rows(tmp_path / "crif.csv", CRIF_HEADER, crif_rows(300, 1, 14, float(size)))
    margin = simm(load_crif(path, fx={"EURUSD": 1.25, "USDTRY": 40}), version=version, side=side, currency=currency)
    rate = {"USD": 1, "EUR": 1.25, "TRY": 1 / 40}[currency]
    expected = {tuple(row[4:7]): float(row[7]) / rate for row in ORE if row[:4] == [size, version, side, currency]}
    # ORE's report leaves out the lines that are zero.
    assert lines(margin) == pytest.approx(dict.fromkeys(lines(margin), 0.0) | expected, rel=1e-11, abs=0.01)


def test_every_bundled_version_loads_and_the_newest_is_the_default():
    assert [simm_parameters(version).version for version in VERSIONS] == list(VERSIONS)
    assert simm_parameters().version == max(VERSIONS)
    with pytest.raises(InputError, match=r"'2\.9' is not bundled"):
        simm_parameters("2.9")


def test_one_rate_by_hand_below_and_above_its_threshold(crif):
    assert total(crif(SWAP)) == pytest.approx(600_000)
    # Four times the threshold of 330m doubles the weight.
    assert total(crif("A,RatesFX,Risk_IRCurve,USD,1,5y,OIS,1320m")) == pytest.approx(60 * 1320e6 * 2)


def test_a_calendar_spread_has_curvature_on_one_side_and_no_vega(crif):
    spread = crif("A,Equity,Risk_EquityVol,X,5,1m,,1000", "B,Equity,Risk_EquityVol,X,5,1y,,-1000")
    call, post = (lines(simm(spread, version="2.6", side=side)) for side in ("call", "post"))
    net = 1000 * 26 * (365 / 14) ** 0.5 / 2.3263478740408408 * 0.5 * (14 * 12 / 365 - 14 / 365)
    assert call["Equity", "Equity", "Vega"] == pytest.approx(0, abs=1e-9)
    assert call["Equity", "Equity", "Curvature"] == pytest.approx(net * 2.5758293035489004**2)
    assert post["Equity", "Equity", "Curvature"] == pytest.approx(0, abs=1e-9)


def test_multipliers_and_add_ons_by_hand(crif):
    margin = simm(
        crif(
            SWAP,
            ",,Param_ProductClassMultiplier,RatesFX,,,,1.5",
            ",,Param_ProductClassMultiplier,Equity,,,,2",
            ",,Param_AddOnNotionalFactor,Exotic,,,,2.5%",
            "B,,Notional,Exotic,,,,1m",
            "C,,Notional,Exotic,,,,-3m",
            "D,,Notional,Plain,,,,9m",
            ",,Param_AddOnFixedAmount,,,,,7000",
        ),
        version="2.6",
        side="post",
    )
    found = lines(margin)
    assert found["RatesFX", "All", "All"] == pytest.approx(900_000)
    assert found["AddOnNotionalFactor", "All", "AdditionalIM"] == pytest.approx(100_000)
    assert found["All", "All", "AdditionalIM"] == pytest.approx(407_000)
    assert found["All", "All", "All"] == pytest.approx(1_007_000)
    shares = margin.trade_shares()
    expected = {"A": 900_000, "": 7000, "B": 25_000, "C": 75_000, "D": 0}
    assert dict(zip(shares["trade"], shares["share"], strict=True)) == pytest.approx(expected)


def test_a_portfolio_may_be_a_fixed_amount_alone(crif):
    assert total(crif(",,Param_AddOnFixedAmount,,,,,7000")) == 7000


def test_the_first_of_two_multipliers_counts(crif):
    rows = crif(SWAP, ",,Param_ProductClassMultiplier,RatesFX,,,,1.5", ",,Param_ProductClassMultiplier,RatesFX,,,,2")
    with pytest.warns(InputWarning, match="row 4: contradicts the parameter in row 3"):
        assert total(rows) == pytest.approx(900_000)


def test_the_regulation_that_asks_for_most_wins_on_each_side(crif):
    rows = crif(
        SWAP + ',"ESA,USPR",ESA',
        "B,RatesFX,Risk_IRCurve,USD,1,5y,OIS,-4000,[esa],ESA",
        "C,RatesFX,Risk_IRCurve,USD,1,5y,OIS,50000,Excluded,",
        extra=",CollectRegulations,PostRegulations",
    )
    call = simm(rows, version="2.6")
    with pytest.warns(InputWarning, match="row 4: names no regulation for the post side"):
        post = simm(rows, version="2.6", side="post")
    assert (call.regulations, post.regulations) == (["USPR"], ["ESA"])
    assert [lines(side)["All", "All", "All"] for side in (call, post)] == pytest.approx([600_000, 360_000])
    assert call.row_shares()["share"] == pytest.approx([600_000, 0, 0])


@pytest.mark.filterwarnings("ignore::jxva.errors.InputWarning")
def test_regulations_match_ore(tmp_path):
    draw, collected = random.Random(2), ["ESA", "ESA,USPR", "USPR", "", "Excluded", "CFTC,UK"]
    rows = [
        [*row, draw.choice(collected), draw.choice(["CFTC", "JFSA", ""]) if row[1] == "P0" else ""]
        for row in crif_rows(400, 2, 12, 3e7)
    ]
    crif = load_crif(write_rows(tmp_path / "crif.csv", CRIF_HEADER + ",collect_regulations,post_regulations", rows))
    totals = [simm(crif, version="2.6", side=side).total.tolist() for side in ("call", "post")]
    # ORE 1.8.17, by scripts/ore_simm.py.
    np.testing.assert_allclose(totals, [[2541914735163.7373, 2509829244151.188], [2664214313887.364, 0]], rtol=1e-11)


def test_the_schedule_matches_ore(crif):
    draw, rows = random.Random(1), []
    for trade in range(40):
        product = draw.choice(["Rates", "Credit", "FX", "Equity", "Commodity"])
        end = draw.choice(["2027-01-01", "2028-01-04", "2028-01-06", "2031-01-04", "2031-01-06", "2040-01-01"])
        amounts = {"Notional": draw.randint(1, 99) * 1e6, "PV": draw.randint(-99, 120) * 1e4}
        rows += [f"{trade},{product},{kind},,,,,{amount},Schedule,{end},2026-01-05" for kind, amount in amounts.items()]
    scheduled = crif(*rows, extra=",IMModel,EndDate,ValuationDate")
    # ORE 1.8.17's imschedule analytic.
    assert [total(scheduled, side=side) for side in ("call", "post")] == pytest.approx(
        [159014190.69, 92536000], abs=0.01
    )


def test_excluded_rows_never_count(crif):
    assert total(crif(SWAP + ",", SWAP + ",Excluded", extra=",CollectRegulations")) == pytest.approx(600_000)
    assert total(crif(SWAP + ",Excluded", extra=",CollectRegulations")) == 0


def test_the_schedule_by_hand(crif):
    rows = crif(
        SWAP + ",SIMM,",
        "B,Rates,Notional,,,,,10m,Schedule,2028-01-04",  # a day short of two years: 1%
        "B,Rates,PV,,,,,300k,Schedule,2028-01-04",
        "C,Credit,Notional,,,,,-2m,Schedule,2031-01-05",  # five years: 10%
        "C,Credit,PV,,,,,-100k,Schedule,2031-01-05",
        "D,FX,Notional,,,,,5m,Schedule,",
        "D,FX,PV,,,,,100k,Schedule,",
        extra=",IMModel,EndDate",
        valuation_date=datetime.date(2026, 1, 5),
    )
    call, post = (simm(rows, version="2.6", side=side) for side in ("call", "post"))
    assert lines(call)["Schedule", "All", "GrossIM"] == pytest.approx(600_000)
    assert lines(call)["Schedule", "All", "All"] == pytest.approx(600_000 * (0.4 + 0.6 * 3 / 4))
    assert lines(post)["Schedule", "All", "All"] == pytest.approx(600_000 * 0.4)
    assert lines(call)["All", "All", "All"] == pytest.approx(600_000)
    assert lines(call)["Total", "All", "All"] == pytest.approx(1_110_000)
    assert call.trade_shares()["share"].sum() == pytest.approx(1_110_000)
    moved = [simm(rows, rows.amounts + h * np.eye(7)[6], version="2.6").total[0] for h in (1, -1)]
    assert call.row_shares()["gradient"][6] == pytest.approx(float(moved[0] - moved[1]) / 2, rel=1e-7)


@pytest.mark.gradient
@pytest.mark.parametrize("size", [3e4, 3e7])
def test_gradient_matches_central_differences_and_shares_add_up(tmp_path, size):
    rows = load_crif(write_rows(tmp_path / "crif.csv", CRIF_HEADER, crif_rows(200, 2, 6, size, seed=3)))
    margin = simm(rows)
    shares = margin.row_shares()
    for row in range(0, len(rows), 2):
        step = 1e-4 * size * np.eye(len(rows))[row]
        up, down = (np.asarray(simm(rows, rows.amounts + move).total).sum() for move in (step, -step))
        assert shares["gradient"][row] == pytest.approx((up - down) / (2e-4 * size), rel=1e-5, abs=1e-5)
    assert np.bincount(rows.portfolio.codes, shares["share"]) == pytest.approx(np.asarray(margin.total), rel=1e-12)


def test_a_flat_portfolio_has_no_margin_and_a_finite_gradient(tmp_path):
    rows = list(crif_rows(200, 2, 6))
    opposite = [[*row[:8], -float(row[8]), "USD", -float(row[8])] for row in rows]
    paired = [row for pair in zip(rows, opposite, strict=True) for row in pair]
    margin = simm(load_crif(write_rows(tmp_path / "crif.csv", CRIF_HEADER, paired)))
    assert not margin.table()["amount"].any()
    assert np.isfinite(margin.row_shares()["gradient"]).all()


@pytest.mark.parametrize("seed", range(5))
def test_order_of_rows_and_other_portfolios_do_not_matter(tmp_path, seed):
    rows = list(crif_rows(150, 1, 6, 1.0, seed))
    alone = simm(load_crif(write_rows(tmp_path / "a.csv", CRIF_HEADER, rows)))
    huge = [[row[0], "Huge", *row[2:]] for row in crif_rows(150, 1, 6, 1e12, seed)]
    beside = simm(load_crif(write_rows(tmp_path / "b.csv", CRIF_HEADER, huge + rows[::-1])))
    assert float(beside.total[1]) == pytest.approx(float(alone.total[0]), rel=1e-12)


def test_the_margin_is_a_jax_function_of_the_amounts(crif):
    rows = crif(SWAP, "B,Equity,Risk_Equity,X,5,,,-500")
    margins = jax.jit(jax.vmap(lambda amounts: simm(rows, amounts, version="2.6")))
    assert jax.eval_shape(jax.grad(lambda amounts: simm(rows, amounts).total.sum()), rows.amounts).shape == (2,)
    scaled = jax.tree.map(lambda x: x[1], margins(np.outer([1, 2], rows.amounts)))
    assert scaled.total.tolist() == pytest.approx([2 * (600_000 + 26 * 500)])
