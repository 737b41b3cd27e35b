import pytest

pytestmark = pytest.mark.slow


def test_siadat(quick_run):
    rows, figures = quick_run("siadat")
    assert figures == {"cases", "nsfr"}
    formulas = [row for case, row in rows.items() if case.startswith(("call", "case"))]
    assert len(formulas) == 6
    assert all(row["jxva"] == pytest.approx(row["paper"], rel=1e-5) for row in formulas)
    assert 1 < rows["FVA under the NSFR over FCA"]["jxva"] < 1.3


def test_tshehla(quick_run):
    rows, figures = quick_run("tshehla")
    assert figures == {"european-capital", "strategies"}
    capital = [row for case, row in rows.items() if case.endswith(("by CEM", "by SA-CCR"))]
    assert len(capital) == 6
    assert all(row["check"] == pytest.approx(row["paper"], abs=1e-3) for row in capital)
    assert rows["table 8, 3 years: EAD by CEM"]["jxva"] == pytest.approx(1.135 + 0.08 * 10, abs=1e-3)
    assert rows["table 15: FCA"]["jxva"] == pytest.approx(rows["table 15: CVA"]["jxva"], rel=1e-4)
    assert rows["table 16: FCA over CVA"]["jxva"] == pytest.approx(392 / 121, rel=5e-3)
