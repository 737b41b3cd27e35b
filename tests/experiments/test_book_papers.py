import math
from statistics import NormalDist

import pytest

pytestmark = pytest.mark.slow


def test_siadat(quick_run):
    rows, figures = quick_run("siadat")
    assert figures == {"cases", "nsfr"}
    formulas = [row for case, row in rows.items() if case.startswith(("call", "case", "own bond", "bought bond"))]
    assert len(formulas) == 10
    assert all(row["jxva"] == pytest.approx(row["paper"], rel=1e-5) for row in formulas)
    assert rows["sold forward (2.2)"]["jxva"] == pytest.approx(2 / 1.05, rel=1e-6)
    ratio = rows["FVA under the NSFR over FCA"]
    assert ratio["jxva"] == pytest.approx(2.02, rel=0.03)  # by a simulation in numpy, with SA-CCR on both swaps
    assert ratio["check"] < ratio["paper"] < ratio["jxva"]


def test_tshehla(quick_run):
    rows, figures = quick_run("tshehla")
    assert figures == {"european-capital", "cva-hedges", "strategies"}
    delta = NormalDist().cdf(-(math.log(10 / 11) + 0.07 * 3 + 1.2**2 * 3 / 2) / (1.2 * math.sqrt(3)))
    basel = {"EAD": 1, "default-risk capital": 0.08, "CVA capital": 2.33 * 0.02 * (1 - math.exp(-0.15)) / 0.05}
    for method, ead in ("CEM", 1.135 + 0.08 * 10), ("SA-CCR", 1.4 * (1.135 + 0.32 * 10 * delta)):
        for name, factor in basel.items():
            row = rows[f"table 8, 3 years: {name} by {method}"]
            assert row["jxva"] == pytest.approx(factor * ead, rel=1e-3)
            assert row["check"] == pytest.approx(row["paper"], abs=1e-3)
    for case in "put spread: EAD by CEM at 0.15 + 0.85 NGR", "CVA capital today by the charge of 2011":
        (row,) = (row for name, row in rows.items() if name.startswith(case))
        assert row["jxva"] == pytest.approx(row["paper"], rel=1e-6)

    assert rows["table 15: FCA"]["jxva"] == pytest.approx(rows["table 15: CVA"]["jxva"], rel=1e-4)
    assert rows["table 15: FCA"]["check"] == pytest.approx(rows["table 15: CVA"]["paper"], abs=0.5)
    assert rows["table 16: FCA over CVA"]["jxva"] == pytest.approx(392 / 121, rel=5e-3)

    cva, mva, kva = (row for case, row in rows.items() if case.startswith("table 13 at 6.5%"))
    assert (cva["jxva"], mva["jxva"]) == (pytest.approx(-593, rel=0.005), pytest.approx(-105, rel=0.01))
    assert (mva["jxva"], kva["jxva"]) == pytest.approx((mva["check"], kva["paper"]), rel=1e-4)
