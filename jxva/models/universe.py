"""Everything about a book's market and model that is known before its trades are: the plan of the model."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jxva.errors import Faults, InputError, suggestion
from jxva.market.credit import Credits
from jxva.market.curves import Curves, Discounting, collateral_sides
from jxva.market.dates import DAYS_A_YEAR, add_months, date_of, days_from, point_of
from jxva.market.fixings import Fixings
from jxva.market.indices import Index
from jxva.market.inflation import PriceIndex
from jxva.market.sheet import CREDIT_KINDS, ZERO, QuoteSheet
from jxva.market.standard_cds import StandardContracts
from jxva.models.asset_settings import Commodity
from jxva.models.assets import Assets
from jxva.models.basket_fit import BasketFit
from jxva.models.commodity_fit import CommodityFit
from jxva.models.drivers import Drivers
from jxva.models.hazard import HazardFactor
from jxva.models.model import ModelPlan
from jxva.models.settings import Credit, ModelSettings, Rates
from jxva.models.smiles import Surfaces
from jxva.models.swaption_fit import SwaptionFit
from jxva.models.two_factor_fit import TwoFactorFit
from jxva.models.volatility import FOREVER, HAGAN_MONTHS
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.trees import stack

if TYPE_CHECKING:
    from jxva.models.smile_assets import SmileAssets

MIN_VASICEK_REVERSION = 1e-3


class Universe:
    """Adds the model's parameters to the `sheet`. `fixings` are None if their file cannot be read.

    The `shared` quotes are those that any netting set may depend on: all but the credit names', and then those of the
    `references`, the credit names that trades refer to.
    """

    def __init__(
        self,
        today: np.datetime64,
        sheet: QuoteSheet,
        indices: Mapping[str, Index],
        fixings: Fixings | None,
        model: ModelSettings,
        file: str,
        faults: Faults,
    ) -> None:
        self.today, self.sheet, self.file, self._faults = today, sheet, file, faults
        self._settings, rates, credit = (indices, fixings, model), model.rates, model.credit
        self.rates, self.credit_settings, self.references = rates, credit, list[str]()
        self.drivers = Drivers(model, sheet, file, faults)
        self.reversions: list[int] = []
        self._volatilities: list[tuple[np.ndarray, list[int]]] = []  # the days on which each changes, and its places
        discounting = [self._add_rates(currency, settings) for currency, settings in rates.items()]
        self.curves = Curves(sheet, indices, discounting, model.curves, fixings, today, faults)
        self._check_discounting(discounting)
        self.credits = Credits(self.curves, model.standard_cds, credit)
        self.swaptions = tuple(self._swaptions(currency, settings) for currency, settings in rates.items())
        self.jumps = {name: self._add_credit(name, settings) for name, settings in credit.items()}
        self.price_indices: dict[str, PriceIndex] = {}  # without those that have a fault
        for name, terms in self.drivers.inflation.items():
            self._add_factor(f"inflation.{name}", terms.mean_reversion, terms.volatility)
            with faults.collecting(f"{file}, inflation.{name}"):
                self.price_indices |= {name: PriceIndex(name, terms, sheet, fixings, today)} if fixings else {}
        self._commodities = [*filter(None, (self._add_commodity(*each) for each in self.drivers.commodities.items()))]
        self.reversions += [ZERO] * len(self.drivers.smiling)
        self._volatilities += [(np.zeros(0), [ZERO])] * len(self.drivers.smiling)
        self._between_factors = [self._add_second_factor(*each) for each in rates.items() if self.drivers.seconds]
        self._correlations = self.drivers.correlations(model.correlations, faults)
        self.assets = Assets(self.curves, self.drivers, model.pairs, file, faults)
        self.shared = np.array([n for n, quote in enumerate(sheet.quotes) if quote.key.kind not in CREDIT_KINDS], int)
        self._shared_places = _inverse(self.shared, len(sheet.quotes))
        self.surfaces = Surfaces(self.curves, self.assets, model, self.shared, file, faults)
        self.smiling: SmileAssets | None = None
        if self.drivers.smiling and not faults:
            from jxva.models import smile_assets

            given = self.assets.heston_places
            self.smiling = smile_assets.SmileAssets(self.drivers, sheet, self.surfaces, given, file, faults)
        self.baskets = tuple(self._basket(currency, settings) for currency, settings in rates.items())
        factors: list[Rates | Credit] = [*rates.values(), *(credit[name] for name in self.drivers.hazards)]
        self.hagan = tuple(n for n, settings in enumerate(factors) if settings.volatility_form == "hagan")

    def without(self, places: Collection[int]) -> Universe:
        """With these quotes left out of every curve and fit. All quotes keep their places."""
        faults = Faults()
        universe = Universe(self.today, self.sheet.without(places), *self._settings, self.file, faults)
        faults.raise_any()
        return universe

    def referring_to(self, names: Iterable[str]) -> Universe:
        """With these among its `references` too. The quotes that are shared already keep their places."""
        if not (added := sorted({*names} - {*self.references})):
            return self
        own, credits = copy(self), self.credits
        own.references = sorted([*self.references, *added], key=self._is_standard)
        places = [n for name in added for n in (*credits.places(name), *self.sheet.find("recovery", name))]
        own.shared = np.append(self.shared, places).astype(int)
        own._shared_places = _inverse(own.shared, len(self.sheet.quotes))
        return own

    def hazard_factor(self, name: str | None) -> HazardFactor | None:
        """None for a name whose hazard rate is deterministic."""
        if name is None or name not in self.drivers.hazards:
            return None
        return HazardFactor(np.array(self.drivers.factors.index(name)), self.credit_settings[name].model == "normal")

    def shared_places(self, places: ArrayLike) -> np.ndarray:
        """Where these quotes are in `Model.quotes`."""
        return np.asarray(self._shared_places[np.asarray(places, int)])

    def edge_days(self) -> np.ndarray:
        """Today, and every day on which a volatility changes or a Black variance is fitted."""
        days = [np.zeros(1), *(changes for changes, _ in self._volatilities)]
        days += [np.round(fit.edges[:-1] * DAYS_A_YEAR) for fit in self.swaptions if fit]
        days += [np.round(fit.basket.expiries * DAYS_A_YEAR) for fit in self.baskets if fit and not fit.best_fit]
        days += [days_from(self.today, add_months(self.today, HAGAN_MONTHS))] * bool(self.hagan)
        days += self.assets.fitting_days()
        days += [np.round(fit.expiries[:-1] * DAYS_A_YEAR) for fit in self._commodities]
        return np.unique(np.concatenate(days)).astype(int)

    def variance_days(self, until: int) -> np.ndarray:
        """The days between which an option's total variance is linear, up to the first that is not before `until`."""
        quarters = days_from(self.today, add_months(self.today, 3 * np.arange(until // 89 + 2)))
        days = np.union1d(self.edge_days(), quarters)
        return days[: np.searchsorted(days, until) + 1]

    def plan(self, days: np.ndarray, steps: int) -> ModelPlan:
        """For a simulation on these `days`, which start with today, padded to `steps`."""
        edges, drivers = self.edge_days(), self.drivers
        return ModelPlan(
            self.curves.plan,
            np.append(edges / DAYS_A_YEAR, FOREVER),
            np.array(self.reversions),
            np.array([np.array(places)[np.searchsorted(ends, edges, "right")] for ends, places in self._volatilities]),
            self.swaptions,
            self.assets.black_fit(edges),
            self._correlations,
            np.array(self.assets.spots, int),
            self.assets.spot_dates(),
            self.surfaces.plans,
            drivers.fx_triangulation,
            pad(np.diff(days, prepend=0) / DAYS_A_YEAR, steps),
            pad(np.maximum(np.searchsorted(edges, days) - 1, 0), steps),
            pad(self.shared, power_of_two(len(self.shared) + 1, 64), ZERO),
            self.baskets,
            [grid.plan for grid in self.surfaces.cap_grids],
            self._commodities,
            [stack([*map(self.credits.plan, names)]) for _, names in groupby(self.references, self._is_standard)],
            self.hagan,
            np.array(self._between_factors) if drivers.seconds else None,
            None if self.smiling is None else self.smiling.plans,
        )

    def _is_standard(self, name: str) -> bool:
        return isinstance(self.credits.plan(name).contracts, StandardContracts)

    def _add_factor(
        self, key: str, reversion: float, volatility: float | dict[str, float] | None, entry: str = ""
    ) -> None:
        self.reversions.append(self.sheet.add_parameter(f"{key}.mean_reversion{entry}", reversion, self.file))
        pieces = {} if volatility is None else volatility if isinstance(volatility, dict) else {"": volatility}
        key, places = f"{key}.volatility{entry}", dict[int, int]()
        for end, value in pieces.items():
            with self._faults.collecting(f"{self.file}, {key}.{end}"):
                day = int(days_from(self.today, date_of(point_of(end), self.today))) if end else 1
                if day <= 0 or day in places:
                    raise InputError("must lie after the valuation date, and apart from the others")
                places[day] = self.sheet.add_parameter(key, value, self.file, end)
        if isinstance(volatility, dict) and not volatility:
            self._faults.add(f"{self.file}, {key}: is empty")
        self._volatilities.append((np.array(sorted(places)[:-1]), [places[day] for day in sorted(places)] or [ZERO]))

    def _add_rates(self, currency: str, settings: Rates) -> Discounting:
        key, (entry, reversion, volatility) = f"rates.{currency}", settings.factors[0]
        self._add_factor(key, reversion, volatility, entry)
        levels = {"short_rate": settings.short_rate, "long_term_rate": settings.long_term_rate}
        with self._faults.collecting(f"{self.file}, {key}"):
            if settings.volatility is not None and (settings.fit_mean_reversion or settings.weights):
                raise InputError("fit_mean_reversion and weights are for a fit, so leave the volatility out")
            _check_basket(settings)
            if settings.model == "vasicek":
                if None in levels.values() or not isinstance(settings.volatility, float):
                    raise InputError("the Vasicek model needs short_rate, long_term_rate and one volatility")
                if reversion < MIN_VASICEK_REVERSION:
                    raise InputError(f"the Vasicek model needs a mean_reversion of at least {MIN_VASICEK_REVERSION}")
                places = [self.sheet.add_parameter(f"{key}.{name}", v or 0.0, self.file) for name, v in levels.items()]
                return Discounting(
                    currency, settings.discount, [*places, self.reversions[-1], *self._volatilities[-1][1]]
                )
            if set(levels.values()) != {None}:
                raise InputError('short_rate and long_term_rate are for model = "vasicek"')
        return Discounting(currency, settings.discount)

    def _add_second_factor(self, currency: str, settings: Rates) -> int:
        """The place of its correlation with the first."""
        if not settings.has_two_factors:
            self.reversions.append(self.reversions[self.drivers.currencies.index(currency)])
            self._volatilities.append((np.zeros(0), [ZERO]))
            return ZERO
        key, (entry, reversion, volatility) = f"rates.{currency}", settings.factors[1]
        self._add_factor(key, reversion, volatility, entry)
        given = settings.correlation
        return ZERO if given is None else self.sheet.add_parameter(f"{key}.correlation", given, self.file)

    def _check_discounting(self, discounting: Sequence[Discounting]) -> None:
        curves, own = self.curves, {each.currency: each.curve for each in discounting}
        # The currencies whose curves need another's first.
        collateral = {
            currency: sides[1]
            for currency, name in own.items()
            if (sides := collateral_sides(name)) and (curves.is_on_fx(name) or name not in curves.quoted)
        }
        for currency, name in own.items():
            with self._faults.collecting(f"{self.file}, rates.{currency}"):
                if self._settings[2].rates[currency].model == "vasicek":
                    continue
                if currency in collateral and collateral_sides(name)[0] != currency:
                    raise InputError(f"discount: {name!r} is no curve of {currency}, as {currency}-IN-… would be")
                if circle := _circle(currency, collateral):
                    cause = " is built on ".join(own[each] for each in circle)
                    raise InputError(f"discount: {cause}; discount one of these currencies on a curve of its own")
                if name not in curves.quoted:
                    kinds = "fx_points or cross_currency_basis" if currency in collateral else "zero, discount or par"
                    cause = f"has no {kinds} quotes for the discount curve {name!r}"
                    raise InputError(f"{self.sheet.source} {cause}{suggestion(name, curves.quoted)}")

    def _swaptions(self, currency: str, settings: Rates) -> SwaptionFit | None:
        if settings.volatility is None and settings.model == "hull_white" and settings.surface is None:
            with self._faults.collecting(f"{self.file}, rates.{currency}"):
                return (TwoFactorFit if settings.has_two_factors else SwaptionFit).of(self.curves, currency, settings)
        return None

    def _basket(self, currency: str, settings: Rates) -> BasketFit | None:
        declared = self._settings[2].swaption_surfaces
        with self._faults.collecting(f"{self.file}, rates.{currency}"):
            if settings.surface in self.surfaces.matrices:
                return BasketFit.of(self.surfaces.matrices[settings.surface], settings)
            if (name := settings.surface) is not None and name not in declared:
                raise InputError(f"surface: the book has no [swaption_surfaces.{name}]{suggestion(name, declared)}")
        return None

    def _add_commodity(self, name: str, settings: Commodity) -> CommodityFit | None:
        """Its fit, unless its volatility is given."""
        self._add_factor(key := f"commodities.{name}", settings.mean_reversion, settings.volatility)
        with self._faults.collecting(f"{self.file}, {key}"):
            self.sheet.require("commodity", name)
            if settings.volatility is None:
                return CommodityFit.of(self.sheet, name, self.drivers.factors.index(name))
            if settings.on_surface:
                self.sheet.require("commodity_vol", name)
        return None

    def _add_credit(self, name: str, settings: Credit) -> np.ndarray | None:
        """The place of each asset's jump at this name's default, if any jumps."""
        with self._faults.collecting(f"{self.file}, credit.{name}"):
            self.credits.plan(name)
        if settings.mean_reversion is not None:
            self._add_factor(f"credit.{name}", settings.mean_reversion, settings.volatility)
        jumps, pairs = np.full(len(self.drivers.assets), ZERO), self.drivers.pairs
        for pair, size in settings.fx_jump.items():
            key = f"credit.{name}.fx_jump.{pair}"
            if pair in pairs:
                jumps[pairs.index(pair)] = self.sheet.add_parameter(key, size, self.file)
            else:
                self._faults.add(f"{self.file}, {key}: must be a pair as the market file quotes it: {', '.join(pairs)}")
        return jumps if settings.fx_jump else None


def _inverse(places: np.ndarray, size: int) -> np.ndarray:
    """For each of so many quotes, and last for `ZERO`, where it is among these `places`."""
    found = np.full(size + 1, ZERO)
    found[places] = np.arange(len(places))
    return found


def _check_basket(settings: Rates) -> None:
    is_listed = settings.surface is not None
    if not is_listed and (settings.swaptions or settings.best_fit):
        raise InputError("swaptions and best_fit need a surface to read the swaptions off")
    if is_listed and (settings.volatility is not None or settings.fit_mean_reversion or settings.weights):
        raise InputError("a fit to a surface takes no volatility, fit_mean_reversion or weights")
    if settings.volatility_form == "hagan" and (
        settings.model == "vasicek" or (settings.volatility is None and not is_listed)
    ):
        raise InputError('volatility_form = "hagan" is for a Hull–White model with a volatility or a surface')


def _circle(start: str, links: Mapping[str, str]) -> list[str]:
    """The way along the `links` from `start` back to it, with both ends; empty if there is none."""
    way = [start]
    while way[-1] in links and way[-1] not in way[:-1]:
        way.append(links[way[-1]])
    return way if len(way) > 1 and way[-1] == start else []
