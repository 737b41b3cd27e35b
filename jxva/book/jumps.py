"""The days on which a netting set's exposure jumps, and roughly by how much."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jxva.book.dates import margin_days
from jxva.book.settings import Csa
from jxva.models.on_grid import Days
from jxva.models.universe import Universe
from jxva.products.positions import Instruments, Payments

_ROUNDING = 1e-9  # of the largest amount: less than that is left when amounts offset each other
_EXCHANGE = 0.03  # the likely value of an exchange of two units, as a share of its two sides
_IN_VALUE = np.array([[1, 1], [0, 1 / 3]])  # Floating coupons offset fixed ones, but for the moves of their rates.
_EXPOSED = 0.4  # the mean positive part of a normal number


class Misses(NamedTuple):
    """Of the jumps before each node and after the last, if those of an interval were all on one day."""

    days: Float[np.ndarray, " nodes+1"]  # the best such day
    variances: Float[np.ndarray, " nodes+1"]  # of the error that this makes, as a share of the integral


class Jumps(NamedTuple):
    """Each payment moves the value at once, and the collateral a margin period later. Between the two is a *spike*."""

    days: Int[np.ndarray, " payments"]  # rising
    sizes: Float[np.ndarray, " payments"]  # the largest is one
    area: float  # under the exposure, roughly, in days times that size
    spike: int  # its length in days; zero if the exposure has none

    @staticmethod
    def of(
        instruments: Sequence[Instruments], csa: Csa | None, universe: Universe, prices: Float[np.ndarray, " units"]
    ) -> Jumps:
        """`prices` are those of the units, roughly."""
        parts = [Payments.of(np.zeros(0, int), 0, 0.0), *(x for rows in instruments for x in rows.payments(universe))]
        day, unit, amount, random = map(np.concatenate, zip(*parts, strict=True))
        (days, row), (units, column) = (np.unique(each.astype(int), return_inverse=True) for each in (day, unit))
        amount, shape = amount * prices[unit], (len(days), 2, len(units))
        cells = np.ravel_multi_index((row, random.astype(int), column), shape) if len(days) else row
        paid = np.bincount(cells, amount, np.prod(shape)).reshape(shape)
        paid = np.where(np.abs(paid) < _ROUNDING * np.nanmax(np.abs(amount), initial=0.0), 0.0, paid)
        paid = np.nan_to_num(paid, nan=np.nanmax(np.abs(paid), initial=1.0))
        sizes, levels = _size(paid), _EXPOSED * _size(np.cumsum((_IN_VALUE @ paid)[::-1], 0)[::-1])
        spike, area = margin_days(csa.margin_period, universe.today) if csa else 0, np.diff(days, prepend=0) @ levels
        if spike:  # Those that overlap add up like random numbers.
            area = _EXPOSED * np.sqrt(np.convolve(np.bincount(days, sizes**2, 1), np.ones(spike))).sum()
        largest = sizes.max(initial=0) or 1.0
        sizes = np.round(sizes / largest, 6)  # so that the order of the trades cannot break a tie
        return Jumps(days[sizes > 0], sizes[sizes > 0], round(area / largest, 6) or 1.0, spike)

    def edges(self) -> tuple[Int[np.ndarray, " edges"], Float[np.ndarray, " edges"]]:
        """The day and the size of each jump: the payments, and then the ends of their spikes."""
        if not self.spike:
            return self.days, self.sizes
        return np.append(self.days, self.days + self.spike), np.tile(self.sizes, 2)

    def misses(self, nodes: Days) -> Misses:
        (edges, sizes), count = self.edges(), len(nodes) + 1
        interval, squares = np.searchsorted(nodes, edges), np.square(sizes / self.area)
        days = np.bincount(interval, squares * edges, count) / np.bincount(interval, squares, count).clip(1e-300)
        return Misses(days, np.bincount(interval, squares * np.square(edges - days[interval]), count))


def _size(amounts: Float[np.ndarray, "days 2 units"]) -> Float[np.ndarray, " days"]:
    """Of known amounts and random ones. The prices are too rough to net an exchange of two units exactly."""
    net, (sides, random) = np.abs(amounts[:, 0].sum(-1)), np.abs(amounts).sum(-1).T
    return np.hypot(np.maximum(net - sides / 3, _EXCHANGE * sides), random)
