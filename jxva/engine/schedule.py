"""Any netting sets through all blocks of paths: the order of the work, its journal and its progress."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from jxva.book.netting_set import NettingSet
from jxva.engine.chunks import Chunk, chunks_of, waves
from jxva.engine.job import Job
from jxva.engine.journal import Journal
from jxva.engine.pooling import BookSums, shared_counterparties
from jxva.engine.preparation import Fitted, Preparation, prepare
from jxva.engine.simulation import Simulation
from jxva.engine.tally import Arrays, Tally, finish
from jxva.engine.tasks import TaskResult, contributions_task, run_task
from jxva.engine.workers import Workers, in_order
from jxva.numerics.programs import on_compiling, rehearsal
from jxva.numerics.trees import layout

_WAY_BACK = 0.1  # of the work, roughly: a chunk's way back from its sums


class _UnderWay(NamedTuple):
    blocks: int  # that are in the tally
    tally: Tally | list[np.ndarray]  # from a journal, its leaves


class Schedule:
    """Waves of chunks follow each other without a barrier: tasks are handed out as fast as results come back."""

    def __init__(
        self,
        sets: Sequence[NettingSet],
        book_sets: int,
        fitted: Fitted,
        simulation: Simulation,
        job: Job,
        workers: Workers,
        journal: Journal | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.sets, self.chunks, self.fitted, self.job = sets, chunks_of(sets, book_sets), fitted, job
        self.simulation, self.workers = simulation, workers
        self.journal, self.progress = journal or Journal(None, ""), progress or (lambda _: None)
        self.pooled = len(sets) > 1 and sets[0].agreements.rules.pooled
        self._book_sums: list[BookSums] = []
        self._preparations: dict[int, Future[tuple[Preparation, Any]]] = {}
        self._under_way: dict[int, _UnderWay] = {}
        self._finishing: deque[tuple[int, Future[list[Arrays]]]] = deque()
        self._finished: dict[int, list[Arrays]] = {}
        self._rehearsed, self._over, self._first_pass_done = threading.Lock(), False, 0.0
        self._waves = list(waves(self.chunks))
        self._restore()

    def results(self) -> list[Arrays]:
        """In the order of the sets."""
        try:
            with on_compiling(self._start_rehearsal, or_loading=True):
                shared = self.workers.share(self.simulation)
                if self.pooled:
                    self._sum_contributions(shared)
                self._sum_blocks(shared)
                self._collect(everything=True)
        except KeyboardInterrupt:
            if self._under_way or self._finishing or self._finished:
                self.journal.save(self._snapshot, now=True)
            raise
        finally:
            self._over = True
        self.progress(1.0)
        found = {
            n: each
            for k, chunk in enumerate(self.chunks)
            for n, each in zip(chunk.numbers, self._finished[k], strict=True)
        }
        return [found[number] for number in range(len(self.sets))]

    def _sum_contributions(self, simulation: Any) -> None:
        """A first pass, for the terms of the whole book."""
        shared, blocks = shared_counterparties(self.sets), self.job.blocks
        self._book_sums = [BookSums(shared) for _ in range(blocks)]
        tasks = (
            ((number, block), self.workers.task(contributions_task, simulation, self._prepared(number)[1], block))
            for number, block in self._order(lambda _: 0)
        )
        for (number, block), contributions in in_order(tasks, self.workers.ahead):
            self._book_sums[block].add(self._prepared(number)[0].prepared, contributions)
            if block == blocks - 1 and len(self._waves) > 1:  # Preparing again is cheaper than the memory.
                del self._preparations[number]
            self._first_pass_done += 1 / (blocks * len(self.chunks))
            self._report()
        for each in self._book_sums:
            each.close()

    def _sum_blocks(self, simulation: Any) -> None:
        def task(number: int, block: int) -> Any:
            preparation, shared = self._prepared(number)
            chunk = preparation.prepared
            pools = self._book_sums[block].pools(chunk) if self.pooled else [None] * len(chunk.sets)
            return self.workers.task(run_task, simulation, self.job, shared, block, pools)

        done = {n: each.blocks for n, each in self._under_way.items()} | dict.fromkeys(self._finished, self.job.blocks)
        tasks = ((place, task(*place)) for place in self._order(lambda number: done.get(number, 0)))
        for (number, block), result in in_order(tasks, self.workers.ahead):
            tally = self._added(number, result)
            if block + 1 < self.job.blocks:
                self._under_way[number] = _UnderWay(block + 1, tally)
            else:
                arguments = (
                    self.chunks[number],
                    self._preparations.pop(number).result()[0],
                    self.fitted,
                    tally,
                    self.job,
                )
                self._finishing.append((number, self.workers.local(finish, *arguments)))
            self._collect()
            self.journal.save(self._snapshot)
            self._report()

    def _order(self, blocks_done: Callable[[int], int]) -> Iterator[tuple[int, int]]:
        """Each task's chunk and block. A wave is prepared as the tasks of the one before it run out."""
        for wave in self._waves:
            for number in wave:
                if blocks_done(number) < self.job.blocks and number not in self._preparations:
                    self._preparations[number] = self.workers.local(self._prepare, self.chunks[number])
            yield from ((n, block) for block in range(self.job.blocks) for n in wave if block >= blocks_done(n))

    def _prepare(self, chunk: Chunk) -> tuple[Preparation, Any]:
        preparation = prepare(chunk, self.fitted, self.simulation.dtype)
        return preparation, self.workers.share(preparation.prepared)

    def _prepared(self, number: int) -> tuple[Preparation, Any]:
        return self._preparations[number].result()

    def _added(self, number: int, result: TaskResult) -> Tally:
        if number not in self._under_way:
            return Tally.starting_with(result)
        tally = self._under_way.pop(number).tally  # so that an interruption never saves half a block
        if not isinstance(tally, Tally):
            tally = jax.tree.unflatten(jax.tree.structure(Tally.starting_with(result)), tally)
        return tally.add(result)

    def _collect(self, everything: bool = False) -> None:
        while self._finishing and (everything or self._finishing[0][1].done()):
            number, future = self._finishing.popleft()
            self._finished[number] = future.result()
            if everything and self._finishing:
                self._report()

    def _report(self) -> None:
        blocks = sum(each.blocks for each in self._under_way.values()) + len(self._finishing) * self.job.blocks
        share = ((1 - _WAY_BACK) * blocks / self.job.blocks + len(self._finished)) / len(self.chunks)
        self.progress((self._first_pass_done + 3 * share) / 4 if self.pooled else share)

    def _snapshot(self) -> dict[str, Any]:
        finished = self._finished | {number: future.result() for number, future in self._finishing}
        arrays: dict[str, Any] = {
            f"finished/{number}/{slot}/{name}": array
            for number, sets in finished.items()
            for slot, each in enumerate(sets)
            for name, array in each.items()
        }
        for number, each in self._under_way.items():
            arrays |= {
                f"tally/{number}/{n}/": leaf for n, leaf in enumerate([each.blocks, *jax.tree.leaves(each.tally)])
            }
        return arrays

    def _restore(self) -> None:
        leaves: dict[int, list[np.ndarray]] = {}
        for key, array in self.journal.saved.items():  # in the order in which they were saved
            kind, chunk, place, name = key.split("/", 3)
            if kind == "tally":
                leaves.setdefault(int(chunk), []).append(array)
            else:
                self._finished.setdefault(int(chunk), [{} for _ in self.chunks[int(chunk)].sets])[int(place)][name] = (
                    array
                )
        self._under_way = {number: _UnderWay(int(each[0]), each[1:]) for number, each in leaves.items()}

    def _start_rehearsal(self) -> None:
        if not self.workers.remote and self._rehearsed.acquire(blocking=False):
            self.workers.meanwhile(self._rehearse)

    def _rehearse(self) -> None:
        """Goes through each chunk that needs a new program, so that all are ready early. Tasks meet any fault."""
        seen: set[Any] = set()
        with rehearsal(self.workers.meanwhile), suppress(Exception):
            for chunk in self.chunks:
                needs = {page.bundles[0].layout for _, pages in chunk.stages for page in pages}
                needs |= {
                    layout((chunk.sets[slots[0]].agreements, chunk.sets[slots[0]].costs)) for slots in chunk.kinds
                }
                if self._over or needs <= seen:
                    continue
                seen |= needs
                preparation = prepare(chunk, self.fitted, self.simulation.dtype)
                pools: list[Any] = [None] * len(chunk.kinds)
                if self.pooled:
                    sums = BookSums(shared_counterparties(self.sets))
                    sums.add(preparation.prepared, contributions_task(self.simulation, preparation.prepared, 0))
                    sums.close()
                    pools = sums.pools(preparation.prepared)
                tally = Tally.starting_with(run_task(self.simulation, self.job, preparation.prepared, 0, pools))
                with np.errstate(all="ignore"):
                    finish(chunk, preparation, self.fitted, tally, self.job)
