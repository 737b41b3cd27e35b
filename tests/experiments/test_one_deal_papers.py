import re

import pytest

from tests.experiments import tao_scheme

pytestmark = pytest.mark.slow


def straddle(spot):
    return abs(spot - 100)


def test_tao(quick_run):
    rows, figures = quick_run("tao")
    assert figures == {"values", "convergence", "call-sweeps", "straddle-sweeps"}
    levels = {case: row for case, row in rows.items() if "α" in case}
    assert len(levels) == 8
    for case, row in levels.items():
        spot, fraction, least = map(float, re.findall(r"[\d.]+", case))
        assert row["jxva"] == pytest.approx(tao_scheme.value(spot, straddle, [1, least / 100, 1], fraction), abs=0.01)
        assert row["check"] == pytest.approx(row["paper"], abs=0.3)

    call = rows["call at S = 50"]
    stated = tao_scheme.value(50, lambda spot: (spot - 100) * (spot > 100), [0.04, 0.04, 1], 0.5, 0.005, 0.005)
    assert call["jxva"] == pytest.approx(stated, abs=1e-3)
    assert call["check"] == pytest.approx(0.491, abs=5e-4)

    trends = {case: row for case, row in rows.items() if row["paper"] in ("a rise", "a fall")}
    funding = trends.pop("straddle at S = 100: change as the funding rate goes from 0.005 to 0.155")
    assert len(trends) == 9
    assert all((row["jxva"] > 0) == (row["paper"] == "a rise") for row in trends.values())
    before, after = (tao_scheme.value(100, straddle, [1, 0.04, 1], borrow=rate) for rate in (0.005, 0.155))
    assert funding["jxva"] == pytest.approx(after - before, abs=0.01)
    assert funding["check"] > 0

    assert rows["call: order of convergence"]["jxva"] == pytest.approx(2, abs=0.2)
    assert [row["jxva"] / row["paper"] for case, row in rows.items() if "f±" in case] == pytest.approx([1, 1], rel=1e-5)


def test_lee_zhou(quick_run):
    rows, figures = quick_run("lee_zhou")
    assert figures == {"swaps", "regression", "carr-madan"}
    assert rows["sold call: closed form, and PDE"]["jxva"] == pytest.approx(-14.9002, abs=1e-4)
    spread = rows["sold call, plain regression: standard deviation over seeds"]
    assert spread["jxva"] > 3 * spread["check"]
    bound = rows["log contract, borrowing at 30%: sum of parts, and PDE"]
    assert bound["paper"] < bound["jxva"]

    swaps = [row for case, row in rows.items() if "swap" in case]
    linear, others = ([row for row in swaps if bool(row["cause"]) == has_cause] for has_cause in (False, True))
    assert (len(linear), len(others)) == (5, 4)
    assert all(row["jxva"] == pytest.approx(row["paper"], abs=3e-4) for row in linear)
    for row in others:  # The linear value is an upper bound, and is the value at one rate.
        assert 0.003 < row["paper"] - row["jxva"] < 0.1
        assert row["check"] == pytest.approx(row["paper"], abs=6e-4)


def test_guerrero(quick_run):
    rows, figures = quick_run("guerrero")
    assert (figures, len(rows)) == ({"liquidity", "foreign"}, 6)
    assert all(row["jxva"] == pytest.approx(row["paper"], rel=1e-5) for row in rows.values())


def test_hedging(quick_run):
    rows, figures = quick_run("hedging")
    assert figures == {"errors"}
    positions = [row for case, row in rows.items() if case.startswith(("Siadat", "Tshehla"))]
    assert len(positions) == 9
    assert all(row["jxva"] == pytest.approx(row["paper"], rel=1e-4) for row in positions)
    assert rows["with bonds: order of the error in the step"]["jxva"] == pytest.approx(0.5, abs=0.05)
    for hedge in "with", "without":
        mean = rows[f"{hedge} bonds, 64 rebalancings: mean error"]
        assert abs(mean["jxva"]) < 4 * mean["error"]
    unhedged = rows["without bonds, 64 rebalancings: standard deviation"]
    assert unhedged["jxva"] == pytest.approx(unhedged["paper"], rel=0.08)
    assert rows["with bonds, 64 rebalancings: standard deviation"]["jxva"] < unhedged["paper"] / 4
