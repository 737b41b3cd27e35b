"""Lee and Zhou's swap on a random short rate: where its equation is linear, and how far off that value is elsewhere.

The slides give no numbers, so the terms are ours, on a notional of 100, and the paper's column holds the linear value.
Their swap makes one payment. The coupon-paying swap and the swaption are not in the slides.
"""

from __future__ import annotations

import lee_zhou_linear as linear
import numpy as np
from common import DEEP, REGRESSION, Experiment
from lee_zhou_linear import COUPONS, RATE, SINGLE, SWAPTION, Terms, linear_value

import jxva.deal as jd

PAYER, RECEIVER = Terms(), Terms(quantity=-100.0)
LAST_PERIOD = "F changes sign in the last period, when the coupon is fixed and there is little left to hedge"
ON_REPO = "with the hedge on repo, F is the uncollateralised value, which changes sign"
ONE_RATE = "; the check lends and borrows at one rate"


def swap_solver(run: Experiment) -> jd.PDE:
    """A swap's steps are shared out among its periods, so it needs more than the usual coarse grid has."""
    return jd.PDE(cells=256, steps=128) if run.quick else run.pde


def deal(kind: str, terms: Terms) -> jd.Deal:
    start = 0.0 if kind == COUPONS else linear.EXPIRY
    dates = {} if kind == COUPONS else {"start": start, "settlement": "cash"}
    leg_type = "payer_swaption" if kind == SWAPTION else "swap"
    return jd.Deal(
        maturity=start + linear.YEARS,
        rate=RATE,
        short_rate=jd.ShortRate(linear.REVERSION, linear.VOLATILITY, linear.LONG_TERM_RATE, terms.hedge_tenor),
        legs=[jd.Leg(leg_type, linear.STRIKE, terms.quantity, payments=linear.YEARS, **dates)],
        funding=jd.Funding(RATE + terms.borrow, RATE + terms.lend, RATE if terms.on_repo else None),
        collateral=jd.Collateral(linear.FRACTION, held_rate=RATE + terms.held, posted_rate=RATE + terms.posted),
        bank=jd.Bank(linear.BANK_HAZARD, 1 - linear.LOSS),
        counterparty=jd.Counterparty(linear.CLIENT_HAZARD, 1 - linear.LOSS),
        close_out="risk_free",
    )


def kinds(run: Experiment) -> list[str]:
    return [SINGLE, COUPONS] if run.quick else [SINGLE, COUPONS, SWAPTION]


def compare(run: Experiment, case: str, kind: str, terms: Terms, cause: str = "") -> None:
    """A payer hedges by buying bonds, so it borrows; a receiver sells them, and lends."""
    spread = terms.borrow if terms.quantity > 0 else terms.lend
    solution, check = jd.solve(deal(kind, terms), swap_solver(run)), None
    if cause:
        cause, check = (
            cause + ONE_RATE,
            jd.solve(deal(kind, terms._replace(borrow=spread, lend=spread)), swap_solver(run)).value,
        )
    run.add(f"{kind}, {case}", linear_value(kind, terms, spread), solution.value, solution.error, cause, check)


def linear_swaps(run: Experiment) -> None:
    """The slides' case: the treasury funds the bonds of the hedge, which outweigh the value, so F keeps its sign."""
    for kind in kinds(run):
        cases = ("bought", "sold") if kind == SWAPTION else ("paying fixed", "receiving fixed")
        for case, terms in zip(cases, (PAYER, RECEIVER), strict=True):
            compare(run, f"{case}: linear value, and PDE", kind, terms, LAST_PERIOD * (kind == COUPONS))


def collateral_rates(run: Experiment) -> None:
    """They are charged on the risk-free value, so two of them leave the equation linear."""
    for side in "held", "posted":
        compare(run, f"2% over the short rate on collateral {side}", SINGLE, PAYER._replace(**{side: 0.02}))


def nonlinear_swaps(run: Experiment) -> None:
    """The driver is the lesser of its two linear forms, so where F changes sign a linear value is too high."""

    def excess(kind: str, terms: Terms) -> float:
        return linear_value(kind, terms, terms.borrow) - float(jd.solve(deal(kind, terms), swap_solver(run)).value)

    for kind in kinds(run):
        terms = PAYER._replace(hedge_tenor=50.0)
        compare(run, "hedged with a 50-year bond", kind, terms, LAST_PERIOD * (kind == COUPONS))
    on_repo = [SINGLE] if run.quick else kinds(run)
    for kind in on_repo:
        compare(run, "hedged on repo", kind, PAYER._replace(on_repo=True), ON_REPO * (kind != SWAPTION))

    spreads = np.linspace(0, 0.04, 2 if run.quick else 5)
    tenors = [5.0] if run.quick else [2.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0]
    with run.figure("swaps", 3) as (values, by_tenor, by_spread):
        for kind, marker in zip(kinds(run), "so+", strict=False):
            style = {"marker": marker, "fillstyle": "none", "ms": 7}  # hollow, as some coincide
            cases = [PAYER._replace(borrow=spread) for spread in spreads]
            (line,) = values.plot(100 * spreads, [linear_value(kind, each, each.borrow) for each in cases], label=kind)
            ours = [jd.solve(deal(kind, each), swap_solver(run)).value for each in cases]
            values.plot(100 * spreads, ours, linestyle="", color=line.get_color(), **style)
            by_tenor.plot(tenors, [excess(kind, PAYER._replace(hedge_tenor=tenor)) for tenor in tenors], **style)
            if kind in on_repo:
                by_spread.plot(100 * spreads, [excess(kind, each._replace(on_repo=True)) for each in cases], **style)
        funded, spread, gap = "treasury funds the hedge", "borrowing spread, %", "linear value less the PDE's"
        values.set(title=funded, xlabel=spread, ylabel="value on 100: linear (lines), PDE (marks)")
        by_tenor.set(title=f"{funded}, at 2%", xlabel="years of the hedging bond", ylabel=gap)
        by_spread.set(title="hedge on repo", xlabel=spread, ylabel=gap)


def swaps_by_simulation(run: Experiment) -> None:
    if run.quick:
        return
    for kind, terms in (SINGLE, PAYER), (COUPONS, PAYER._replace(on_repo=True)), (SWAPTION, PAYER):
        formula, grid = linear_value(kind, terms, terms.borrow), jd.solve(deal(kind, terms), swap_solver(run)).value
        cause = f"{ON_REPO}; the check is the PDE's" if terms.on_repo else ""
        for label, solver in ("regression", REGRESSION), ("deep solver", DEEP):
            solution = jd.solve(deal(kind, terms), solver)
            case = f"{kind}{', hedged on repo' * terms.on_repo}: linear value, and {label}"
            run.add(case, formula, solution.value, solution.error, cause, grid if cause else None)
