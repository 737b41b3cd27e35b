"""Tao (2021), Semilinear PDEs for valuation under credit, collateral and funding: the case studies of chapter 3."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import COARSE, DEEP, Experiment, main
from formulas import black_scholes, normal_nodes, time_nodes

import jxva.deal as jd

SPOTS = (50.0, 100.0, 150.0, 200.0)
RISING = [[0.0, 0.04], [100.0, 0.04], [300.0, 1.0]]
FALLING = [[0.0, 1.0], [100.0, 0.68], [300.0, 0.04]]
BOTH_WAYS = [[0.0, 1.0], [100.0, 0.04], [300.0, 1.0]]


def deal(calls: float, puts: float, strike: float, borrow: float, lend: float, hazard: Any) -> jd.Deal:
    """Tables 3.1 to 3.3. All three deals have one shape, so that one compiled program prices them."""
    return jd.Deal(
        maturity=1.0,
        rate=lend,
        asset=jd.Asset(spot=100.0, volatility=0.4),
        legs=[jd.Leg("call", strike, calls), jd.Leg("put", strike, puts)],
        funding=jd.Funding(borrow, lend),
        collateral=jd.Collateral(fraction=0.5, rate=0.002),
        bank=jd.Bank(hazard=0.02, recovery=0.4, funding_dva=True),
        counterparty=jd.Counterparty(hazard, recovery=0.4, default_above=300.0),
    )


CALL = deal(1, 0, 100, 0.005, 0.005, RISING)
PUT = deal(0, 1, 200, 0.005, 0.005, FALLING)
STRADDLE = deal(1, 1, 100, 0.007, 0.004, BOTH_WAYS)
DEALS = {"call": CALL, "put": PUT, "straddle": STRADDLE}


class SwappedRates(jd.AbstractDriver):
    """Equation 3.1.4 as printed: f⁺ applies where the seller borrows, which is where the bank lends."""

    def terms(self, deal: jd.Deal, state: jd.State) -> dict[str, Any]:
        swapped = deal.replace({"funding.borrow": deal.funding.lend, "funding.lend": deal.funding.borrow})
        return jd.XVADriver().terms(swapped, state)


def price(deal: jd.Deal, spot: float, changes: dict[str, Any], solver: jd.AbstractSolver = COARSE) -> jd.Solution:
    return jd.solve(deal.replace({"asset.spot": spot, **changes}), solver)


def constant(hazard: float) -> list[list[float]]:
    return [[spot, hazard] for spot, _ in RISING]


def printed_levels(run: Experiment) -> None:
    """Every price that the text gives. The rest of the thesis's results are charts."""
    ours = price(CALL, 50, {}, run.pde)
    node = price(CALL, np.linspace(0, 300, 1000)[167], {"counterparty.hazard": constant(0.04)}, run.pde)
    cause = "inferred: a constant hazard rate of 4%, read at S = 50.15, a node of 1,000 from 0 to 300"
    run.add("call at S = 50", 0.491, ours.value, ours.error, cause, node.value)

    cause = "inferred: the printed level is that of a constant hazard rate, not of the stated one"
    ours, check = (price(PUT, 1, changes, run.pde) for changes in ({}, {"counterparty.hazard": constant(0.04)}))
    run.add("put at S = 1", "about 200", ours.value, ours.error, f"{cause}; the check has 4%", check.value)

    cause += "; the check also has f⁺ as printed"
    levels = [(50, 0.2, 0.04, 50), (50, 0.8, 0.04, 50.5), (100, 0.2, 0.04, 31), (100, 0.8, 0.04, 31.5)]  # 3.6.1
    levels += [(50, 0.5, 0.08, 50), (50, 0.5, 0.4, 45), (100, 0.5, 0.08, 31), (100, 0.5, 0.4, 28)]  # 3.6.3
    for spot, fraction, least, paper in levels:
        stated = {"collateral.fraction": fraction, "counterparty.hazard": [[0, 1], [100, least], [300, 1]]}
        printed = {"counterparty.hazard": constant(least), "driver": SwappedRates()}
        ours, check = (price(STRADDLE, spot, changes, run.pde) for changes in (stated, stated | printed))
        case = f"straddle at S = {spot}, α = {fraction}, least hazard {least:.0%}"
        run.add(case, paper, ours.value, ours.error, cause, check.value)


def value_against_spot(run: Experiment) -> None:
    spots = np.linspace(5, 299, 8 if run.quick else 60)
    with run.figure("values", 6) as axes:
        for above, below, (name, deal) in zip(axes[:3], axes[3:], DEALS.items(), strict=True):
            solutions = [price(deal, spot, {}) for spot in spots]
            adjusted, risk_free = np.array([(one.value, one.risk_free_value) for one in solutions]).T
            above.plot(spots, adjusted, label="adjusted")
            above.plot(spots, risk_free, "--", label="Black–Scholes")
            above.set(title=name, xlabel="spot", ylabel="value")
            cva, barrier = (np.array([one.adjustments[part] for one in solutions]) for part in ("cva", "barrier"))
            below.plot(spots, cva, label="CVA")
            below.plot(spots, barrier, label="default at 300")
            below.plot(spots, adjusted - risk_free - cva - barrier, label="funding and collateral")
            below.set(xlabel="spot", ylabel="adjustment")


def convergence(run: Experiment) -> None:
    """The paper's implicit Euler scheme is of first order in time. Here the error falls fourfold with each halving."""
    sizes = [256] if run.quick else [64, 256, 1024]
    with run.figure("convergence", 2) as axes:
        for panel, name in zip(axes, ("call", "straddle"), strict=True):
            for spot in (50.0, 100.0, 150.0, 250.0):
                deal = DEALS[name].replace({"asset.spot": spot})
                solutions = [jd.solve(deal, jd.PDE(cells=cells, steps=cells // 4)) for cells in sizes]
                pairs = zip(sizes, solutions, strict=True)
                values = {n // 4 // 2**i: value for n, one in pairs for i, value in enumerate(one.details["grids"])}
                steps = sorted(values)
                panel.loglog(steps, [abs(values[n] - solutions[-1].value) for n in steps], "o-", label=f"S = {spot:g}")
                if spot == 100:
                    fine, middle, coarse = solutions[-1].details["grids"]
                    run.add(f"{name}: order of convergence", "converges", np.log2((coarse - middle) / (middle - fine)))
            panel.set(
                title=name, xlabel="time steps, with four times as many cells", ylabel="error before extrapolation"
            )


class Sweep(NamedTuple):
    low: float
    high: float
    changes: Callable[[float], dict[str, Any]]
    trend: str  # of the value, as the thesis reports it


def sweeps_of(name: str) -> dict[str, Sweep]:
    """Sections 3.3 and 3.6. The call has one funding rate, and its hazard rate is flat below the strike."""
    call = name == "call"
    rates = ["funding.borrow", "funding.lend"] if call else ["funding.borrow"]

    def hazard(least: float) -> dict[str, Any]:
        return {"counterparty.hazard": [[0, least if call else 1], [100, least], [300, 1]]}

    def strike(level: float) -> dict[str, Any]:
        return {"legs[0].strike": level, "legs[1].strike": level}

    return {
        "collateral fraction": Sweep(0.2, 0.8, lambda x: {"collateral.fraction": x}, "a rise"),
        "funding rate": Sweep(0.005, 0.095 if call else 0.155, lambda x: dict.fromkeys(rates, x), "a rise"),
        "least hazard": Sweep(0.08, 0.4, hazard, "a fall"),
        "loss given default": Sweep(0.2, 0.8, lambda x: {"counterparty.recovery": 1 - x}, "a fall"),
        "strike": Sweep(80, 120, strike, "a fall" if call else "a rise"),
    }


def trends(run: Experiment) -> None:
    for name in "call", "straddle":
        for label, (low, high, changes, trend) in sweeps_of(name).items():
            spot = 50 if label == "strike" else 100
            before, after = (price(DEALS[name], spot, changes(x), run.pde) for x in (low, high))
            cause, check = "", None
            if (name, label) == ("straddle", "funding rate"):
                ends = [price(STRADDLE, spot, changes(x) | {"driver": SwappedRates()}, run.pde) for x in (low, high)]
                cause, check = "the paper has f⁺ on the seller's side", ends[1].value - ends[0].value
            case = f"{name} at S = {spot}: change as the {label} goes from {low:g} to {high:g}"
            run.add(case, trend, after.value - before.value, before.error + after.error, cause, check)


def sweeps(run: Experiment) -> None:
    """Figures 3.6 to 3.15 and 3.22 to 3.31."""
    for name in "call", "straddle":
        with run.figure(f"{name}-sweeps", 5) as axes:
            for panel, (label, sweep) in zip(axes, sweeps_of(name).items(), strict=True):
                points = np.linspace(sweep.low, sweep.high, 2 if run.quick else 9)
                for spot in SPOTS:
                    values = np.array([price(DEALS[name], spot, sweep.changes(x)).value for x in points])
                    panel.plot(points, values - values[0], label=f"S = {spot:g}, from {values[0]:.2f}")
                panel.set(xlabel=label, ylabel=f"change in the {name}'s value")


def rates_by_side(run: Experiment) -> None:
    """Assumptions 2 and 3 of section 2.2, which the thesis puts no numbers to. Its column holds the closed form."""
    funding = jd.Funding(borrow=0.05, lend=0.01, repo=0.035, reverse_repo=0.025)
    collateral = jd.Collateral(lambda time, spot: 0.2 + 0.6 * time**2, held_rate=0.02, posted_rate=0.015)
    # A bought call is funded, is hedged short, and brings collateral in. A sold one does the opposite.
    for case, sign, rate, repo, interest in ("bought", 1.0, 0.05, 0.025, 0.02), ("sold", -1.0, 0.01, 0.035, 0.015):
        deal = jd.Deal(1.0, 0.03, CALL.asset, [jd.Leg("call", 100.0, sign)], funding, collateral)
        solution, discount = jd.solve(deal, run.pde), 0.6 * rate + 0.4 * interest  # α has a mean of 0.4
        formula = sign * math.exp(repo - discount) * black_scholes(1, 100, 100, 1, repo, 0.4)[0]
        run.add(
            f"{case} call, with f±, h±, c± and a rising share of collateral", formula, solution.value, solution.error
        )


def threshold(run: Experiment) -> None:
    """Section 2.1.3 has one in words. On the risk-free value, ColVA is the interest on a strip of compound options."""
    if run.quick:
        return
    normals, weights = normal_nodes(2001)
    formula = 0.0
    for time, length in zip(*time_nodes(0, 1), strict=True):
        spots = 100 * np.exp((0.03 - 0.4**2 / 2) * time + 0.4 * math.sqrt(time) * normals)
        held = np.maximum(black_scholes(1, spots, 100, 1 - time, 0.03, 0.4)[0] - 10, 0)
        formula -= length * math.exp(-0.03 * time) * 0.02 * (weights @ held)
    collateral = jd.Collateral(1.0, 0.05, threshold=10.0)
    deal = jd.Deal(1.0, 0.03, CALL.asset, [jd.Leg("call", 100.0)], collateral=collateral, close_out="risk_free")
    solution = jd.solve(deal, run.pde)
    run.add(
        "call, collateral above 10 at a spread of 2%: ColVA", formula, solution.adjustments["colva"], solution.error
    )


def deep_solver(run: Experiment) -> None:
    """A simulation cannot see the barrier, so both solvers go without it."""
    if run.quick:
        return
    for name, deal in DEALS.items():
        for spot in SPOTS:
            deep, grid = (price(deal, spot, {"counterparty.default_above": None}, solver) for solver in (DEEP, run.pde))
            case = f"{name} at S = {spot:g}, no barrier, by the deep solver"
            run.add(case, "not given", deep.value, deep.error, "the check is the PDE's", grid.value)


PARTS = [printed_levels, value_against_spot, convergence, trends, sweeps, rates_by_side, threshold, deep_solver]

if __name__ == "__main__":
    main("tao", __doc__, PARTS)
