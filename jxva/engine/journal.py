"""The finished part of a run, on disk, so that an interrupted run can go on from it."""

from __future__ import annotations

import hashlib
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jxva.errors import warn
from jxva.numerics.program_key import environment, xla_flags
from jxva.numerics.whole_file import remove_drafts, whole_file

SAVE_EVERY = 10.0  # seconds, and at least thirty times as long as saving took


class Journal:
    """Holds named arrays under a fingerprint of all that the run depends on. Without a file it holds nothing."""

    def __init__(self, file: Path | None, run: str) -> None:
        self._file, self._due = file, time.monotonic() + SAVE_EVERY
        self.saved: dict[str, np.ndarray] = {}
        if file is None:
            return
        remove_drafts(file)
        self._fingerprint = hashlib.sha256(f"{run} {environment()} {xla_flags()}".encode()).hexdigest()
        try:
            with np.load(file) as archive:
                if str(archive["fingerprint"]) != self._fingerprint:
                    raise ValueError("it is of other inputs or settings")
                self.saved = {key: array for key, array in archive.items() if key != "fingerprint"}
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            warn(f"{file} cannot be resumed from, so the run starts anew: {error}")

    def save(self, arrays: Callable[[], dict[str, Any]], *, now: bool = False) -> None:
        """When it is due, or `now`. The earlier state stays until the new one is whole."""
        if self._file is None or not (now or time.monotonic() >= self._due):
            return
        start = time.monotonic()
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(self._file) as draft:
            np.savez(draft, fingerprint=self._fingerprint, **arrays())
        self._due = time.monotonic() + max(SAVE_EVERY, 30 * (time.monotonic() - start))
