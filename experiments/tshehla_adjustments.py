"""Tshehla's adjustments in tables 13 to 24, beside a book's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from common import Experiment
from formulas import NORMAL, annuity, black_scholes
from paper_books import Table, Valued, credit
from tshehla_books import (
    RATE,
    SHORTFALL,
    SIMM,
    VASICEK,
    VOLATILITY,
    capital,
    csa,
    one_way_swap,
    par_swap,
    put,
    schedule,
)
from tshehla_capital import papers_charges
from tshehla_tables import ADJUSTMENTS

import jxva.deal as jd

Cause = tuple[str, float | None]  # with its check

FLAT_KVA = "inferred: the paper's capital as in table 8, held at today's level, charged at γ φ and not discounted"


def compare(run: Experiment, table: int, valued: Valued, causes: dict[str, Cause]) -> None:
    for name, printed in ADJUSTMENTS[table].items():
        label = {"colva": "ColVA", "kva_default": "KVA, default risk", "kva_cva": "KVA, CVA risk", "total": "total"}
        cause = ("the sum of the differences above", None) if name == "total" else ("", None)
        case = f"table {table}: {label.get(name, name.upper())}"
        run.add(case, printed, *valued.total(name), *causes.get(name, cause))


def interest_on_capital(table: int, rate: float, cost: float) -> Cause:
    """Under perfect hedging, the printed FCA turns out to be the part r K of the charge (γ − r) K."""
    kva = sum(amount for name, amount in ADJUSTMENTS[table].items() if name.startswith("kva"))
    return "the printed FCA is r/γ of the printed KVA: interest on capital, which our KVA nets", -kva * rate / cost


def flat_kva(ead: float, years: float, rating: str, cost: float, share: float) -> tuple[float, float]:
    """For default risk and CVA risk, as `FLAT_KVA` says."""
    return papers_charges(-cost * share * years * ead, years, rating)[1:]


def european_put(run: Experiment) -> None:
    """Tables 12 and 13. Three inferred inputs fit all six adjustments: a rate, a margin period and a spread."""
    if run.quick:
        return
    notional, sets = 20000, {"A": {"initial_margin": {"method": "var", "spread": 0.008}}}
    settings = capital("cem", "BB+", 0.15, 0.85) | {"netting_sets": sets, "xva": {"funding": "perfect"}}
    valued = put(notional, 10, 3, credit(0.035, 0.045), spot=11.0, quick=False, **settings)

    price, delta = (notional * each for each in black_scholes(-1, 11, 10, 3, 0.065, VOLATILITY))
    cause = "inferred: valued at table 7's 6.5%, not at the stated 7%. The rest is within the error of 25,000 paths"
    run.add("table 13: value", 12166, valued.results.npv[0], 0.0, cause, price)

    margin, alive = -NORMAL.inv_cdf(0.99) * VOLATILITY * 11 * delta * math.sqrt(10 / 365), annuity(0.035 + 0.045, 3)
    default, cva = flat_kva(price + 0.08 * notional, 3, "BB+", 0.15, 0.85)
    interest = -(default + cva) * RATE / 0.15
    causes = {
        "cva": ("inferred: that value, less a VaR over 10 calendar days", -0.6 * 0.045 * (price - margin) * alive),
        "fca": ("r/γ of the KVA below, at 7%: interest on capital, which our KVA nets", interest),
        "kva_default": (FLAT_KVA, default),
        "kva_cva": (FLAT_KVA, cva),
        "mva": ("printed as a gain, on that VaR. No spread is given: 1% fits, and ours is 0.8%", 0.01 * margin * alive),
    }
    compare(run, 13, valued, causes | {"total": misadded(13)})


def misadded(table: int) -> Cause:
    terms = sum(amount for name, amount in ADJUSTMENTS[table].items() if name != "total")
    return (
        "the differences above; also, the printed total is not the sum of the printed terms, which is the check",
        terms,
    )


def american_put(run: Experiment) -> None:
    """Tables 17 and 18. They give no rating: A+ is inferred from the ratio of the two KVAs."""
    if run.quick:
        return
    sets = {"A": csa("two_way", 0.008) | {"initial_margin": {"method": "var", "spread": 0.008}}}
    settings = capital("cem", "A+", 0.1, 0.5) | {"netting_sets": sets, "xva": {"funding": "no_shortfall"}}
    american, european = (
        put(1000, 15, 4, credit(0.035, 0.045, 0.45), exercise, quick=False, **settings)
        for exercise in ("american", "european")
    )
    exercised = "this put is best exercised at once, which leaves almost nothing to charge"
    default, cva = flat_kva(0.08 * 1000, 4, "A+", 0.1, 0.5)  # the collateral covers the value
    printed = ADJUSTMENTS[18]
    funded_capital, margin = -(printed["kva_default"] + printed["kva_cva"]) / 0.1, printed["mva"] / 0.008
    causes = {
        "colva": (
            f"{exercised}. Held to maturity it comes closer; the rest is unexplained",
            european.total("colva")[0],
        ),
        "fca": (
            "inferred from the printed KVA and MVA: (r + λ_B) ∫φK − L_B λ_B ∫I. That is the no-shortfall strategy at"
            " 7%, with theorem 9.4.2's φK for L_B φK, and not the caption's one bond at 8.5%",
            (RATE + 0.035) * funded_capital - 0.55 * 0.035 * margin,
        ),
        "kva_default": (f"{FLAT_KVA}, at a rating of A+", default),
        "kva_cva": (f"{FLAT_KVA}, at a rating of A+", cva),
        "mva": (
            "printed as a gain, of unexplained size; ours is on today's margin, whose horizon spans exercise",
            None,
        ),
    }
    compare(run, 18, american, causes)


def other_schedule(run: Experiment, table: int, **terms: Any) -> dict[str, Cause]:
    """Whether the payment frequency, which the paper does not give, accounts for a table of the swap of table 14."""
    names = [name for name, printed in ADJUSTMENTS[table].items() if printed]
    if run.quick:
        return dict.fromkeys(names, ("unexplained", None))
    quarterly = par_swap("payer", 5e5, 2, months=3, quick=False, **terms)
    cause = "unexplained: the swap's schedule is not given, but quarterly payments do not match either"
    return {name: (cause, quarterly.total(name)[0]) for name in names}


def frequent_colva(run: Experiment, table: int) -> Cause:
    cause = "inferred: payments that are nearly continuous, 100 in the check. That does not fit the printed CVA"
    deal = (
        one_way_swap(5e5, 2, 100, 0.02, 0.02, 0.35, 0.05)
        if table == 15
        else one_way_swap(1e6, 1.5, 100, 0.03, 0.04, 0.4, 4e-4)
    )
    return cause, None if run.quick else jd.solve(deal, run.pde).adjustments["colva"]


def strategies(run: Experiment) -> None:
    """Tables 14 to 16, and all three strategies on the swap of table 16."""
    terms = {"quotes": credit(0.02, 0.02, 0.35), "netting_sets": {"A": csa("post_only", 0.05)}}
    terms["xva"] = {"funding": "no_shortfall"}
    valued = par_swap("payer", 5e5, 2, quick=run.quick, **terms)
    run.add("table 14: value of the par swap, per unit of notional", 0, valued.results.npv[0] / 5e5)
    cause = "inferred: the printed FCA lacks the factor (1 − R) λ. With it, in the check, it equals the printed CVA, as"
    fca = f"{cause} theorem 9.4.2 has it", (1 - 0.35) * 0.02 * ADJUSTMENTS[15]["fca"]
    compare(run, 15, valued, other_schedule(run, 15, **terms) | {"fca": fca, "colva": frequent_colva(run, 15)})

    quotes = credit(0.095 / 0.65, 0.045, 0.35, spread=0.095)  # the bank's hazard is that of its spread
    found = {
        policy.replace("_", " "): par_swap("payer", 5e5, 2, quotes, quick=run.quick, xva={"funding": policy})
        for policy in (["one_bond"] if run.quick else ["perfect", "no_shortfall", "one_bond"])
    }
    valued = found["one bond"]
    compare(run, 16, valued, other_schedule(run, 16, quotes=quotes, xva={"funding": "one_bond"}))
    run.add("table 16: FCA over CVA", 392 / 121, valued.total("fca")[0] / valued.total("cva")[0], 0.0, "rounding")
    bars(run, "strategies", "the swap of table 16", found, ["CVA", "DVA", "FCA", "FBA", "total"])


def cleared_and_not(
    side: str, notional: float, years: float, terms: Table, spread: float, **settings: Any
) -> tuple[Valued, Valued]:
    def one(cleared: bool) -> Valued:
        margin = (SHORTFALL if cleared else SIMM) | {"spread": spread}
        sets = {"A": terms | {"cleared": cleared, "initial_margin": margin}}
        return par_swap(side, notional, years, quick=False, netting_sets=sets, xva={"funding": "perfect"}, **settings)

    return one(True), one(False)


def cleared_receiver(run: Experiment) -> None:
    """Tables 19 to 21."""
    if run.quick:
        return
    settings = capital("saccr", "A+", 0.1, 0.2) | {"quotes": credit(0.035, 0.045, 0.5)}
    for table, valued in zip((20, 21), cleared_and_not("receiver", 1e7, 2, {}, 0.08, **settings), strict=True):
        needed = -ADJUSTMENTS[table]["cva"] / (0.5 * 0.045 * 2) / 1e7
        cause = f"unexplained, and out of scale: the printed CVA needs a mean exposure of {needed:.1f} notionals"
        causes = dict.fromkeys(ADJUSTMENTS[table], (cause, None)) | {"fca": interest_on_capital(table, 0.07, 0.1)}
        compare(run, table, valued, causes | ({"total": misadded(21)} if table == 21 else {}))


def cleared_payer(run: Experiment) -> None:
    """Tables 22 to 24."""
    if run.quick:
        return
    settings = capital("saccr", "A+", 0.15, 0.3) | {"quotes": credit(0.03, 0.04)}
    cleared, uncleared = cleared_and_not("payer", 1e6, 1.5, csa("post_only", 0.0004), 0.008, **settings)
    cause, interest = interest_on_capital(24, 0.065, 0.15)
    fca = {
        23: (f"{cause}; but the KVA that fits is table 24's, not this table's", interest),
        24: ("unexplained: within 1% of r/γ of the printed KVA, which is table 23's FCA", interest),
    }
    for table, valued in (23, cleared), (24, uncleared):
        default, cva = flat_kva(valued.profile("ead")[0], 1.5, "A+", 0.15, 0.3)
        mva = -valued.total("mva")[0]
        causes = {
            "cva": ("unexplained" + "; a clearing house posts us no margin" * (table == 23), None),
            "colva": frequent_colva(run, table),
            "fca": fca[table],
            "kva": (
                "unexplained: today's capital held level, as in table 13, does not fit",
                default + cva * (table == 24),
            ),
            "mva": (
                f"printed as a gain, and unexplained: it needs 1/{mva / ADJUSTMENTS[table]['mva']:.0f} of our margin. "
                "The table's other spread, 4 bp, would nearly fit table 23 but not 24",
                mva * 0.0004 / 0.008,
            ),
        }
        compare(run, table, valued, causes)

    # The first coupon is fixed, so the swap is a bond to that date less a coupon bond.
    rate, bonds, durations = schedule(1.5)
    slope = 1e6 * (bonds[-1] * durations[-1] + rate / 2 * bonds @ durations - durations[0])
    formula = NORMAL.pdf(NORMAL.inv_cdf(0.975)) / 0.025 * slope * VASICEK["volatility"] * math.sqrt(7 / 365)
    cause = "ours is a regression's; the formula is linear in the short rate"
    run.add("table 23: margin today, by equation 6.2.2", formula, cleared.profile("posted")[0], 0.0, cause)
    found = {"cleared": cleared, "uncleared": uncleared}
    bars(run, "clearing", "the swap of table 22", found, ["CVA", "ColVA", "KVA", "MVA", "total"])


def bars(run: Experiment, figure: str, title: str, found: dict[str, Valued], names: list[str]) -> None:
    width = 0.8 / len(found)
    with run.figure(figure) as (panel,):
        for place, (label, valued) in enumerate(found.items()):
            offsets = np.arange(len(names)) + (place + 0.5) * width - 0.4
            heights = [valued.total(name.lower())[0] for name in names]
            drawn = panel.bar(offsets, heights, width, label=label)
            panel.bar_label(drawn, [f"{round(height)}".replace("-", "−") for height in heights], padding=2, fontsize=7)
        panel.set(title=title, xticks=range(len(names)), xticklabels=names, ylabel="adjustment")
        panel.margins(y=0.08)
