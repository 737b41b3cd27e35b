import collections
import tomllib

import pytest

import jxva
from scripts import bank_books
from tests.books import read_rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def contents(book):
    return {file.name: file.read_bytes() for file in book.parent.iterdir()}


@pytest.mark.parametrize(
    ("make", "options", "trades", "sets"),
    [
        (bank_books.bank_book, {"trades": 30, "sets": 3, "linear": True}, 30, 3),
        (bank_books.bank_book, {"trades": 200, "sets": 6, "regulatory": True}, 200, 6),
        (bank_books.swap_book, {"trades": 20, "days_later": 1}, 20, 1),
        (bank_books.callable_book, {}, 6, 4),
    ],
    ids=["linear", "regulatory", "swaps", "callable"],
)
def test_the_books_load(tmp_path, make, options, trades, sets):
    book = jxva.load_book(make(tmp_path, **options))
    assert (len(book.trades), len(book.netting_sets)) == (trades, sets)


def test_a_banks_book_has_few_options_and_unequal_netting_sets(tmp_path):
    book = bank_books.bank_book(tmp_path, 5000, 100)
    trades = read_rows(tmp_path / "trades.csv")
    options = [trade for trade in trades if trade["type"] not in bank_books.LINEAR_PRODUCTS]
    sizes = collections.Counter(trade["netting_set"] for trade in trades)
    assert len(options) / len(trades) == pytest.approx(0.08, abs=0.015)
    assert len(sizes) == 100 and sizes["NS1"] / sizes["NS10"] == pytest.approx(10, rel=0.3)
    assert max(trade["maturity"] for trade in trades) <= "2056-01-05"
    assert sum("csa" in terms for terms in tomllib.loads(book.read_text())["netting_sets"].values()) == 35


def test_the_seed_decides_the_book_and_regulation_changes_only_its_settings(tmp_path):
    first, again, other, regulated = (
        contents(bank_books.bank_book(tmp_path / str(number), 50, 10, **options))
        for number, options in enumerate([{}, {}, {"seed": 2}, {"regulatory": True}])
    )
    assert first == again and first["trades.csv"] != other["trades.csv"]
    assert [name for name in first if first[name] != regulated[name]] == ["book.toml"]
