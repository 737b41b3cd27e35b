"""The cube itself: values by netting set or trade, date and path."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from jaxtyping import Float

from jxva.book.book import Book
from jxva.book.netting_set import Holdings, NettingSet
from jxva.book.real_world import real_world_shifts
from jxva.engine.chunks import Chunk, chunks_of
from jxva.engine.job import BLOCK, block_count
from jxva.engine.preparation import prepare
from jxva.engine.simulation import Simulation
from jxva.engine.stages import fit
from jxva.engine.tasks import cube_task
from jxva.engine.workers import Workers
from jxva.errors import InputError, SolverError
from jxva.market.quotes import Quotes
from jxva.products.positions import CAPITAL, MARGIN

MAX_VALUES = 2**30  # 8 GB
_KEPT_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class Cube:
    """Values before collateral, from the bank's side, in the base currency and not discounted.

    `values * discount` is discounted to today along each path. Flows paid on a date are not in its value.
    """

    owners: tuple[str, ...]  # netting sets or trades
    dates: tuple[datetime.date, ...]
    values: Float[np.ndarray, "owners dates paths"]
    discount: Float[np.ndarray, "dates paths"]


def cube(
    book: Book,
    quotes: Quotes | None = None,
    *,
    by: Literal["netting_set", "trade"] = "netting_set",
    paths: int | None = None,
    seed: int | None = None,
    real_world: bool = False,
) -> Cube:
    """The value of each netting set, or of each trade, on the exposure dates and on the same paths as `run`.

    With `real_world` the paths have the drifts of the book's `[real_world]`, as those of its real-world profiles do.
    """
    if by not in ("netting_set", "trade"):
        raise InputError(f"by: must be netting_set or trade, not {by!r}")
    (paths, seed), owners = book.sample(paths, seed), book.trades if by == "trade" else book.netting_sets
    if (size := len(owners) * len(book.times) * paths) > MAX_VALUES:
        raise InputError(f"the cube would hold {size:,} values; the limit is {MAX_VALUES:,}, so take fewer paths")
    fitted, sets = fit(book, quotes, seed), [each.without(MARGIN, CAPITAL) for each in book.sets]
    if by == "trade":
        sets = sorted((one for each in sets for one in _by_trade(each)), key=lambda one: one.trades[0])
    shifts = real_world_shifts(book, fitted.model) if real_world else None
    simulation = Simulation(fitted.model, book.packer.sampler, seed, False, _KEPT_BLOCKS, shifts=shifts)
    values, discount = np.zeros((len(owners), len(book.times), paths)), np.ones((len(book.times), paths))

    def fill(chunk: Chunk) -> None:
        prepared = prepare(chunk, fitted, simulation.dtype).prepared
        on = chunk.sets[0].agreements.exposure_dates[: len(book.times)]
        for block in range(block_count(paths)):
            columns = slice(block * BLOCK, (block + 1) * BLOCK)
            found, base = (each[..., on, : paths - block * BLOCK] for each in cube_task(simulation, prepared, block))
            values[list(chunk.numbers), :, columns], discount[:, columns] = found[: len(chunk.sets)] / base, base

    with Workers() as workers:
        for future in [workers.local(fill, chunk) for chunk in chunks_of(sets, len(book.sets))]:
            future.result()
    if not (finite := np.isfinite(values).all((1, 2))).all():
        raise SolverError(f"{owners[finite.argmin()]}: a value is not finite; check its quotes and trades")
    return Cube(owners, book.dates, values, discount)


def _by_trade(whole: NettingSet) -> list[NettingSet]:
    """Each trade as a netting set of its own."""
    tables: dict[int, list] = {number: [] for number in whole.trades.tolist()}
    for rows in (each for family in whole.instruments for each in family.by_trade()):
        tables[int(rows.trade[0])].append(rows)
    packing = whole.holdings[0].packing
    return [replace(whole, trades=np.array([n]), holdings=(Holdings(each, packing),)) for n, each in tables.items()]
