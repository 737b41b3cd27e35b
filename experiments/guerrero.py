"""Guerrero (2013), Valuation of Over-the-Counter Derivatives with Collateralization: chapters 3 to 5.

The thesis gives formulas and no numbers. Its column here holds those formulas, worked out apart from jxva.
"""

from __future__ import annotations

import math

import numpy as np
from common import REGRESSION, Experiment, main
from formulas import exchange
from scipy.integrate import quad

import jxva.deal as jd

MATURITY, VOLATILITY, DIVIDEND = 3.0, 0.25, 0.01
FUNDING, REPO, COLLATERAL = 0.05, 0.03, 0.02
FOREIGN_FUNDING, FOREIGN_COLLATERAL = 0.06, 0.045

# The thesis measures everything from the unsecured funding rate, so that is the deal's own rate.
CALL = jd.Deal(
    maturity=MATURITY,
    rate=FUNDING,
    asset=jd.Asset(spot=100.0, volatility=VOLATILITY, dividend=DIVIDEND),
    legs=[jd.Leg("call", 100.0)],
    funding=jd.Funding(repo=REPO),
    collateral=jd.Collateral(fraction=1.0, rate=COLLATERAL, foreign_rate=FUNDING),
)


GROWTH = math.exp((REPO - DIVIDEND) * MATURITY)
MEAN_PAYOFF = exchange(100 * GROWTH, 100, VOLATILITY * math.sqrt(MATURITY))


def discount_rate(fraction: float) -> float:
    """Theorem 3.1.3."""
    return (1 - fraction) * FUNDING + fraction * COLLATERAL


def compare(run: Experiment, case: str, formula: float, deal: jd.Deal) -> None:
    for label, solver in {"PDE": run.pde, **({} if run.quick else {"closed form": jd.Analytic()})}.items():
        solution = jd.solve(deal, solver)
        run.add(f"{case}, by {label}", formula, solution.value, solution.error)


def collateral(run: Experiment) -> None:
    for label, fraction in (("no", 0.0), ("half", 0.5), ("full", 1.0)):
        formula = math.exp(-discount_rate(fraction) * MATURITY) * MEAN_PAYOFF
        compare(run, f"call, {label} collateral (3.23)", formula, CALL.replace({"collateral.fraction": fraction}))


def liquidity_adjustment(run: Experiment) -> None:
    def integral(fraction: float) -> float:
        """The funding spread on the mean collateral, discounted at the funding rate."""

        def saved(time: float) -> float:
            held = fraction * math.exp(-discount_rate(fraction) * (MATURITY - time)) * MEAN_PAYOFF
            return math.exp(-FUNDING * time) * (FUNDING - COLLATERAL) * held

        return quad(saved, 0, MATURITY)[0]

    fractions = np.linspace(0, 1, 11)
    deals = [CALL.replace({"collateral.fraction": fraction}) for fraction in fractions]
    ours = [jd.liquidity_adjustment(deal, run.pde) for deal in deals]
    for i in (5, 10):
        case = f"liquidity adjustment at α = {fractions[i]:g} (3.34), by PDE"
        run.add(case, integral(fractions[i]), ours[i], jd.solve(deals[i], run.pde).error)
    with run.figure("liquidity") as (panel,):
        panel.plot(fractions, [integral(fraction) for fraction in fractions], label="equation 3.34")
        panel.plot(fractions, ours, "o", label="jxva's PDE")
        panel.set(xlabel="share collateralised", ylabel="liquidity adjustment")


def foreign_collateral(run: Experiment) -> None:
    def deal(rate: float) -> jd.Deal:
        return CALL.replace({"collateral.foreign_rate": FOREIGN_FUNDING, "collateral.rate": rate})

    def formula(rate: float) -> float:
        return math.exp(-(FUNDING - (FOREIGN_FUNDING - rate)) * MATURITY) * MEAN_PAYOFF

    compare(run, "call, foreign collateral (4.18)", formula(FOREIGN_COLLATERAL), deal(FOREIGN_COLLATERAL))
    rates = np.linspace(0, FOREIGN_FUNDING, 7)
    with run.figure("foreign") as (panel,):
        panel.plot(FOREIGN_FUNDING - rates, [formula(rate) for rate in rates], label="equation 4.18")
        panel.plot(FOREIGN_FUNDING - rates, [jd.solve(deal(rate), run.pde).value for rate in rates], "o", label="jxva")
        panel.set(xlabel="funding spread over collateral, in the foreign currency", ylabel="value of the call")


def several_assets(run: Experiment) -> None:
    """Theorem 5.3.1, on two correlated assets with half the value collateralised.

    The thesis remarks that the price is independent of the repo rates. It is not: each is its asset's drift.
    """
    if run.quick:
        return
    asset = jd.Asset(spot=[100.0, 90.0], volatility=[0.25, 0.35], dividend=DIVIDEND, correlation=0.4)
    pair = CALL.replace({"asset": asset, "collateral.fraction": 0.5})
    discount = math.exp(-discount_rate(0.5) * MATURITY)
    deviation = math.sqrt((0.25**2 + 0.35**2 - 2 * 0.4 * 0.25 * 0.35) * MATURITY)
    solution = jd.solve(pair.replace({"legs": [jd.Leg("forward", 100.0, on="basket")]}), jd.Analytic())
    case = "forward on a basket of two (5.11), by closed form"
    run.add(case, discount * (95 * GROWTH - 100), solution.value, solution.error)

    better = pair.replace({"legs": [jd.Leg("forward", 100.0, on="max")]})
    for repos in [REPO, REPO], [0.01, 0.045], [0.045, 0.01]:
        first, second = np.array([100, 90]) * np.exp((np.array(repos) - DIVIDEND) * MATURITY)
        margrabe = second + exchange(first, second, deviation)
        solution = jd.solve(better.replace({"funding.repo": repos}), REGRESSION)
        case = f"forward on the better of two (5.10), repo at {repos[0]:.1%} and {repos[1]:.1%}, by regression"
        run.add(case, discount * (margrabe - 100), solution.value, solution.error)


PARTS = [collateral, liquidity_adjustment, foreign_collateral, several_assets]

if __name__ == "__main__":
    main("guerrero", __doc__, PARTS)
