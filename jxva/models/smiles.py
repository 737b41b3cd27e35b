"""A book's volatility surfaces: which of them have smiles, and how all are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.errors import Faults, InputError, suggestion
from jxva.market.asset_smiles import AssetSmiles, AssetSurface
from jxva.market.cap_grid import CapGrid
from jxva.market.commodities import CommoditySmiles
from jxva.market.curves import Curves
from jxva.market.option_smiles import LinearVariance, Placed
from jxva.market.rate_smiles import CapSmiles, CapSurface, SwaptionSmiles, SwaptionSurface
from jxva.market.sheet import ZERO
from jxva.market.surfaces import MAX_STRIKES, Slices, SurfacePoint, has_smile, node_count, sliced
from jxva.market.swaption_matrix import SwaptionMatrix
from jxva.models.assets import Assets
from jxva.models.settings import ModelSettings

SmilePlan = AssetSmiles | CommoditySmiles | SwaptionSmiles | CapSmiles


class Surfaces:
    """On the host. A surface counts if it has a quote away from the money, is of caps, or has a table in the book."""

    def __init__(
        self, curves: Curves, assets: Assets, model: ModelSettings, shared: np.ndarray, file: str, faults: Faults
    ) -> None:
        self.plans: list[SmilePlan] = []
        self.rates: list[SwaptionSurface | CapSurface | SwaptionMatrix | CapGrid] = []
        self.matrices: dict[str, SwaptionMatrix] = {}
        self.cap_grids: list[CapGrid] = []
        self._rate_numbers: dict[tuple[str, str], int] = {}
        self._assets: dict[tuple[int, int], AssetSurface] = {}  # by its sides, as it is quoted
        self._commodities: dict[str, tuple[AssetSurface, list[list[int]]]] = {}  # with their slices
        self._curves, self._underlyings, self._size = curves, assets, node_count(curves.sheet)
        sheet, indices = curves.sheet, {index.name for index in curves.projected}
        on_rates = [
            (kind, name)
            for kind, declared in (("swaption_vol", model.swaption_surfaces), ("cap_vol", model.cap_surfaces))
            for name in sheet.names(kind)
            if name in indices
            and name not in declared
            and (kind == "cap_vol" or has_smile([sheet.quotes[n] for n in sheet.find(kind, name)]))
        ]
        on_commodities = [
            ("commodity_vol", name)
            for name, own in assets.drivers.commodities.items()
            if (quotes := [sheet.quotes[n] for n in sheet.find("commodity_vol", name)])
            and sheet.find("commodity", name)
            if own.on_surface or has_smile(quotes)
        ]
        for kind, name in *assets.surfaces(), *on_commodities, *on_rates:
            with faults.collecting():
                self._add(kind, name)
        for name, swaptions in model.swaption_surfaces.items():
            with faults.collecting(f"{file}, swaption_surfaces.{name}"):
                self.matrices[name] = SwaptionMatrix(curves, name, swaptions, shared)
                self._serve("swaption_vol", self.matrices[name])
        for name, caps in model.cap_surfaces.items():
            with faults.collecting(f"{file}, cap_surfaces.{name}"):
                self.cap_grids.append(CapGrid(curves, name, caps, sum(each.nearest.size for each in self.cap_grids)))
                self._serve("cap_vol", self.cap_grids[-1])

    def rate_surface(self, kind: str, index: str) -> int:
        """Its place in `rates`, or −1."""
        return self._rate_numbers.get((kind, index), -1)

    def asset_point(self, unit: int, currency: int, day: int) -> SurfacePoint | None:
        """Of an option that expires on this day; None if its underlying has no smile."""
        for sides, inverted in ((unit, currency), False), ((currency, unit), True):
            if sides in self._assets:
                return self._assets[sides].point(day, inverted)
        return None

    def commodity_point(
        self, name: str, day: int, strike: float, placed: Placed
    ) -> SurfacePoint | LinearVariance | None:
        """Likewise. `placed` leads from the sheet to `Model.quotes`."""
        if name not in self._commodities:
            return None
        surface, slices = self._commodities[name]
        if self._underlyings.drivers.commodities[name].smile == "cubic":
            return surface.point(day, inverted=False)
        return LinearVariance.of(self._curves.sheet, slices, day, strike, placed)

    def _serve(self, kind: str, surface: SwaptionMatrix | CapGrid) -> None:
        """An index that a surface names, or that has a smile of its own, goes before its currency."""
        indices, named = self._curves.indices, surface.settings.serves
        alike = [name for name, index in indices.items() if index.currency == surface.legs.index.currency]
        for name in alike if named is None else dict.fromkeys(named):
            if name not in indices:
                raise InputError(f"serves: unknown index {name!r}{suggestion(name, indices)}")
            rival = self.rates[self._rate_numbers[kind, name]] if (kind, name) in self._rate_numbers else None
            rival_names_it = not isinstance(rival, SwaptionMatrix | CapGrid) or rival.settings.serves is not None
            if rival is not None and rival_names_it == (named is not None):
                raise InputError(f"serves: another surface serves {name} too")
            if rival is None or named is not None:
                self._rate_numbers[kind, name] = len(self.rates)
        self.rates.append(surface)

    def _add(self, kind: str, name: str) -> None:
        curves, first = self._curves, sum(len(plan.nodes.count) for plan in self.plans)
        slices = sliced(curves.sheet, kind, name)
        if len(longest := max(slices, key=len)) > MAX_STRIKES:
            raise InputError(curves.sheet.fault(longest[-1], f"is past the limit of {MAX_STRIKES} strikes"))
        plan: SmilePlan
        if kind in ("fx_vol", "equity_vol"):
            plan, asset = self._underlyings.smiles(name, slices, self._size)
            self._assets[self._underlyings.drivers.sides(name)] = replace(asset, first=first)
        elif kind == "commodity_vol":
            plan, asset = CommoditySmiles.of(curves.sheet, name, slices, self._size)
            self._commodities[name] = replace(asset, first=first), slices
            forms = {curves.sheet.quotes[place].strike.form for each in slices for place in each}
            if self._underlyings.drivers.commodities[name].smile != "cubic" and len(forms) > 1:
                raise InputError(
                    curves.sheet.fault(slices[0][0], "is of a linear_variance smile, so all need a strike")
                )
        else:
            plan, surface = (CapSmiles if kind == "cap_vol" else SwaptionSmiles).of(curves, name, slices, self._size)
            self._rate_numbers[kind, name] = len(self.rates)
            self.rates.append(replace(surface, first=first))
        self.plans.append(plan)


def fit_smiles(
    plans: Sequence[SmilePlan], quotes: Float[Array, " quotes"], knots: Array, spots: Array
) -> tuple[Slices, Float[Array, " quotes"], Float[Array, " quotes"]]:
    """All slices; the quotes with each asset's slices led by their volatility at the money; and each quote's miss."""
    fitted, at_the_money, missed = [], quotes, jnp.zeros_like(quotes)
    for plan in plans:
        (slices, implied), places = plan.fit(quotes, knots, spots), plan.nodes.places
        missed = missed.at[places].add((places != ZERO) * (implied - quotes[places]))
        if isinstance(plan, AssetSmiles | CommoditySmiles):
            at_the_money = at_the_money.at[places[:, 0]].set(slices.at_the_money)
        fitted.append(slices)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *fitted), at_the_money, missed
