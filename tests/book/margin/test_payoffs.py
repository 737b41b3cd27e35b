"""Scripted payoffs: the CRIF and future margin against the built-in trades that they replicate, and against bumps."""

import datetime

import jax.numpy as jnp
import numpy as np
import pytest

import jxva
from tests import books
from tests.book.margin.paths import assert_gradient, years

pytestmark = pytest.mark.slow

EARLY, EXPIRY = datetime.date(2026, 9, 10), datetime.date(2027, 9, 10)
FX = {"underlying": "EURUSD", "notional": 1e6, "strike": 1.17, "maturity": EXPIRY, "side": "long"}
EQUITY = {"underlying": "STOCK", "notional": 1e4, "strike": 105.0, "maturity": EXPIRY, "side": "long"}


def call(market):
    return -1e4 * jnp.maximum(market.spot("STOCK") - 105, 0.0) / market.spot("EURUSD")


def put(market):
    return 1e6 * jnp.clip(1.17 - market.spot("EURUSD"), 0.0) / market.spot("EURUSD")


def forward(market):
    return 1e4 * (market.spot("STOCK") - 105) / market.spot("EURUSD")


def bonds(market):
    left = years(EXPIRY, EARLY)
    return 1e6 * (market.bond("EUR", left) - 1.17 * market.bond("USD", left) / market.spot("EURUSD"))


REPLICAS = {  # each built-in trade, and its payoff's date, flows and drivers
    "call": (
        EQUITY | {"type": "equity_option", "option_type": "call", "side": "short"},
        (EXPIRY, call, ["STOCK", "EURUSD", "USD"]),
    ),
    "put": (FX | {"type": "fx_option", "option_type": "put"}, (EXPIRY, put, ["EURUSD", "EUR", "USD"])),
    "forward": (EQUITY | {"type": "equity_forward"}, (EXPIRY, forward, ["STOCK", "EURUSD", "USD"])),
    "bonds": (FX | {"type": "fx_forward"}, (EARLY, bonds, ["EURUSD", "EUR", "USD"])),
}


def load(folder, trades, payoffs, paths=16384, cross=True):
    names = {each["netting_set"] for each in trades} | {each.netting_set for each in payoffs}
    terms = {"counterparty": "ALPHA", "initial_margin": {"spread": 0.01}}
    settings = {
        "simulation": {"grid": ["3M", "1Y", "15M", "2Y"]},
        "regression": {"paths": paths},
        "netting_sets": {"A": None} | dict.fromkeys(sorted(names), terms),
    }
    settings |= {"equities": {"STOCK": {"simm_bucket": 5}}} if cross else {"usd_rate": 1.1}
    return books.load(folder, trades, payoffs, settings=settings, cross=cross)


@pytest.fixture(scope="module")
def replicas(tmp_path_factory):
    trades = [trade | {"id": name, "netting_set": "A"} for name, (trade, _) in REPLICAS.items()]
    payoffs = [jxva.Payoff(f"my {name}", "B", [date], *rest) for name, (_, (date, *rest)) in REPLICAS.items()]
    return load(tmp_path_factory.mktemp("replicas"), trades, payoffs)


def rows(crif, trade):
    columns, chosen = crif.columns, crif.columns["TradeID"] == trade
    names = ("RiskType", "ProductClass", "Qualifier", "Bucket", "Label1", "Label2")
    return dict(
        zip(zip(*(columns[name][chosen] for name in names), strict=True), columns["Amount"][chosen], strict=True)
    )


def test_a_replica_has_the_built_in_trades_crif(replicas):
    """Each error is within a share of the largest built-in row of its kind: rate delta, other delta, or vega."""
    crif = jxva.crif(replicas)
    kinds = {"Risk_IRCurve": 0, "Risk_FX": 1, "Risk_Equity": 1, "Risk_FXVol": 2, "Risk_EquityVol": 2, "Risk_IRVol": 2}
    built_in = [row for name in REPLICAS for row in rows(crif, name).items()]
    sizes = [max(abs(amount) for key, amount in built_in if kinds[key[0]] == kind) for kind in range(3)]
    for name in REPLICAS:
        found, expected = rows(crif, f"my {name}"), rows(crif, name)
        for key in found | expected:
            tolerance = 0.005 * sizes[kinds[key[0]]]
            assert found.get(key, 0) == pytest.approx(expected.get(key, 0), abs=tolerance), (name, key)


def test_replicas_have_the_built_in_trades_future_margin(tmp_path):
    names = ("call", "put", "forward")
    trades = [REPLICAS[name][0] | {"netting_set": "A"} for name in names]
    payoffs = [jxva.Payoff(name, "B", [EXPIRY], *REPLICAS[name][1][1:]) for name in names]
    book = load(tmp_path, trades, payoffs)
    results = jxva.run(book, paths=2048)
    for side in "posted", "held":
        built_in, scripted = results.profiles[side]
        assert scripted == pytest.approx(built_in, rel=0.01)
    assert results.adjustments.mva[1] == pytest.approx(results.adjustments.mva[0], rel=0.01)


def caplet(market):
    """Fixed on the first date, and paid on the second."""
    return np.array([[0.0], [1e7]]) * jnp.maximum(1 / market.bond("EUR", 1.0)[0] - 1.025, 0.0)


def test_a_caplets_rate_vega_is_that_of_a_bumped_volatility(tmp_path):
    book = load(tmp_path, [], [jxva.Payoff("caplet", "A", ["1Y", "2Y"], caplet, ["EUR"])], cross=False)

    def total(risk, shift=0.0):
        found = rows(jxva.crif(book, book.quotes.shifted(shift, "model", "rates.EUR.volatility")), "caplet")
        return sum(amount for key, amount in found.items() if key[0] == risk)

    bumped = 0.009 * 100 * (total("Risk_FX", 1e-4) - total("Risk_FX", -1e-4)) / 2e-4
    assert total("Risk_IRVol") == pytest.approx(bumped, rel=2e-3)
    assert total("Risk_IRVol", -0.009) == pytest.approx(0, abs=1e-6)


def asian(market):
    average = market.spot("STOCK").mean(0)
    return np.array([[0.0], [1e4]]) * jnp.maximum(average - 100, 0.0) * market.bond("USD", 1.0)


@pytest.mark.gradient
def test_gradient_is_that_of_central_differences(tmp_path):
    payoff = jxva.Payoff("asian", "A", [EARLY, EXPIRY], asian, ["STOCK"], lambda market: market.spot("STOCK").cumsum(0))
    book = load(tmp_path, [], [payoff], paths=4096)
    assert_gradient(book, {key.kind: 1e-5 for key in book.quotes.keys})  # clear of the regressions' rounding

    # Over a wide step the deltas change, which a gradient without the payoff's gamma would miss.
    def run(by, **options):
        return [jxva.run(book, book.quotes.shifted(by, "equity"), paths=512, seed=n, **options) for n in (1, 2, 3, 4)]

    up, down = (np.mean([each.adjustments.mva for each in run(by)]) for by in (2.0, -2.0))
    found = np.mean(
        [each.sensitivities["mva"]["equity", "STOCK", ""] for each in run(0.0, sensitivities=["mva", "cva"])]
    )
    assert found == pytest.approx((up - down) / 4, rel=0.05)
