"""From a fit to a value with its error."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.bsde.abstract_problem import AbstractProblem, AbstractSource
from jxva.bsde.correction.dual import duality_gap
from jxva.bsde.correction.estimate import Blocks, block_gradients, run_blocks
from jxva.bsde.correction.guards import once_differentiable
from jxva.bsde.correction.plan import LEAST_BLOCKS, Plan
from jxva.bsde.correction.remainder import remainder
from jxva.bsde.fit import AbstractFit
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import maximum
from jxva.numerics.host import frozen
from jxva.numerics.programs import BriefProgram

STANDARD_ERRORS = 2.5  # in an error estimate
TOLERANCE = 2.5e-4  # the standard error that is aimed at, as a share of the value
_CHECK_BLOCKS, _CHECK_SHARE = 8, 16  # a check takes this many blocks, or one in this many


class Fits(NamedTuple):
    """A fit, and two that check it. Either may be that same one."""

    main: AbstractFit
    rough: AbstractFit | None  # no better, to show what the fit's own error does; with none, that is estimated
    coarse: AbstractFit  # for every second node


class Valuation(NamedTuple):
    value: Scalar
    error: Scalar
    blocks: Blocks
    slopes: Float[Array, " 2"]
    details: dict[str, Any]


def has_dual_bound(source: AbstractSource) -> bool:
    """If so, that bound measures the fit's error."""
    plain = not (isinstance(source, AbstractProblem) and (source.coupled or source.jumping))
    return plain and not source._date_count and source.exercise not in ("european", "american", 1)


def value(source: AbstractSource, fits: Fits, plan: Plan, tolerance: float, wanted: int = 0) -> Valuation:
    """On blocks of fresh paths, until the standard error is `tolerance` of the value or the plan has no more."""

    def blocks(source: AbstractSource, fit: AbstractFit, limit: Any, tolerance: float, coarse: bool) -> Blocks:
        return run_blocks(source, fit, plan, limit, *map(np.asarray, (tolerance, coarse, wanted)))

    fit, rough, still, american = fits.main, fits.rough, frozen(source), source.exercise == "american"
    main = blocks(source, fit, np.asarray(plan.most_blocks), tolerance, False)
    checks = _check_blocks(main.filled, american)
    coarse = blocks(still, fits.coarse, checks, -1.0, True)
    other = main if rough is fit or rough is None else blocks(still, rough, checks, -1.0, False)
    left = remainder(still, frozen(fit), plan)[wanted] if rough is None else None
    gap = duality_gap(still, fit, plan) if has_dual_bound(source) else None
    return _combine(main, coarse, other, left, gap, american, plan.block)


def compilations(source: AbstractSource, fit: AbstractFit, plan: Plan, risk_blocks: int) -> list[tuple[Any, ...]]:
    """The calls that compile what a fit of this shape will need, in the order of need."""
    first = np.asarray(0)
    calls: list[tuple[Any, ...]] = [
        (True, run_blocks, first, np.asarray(0.0), np.asarray(False), first),
        (has_dual_bound(source), duality_gap),
        (risk_blocks, block_gradients, np.zeros(2), risk_blocks, first),
    ]
    return [(program.get_ready, source, fit, plan, *rest) for needed, program, *rest in calls if needed]


@BriefProgram
def _check_blocks(filled: Int[Array, ""], american: bool) -> Int[Array, ""]:
    """An American's check goes into its value."""
    return maximum(filled // _CHECK_SHARE, LEAST_BLOCKS if american else _CHECK_BLOCKS)


@BriefProgram
def _combine(
    main: Blocks,
    coarse: Blocks,
    rough: Blocks,
    left: Scalar | None,
    gap: tuple[Scalar, Scalar] | None,
    american: bool,
    block: int,
) -> Valuation:
    value, standard_error, slopes = main.estimate()
    step_error, fit_error = (frozen(main.less(other)).estimate().value for other in (coarse, rough))
    if american:  # Exercise at the nodes alone loses in proportion to the step.
        value += step_error
    details = {"paths": main.filled * block, "standard_error": standard_error, "step_error": jnp.abs(step_error)}
    details["fit_error"] = jnp.abs(fit_error) if left is None else left
    if gap is not None:
        ends = jnp.stack([frozen(value), frozen(value) + gap[0]])
        details |= {"lower_bound": ends.min(), "upper_bound": ends.max(), "gap_standard_error": gap[1]}
        details["fit_error"] = maximum(details["fit_error"], jnp.abs(gap[0]))
    error = STANDARD_ERRORS * standard_error + details["step_error"] + details["fit_error"]
    return Valuation(once_differentiable(value), error, main, slopes, details)
