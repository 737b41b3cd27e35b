"""Fixed and floating cash flows in any currencies: all that swaps and FX forwards are."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.flows import FlowRows, Flows
from jxva.models import flow_series
from jxva.models.flow_series import Series
from jxva.models.frame import Frame, Paths
from jxva.models.model import Model
from jxva.numerics.sizes import pad, power_of_two
from jxva.trades.positions import Instruments, Ledger, Packing, Positions, Valuer


def flow_slots(flows: int) -> int:
    """Few sizes, since each is a program to compile, and a slot costs little."""
    size = power_of_two(flows, 1024)
    return 2 * size if size in (2048, 8192) else size


@dataclass(frozen=True, eq=False)
class CashRows(FlowRows, Instruments):
    @staticmethod
    def of(flows: FlowRows, numbers: np.ndarray) -> CashRows:
        """With each flow's `trade` looked up in `numbers`."""
        return CashRows(**vars(flows) | {"trade": numbers[flows.trade]})

    def last_days(self) -> np.ndarray:
        return self.pay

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

    def prepare(self, model: Model, frame: Frame) -> tuple[Float[Array, " slots"], Valuer]:
        values, currency, count = self.flows.values(model.knots), self.currencies[self.owner], len(self.currencies)
        held = values * self.amounts
        sums = flow_series.gather(
            self.flows, held, model.reversion[currency], self.owner, count, frame.timeline, self.terms
        )
        series = jax.vmap(lambda sums, currency: flow_series.accumulate(sums, model, frame, currency))(
            sums, self.currencies
        )
        return values * model.spots[currency], _CashValuer(series, self.currencies)


class _CashValuer(Valuer):
    held: Series
    currencies: Int[np.ndarray, " currencies"]

    def __call__(self, frame: Frame, paths: Paths) -> Float[Array, "dates paths"]:
        def value(series: Series, currency: ArrayLike) -> Array:
            return flow_series.evaluate(series, frame, paths, currency) * flow_series.deflator(frame, paths, currency)

        if len(self.currencies) == 1:
            return value(Series(*(part[0] for part in self.held)), self.currencies[0])
        return jax.lax.map(lambda each: value(*each), (self.held, self.currencies)).sum(0)
