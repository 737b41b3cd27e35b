import pytest

pytestmark = pytest.mark.slow


def test_tao(quick_run):
    rows, figures = quick_run("tao")
    assert figures == {"values", "convergence", "call-sweeps", "straddle-sweeps"}
    levels = [row for case, row in rows.items() if "α" in case]
    assert len(levels) == 8
    assert all(row["check"] == pytest.approx(row["paper"], abs=0.3) for row in levels)
    trends = [row for row in rows.values() if row["paper"] in ("a rise", "a fall")]
    assert len(trends) == 10
    assert all((row["check" if row["cause"] else "jxva"] > 0) == (row["paper"] == "a rise") for row in trends)
    assert rows["call: order of convergence"]["jxva"] == pytest.approx(2, abs=0.2)


def test_lee_zhou(quick_run):
    rows, figures = quick_run("lee_zhou")
    assert figures == {"regression", "carr-madan"}
    assert rows["sold call: closed form, and PDE"]["jxva"] == pytest.approx(-14.9002, abs=1e-4)
    spread = rows["sold call, plain regression: standard deviation over seeds"]
    assert spread["jxva"] > 3 * spread["check"]
    bound = rows["log contract, borrowing at 30%: sum of parts, and PDE"]
    assert bound["paper"] < bound["jxva"]


def test_guerrero(quick_run):
    rows, figures = quick_run("guerrero")
    assert (figures, len(rows)) == ({"liquidity", "foreign"}, 6)
    assert all(row["jxva"] == pytest.approx(row["paper"], rel=1e-5) for row in rows.values())
