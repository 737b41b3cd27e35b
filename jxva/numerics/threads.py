"""Threads that compute as their caller does."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

import jax

from jxva.numerics.precision import has_x64
from jxva.numerics.programs import rehearsing

R = TypeVar("R")


class Threads:
    """On leaving its block, it drops the work that has not begun and waits for the rest."""

    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., R], *arguments: Any) -> Future[R]:
        return self._pool.submit(_in_precision, has_x64(), function, *arguments)


class Once:
    """Values that the first thread to ask for makes, while the others wait. A rehearsal's are not kept."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, make: Callable[[], R]) -> R:
        if rehearsing():
            return make()
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._values:
                self._values[key] = make()
        return self._values[key]


def _in_precision(x64: bool, function: Callable[..., R], *arguments: Any) -> R:
    with jax.enable_x64(x64):  # the caller's setting may hold for its own thread alone
        return function(*arguments)
