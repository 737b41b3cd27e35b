"""A solver's fit, valued on the engine's own paths: one Newton step, as the solvers take on theirs.

The fit decides on each path and date whether the bank is owed or owes, and borrows or lends. Given that, the equation
is linear, and each path's adjustments follow backward from its true exposures. So what the fit misses, such as a past
fixing or an exercise, counts only where it turns one of those signs: its error enters squared.

The same is then done with the signs that a path's own future would choose, less the gains of hedging with the fit. That
is a dual bound: if the driver is concave in the adjustment, or convex, the solution lies between the two results. Their
distance is the error of the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import exprel

from jxva.book.results import standard_error
from jxva.bsde import AbstractProcess
from jxva.bsde.correction.valuation import STANDARD_ERRORS
from jxva.desk.recursive.process import Scalar, State
from jxva.desk.recursive.terms import KINKED, Block, Recursion
from jxva.numerics.programs import FilteredProgram
from jxva.numerics.sobol import REPLICATES
from jxva.numerics.trees import AnyArray

_NEARLY_ZERO = 1e-200

Paths = Float[np.ndarray, "paths states"]
OnPaths = Float[np.ndarray, "dates paths"]
Fit = Callable[[Scalar, State], Scalar]  # the adjustment, not discounted; a tree of arrays


class Estimate(NamedTuple):
    """The adjustments of the equation, and last their total. Estimates of blocks add up."""

    replicates: Float[np.ndarray, "adjustments+1 replicates"]  # the parts of independent scramblings
    fit_error: Float[np.ndarray, " adjustments+1"]
    step_error: Float[np.ndarray, " adjustments+1"]  # with its sign

    def error(self, paths: int) -> Float[np.ndarray, " adjustments+1"]:
        """From all three sources, where each stage has so many `paths`."""
        return STANDARD_ERRORS * standard_error(self.replicates, paths) + self.fit_error + np.abs(self.step_error)


class _Realised(NamedTuple):
    """What each path goes on to earn, discounted to today, for given signs of its exposures."""

    charges: Float[np.ndarray, "adjustments dates paths"]  # the sum over the dates is today's adjustment
    adjustment: OnPaths  # their total from each date on, given that neither party has defaulted by then
    slopes: Float[np.ndarray, "kinked dates paths"]  # of a date's charges in that total


def value_fit(blocks: Iterable[Block], process: AbstractProcess, fit: Fit, recursion: Recursion) -> Estimate:
    """The states of the `blocks` must follow the `process`."""
    parts = (_of_block(block, process, fit, recursion) for block in blocks)
    return Estimate(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]


def sampling_error(blocks: Iterable[Block], recursion: Recursion, paths: int) -> float:
    """Of the total on these blocks, and so of a driver that is fitted to them. Each stage has so many `paths`."""
    sums = sum(_replicates(x, _realised(x, recursion, *np.zeros((2, *x.terms.discount.shape))))[-1] for x in blocks)
    return STANDARD_ERRORS * float(standard_error(np.asarray(sums), paths))


def _of_block(block: Block, process: AbstractProcess, fit: Fit, recursion: Recursion) -> Estimate:
    terms, weights = block.terms, block.weights
    fitted, gains = _along_paths(block, process, fit)
    own, hedged = (_realised(block, recursion, fitted, each) for each in (0 * gains, gains))
    foreseen = _realised(block, recursion, hedged.adjustment, gains)
    fit_error = np.abs(_with_total((foreseen.charges - hedged.charges).sum(1))) @ weights

    # About half of a date's own charges count as still to come. They might as well be taken from the next date.
    moves = np.diff(own.charges.sum(0), axis=0, append=0.0) / 2
    step_error = np.pad((own.slopes * moves).sum(1) @ weights, (0, len(terms.plain)))
    return Estimate(_replicates(block, own), fit_error, _with_total(step_error))


def _replicates(block: Block, realised: _Realised) -> Float[np.ndarray, "adjustments+1 replicates"]:
    """Spread by the rule's own error too, as a run's are."""
    replicate = np.arange(len(block.weights))[:, None] % REPLICATES == np.arange(REPLICATES)
    by_date = _with_total(realised.charges @ (block.weights[:, None] * replicate))
    return by_date.sum(1) + by_date.sum(-1) @ block.rule.doubts[: len(block.times)]


def _along_paths(block: Block, process: AbstractProcess, fit: Fit) -> tuple[OnPaths, OnPaths]:
    """Discounted: the fit on each date, and the gains of hedging with it from then on, whose mean is zero."""
    terms, times, states = block.terms, block.times, block.states.transpose(1, 2, 0)
    before = np.maximum(np.arange(len(times)) - 1, 0)
    steps = [_after_step(process, fit, times[m], times[n], states[m], states[n]) for n, m in enumerate(before)]
    fitted, gains = np.stack(steps, 1)
    later = np.cumsum(((terms.discount * terms.alive)[:-1] * gains[1:])[::-1], 0)[::-1]
    return fitted * terms.discount, np.pad(later, ((0, 1), (0, 0))) * _inverse(terms.alive)


@FilteredProgram
def _after_step(
    process: AbstractProcess, fit: Fit, start: Scalar, end: Scalar, before: Paths, after: Paths
) -> Float[Array, "2 paths"]:
    """The fit after a step, and the part of it that is odd in the step's shock."""
    means = jax.vmap(lambda x: process.step(start, end - start, x, jnp.zeros(process.noises)))(before)
    own, mirrored = jax.vmap(fit, (None, 0))(end, jnp.concatenate([after, 2 * means - after])).reshape(2, -1)
    return jnp.stack([own, (own - mirrored) / 2])


def _realised(block: Block, recursion: Recursion, guess: OnPaths, gains: OnPaths) -> _Realised:
    """Less a hedge's `gains`, and with the signs that the exposures have if the adjustment is the `guess`."""
    terms, entering = block.terms, recursion.slopes[:, None, None]
    rates = terms.rates * (terms.exposures + entering * guess > 0)
    charges, slopes = np.concatenate([rates * terms.exposures, terms.plain]), rates * entering
    # A date compounds later charges over all the time that it stands for, and its own over the part before it.
    growth, shares, inverse = slopes.sum(0), _shares_before(block)[:, None], _inverse(terms.survival)
    on_later, own = exprel(growth), shares * exprel(shares * growth) * charges.sum(0)
    adjustment, later = np.empty_like(guess), np.zeros_like(charges[:, 0])
    for date in reversed(range(len(guess))):
        to_come = (later * inverse[:, date]).sum(0) - gains[date]
        charges[: len(KINKED), date] += slopes[:, date] * (on_later[date] * to_come + own[date])
        adjustment[date] = to_come + charges[:, date].sum(0) / 2
        charges[:, date] *= terms.survival[:, date]
        later += charges[:, date]
    return _Realised(charges, adjustment, slopes)


def _shares_before(block: Block) -> Float[np.ndarray, " dates"]:
    """Of the time that each date stands for. On a comb they make up for the uneven weights of the earlier dates."""
    if not block.rule.continuous:
        return np.full(len(block.times), 0.5)
    return (block.times - np.cumsum(block.lengths) + block.lengths) * _inverse(block.lengths)


def _inverse(x: AnyArray) -> np.ndarray:
    """Zero for zero."""
    return np.divide(1.0, x, out=np.zeros_like(x), where=x > _NEARLY_ZERO)


def _with_total(parts: Float[np.ndarray, " adjustments *rest"]) -> Float[np.ndarray, " adjustments+1 *rest"]:
    return np.concatenate([parts, parts.sum(0, keepdims=True)])
