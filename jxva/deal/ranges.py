"""The limits of a deal's numbers, and the messages for those that pass them. Traced numbers are passed over."""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from jxva.errors import suggestion
from jxva.numerics.host import concrete

MAX_MATURITY = 100.0
MAX_VOLATILITY = 5.0
MAX_RATE = 2.0
MAX_HAZARD = 20.0
MAX_AMOUNT = 1e15
MAX_ASSETS = 1000
MAX_LEGS = 100
MAX_STRIKES = 1000
MAX_DATES = 400

PERCENT = "; 5% is written 0.05"


def in_range(key: str, value: Any, low: float, high: float, *, hint: str = "", axes: int = 0) -> Iterator[str]:
    numbers = concrete(value)
    if numbers is None:
        return
    if numbers.ndim > axes or numbers.size == 0:
        yield f"{key}: must be a number{' or a list of numbers' if axes else ''}"
        return
    bad = numbers[~((low <= numbers) & (numbers <= high))]
    if bad.size and low == 0 and bad[0] < 0 and high != 1:
        yield f"{key}: cannot be negative, and is {bad[0]:g}"
    elif bad.size:
        unit, advice = ("", hint) if hint.startswith(";") else (hint, "")
        yield f"{key}: must be from {low:g} to {high:g}{unit}, not {bad[0]:g}{advice if bad[0] > high else ''}"


def positive(key: str, value: Any, axes: int = 0) -> Iterator[str]:
    numbers = concrete(value)
    if numbers is not None and np.any(numbers <= 0):
        yield f"{key}: must be positive, not {numbers.min():g}"
    else:
        yield from in_range(key, value, 1 / MAX_AMOUNT, MAX_AMOUNT, axes=axes)


def one_of(key: str, value: Any, options: Any) -> Iterator[str]:
    known = get_args(options)
    if value not in known:
        yield f"{key}: must be one of {', '.join(known)}, not {value!r}{suggestion(str(value), known)}"
