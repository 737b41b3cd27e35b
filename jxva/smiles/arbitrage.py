"""The quotes of a surface that no model can meet together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import jax
import numpy as np

from jxva.smiles.surface import Surface

_SLACK = 1e-9  # of the forward
MOST_NAMED = 10
_normal_cdf = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2, [float])  # SciPy is slow to import


class _Calls(NamedTuple):
    """Of one expiry, by rising strike, as shares of the forward. The first has the strike zero, and is no quote."""

    strikes: np.ndarray
    prices: np.ndarray
    label: Callable[[int], str]  # of a quote, by its place in the surface's row
    places: np.ndarray

    def line(self, first: np.ndarray, second: np.ndarray, strikes: np.ndarray) -> np.ndarray:
        slope = (self.prices[second] - self.prices[first]) / (self.strikes[second] - self.strikes[first])
        return self.prices[first] + slope * (strikes - self.strikes[first])

    def named(self, *numbers: int | np.integer) -> str:
        return " and ".join(self.label(self.places[n - 1]) for n in numbers if n)


def arbitrages(surface: Surface, label: Callable[[int, int], str] | None = None) -> list[str]:
    """One message for each spread, butterfly or calendar spread that costs less than nothing, the dearest first.

    `label` names a quote by its row and column. A surface that JAX is tracing is passed over.
    """
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(surface)):
        return []
    surface = jax.device_get(surface)
    rows = [_calls(surface, row, label or surface._label) for row in range(len(surface.expiries))]
    found = [each for calls in rows for each in _across_strikes(calls)]
    if not found:  # The bounds that one expiry sets for another need it to be convex.
        found = [each for earlier, later in combinations(rows, 2) for each in _across_expiries(earlier, later)]
    messages = [message for gain, message in sorted(found, reverse=True) if gain > _SLACK]
    return messages[:MOST_NAMED] + [f"and {len(messages) - MOST_NAMED} more"] * (len(messages) > MOST_NAMED)


def _calls(surface: Surface, row: int, label: Callable[[int, int], str]) -> _Calls:
    places = np.argsort(surface.strikes[row], kind="stable")
    places = places[surface.weights[row, places] > 0]
    strikes = surface.strikes[row, places] / surface.forwards[row]
    stdevs = surface.volatilities[row, places] * surface.expiries[row] ** 0.5
    middle = -np.log(strikes) / stdevs
    prices = _normal_cdf(middle + stdevs / 2) - strikes * _normal_cdf(middle - stdevs / 2)
    return _Calls(np.append(0.0, strikes), np.append(1.0, prices), partial(label, row), places)


def _across_strikes(calls: _Calls) -> Iterator[tuple[float, str]]:
    strikes, prices, labels = calls.strikes, calls.prices, calls.named
    if len(twice := np.flatnonzero(np.diff(strikes) == 0)):
        yield from ((1.0, f"{labels(n)} is quoted twice") for n in twice)
        return
    inner = np.arange(1, len(strikes) - 1)
    gains = prices[inner] - calls.line(inner - 1, inner + 1, strikes[inner])
    for n in inner[gains > _SLACK]:
        yield (
            gains[n - 1],
            f"{labels(n)} is too dear beside {labels(n - 1, n + 1)}: their butterfly costs less than nothing",
        )
    if (gain := prices[(last := len(prices) - 1)] - prices[-2]) > _SLACK:
        yield gain, f"{labels(last)} is too dear beside {labels(last - 1)}: the call of the higher strike costs more"


def _across_expiries(earlier: _Calls, later: _Calls) -> Iterator[tuple[float, str]]:
    """A convex price lies below its chords, and above their extensions."""
    cause, last = "their calendar spread costs less than nothing", len(later.strikes) - 1
    gains = earlier.prices - np.interp(earlier.strikes, later.strikes, later.prices)
    for n in np.flatnonzero(gains > _SLACK):
        right = int(np.searchsorted(later.strikes, (strike := earlier.strikes[n]) - _SLACK))
        around = (last,) if right > last else (right,) if later.strikes[right] < strike + _SLACK else (right - 1, right)
        yield gains[n], f"{earlier.named(n)} is too dear beside {later.named(*around)}: {cause}"
    if not (np.interp(later.strikes, earlier.strikes, earlier.prices) > later.prices).any():
        return
    apart = np.abs(later.strikes[:, None] - earlier.strikes).min(1) > _SLACK
    for first in np.searchsorted(earlier.strikes, later.strikes) - np.array([[2], [0]]):
        inside = first.clip(0, len(earlier.strikes) - 2)
        gains = (earlier.line(inside, inside + 1, later.strikes) - later.prices) * (apart & (inside == first))
        for n in np.flatnonzero(gains > _SLACK):
            yield gains[n], f"{later.named(n)} is too cheap beside {earlier.named(first[n], first[n] + 1)}: {cause}"
