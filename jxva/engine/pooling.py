"""The sums over the whole book that CVA capital and pooled funding need, gathered chunk by chunk for each block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jxva.book.netting_set import NettingSet
from jxva.book.pool import BY_COUNTERPARTY, SQUARES, Pool, PortfolioContribution
from jxva.engine.preparation import Prepared
from jxva.numerics.trees import stack


class BookSums:
    """On one block of paths. Only a counterparty with several netting sets keeps a sum of its own."""

    def __init__(self, shared: frozenset[int]) -> None:
        self._shared = shared
        self._totals: dict[str, np.ndarray] = {}
        self._by_counterparty: dict[int, np.ndarray] = {}

    def add(self, chunk: Prepared, contributions: Sequence[PortfolioContribution]) -> None:
        for (sets, _), contribution in zip(chunk.sets, contributions, strict=True):
            for key, each in contribution.items():
                self._add(key, np.sum(each, 0, float))
            for party, own in zip(
                sets.agreements.counterparty_number, contribution.get(BY_COUNTERPARTY, ()), strict=False
            ):
                if party in self._shared:
                    self._by_counterparty[party] = self._by_counterparty.get(party, 0.0) + np.asarray(own, float)
                else:
                    self._add(SQUARES, np.square(own, dtype=float))

    def close(self) -> None:
        """Once every chunk is in."""
        for own in self._by_counterparty.values():
            self._add(SQUARES, own * own)

    def pools(self, chunk: Prepared) -> list[Pool | None]:
        """For each of the chunk's kinds of agreements."""
        pools: list[Pool | None] = []
        for sets, _ in chunk.sets:
            parties = sets.agreements.counterparty_number
            own = None
            if self._by_counterparty:
                alone = np.full_like(self._totals[BY_COUNTERPARTY], np.nan)
                own = stack([self._by_counterparty.get(party, alone) for party in parties])
            pools.append(Pool(self._totals, own))  # type: ignore[arg-type]
        return pools

    def _add(self, key: str, part: np.ndarray) -> None:
        self._totals[key] = self._totals.get(key, 0.0) + part


def shared_counterparties(sets: Sequence[NettingSet]) -> frozenset[int]:
    counts = Counter(int(each.agreements.counterparty_number) for each in sets)
    return frozenset(party for party, count in counts.items() if count > 1)
