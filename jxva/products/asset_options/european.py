"""European FX and equity options, by Black's formula on every path and date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.numerics.trees import AnyArray
from jxva.products.asset_options.vanilla import Vanilla, VanillaRows, black
from jxva.products.positions import Bundle, Packing, Positions, Priced, Pricer, Values

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext


@dataclass(frozen=True, eq=False)
class AssetEuropeanRows(VanillaRows):
    def pack(self, packing: Packing) -> AssetEuropean:
        return AssetEuropean(self.quantity, self.contract(packing))

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.asset_options.sensitivities import of_european

        return (of_european(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class AssetEuropean(Positions):
    amounts: Float[np.ndarray, " 1"]
    contract: Vanilla
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        today = black(*self.contract.logs(model), self.contract.total_variance(model), self.contract.side)  # type: ignore[call-arg]
        return today[None], (_BlackPricer(self.terms(model, grid, jnp.arange(len(grid.times)))),)

    def terms(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> BlackTerms:
        contract, alive = self.contract, grid.timeline.cutoffs[dates] < self.contract.expiry
        durations, convexities = grid.bond_terms(dates[:, None], contract.legs.units, contract.legs.times)
        logs, durations = (jnp.where(alive[:, None], x, 0.0) for x in (contract.logs(model) - convexities, durations))
        variance = jnp.where(alive, contract.remaining_variance(model, grid, dates), 1.0)
        return BlackTerms(self.amounts * alive, logs, durations, variance, jnp.full(len(dates), contract.side))


class BlackTerms(NamedTuple):
    amount: Float[Array, " dates"]
    logs: Float[Array, "dates 2"]  # of the two legs' values on a path at zero
    durations: Float[Array, "dates 2"]
    variance: Float[Array, " dates"]  # still to come
    side: Float[Array, " dates"]

    def legs(self, tracks: Sequence[Window]) -> list[Float[Array, "dates paths"]]:
        """The logarithms of their discounted values."""
        return [
            self.logs[:, n, None] + leg.log - self.durations[:, n, None] * leg.state for n, leg in enumerate(tracks)
        ]

    def value(self, legs: Sequence[Array], variance: Float[Array, "dates #paths"]) -> Values:
        return self.amount[:, None] * black(legs[0], legs[1], variance, self.side[:, None])


class _BlackPricer(Pricer):
    dated: BlackTerms

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        return self.dated.value(self.dated.legs(tracks), self.dated.variance[:, None])
