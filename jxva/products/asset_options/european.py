"""European FX and equity options, by Black's formula on every path and date.

Under a smile that is not simulated, an option sees a forward price whose moves are the model's,
stretched to its own strike's volatility. So it starts at the smile's price, and its discounted value is a martingale.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.trees import AnyArray
from jxva.products.asset_options.vanilla import Vanilla, VanillaRows, black
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Packing, Positions, Priced, Pricer, Values

if TYPE_CHECKING:
    from jxva.products.asset_options.smile_model import PathVariance
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

_BLUR = 1e-3


@dataclass(frozen=True, eq=False)
class AssetEuropeanRows(VanillaRows):
    def pack(self, packing: Packing) -> AssetEuropean:
        contract, universe = self.contract(packing), packing.universe
        if (day := universe.assets.delivery_day(self.unit[0], self.currency[0], self.expiry[0])) is not None:
            contract = replace(contract, later=Deliveries.of(universe, contract.legs.units, np.full(2, day)))
        return AssetEuropean(self.quantity, contract)

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.asset_options.sensitivities import of_european

        return (of_european(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class AssetEuropean(Positions):
    amounts: Float[np.ndarray, " 1"]
    contract: Vanilla
    effort: ClassVar[int] = 1

    @property
    def expiry(self) -> Float[np.ndarray, ""]:
        return self.contract.expiry

    def today(self, model: Model) -> Float[Array, " 1"]:
        """The value of an amount of one."""
        first, second = self.contract.logs(model)
        return black(first, second, self.contract.total_variance(model), self.contract.side)[None]

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        return self.today(model), (BlackPricer(self.terms(model, grid, jnp.arange(len(grid.times)))),)

    def terms(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> BlackTerms:
        contract, alive = self.contract, grid.timeline.cutoffs[dates] < self.contract.expiry
        durations, convexities = grid.bond_terms(dates[:, None], contract.legs.units, contract.legs.times)
        logs, total = contract.logs(model) - convexities, contract.total_variance(model)
        elapsed, stretch = contract.elapsed_variance(model, grid, dates), None
        if contract.is_stretched:
            scale = safe_sqrt(safe_divide(total, contract.model_variance(model)))
            stretch = (scale - 1) * contract.stretched * alive[:, None]
            logs -= stretch * (convexities - convexities[:, ::-1] + scale * elapsed[:, None] / 2)
            elapsed *= scale * scale
        logs, durations = jnp.where(alive[:, None], logs, 0.0), jnp.where(alive[:, None, None], durations, 0.0)
        variance = jnp.where(alive, (total - elapsed) * (grid.times[dates] < contract.expiry), 1.0)
        side, smile = jnp.full(len(dates), contract.side), contract.path_variance(model, grid, dates)
        return BlackTerms(self.amounts * alive, logs, durations, variance, side, stretch, smile)


class BlackTerms(NamedTuple):
    """What Black's formula needs on each date, besides the paths."""

    amount: Float[Array, " dates"]
    logs: Float[Array, "dates 2"]  # of the two legs' values on a path at zero
    durations: Float[Array, "dates 2 width"]
    variance: Float[Array, " dates"]  # still to come
    side: Float[Array, " dates"]
    stretch: Float[Array, "dates 2"] | None  # so much of each leg's move against the other is added to it
    smile: PathVariance | None = None  # under a smile model, in place of the `variance`

    def legs(self, tracks: Sequence[Window]) -> list[Float[Array, "dates paths"]]:
        """The logarithms of their discounted values."""
        moves = [leg.log - leg.along(self.durations[:, n]) for n, leg in enumerate(tracks[:2])]
        if self.stretch is not None:
            moves = [own + self.stretch[:, n, None] * (own - moves[1 - n]) for n, own in enumerate(moves)]
        return [self.logs[:, n, None] + own for n, own in enumerate(moves)]

    def variances(self, tracks: Sequence[Window], legs: Sequence[Array]) -> Float[Array, "dates #paths"]:
        """Still to come."""
        return self.variance[:, None] if self.smile is None else self.smile(legs[1] - legs[0], tracks[2].state)

    def at_least(self, variance: ArrayLike) -> BlackTerms:
        """With so much always still to come."""
        smile = self.smile and self.smile._replace(least=maximum(self.smile.least, variance))
        return self._replace(variance=maximum(self.variance, variance), smile=smile)

    def __call__(self, tracks: Sequence[Window]) -> Values:
        legs = self.legs(tracks)
        return self.value(legs, self.variances(tracks, legs))

    def blurred(self, total: Float[Array, ""]) -> BlackTerms:
        """With some of the `total` variance always still to come, so that a gradient sees a jump in the payoff."""
        return self.at_least(_BLUR * total + 1e-16)

    def value(self, legs: Sequence[Array], variance: Float[Array, "dates #paths"]) -> Values:
        return self.amount[:, None] * black(legs[0], legs[1], variance, self.side[:, None])


class BlackPricer(Pricer):
    dated: BlackTerms

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        return self.dated(tracks)
