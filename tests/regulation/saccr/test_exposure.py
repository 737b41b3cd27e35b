import math
from collections import defaultdict
from statistics import NormalDist

import jax
import numpy as np
import pytest

from jxva.io.saccr import load_saccr
from jxva.regulation.saccr.exposure import saccr
from scripts.regulation_inputs import NETTING_HEADER, TRADES_HEADER, netting_rows, trade_rows, write_rows

# The worked examples of Basel Committee paper 279 (2014), annex 4a, in thousands.
RATES = [
    "a,N,IR,USD,,,10000,30,0,10,10,long",
    "b,N,IR,USD,,,10000,-20,0,4,4,short",
    "c,N,IR,EUR,,,5000,50,1,11,11,long,put,6%,5%,1",
]
CREDIT = [
    "d,N,CR,,A,AA,10000,20,0,3,3,long",
    "e,N,CR,,B,BBB,10000,-40,0,6,6,short",
    "f,N,CR,,CDX,IG,10000,0,0,5,5,long",
]
COMMODITIES = [
    "g,N,CO,energy,oil,oil_gas,10000,-50,,,0.75,long",
    "h,N,CO,energy,oil,oil_gas,20000,-30,,,2,short",
    "i,N,CO,metals,silver,metals,10000,100,,,5,long",
]


@pytest.fixture
def run(tmp_path):
    def run(rows, netting="", extra="", method="saccr"):
        (tmp_path / "trades.csv").write_text("\n".join([TRADES_HEADER + extra, *rows]))
        (tmp_path / "netting.csv").write_text(f"{NETTING_HEADER}\n{netting}")
        table = saccr(load_saccr(tmp_path / "trades.csv", tmp_path / "netting.csv"), method=method).table()
        return {name: column[0] for name, column in table.items()}

    return run


@pytest.fixture
def book(tmp_path):
    rows, netting = list(trade_rows(400, 12, 9)), list(netting_rows(12))
    netting[0][3], netting[1][3] = 1e9, 0  # Thresholds at which the cap binds, and does not.
    files = write_rows(tmp_path / "t.csv", TRADES_HEADER, rows), write_rows(tmp_path / "n.csv", NETTING_HEADER, netting)
    return rows, netting, load_saccr(*files)


@pytest.mark.parametrize(
    ("rows", "netting", "rc", "addon", "ead"),
    [
        (RATES, "", 60, 347, 569),
        (CREDIT, "", 0, 282, 381),
        (COMMODITIES, "", 20, 3841, 5406),
        (RATES + CREDIT, "", 40, 629, 936),
        (RATES + COMMODITIES, "N,true,200,0,5,150,14", 0, 1401, 1879),
    ],
)
def test_published_examples(run, rows, netting, rc, addon, ead):
    result = run(rows, netting)
    assert [round(result[name]) for name in ("rc", "addon", "ead")] == [rc, addon, ead]


def plain_addon(rows, mpor):
    """The rule, trade by trade, with its figures typed in again."""
    credit = {"AAA": 0.38, "AA": 0.38, "A": 0.42, "BBB": 0.54, "BB": 1.06, "B": 1.6, "CCC": 6}
    table = {name: (factor, 0.5, 1.0) for name, factor in credit.items()} | {
        "IG": (0.38, 0.8, 0.8),
        "SG": (1.06, 0.8, 0.8),
        "single": (32, 0.5, 1.2),
        "index": (20, 0.8, 0.75),
        "electricity": (40, 0.4, 1.5),
        "IR": (0.5, 0, 0.5),
        "FX": (4, 0, 0.15),
    }
    sets = defaultdict(lambda: defaultdict(float))
    for _, _, kind, name, entity, subclass, d, _, start, end, maturity, side, option, price, strike, expiry in rows:
        factor, rho, sigma = table.get(subclass or kind, (18, 0.4, 0.7))
        if kind in ("IR", "CR"):
            d *= max((math.exp(-0.05 * start) - math.exp(-0.05 * end)) / 0.05, 0.04)
        if option:
            x = (math.log(price / strike) + sigma**2 * expiry / 2) / sigma / expiry**0.5
            d *= NormalDist().cdf(x) - (option == "put")
        d *= 1.5 * (mpor / 250) ** 0.5 if mpor else min(max(maturity, 0.04), 1) ** 0.5
        key = (end >= 1) + (end > 5) if kind == "IR" else (entity, rho)
        sets[kind, name][key] += factor / 100 * (d if side == "long" else -d)
    total = 0
    for (kind, _), d in sets.items():
        if kind == "IR":
            total += (d[0] ** 2 + d[1] ** 2 + d[2] ** 2 + 1.4 * d[1] * (d[0] + d[2]) + 0.6 * d[0] * d[2]) ** 0.5
        else:
            systematic = sum(rho * a for (_, rho), a in d.items())
            total += (systematic**2 + sum((1 - rho**2) * a**2 for (_, rho), a in d.items())) ** 0.5
    return total


def test_a_random_book_matches_a_plain_implementation(book):
    rows, netting, trades = book
    table, capped = saccr(trades).table(), set()
    for name, found in zip(table["netting_set"], table["ead"], strict=True):
        mine = [row for row in rows if row[1] == name]
        collateral, threshold, mta, nica, mpor = next((row[2:] for row in netting if row[0] == name), [0] * 5)
        net = sum(row[7] for row in mine) - collateral
        margined, unmargined = (
            1.4 * (max(net, floor, 0) + addon * min(1, 0.05 + 0.95 * math.exp(net / (1.9 * addon))))
            for floor, addon in ((threshold + mta - nica, plain_addon(mine, mpor)), (0, plain_addon(mine, 0)))
        )
        capped.add(np.sign(margined - unmargined))
        assert found == pytest.approx(min(margined, unmargined), rel=1e-12)
    assert capped == {-1, 0, 1}


@pytest.mark.gradient
@pytest.mark.parametrize("method", ["saccr", "cem"])
def test_shares_match_central_differences_and_add_up(book, method):
    trades = book[2]
    result = saccr(trades, method=method)
    shares = result.trade_shares()
    for trade in range(0, len(trades), 7):
        step = 1e-5 * np.eye(len(trades))[trade]
        up, down = (saccr(trades, 1 + move, method=method).table()["ead"].sum() for move in (step, -step))
        assert shares["share"][trade] == pytest.approx((up - down) / 2e-5, rel=1e-6, abs=0.05)
    for name, ead in zip(result.netting_sets, result.table()["ead"], strict=True):
        assert shares["share"][np.array(shares["netting_set"]) == name].sum() == pytest.approx(ead, rel=1e-12)
    assert np.isfinite(saccr(trades, np.zeros(len(trades)), method=method).trade_shares()["share"]).all()
    assert jax.eval_shape(jax.grad(lambda w: saccr(trades, w, method=method).ead.sum()), np.ones(400)).shape == (400,)


def test_special_trades_by_hand(run):
    extra, duration = ",shift,attachment,detachment,transaction,basis", (1 - math.exp(-0.25)) / 0.05

    def addon(*rows):
        return run(rows, extra=extra)["addon"]

    delta = NormalDist().cdf((math.log(0.005 / 0.01) + 0.125) / 0.5)
    assert addon("a,N,IR,CHF,,,1000,0,0,5,5,long,call,-0.5%,0,1,1%") == pytest.approx(5 * duration * delta)
    assert addon("a,N,CR,,X,IG,1000,0,0,5,5,long,,,,,,3%,7%") == pytest.approx(3.8 * duration * 15 / 1.42 / 1.98)
    swap = "a,N,IR,USD,,,1000,0,0,5,5,long"
    assert addon(swap, "b,N,IR,USD,,,1000,0,0,5,5,short,,,,,,,,basis,A/B") == pytest.approx(7.5 * duration)
    assert addon(swap, "b,N,IR,USD,,,1000,0,0,5,5,short,,,,,,,,inflation") == pytest.approx(10 * duration)
    assert addon(swap + ",,,,,,,,basis,A/B", "b" + swap + ",,,,,,,,basis,b / a") == 0
    assert addon(
        "a,N,EQ,,X,index,100,0,,,1,long", "b,N,EQ,,X,index,100,0,,,1,short,,,,,,,,volatility"
    ) == pytest.approx(120)
    assert addon("a,N,FX,EURUSD,,,1000,0,,,1,long", "b,N,FX,usd/eur,,,400,0,,,1,long") == pytest.approx(24)


def test_cem_by_hand(run):
    rows = [
        "a,N,IR,USD,,,1000,30,0,5,5,long",  # 0.5%
        "b,N,FX,EURUSD,,,1000,-20,,,6,long,,,,,2",  # twice 7.5%
        "c,N,CO,metals,Gold,metals,1000,10,,,1,long",  # 1%
        "d,N,CO,metals,silver,metals,1000,0,,,1,long",  # 7%
        "e,N,CO,metals,copper,metals,1000,0,,,2,long",  # 12%
        "f,N,CR,,X,BBB-,1000,0,0,2,2,long",  # 5%
        "g,N,CR,,Y,BB+,1000,0,0,2,2,long",  # 10%
        "h,N,IR,USD,,,1000,0,0,9,9,long,,,,,,basis,A/B",  # none
    ]
    result = run(rows, "N,false,15", extra=",exchanges,transaction,basis", method="cem")
    assert [result[name] for name in ("rc", "addon", "multiplier", "ead")] == pytest.approx([20, 505, 0.7, 358.5])
