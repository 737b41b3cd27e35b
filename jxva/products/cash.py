"""Fixed and floating cash flows in any currencies: all that swaps and FX forwards are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.flows import FlowRows, Flows
from jxva.models import flow_series
from jxva.models.flow_series import PathSeries, Series
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.models.universe import Universe
from jxva.numerics.sizes import pad, power_of_two
from jxva.products.positions import Instruments, Ledger, Packing, Positions, Pricer, Valuer

BUNDLE = 512  # distinct flows


def flow_slots(flows: int) -> int:
    """Few sizes, since each is a program to compile, and a slot costs little."""
    size = power_of_two(flows, BUNDLE)
    return 2 * size if size in (1024, 4096) else size


@dataclass(frozen=True, eq=False)
class CashRows(FlowRows, Instruments):
    @staticmethod
    def of(flows: FlowRows, numbers: np.ndarray) -> CashRows:
        """With each flow's `trade` looked up in `numbers`."""
        return CashRows(**vars(flows) | {"trade": numbers[flows.trade]})

    def last_days(self) -> np.ndarray:
        return self.pay

    def split(self) -> Iterator[CashRows]:
        for rows in self.groups(self.currency):
            yield from rows.groups(rows.distinct()[1] // BUNDLE) if len(rows) > BUNDLE else [rows]

    def tracks(self, universe: Universe) -> tuple[int, ...]:
        return (int(self.currency[0]),)

    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        distinct, slot = self.distinct()
        currencies, owner = np.unique(distinct.currency, return_inverse=True)
        size, ledger = flow_slots(len(distinct)), Ledger(self.trade, slot.astype(np.int32), self.amount)
        flows = distinct.resolve(packing.universe.curves.pillars, size)
        yield Cash(ledger.totals(size), flows, pad(owner, size, None), currencies.astype(int), packing.terms), ledger


class Cash(Positions):
    amounts: Float[np.ndarray, " slots"]
    flows: Flows
    owner: Int[np.ndarray, " slots"]  # the place of each flow's currency among the next
    currencies: Int[np.ndarray, " currencies"]
    terms: int = eqx.field(static=True)
    netted: ClassVar[bool] = True

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        values, currency, count = (
            self.flows.values(model.log_discount_factors),
            self.currencies[self.owner],
            len(self.currencies),
        )
        held = values * self.amounts
        sums = flow_series.gather(
            self.flows, held, model.reversion[currency], self.owner, count, grid.timeline, self.terms
        )
        series = jax.vmap(lambda sums, currency: flow_series.accumulate(sums, model, grid, currency))(
            sums, self.currencies
        )
        return values * model.spots[currency], _CashValuer(series, self.currencies)


class _CashValuer(Valuer):
    held: Series
    currencies: Int[np.ndarray, " currencies"]

    def tracks(self) -> Int[ArrayLike, "parts 1"]:
        return self.currencies[:, None]

    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        return (SeriesPricer(jax.vmap(PathSeries.of, (0, None, 0))(self.held, grid, self.currencies)),)


class SeriesPricer(Pricer):
    """Of any number of flows in one currency."""

    dated: PathSeries

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Float[Array, "dates paths"]:
        return self.dated(tracks[0])
