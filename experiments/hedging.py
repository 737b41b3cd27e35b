"""The replicating portfolio of Siadat (4.1), Tshehla (6.1), Tao (2.1) and Guerrero (3.1), and a simulation of it.

The papers give formulas and no numbers. Their column holds those formulas on a call's closed form, apart from jxva.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from common import Experiment, main
from formulas import annuity, black_scholes, normal_nodes, time_nodes

import jxva.deal as jd

SPOT, STRIKE, MATURITY, VOLATILITY, RATE = 100.0, 100.0, 2.0, 0.25, 0.03
SPREAD, COLLATERAL_SPREAD, LOSS = 0.03, 0.005, 0.6
DRIFT = 0.1  # of the share, in the real world


class Call(NamedTuple):
    """With its hedge on repo. The bank borrows at a spread, and lends at none."""

    quantity: float = 1.0
    fraction: float = 0.0
    own_hazard: float = 0.05
    their_hazard: float = 0.1
    close_out: str = "risk_free"

    def deal(self) -> jd.Deal:
        return jd.Deal(
            maturity=MATURITY,
            rate=RATE,
            asset=jd.Asset(SPOT, VOLATILITY),
            legs=[jd.Leg("call", STRIKE, self.quantity)],
            funding=jd.Funding(RATE + SPREAD, RATE, RATE, funded="close_out"),
            collateral=jd.Collateral(self.fraction, RATE + COLLATERAL_SPREAD),
            bank=jd.Bank(self.own_hazard, 1 - LOSS),
            counterparty=jd.Counterparty(self.their_hazard, 1 - LOSS),
            close_out=self.close_out,
        )

    def shares(self, years: float) -> tuple[float, float, float, float]:
        """Of the risk-free value: the value, the close-out, and its worth after the bank's and the other's default."""
        bought, hazard = self.quantity > 0, self.own_hazard + self.their_hazard
        unsecured = SPREAD + LOSS * self.their_hazard if bought else LOSS * self.own_hazard
        cost = (1 - self.fraction) * unsecured + self.fraction * COLLATERAL_SPREAD
        if self.close_out == "replacement":
            value = close_out = math.exp(-cost * years)
        else:
            value, close_out = 1 - cost * annuity(hazard, years), 1.0
        defaulted = close_out * (1 - LOSS * (1 - self.fraction))
        return (value, close_out, close_out, defaulted) if bought else (value, close_out, defaulted, close_out)

    def positions(self) -> dict[str, float]:
        price, delta = (self.quantity * each for each in black_scholes(1, SPOT, STRIKE, MATURITY, RATE, VOLATILITY))
        value, close_out, own_default, their_default = (price * share for share in self.shares(MATURITY))
        shares = -delta * value / price
        own_bond = own_default - value if self.own_hazard else 0.0
        their_bond = their_default - value if self.their_hazard else 0.0
        return {
            "shares": shares,
            "bank_bond": own_bond,
            "counterparty_bond": their_bond,
            "treasury": self.fraction * close_out - value,
            "collateral": -self.fraction * close_out,
            "repo": -SPOT * shares - own_bond - their_bond,
        }

    def unhedged_deviation(self) -> float:
        """Of the error that is left without bonds: its variance is the mean sum of the squared jumps at default."""
        normals, weights = normal_nodes(201)
        variance = 0.0
        for time, length in zip(*time_nodes(0, MATURITY), strict=True):
            spots = SPOT * np.exp((DRIFT - VOLATILITY**2 / 2) * time + VOLATILITY * math.sqrt(time) * normals)
            prices = self.quantity * black_scholes(1, spots, STRIKE, MATURITY - time, RATE, VOLATILITY)[0]
            value, _, own_default, their_default = self.shares(MATURITY - time)
            jumps = self.own_hazard * (own_default - value) ** 2 + self.their_hazard * (their_default - value) ** 2
            discount = math.exp(-(2 * RATE + self.own_hazard + self.their_hazard) * time)
            variance += length * discount * jumps * (weights @ prices**2)
        return math.sqrt(variance)


def portfolios(run: Experiment) -> None:
    hedges = {"shares": "shares", "bank_bond": "the bank's bond", "counterparty_bond": "the counterparty's bond"}
    accounts = {"shares": "shares", "treasury": "treasury", "collateral": "collateral", "repo": "repo"}
    cases = [
        ("Siadat 4.11 to 4.13, bought call", Call(), hedges),
        ("Siadat 4.11 to 4.13, sold call", Call(-1.0), hedges),
        ("Tshehla 6.1.1, 6.1.2 and 6.1.5, half collateralised", Call(fraction=0.5), hedges),
    ]
    if not run.quick:
        cases += [
            ("Siadat 4.19 and 4.20, bought call", Call(close_out="replacement"), hedges),
            ("Siadat 4.19 and 4.20, sold call", Call(-1.0, close_out="replacement"), hedges),
            ("Tao 2.1.5 and Guerrero 3.5, no default", Call(1.0, 0.5, 0.0, 0.0, "replacement"), accounts),
        ]
    for case, call, labels in cases:
        portfolio, formulas = jd.replicating_portfolio(call.deal(), run.pde), call.positions()
        for name, label in labels.items():
            run.add(f"{case}: {label}", formulas[name], np.sum(getattr(portfolio, name)))


def simulated_hedge(run: Experiment) -> None:
    """Siadat and Tshehla hedge both defaults with bonds. Tao holds only shares, so his hedge is right in the mean."""
    call, counts = Call(), [16, 64] if run.quick else [4, 16, 64, 256, 1024]
    hedged, unhedged = (
        [jd.simulate_hedge(call.deal(), n, paths=2**14, drift=DRIFT, bonds=bonds, solver=run.pde) for n in counts]
        for bonds in (True, False)
    )
    with_bonds, without = (np.array([np.std(one.errors) for one in each]) for each in (hedged, unhedged))
    floor, last = call.unhedged_deviation(), f"{counts[-1]} rebalancings"

    cause = "the order is that of the limit, and is measured between the last two counts"
    run.add("with bonds: order of the error in the step", 0.5, math.log(with_bonds[-2] / with_bonds[-1], 4), 0, cause)
    for label, errors in ("with bonds", hedged[-1].errors), ("without bonds", unhedged[-1].errors):
        cause = "sampling, and a bias of the order of the step"
        run.add(f"{label}, {last}: mean error", 0, np.mean(errors), np.std(errors) / len(errors) ** 0.5, cause)
    run.add(f"with bonds, {last}: standard deviation", "tends to 0", *deviation(hedged[-1]))
    cause = "the limit is the risk of default alone; the check adds the variance that is left with bonds"
    case = f"without bonds, {last}: standard deviation"
    run.add(case, floor, *deviation(unhedged[-1]), cause, math.hypot(floor, with_bonds[-1]))

    with run.figure("errors", 2) as (sweep, histogram):
        sweep.loglog(counts, with_bonds, "o-", label="shares and both bonds")
        sweep.loglog(counts, without, "o-", label="shares alone")
        sweep.loglog(counts, with_bonds[-1] * np.sqrt(counts[-1] / np.array(counts)), ":", color="C6", label="1 / √N")
        sweep.axhline(floor, linestyle="--", color="C6", linewidth=1, label="default risk, by formula")
        sweep.set_xticks(counts, map(str, counts))
        sweep.set_yticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
        sweep.minorticks_off()
        sweep.set(title="a bought call", xlabel="rebalancings, N", ylabel="standard deviation of the error")
        for label, one in ("shares and both bonds", hedged[-1]), ("shares alone", unhedged[-1]):
            histogram.hist(np.asarray(one.errors), np.linspace(-40, 10, 101), log=True, histtype="step", label=label)
        histogram.set(title=last, xlabel="error, discounted to today", ylabel="paths")


def deviation(hedge: jd.HedgeErrors) -> tuple[float, float]:
    """And its standard error."""
    squares = np.square(hedge.errors - np.mean(hedge.errors))
    return math.sqrt(squares.mean()), squares.std() / (2 * math.sqrt(squares.sum()))


PARTS = [portfolios, simulated_hedge]

if __name__ == "__main__":
    main("hedging", __doc__, PARTS)
