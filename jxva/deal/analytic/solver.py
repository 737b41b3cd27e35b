"""The closed-form solver, and the reasons for which it refuses a deal."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.deal.analytic.formula import Formula
from jxva.deal.analytic.integrals import adjustments, edge_correction
from jxva.deal.analytic.linearity import is_affine
from jxva.deal.driver import XVADriver
from jxva.deal.factor import factor_refusals
from jxva.deal.schedule import count_periods
from jxva.deal.solution import Solution, with_sensitivities
from jxva.deal.solver import AbstractSolver
from jxva.deal.terms import Deal
from jxva.numerics.host import concrete
from jxva.numerics.programs import BriefProgram, FilteredProgram

_NODES = 128  # of the integral over the time of default
_MOST_PAYMENTS = 64
_NONLINEAR = {
    "capital": "it is not linear in the value",
    "initial_margin": "it is not linear in the value",
    "collateral.threshold": "it puts more kinks into the equation",
    "funding.reverse_repo": "it puts another kink into the equation",
}


class Analytic(AbstractSolver):
    """Closed forms for every European deal with constant coefficients whose equation can be shown to be linear."""

    def refusals(self, deal: Deal) -> Iterator[str]:
        reasons = list(structural_refusals(deal)) or list(_nonlinear_terms(deal))
        other = "pde" if deal.asset.size == 1 and not any(factor_refusals(deal)) else "lsm"
        for reason in reasons:
            yield f"{reason}, so there is no closed form; use the {other} solver"

    def failure(self) -> str:
        return "the equation is not linear for this deal, so there is no closed form; use the pde solver"

    def run(self, deal: Deal, *, sensitivities: bool) -> Solution:
        return _solve(deal, sensitivities)


def structural_refusals(deal: Deal) -> Iterator[str]:
    """What rules out a closed form whatever the deal's numbers are."""
    if deal.short_rate is not None:
        yield "short_rate: the rate is random"
        return
    if deal.early_exercise:
        yield "exercise: the deal can be exercised early"
    if deal.asset.model != "black":
        yield "asset.model: the volatility is not constant"
    for key in deal.varying_keys:
        yield f"{key}: it is not constant"
    if deal.counterparty.has_barrier:
        yield "counterparty: it defaults at a barrier"
    for key, cause in _NONLINEAR.items():
        if functools.reduce(getattr, key.split("."), deal) is not None:
            yield f"{key}: {cause}"
    if np.size(deal.funding.repo) > 1:  # type: ignore[arg-type]
        yield "funding.repo: each asset has its own"
    if count_periods(deal) > _MOST_PAYMENTS + 1 and not deal.early_exercise:
        yield f"legs: they make more than {_MOST_PAYMENTS} payments"
    if type(deal.driver) is not XVADriver:
        yield "driver: it is not the standard one"
    if deal.asset.size > 1 and not (is_affine(deal) and all(leg.on == "basket" for leg in deal.legs if leg.shape.line)):
        yield "legs: with several assets they must be bonds, or forwards on the basket, and are not"
    elif deal.asset.size > 1 and any(leg.dated and leg.shape.line for leg in deal.legs):
        yield "legs: a forward on several assets has a date of its own"
    if not (deal.early_exercise or deal.varying_keys or deal.counterparty.has_barrier or deal.asset.model != "black"):
        yield from factor_refusals(deal)


def _nonlinear_terms(deal: Deal) -> Iterator[str]:
    in_close_out, in_funding = map(concrete, _linearity(deal))
    if in_close_out is not None and not in_close_out:
        yield "legs: the payoff changes sign, and a claim and a debt carry different costs of default or funding"
    if in_funding is not None and not in_funding:
        yield "funding: the borrowing and lending rates differ, and the amount funded may change sign"


@BriefProgram
def _linearity(deal: Deal) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    regime = Formula(deal).regime
    return regime.linear_in_close_out, regime.linear_in_funding


def _value(formula: Formula, nodes: int = _NODES) -> Float[Array, ""]:
    return formula.unit * formula.value(0.0, formula.level, 0.0, nodes)


def _solution(deal: Deal) -> Solution:
    formula = Formula(deal)
    value = _value(formula) + formula.unit * edge_correction(formula)
    risk_free = formula.unit * formula.risk_free(0.0, formula.level)
    parts = adjustments(formula, (value - risk_free) / formula.unit)
    return Solution(
        value=value,
        risk_free_value=risk_free,
        error=jnp.abs(_value(formula) - _value(formula, _NODES // 2)),
        adjustments={name: formula.unit * part for name, part in parts.items()},
        converged=formula.regime.linear_in_close_out & formula.regime.linear_in_funding,
    )


@FilteredProgram
def _solve(deal: Deal, sensitivities: bool) -> Solution:
    solution = _solution(deal)
    if not sensitivities:
        return solution

    def value(deal: Deal) -> Float[Array, ""]:
        formula = Formula(deal)
        return _value(formula) + formula.unit * edge_correction(formula)

    gamma = jnp.zeros_like(deal.asset.spot)  # A deal on several assets is linear in them.
    if deal.asset.size == 1:
        by_spot = jax.grad(lambda spot: _value(Formula(deal.replace({"asset.spot": spot}))))
        gamma = jax.grad(by_spot)(deal.asset.spots[0])
    return with_sensitivities(solution, jax.grad(value)(deal), gamma)
