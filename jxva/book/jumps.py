"""The days on which a netting set's exposure jumps, and roughly by how much."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jxva.book.dates import margin_days
from jxva.book.settings import Csa
from jxva.models.universe import Universe
from jxva.products.positions import Instruments, Payments

_ROUNDING = 1e-9  # of the amounts of a day, below which they offset each other
_EXCHANGE = 0.03


class Jumps(NamedTuple):
    """Each payment moves the value at once, and the collateral a margin period later. Between the two is a *spike*."""

    days: Int[np.ndarray, " payments"]  # rising
    sizes: Float[np.ndarray, " payments"]  # the largest is one
    spike: int  # its length in days; zero if the exposure has none

    @staticmethod
    def of(
        instruments: Sequence[Instruments], csa: Csa | None, universe: Universe, prices: Float[np.ndarray, " units"]
    ) -> Jumps:
        """`prices` are those of the units, roughly."""
        period = margin_days(csa.margin_period, universe.today) if csa else 0
        parts = [Payments.of(np.zeros(0, int), 0, 0.0), *(x for rows in instruments for x in rows.payments(universe))]
        day, unit, amount, random = map(np.concatenate, zip(*parts, strict=True))
        amount, kinds = amount * prices[unit], 2 * len(prices)
        keys, places = np.unique(day.astype(int) * kinds + 2 * unit + random, return_inverse=True)
        net, gross = np.bincount(places, amount), np.bincount(places, np.abs(amount))
        net = np.where(np.abs(net) < _ROUNDING * gross, 0.0, net)
        net = np.nan_to_num(net, nan=np.nanmax(np.abs(net), initial=1.0))
        keys, net = keys[net != 0], net[net != 0]
        (days, places), known = np.unique(keys // kinds, return_inverse=True), keys % 2 == 0
        # The prices are too rough to net an exchange of two units, so that counts as a share of its sides.
        total, sides, open_ = (np.bincount(places, each) for each in (net * known, np.abs(net * known), net * ~known))
        sizes = np.hypot(np.maximum(np.abs(total) - sides / 3, _EXCHANGE * sides), open_)
        return Jumps(days, sizes / sizes.max(initial=0), period)

    def edges(self) -> tuple[Int[np.ndarray, " edges"], Float[np.ndarray, " edges"]]:
        """The day and the size of each jump: the payments, and then the ends of their spikes."""
        if not self.spike:
            return self.days, self.sizes
        return np.append(self.days, self.days + self.spike), np.tile(self.sizes, 2)
