import pytest


def test_tao(quick_run):
    rows, figures = quick_run("tao")
    assert figures == {"values", "convergence", "call-sweeps", "straddle-sweeps"}
    printed_to_halves = [row for row in rows.values() if row["cause"].startswith("printed to halves")]
    assert len(printed_to_halves) == 4
    assert all(float(row["jxva"]) == pytest.approx(float(row["paper"]), abs=0.25) for row in printed_to_halves)
    assert float(rows["call: order of convergence"]["jxva"]) == pytest.approx(2, abs=0.2)


def test_lee_zhou(quick_run):
    rows, figures = quick_run("lee_zhou")
    assert figures == {"regression", "carr-madan"}
    assert float(rows["sold call: closed form, and PDE"]["jxva"]) == pytest.approx(-14.9002, abs=1e-4)
    bound = rows["log contract, borrowing at 30%: sum of parts, and PDE"]
    assert float(bound["paper"]) < float(bound["jxva"])


def test_guerrero(quick_run):
    rows, figures = quick_run("guerrero")
    assert (figures, len(rows)) == ({"liquidity", "foreign"}, 6)
    assert all(float(row["jxva"]) == pytest.approx(float(row["paper"]), rel=1e-5) for row in rows.values())
