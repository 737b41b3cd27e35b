"""Where every rate curve's pillars lie in one vector of log discount factors, the knots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jxva.numerics.lookup import Lookup

_STRIDE = 1 << 17  # more days than any curve spans


class Pillars:
    """Curves lie end to end, each led by a knot of zero for today. Several numbers may stand for one curve."""

    def __init__(self, days: Sequence[np.ndarray], curve_of: Sequence[int]) -> None:
        self._curve_of = np.array(curve_of)
        self._days = np.concatenate([np.append(0, pillars) for pillars in days])
        sizes = np.array([len(pillars) + 1 for pillars in days])
        self.first = np.cumsum(sizes) - sizes
        self._last = self.first + sizes - 1
        self._keys = np.repeat(np.arange(len(days)), sizes) * _STRIDE + self._days

    def __len__(self) -> int:
        return len(self._days)

    def lookup(self, curves: Int[np.ndarray, "*points"] | int, days: Int[np.ndarray, "*points"]) -> Lookup:
        """Log-linear discount factors, with the last forward rate extended."""
        curve = self._curve_of[curves]
        left = np.clip(
            np.searchsorted(self._keys, curve * _STRIDE + days) - 1, self.first[curve], self._last[curve] - 1
        )
        return Lookup(left.astype(np.int32), (days - self._days[left]) / (self._days[left + 1] - self._days[left]))
