"""Netting sets through all stages of a run: the grid, and under the continuous rule each comb.

A stage has dates, paths and a schedule of its own. The combs give the adjustments, with their gradients and shares,
which add up. The grid gives only today's values and the profiles, and takes no way back.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from functools import partial
from typing import NamedTuple

import numpy as np

from jxva.book.book import Book
from jxva.book.combs import comb_paths
from jxva.book.netting_set import NettingSet
from jxva.book.nodes import COMBS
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
from jxva.numerics.threads import Threads

_GRID = None  # in place of a comb's number
_AT_ONCE = 2  # stages
_REPORT_EVERY = 0.25  # seconds

Progress = Callable[[float], None]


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
        progress: Progress | None = None,
    ) -> list[Arrays]:
        """In the order of the sets. A `journal` keeps the blocks of a grid rule, or else whole stages."""
        journal, report = journal or Journal(None, ""), progress or (lambda _: None)
        with Threads(_AT_ONCE) as drivers, Workers(threads, scheduler) as workers:
            if self.book.combs is None:
                return self._schedule(_GRID, self.job, sets, workers, journal, report).results()
            return self._through_stages(sets, drivers, workers, journal, report)

    def on_grid(
        self,
        sets: Sequence[NettingSet],
        job: Job,
        shifts: np.ndarray | None,
        threads: int | None,
        scheduler: str | None,
        progress: Progress,
    ) -> list[Arrays]:
        """Another job, on the grid's dates and paths alone, with these `shifts` of the drivers."""
        with Workers(threads, scheduler) as workers:
            source = self.fitted.model, self.book.packer.sampler, job.seed, job.float32
            simulation = Simulation(*source, workers.threads, shifts=shifts)
            simulation.scratch = self._scratch
            return Schedule(sets, len(self.book.sets), self.fitted, simulation, job, workers, None, progress).results()

    def _through_stages(
        self, sets: Sequence[NettingSet], drivers: Threads, workers: Workers, journal: Journal, report: Progress
    ) -> list[Arrays]:
        """Stages overlap, so that no core waits for the end of one. They are added up in their order."""
        combs, stages = self.book.combs, list(self._stages())
        assert combs is not None
        splits, sums = list(map(combs.splits, sets)), _Sums.restored(journal.saved, len(sets))
        shares = 1.0 * (np.arange(len(stages)) < sums.stages)

        def parts(number: int) -> list[Arrays]:
            comb, job, rows = stages[number]
            own = sets if comb is None else combs.packed(comb, sets, splits)
            schedule = self._schedule(comb, job, own, workers, None, partial(shares.__setitem__, number))
            return [self._part(each, comb, rows) for each in schedule.results()]

        futures = deque(drivers.submit(parts, number) for number in range(sums.stages, len(stages)))
        try:
            while futures:
                if wait([futures[0]], _REPORT_EVERY).done:
                    sums = sums.plus(futures.popleft().result())
                    journal.save(sums.snapshot)
                report(float(shares.mean()))
        except KeyboardInterrupt:
            if sums.stages:
                journal.save(sums.snapshot, now=True)
            raise
        return sums.sets

    def _stages(self) -> Iterator[tuple[int | None, Job, np.ndarray]]:
        """Each one's comb and job, and which of the wanted gradients it gives."""
        job, of_npv = self.job, self.job.wanted[:, 0] != 0
        if job.profiles or of_npv.any():
            yield _GRID, job._replace(wanted=job.wanted[of_npv], allocated=()), of_npv
        if job.profiles or not of_npv.all():
            own = job._replace(paths=comb_paths(job.paths), wanted=job.wanted[~of_npv], quantile=None)
            yield from ((comb, own, ~of_npv) for comb in range(COMBS))

    def _schedule(
        self,
        comb: int | None,
        job: Job,
        sets: Sequence[NettingSet],
        workers: Workers,
        journal: Journal | None,
        progress: Progress,
    ) -> Schedule:
        paths = self.paths(comb, job, workers.threads)
        return Schedule(sets, len(self.book.sets), *paths, job, workers, journal, progress)

    def paths(self, comb: int | None, job: Job, threads: int) -> tuple[Fitted, Simulation]:
        """The model on one comb's dates, or on the grid's, and the paths of that stage."""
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


class _Sums(NamedTuple):
    """Of the first so many stages."""

    stages: int
    sets: list[Arrays]

    @staticmethod
    def restored(saved: Arrays, count: int) -> _Sums:
        sets: list[Arrays] = [{} for _ in range(count)]
        for key in (key for key in saved if key != "stages"):
            number, name = key.split("/", 1)
            sets[int(number)][name] = saved[key]
        return _Sums(int(saved.get("stages", 0)), sets)

    def plus(self, parts: Sequence[Arrays]) -> _Sums:
        pairs = zip(self.sets, parts, strict=True)
        return _Sums(self.stages + 1, [old | {key: old.get(key, 0.0) + new[key] for key in new} for old, new in pairs])

    def snapshot(self) -> Arrays:
        arrays = {f"{number}/{key}": array for number, each in enumerate(self.sets) for key, array in each.items()}
        return arrays | {"stages": np.array(self.stages)}
