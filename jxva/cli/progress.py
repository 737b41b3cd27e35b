"""A line on standard error with a command's phase, its elapsed time and, where known, the share done.

Nothing shows unless standard error is a terminal. Only the standard library is imported, so that the line is there
before JAX is.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TextIO, cast

_REDRAW_SECONDS = 0.2
_BAR_CELLS = 20


def phase(name: str, share: float | None = None) -> None:
    """Name what the command does from now on, with the share of it that is done if that is known."""
    if isinstance(sys.stderr, _Terminal):
        sys.stderr.set_phase(name, share)


def phase_in_shares(name: str) -> Callable[[float], None]:
    """A function to call with the share done, from 0 to 1. Its first call starts the phase, and 1 ends it."""
    return lambda share: phase(name, share) if share < 1 else phase("Finishing")


@contextmanager
def progress_line() -> Iterator[None]:
    """Shows the line while the block runs."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    terminal, finished = _Terminal(sys.stderr), threading.Event()

    def keep_time() -> None:
        while not finished.wait(_REDRAW_SECONDS):
            terminal.draw()

    clock = threading.Thread(target=keep_time, name="progress", daemon=True)
    clock.start()
    try:
        with redirect_stderr(cast(TextIO, terminal)):
            phase("Starting")
            yield
    finally:
        finished.set()
        clock.join()
        terminal.erase()


class _Terminal:
    """Stands in for standard error, and keeps the progress line below whatever else is written there."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock, self._start = stream, threading.RLock(), time.monotonic()
        self._phase: tuple[str, float | None] = ("", None)
        self._shown = ""
        self._within_message = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._lock:
            if text:
                self.erase()
                self._within_message = not text.endswith("\n")
            return self._stream.write(text)

    def set_phase(self, name: str, share: float | None) -> None:
        with self._lock:
            is_new, self._phase = name != self._phase[0], (name, share)
            if is_new:
                self.draw()

    def draw(self) -> None:
        with self._lock:
            line = _line(time.monotonic() - self._start, *self._phase)[: self._columns() - 1]
            if line != self._shown and not self._within_message:
                self._send(f"\r{line:{len(self._shown)}}")
                self._shown = line

    def erase(self) -> None:
        with self._lock:
            if self._shown:
                self._send(f"\r{' ' * len(self._shown)}\r")
                self._shown = ""

    def _send(self, text: str) -> None:
        with suppress(OSError):  # A run outlives a terminal that was closed.
            self._stream.write(text)
            self._stream.flush()

    def _columns(self) -> int:
        with suppress(OSError):
            return os.get_terminal_size(self._stream.fileno()).columns or 80
        return 80


def _line(elapsed: float, name: str, share: float | None) -> str:
    minutes, seconds = divmod(int(elapsed), 60)
    line = f"{minutes}:{seconds:02}  {name}"
    if share is None:
        return line
    return f"{line}  {int(100 * share):2}% [{'#' * int(_BAR_CELLS * share):.<{_BAR_CELLS}}]"
