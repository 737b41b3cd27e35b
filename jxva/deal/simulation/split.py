"""A deal's risk-free value and its adjustments, from the fit that gave its value."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.bsde.correction.estimate import Blocks
from jxva.bsde.correction.guards import once_differentiable
from jxva.bsde.correction.plan import Plan
from jxva.bsde.correction.valuation import Fits, Valuation
from jxva.bsde.process import Scalar
from jxva.bsde.regression.quadrature import suits_quadrature
from jxva.deal.simulation.exposure import risk_free_blocks
from jxva.deal.simulation.source import DealSource
from jxva.deal.terms import Deal
from jxva.numerics.extremes import clip
from jxva.numerics.host import frozen
from jxva.numerics.programs import BriefProgram
from jxva.numerics.safe import safe_divide

Parts = dict[str, Float[Array, " blocks"]]
_FIT_ACCURACY = 0.01  # what is assumed of an adjustment, to share out a discrepancy


def split(deal: Deal, fits: Fits, plan: Plan, valuation: Valuation) -> tuple[Scalar, dict[str, Scalar]]:
    """The risk-free value, and the adjustments."""
    fine = risk_free_blocks(deal, fits.main, plan, np.asarray(False))
    coarse = (
        risk_free_blocks(frozen(deal), fits.coarse, plan, np.asarray(True)) if deal.exercise == "american" else None
    )
    # After quadrature the adjustments are far more accurate than the difference of the two values.
    accuracy = 0.0 if suits_quadrature(DealSource(deal)) else _FIT_ACCURACY
    return _reconcile(valuation, fine[0], frozen(fine[1]), coarse, accuracy)


@BriefProgram
def _reconcile(
    valuation: Valuation,
    fine: Blocks,
    parts: Parts,
    coarse: tuple[Blocks, Parts] | None,
    accuracy: float,
) -> tuple[Scalar, dict[str, Scalar]]:
    """The risk-free value and adjustments that add up to the value.

    All are estimates, so they miss it a little. Each takes a share of the miss in proportion to its own variance.
    """
    risk_free, own_error, _ = fine.estimate()
    adjustments, count = {name: part.mean() for name, part in parts.items()}, len(fine.values)
    # The value has had more paths, and shares the noise of the first ones with the risk-free value.
    blocks = frozen(valuation.blocks)
    first, first_error, _ = blocks.first(count).estimate()
    spread_error = blocks.first(count).less(frozen(fine)).estimate().error
    shared = safe_divide(own_error**2 + first_error**2 - spread_error**2, 2 * first_error**2)
    risk_free += clip(shared, 0.0, 1.25) * (blocks.estimate().value - first)
    if coarse is not None:  # Exercise at the nodes alone shifts each in proportion to the step.
        risk_free += frozen(fine).less(coarse[0]).estimate().value
        adjustments = {name: 2 * x - coarse[1][name].mean() for name, x in adjustments.items()}

    miss = frozen(valuation.value - risk_free) - sum(adjustments.values())
    size = sum(jnp.abs(part) for part in adjustments.values())
    doubt = jnp.square(accuracy * size)
    share = safe_divide(doubt, doubt + spread_error**2)
    adjustments = {name: x + miss * share * safe_divide(jnp.abs(x), size) for name, x in adjustments.items()}
    return once_differentiable(risk_free + miss * (1 - share)), adjustments
