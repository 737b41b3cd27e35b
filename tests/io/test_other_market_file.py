import pytest

import jxva
from tests import books
from tests.desk import quoted


def load(folder, changes):
    book = jxva.load_book(quoted.write(folder))
    return book, jxva.load_market(book, quoted.write(folder / "later", market=changes).parent / "market.csv")


def test_quotes_match_by_pillar(tmp_path):
    book, later = load(tmp_path, {("par", "EUR-ESTR", "1Y"): None, ("par", "EUR-ESTR", "12M"): 0.021})
    assert later.values.tolist() == pytest.approx(
        book.quotes.shifted(0.001, "par", "EUR-ESTR", "1Y").values.tolist(), abs=1e-17
    )


def test_missing_and_further_quotes_are_faults(tmp_path):
    with pytest.raises(jxva.InputError) as caught:
        load(tmp_path, {("par", "EUR-ESTR", "1Y"): None, ("par", "EUR-ESTR", "2Y"): 0.021})
    further, missing = caught.value.faults
    assert "par EUR-ESTR 2Y is not among the book's quotes" in further
    assert "lacks par EUR-ESTR 1Y" in missing


def test_a_further_quote_past_the_last_date_only_warns(tmp_path):
    with pytest.warns(jxva.InputWarning, match="par EUR-ESTR 40Y is not among .* past the book's last date"):
        book, later = load(tmp_path, {("par", "EUR-ESTR", "40Y"): 0.03})
    assert later.values.tolist() == book.quotes.values.tolist()


def test_a_misfit_names_the_row_of_the_later_file(tmp_path):
    with pytest.raises(jxva.InputError, match=r"later.market.csv, row \d+: cds ALPHA 5Y of 0.001 needs") as caught:
        load(tmp_path, {("cds", "ALPHA", "5Y"): 0.001})
    row = int(str(caught.value).split("row ")[1].split(":")[0])
    assert books.read_rows(tmp_path / "later" / "market.csv")[row - 2]["value"] == "0.001"
