"""The continuous rule's nodes, dealt out to a few *combs*, each of which is valued on its own share of the paths.

A comb has every eighth node, so a path meets about as many dates as on a quarterly grid. To the products and the
engine it is just another grid. The integral is the sum over the combs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jxva.book.dates import Dates, Sizes
from jxva.book.jumps import Jumps
from jxva.book.netting_set import Holdings, NettingSet
from jxva.book.nodes import COMBS
from jxva.book.packer import Packer
from jxva.book.weights import Splits, halfway
from jxva.errors import recorded_warnings
from jxva.models.on_grid import Days
from jxva.numerics.sobol import REPLICATES
from jxva.products.positions import CAPITAL, MARGIN


def teeth(comb: int) -> slice:
    """A comb's places among the nodes."""
    return slice(comb, None, COMBS)


def comb_paths(paths: int) -> int:
    """Each comb's share of a run's paths, in whole replicates."""
    return -(-paths // (COMBS * REPLICATES)) * REPLICATES


@dataclass(frozen=True, eq=False)
class Combs:
    nodes: Days
    packers: Sequence[Packer]
    prices: Float[np.ndarray, " units"]  # for `Jumps`

    @staticmethod
    def of(grid: Packer, nodes: Days, dates: Sequence[Dates], sizes: Sizes, prices: np.ndarray) -> Combs:
        """From the packer of the grid, and each comb's dates."""
        cells = np.stack([halfway(nodes)[:-1], halfway(nodes)[1:]])
        packers = [
            replace(grid, dates=own, sizes=sizes, cells=np.hstack([grid.cells[:, :1], cells[:, teeth(n)]]), comb=n)
            for n, own in enumerate(dates)
        ]
        return Combs(nodes, packers, prices)

    def splits(self, own: NettingSet) -> Splits:
        packer = self.packers[0]
        csa = packer.settings.netting_sets[own.name].csa
        return Splits.of(self.nodes, Jumps.of(own.instruments, csa, packer.universe, self.prices))

    def packed(self, comb: int, sets: Sequence[NettingSet], splits: Sequence[Splits]) -> list[NettingSet]:
        """Netting sets of the grid on one comb's dates, with any change that was made to their agreements."""
        packer = self.packers[comb]

        def on_comb(own: NettingSet, splits: Splits) -> NettingSet:
            holdings = [Holdings(each.instruments, packer.packing(own.name)) for each in own.holdings]
            new = packer.pack(own.name, own.table, holdings, splits.weights(teeth(comb)))
            if dropped := [root for root in (MARGIN, CAPITAL) if new.has(root) and not own.has(root)]:
                new = new.without(*dropped)
            return replace(new, agreements=replace(new.agreements, rules=own.agreements.rules))

        with recorded_warnings(lambda _: None):  # They were given when the sets were packed on the grid.
            return packer.with_one_margin_program(list(map(on_comb, sets, splits)))
