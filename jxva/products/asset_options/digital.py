"""FX and equity options that pay a fixed amount if they expire in the money.

Today one is worth the limit of a spread of two European options, so it has the slope of the smile. On paths its strike
is moved so that Black's formula starts at that price. The value is smooth, so the gradient sees the jump.
Under a smile model it is that spread on paths too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.models.universe import Universe
from jxva.numerics.extremes import clip
from jxva.numerics.kinks import normal_cdf, normal_pdf
from jxva.numerics.state_grid import state_stdev
from jxva.numerics.trees import AnyArray, row, traced_stack
from jxva.products.asset_options.european import AssetEuropean, BlackPricer, BlackTerms
from jxva.products.asset_options.vanilla import Vanilla, VanillaRows
from jxva.products.positions import Bundle, Packing, Payments, Positions, Priced, Pricer, Values

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

_STEP = 1e-4  # in the strike's logarithm, either way, for the slope of the smile
_RAREST = 1e-12


@dataclass(frozen=True, eq=False)
class DigitalRows(VanillaRows):
    """The `quantity` is the payout over the strike."""

    def payments(self, universe: Universe) -> list[Payments]:
        return [Payments.of(self.expiry, self.currency, self.quantity * self.strike / 2, True)]

    def pack(self, packing: Packing) -> Digital:
        contract = self.contract(packing)
        beside = (replace(self, strike=self.strike * np.exp(step)).contract(packing) for step in (-_STEP, _STEP))
        return Digital(self.quantity, contract, tuple(beside) if contract.surface or contract.modelled else None)

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.asset_options.sensitivities import of_european

        return (of_european(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class DigitalTerms(BlackTerms):
    def value(self, legs: Sequence[Array], variance: Float[Array, "dates #paths"]) -> Values:
        stdev = jnp.sqrt(variance)
        in_the_money = normal_cdf(((legs[0] - legs[1]) / stdev - stdev / 2) * self.side[:, None])
        return self.amount[:, None] * jnp.exp(legs[1]) * in_the_money


class Digital(Positions):
    amounts: Float[np.ndarray, " 1"]
    contract: Vanilla
    beside: tuple[Vanilla, ...] | None  # at a lower and a higher strike; None without a smile
    effort: ClassVar[int] = 1

    @property
    def expiry(self) -> Float[np.ndarray, ""]:
        return self.contract.expiry

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        if self.contract.modelled is not None:
            return self._spread(model, grid)
        terms = replace(self, amounts=np.ones(1)).terms(model, grid, jnp.arange(len(grid.times)))
        now = row(terms, slice(1))
        today = now.value(list(now.logs.T[..., None]), now.variance[:, None])[0]
        return today, (BlackPricer(terms._replace(amount=self.amounts * terms.amount)),)

    def _spread(self, model: Model, grid: ModelOnGrid) -> Priced:
        assert self.beside is not None
        sizes, dates = self.contract.side / (2 * _STEP) * np.array([1.0, -1.0]), jnp.arange(len(grid.times))
        ends, total = traced_stack(self.beside), self.contract.total_variance(model)

        def of_end(end: Vanilla, size: Array) -> tuple[Array, BlackTerms]:
            option = AssetEuropean(self.amounts * size, end)
            return option.today(model), option.terms(model, grid, dates).blurred(total)

        today, terms = jax.vmap(of_end)(ends, sizes)
        return sizes @ today, (_Spread((row(terms, 0), row(terms, 1))),)

    def terms(self, model: Model, grid: ModelOnGrid, dates: Int[AnyArray, " dates"]) -> BlackTerms:
        terms = DigitalTerms(*AssetEuropean(self.amounts, self.contract).terms(model, grid, dates))
        total = self.contract.total_variance(model)
        if self.beside is not None:
            stdev, (low, high) = state_stdev(total), (state_stdev(each.total_variance(model)) for each in self.beside)
            d = clip(-jnp.diff(self.contract.logs(model))[0] / stdev - stdev / 2, -6.0, 6.0)
            above = clip(normal_cdf(d) - normal_pdf(d) * (high - low) / (2 * _STEP), _RAREST, 1 - _RAREST)
            terms = terms._replace(logs=terms.logs.at[:, 0].add((ndtri(above) - d) * stdev))
        return terms.blurred(total)


class _Spread(Pricer):
    dated: tuple[BlackTerms, BlackTerms]

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        return self.dated[0](tracks) + self.dated[1](tracks)
