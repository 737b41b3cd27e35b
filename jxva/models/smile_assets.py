"""The FX pairs and equities that have a smile model, on the host."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jxva.errors import Faults, InputError, suggestion
from jxva.market.asset_smiles import AssetSmiles
from jxva.market.sheet import QuoteSheet
from jxva.market.tenors import parse_tenor
from jxva.models.asset_settings import HESTON_KEYS, AssetModel
from jxva.models.drivers import Drivers
from jxva.models.smile_models import GAUSSIAN, HESTON, LOCAL, Links, SmileFit, SmilePlans
from jxva.models.smiles import Surfaces
from jxva.numerics.minimum import Bounds
from jxva.smiles.heston import Heston
from jxva.smiles.model import STARTS
from jxva.smiles.surface import MAX_EXPIRIES

_LEAST_STEPS = 40  # of the simulation in its first year. They grow with the root of time


class SmileAsset(NamedTuple):
    name: str  # as its table in the book file has it, and so which way round its model is
    key: str  # of that table
    sides: tuple[int, int]
    track: int  # of its variance


class SmileAssets:
    """`given` has the places of the parameters of those that are not fitted."""

    def __init__(
        self,
        drivers: Drivers,
        sheet: QuoteSheet,
        surfaces: Surfaces,
        given: dict[str, list[int]],
        file: str,
        faults: Faults,
    ) -> None:
        self._drivers, self._sheet, self._surfaces = drivers, sheet, surfaces
        first, fits = len(drivers.tracks) - len(drivers.smiling), []
        self.assets = [
            SmileAsset(name, drivers.key_of(name), drivers.sides(name), first + n)
            for n, name in enumerate(drivers.smiling)
        ]
        for asset, settings in zip(self.assets, drivers.smiling.values(), strict=True):
            with faults.collecting(f"{file}, {asset.key}"):
                fits.append(self._fit(asset, settings, given.get(asset.name)))
        self.plans = SmilePlans(fits, Links(*np.zeros((6, 0, 0), int)), np.array(first))
        if len(fits) == len(self.assets):
            self.plans = self.plans._replace(links=self._links())

    def place(self, unit: int, currency: int) -> int | None:
        """Among the `assets`, of the price of a unit in a currency or of its inverse."""
        return next((n for n, each in enumerate(self.assets) if {*each.sides} == {unit, currency}), None)

    def moves(self, track: int) -> bool:
        """Whether a smile model drives this track."""
        return bool(self.plans.links.kind[track].any())

    @staticmethod
    def steps(last_day: int) -> np.ndarray:
        """The days on which the simulation must step, since these models have no exact step."""
        return np.round(365 * np.square(np.arange(1, int(_LEAST_STEPS * (last_day / 365) ** 0.5) + 1) / _LEAST_STEPS))

    def _fit(self, asset: SmileAsset, settings: AssetModel, given: list[int] | None) -> SmileFit:
        driver, kind = self._drivers.carried(asset.name), HESTON if settings.model == "heston" else LOCAL
        if given is not None:
            return SmileFit(driver, np.array(given), np.ones(()), None, None, None, 1, kind)
        plans = enumerate(self._surfaces.plans)
        own = [(n, each) for n, each in plans if isinstance(each, AssetSmiles) and {*each.units} == {*asset.sides}]
        if not own:
            raise InputError("has no smile to fit its model to")
        ((number, plan),), sign = own, np.array(1.0 if own[0][1].units[0] == asset.sides[0] else -1.0)
        weights = self._weights(plan, settings)
        if len(weights) > MAX_EXPIRIES:
            raise InputError(f"has quotes of {len(weights)} expiries; a smile model takes {MAX_EXPIRIES}")
        ends = {key: Heston._ranges[key][:2] for key in HESTON_KEYS} | settings.bounds
        for key, (low, high) in settings.bounds.items():
            if not (allowed := Heston._ranges[key]).low <= low <= high <= allowed.high:
                raise InputError(f"bounds.{key}: must be a rising pair from {allowed.low:g} to {allowed.high:g}")
        free = sum(low < high for low, high in ends.values())
        if kind == HESTON and (np.count_nonzero(weights) < free or plan.nodes.count.max() == 1):
            cause = f"needs a smile of at least {free} quotes, some away from the money"
            raise InputError(f"Heston's model {cause}; or else give {', '.join(HESTON_KEYS)}")
        bounds = Bounds(*np.array([*ends.values()], float).T)
        return SmileFit(driver, None, sign, weights, bounds, number, settings.starts or STARTS, kind)

    def _weights(self, plan: AssetSmiles, settings: AssetModel) -> np.ndarray:
        """A quote's own goes before its expiry's."""
        labels = {
            self._sheet.quotes[place].key.tenor
            for row, count in zip(plan.nodes.places, plan.nodes.count, strict=True)
            for place in row[:count]
        }
        labels |= {each.partition("@")[0] for each in labels}
        given = {}
        for text, weight in settings.weights.items():
            tenor, at, strike = text.partition("@")
            if (label := (parse_tenor(tenor) or tenor) + at + strike) not in labels:
                raise InputError(f"weights names {text!r}, which is not quoted{suggestion(text, labels)}")
            given[label] = weight
        weights = np.zeros(plan.nodes.places.shape)
        for number, (places, count) in enumerate(zip(plan.nodes.places, plan.nodes.count, strict=True)):
            tenors = [self._sheet.quotes[place].key.tenor for place in places[:count]]
            weights[number, :count] = [given.get(each, given.get(each.partition("@")[0], 1.0)) for each in tenors]
        return weights

    def _links(self) -> Links:
        drivers, signs = self._drivers, self._drivers.fx_triangulation.astype(int)
        depths = np.count_nonzero(signs, axis=1)
        children = np.where(signs != 0, depths[:, None], len(signs)).argmin(0)  # the unit that each asset leads to
        links = np.zeros((6, len(drivers.tracks), depths.max()), int)
        places = {int(fit.drivers.own) - len(drivers.factors): n for n, fit in enumerate(self.plans.fits)}
        units = {track: track for track in range(len(signs))}
        units |= {self.assets[place].track: children[asset] for asset, place in places.items()}
        for track, unit in units.items():
            way = sorted(np.flatnonzero(signs[unit]).tolist(), key=lambda asset: depths[children[asset]])
            for column, asset in enumerate(way, -len(way)):
                links[:3, track, column] = len(drivers.factors) + asset, signs[unit, asset], GAUSSIAN
                if (place := places.get(asset)) is not None:
                    own, factor = self.assets[place], drivers.factors.index(drivers.tracks[self.assets[place].track])
                    model = self.plans.fits[place].kind, self.plans.number(place), own.sides[0] != children[asset]
                    links[2:, track, column] = *model, factor
        return Links(*links)
