"""Each trade's share of its netting set's adjustments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jxva.products.positions import Ledger


def by_trade(
    ledgers: Sequence[Ledger], per_unit: Sequence[Float[np.ndarray, "rows slots"]], trades: np.ndarray, rows: int
) -> Float[np.ndarray, "rows trades"]:
    """The sum of amount × `per_unit` for each of the set's `trades`, whose numbers rise."""
    totals = np.zeros((rows, len(trades)))
    for ledger, slopes in zip(ledgers, per_unit, strict=False):
        place = np.searchsorted(trades, ledger.trade)
        for total, slope in zip(totals, slopes, strict=True):
            total += np.bincount(place, ledger.amount * slope[ledger.slot], len(trades))
    return totals


def completed(marginal: Float[np.ndarray, "rows trades"], totals: Float[np.ndarray, " rows"]) -> np.ndarray:
    """Shares that add up to the `totals`, from each trade's derivative by its own weight.

    Those derivatives add up by themselves if an adjustment scales with the trades (Euler). A threshold or a minimum
    transfer does not scale; what it leaves over is shared in proportion to the derivatives' sizes, or evenly.
    """
    sizes = np.abs(marginal) + (marginal == 0).all(-1, keepdims=True)
    return marginal + (totals - marginal.sum(-1))[:, None] * sizes / sizes.sum(-1, keepdims=True)
