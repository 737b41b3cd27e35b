"""Fixed and floating cash flows in any currencies: all that swaps and FX forwards are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.flows import FlowRows, Flows
from jxva.models import flow_series
from jxva.models.flow_series import PathSeries, Series
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.models.universe import Universe
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.sizes import power_of_two
from jxva.numerics.trees import row
from jxva.products.positions import (
    Bundle,
    Instruments,
    Ledger,
    Netted,
    Packing,
    Payments,
    Positions,
    Priced,
    Pricer,
    Values,
)

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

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

    def to_come(self) -> CashRows:
        """Without those that are due today, which count in today's value and on no path."""
        return self if self.pay.all() else self.take(self.pay > 0)

    def last_days(self) -> np.ndarray:
        return self.pay

    def payments(self, universe: Universe) -> list[Payments]:
        return Payments.of_flows(self.to_come(), self.to_come().amount)

    def units(self, universe: Universe) -> np.ndarray:
        return self.currency

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for flows, ledger in self.distinct_flows():
            currency, resolved = flows.currency[0], flows.resolve(packing.universe.curves.pillars, BUNDLE)
            cash = Cash(ledger.totals(BUNDLE), resolved, np.array(currency, int), packing.terms)
            yield Bundle(cash, ledger, [currency], [range(packing.dates_before(flows.pay.max()))])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.linear.sensitivities import of_cash

        return of_cash(context.margined(self.to_come()), context)

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())

    def gross_values(self, context: CapitalContext) -> Iterator[Bundle]:
        from jxva.products.linear.gross_value import gross_values

        return gross_values(self.to_come(), context)

    def distinct_flows(self) -> Iterator[tuple[CashRows, Ledger]]:
        """At most a `BUNDLE` of one currency at a time, daily and stretched ones apart, and who holds them."""
        for own in self.groups(3 * self.currency + self.daily + 2 * self.stretched):
            for rows in own.groups(own.distinct()[1] // BUNDLE) if len(own) > BUNDLE else [own]:
                flows, slot = rows.distinct()
                yield flows, Ledger(rows.trade, slot.astype(np.int32), rows.amount, rows.line)


class Cash(Positions):
    amounts: Float[np.ndarray, " slots"]
    flows: Flows
    currency: Int[np.ndarray, ""]
    terms: Terms = eqx.field(static=True)
    netted: ClassVar[bool] = True
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        values, currency = self.flows.values(model.log_discount_factors), self.currency

        def gathered(flows: Flows, shares: Array | float) -> Series:
            held, reversion = values * self.amounts * shares * (flows.pay > 0), grid.reversions(currency)
            return flow_series.gather(flows, held, reversion, 0, 1, grid.timeline, self.terms)

        if self.flows.wholly_floating:
            sums = gathered(self.flows, 1.0)
        else:
            shares = self.flows.floating_shares(model.log_discount_factors)
            sums = jax.tree.map(jnp.add, gathered(self.flows, shares), gathered(self.flows.frozen(), 1 - shares))
        series = PathSeries.of(flow_series.accumulate(row(sums, 0), model, grid, currency), grid, currency)
        return values * model.spots[currency], (SeriesPricer(Netted(series, flow_series.shear(grid, currency))),)


class SeriesPricer(Pricer):
    """Of any number of flows in one currency."""

    dated: Netted  # of a `PathSeries`, and its shear

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        return self.dated.held(tracks[0], self.dated.common)
