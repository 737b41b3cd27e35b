"""Loads the programs that a job used last time on an idle core, while it still imports its code and reads its files."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jxva.numerics import program_store
from jxva.numerics.cache_folder import cache_folder, evict
from jxva.numerics.program_key import machine, settings, source_digest, xla_flags
from jxva.numerics.whole_file import whole_file

_MOST_PROGRAMS = 64  # a wrong guess holds no more memory than these take
_MOST_LIST_BYTES = 2**20  # of all jobs
_LIST_NAMES = r"[0-9a-f]{32}|\.[0-9a-f]{32}\.[0-9a-f]{32}\.draft"


class Preloaded(NamedTuple):
    """A stored program, ready to run."""

    stored: program_store.Stored
    compiled: jax.stages.Compiled


class _Job:
    def __init__(self) -> None:
        self.preloads: dict[str, Future[Preloaded | None]] = {}
        self.used: dict[str, None] = {}  # in the order of their first use


_jobs: list[_Job] = []


@contextmanager
def preloading(name: str) -> Iterator[None]:
    """For a job of any `name`, on the first device. If the block succeeds, its programs are listed for the next."""
    programs, lists = cache_folder("programs"), cache_folder("jobs")
    if programs is None or lists is None:
        yield
        return
    # A program for another processor or release must never be loaded, so the list is for this one alone.
    device = jax.local_devices()[0]
    key = repr((name, device, settings(), source_digest(), machine(), xla_flags()))
    file = lists / hashlib.sha256(key.encode()).hexdigest()[:32]
    job, thread, listed = _Job(), ThreadPoolExecutor(1), _listed(file)
    job.preloads = {each: thread.submit(_load, programs / each, device) for each in listed}
    _jobs.append(job)
    try:
        yield
    finally:
        _jobs.remove(job)
        thread.shutdown(cancel_futures=True)
    if (used := list(job.used)[:_MOST_PROGRAMS]) and set(used) != set(listed):
        with suppress(OSError):  # a folder that is only read
            with whole_file(file, 0o600) as draft:
                draft.write("\n".join(used).encode())
            evict(lists, _LIST_NAMES, _MOST_LIST_BYTES)


def note_use(file: Path) -> None:
    """Of the program that is stored in this file, or is about to be."""
    for job in _jobs:
        job.used[file.name] = None


def preloaded(file: Path, wait: bool) -> Preloaded | None:
    """None if it has failed or is not ready. With `wait`, one under way is awaited, and one not begun is called off."""
    for job in _jobs:
        if (future := job.preloads.get(file.name)) and (wait or future.done()):
            job.preloads.pop(file.name, None)
            return None if future.cancel() else future.result()
    return None


def _listed(file: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return [line for line in file.read_text().split() if re.fullmatch(program_store.NAME, line)]
    return []


def _load(file: Path, device: Any) -> Preloaded | None:
    stored = program_store.read(file)
    compiled = stored and stored.load(device)
    return Preloaded(stored, compiled) if stored and compiled else None
