"""Lee and Zhou, Recovering Linear Equations of XVA in Bilateral Contracts: linear cases, swaps, and a pitfall."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from common import DEEP, REGRESSION, Experiment, main
from jaxtyping import Float
from lee_zhou_swaps import collateral_rates, linear_swaps, nonlinear_swaps, swaps_by_simulation

import jxva.deal as jd

ASSET = jd.Asset(spot=100.0, volatility=0.2)


def deal(*legs: jd.Leg, borrow: float = 0.3) -> jd.Deal:
    """The rates of the slides' numerical test. They give no spot or strike, so both are 100 here."""
    return jd.Deal(maturity=0.5, rate=0.005, asset=ASSET, legs=legs, funding=jd.Funding(borrow=borrow, lend=0.001))


def linear_cases(run: Experiment) -> None:
    """The slides prove these linear and print no figure, so the closed form stands in the paper's column."""
    credit = {"close_out": "risk_free", "bank.hazard": 0.02, "counterparty.hazard": 0.05}
    cases = {
        "sold call": deal(jd.Leg("call", 100.0, -1.0)),
        "sold put": deal(jd.Leg("put", 100.0, -1.0)),
        "sold forward, with default": deal(jd.Leg("forward", 100.0, -1.0)).replace(credit),
        "sold floating-strike Asian call": deal(jd.Leg("call", 1.0, -1.0, strike_on="geometric_average")),
    }
    for name, case in list(cases.items())[: 1 if run.quick else None]:
        exact = jd.solve(case, jd.Analytic()).value
        solvers: dict[str, jd.AbstractSolver] = {"PDE": run.pde}
        if not run.quick:
            solvers |= {"regression": REGRESSION, "deep solver": DEEP}
        for label, solver in solvers.items():
            solution = jd.solve(case, solver)
            run.add(f"{name}: closed form, and {label}", exact, solution.value, solution.error)


def plain_regressions(call: jd.Deal, seeds: int) -> tuple[Float[np.ndarray, " seeds"], float]:
    """The slides' test: 10,000 paths, steps of 0.025 and quadratic polynomials. Also one run's own error estimate."""
    settings = {"scheme": "plain", "paths": 10_000, "steps": 20, "basis": "monomial", "degree": 2}
    solutions = [jd.solve(call, jd.LSM(seed=seed, **settings)) for seed in range(seeds)]
    return np.array([solution.value for solution in solutions]), float(solutions[0].details["standard_error"])


def failure_of_plain_regression(run: Experiment) -> None:
    """The slides' text gives no number for the outcome, so this measures the scheme's bias and spread afresh."""
    seeds, rates = (20, [0.005, 0.3]) if run.quick else (200, [0.005, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3])
    calls = [deal(jd.Leg("call", 100.0, -1.0), borrow=rate) for rate in rates]
    exact = np.array([jd.solve(call, jd.Analytic()).value for call in calls])
    values, own_errors = map(np.array, zip(*(plain_regressions(call, seeds) for call in calls), strict=True))
    misses, spreads = exact[:, None] - values, values.std(1, ddof=1)

    linear = plain_regressions(calls[-1].replace({"funding.lend": 0.3}), seeds)[0]
    cause = "the scheme's bias, not the kink between the rates: the check lends at 30% too, which keeps the price"
    case = f"sold call, plain regression: mean of {seeds} seeds"
    run.add(case, exact[-1], values[-1].mean(), spreads[-1] / seeds**0.5, cause, linear.mean())
    cause = "noise in the regressed hedge, times the funding spread: the check borrows at the risk-free rate"
    case = "sold call, plain regression: standard deviation over seeds"
    run.add(case, "not given", spreads[-1], spreads[-1] / (2 * seeds - 2) ** 0.5, cause, spreads[0])
    run.add("sold call, plain regression: standard error from one run's paths", "not given", own_errors[-1])

    hedged = None if run.quick else np.array([jd.solve(call, REGRESSION).value for call in calls])
    with run.figure("regression", 2) as (sweep, scatter):
        mean = misses.mean(1)
        sweep.plot(rates, mean, "o-", label=f"plain: mean of {seeds} seeds")
        sweep.fill_between(rates, mean - spreads, mean + spreads, alpha=0.2, label="plain: ± its deviation")
        if hedged is not None:
            sweep.plot(rates, exact - hedged, "s-", color="C1", ms=4, label="hedged, jxva's default")
        sweep.set(xlabel="borrowing rate", ylabel="seller's price less the closed form")
        scatter.hist(-values[-1], bins=20, label="plain")
        scatter.axvline(-exact[-1], color="C6", label="closed form")
        scatter.set(xlabel="seller's price, borrowing at 30%", ylabel="seeds")


def carr_madan(run: Experiment) -> None:
    """A sold log contract, as a bond and strips of puts and calls."""

    def strips(count: int) -> Sequence[jd.Leg]:
        strikes = 100 * np.exp(np.linspace(-1, 1, count))
        return jd.carr_madan(lambda spot: 200 * jnp.log(spot / 100), strikes, pivot=100.0)[1:]  # The bond is zero.

    count = 21 if run.quick else 41
    legs = strips(count)
    rates = [0.001, 0.3] if run.quick else np.linspace(0.001, 0.3, 9)
    deals = [deal(*legs, borrow=rate) for rate in rates]
    wholes, sums = [jd.solve(one, run.pde) for one in deals], [jd.sum_of_parts(one) for one in deals]
    formula = 200 * (0.001 - 0.2**2 / 2) * 0.5 * np.exp(-0.001 * 0.5)
    finer = None if run.quick else jd.sum_of_parts(deal(*strips(2 * count - 1), borrow=0.001)).value
    cause = "the strikes' spacing, which the check halves"
    run.add("log contract, one rate: its formula, and the strips", formula, sums[0].value, 0, cause, finer)
    for i, label in ((0, "one rate"), (-1, "borrowing at 30%")):
        cause = "" if sums[i].relation == "price" else f"the sum is a {sums[i].relation}: the parts' funding nets"
        run.add(f"log contract, {label}: sum of parts, and PDE", sums[i].value, wholes[i].value, wholes[i].error, cause)
    with run.figure("carr-madan") as (panel,):
        panel.plot(rates, [whole.value for whole in wholes], "o-", label="as one deal")
        panel.plot(rates, [parts.value for parts in sums], "o--", label="sum of the parts")
        panel.set(xlabel="borrowing rate", ylabel="value of a sold log contract")


PARTS = [
    linear_cases,
    linear_swaps,
    collateral_rates,
    nonlinear_swaps,
    swaps_by_simulation,
    failure_of_plain_regression,
    carr_madan,
]

if __name__ == "__main__":
    main("lee_zhou", __doc__, PARTS)
