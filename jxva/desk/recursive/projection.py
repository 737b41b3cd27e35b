"""Fits a netting set's driver: the conditional means of its terms, given the state, on the engine's own paths.

Each knot is fitted to the dates around it, with the weights that the driver gives it on those dates. So a payment or a
spike of margined exposure counts in full, though no solver's step meets it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.netting_set import NettingSet
from jxva.desk.recursive.driver import INTERVALS, Knot, NettingSetDriver, Readers, basis_for, positive_mean
from jxva.desk.recursive.process import CrossAssetProcess, Layout, Scalar
from jxva.desk.recursive.terms import KINKED, Block, Recursion
from jxva.numerics.programs import BriefProgram, Program
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.trees import stack

_RIDGE = 1e-9  # as a share of each term's own sum of squares
_FINE = 16  # points in an interval, on which a curve is averaged

_positive_mean = Program(positive_mean)


class _Sample(NamedTuple):
    """What a knot is fitted to. Amounts are not discounted, and rates are for a year."""

    design: Float[np.ndarray, "terms paths"]
    states: Float[np.ndarray, "states paths"]
    years: Float[np.ndarray, " paths"]  # that each path stands for
    weights: Float[np.ndarray, " paths"]  # those, discounted to today
    exposures: Float[np.ndarray, "kinked paths"]
    rates: Float[np.ndarray, "kinked paths"]
    plain: Float[np.ndarray, " paths"]


def readers_of(own: NettingSet, layout: Layout) -> Readers:
    """Which states move the set's rates."""
    agreements, states = own.agreements, np.eye(layout.size)
    bank, counterparty = (
        0 * states[0] if place is None else states[layout.places(own.tracks[place])[0]]
        for place in (agreements.bank_track, agreements.counterparty_track)
    )
    kinked = [counterparty, bank, bank * (agreements.rules.policy == "no_shortfall"), 0 * bank]
    return Readers(states[layout.places(0)].sum(0), np.stack([bank, counterparty]), np.stack(kinked))


def fit_driver(
    blocks: Sequence[Block], process: CrossAssetProcess, readers: Readers, recursion: Recursion
) -> NettingSetDriver:
    """Its horizon is the last date of the `blocks`."""
    horizon, terms = max(block.times[-1] for block in blocks), basis_for(process.noises).size(process.noises)
    times, kinked = np.linspace(0, horizon, INTERVALS + 1), np.zeros((len(KINKED), terms))
    empty = Knot(kinked, kinked, np.zeros(terms), np.zeros(len(KINKED)), np.zeros(3))
    scales = _stdevs(process, times + times[1] / 2)
    driver = NettingSetDriver(empty, scales, readers, *map(np.asarray, (recursion.slopes, horizon)))  # type: ignore[arg-type]
    knots = stack([_knot(blocks, driver, time, times[1]) or empty for time in times])
    return jax.device_put(replace(driver, knots=knots._replace(decay=_decay(blocks, times))))


def _knot(blocks: Sequence[Block], driver: NettingSetDriver, time: float, spacing: float) -> Knot | None:
    """None if no date is near. Paths are weighted as their terms are in today's value."""
    rows = [
        _row(block, date, driver, share)
        for block in blocks
        for date, share in enumerate(_hat(block.times, time, spacing))
        if share * block.lengths[date] > 0
    ]
    if not rows:
        return None
    design, x, years, weights, exposures, rates, plain = (np.concatenate(x, -1) for x in zip(*rows, strict=True))
    if not weights.any():
        return None
    weighted = design * weights / weights.sum()
    gram = weighted @ design.T
    gram += np.diag(_RIDGE * np.diag(gram) + (np.diag(gram) == 0))

    def fit(targets: Float[np.ndarray, "*outputs paths"], terms: int) -> Float[np.ndarray, "*outputs terms"]:
        """On the first so many terms."""
        return np.linalg.solve(gram[:terms, :terms], weighted[:terms] @ targets.T).T @ np.eye(terms, len(gram))

    # The state's spread grows from nothing, so today's knot has no curvature: its mean would depend on the steps.
    inner, outer = (len(gram), len(gram)) if time else (1, 1 + len(x))
    means = fit(exposures, inner)
    stdevs = fit(np.abs(exposures - means @ design), inner) * np.sqrt(np.pi / 2)
    moves = np.exp(driver.readers.kinked @ x)
    levels = rates @ weights / (moves @ weights)
    pieces = zip(*(np.split(each @ design, len(rows), -1) for each in (means, stdevs)), strict=True)
    normal = np.concatenate([_positive_mean(*piece) for piece in pieces], -1)
    rest = fit(plain + (rates * np.maximum(exposures, 0.0) - levels[:, None] * moves * normal).sum(0), outer)
    # The rule's dates stand for more or less time than the knot does.
    density = years.sum() / (spacing if 0 < time < driver.horizon else spacing / 2)
    return Knot(means, stdevs, density * rest, density * levels, np.zeros(3))


def _row(block: Block, date: int, driver: NettingSetDriver, share: float) -> _Sample:
    """One date of a block, of which the knot has this `share`.

    An adjustment that outlives one party's default is scaled up, since the equation has only one rate of decay.
    """
    terms = jax.tree.map(lambda each: each[..., date, :], block.terms)
    length, x = block.lengths[date], block.states[:, date]
    outliving = np.divide(terms.survival, terms.alive, out=np.ones_like(terms.survival), where=terms.alive > 0)
    rates, plain = np.split(np.concatenate([terms.rates, terms.plain]) * outliving / length, [len(KINKED)])
    design = np.asarray(_design(driver, block.times[date], x))
    years = share * length * block.weights
    amounts = terms.exposures / terms.discount, rates, plain.sum(0) / terms.discount
    return _Sample(design, x, years, years * terms.discount * terms.alive, *amounts)


def _decay(blocks: Sequence[Block], knots: Float[np.ndarray, " knots"]) -> Float[np.ndarray, "knots 3"]:
    """The short rate and the two hazard rates at a state of zero, as means around each knot."""
    times, first = np.unique(np.concatenate([block.times for block in blocks]), return_index=True)
    integrals = np.concatenate([block.terms.decay[..., 0] for block in blocks], 1)[:, first]
    fine = np.linspace(0, knots[-1], _FINE * INTERVALS + 1)
    rates = np.stack([np.diff(np.interp(fine, times, each)) / fine[1] for each in integrals], 1)
    shares = _hat(fine[1:] - fine[1] / 2, knots[:, None], knots[1])
    return shares @ rates / shares.sum(1, keepdims=True)


def _hat(times: np.ndarray, knot: float | np.ndarray, spacing: float) -> np.ndarray:
    """A knot's share of the driver at these times."""
    return np.maximum(1 - np.abs(times - knot) / spacing, 0.0)


@BriefProgram
def _stdevs(process: CrossAssetProcess, times: Float[np.ndarray, " knots"]) -> Float[Array, "knots states"]:
    return safe_sqrt(jax.vmap(process.covariance)(jnp.asarray(times)).diagonal(axis1=1, axis2=2)[:, :-1])


@Program
def _design(driver: NettingSetDriver, time: Scalar, x: Float[np.ndarray, "states paths"]) -> Array:
    return driver.terms(time, x)  # type: ignore[arg-type]
