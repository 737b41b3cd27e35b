"""Each trade's share of its netting set's adjustments."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float


def completed(marginal: Float[np.ndarray, "rows trades"], totals: Float[np.ndarray, " rows"]) -> np.ndarray:
    """Shares that add up to the `totals`, from each trade's derivative by its own weight.

    Those derivatives add up by themselves if an adjustment scales with the trades (Euler). A threshold or a minimum
    transfer does not scale; what it leaves over is shared in proportion to the derivatives' sizes, or evenly.
    """
    sizes = np.abs(marginal) + (marginal == 0).all(-1, keepdims=True)
    return marginal + (totals - marginal.sum(-1))[:, None] * sizes / sizes.sum(-1, keepdims=True)
