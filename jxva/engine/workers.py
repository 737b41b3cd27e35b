"""Where tasks run: on this machine's threads, or on a Dask cluster. Results come back in order either way."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import jax

from jxva import __version__
from jxva.errors import InputError
from jxva.numerics.program_key import source_digest
from jxva.numerics.threads import Threads

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024
_CONNECT_SECONDS = 15


class Workers(ExitStack):
    def __init__(self, threads: int | None = None, scheduler: str | None = None) -> None:
        super().__init__()
        if threads is not None and not 1 <= threads <= MAX_THREADS:
            raise InputError(f"threads must be from 1 to {MAX_THREADS}, not {threads}")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.threads, self._scheduler = threads or max(cores, jax.local_device_count()), scheduler

    def __enter__(self) -> Self:
        self._client = self.enter_context(_connect(self._scheduler)) if self._scheduler else None
        self._pool = self.enter_context(Threads(self.threads))
        self._background = self.enter_context(Threads(max(self.threads, 2)))
        if self._client:
            self._check_versions()
        return self

    @property
    def remote(self) -> bool:
        return self._client is not None

    @property
    def ahead(self) -> int:
        """How many tasks to keep under way."""
        return 2 * (max(sum(self._client.nthreads().values()), 1) if self._client else self.threads)

    def local(self, function: Callable[..., R], *arguments: Any) -> Future[R]:
        """On this machine."""
        return self._pool.submit(function, *arguments)

    def meanwhile(self, function: Callable[[], Any]) -> None:
        """For work that only saves time later, so that its failure can wait until then too."""
        self._background.submit(function)

    def share(self, value: Any) -> Any:
        """What stands for `value` among the arguments of many tasks, so that a worker receives it once."""
        # As a task, not scattered data: the scheduler can then send it again if the workers that held it die.
        return self._client.submit(_Sealed(value), pure=False) if self._client else value

    def task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A future, on the cluster if there is one."""
        if self._client is None:
            return self.local(function, *arguments)
        from distributed import Future as Shared

        sealed = (each if isinstance(each, Shared) else _Sealed(each) for each in arguments)
        return self._client.submit(_run_sealed, _release(), function, *sealed, pure=False)

    def _check_versions(self) -> None:
        assert self._client is not None
        found = self._client.run(_release, on_error="return")
        if others := {address: each for address, each in found.items() if each != _release()}:
            raise InputError(
                *(_refusal(f"the worker at {address}", each, _release()) for address, each in others.items())
            )


class _Sealed:
    """Keeps Dask from taking tuples and lists apart."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Self:
        return self


def _release() -> str:
    """The version, and the source that gives the numbers."""
    return f"{__version__} ({source_digest()[:12]})"


def _refusal(worker: str, found: object, wanted: str) -> str:
    has = f"runs jxva {found}" if isinstance(found, str) else "has an older jxva, or none"
    return f"{worker} {has}, and this machine {wanted}; install the same version on both"


def _run_sealed(release: str, function: Callable[..., R], *arguments: _Sealed) -> R:
    if release != _release():  # a worker that joined after the run began
        raise InputError(_refusal("a worker", _release(), release))
    return function(*(each.value for each in arguments))


def in_order(futures: Iterable[tuple[T, Any]], ahead: int) -> Iterator[tuple[T, Any]]:
    """Each label with its future's result. Only `ahead` are under way, so that waiting results never fill memory."""
    waiting: deque[tuple[T, Any]] = deque()
    for each in futures:
        waiting.append(each)
        if len(waiting) >= ahead:
            label, future = waiting.popleft()
            yield label, future.result()
    while waiting:
        label, future = waiting.popleft()
        yield label, future.result()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install jxva with its `cluster` extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler {address!r} is not an address such as tcp://127.0.0.1:8786: {error}") from None
    try:
        client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise OSError(f"the scheduler at {address} has no workers") from None
    return client
