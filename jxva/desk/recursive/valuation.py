"""A solver's fit, valued on the engine's own paths: one Newton step, as the solvers take on theirs.

The fit decides on each path and date whether the bank is owed or owes, and borrows or lends. Given that, the equation
is linear, and each path's adjustments follow backward from its true exposures. So what the fit misses, such as a past
fixing or an exercise, counts only where it turns one of those signs: its error enters squared.

The same is then done with the signs that a path's own future would choose. If the driver is concave in the adjustment,
or convex, the solution lies between the two results. Their distance is the error of the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jxva.book.results import standard_error
from jxva.desk.recursive.terms import KINKED, Block, Recursion, Terms
from jxva.numerics.sobol import REPLICATES

STANDARD_ERRORS = 2.5  # in an error, as for one deal

OnPaths = Float[np.ndarray, "dates paths"]
Fit = Callable[[Float[np.ndarray, ""], Float[np.ndarray, "paths states"]], Float[Array, " paths"]]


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


def value_fit(blocks: Iterable[Block], fit: Fit, recursion: Recursion) -> Estimate:
    """`fit(time, states)` is the adjustment on that date, not discounted."""
    return Estimate(*map(sum, zip(*(_of_block(block, fit, recursion) for block in blocks), strict=True)))  # type: ignore[arg-type]


def _of_block(block: Block, fit: Fit, recursion: Recursion) -> Estimate:
    terms, weights = block.terms, block.weights
    fitted = np.stack([fit(time, x) for time, x in zip(block.times, block.states.transpose(1, 2, 0), strict=True)])
    own = _realised(terms, recursion, fitted * terms.discount)
    foreseen = _realised(terms, recursion, own.adjustment)

    replicate = np.arange(len(weights))[:, None] % REPLICATES == np.arange(REPLICATES)
    by_date = _with_total(own.charges @ (weights[:, None] * replicate))
    doubts = by_date.sum(-1) @ block.rule.doubts[: len(block.times)]
    fit_error = np.abs(_with_total((foreseen.charges - own.charges).sum(1))) @ weights

    # Half of a date's own charges count as still to come. They might as well be taken from the next date.
    moves = np.diff(own.charges.sum(0), axis=0, append=0.0) / 2
    step_error = np.pad((own.slopes * moves).sum(1) @ weights, (0, len(terms.plain)))
    return Estimate(by_date.sum(1) + doubts, fit_error, _with_total(step_error))


def _realised(terms: Terms, recursion: Recursion, guess: OnPaths) -> _Realised:
    """With the signs that the exposures have if the discounted adjustment is the `guess`."""
    entering, kinked = recursion.slopes[:, None, None], slice(len(KINKED))
    rates = terms.rates * (terms.exposures + entering * guess > 0)
    charges, slopes = np.concatenate([rates * terms.exposures, terms.plain]), rates * entering
    inverse = np.divide(1.0, terms.survival, out=np.zeros_like(terms.survival), where=terms.survival > 1e-200)
    adjustment, later = np.empty_like(guess), np.zeros_like(charges[:, 0])
    for date in reversed(range(len(guess))):
        known = (later * inverse[:, date] + charges[:, date] / 2).sum(0)
        adjustment[date] = known / (1 - slopes[:, date].sum(0) / 2)
        charges[kinked, date] += slopes[:, date] * adjustment[date]
        charges[:, date] *= terms.survival[:, date]
        later += charges[:, date]
    return _Realised(charges, adjustment, slopes)


def _with_total(parts: Float[np.ndarray, " adjustments *rest"]) -> Float[np.ndarray, " adjustments+1 *rest"]:
    return np.concatenate([parts, parts.sum(0, keepdims=True)])
