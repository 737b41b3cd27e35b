"""Lee and Zhou, Recovering Linear Equations of XVA in Bilateral Contracts: linear cases, and a pitfall."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from common import Experiment, main

import jxva.deal as jd

ASSET = jd.Asset(spot=100.0, volatility=0.2)


def deal(*legs: jd.Leg, asset: jd.Asset = ASSET, borrow: float = 0.3) -> jd.Deal:
    """The rates of the slides' numerical test. They give no spot or strike, so both are 100 here."""
    return jd.Deal(maturity=0.5, rate=0.005, asset=asset, legs=legs, funding=jd.Funding(borrow=borrow, lend=0.001))


def pde(run: Experiment) -> jd.PDE:
    return jd.PDE(cells=256, steps=64) if run.quick else jd.PDE()


def regression() -> jd.AbstractSolver:
    return jd.LSM(paths=2**16, fit_paths=2**13, steps=40)


def linear_cases(run: Experiment) -> None:
    """The slides prove these linear and print no figure, so the closed form stands in the paper's column."""
    credit = {"close_out": "risk_free", "bank.hazard": 0.02, "counterparty.hazard": 0.05}
    # A five-year swap at 3% pays 1 − P₅ − 3% (P₁ + … + P₅): cash, less a basket of bonds.
    bonds = np.exp(-0.03 * np.arange(1, 6)) * (0.03 + np.eye(5)[4])
    cases = {
        "sold call": deal(jd.Leg("call", 100.0, -1.0)),
        "sold put": deal(jd.Leg("put", 100.0, -1.0)),
        "sold forward, with default": deal(jd.Leg("forward", 100.0, -1.0)).replace(credit),
        "sold floating-strike Asian call": deal(jd.Leg("call", 1.0, -1.0, strike_on="geometric_average")),
        "receiver swap": deal(
            jd.Leg("forward", 0.2, 500.0, on="basket"), asset=jd.Asset(bonds, 0.02 * np.arange(1, 6), correlation=0.9)
        ).replace({"funding.borrow": 0.05}),
    }
    for name, case in list(cases.items())[: 1 if run.quick else None]:
        exact = jd.solve(case, jd.Analytic()).value
        solvers: dict[str, jd.AbstractSolver] = {"PDE": pde(run)} if case.asset.size == 1 else {}
        for label, solver in (solvers if run.quick else {**solvers, "regression": regression()}).items():
            solution = jd.solve(case, solver)
            run.add(f"{name}: closed form, and {label}", exact, solution.value, solution.error)


def failure_of_plain_regression(run: Experiment) -> None:
    """The slides' test: 10,000 paths, steps of 0.025 and quadratic polynomials."""
    plain = {"scheme": "plain", "paths": 10_000, "steps": 20, "basis": "monomial", "degree": 2}
    rates = [0.3] if run.quick else [0.005, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]
    calls = [deal(jd.Leg("call", 100.0, -1.0), borrow=rate) for rate in rates]
    exact = np.array([jd.solve(call, jd.Analytic()).value for call in calls])
    schemes = {"plain regression": jd.LSM(**plain)} | ({} if run.quick else {"hedged regression": regression()})
    with run.figure("regression") as (panel,):
        for label, solver in schemes.items():
            solutions = [jd.solve(call, solver) for call in calls]
            values, errors = np.array([(solution.value, solution.error) for solution in solutions]).T
            panel.errorbar(rates, exact - values, errors, fmt="o-", capsize=3, label=label)
            cause = "the slides' pitfall: a noisy hedge misjudges the funding" if label.startswith("plain") else ""
            run.add(f"sold call, borrowing at 30%: closed form, and {label}", exact[-1], values[-1], errors[-1], cause)
        panel.set(xlabel="borrowing rate", ylabel="seller's price less the closed form")


def carr_madan(run: Experiment) -> None:
    """A sold log contract, as a bond and strips of puts and calls."""
    strikes = 100 * np.exp(np.linspace(-1, 1, 21 if run.quick else 201))
    legs = jd.carr_madan(lambda spot: 200 * jnp.log(spot / 100), strikes, pivot=100.0)[1:]  # The bond is zero.
    rates = [0.001, 0.3] if run.quick else np.linspace(0.001, 0.3, 9)
    deals = [deal(*legs, borrow=rate) for rate in rates]
    wholes, sums = [jd.solve(one, pde(run)) for one in deals], [jd.sum_of_parts(one) for one in deals]
    formula = 200 * (0.001 - 0.2**2 / 2) * 0.5 * np.exp(-0.001 * 0.5)
    run.add("log contract, one rate: its formula, and the strips", formula, sums[0].value, 0, "the strikes' spacing")
    for i, label in ((0, "one rate"), (-1, "borrowing at 30%")):
        cause = "" if sums[i].relation == "price" else f"the sum is a {sums[i].relation}: the parts' funding nets"
        run.add(f"log contract, {label}: sum of parts, and PDE", sums[i].value, wholes[i].value, wholes[i].error, cause)
    with run.figure("carr-madan") as (panel,):
        panel.plot(rates, [whole.value for whole in wholes], "o-", label="as one deal")
        panel.plot(rates, [parts.value for parts in sums], "o--", label="sum of the parts")
        panel.set(xlabel="borrowing rate", ylabel="value of a sold log contract")


PARTS = [linear_cases, failure_of_plain_regression, carr_madan]

if __name__ == "__main__":
    main("lee_zhou", __doc__, PARTS)
