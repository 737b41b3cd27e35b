"""The model's Brownian drivers on the host: their names, their order and their correlations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from jxva.errors import Faults, InputError, suggestion
from jxva.market.kinds import HAZARD_KINDS, SPOT_KINDS
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.models.asset_settings import AssetModel
from jxva.models.rates_part import Carried
from jxva.models.settings import ModelSettings
from jxva.numerics.correlation import inconsistent

MAX_DRIVERS = 200


class Drivers:
    """Factors revert to a mean. They are the currencies, the base first, then the credit names with a volatility, the
    price indices and the commodities. Assets are the FX pairs as quoted, then the equities. Drivers are the factors,
    then the assets. Units are the currencies, then the equities.

    An asset with a smile model is `smiling`. It has a factor of no volatility, such as `SX5E.variance`, whose normals
    and whose track serve Heston's variance.

    If any currency has two factors, all have a second, such as `EUR.2`. These are the last factors, and those of
    currencies with one have no volatility.
    """

    def __init__(self, model: ModelSettings, sheet: QuoteSheet, file: str, faults: Faults) -> None:
        currencies, self._sheet, self._file = list(model.rates), sheet, file

        def in_currencies(key: str) -> dict[str, Any]:
            tables = getattr(model, key)
            for name in (name for name, each in tables.items() if each.currency not in currencies):
                faults.add(f"{file}, {key}.{name}.currency: the book has no [rates.{tables[name].currency}]")
            return {name: each for name, each in tables.items() if each.currency in currencies}

        self.currencies = currencies
        self.equities, self.inflation, self.commodities = map(in_currencies, ("equities", "inflation", "commodities"))
        self.hazards = [name for name, each in model.credit.items() if each.volatility is not None]
        self.pairs = [pair for pair in sheet.names(*SPOT_KINDS) if pair[:3] in currencies and pair[3:] in currencies]
        self.width = max(len(each.factors) for each in model.rates.values())  # each currency's factors
        self.seconds = [f"{name}.2" for name in currencies] * (self.width - 1)
        self._idle = {f"{name}.2" for name, each in model.rates.items() if not each.has_two_factors}
        tables = {x: own for x, own in model.pairs.items() if {x, x[3:] + x[:3]} & {*self.pairs}} | self.equities
        self.smiling: dict[str, AssetModel] = {name: own for name, own in tables.items() if own.model != "black"}
        self._others = [*self.hazards, *self.inflation, *self.commodities, *(f"{x}.variance" for x in self.smiling)]
        self.factors = [*currencies, *self._others, *self.seconds]
        self.assets = self.pairs + list(self.equities)
        self.units = self.currencies + list(self.equities)
        self.names = self.factors + self.assets
        if len(self.names) > MAX_DRIVERS:
            raise InputError(f"{file}: the model has {len(self.names):,} drivers; the limit is {MAX_DRIVERS}")
        for name in {name for name in self.names if self.names.count(name) > 1}:
            kinds = "a currency, an FX pair, an equity, a credit name, a price index and a commodity"
            faults.add(f"{file}: {name!r} names two of {kinds}")
        for name in {*self.commodities, *self.inflation} & {*sheet.names(*HAZARD_KINDS)} - {*self.hazards}:
            faults.add(f"{file}: {name!r} names a credit name, and also a commodity or a price index")
        self.fx_triangulation = self._fx_triangulation(faults)

    @property
    def tracks(self) -> list[str]:
        """The units, then the factors that belong to no currency."""
        return self.units + self._others

    def key_of(self, asset: str) -> str:
        """Of its table in the book file."""
        return f"equities.{asset}" if asset in self.equities else f"fx.{asset}"

    def carried(self, asset: str) -> Carried:
        """Of an equity, or of a pair as it is quoted, whichever way round it is named."""
        quoted = asset if asset in self.assets else asset[3:] + asset[:3]
        (unit, currency), is_pair = self.sides(quoted), quoted in self.pairs
        offsets = np.array([[0], [len(self.factors) - len(self.currencies)]])[: self.width]
        factors, signs = (
            (offsets + np.array([currency, unit * is_pair])).ravel(),
            np.tile([1.0, -1.0 * is_pair], self.width),
        )
        return Carried(np.array(self.names.index(quoted)), factors, signs)

    def has_second(self, currency: int) -> bool:
        """Whether its second factor is real."""
        return self.width == 2 and self.seconds[currency] not in self._idle

    def sides(self, underlying: str) -> tuple[int, int]:
        """The unit that an FX pair or an equity prices, and the currency that it is priced in."""
        if underlying in self.equities:
            return self.units.index(underlying), self.units.index(self.equities[underlying].currency)
        first, second = underlying[:3], underlying[3:]
        if first == second or first not in self.currencies or second not in self.currencies:
            cause = "is neither one of the book's [equities] nor a pair of two of its [rates] currencies"
            raise InputError(f"{underlying!r} {cause}{suggestion(underlying, self.assets)}")
        return self.currencies.index(first), self.currencies.index(second)

    def correlations(self, given: Mapping[str, float], faults: Faults) -> Int[np.ndarray, "drivers drivers"]:
        """Adds the correlations to the sheet as parameters, and returns their places, with zeros on the diagonal.

        Those of a second factor are of the part of its driver that is independent of the first's.
        """
        places, matrix = np.full((len(self.names),) * 2, ZERO), np.eye(len(self.names))
        for key, value in given.items():
            with faults.collecting(f"{self._file}, correlations.{key}"):
                first, second = self._ends(key)
                if places[first, second] != ZERO:
                    raise InputError("is given twice")
                place = self._sheet.add_parameter(f"correlations.{key}", value, self._file)
                places[first, second] = places[second, first] = place
                matrix[first, second] = matrix[second, first] = value
        if rows := inconsistent(matrix):
            names = ", ".join(self.names[row] for row in rows)
            faults.add(f"{self._file}, correlations: those between {names} are not positive semi-definite")
        return places

    def _ends(self, key: str) -> tuple[int, int]:
        cuts = ([key[:n].strip(), key[n + 1 :].strip()] for n, mark in enumerate(key) if mark == ":")
        # An equity's own name may hold a colon.
        names = next((cut for cut in cuts if {*cut} <= {*self.names}), [name.strip() for name in key.split(":")])
        if len(names) != 2 or names[0] == names[1]:
            raise InputError('must name two drivers, as in "EUR:USD"')
        if names[0] == f"{names[1]}.2" or names[1] == f"{names[0]}.2":
            raise InputError(f"give this as the correlation of [rates.{min(names)}]")
        for name in names:
            if name.removesuffix(".variance") in self.smiling.keys() - {name}:
                raise InputError("a variance is correlated through its price alone")
            if name in self._idle:
                raise InputError(f"[rates.{name[:-2]}] has one factor")
            if name[3:] + name[:3] in self.pairs:
                raise InputError(f"the market file quotes {name[3:] + name[:3]}; name that, and change the sign")
            if name not in self.names and name in self._sheet.names(*HAZARD_KINDS):
                raise InputError(f"{name} is deterministic; give it a volatility in [credit.{name}]")
            if name not in self.names:
                kinds = "currency, FX pair, equity, credit name, price index or commodity"
                raise InputError(f"{name!r} is no {kinds}{suggestion(name, self.names)}")
        return self.names.index(names[0]), self.names.index(names[1])

    def _fx_triangulation(self, faults: Faults) -> np.ndarray:
        """For each unit, the powers of the assets' spots whose product is its value in the base currency."""
        step = dict(zip(self.assets, np.eye(len(self.assets)), strict=True))
        fx_triangulation, unused = {self.currencies[0]: np.zeros(len(self.assets))}, list(self.pairs)
        while pair := next(
            (pair for pair in unused if pair[:3] in fx_triangulation or pair[3:] in fx_triangulation), None
        ):
            first, second = pair[:3], pair[3:]
            unused.remove(pair)
            if first in fx_triangulation and second in fx_triangulation:
                cause = "follows from other fx quotes; give one quote for each currency but the base"
                faults.add(self._sheet.fault(self._sheet.find(SPOT_KINDS, pair)[0], cause))
            elif first in fx_triangulation:
                fx_triangulation[second] = fx_triangulation[first] - step[pair]
            else:
                fx_triangulation[first] = fx_triangulation[second] + step[pair]
        for currency in self.currencies:
            if currency not in fx_triangulation:
                faults.add(f"{self._sheet.source}: has no fx quote that links {currency} to {self.currencies[0]}")
                fx_triangulation[currency] = fx_triangulation[self.currencies[0]]
        fx_triangulation |= {
            name: fx_triangulation[equity.currency] + step[name] for name, equity in self.equities.items()
        }
        return np.array([fx_triangulation[unit] for unit in self.units])
