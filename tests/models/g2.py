"""G2++ by the textbook (Brigo and Mercurio, section 4.2), and a book that has every kind of rate trade under it."""

import numpy as np
import QuantLib as ql

from tests import books, oracle

REVERSION, VOLATILITY, CORRELATION = np.array([0.03, 0.45]), np.array([0.011, 0.014]), -0.7
EUR = {"mean_reversion": REVERSION.tolist(), "volatility": VOLATILITY.tolist(), "correlation": CORRELATION}
USD = {"mean_reversion": [0.6, 0.06], "volatility": [0.008, 0.012], "correlation": -0.4}
ONE_CURVE = {("zero", "EUR-EURIBOR-6M", key[2]): x for key, x in books.MARKET.items() if key[1] == "EUR-ESTR"}

SWAP = books.swap(start="2029-05-14", maturity="2039-05-14", rate=0.03)
EUROPEAN = SWAP | {"type": "swaption", "side": "long", "option_type": "payer", "expiry": "2029-05-10"}
CAP = {"type": "cap", "side": "long", "notional": 1e7, "index": SWAP["index"], "strike": 0.028}
CAP |= {"start": "2028-06-15", "maturity": "2032-06-15"}
TRADES = {
    "swap": SWAP,
    "european": EUROPEAN,
    "receiver": EUROPEAN | {"option_type": "receiver"},
    "bermudan": EUROPEAN | {"exercise": "bermudan", "option_type": "receiver"},
    "cap": CAP,
    "floor": CAP | {"type": "floor"},
    "strip": books.swap(start=CAP["start"], maturity=CAP["maturity"], rate=0.028)
    | {"fixed_frequency": "6M", "fixed_day_count": "ACT/360"},
}


def load(folder, trades=TRADES, settings=None, market=None, **changes):
    sets = {name: {"counterparty": "ALPHA"} for name in trades} | {"A": None}
    settings = {"rates": {"EUR": EUR}} | (settings or {}) | {"netting_sets": sets}
    rows = [trade | {"netting_set": name} for name, trade in trades.items()]
    return books.load(folder, rows, settings=settings, market=ONE_CURVE | (market or {}), **changes)


def quantlib():
    """The curve and the model."""
    oracle.start()
    curve = oracle.curve("EUR-ESTR")
    return curve, ql.G2(curve, REVERSION[0], VOLATILITY[0], REVERSION[1], VOLATILITY[1], CORRELATION)


def covariance(time):
    rates = np.add.outer(REVERSION, REVERSION)
    return np.outer(VOLATILITY, VOLATILITY) * [[1, CORRELATION], [CORRELATION, 1]] * -np.expm1(-rates * time) / rates


def durations(waits):
    return -np.expm1(-np.multiply.outer(waits, REVERSION)) / REVERSION


def bonds(curve, time, maturities, states):
    """By maturity and state. The states have mean zero under the forward measure of their time."""
    loadings = durations(np.asarray(maturities) - time)
    logs = -loadings @ states - np.einsum("mi,ij,mj->m", loadings, covariance(time), loadings)[:, None] / 2
    return np.array([curve.discount(each) / curve.discount(time) for each in maturities])[:, None] * np.exp(logs)


def payer_flows(curve, trade):
    """On one curve, a swap is its two ends less its fixed coupons."""
    swap = oracle.swap(trade, oracle.euribor(curve), curve)
    flows = [(swap.startDate(), trade["notional"]), (swap.maturityDate(), -trade["notional"])]
    flows += [(each.date(), -each.amount()) for each in swap.fixedLeg()]
    return np.array([(curve.timeFromReference(day), amount) for day, amount in flows]).T
