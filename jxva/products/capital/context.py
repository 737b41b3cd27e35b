"""Trades as SA-CCR and CEM see them, their buckets, and what a family needs in order to add to those."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.numerics.rows import Rows
from jxva.products.capital.notionals import Steps
from jxva.products.channels import BucketContext
from jxva.products.positions import CAPITAL, Bundle, Instruments, Positions, Priced, Pricer, Values, WholePathPricer
from jxva.products.table import Trades

Column = Int[np.ndarray, " trades"]
Numbers = Float[np.ndarray, " trades"]

INFLATION = -1  # the `other` of a currency's hedging set of inflation swaps


class HedgingSet(NamedTuple):
    """The name of a bucket, whose channels are those of `Notionals`."""

    is_rate: bool
    unit: int  # the currency or equity that notionals are counted in
    other: int  # FX: the other currency. Rates: zero, `INFLATION`, or a number for the two indices of a basis swap
    entity: str = ""  # a credit name or a commodity

    @property
    def bucket(self) -> HedgingSet:
        """An entity has one for all currencies."""
        return self._replace(unit=0) if self.entity else self


class Gross(NamedTuple):
    """The name of a bucket whose one channel counts where it is positive: a trade's value, or a sum of such parts."""

    trade: int | None


@dataclass(frozen=True, eq=False)
class Classified(Rows):
    """In order of the trades' numbers. Days count from the valuation date."""

    trade: Column
    is_rate: Bool[np.ndarray, " trades"]  # with the next three, the `HedgingSet`
    unit: Column
    other: Column
    entity: np.ndarray  # of text
    notional: Numbers
    own_leg: Numbers  # one, or zero if this leg is reset to the other's value
    other_leg: Numbers  # per unit of notional, if it can be the larger or the only one that counts; else zero
    sign: Numbers
    sides: Int[np.ndarray, "trades 2"]  # FX and equity: what is priced, and the currency of its price
    delta: np.ndarray  # of `SupervisoryDelta`
    strike: Numbers  # of an FX or equity option, and
    option_type: Numbers  # 1 for a call, or −1 for a put
    start: Column
    end: Column
    exchanged: Bool[np.ndarray, " trades"]  # principal changes hands at the start too

    @staticmethod
    def of(
        asset_class: np.ndarray,
        sides: np.ndarray,
        legs: Sequence[Numbers],
        sign: Numbers,
        entity: np.ndarray,
        **rest: Any,
    ) -> Classified:
        """From each trade's `AssetClass`, and the amounts of its two `legs`. A basis swap still lacks its `other`."""
        two_legs = asset_class == "two_legs"
        is_rate = np.isin(asset_class, ["rates", "inflation"]) | (two_legs & (sides[:, 0] == sides[:, 1]))
        is_fx = ~is_rate & (asset_class != "equity") & (entity == "")
        # A pair is counted in its later currency, which is never the base. Who pays the first leg is short of it.
        turned, other = is_fx & (sides[:, 0] < sides[:, 1]), sides.min(-1) * is_fx
        notional, second = np.where(turned, legs[::-1], legs)
        return Classified(
            is_rate=is_rate,
            unit=np.where(turned, sides[:, 1], sides[:, 0]),
            other=np.where(asset_class == "inflation", INFLATION, other),
            entity=entity,
            notional=notional,
            own_leg=np.ones(len(sign)),
            other_leg=np.divide(second, notional, out=np.zeros(len(sign)), where=(other > 0) & (notional > 0)),
            sign=sign * np.where(turned ^ two_legs, -1, 1),
            sides=sides,
            exchanged=two_legs,
            **rest,
        )

    @property
    def is_option(self) -> Bool[np.ndarray, " trades"]:
        """On the whole trade."""
        return (self.delta == "option") | (self.delta == "digital")

    @property
    def is_swap(self) -> Bool[np.ndarray, " trades"]:
        return self.is_rate & (self.delta == "linear") & ~self.exchanged

    def hedging_set(self) -> HedgingSet:
        """Of the first trade."""
        return HedgingSet(bool(self.is_rate[0]), int(self.unit[0]), int(self.other[0]), str(self.entity[0]))


@dataclass(frozen=True, eq=False)
class CapitalContext(BucketContext):
    saccr: bool  # or else CEM
    trades: Trades
    classified: Classified
    steps: Steps  # in order of the trades
    rate_shifts: Mapping[str, float]  # by currency
    mixed: Int[np.ndarray, " trades"]  # those with rows in several families, such as swaps with capped coupons

    def of_trade(self, trade: int) -> tuple[Classified, Steps]:
        tables = self.classified, self.steps
        return tuple(each.take(slice(*np.searchsorted(each.trade, [trade, trade + 1]))) for each in tables)  # type: ignore[return-value, attr-defined]

    def bucket(self, name: HedgingSet) -> Hashable:
        """That of a hedging set's notionals. Those of CEM simply add up, so their bucket is the root."""
        return name.bucket if self.saccr else CAPITAL

    def values_by_trade(self, rows: Instruments) -> Iterator[Bundle]:
        for own in rows.by_trade():
            span, name = self.span(own.last_days().max()), Gross(int(own.trade[0]))
            for each in own.bundles(self.packing):
                yield Bundle(_OwnValue(each.positions, self.on), each.ledger, each.tracks, [span], [name])


class _OwnValue(Positions):
    positions: Positions
    on: Int[np.ndarray, " dates"]

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        pricers, timeline = self.positions.prepare(model, grid)[1], jnp.arange(len(grid.times))
        return None, (_OwnValuePricer((), pricers, timeline, self.on, grid.timeline.lags),)


class _OwnValuePricer(WholePathPricer):
    pricers: tuple[Pricer, ...]
    timeline: Int[Array, " timeline"]
    on: Int[np.ndarray, " dates"]
    lags: int = eqx.field(static=True)

    def observed_dates(self) -> Int[Array, " timeline"]:
        return self.timeline

    def remember(self, observed: Paths) -> Values:
        tracks = [observed.track(number, self.lags) for number in range(observed.logs.shape[1])]
        return jnp.asarray(sum(pricer.on_all_dates(tracks, observed.spare) for pricer in self.pricers))[None, self.on]
