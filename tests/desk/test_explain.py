import numpy as np
import pytest

import jxva
from tests import books

pytestmark = pytest.mark.slow

MOVES = {
    ("zero", "EUR-EURIBOR-6M", "3Y"): 0.001,
    ("zero", "EUR-EURIBOR-6M", "10Y"): 0.002,
    ("hazard", "ALPHA", "2Y"): 0.01,
}


def test_one_netting_set_is_as_in_the_whole_book(tmp_path):
    trades = [books.swap(), books.swap(netting_set="B", side="receiver"), books.swap(netting_set="B", notional=2e6)]
    book = books.load(tmp_path, trades, settings={"netting_sets": {"B": {"counterparty": "ALPHA"}}})
    found = jxva.explain(book, book.quotes.shifted(0.001, "zero"), measure="cva", netting_set="B")
    whole = jxva.run(book, sensitivities="cva")
    assert found.before == pytest.approx(whole.adjustments.cva[1], rel=1e-12)
    key = "zero", "EUR-EURIBOR-6M", "3Y"
    assert found.first_order[key] == pytest.approx(0.001 * whole.sensitivities["cva"][key][1], rel=1e-9)


def test_parts_match_revaluing_one_quote_at_a_time(tmp_path):
    book = books.load(tmp_path, [books.swap()])

    def moved(keys):
        market = {key: books.MARKET[key] + MOVES[key] for key in keys}
        return jxva.run(books.load(tmp_path / "later", [books.swap()], market=market)).adjustments.cva.sum()

    before, after = moved([]), moved(MOVES)
    found = jxva.explain(book, jxva.load_market(book, tmp_path / "later" / "market.csv"), measure="cva")
    assert (found.before, found.after) == pytest.approx((before, after), rel=1e-12)
    for key in MOVES:  # moved first, and moved last
        expected = (moved([key]) - before + after - moved(MOVES.keys() - {key})) / 2
        assert found.first_order[key] + found.second_order[key] == pytest.approx(expected, rel=0.01)
    assert np.count_nonzero(found.first_order.values) == len(MOVES)
    assert abs(found.unexplained) < 0.005 * abs(after - before) < 0.1 * abs(found.second_order.values.sum())
