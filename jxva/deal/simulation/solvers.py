"""The regression and the deep solver of `jxva.bsde`, with what they need to price a deal."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jxva.bsde.correction import valuation
from jxva.bsde.correction.estimate import block_gradients
from jxva.bsde.correction.guards import not_differentiable
from jxva.bsde.correction.plan import LEAST_BLOCKS
from jxva.bsde.fit import AbstractFit
from jxva.bsde.path_solver import AbstractPathSolver
from jxva.deal.simulation.exposure import Exposure, exposure, risk_free_blocks
from jxva.deal.simulation.limits import path_refusals
from jxva.deal.simulation.risk import Named, risk
from jxva.deal.simulation.source import DealSource
from jxva.deal.simulation.split import split
from jxva.deal.solution import Solution, by_key
from jxva.deal.solver import AbstractSolver, checked, unless_failed
from jxva.deal.terms import Deal
from jxva.errors import InputError, described
from jxva.numerics.host import frozen
from jxva.numerics.precision import require_x64
from jxva.numerics.threads import Threads


class AbstractDealSolver(AbstractPathSolver, AbstractSolver):
    """Fits the value and the risk-free value on one set of paths, then values the fit on fresh ones."""

    def refusals(self, deal: Deal) -> Iterable[str]:
        return [*path_refusals(deal), *self.limits(DealSource(deal))]  # type: ignore[arg-type]

    def run(self, deal: Deal, *, sensitivities: bool) -> Solution:
        source = DealSource(deal)
        plan = self.plan(source)
        risk_blocks = sensitivities * (LEAST_BLOCKS if self.paths is None else plan.most_blocks)

        def calls(fit: AbstractFit) -> list[tuple[Any, ...]]:
            splitting = risk_free_blocks.get_ready, deal, fit, plan, np.asarray(False)
            return [*valuation.compilations(source, fit, plan, risk_blocks), splitting]

        with Threads(1) as ahead:
            fits, converged, details, _ = self.learn_and_compile(source, plan, ahead, calls)
            valued = valuation.value(source, fits, plan, self.tolerance if self.paths is None else -1.0)
            risk_free, adjustments = split(deal, fits, plan, valued)
        greeks: Named = {}
        slopes: Named = {}
        details = {**valued.details, **details}
        if sensitivities:
            greeks, slopes, details["sensitivity_errors"] = risk(
                frozen(deal),
                lambda source: block_gradients(source, fits.main, plan, valued.slopes, risk_blocks, np.asarray(0)),
            )
        adjustments, greeks, slopes = not_differentiable((adjustments, greeks, slopes), valued.value)
        return Solution(valued.value, risk_free, valued.error, adjustments, greeks, slopes, converged, details)

    def exposure(self, deal: Deal) -> Exposure:
        """The deal's values along paths, its exposure profiles, and CVA, DVA and FVA from them."""
        if not isinstance(deal, Deal):
            raise InputError(f"deal: only a Deal has exposures, not {described(deal)}")
        require_x64()
        still = DealSource(frozen(checked(deal, self)))
        plan = self.plan(still)
        learned = self.learn(still, plan, lambda fit: None)
        profile = unless_failed(exposure(still.deal, learned.fits.main, plan), learned.converged, self)
        return not_differentiable(profile, jnp.stack([jnp.sum(leaf) for leaf in by_key(deal).values()]))
