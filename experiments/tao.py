"""Tao (2021), Semilinear PDEs for valuation under credit, collateral and funding: the case studies of chapter 3."""

from __future__ import annotations

from typing import Any

import numpy as np
from common import Experiment, main

import jxva.deal as jd

SPOTS = (50.0, 100.0, 150.0, 200.0)
RISING = [[0.0, 0.04], [100.0, 0.04], [300.0, 1.0]]
FALLING = [[0.0, 1.0], [100.0, 0.68], [300.0, 0.04]]
BOTH_WAYS = [[0.0, 1.0], [100.0, 0.04], [300.0, 1.0]]
FLAT = [[0.0, 0.04], [100.0, 0.04], [300.0, 0.04]]
STRADDLE_LEVELS = [(50, 0.2, 50.0), (50, 0.8, 50.5), (100, 0.2, 31.0), (100, 0.8, 31.5)]  # spot, α, value: 3.6.1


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
COARSE = jd.PDE(cells=256, steps=64)  # ample for a figure


def price(run: Experiment, deal: jd.Deal, spot: float, changes: dict[str, Any] | None = None) -> jd.Solution:
    return jd.solve(deal.replace({"asset.spot": spot, **(changes or {})}), COARSE if run.quick else jd.PDE())


def sketch(deal: jd.Deal, spot: float, changes: dict[str, Any]) -> jd.Solution:
    return jd.solve(deal.replace({"asset.spot": spot, **changes}), COARSE)


def printed_levels(run: Experiment) -> None:
    def add(case: str, paper: float, solution: jd.Solution, cause: str) -> None:
        run.add(case, paper, solution.value, solution.error, cause)

    flat = {"counterparty.hazard": FLAT}
    add("call at S = 50", 0.491, price(run, CALL, 50), "a slip: the stated parameters do not give the printed figure")
    add("call at S = 50, constant 4% hazard", 0.491, price(run, CALL, 50, flat), "nor does a constant hazard")
    for spot, fraction, paper in STRADDLE_LEVELS:
        case, changes = f"straddle at S = {spot}, α = {fraction}", {"collateral.fraction": fraction}
        add(case, paper, price(run, STRADDLE, spot, changes), "the printed level is that of a constant 4% hazard")
        add(
            f"{case}, constant 4% hazard",
            paper,
            price(run, STRADDLE, spot, changes | flat),
            "printed to halves; see also the paper's f⁺",
        )
    for spot, hazard, paper in [(50, 0.08, 50), (50, 0.4, 45), (100, 0.08, 31), (100, 0.4, 28)]:
        constant = {"counterparty.hazard": [[level, hazard] for level, _ in FLAT]}
        case = f"straddle at S = {spot}, constant {hazard:.0%} hazard"
        add(case, paper, price(run, STRADDLE, spot, constant), "printed to whole numbers")

    for name, low, high, cause in [
        ("call", {"funding.borrow": 0.005}, {"funding.borrow": 0.095, "funding.lend": 0.095}, ""),
        ("straddle", {"funding.borrow": 0.005}, {"funding.borrow": 0.155}, "the paper's f⁺ branch is the seller's"),
    ]:
        before, after = (price(run, DEALS[name], 100, changes) for changes in (low, high))
        case = f"{name} at S = 100: change as funding goes from 0.5% to {high['funding.borrow']:.1%}"
        run.add(case, "a rise", after.value - before.value, before.error + after.error, cause)


class SwappedRates(jd.AbstractDriver):
    """Equation 3.1.4 as printed: f⁺ applies where the seller borrows, which is where the bank lends."""

    def terms(self, deal: jd.Deal, state: jd.State) -> dict[str, Any]:
        swapped = deal.replace({"funding.borrow": deal.funding.lend, "funding.lend": deal.funding.borrow})
        return jd.XVADriver().terms(swapped, state)


def the_papers_funding_branch(run: Experiment) -> None:
    if run.quick:
        return
    printed = STRADDLE.replace({"driver": SwappedRates(), "counterparty.hazard": FLAT})
    for spot, fraction, paper in STRADDLE_LEVELS:
        solution = price(run, printed, spot, {"collateral.fraction": fraction})
        case = f"straddle at S = {spot}, α = {fraction}, constant 4% hazard, the paper's f⁺"
        run.add(case, paper, solution.value, solution.error, "printed to halves")
    before, after = (price(run, printed, 100, {"funding.borrow": rate}) for rate in (0.005, 0.155))
    case = "straddle at S = 100: change as the paper's f⁺ goes from 0.5% to 15.5%"
    run.add(case, "a rise", after.value - before.value, before.error + after.error)


def value_against_spot(run: Experiment) -> None:
    spots = np.linspace(5, 299, 8 if run.quick else 60)
    with run.figure("values", 6) as axes:
        for above, below, (name, deal) in zip(axes[:3], axes[3:], DEALS.items(), strict=True):
            solutions = [sketch(deal, spot, {}) for spot in spots]
            above.plot(spots, [solution.value for solution in solutions], label="adjusted")
            above.plot(spots, [solution.risk_free_value for solution in solutions], "--", label="Black–Scholes")
            above.set(title=name, ylabel="value")
            for part in ("cva", "barrier", "funding_dva", "colva", "fca"):
                below.plot(spots, [solution.adjustments[part] for solution in solutions], label=part)
            below.set(xlabel="spot", ylabel="adjustment")


def convergence(run: Experiment) -> None:
    """The paper's implicit Euler scheme is of first order in time. Here the error falls fourfold with each halving."""
    sizes = [256] if run.quick else [64, 256, 1024]
    with run.figure("convergence", 2) as axes:
        for panel, name in zip(axes, ("call", "straddle"), strict=True):
            for spot in (50.0, 100.0, 150.0, 250.0):
                deal = DEALS[name].replace({"asset.spot": spot})
                solutions = [jd.solve(deal, jd.PDE(cells, cells // 4)) for cells in sizes]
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


def sweeps(run: Experiment) -> None:
    """Figures 3.6 to 3.15 and 3.22 to 3.31."""
    for name, edge, highest in (("call", None, 0.095), ("straddle", 1.0, 0.155)):
        funded = ["funding.borrow", "funding.lend"] if name == "call" else ["funding.borrow"]
        ranges = {
            "collateral fraction": (0.2, 0.8, ["collateral.fraction"], lambda x: x),
            "funding rate": (0.005, highest, funded, lambda x: x),
            "least hazard": (
                0.08,
                0.4,
                ["counterparty.hazard"],
                lambda x, edge=edge: [[0, edge or x], [100, x], [300, 1]],
            ),
            "loss given default": (0.2, 0.8, ["counterparty.recovery"], lambda x: 1 - x),
            "strike": (80, 120, ["legs[0].strike", "legs[1].strike"], lambda x: x),
        }
        with run.figure(f"{name}-sweeps", len(ranges)) as axes:
            for panel, (label, (low, high, keys, setting)) in zip(axes, ranges.items(), strict=True):
                points = np.linspace(low, high, 2 if run.quick else 9)
                for spot in SPOTS:
                    values = [sketch(DEALS[name], spot, dict.fromkeys(keys, setting(x))).value for x in points]
                    panel.plot(points, np.array(values) - values[0], label=f"S = {spot:g}, from {values[0]:.2f}")
                panel.set(xlabel=label, ylabel=f"change in the {name}'s value")


def deep_solver(run: Experiment) -> None:
    """A simulation cannot see the barrier, so both solvers go without it."""
    if run.quick:
        return
    for name, deal in DEALS.items():
        deal = deal.replace({"counterparty.default_above": None})
        grid, deep = jd.solve(deal, jd.PDE()), jd.solve(deal, jd.DeepBSDE(paths=2**16, steps=20, iterations=1000))
        run.add(f"{name} at S = 100, no barrier, by PDE", "not given", grid.value, grid.error)
        run.add(f"{name} at S = 100, no barrier, by the deep solver", "not given", deep.value, deep.error)


PARTS = [printed_levels, the_papers_funding_branch, value_against_spot, convergence, sweeps, deep_solver]

if __name__ == "__main__":
    main("tao", __doc__, PARTS)
