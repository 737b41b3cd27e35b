"""Where paths are too few for a price's tail, so that a standard error is too small."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from jxva.book.book import Book
from jxva.book.netting_set import NettingSet
from jxva.errors import warn
from jxva.models.model import Model

# A lognormal's variance comes from twice its deviation, and from a little further. The paths must reach that far.
_REACH = 0.4
_NAMED = 5


def warn_of_heavy_tails(book: Book, model: Model, paths: int) -> None:
    """Names the netting sets that hold a currency or equity until its discounted price is too widely spread."""
    variances = np.diagonal(model.covariance, axis1=1, axis2=2)[:, 2 * len(model.reversion) :]
    limit = _REACH * NormalDist().inv_cdf(1 - 1 / paths)
    if variances.max() <= limit**2:
        return
    deviations = {each.name: _widest(each, variances) for each in book.sets}
    if heavy := [name for name, deviation in deviations.items() if deviation > limit]:
        names = ", ".join(heavy[:_NAMED]) + f" and {len(heavy) - _NAMED:,} more" * (len(heavy) > _NAMED)
        warn(
            f"netting set {names}: the logarithm of a discounted price reaches a deviation of "
            f"{max(deviations.values()):.1f}, and {paths:,} paths cover tails only up to {limit:.1f}, so the standard "
            "errors may be far too small; compare several seeds, with more paths"
        )


def _widest(own: NettingSet, variances: np.ndarray) -> float:
    steps, found = own.timelines[0].steps, [0.0]
    for bundle in own.bundles:
        last = min(max(span.stop for span in bundle.spans), len(steps) - 1)
        found += [variances[steps[last], track] for track in bundle.tracks if track < variances.shape[1]]
    return float(np.sqrt(max(found)))
