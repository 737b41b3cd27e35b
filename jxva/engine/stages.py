"""Netting sets through all stages of a run: the grid, and under the continuous rule each comb.

A stage has dates, paths and a schedule of its own. The combs give the adjustments, with their gradients and shares,
which add up. The grid then gives only today's values and the profiles, and takes no way back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from jxva.book.book import Book
from jxva.book.combs import COMBS, comb_paths
from jxva.book.netting_set import NettingSet
from jxva.book.results import in_shares
from jxva.engine.job import Job
from jxva.engine.journal import Journal
from jxva.engine.preparation import Fitted
from jxva.engine.schedule import Schedule
from jxva.engine.simulation import Scratch, Simulation
from jxva.engine.tally import Arrays
from jxva.engine.workers import Workers
from jxva.market.quotes import Quotes
from jxva.models.model import fit_padded, padded

_GRID = None  # in place of a comb's number
_GRID_WORK = 0.2  # beside the combs, roughly


def fit(book: Book, quotes: Quotes | None, seed: int) -> Fitted:
    """For the grid."""
    return Fitted(book.plan, np.asarray(padded(book.values(quotes))), book.model(quotes).seeded(seed))


class Stages:
    """One job on one set of quotes, for any netting sets on the book's dates."""

    def __init__(self, book: Book, quotes: Quotes | None, job: Job, kept_blocks: int | None = None) -> None:
        """With `kept_blocks`, so many blocks of paths stay for the next call."""
        self.book, self.job, self.fitted = book, job, fit(book, quotes, job.seed)
        self._kept_blocks, self._kept = kept_blocks, dict[int | None, tuple[Fitted, Simulation]]()
        self._scratch = Scratch(np.dtype(np.float32 if job.float32 else np.float64))

    def value(
        self,
        sets: Sequence[NettingSet],
        threads: int | None = None,
        scheduler: str | None = None,
        journal: Journal | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> list[Arrays]:
        """In the order of the sets."""
        book, journal, stages = self.book, journal or Journal(None, ""), list(self._stages())
        splits = [] if book.combs is None else list(map(book.combs.splits, sets))
        shares = np.cumsum([0.0] + [_GRID_WORK if comb is _GRID else (1 - _GRID_WORK) / COMBS for comb, *_ in stages])
        done, totals = _restored(journal.settled, len(sets))

        def report(number: int, share: float) -> None:
            if progress:
                progress(float(np.interp(number + share, np.arange(len(shares)), shares / shares[-1])))

        with Workers(threads, scheduler) as workers:
            for number, (comb, job, rows) in list(enumerate(stages))[done:]:
                own = sets if comb is None or book.combs is None else book.combs.packed(comb, sets, splits)
                fitted, simulation = self._paths(comb, job, workers.threads)
                schedule = Schedule(
                    own, len(book.sets), fitted, simulation, job, workers, journal, partial(report, number)
                )
                found = (self._part(each, comb, rows) for each in schedule.results())
                totals = [
                    old | {key: old.get(key, 0.0) + x for key, x in new.items()}
                    for old, new in zip(totals, found, strict=True)
                ]
                journal.settle(
                    {"done": np.array(number + 1)}
                    | {f"{n}/{key}": x for n, each in enumerate(totals) for key, x in each.items()}
                )
        return totals

    def _stages(self) -> Iterator[tuple[int | None, Job, np.ndarray]]:
        """Each one's comb and job, and which of the wanted gradients it gives. The first compiles most programs."""
        job, of_npv = self.job, self.job.wanted[:, 0] != 0
        if self.book.combs is None:
            yield _GRID, job, np.ones_like(of_npv)
            return
        if job.profiles or not of_npv.all():
            own = job._replace(paths=comb_paths(job.paths), wanted=job.wanted[~of_npv], quantiles=False)
            yield from ((comb, own, ~of_npv) for comb in range(COMBS))
        if job.profiles or of_npv.any():
            yield _GRID, job._replace(wanted=job.wanted[of_npv], allocated=()), of_npv

    def _paths(self, comb: int | None, job: Job, threads: int) -> tuple[Fitted, Simulation]:
        if comb in self._kept:
            return self._kept[comb]
        packer, fitted, blocks = self.book.packer, self.fitted, self._kept_blocks
        if comb is not None and self.book.combs is not None:
            packer, blocks = self.book.combs.packers[comb], blocks and max(blocks // COMBS, 2)
            fitted = Fitted(packer.plan, fitted.quotes, fit_padded(packer.plan, fitted.quotes)[0].seeded(job.seed))
        first = job.blocks * (comb or 0)
        simulation = Simulation(fitted.model, packer.sampler, job.seed, job.float32, blocks or threads, first)
        simulation.scratch = self._scratch
        if blocks:
            self._kept[comb] = fitted, simulation
        return fitted, simulation

    def _part(self, arrays: Arrays, comb: int | None, rows: np.ndarray) -> Arrays:
        """What a stage adds to one netting set's results."""
        part = arrays | {
            key: np.eye(len(rows))[:, rows] @ arrays[key] for key in ("by_shared", "by_own") if key in arrays
        }
        if comb is _GRID:
            return part
        part["measures"] = np.vstack([0 * part["measures"][:1], part["measures"][1:]])
        return {
            key: in_shares(array, self.job.paths) if key.startswith(("measures", "detail/")) else array
            for key, array in part.items()
            if not key.startswith(("npv", "profile/"))
        }


def _restored(settled: Arrays, sets: int) -> tuple[int, list[Arrays]]:
    """The number of stages that are over, and their sums."""
    totals: list[Arrays] = [{} for _ in range(sets)]
    for key, array in settled.items():
        if key != "done":
            number, name = key.split("/", 1)
            totals[int(number)][name] = array
    return int(settled.get("done", 0)), totals
