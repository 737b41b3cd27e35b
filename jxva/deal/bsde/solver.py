"""What the regression and the deep solver share: all that follows the fit."""

import abc
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.deal.bsde import derivatives
from jxva.deal.bsde.deal_problem import as_problem
from jxva.deal.bsde.dual import duality_gap
from jxva.deal.bsde.estimate import LEAST_BLOCKS, Blocks, Plan, block_gradients, run_blocks
from jxva.deal.bsde.exposure import Exposure, exposure, risk_free_blocks
from jxva.deal.bsde.fit import AbstractFit, frozen
from jxva.deal.bsde.grid import count_steps
from jxva.deal.bsde.limits import path_refusals
from jxva.deal.bsde.problem import BSDE
from jxva.deal.bsde.process import Scalar
from jxva.deal.checks import concrete
from jxva.deal.solution import Solution, by_key
from jxva.deal.solver import AbstractSolver, check
from jxva.deal.terms import Deal
from jxva.errors import InputError, SolverError
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.precision import require_x64
from jxva.numerics.safe import safe_divide

MAX_STEPS = 4000
MAX_PATHS = 2**26
STANDARD_ERRORS = 2.5  # in an error estimate
_MOST_STORED = 2**27  # states
_BLOCK_WORK = 2**19  # normals in a block
_MOST_WORK = 2**27  # normals in all, when the number of paths is left to the solver
_USUAL_BLOCKS = 256
_CHECK_BLOCKS = 8
_FIT_ACCURACY = 0.01  # what is assumed of an adjustment, to share out a discrepancy


class Learned(NamedTuple):
    fit: AbstractFit
    rough: AbstractFit  # another fit, no better, to show what the fit's own error does to the value
    converged: Bool[Array, ""] | bool
    details: dict[str, Any]


class BSDESolution(eqx.Module):
    """Y today, and the solver's estimate of its error. `details` is as in a deal's `Solution`."""

    value: Scalar
    error: Scalar
    delta: Float[Array, " states"] | None  # the gradient by the starting state, if sensitivities were asked for
    converged: Bool[Array, ""] | bool
    details: dict[str, Any]


class Sizes(NamedTuple):
    states: int
    factors: int


class _Valuation(NamedTuple):
    value: Scalar
    error: Scalar
    blocks: Blocks
    slopes: Float[Array, " 2"]
    details: dict[str, Any]


class AbstractPathSolver(AbstractSolver):
    """Fits Y and Z on one set of paths, then values the fit on fresh ones."""

    steps: eqx.AbstractVar[int | None]
    paths: eqx.AbstractVar[int | None]
    tolerance: eqx.AbstractVar[float]
    seed: eqx.AbstractVar[int]
    equal_steps: eqx.AbstractVar[bool]

    def __check_init__(self) -> None:
        faults = [
            *whole_number("steps", self.steps, 1, MAX_STEPS),
            *whole_number("paths", self.paths, 16 * LEAST_BLOCKS, MAX_PATHS),
            *whole_number("seed", self.seed, 0, 2**63 - 1),
        ]
        if not 0 < self.tolerance < 1:
            faults.append(f"tolerance: must lie between 0 and 1, not {self.tolerance!r}")
        if faults:
            raise InputError(*faults)

    @abc.abstractmethod
    def learn(self, source: Deal | BSDE, plan: Plan) -> Learned:
        """Fit the problem, which carries no gradient."""

    @abc.abstractmethod
    def limits(self, source: Deal | BSDE) -> Iterator[str]:
        """Why these settings will not do for this problem."""

    def refusals(self, deal: Deal) -> Iterable[str]:
        return [*path_refusals(deal), *self.limits(deal)]

    def check(self, source: Deal | BSDE) -> None:
        require_x64()
        if isinstance(source, Deal):
            check(source, self)
        elif faults := list(source.faults()) or list(self.limits(source)):
            raise InputError(*faults)

    def memory_limit(self, key: str, paths: int, source: Deal | BSDE) -> Iterator[str]:
        """For paths that are held all at once."""
        most = _MOST_STORED // (self.sizes(source).states * self.plan(source).steps)
        if paths > most:
            yield f"{key}: with this many steps and assets, at most {most:,} fit in memory, not {paths:,}"

    def sizes(self, source: Deal | BSDE) -> Sizes:
        x, factors = eqx.filter_eval_shape(_start, source, self.plan(source).logs)
        return Sizes(x.size, factors.size)

    def plan(self, source: Deal | BSDE) -> Plan:
        noises = source.asset.size if isinstance(source, Deal) else source.process.noises
        steps = count_steps(source.exercise, noises, self.steps)
        block = _power_of_two(min(4096, max(64, _BLOCK_WORK / (steps * noises))))
        blocks = min(_USUAL_BLOCKS, max(LEAST_BLOCKS, _MOST_WORK // (block * steps * noises)))
        if self.paths is not None:
            block = min(block, _power_of_two(self.paths / LEAST_BLOCKS))
            blocks = math.ceil(self.paths / block)
        leaps = _power_of_two(block * min(max(noises, 8), 3 * steps, 32))
        equal = self.equal_steps or source.exercise not in ("european", 1)
        return Plan(steps, equal, block, leaps, blocks, True, np.asarray(self.seed, np.uint64))  # type: ignore[arg-type]

    def run(self, deal: Deal, *, sensitivities: bool) -> Solution:
        plan, still = self.plan(deal), frozen(deal)
        learned = self.learn(still, plan)
        valuation = self._value(deal, learned, plan)
        fine, adjustments = risk_free_blocks(deal, learned.fit, plan, np.asarray(False))
        coarse = (
            risk_free_blocks(still, learned.fit, plan, np.asarray(True))[0] if deal.exercise == "american" else None
        )
        risk_free, adjustments = _reconcile(valuation, fine, coarse, frozen(adjustments), deal.early_exercise)
        greeks: derivatives.Named = {}
        slopes: derivatives.Named = {}
        details = {**valuation.details, **learned.details}
        if sensitivities:
            greeks, slopes, details["sensitivity_errors"] = derivatives.risk(
                still, lambda deal: block_gradients(deal, learned.fit, plan, valuation.slopes, self._risk_blocks(plan))
            )
        adjustments, greeks, slopes = derivatives.not_differentiable((adjustments, greeks, slopes), valuation.value)
        return Solution(
            valuation.value, risk_free, valuation.error, adjustments, greeks, slopes, learned.converged, details
        )

    def run_bsde(self, problem: BSDE, *, sensitivities: bool) -> BSDESolution:
        plan, still = self.plan(problem), frozen(problem)
        learned = self.learn(still, plan)
        value, error, _, slopes, details = self._value(problem, learned, plan)
        delta = None
        if sensitivities:
            delta = block_gradients(still, learned.fit, plan, slopes, self._risk_blocks(plan)).process.start.mean(0)
            delta = derivatives.not_differentiable(delta, value)
        return BSDESolution(value, error, delta, learned.converged, {**details, **learned.details})

    def exposure(self, deal: Deal) -> Exposure:
        """The deal's values along paths, its exposure profiles, and CVA, DVA and FVA from them."""
        self.check(deal)
        plan, still = self.plan(deal), frozen(deal)
        learned = self.learn(still, plan)
        profile = _unless_failed(exposure(still, learned.fit, plan), learned.converged, self)
        return derivatives.not_differentiable(profile, sum(jnp.sum(leaf) for leaf in by_key(deal).values()))

    def _risk_blocks(self, plan: Plan) -> int:
        return LEAST_BLOCKS if self.paths is None else plan.most_blocks

    def _value(self, source: Deal | BSDE, learned: Learned, plan: Plan) -> _Valuation:
        def blocks(source: Deal | BSDE, fit: AbstractFit, limit: int, tolerance: float, coarse: bool) -> Blocks:
            return run_blocks(source, fit, plan, np.asarray(limit), np.asarray(tolerance), np.asarray(coarse))

        still, american = frozen(source), source.exercise == "american"
        main = blocks(source, learned.fit, plan.most_blocks, self.tolerance if self.paths is None else -1.0, False)
        coarse = blocks(still, learned.fit, LEAST_BLOCKS if american else _CHECK_BLOCKS, -1.0, True)
        rough = main if learned.rough is learned.fit else blocks(still, learned.rough, _CHECK_BLOCKS, -1.0, False)
        gap = duality_gap(still, learned.fit, plan) if is_bermudan(source) else None
        return _combine(main, coarse, rough, gap, american, plan.block)


def solve_bsde(problem: BSDE, solver: AbstractPathSolver, *, sensitivities: bool = False) -> BSDESolution:
    """Solve a BSDE with `LSM` or `DeepBSDE`. The value can be differentiated once, by whatever the problem is made of.

    A bad problem raises `InputError`, and a failure `SolverError`, or a JAX runtime error under a transformation.
    """
    if not isinstance(solver, AbstractPathSolver):
        raise InputError(f"solver: a BSDE is solved by LSM or DeepBSDE, not by {type(solver).__name__}")
    solver.check(problem)
    solution = solver.run_bsde(problem, sensitivities=sensitivities)
    solution = _unless_failed(solution, solution.converged, solver)
    results = [solution.value, solution.error, solution.delta]
    if not all(np.isfinite(numbers).all() for numbers in map(concrete, results) if numbers is not None):
        raise SolverError(f"{type(solver).__name__} gave a result that is not finite: check the problem's functions")
    return solution


def is_bermudan(source: Deal | BSDE) -> bool:
    """If so, the dual bound measures the fit's error."""
    return source.exercise not in ("european", "american", 1)


def whole_number(key: str, value: int | None, low: int, high: int) -> Iterator[str]:
    if value is not None and not (isinstance(value, int | np.integer) and low <= value <= high):
        yield f"{key}: must be a whole number from {low:,} to {high:,}, not {value!r}"


@eqx.filter_jit
def _start(source: Deal | BSDE, logs: bool) -> tuple[Array, Array]:
    problem = as_problem(source, logs)
    return problem.process.start, problem.factors(jnp.zeros(()), problem.process.start)


def _power_of_two(size: float) -> int:
    return 2 ** int(math.log2(size))


def _unless_failed(result: Any, converged: Array | bool, solver: AbstractSolver) -> Any:
    if concrete(converged) is None:
        return eqx.error_if(result, ~jnp.asarray(converged), solver.failure())
    if not converged:
        raise SolverError(solver.failure())
    return result


@eqx.filter_jit
def _combine(
    main: Blocks, coarse: Blocks, rough: Blocks, gap: tuple[Scalar, Scalar] | None, american: bool, block: int
) -> _Valuation:
    value, standard_error, slopes = main.estimate()
    step_error, fit_error = (frozen(main.less(other)).estimate().value for other in (coarse, rough))
    if american:  # Exercise at the nodes alone loses in proportion to the step.
        value += step_error
    details = {"paths": main.filled * block, "standard_error": standard_error, "step_error": jnp.abs(step_error)}
    details["fit_error"] = jnp.abs(fit_error)
    if gap is not None:
        ends = jnp.stack([frozen(value), frozen(value) + gap[0]])
        details |= {"lower_bound": ends.min(), "upper_bound": ends.max(), "gap_standard_error": gap[1]}
        details["fit_error"] = maximum(details["fit_error"], jnp.abs(gap[0]))
    error = STANDARD_ERRORS * standard_error + details["step_error"] + details["fit_error"]
    return _Valuation(derivatives.once_differentiable(value), error, main, slopes, details)


@eqx.filter_jit
def _reconcile(
    valuation: _Valuation, fine: Blocks, coarse: Blocks | None, adjustments: dict[str, Scalar], early: bool
) -> tuple[Scalar, dict[str, Scalar]]:
    """The risk-free value and adjustments that add up to the value.

    All are estimates, so they miss it a little. Each takes a share of the miss in proportion to its own variance.
    With `early` exercise, what the driver's terms leave is the cost of exercising as the adjusted value asks.
    """
    risk_free, own_error, _ = fine.estimate()
    # The value has had more paths, and shares the noise of the first ones with the risk-free value.
    blocks = frozen(valuation.blocks)
    first, first_error, _ = blocks.first(LEAST_BLOCKS).estimate()
    spread_error = blocks.less(frozen(fine)).estimate().error
    shared = safe_divide(own_error**2 + first_error**2 - spread_error**2, 2 * first_error**2)
    risk_free += clip(shared, 0.0, 1.25) * (blocks.estimate().value - first)
    if coarse is not None:
        risk_free += frozen(fine).less(coarse).estimate().value

    miss = frozen(valuation.value - risk_free) - sum(adjustments.values())
    size = sum(jnp.abs(part) for part in adjustments.values())
    doubt = jnp.square(size if early else _FIT_ACCURACY * size)
    share = safe_divide(doubt, doubt + spread_error**2)
    if early:
        adjustments = {**adjustments, "exercise": miss * share}
    else:
        adjustments = {name: x + miss * share * safe_divide(jnp.abs(x), size) for name, x in adjustments.items()}
    return derivatives.once_differentiable(risk_free + miss * (1 - share)), adjustments
