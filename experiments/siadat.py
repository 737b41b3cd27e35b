"""Siadat (2016), FVA: Funding Value Adjustment: the two-rate formula, Burgard and Kjaer's cases, and chapter 5.

Where the thesis gives a formula and no number, its column holds that formula, worked out apart from jxva.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from common import Experiment, main
from paper_books import credit, swap, total, value, vasicek

import jxva
import jxva.deal as jd

# Example 1, with its rate of 60% read as 6%.
SPOT, STRIKE, MATURITY, VOLATILITY, RATE, LOSS = 200.0, 200.0, 5.0, 0.25, 0.06, 0.6
CALL = jd.Deal(MATURITY, RATE, jd.Asset(SPOT, VOLATILITY), [jd.Leg("call", STRIKE)], jd.Funding(RATE, RATE, RATE))
CASES = {1: ("replacement", False), 2: ("replacement", True), 3: ("risk_free", False), 4: ("risk_free", True)}

# Example 2. The thesis gives no notional, hazard rate or counterparty, so those are ours. Its borrowing rate of 3% lies
# below the simulated overnight rate, which would make funding a gain, so we take 3% as the spread.
NOTIONAL, SPREAD, BANK_HAZARD, CLIENT_HAZARD = 1e8, 0.03, 0.05, 0.02
CLIENT, HEDGE = swap("payer", NOTIONAL, 1.5, 0.04), swap("receiver", NOTIONAL, 1.5, 0.04, "HEDGE")
HEDGED = {"A": {}, "HEDGE": {"csa": {"margin_period": "0D"}}}
CAPITAL = {"capital": {"cost": 0.1, "cva": "none"}, "counterparties": {"C": {"kind": "corporate", "rating": "unrated"}}}


def solve(run: Experiment, deal: jd.Deal) -> jd.Solution:
    return jd.solve(deal, jd.PDE(cells=256, steps=64) if run.quick else jd.PDE())


def call_price(growth: float, discount: float) -> float:
    deviation, cdf = VOLATILITY * math.sqrt(MATURITY), NormalDist().cdf
    high = (math.log(SPOT / STRIKE) + growth * MATURITY) / deviation + deviation / 2
    forward = SPOT * math.exp(growth * MATURITY)
    return math.exp(-discount * MATURITY) * (forward * cdf(high) - STRIKE * cdf(high - deviation))


def two_rates(run: Experiment) -> None:
    for stock, derivative in (0.06, 0.08), (0.07, 0.09):
        solution = solve(run, CALL.replace({"funding": jd.Funding(derivative, derivative, stock)}))
        case = f"call, stock funded at {stock:.0%} and option at {derivative:.0%}"
        run.add(case, call_price(stock, derivative), solution.value, solution.error)


def four_cases(run: Experiment) -> None:
    def formula(case: int, own: float, theirs: float) -> float:
        """Section 4.4: the adjustment as a share of the risk-free value."""
        close_out, funded = CASES[case]
        cost = LOSS * (theirs + own * funded)
        if close_out == "replacement":
            return math.expm1(-cost * MATURITY)
        return cost * math.expm1(-(own + theirs) * MATURITY) / (own + theirs) if own + theirs else 0.0

    def ours(case: int, own: float, theirs: float) -> tuple[float, float]:
        close_out, funded = CASES[case]
        terms = {"close_out": close_out, "funding.funded": "close_out", "funding.borrow": RATE + LOSS * own * funded}
        solution = solve(run, CALL.replace(terms | {"bank.hazard": own, "counterparty.hazard": theirs}))
        return float(solution.value / solution.risk_free_value - 1), float(solution.error / solution.risk_free_value)

    for case in CASES:
        note = "the printed (4.38) has the funding term's sign wrong; the case's own formula is right" * (case == 4)
        run.add(
            f"case {case}, U/V at hazards of 5% and 2.5%", formula(case, 0.05, 0.025), *ours(case, 0.05, 0.025), note
        )
    hazards = np.linspace(0, 0.05, 3 if run.quick else 11)
    with run.figure("cases", 3) as panels:
        for panel, theirs in zip(panels, (0.0, 0.025, 0.05), strict=True):
            for case in CASES:
                (line,) = panel.plot(hazards, [formula(case, own, theirs) for own in hazards], label=f"case {case}")
                panel.plot(hazards, [ours(case, own, theirs)[0] for own in hazards], "o", color=line.get_color(), ms=4)
            panel.set(title=f"counterparty's hazard {theirs:.1%}", xlabel="bank's hazard")
        panels[0].set(ylabel="U / V: formula (lines), jxva (dots)")


def example_2(
    run: Experiment, policy: str, short_rate: float = 0.03, hazards: tuple[float, float] = (0, 0), share: float = 1.0
) -> tuple[np.ndarray, jxva.Results]:
    """An uncollateralised swap with a client, and under the stable funding ratio its collateralised hedge too."""
    settings = {"rates": {"USD": vasicek(short_rate, 0.1, 0.3, 0.03)}, "xva": {"funding": policy}}
    if policy != "nsfr":
        return value(run, [CLIENT], credit(*hazards, spread=SPREAD), 0.055, **settings)
    settings |= CAPITAL | {"netting_sets": HEDGED, "xva": {"funding": policy, "stable_debt_share": share}}
    return value(run, [CLIENT, HEDGE], credit(*hazards, spread=SPREAD), 0.055, **settings)


def cost(results: jxva.Results, name: str = "fca") -> tuple[float, float]:
    """The thesis counts a cost as positive."""
    amount, error = total(results, name)
    return -amount, error


def funding_costs(run: Experiment) -> None:
    times, results = example_2(run, "one_bond")
    run.add("FCA (5.3)", 1.58e5, *cost(results), "the thesis gives no notional; ours is 100 million")
    run.add("FBA (5.2)", "not given", *total(results, "fba"))
    if run.quick:
        return
    times, results = example_2(run, "funding_set", hazards=(BANK_HAZARD, CLIENT_HAZARD))
    formula = SPREAD * np.trapezoid(np.exp(-(BANK_HAZARD + CLIENT_HAZARD) * times) * results.profiles["epe"][0], times)
    run.add("FVA (5.4), the formula on our exposure", formula, *cost(results))
    run.add("FDA, which equals FVA", formula, *total(results, "fda"))


def stable_funding(run: Experiment) -> None:
    (times, results), plain = example_2(run, "nsfr"), cost(example_2(run, "one_bond")[1])[0]
    fva, error = cost(results)
    run.add("FVA under the NSFR (5.9)", 2.87e5, fva, error, "the thesis gives neither notional nor capital")
    cause = "(5.8) asks for V⁺ and 20% of V⁺ + V⁻, less capital; the ratio depends on terms that are not given"
    run.add("FVA under the NSFR over FCA", 2.87 / 1.58, fva / plain, error / plain, cause)
    halved, error = cost(example_2(run, "nsfr", share=0.5)[1])
    run.add("the same with debt of under a year (α = 50%)", "not given", halved / plain, error / plain)

    names = ("required", "capital", "collateral", "debt", "beyond")
    required, capital, collateral, debt, beyond = (results.profiles[f"nsfr_{name}"].sum(0)[:-1] for name in names)
    rates = [0.03] if run.quick else np.linspace(0.01, 0.09, 9)
    with run.figure("nsfr", 2) as (ratio, sweep):
        ratio.plot(times[:-1], (capital + collateral) / required, label="debt for posted collateral (5.5)")
        ratio.plot(times[:-1], (capital + debt + beyond) / required, label="debt by (5.8)")
        ratio.set(xlabel="years", ylabel="net stable funding ratio")
        for label, policy in ("FCA (5.3)", "one_bond"), ("FVA under the NSFR (5.9)", "nsfr"):
            sweep.plot(rates, [cost(example_2(run, policy, rate)[1])[0] for rate in rates], "o-", label=label)
        sweep.set(xlabel="short rate today", ylabel="cost")


PARTS = [two_rates, four_cases, funding_costs, stable_funding]

if __name__ == "__main__":
    main("siadat", __doc__, PARTS)
