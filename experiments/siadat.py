"""Siadat (2016), FVA: Funding Value Adjustment: the two-rate formula, risky bonds, four cases, and chapter 5.

Where the thesis gives a formula and no number, its column holds that formula, worked out apart from jxva.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from common import Experiment, main
from formulas import exchange
from paper_books import Valued, credit, swap, value, vasicek

import jxva.deal as jd

# Example 1, with its rate of 60% read as 6%.
SPOT, STRIKE, MATURITY, VOLATILITY, RATE, LOSS = 200.0, 200.0, 5.0, 0.25, 0.06, 0.6
CALL = jd.Deal(MATURITY, RATE, jd.Asset(SPOT, VOLATILITY), [jd.Leg("call", STRIKE)], jd.Funding(RATE, RATE, RATE))
CASES = {1: ("replacement", False), 2: ("replacement", True), 3: ("risk_free", False), 4: ("risk_free", True)}

# Example 2. The thesis gives no notional, hazard rate or counterparty, so those are ours. Its borrowing rate of 3% lies
# below the simulated overnight rate, which would make funding a gain, so we take 3% as the spread.
# It names no side either. That the bank receives fixed is inferred: paying cannot reach the printed ratio of costs.
NOTIONAL, SPREAD, BANK_HAZARD, CLIENT_HAZARD = 1e8, 0.03, 0.05, 0.02
RECEIVER, PAYER = ("receiver", "payer"), ("payer", "receiver")  # with the client, and in the hedge
HEDGED = {"A": {}, "HEDGE": {"csa": {"margin_period": "0D"}}}
CAPITAL = {"capital": {"cost": 0.1, "cva": "none"}, "counterparties": {"C": {"kind": "corporate", "rating": "unrated"}}}


def two_rates(run: Experiment) -> None:
    for stock, derivative in (0.06, 0.08), (0.07, 0.09):
        solution = jd.solve(CALL.replace({"funding": jd.Funding(derivative, derivative, stock)}), run.pde)
        payoff = exchange(SPOT * math.exp(stock * MATURITY), STRIKE, VOLATILITY * math.sqrt(MATURITY))
        case = f"call, stock funded at {stock:.0%} and option at {derivative:.0%}"
        run.add(case, math.exp(-derivative * MATURITY) * payoff, solution.value, solution.error)


def forward(run: Experiment) -> None:
    """Section 2.2: a share of 100 sold forward at 106, with yearly rates of 4% on the share and 5% on the deal."""
    stock, derivative = math.log(1.04), math.log(1.05)
    funding = jd.Funding(derivative, derivative, stock)
    deal = jd.Deal(1.0, stock, jd.Asset(100.0, VOLATILITY), [jd.Leg("forward", 106.0, -1.0)], funding)
    solution = jd.solve(deal, run.pde)
    run.add("sold forward (2.2)", 1.905, solution.value, solution.error)


def risky_bonds(run: Experiment) -> None:
    """The thesis has no coupons, but each is a bond of its own. It prints (4.27) with a stray minus."""
    dates = np.linspace(0, MATURITY, 11)[1:]
    credit = {"bank.hazard": BANK_HAZARD, "counterparty.hazard": CLIENT_HAZARD}
    for case, face, hazard in ("own bond, sold (4.24)", -100, BANK_HAZARD), ("bought bond (4.27)", 100, CLIENT_HAZARD):
        discounts = np.exp(-(RATE + LOSS * hazard) * dates)
        for label, coupon in ("no coupon", 0.0), ("7% in half-yearly coupons", 0.035):
            legs = [jd.Leg("bond", quantity=face), jd.Leg("bond", quantity=face * coupon, payments=len(dates))]
            solution = jd.solve(CALL.replace(credit | {"legs": legs}), run.pde)
            formula = face * (discounts[-1] + coupon * discounts.sum())
            run.add(f"{case}, {label}", formula, solution.value, solution.error)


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
        solution = jd.solve(CALL.replace(terms | {"bank.hazard": own, "counterparty.hazard": theirs}), run.pde)
        return float(solution.value / solution.risk_free_value - 1), float(solution.error / solution.risk_free_value)

    for case in CASES:
        note = "the printed (4.38) has the funding term's sign wrong; the case's own formula is right" * (case == 4)
        label = f"case {case}, U/V at hazards of 5% and 2.5%"
        run.add(label, formula(case, 0.05, 0.025), *ours(case, 0.05, 0.025), note)
    hazards = np.linspace(0, 0.05, 3 if run.quick else 11)
    with run.figure("cases", 3) as panels:
        for panel, theirs in zip(panels, (0.0, 0.025, 0.05), strict=True):
            for case, (close_out, funded) in CASES.items():
                label = f"{case}: {close_out.replace('_', '-')} close-out" + ", funded" * funded
                style = {
                    "linestyle": "-" if close_out == "replacement" else "--",
                    "label": label if not theirs else None,
                }
                (line,) = panel.plot(hazards, [formula(case, own, theirs) for own in hazards], **style)
                panel.plot(hazards, [ours(case, own, theirs)[0] for own in hazards], "o", color=line.get_color(), ms=4)
            panel.set(title=f"counterparty's hazard {theirs:.1%}", xlabel="bank's hazard", ylim=(-0.27, 0.01))
        panels[0].set(ylabel="U / V: formula (lines), jxva (dots)")


def example_2(
    run: Experiment,
    policy: str,
    short_rate: float = 0.03,
    hazards: tuple[float, float] = (0, 0),
    share: float = 1.0,
    sides: tuple[str, str] = RECEIVER,
    fixing: float | None = 0.055,
) -> Valued:
    """An uncollateralised swap with a client, and under the stable funding ratio its collateralised hedge too."""
    trades = [swap(sides[0], NOTIONAL, 1.5, 0.04)]
    settings = {"rates": {"USD": vasicek(short_rate, 0.1, 0.3, 0.03)}, "xva": {"funding": policy}}
    if policy == "nsfr":
        trades.append(swap(sides[1], NOTIONAL, 1.5, 0.04, "HEDGE"))
        settings |= CAPITAL | {"netting_sets": HEDGED, "xva": {"funding": policy, "stable_debt_share": share}}
    return value(trades, credit(*hazards, spread=SPREAD), quick=run.quick, fixing=fixing, **settings)


def cost(valued: Valued) -> tuple[float, float]:
    """The thesis counts a cost as positive."""
    amount, error = valued.total("fca")
    return -amount, error


def funding_costs(run: Experiment) -> None:
    valued = example_2(run, "one_bond")
    run.add("FCA (5.3)", 1.58e5, *cost(valued), "not comparable: the thesis gives no notional; ours is 100 million")
    for name, found, exposure in ("FCA (5.3)", cost(valued), "epe"), ("FBA (5.2)", valued.total("fba"), "ene"):
        run.add(
            f"{name}: the formula on our exposure",
            SPREAD * valued.integral(abs(valued.profile(exposure)), SPREAD),
            *found,
        )
    if run.quick:
        return
    valued = example_2(run, "funding_set", hazards=(BANK_HAZARD, CLIENT_HAZARD))
    formula = SPREAD * valued.integral(valued.profile("epe"), BANK_HAZARD + CLIENT_HAZARD)
    run.add("FVA (5.4): the formula on our exposure", formula, *cost(valued))
    run.add("FDA, which equals FVA", formula, *valued.total("fda"))


def stable_funding(run: Experiment) -> None:
    def over_fca(**terms: Any) -> tuple[float, float]:
        (fva, error), (fca, _) = (cost(example_2(run, policy, **terms)) for policy in ("nsfr", "one_bond"))
        return fva / fca, error / fca

    valued = example_2(run, "nsfr")
    run.add("FVA under the NSFR (5.9)", 2.87e5, *cost(valued), "not comparable: the thesis gives no notional")
    cause = "the inputs do not settle it: the bank's side is inferred, its capital is ours, and the first coupon moves"
    cause += " the ratio past the printed one. Ours is at 5.5%, and the check takes it from the curve"
    run.add("FVA under the NSFR over FCA", 2.87 / 1.58, *over_fca(), cause, over_fca(fixing=None)[0])
    if not run.quick:
        paying, cause = (
            {"sides": PAYER},
            "too low with either first coupon, though it fits the trends that the text reports",
        )
        run.add("the same, paying fixed", 2.87 / 1.58, *over_fca(**paying), cause, over_fca(fixing=None, **paying)[0])
        run.add("the same with debt of under a year (α = 50%)", "not given", *over_fca(share=0.5))


def stable_funding_by_side(run: Experiment) -> None:
    """Figures 5.4, 5.6 and 5.7. The thesis says that its two costs follow one trend, which fits a payer better."""
    names = ("required", "capital", "collateral", "debt", "further_debt")
    both, rates = [RECEIVER] if run.quick else [RECEIVER, PAYER], [0.03] if run.quick else np.linspace(0.01, 0.09, 9)
    with run.figure("nsfr", 2 * len(both), columns=2) as panels:
        for ratio, sweep, sides in zip(panels[::2], panels[1::2], both, strict=True):
            valued, title = example_2(run, "nsfr", sides=sides), f"the bank as {sides[0]} of the fixed rate"
            required, capital, collateral, debt, beyond = (valued.profile(f"nsfr_{name}")[:-1] for name in names)
            ratio.plot(valued.times[:-1], (capital + collateral) / required, label="debt for posted collateral (5.5)")
            ratio.plot(valued.times[:-1], (capital + debt + beyond) / required, label="debt by (5.8)")
            ratio.set(title=title, xlabel="years", ylabel="net stable funding ratio")
            ratio.legend(loc="lower right").set_visible(sides == RECEIVER)
            for label, policy in ("FCA (5.3)", "one_bond"), ("FVA under the NSFR (5.9)", "nsfr"):
                costs = [cost(example_2(run, policy, rate, sides=sides))[0] / 1e3 for rate in rates]
                sweep.plot(rates, costs, "o-", label=label)
            sweep.set(title=title, xlabel="short rate today", ylabel="cost on 100 million, in thousands")


PARTS = [two_rates, forward, risky_bonds, four_cases, funding_costs, stable_funding, stable_funding_by_side]

if __name__ == "__main__":
    main("siadat", __doc__, PARTS)
