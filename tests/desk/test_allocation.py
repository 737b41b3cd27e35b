import numpy as np
import pytest

import jxva
from jxva.book.allocation import completed
from tests import books

TRADES = [
    books.swap(),
    books.swap(side="receiver", notional=4e6, rate=0.03, maturity="2029-06-12", netting_set="B"),
    books.swap(side="receiver", notional=3e6, rate=0.024),
    books.swap(notional=9e6, rate=0.028, netting_set="B"),
]
SETTINGS = {
    "netting_sets": {"B": {"counterparty": "ALPHA", "csa": {"threshold": 5e4, "collateral_spread": 0.001}}},
    "simulation": {"paths": 512},
}


@pytest.mark.gradient
@pytest.mark.slow
def test_shares_follow_the_documented_rule_and_add_up(tmp_path):
    results = jxva.run(books.load(tmp_path, TRADES, settings=SETTINGS), allocation=True)

    def weighted(number, weight):
        trades = [each | {"notional": each["notional"] * weight ** (n == number)} for n, each in enumerate(TRADES)]
        return jxva.run(books.load(tmp_path, trades, settings=SETTINGS)).adjustments

    pairs = [(weighted(number, 1 + 1e-6), weighted(number, 1 - 1e-6)) for number in range(len(TRADES))]
    for name in "cva", "dva", "fca", "fba", "colva":
        slopes = np.array([np.sum(up[name] - down[name]) / 2e-6 for up, down in pairs])
        shares, (plain, margined) = results.allocation[name], results.adjustments[name]
        assert shares[::2] == pytest.approx(slopes[::2], rel=1e-5)
        rest, sizes = margined - slopes[1::2].sum(), np.abs(slopes[1::2])
        assert abs(rest) > 0.05 * abs(margined)  # the threshold does not scale with the trades
        assert shares[1::2] == pytest.approx(slopes[1::2] + rest * sizes / sizes.sum(), rel=1e-5)
        assert (shares[::2].sum(), shares[1::2].sum()) == pytest.approx((plain, margined), rel=1e-13)
    assert results.allocation["total"].sum() == pytest.approx(results.adjustments.total.sum(), rel=1e-12)


def test_an_adjustment_that_no_trade_moves_is_shared_evenly():
    assert completed(np.zeros((1, 4)), np.array([-8.0])).tolist() == [[-2.0] * 4]
