import numpy as np
import pytest

import jxva
from tests import books


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return books.load(tmp_path_factory.mktemp("book"), [books.swap()], cross=True)


def load(book, folder, *rows, header="scenario,kind,name,tenor,shift,type"):
    (folder / "s.csv").write_text("\n".join([header, *rows]))
    return jxva.load_scenarios(book, folder / "s.csv")


def moves(book, quotes):
    change = np.asarray(quotes.values - book.quotes.values)
    return {str(key): by for key, by in zip(quotes.keys, change.tolist(), strict=True) if by}


def test_rows_select_quotes_and_apply_in_order(book, tmp_path):
    rows = ["A;FX;eurusd;;-10%;Relative", "B;zero;;2029-03-10;25bp;", "A;fx;EURUSD;;0,1;absolute"]
    rows.append("C;model;rates.EUR.volatility;;0,012;level")
    found = load(book, tmp_path, *rows, header="Scenario;Kind;Name;Tenor;Shift;Type")
    assert [moves(book, quotes) for quotes in found.values()] == [
        pytest.approx({"fx EURUSD": -0.015}),
        pytest.approx({"zero EUR-ESTR 3Y": 0.0025, "zero EUR-EURIBOR-6M 3Y": 0.0025}),
        pytest.approx({"model rates.EUR.volatility": 0.003}),
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,hazard,ALFA,,1bp,", "the book has no quote hazard ALFA; did you mean 'hazard ALPHA'?"),
        ("A,zero,EUR-ESTR,4Y,1bp,", "the book has no quote zero EUR-ESTR 4Y"),
        ("A,zero,EUR-ESTR,soon,1bp,", "tenor 'soon'"),
        ("A,zeros,,,1bp,", "unknown kind 'zeros'"),
        ("A,zero,,,1bp,twice", "unknown type 'twice'"),
        ("A,zero,,,,", "shift is missing"),
        (",zero,,,1bp,", "scenario is missing"),
        ("A,model,,,1bp,", "a model parameter needs its name"),
        ("A,hazard,,,-1.5%,", "takes hazard BANK 10Y to -0.005; it must be from 0 to 10"),
        ("A,model,correlations.EUR:USD,,0.99,level", "leaves correlations that are not positive semi-definite"),
    ],
)
def test_a_fault_names_its_row(book, tmp_path, row, cause):
    with pytest.raises(jxva.InputError) as caught:
        load(book, tmp_path, "Good,zero,,,1bp,", row)
    (fault,) = caught.value.faults
    assert f"s.csv, row 3: {cause}" in fault


def test_no_scenarios_and_a_likely_percentage(book, tmp_path):
    with pytest.raises(jxva.InputError, match="must have from 1 to"):
        load(book, tmp_path)
    with pytest.warns(jxva.InputWarning, match="row 2: shift 1 reads as 100%"):
        load(book, tmp_path, "A,zero,,,1,")
