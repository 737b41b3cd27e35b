"""Checks of settings, which give one message for each fault."""

from collections.abc import Iterator
from typing import Any

import numpy as np

MAX_EXERCISE_DATES = 2000
MAX_STEPS = 4000
MAX_PATHS = 2**26
MOST_STORED = 2**27  # states, on paths that are held all at once


def whole_number(key: str, value: int | None, low: int, high: int) -> Iterator[str]:
    if value is not None and not (isinstance(value, int | np.integer) and low <= value <= high):
        yield f"{key}: must be a whole number from {low:,} to {high:,}, not {value!r}"


def is_early(dates: Any) -> bool:
    """Whether this setting of `exercise` allows it before maturity."""
    return dates not in ("european", 1)


def exercise_faults(dates: Any) -> Iterator[str]:
    if dates not in ("european", "american") and not (type(dates) is int and 1 <= dates <= MAX_EXERCISE_DATES):
        yield f"exercise: must be 'european', 'american' or from 1 to {MAX_EXERCISE_DATES} dates, not {dates!r}"


def memory_faults(key: str, paths: int, steps: int, states: int) -> Iterator[str]:
    if paths > (most := MOST_STORED // (states * steps)):
        yield f"{key}: with this many steps and states, at most {most:,} fit in memory, not {paths:,}"
