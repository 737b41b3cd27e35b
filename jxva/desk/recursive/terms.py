"""The terms of a netting set's equation on the engine's own paths, with its fixings, exercises and collateral."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.book import Book
from jxva.book.combs import comb_paths
from jxva.book.netting_set import NettingSet
from jxva.book.nodes import COMBS
from jxva.book.quadrature import Quadrature
from jxva.desk.recursive.process import Layout
from jxva.engine.aggregation import OnBlock, Sets
from jxva.engine.chunks import chunks_of
from jxva.engine.job import BLOCK, Job, block_count
from jxva.engine.preparation import prepare
from jxva.engine.stages import Stages
from jxva.engine.tasks import reading_task
from jxva.errors import InputError
from jxva.market.quotes import Quotes
from jxva.numerics.programs import ChunkProgram
from jxva.numerics.safe import safe_divide
from jxva.numerics.trees import AnyArray, row
from jxva.products.positions import CAPITAL

CloseOut = Literal["replacement", "risk_free"]
Funded = Literal["value", "close_out"]

KINKED = "cva", "dva", "fca", "fba"  # each is a rate times the positive part of an exposure
PLAIN = "colva", "mva"  # these do not depend on the adjustment
_KEPT_BLOCKS = 32  # of paths, from one netting set to the next


class Recursion(NamedTuple):
    """Where the adjustment enters its own equation."""

    close_out: CloseOut
    funded: Funded

    @property
    def replaces(self) -> bool:
        return self.close_out == "replacement"

    @property
    def slopes(self) -> Float[np.ndarray, " kinked"]:
        """Of each of the `KINKED` exposures, in the adjustment."""
        return np.repeat([self.replaces, self.replaces or self.funded == "value"], 2) * np.array([1.0, -1.0, 1.0, -1.0])


class Terms(NamedTuple):
    """On a block of paths, given that neither party has defaulted. Amounts are discounted to today along the path."""

    exposures: Float[AnyArray, "kinked dates paths"]  # with no adjustment, and before the positive part is taken
    rates: Float[AnyArray, "kinked dates paths"]  # what a unit of that part adds to the value, on each date
    plain: Float[AnyArray, "plain dates paths"]  # what each date adds to the value
    survival: Float[AnyArray, "kinked+plain dates paths"]  # that discounts each adjustment; one under replacement
    decay: Float[AnyArray, "3 dates 1"]  # the integrals at a state of zero: of the short rate, and of both hazard rates
    discount: Float[AnyArray, "dates paths"]
    alive: Float[AnyArray, "dates paths"]  # the `survival` of both parties


class Block(NamedTuple):
    """Some of one stage's paths. A stage is the grid, or one comb, whose dates then stand for all time."""

    times: Float[np.ndarray, " dates"]  # years
    lengths: Float[np.ndarray, " dates"]  # the years that each date stands for
    rule: Quadrature
    states: Float[np.ndarray, "states dates paths"]
    terms: Terms
    weights: Float[np.ndarray, " paths"]  # they add up to one over all blocks of all stages


def layout_of(book: Book, own: NettingSet) -> Layout:
    """All that the set's trades, its collateral and the two hazard rates depend on."""
    universe, agreements = book.inputs.universe, own.agreements
    roles = agreements.collateral_track, agreements.bank_track, agreements.counterparty_track
    tracks = [own.tracks[place] for place in roles if place is not None]
    tracks += [unit for rows in own.instruments for unit in rows.units(universe)]
    if universe.smiling is not None and any(map(universe.smiling.moves, tracks)):
        raise InputError('recursive adjustments need model = "black" for all that it depends on')
    return Layout.of(universe.drivers, tracks)


class EnginePaths:
    """The paths of `run` for so many `paths` and this `seed`."""

    def __init__(self, book: Book, quotes: Quotes | None, paths: int, seed: int) -> None:
        self.stages = Stages(book, quotes, Job(paths, seed), _KEPT_BLOCKS)
        self.job = Job(comb_paths(paths) if book.combs else paths, seed)  # of each stage

    def blocks(self, own: NettingSet, recursion: Recursion) -> Iterator[Block]:
        """One netting set on all of them, stage by stage."""
        combs, own = self.stages.book.combs, own.without(CAPITAL)
        if combs is None:
            yield from self._stage(own, recursion, None)
            return
        splits = [combs.splits(own)]
        for comb in range(COMBS):
            yield from self._stage(combs.packed(comb, [own], splits)[0], recursion, comb)

    def _stage(self, own: NettingSet, recursion: Recursion, comb: int | None) -> Iterator[Block]:
        book, job, (fitted, simulation) = self.stages.book, self.job, self.stages.paths(comb, self.job, 1)
        packer, stages = (book.packer, 1) if book.combs is None or comb is None else (book.combs.packers[comb], COMBS)
        prepared = prepare(chunks_of([own], len(book.sets))[0], fitted, simulation.dtype).prepared
        layout, read = layout_of(book, own), partial(_terms, np.array([job.paths, stages, recursion.replaces], float))
        for number in range(block_count(job.paths)):
            terms, lengths, rule = reading_task(simulation, prepared, number, read)
            dates = _dates_with_terms(terms, len(packer.exposure_days))
            on, simulated = own.agreements.exposure_dates[:dates], simulation.block(number).simulated
            tracks = {track: simulated(track, prepared.timeline).track for track in {*layout.prices, *layout.factors}}
            yield Block(
                prepared.timeline.times[on],
                lengths[:dates],
                rule,
                layout.states(tracks)[:, on],
                Terms(*(each[..., :dates, :] for each in terms)),
                (number * BLOCK + np.arange(BLOCK) < job.paths) / (job.paths * stages),
            )


def _dates_with_terms(terms: Terms, dates: int) -> int:
    """Of the first so many: up to the last that has any exposure or charge, and at least today and the next."""
    live = [np.flatnonzero(each[:, :dates].any((0, 2))) for each in (terms.exposures, terms.plain)]
    return int(np.concatenate(live).max(initial=1)) + 1


@ChunkProgram
def _terms(how: Float[np.ndarray, " 3"], sets: Sets, block: OnBlock) -> tuple[Terms, Array, Quadrature]:
    """With the years that each date stands for, and the rule. `how` is the paths, the stages and `replaces`."""
    (paths, stages, replaces), (agreements, costs, slot) = how, row(sets[:3], 0)
    charges, balances = agreements.charges(costs, block.of(agreements, slot), paths)
    collateral, rules, zero = balances and balances.actual, agreements.rules, jnp.zeros_like(charges.value)
    terms, exposures, amounts = charges.terms(), charges.exposures(collateral), charges.amounts(collateral, None)[0]

    bank, counterparty = (jnp.exp(-each.total) + zero for each in (charges.bank_hazard, charges.counterparty_hazard))
    both = bank * counterparty
    defaults = [jnp.where(rules.first_to_default, both, each) for each in (counterparty, bank)]
    survival = jnp.stack([*defaults, both, both, jnp.where(rules.colva_survival, both, 1.0), both])

    # A run's rates count the parties' survival. These are given that it lasts.
    kinked = [terms.get(name, [(zero, "gains")])[0] for name in KINKED]
    plain = [sum((rate * amounts[amount] for rate, amount in terms.get(name, ())), zero) for name in PLAIN]
    rates = stages * safe_divide(jnp.stack([*(rate + zero for rate, _ in kinked), *plain]), survival)
    parties = (costs.bank, agreements.bank_track), (costs.counterparty, agreements.counterparty_track)
    hazards = [(1 - replaces) * (x.levels if track is None else jnp.cumsum(x.levels)) for x, track in parties]
    found = Terms(
        jnp.stack([exposures[amount] for _, amount in kinked]),
        rates[: len(KINKED)],
        rates[len(KINKED) :],
        jnp.where(replaces, 1.0, survival),
        jnp.stack([-jnp.log(costs.discounts[0]), *hazards])[:, agreements.exposure_dates, None],
        charges.discount,
        jnp.where(replaces, 1.0, both),
    )
    return found, stages * charges.rule.weights(charges.accruals.time)[:, 0], agreements.rule(charges, balances)
