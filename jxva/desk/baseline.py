"""What is remembered of a book between what-ifs: its model, its random numbers and its sets' own results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float

from jxva.book.book import Book
from jxva.book.build import build, extent, longest_coupon, with_references, with_room_for
from jxva.book.dates import exposure_days
from jxva.book.netting_set import Holdings, NettingSet
from jxva.book.results import Adjustments
from jxva.engine.job import BLOCK, Job
from jxva.engine.stages import Stages
from jxva.engine.tally import Arrays
from jxva.market.quotes import Quotes
from jxva.products.positions import Instruments, by_family
from jxva.products.table import Trades

REMEMBERED = 4  # baselines for each book
MAX_PATH_BYTES = 2**28  # more blocks than fit in this are simulated again each time
_BYTES_A_NORMAL = 28  # with the tracks that follow from it, roughly

_baselines: WeakKeyDictionary[Book, dict[Any, Baseline]] = WeakKeyDictionary()


class SetSums(NamedTuple):
    measures: Float[np.ndarray, "sets measures replicates"]
    epe: Float[np.ndarray, "sets dates"]
    ene: Float[np.ndarray, "sets dates"]

    @staticmethod
    def of(book: Book, results: Sequence[Arrays]) -> SetSums:
        epe, ene = (
            np.array([each[f"profile/{name}"][: len(book.times)] for each in results]) for name in ("epe", "ene")
        )
        return SetSums(np.array([each["measures"] for each in results]), epe, ene)

    def less(self, other: SetSums) -> SetSums:
        return SetSums(*map(np.subtract, self, other))

    def adjustments(self, paths: int) -> Adjustments:
        return Adjustments.of(self.measures, paths, self.epe, self.ene)


class Baseline:
    """One book on one set of quotes, dates and paths."""

    def __init__(self, book: Book, quotes: Quotes | None, paths: int, seed: int) -> None:
        self.book, self.job = book, Job(paths, seed)
        blocks = MAX_PATH_BYTES // (_BYTES_A_NORMAL * BLOCK * len(book.packer.sampler.directions))
        self._stages = Stages(book, quotes, self.job, max(blocks // (1 if book.combs is None else 2), 2))
        self._results: dict[int, Arrays] = {}

    @staticmethod
    def of(book: Book, added: Sequence[Instruments], quotes: Quotes | None, paths: int, seed: int) -> Baseline:
        """On the dates that the book would have with the `added` instruments."""
        values, known = book.values(quotes), _baselines.setdefault(book, {})
        reach = _reach(book, added)
        key = (reach, np.asarray(values).tobytes(), paths, seed)
        if (found := known.pop(key, None)) is None:
            # A copy, since a baseline that held the book itself would keep it from ever being freed.
            own = replace(book) if reach == _reach(book, ()) else build(book.inputs, added)
            found = Baseline(own if quotes is None else with_room_for(own, quotes, added), quotes, paths, seed)
        known[key] = found
        if len(known) > REMEMBERED:
            del known[next(iter(known))]
        return found

    def changes(self, trades: Trades, instruments: Sequence[Instruments]) -> tuple[list[int], SetSums]:
        """The netting sets that these further trades change, and what they add to the sums of each."""
        book = self.book
        touched = {n: self._with(n, trades, instruments) for n in np.unique(trades.netting_set).tolist()}
        numbers = list(range(len(book.sets)) if book.pooled else touched)
        if missing := [n for n in numbers if n not in self._results]:
            self._results.update(zip(missing, self._stages.value([book.sets[n] for n in missing]), strict=True))
        after = SetSums.of(book, self._stages.value([touched.get(n, book.sets[n]) for n in numbers]))
        return numbers, after.less(SetSums.of(book, [self._results[n] for n in numbers]))

    def _with(self, number: int, trades: Trades, instruments: Sequence[Instruments]) -> NettingSet:
        """The set's own trades keep their bundles."""
        packer, old = self.book.packer, self.book.sets[number]
        new = trades.take(trades.netting_set == number)
        added = Holdings(
            by_family(rows.take(np.isin(rows.trade, new.number)) for rows in instruments), packer.packing(old.name)
        )
        return packer.pack(old.name, Trades.join([old.table, new]), [*old.holdings, added])


def _reach(book: Book, added: Sequence[Instruments]) -> tuple[int | str, ...]:
    """All that the dates and the model depend on. With a step, it is the same for any last day within one interval."""
    last_day, until = extent(book.inputs, added)
    if isinstance(grid := book.inputs.settings.simulation.grid, str):
        last_day = int(exposure_days(grid, book.inputs.universe.today, last_day)[-1])
    return last_day, until, longest_coupon(book.inputs, added), *with_references(book.inputs, added).universe.references
