import pytest


def agrees(row, **tolerance):
    return float(row["jxva"]) == pytest.approx(float(row["paper"]), **tolerance)


def test_siadat(quick_run):
    rows, figures = quick_run("siadat")
    assert figures == {"cases", "nsfr"}
    formulas = [row for case, row in rows.items() if case.startswith(("call", "case"))]
    assert len(formulas) == 6
    assert all(agrees(row, rel=1e-5) for row in formulas)
    assert 1 < float(rows["FVA under the NSFR over FCA"]["jxva"]) < 1.3


def test_tshehla(quick_run):
    rows, figures = quick_run("tshehla")
    assert figures == {"european-capital", "strategies"}
    reproduced = [row for case, row in rows.items() if case.endswith(("value", "conventions"))]
    assert len(reproduced) == 3
    assert all(agrees(row, abs=5e-4) for row in reproduced)
    assert agrees(rows["table 16: FCA over CVA"], rel=5e-3)
    assert float(rows["table 15: FCA"]["jxva"]) == pytest.approx(float(rows["table 15: CVA"]["jxva"]), rel=1e-4)
