"""SIMM's buckets, and what a family needs in order to add to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jxva.market.flows import FlowRows
from jxva.products.channels import BucketContext
from jxva.products.margin.ladder import COUNT, Ladder, expiry_shares, pillar_shares
from jxva.products.margin.par import ParSwaps, curves_of

RATES_FX, CREDIT, EQUITY, COMMODITY = range(4)  # SIMM's product classes
POINT = 0.01  # of volatility
_MOST_TERMS = 13

FlowsT = TypeVar("FlowsT", bound=FlowRows)


class Risk(NamedTuple):
    """The name of a bucket. Its channels are in the base currency and discounted, and otherwise in CRIF's units:

    - `curves`: the value in a currency, per 100%, then twelve par deltas for each of its curves;
    - `rate_vegas`: of a currency, by twelve expiries;
    - `inflation`: a currency's delta to its zero-coupon rates;
    - `credit`: the spread deltas at five tenors, of a name (by its place among the market's) in a currency;
    - `share`: an equity's or a commodity's delta, per 100%;
    - `asset_vegas`: of an equity, a commodity or a pair of currencies, by twelve expiries;
    - `dollar`: the value of one USD.
    """

    kind: Literal["dollar", "curves", "rate_vegas", "inflation", "credit", "share", "asset_vegas"]
    product: int = RATES_FX
    units: tuple[int, ...] = ()  # tracks


Weights = dict[Risk, Float[np.ndarray, "*batch channels"]]  # what a derivative of one adds, with zero deltas for par


@dataclass(frozen=True, eq=False)
class MarginContext(BucketContext):
    products: Mapping[int, Int[np.ndarray, " trades"]]  # the numbers of the trades in each product class
    known_swaps: dict[tuple[int, ...], ParSwaps]  # one table for all netting sets on these dates
    stride: int  # as `ParSwaps` takes it
    exempt_fx: bool  # exchanges of principal are left out

    def margined(self, flows: FlowsT) -> FlowsT:
        """Those that SIMM counts."""
        return flows.take(~flows.exchange) if self.exempt_fx else flows

    def swaps(self, currency: int, discount_only: bool = False) -> ParSwaps:
        packing, curves = self.packing, self.packing.universe.curves
        numbers = (currency,) if discount_only else curves_of(curves, currency)
        if numbers not in self.known_swaps:
            terms = min(packing.terms.columns // 2 + 1, _MOST_TERMS)
            self.known_swaps[numbers] = ParSwaps.of(
                curves, numbers, self.days, packing.simulation_days, terms, self.stride
            )
        return self.known_swaps[numbers]

    def ladder(self, rows: FlowRows, size: int) -> Ladder:
        """Of flows in one currency. An index that projects on the discount curve has that curve's place."""
        curves, currency = self.packing.universe.curves, int(rows.currency[0])
        numbers, places = curves_of(curves, currency), np.zeros(len(curves.names), int)
        places[list(numbers)] = np.arange(len(numbers))
        return Ladder.of(rows, size, curves.pillars, places, self.swaps(currency).pillars)

    def is_share(self, unit: int) -> bool:
        return unit >= len(self.packing.universe.drivers.currencies)

    def product_of(self, unit: int) -> int:
        """The product class of a trade on this currency or equity."""
        return EQUITY if self.is_share(unit) else RATES_FX

    def currency_of(self, unit: int) -> int:
        drivers = self.packing.universe.drivers
        return drivers.sides(drivers.units[unit])[1] if self.is_share(unit) else unit

    def delivery(self, unit: int, product: int, waits: Float[np.ndarray, "*batch"]) -> Weights:
        """By the logarithm of the value of a unit that is due after each wait, in a product class."""
        one, curves = np.ones((*waits.shape, 1)), Risk("curves", product, (self.currency_of(unit),))
        if self.is_share(unit):
            return {curves: one * np.eye(1, 1 + COUNT), Risk("share", EQUITY, (unit,)): one}
        return {curves: np.concatenate([one, pillar_shares(self.swaps(unit, True).pillars[0], waits)], -1)}

    def vega(self, unit: int, currency: int, product: int, waits: Float[np.ndarray, "*batch"]) -> Weights:
        """By the Black volatility of an asset for an expiry after each wait."""
        low, high = sorted((unit, currency))
        return {
            Risk("asset_vegas", product, (high,) if self.is_share(high) else (low, high)): POINT * expiry_shares(waits)
        }
