"""How well a book's smile models give their quotes back, and the quotes that none could."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.book.fit_check import POOR_FIT
from jxva.errors import Faults, warn
from jxva.market.asset_smiles import AssetSmiles
from jxva.market.sheet import QuoteSheet
from jxva.models.model import Model, ModelPlan, padded
from jxva.models.rates_part import GaussianLaw
from jxva.models.smile_models import LOCAL, SmileFit, SmileModels, SmilePlans
from jxva.models.universe import Universe
from jxva.numerics.programs import Program
from jxva.smiles.arbitrage import arbitrages
from jxva.smiles.surface import Surface

Table = Float[np.ndarray, "expiries strikes"]
_POOR_LOCAL_FIT = 0.01  # of a volatility
_MOST_NAMED = 5


class SmileTable(NamedTuple):
    """One asset's quotes as Black volatilities: a risk reversal stands for its call, and a butterfly for its put."""

    key: str  # of its table in the book file
    fit: SmileFit
    plan: AssetSmiles
    moneyness: Table  # ln(strike / forward)
    market: Table
    model: Table

    @property
    def weights(self) -> Table:
        """Zero for the padding."""
        return np.asarray(self.fit.weights)


def smile_tables(universe: Universe, plan: ModelPlan, values: ArrayLike, model: Model) -> Iterator[SmileTable]:
    """Of the assets whose models are fitted."""
    if universe.smiling is None or not any(each.given is None for each in universe.smiling.plans.fits):
        return
    plans, surfaces, market = universe.smiling.plans, list[Any](plan.smiles), (model.log_discount_factors, model.spots)
    assert model.smiling is not None
    found = _tables.brief_if(True)(plans, surfaces, (padded(values), *market), model.law, model.smiling)
    for place, tables in jax.device_get(found).items():
        fit = plans.fits[place]
        yield SmileTable(universe.smiling.assets[place].key, fit, surfaces[fit.surface or 0], *tables)


@Program
def _tables(
    plans: SmilePlans, surfaces: Sequence[AssetSmiles], market: Any, law: GaussianLaw, models: SmileModels
) -> dict[int, tuple[Array, Array, Array]]:
    tables = {}
    for place, fit in enumerate(plans.fits):
        if fit.surface is not None:
            quoted = fit.quoted(surfaces[fit.surface], jax.tree.map(jnp.asarray, market), law)
            own = quoted.with_rates(plans.model(models, place).volatilities(quoted.own))
            tables[place] = fit.sign * quoted.moneyness, quoted.volatilities, own
    return tables


class SmileCheck(NamedTuple):
    table: SmileTable
    sheet: QuoteSheet
    file: str

    def arbitrages(self) -> list[str]:
        table = self.table

        def label(row: int, column: int) -> str:
            quote = self.sheet.quotes[table.plan.nodes.places[row, column]]
            return f"{quote.key} ({quote.where})"

        surface = Surface(table.plan.times, 1.0, np.exp(table.moneyness), table.market, table.weights)
        return [f"{self.file}, {table.key}: {each}" for each in arbitrages(surface, label)]

    def check(self, faults: Faults, own: bool) -> None:
        """Arbitrage is a fault under a local volatility in the book's `own` quotes, and otherwise warns."""
        table, is_local, found = self.table, self.table.fit.kind == LOCAL, self.arbitrages()
        for message in found:
            (faults.add if is_local and own else warn)(message)
        if found and is_local and own:
            return
        if not np.isfinite(table.model).all():
            remedy = "leave out quotes that are far out of line" + ", or narrow the bounds" * (not is_local)
            faults.add(f"{self.file}, {table.key}: the fit of its model does not settle; {remedy}")
            return
        misses = (np.abs(table.model / table.market - 1) * (table.weights > 0)).ravel()
        poor = np.count_nonzero(misses > (_POOR_LOCAL_FIT if is_local else POOR_FIT))
        for n in np.argsort(-misses)[: min(poor, _MOST_NAMED)]:
            cause = f"its volatility is {table.market.flat[n]:.4f}, and the model gives {table.model.flat[n]:.4f}"
            warn(self.sheet.fault(table.plan.nodes.places.flat[n], f"is fitted poorly: {cause}"))
