"""The convexity of term rates that are fixed in arrears.

A rate F for the accrual τ that is paid at its start, and not its end, is worth τ Var(F) / (1 + τ F) more (Hull's
adjustment). Today the variance is that of a caplet struck at F; without a surface it is the model's. On paths the
amount stays what it is today.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.cap_grid import CapGrid, CapletPoint
from jxva.market.dates import DAY, DAY_COUNTS, DAYS_A_YEAR
from jxva.market.flows import FlowRows, Flows
from jxva.market.rate_smiles import CapSurface
from jxva.market.surfaces import SurfacePoint
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import durations, variance_of
from jxva.models.universe import Universe
from jxva.numerics.extremes import clip
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad
from jxva.numerics.stencil import Stencil
from jxva.products.linear.cash import BUNDLE, Cash, CashRows
from jxva.products.positions import Bundle, Packing, Payments, Positions, Priced

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

Numbers = Float[Array, " slots"]


@dataclass(frozen=True, eq=False)
class ConvexityRows(CashRows):
    """The flows whose growth is such a rate's. These rows are worth their convexity alone, which SIMM leaves out."""

    def payments(self, universe: Universe) -> list[Payments]:
        return []

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        universe, pillars = packing.universe, packing.universe.curves.pillars
        for rates, ledger in (each for own in self.groups(self.curve) for each in own.distinct_flows()):
            index, currency = pillars.indices[rates.curve[0]], rates.currency[0]
            fix, start, end = (pad(each, BUNDLE, None) for each in (rates.fix, rates.start, rates.end))
            years = DAY_COUNTS[index.day_count](*(universe.today + each * DAY for each in (start, end)))
            paid = FlowRows.fixed(rates.trade, rates.amount, currency, rates.pay).resolve(pillars, BUNDLE)
            cash = Cash(np.zeros(0), paid, np.array(currency, int), packing.terms)
            timing = fix / DAYS_A_YEAR, (end - start) / DAYS_A_YEAR, years, _smiles(universe, index.name, fix)
            convexity = Convexity(ledger.totals(BUNDLE), rates.resolve(pillars, BUNDLE), cash, *timing)
            yield Bundle(convexity, ledger, [currency], [range(packing.dates_before(rates.pay.max()))])

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        return iter(())

    def gross_values(self, context: CapitalContext) -> Iterator[Bundle]:
        return context.values_by_trade(self)


class GridSmiles(eqx.Module):
    """Where some caplets read a `CapGrid`, at strikes that are not known on the host."""

    rows: Int[np.ndarray, "options 4 1"]  # in `Model.caplets`, of the lowest strike
    in_time: Stencil
    strikes: Float[np.ndarray, " strikes"]
    columns: Int[np.ndarray, "strikes 4"]  # these two for the interval that ends at each strike
    in_strike: Stencil
    extend: Bool[np.ndarray, ""]

    @staticmethod
    def of(grid: CapGrid, expiries: np.ndarray) -> GridSmiles:
        """Of caplets that expire on these days."""
        strikes, settings = grid.plan.strikes, grid.settings
        lowest = grid.points(expiries, np.full(len(expiries), strikes[0]))
        by_interval = Stencil.of(strikes, strikes, settings.in_strike, settings.extrapolate)
        return GridSmiles(lowest.places[..., :1], lowest.in_time, strikes, *by_interval, np.array(settings.extrapolate))

    def at(self, strikes: Numbers) -> CapletPoint:
        """For one strike each."""
        interval = clip(jnp.searchsorted(self.strikes, strikes), 0, len(self.strikes) - 1)[:, None]
        columns, widths = jnp.asarray(self.columns)[interval], jnp.asarray(self.in_strike.widths)[interval]
        share = safe_divide(strikes[:, None] - jnp.asarray(self.strikes)[columns[..., 1]], widths[..., 1])
        share = jnp.where(self.extend, share, clip(share, 0.0, 1.0))
        in_strike = eqx.tree_at(lambda each: (each.widths, each.share), self.in_strike, (widths, share))
        return CapletPoint(self.rows + columns, in_strike, self.in_time)


def _smiles(universe: Universe, index: str, expiries: np.ndarray) -> GridSmiles | SurfacePoint | None:
    if (number := universe.surfaces.rate_surface("cap_vol", index)) < 0:
        return None
    surface = universe.surfaces.rates[number]
    assert isinstance(surface, CapGrid | CapSurface)
    return GridSmiles.of(surface, expiries) if isinstance(surface, CapGrid) else surface.points(expiries, expiries)


class Convexity(Positions):
    """Times are in years."""

    amounts: Float[np.ndarray, " slots"]
    rates: Flows
    cash: Cash  # of fixed flows on the same days, without its amounts
    expiries: Float[np.ndarray, " slots"]
    terms: Float[np.ndarray, " slots"]  # of the rates,
    accruals: Float[np.ndarray, " slots"]  # and by their day count
    smiles: GridSmiles | SurfacePoint | None
    netted: ClassVar[bool] = True
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        _, start, end = self.rates.curves(model.log_discount_factors)
        growth = jnp.exp(start - end)
        excess = self._variances(model, growth) / growth
        values, pricers = replace(self.cash, amounts=self.amounts * excess).prepare(model, grid, *shared)
        return cast(Array, values) * excess, pricers

    def _variances(self, model: Model, growth: Numbers) -> Numbers:
        """Of each `growth`, 1 + τ F, up to its fixing."""
        forwards, currency = (growth - 1) / self.accruals, self.cash.currency
        if self.smiles is None:
            rate = model.short_rate(currency)
            return growth * growth * variance_of(rate.covariance(self.expiries), durations(rate.reversion, self.terms))
        if isinstance(self.smiles, GridSmiles):
            assert model.caplets is not None
            normal = self.smiles.at(forwards).volatility(model.caplets)
        else:
            normal = jax.vmap(lambda point, x: point.volatility(model.smiles, x, False))(self.smiles, forwards)
        return jnp.square(normal * self.accruals) * self.expiries
