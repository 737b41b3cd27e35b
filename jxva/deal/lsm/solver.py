"""The regression solver's settings."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY
from typing import Literal, get_args

import equinox as eqx
import numpy as np

from jxva.deal.bsde import derivatives
from jxva.deal.bsde.estimate import Plan
from jxva.deal.bsde.fit import AbstractFit, frozen
from jxva.deal.bsde.problem import BSDE
from jxva.deal.bsde.solver import MAX_PATHS, AbstractPathSolver, BSDESolution, whole_number
from jxva.deal.bsde.valuation import STANDARD_ERRORS, Learned, is_bermudan
from jxva.deal.lsm.backward import regress_backward
from jxva.deal.lsm.plain import is_riskless, plain_gradient, plain_scheme
from jxva.deal.solution import Solution
from jxva.deal.terms import Deal
from jxva.errors import InputError, suggestion
from jxva.numerics.regression import Basis, Family

Scheme = Literal["hedged", "plain"]
MAX_TERMS = 400
_USUAL_PRODUCTS = 60
_USUAL_STORED = 2**25  # states on all the regression's paths, at all nodes
_PLAIN_PATHS = 100_000


class LSM(AbstractPathSolver):
    """Backward least squares.

    - `basis`, `degree`: "spline", "hermite", "laguerre" or "monomial", and the highest total degree of their products.
      By default splines, with a degree to suit.
    - `fit_paths`: the paths of the regressions. By default 32,768, or fewer if they would take much memory.
    - `paths`: the fresh paths that value the fit. By default they are drawn until the standard error is `tolerance` of
      the value, or about a million have been.
    - `scheme="plain"`: the textbook scheme, for comparison. It has one set of `paths`, by default 100,000, and by
      default cubic polynomials.
    """

    _: KW_ONLY
    steps: int | None = eqx.field(static=True, default=None)
    paths: int | None = eqx.field(static=True, default=None)
    tolerance: float = eqx.field(static=True, default=2.5e-4)
    equal_steps: bool = eqx.field(static=True, default=False)
    seed: int = eqx.field(static=True, default=1)
    fit_paths: int | None = eqx.field(static=True, default=None)
    basis: Family | None = eqx.field(static=True, default=None)
    degree: int | None = eqx.field(static=True, default=None)
    scheme: Scheme = eqx.field(static=True, default="hedged")

    def __check_init__(self) -> None:
        faults = [
            *whole_number("fit_paths", self.fit_paths, 256, MAX_PATHS),
            *whole_number("degree", self.degree, 0, 12),
        ]
        for key, value, known in (("basis", self._family, get_args(Family)), ("scheme", self.scheme, get_args(Scheme))):
            if value not in known:
                faults.append(f"{key}: must be one of {', '.join(known)}, not {value!r}{suggestion(str(value), known)}")
        if self.scheme == "plain" and self.fit_paths is not None:
            faults.append("fit_paths: the plain scheme has only one set of paths, so set paths")
        if faults:
            raise InputError(*faults)

    def limits(self, source: Deal | BSDE) -> Iterator[str]:
        factors = self.sizes(source).factors
        if (terms := self._basis(source).size(factors)) > MAX_TERMS:
            yield (
                f"basis: {terms:,} terms in {factors} factors are more than the {MAX_TERMS} allowed; lower the degree, "
                "give the problem fewer features, or use the deep solver"
            )
        yield from self.memory_limit("paths" if self.scheme == "plain" else "fit_paths", self._paths(source), source)
        if self.scheme == "plain" and isinstance(source, Deal) and any(leg.shape[3] for leg in source.legs):
            yield "legs: the plain scheme takes no digitals, whose sensitivities it would miss"

    def plan(self, source: Deal | BSDE) -> Plan:
        plan = super().plan(source)
        return dataclasses.replace(
            plan, logs=self._family == "spline", equal_steps=plan.equal_steps or self.scheme == "plain"
        )

    def learn(self, source: Deal | BSDE, plan: Plan, announce: Callable[[AbstractFit], None]) -> Learned:
        if self.scheme == "plain":
            raise InputError("scheme: the plain scheme keeps no fit to read along paths")
        basis, paths = self._basis(source), self._paths(source)
        fit = regress_backward(source, plan, basis, paths, np.asarray(0))
        announce(fit)
        other = fit if is_bermudan(source) else regress_backward(source, plan, basis, paths, np.asarray(1))
        return Learned(fit, other, True, {})

    def run(self, deal: Deal, *, sensitivities: bool) -> Solution:
        if self.scheme != "plain":
            return super().run(deal, sensitivities=sensitivities)
        settings = self.plan(deal), self._basis(deal), self._paths(deal)
        values, error, adjustments = plain_scheme(deal, *settings, is_riskless(deal) and not sensitivities)
        risk = (
            derivatives.risk(frozen(deal), lambda deal: plain_gradient(deal, *settings))[:2]
            if sensitivities
            else ({}, {})
        )
        value, risk_free = (derivatives.once_differentiable(values[i]) for i in (0, -1))
        details = {"paths": settings[2], "standard_error": error}
        greeks, slopes = derivatives.not_differentiable(risk, value)
        return Solution(value, risk_free, STANDARD_ERRORS * error, adjustments, greeks, slopes, details=details)

    def run_bsde(self, problem: BSDE, *, sensitivities: bool) -> BSDESolution:
        if self.scheme != "plain":
            return super().run_bsde(problem, sensitivities=sensitivities)
        settings = self.plan(problem), self._basis(problem), self._paths(problem)
        values, error, _ = plain_scheme(problem, *settings)
        delta = plain_gradient(problem, *settings).process.start[0] if sensitivities else None
        details = {"paths": settings[2], "standard_error": error}
        return BSDESolution(derivatives.once_differentiable(values[0]), STANDARD_ERRORS * error, delta, True, details)

    @property
    def _family(self) -> Family:
        return self.basis or ("hermite" if self.scheme == "plain" else "spline")

    def _paths(self, source: Deal | BSDE) -> int:
        """Of the regressions."""
        if self.scheme == "plain":
            return self.paths or _PLAIN_PATHS
        stored = self.sizes(source).states * self.plan(source).steps
        return self.fit_paths or 2 ** min(15, max(10, int(math.log2(_USUAL_STORED / stored))))

    def _basis(self, source: Deal | BSDE) -> Basis:
        if self.degree is not None:
            return Basis(self._family, self.degree)
        states, factors = self.sizes(source)
        if self._family == "spline" and states == 1:
            return Basis("spline", 0)
        degrees = range(3 if self.scheme == "plain" else 5, 1, -1)
        return Basis(self._family, next((d for d in degrees if math.comb(factors + d, d) <= _USUAL_PRODUCTS), 1))
