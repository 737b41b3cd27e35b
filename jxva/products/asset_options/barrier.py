"""FX and equity options that are knocked out if the price ever touches a barrier, by Reiner and Rubinstein's formula.

A path carries its chance of not having touched the barrier, from a Brownian bridge between its dates. That falls
smoothly to zero at the barrier, so the gradient has the jump's term. A knock-in is the European option less this.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, previous
from jxva.models.tracks import Paths, Window
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.kinks import not_yet
from jxva.numerics.sizes import pad
from jxva.numerics.trees import AnyArray, row
from jxva.products.asset_options.european import AssetEuropean, BlackTerms
from jxva.products.asset_options.vanilla import Vanilla, VanillaRows
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Packing, Positions, Priced, Values, WholePathPricer

if TYPE_CHECKING:
    from jxva.products.asset_options.smile_barrier import Bridge, Survival
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

_FAR = 40.0  # a logarithm that no price reaches
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class BarrierRows(VanillaRows):
    barrier: Float[np.ndarray, " rows"]
    up: Bool[np.ndarray, " rows"]  # the barrier lies above the price
    of_knock_in: Bool[np.ndarray, " rows"]  # the row is the part that a knock-in lacks of the European option

    def pack(self, packing: Packing) -> KnockOut:
        units, days = self.units(packing.universe)[:2], pad(packing.days, packing.dates, None)
        level, toward = float(np.log(self.barrier[0] / self.strike[0])), 1.0 if self.up[0] else -1.0
        # Times `toward`, the logarithm of the price over the strike must end below the barrier's, and in the money.
        low, high = (0.0, _FAR) if toward * self.side[0] > 0 else (-_FAR, 0.0)
        ends = np.array([low, max(min(high, toward * level), low)])
        spots = Deliveries.of(packing.universe, *np.broadcast_arrays(units, days[:, None]))
        plain = KnockOut(self.quantity, self.contract(packing), spots, np.array(level), np.array(toward), toward * ends)
        if plain.contract.modelled is None:
            return plain
        from jxva.products.asset_options.smile_barrier import FORWARDS, ModelledKnockOut

        days = np.round(self.expiry[0] * FORWARDS).astype(int)
        forwards = Deliveries.of(packing.universe, *np.broadcast_arrays(units, days[:, None]))
        return ModelledKnockOut(**vars(plain), forwards=forwards)

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.asset_options.sensitivities import of_knock_out

        return (of_knock_out(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        from jxva.products.capital.asset_trades import asset_trade

        for one in self.take(~self.of_knock_in).by_trade():
            yield asset_trade(one.trade[0], context, _Untouched(one.pack(context.packing), context.on))


class BarrierTerms(NamedTuple):
    """Logarithms are of prices over the strike."""

    black: BlackTerms
    carry: Float[Array, " dates"]  # from the spot to the forward price, on a path at zero
    level: Float[Array, " dates"]  # of the barrier
    toward: Float[Array, " dates"]  # 1 if that lies above the price, or −1
    ends: Float[Array, "dates 2"]  # of the prices on which the option pays; the second is the nearer to the barrier
    survival: Survival | None = None  # under a smile model

    def prices(self, tracks: Sequence[Window]) -> tuple[list[Array], Float[Array, "dates paths"]]:
        """The logarithms of the two legs' discounted values, and that of the spot."""
        legs, durations = self.black.legs(tracks), self.black.durations
        carry = self.carry[:, None] - tracks[0].along(durations[:, 0]) + tracks[1].along(durations[:, 1])
        return legs, legs[0] - legs[1] - carry

    def distance(self, spot: Array) -> Float[Array, "dates paths"]:
        """To the barrier; zero at and past it."""
        return maximum(self.toward[:, None] * (self.level[:, None] - spot), 0.0)

    def value(self, legs: Sequence[Array], spot: Array, variance: Float[Array, "dates #paths"], state: Array) -> Values:
        """If it is still alive. The `state` counts only under Heston's model, and is that of its variance."""
        if self.survival is None:
            return self.by_formula(legs, spot, variance)
        return self.black.value(legs, variance) * self.survival(self.distance(spot), state)

    def by_formula(self, legs: Sequence[Array], spot: Array, variance: Float[Array, "dates #paths"]) -> Values:
        """The payoff short of the barrier, less its image from the spot reflected there."""
        toward, forward, stdev = self.toward[:, None], legs[0] - legs[1], jnp.sqrt(variance)

        def payoff(forward: Array) -> Array:
            def share(mean: Array) -> Array:
                far, near = (lax.erfc(toward * (mean - end[:, None]) / (stdev * 2**0.5)) for end in self.ends.T)
                return (near - far) / 2

            return jnp.exp(forward) * share(forward + variance / 2) - share(forward - variance / 2)

        reflection = 2 * toward * self.distance(spot)
        weight = jnp.exp(minimum(reflection * ((forward - spot) / variance - 0.5), _FAR))
        size = (self.black.amount * self.black.side)[:, None] * jnp.exp(legs[1])
        return size * (payoff(forward) - weight * payoff(forward + reflection))


class Watch(NamedTuple):
    """What gives each path's chance of not having touched the barrier."""

    terms: BarrierTerms  # on the timeline
    variances: Float[Array, " timeline"]  # of each interval
    watched: Bool[Array, " timeline"]  # the intervals up to the expiry
    on: Int[AnyArray, " dates"]  # the pricer's dates
    bridge: Bridge | None = None  # under a smile model, in place of the `variances`

    def __call__(self, observed: Paths) -> Float[Array, "dates paths"]:
        distance = self.terms.distance(self.terms.prices([observed.track(n, 0).whole() for n in range(2)])[1])
        if self.bridge is None:
            exponent = 2 * previous(distance) * distance / self.variances[:, None]
        else:
            exponent = self.bridge.exponent(distance, observed.track(2, 0).whole().state)
        touches = jnp.exp(-exponent) * self.watched[:, None]
        return (not_yet(touches) * (1 - touches))[self.on]


class KnockOut(Positions):
    amounts: Float[np.ndarray, " 1"]
    contract: Vanilla
    spots: Deliveries  # both legs on each date of the timeline
    level: Float[np.ndarray, ""]  # these three as in `BarrierTerms`
    toward: Float[np.ndarray, ""]
    ends: Float[np.ndarray, " 2"]
    effort: ClassVar[int] = 2

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        watch = self.watch(model, grid, jnp.arange(len(grid.times)))
        now = row(watch.terms, slice(1))
        now, legs = now._replace(black=now.black._replace(amount=jnp.ones(1))), list(now.black.logs.T[..., None])
        today = now.value(legs, legs[0] - legs[1] - now.carry, now.black.variance[:, None], jnp.zeros((1, 1)))[0]
        return today, (KnockOutPricer(watch.terms, watch),)

    def watch(self, model: Model, grid: ModelOnGrid, on: Int[AnyArray, " dates"]) -> Watch:
        contract, dates = self.contract, jnp.arange(len(grid.times))
        black = AssetEuropean(self.amounts, contract).terms(model, grid, dates)
        forwards = (
            jnp.log(contract.legs.values(model))
            - grid.bond_terms(dates[:, None], contract.legs.units, contract.legs.times)[1]
        )
        carry = jnp.where(
            grid.times < contract.expiry, -jnp.diff(forwards - jnp.log(self.spots.values(model)))[:, 0], 0.0
        )
        level, toward, ends = (
            jnp.broadcast_to(x, (len(dates), *x.shape)) for x in (self.level, self.toward, self.ends)
        )
        terms = BarrierTerms(black.blurred(contract.total_variance(model)), carry, level, toward, ends)
        variances = maximum(previous(black.variance) - black.variance, _LEAST_VARIANCE)
        return Watch(terms, variances, jnp.asarray(grid.times <= contract.expiry), on)


class WatchingPricer(WholePathPricer):
    """Its value is the chance that the option is still alive."""

    watch: Watch

    def observed_dates(self) -> Int[Array, " timeline"]:
        return jnp.arange(len(self.watch.variances))

    def remember(self, observed: Paths) -> Float[Array, "dates paths"]:
        return self.watch(observed)


class KnockOutPricer(WatchingPricer):
    dated: BarrierTerms

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        terms, (legs, spot) = self.dated, self.dated.prices(tracks)
        alive = terms.value(legs, spot, terms.black.variances(tracks, legs), tracks[-1].state)
        return super().value(tracks, memory, first) * alive


class _Untouched(Positions):
    option: KnockOut
    on: Int[np.ndarray, " dates"]

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        return None, (WatchingPricer((), self.option.watch(model, grid, self.on)),)
