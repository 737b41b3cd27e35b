"""How a netting set's trades add up to its initial margin and to its add-on.

Pricers add channels to *buckets*. On each path and date, a bucket's *reducer* turns its channels into a few of its
parent's, up to a root that the agreements read. Reducers read no quote, and none depends on a netting set's trades.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jxva.numerics.safe import safe_divide
from jxva.products.positions import Bundle

MARGIN_TYPES = ("delta", "vega", "curvature")
SIMM_PARTS = tuple(
    f"{side}_{kind}" for kind in MARGIN_TYPES for side in ("posted", "held")
)  # after those two, in a root

Channels = Float[Array, "channels dates paths"]  # on the exposure dates, in the base currency and discounted
Amounts = Float[Array, "dates #paths"]  # likewise, but not discounted


class Bucket(NamedTuple):
    channels: int
    reducer: Any = None  # a tree of arrays that is called with `Channels`; a root has none
    parent: Hashable = None
    first: int = 0  # of the parent's channels that it adds to


class Overlay(NamedTuple):
    """One root of one netting set, with all that adds to it."""

    bundles: Sequence[Bundle]
    buckets: Mapping[Hashable, Bucket]


class Margins(NamedTuple):
    posted: Amounts
    held: Amounts

    def by_type(self, root: Channels) -> dict[str, Amounts]:
        """In the proportions of SIMM's `root`, so that a multiplier and a threshold scale every part alike."""
        return {name: self[n % 2] * safe_divide(root[2 + n], root[n % 2]) for n, name in enumerate(SIMM_PARTS)}
