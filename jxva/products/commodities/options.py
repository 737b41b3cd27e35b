"""Options on a commodity's forward price, by Black's formula on every path and date.

The price for delivery at T moves by exp(−a (T − t)) times the commodity's factor, and is a martingale under its own
currency's T-forward measure. Under a smile its moves are stretched to the strike's volatility, as an equity's are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.commodities import ForwardPrices
from jxva.market.option_smiles import LinearVariance
from jxva.market.surfaces import SurfacePoint
from jxva.models.forecasts import Forecasts
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.models.universe import Universe
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.trees import AnyArray
from jxva.products.asset_options.european import BlackPricer, BlackTerms
from jxva.products.asset_options.vanilla import USUAL_PAYOFF, black
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions, Priced

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

_LEAST_STRIKE = 1e-12


@dataclass(frozen=True, eq=False)
class CommodityRows(Instruments):
    name: np.ndarray  # of text
    currency: Int[np.ndarray, " rows"]
    quantity: Float[np.ndarray, " rows"]
    side: Float[np.ndarray, " rows"]  # 1 for a call, −1 for a put
    strike: Float[np.ndarray, " rows"]  # A forward's delivery is a call with a strike of zero, and has no smile.
    expiry: Int[np.ndarray, " rows"]

    def last_days(self) -> np.ndarray:
        return self.expiry

    def payments(self, universe: Universe) -> list[Payments]:
        """A forward's strike is a flow of its own, which stands for the jump."""
        return [Payments.of(self.expiry, self.currency, USUAL_PAYOFF * self.quantity * self.strike, True)]

    def units(self, universe: Universe) -> np.ndarray:
        return np.array([*map(universe.drivers.tracks.index, self.name), *self.currency])

    def pack(self, universe: Universe) -> CommodityOption:
        """Of a single row."""
        name, strike = self.name[0], self.strike[0]
        return CommodityOption(
            self.quantity,
            ForwardPrices.of(universe.sheet, name, self.expiry, universe.shared_places),
            Deliveries.of(universe, self.currency, self.expiry),
            np.array(universe.drivers.factors.index(name)),
            np.array(max(strike, _LEAST_STRIKE)),
            np.array(self.side[0]),
            universe.surfaces.commodity_point(name, self.expiry[0], strike, universe.shared_places) if strike else None,
        )

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for one in self.by_trade():
            ledger, span = Ledger.of(one.trade, one.quantity), range(packing.dates_before(one.expiry[0]))
            yield Bundle(one.pack(packing.universe), ledger, one.units(packing.universe), [span])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.commodities.regulatory import sensitivities

        return (sensitivities(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        from jxva.products.commodities.regulatory import notionals

        return (notionals(one, context) for one in self.by_trade())


class CommodityTerms(BlackTerms):
    """Both legs are bonds of the currency, and the first has the forward price's move too."""

    def legs(self, tracks: Sequence[Window]) -> list[Float[Array, "dates paths"]]:
        (commodity, currency), logs, durations = tracks, self.logs[..., None], self.durations
        bond = currency.log - currency.along(durations[:, 1])
        return [logs[:, 0] + bond - commodity.along(durations[:, 0]), logs[:, 1] + bond]


class CommodityOption(Positions):
    amounts: Float[np.ndarray, " 1"]
    forward: ForwardPrices
    payment: Deliveries
    factor: Int[np.ndarray, ""]
    strike: Float[np.ndarray, ""]
    side: Float[np.ndarray, ""]
    surface: SurfacePoint | LinearVariance | None  # None without a smile
    effort: ClassVar[int] = 1

    @property
    def expiry(self) -> Float[np.ndarray, ""]:
        return self.payment.times[0]

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        today = black(*self._logs(model), self._total_variance(model), self.side)  # type: ignore[call-arg]
        return today[None], (BlackPricer(self.terms(model, grid, jnp.arange(len(grid.times)))),)

    def terms(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> CommodityTerms:
        (currency,), total, waits = self.payment.units, self._total_variance(model), self.expiry - grid.times[dates]
        scale = 1.0 if self.surface is None else safe_sqrt(safe_divide(total, model.variance(self.factor, self.expiry)))
        alive, seen = grid.timeline.cutoffs[dates] < self.expiry, Forecasts(model, grid.timeline.steps[dates])
        move = jnp.where(alive[:, None], scale * seen.level(self.factor, self.expiry), 0.0)
        elapsed, (duration, convexity) = seen.covariance(move, move), grid.bond_terms(dates, currency, self.expiry)
        drift = elapsed / 2 + seen.covariance(move, seen.bond(currency, self.expiry))
        logs = self._logs(model) - jnp.stack([convexity + drift, convexity], -1)
        durations = jnp.stack(jnp.broadcast_arrays(-move[:, self.factor, None], duration), 1)
        logs, durations = jnp.where(alive[:, None], logs, 0.0), jnp.where(alive[:, None, None], durations, 0.0)
        variance = jnp.where(alive, (total - elapsed) * (waits > 0), 1.0)
        return CommodityTerms(self.amounts * alive, logs, durations, variance, jnp.full(len(dates), self.side), None)

    def _logs(self, model: Model) -> Float[Array, " 2"]:
        """Of today's values of the delivery and of the strike."""
        return jnp.log(self.payment.values(model) * jnp.append(self.forward(model.quotes), self.strike))

    def _total_variance(self, model: Model) -> Float[Array, ""]:
        if self.surface is None or model.smiles is None:
            return model.variance(self.factor, self.expiry)
        if isinstance(self.surface, LinearVariance):
            return self.surface.variance(model.quotes, model.log_discount_factors, model.spots)
        return jnp.square(self.surface.volatility(model.smiles, jnp.diff(self._logs(model))[0], True)) * self.expiry
