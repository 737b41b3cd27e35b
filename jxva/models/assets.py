"""A book's FX pairs and equities on the host: their spots, their dividends, and the quotes of their volatility."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jxva.errors import Faults, InputError, warn
from jxva.market import calendars
from jxva.market.asset_smiles import AssetSmiles, AssetSurface
from jxva.market.carry import Income
from jxva.market.curves import Curves
from jxva.market.dates import Calendar, Point, date_of, days_from, horizon, point_of
from jxva.market.delta_smiles import SimpleDelta, StrikesOfDeltas
from jxva.market.option_smiles import LinearVariance, Placed, VannaVolga
from jxva.market.pairs import pair_calendar, spot_lag
from jxva.market.sheet import ZERO
from jxva.market.surfaces import has_smile, sliced
from jxva.models.asset_settings import Equity, Fx
from jxva.models.black_fit import BlackFit, Segments, fitting_days
from jxva.models.drivers import Drivers
from jxva.numerics.lookup import Lookup

OptionSmile = LinearVariance | VannaVolga | SimpleDelta | StrikesOfDeltas

_HESTON_DAYS = np.array([30, 91, 182, 365, 730, 1826, 3652, 7305])

# By the first word of a pair's `smile`: the forms of one expiry's strikes, in order, and the same in words.
_NEEDS = {
    "vanna": ("ATM BF RR", "ATM, and RR and BF of one delta,"),
    "simple": ("ATM( BF)+( RR)+", "ATM, and RR and BF of the same deltas,"),
    "strike": ("ATM( [CP]){2,}", "ATM, and two or more calls and puts of the same deltas,"),
}


class Assets:
    """In the order of the drivers' `assets`. `spots` are places in the sheet, to which given volatilities are added.

    `crosses` are the pairs that have volatility quotes, though their rates follow from those of other pairs.
    """

    def __init__(self, curves: Curves, drivers: Drivers, pairs: Mapping[str, Fx], file: str, faults: Faults) -> None:
        self.curves, self.drivers, self._sheet, self._file, self._faults = curves, drivers, curves.sheet, file, faults
        self._keys = {each: drivers.key_of(name) for name in pairs for each in _both_ways([name])}
        self._keys |= {name: drivers.key_of(name) for name in drivers.equities}
        self._pairs = {each: own for name, own in pairs.items() for each in _both_ways([name])}
        self.spots: list[int] = []
        self.heston_places: dict[str, list[int]] = {}  # of the parameters that are given, by their table's name
        self._segments: list[Segments] = []
        for name in drivers.assets:
            kind, key = ("fx", "rates") if name in drivers.pairs else ("equity", f"equities.{name}")
            with faults.collecting(f"{file}, {key}"):
                self.spots += self._sheet.find("fx_spot", name) or self._sheet.require(kind, name)
            with faults.collecting(f"{file}, {key}"):
                self._segments.append(self._volatility(kind, name))
        self.incomes = [self._income(name, equity) for name, equity in drivers.equities.items()]
        self.crosses = list(filter(self._is_cross, self._sheet.names("fx_vol")))
        self._calendars: dict[str | None, Calendar] = {}
        self._add_pairs(pairs)
        self._slices = dict(self._other_smiles())

    def fitting_days(self) -> list[np.ndarray]:
        """For each asset, the days on which the model meets its Black variance, or its given volatility changes."""
        return [each.ends[:-1] if each.given else each.ends for each in self._segments]

    def black_fit(self, edges: np.ndarray) -> BlackFit | None:
        """For a model whose volatilities change on these days."""
        if not self.drivers.assets:
            return None
        _, factors, signs = (
            np.stack(each, -1) for each in zip(*map(self.drivers.carried, self.drivers.assets), strict=True)
        )
        return BlackFit.of(self._sheet, self._segments, factors, signs, edges)

    def spot_dates(self) -> Lookup | None:
        """For each asset, its currencies' curves on the date for which its price is quoted, unless all are today."""
        sides, days = np.zeros((2, len(self.spots), 2), int)
        for asset, pair in enumerate(self.drivers.pairs):
            if self._sheet.find("fx_spot", pair):
                sides[asset], days[asset] = self.drivers.sides(pair), self._spot_day(pair, 0)
        return self.curves.pillars.lookup(sides, days) if days.any() else None

    def delivery_day(self, unit: int, currency: int, expiry: int) -> int | None:
        """The one that a European option's underlying rate is for; None unless its pair has `options_on_spot`."""
        pair = self.drivers.units[unit] + self.drivers.units[currency]
        is_pair = unit < len(self.drivers.currencies)
        return self._spot_day(pair, expiry) if is_pair and self._pairs.get(pair, Fx()).options_on_spot else None

    def surfaces(self) -> Iterator[tuple[str, str]]:
        """The kind and name of those on which options are priced."""
        sheet, pairs = self._sheet, _both_ways(self.drivers.pairs) | {*self.crosses}
        for kind, used in ("fx_vol", pairs), ("equity_vol", {*self.drivers.equities}):
            for name in (name for name in sheet.names(kind) if name in used):
                quotes = [sheet.quotes[place] for place in sheet.find(kind, name)]
                own = self._model(name)
                is_read = (has_smile(quotes) or own.model != "black") and not own.heston
                if is_read or own.on_surface or name in self.crosses:
                    yield kind, name

    def smiles(self, name: str, slices: Sequence[Sequence[int]], size: int) -> tuple[AssetSmiles, AssetSurface]:
        """Of one of the `surfaces`."""
        own, sides = self._pairs.get(name, Fx()), self.drivers.sides(name)
        return AssetSmiles.of(self.curves, self.incomes, slices, size, sides, own.premium_adjusted, own.spot_delta_days)

    def option_smile(self, unit: int, currency: int, day: int, strike: float, placed: Placed) -> OptionSmile | None:
        """For one option; None unless its underlying's `smile` is one of these."""
        name, base = self.drivers.units[unit], self.drivers.units[currency]
        if name in self.drivers.equities:
            slices = self._slices.get(name)
            return LinearVariance.of(self._sheet, slices, day, strike, placed) if slices else None
        pair, strike = (name + base, strike) if name + base in self._slices else (base + name, 1 / strike)
        if pair not in self._slices:
            return None
        own, slices = self._pairs[pair], self._slices[pair]
        option, cubic = (
            (self.curves, slices, self.drivers.sides(pair), (day, strike), placed),
            own.smile.endswith("spline"),
        )
        deltas: dict[str, Any] = {"spot_delta_days": own.spot_delta_days, "premium_adjusted": own.premium_adjusted}
        if own.smile.startswith("vanna_volga"):
            return VannaVolga.of(*option, **deltas, first_order=own.smile == "vanna_volga_first_order")
        if own.smile.startswith("strike"):
            return StrikesOfDeltas.of(*option, **deltas, cubic=cubic)
        expiries = self._sheet.days([each[0] for each in slices])
        spot_days = np.array([self._spot_day(pair, each) for each in (*expiries, 0)])
        return SimpleDelta.of(*option, **deltas, spot_days=spot_days, cubic=cubic, broker=own.broker_butterflies)

    def _other_smiles(self) -> Iterator[tuple[str, list[list[int]]]]:
        """The slices of each surface that is not read by the cubic."""
        for kind, name in self.surfaces():
            if (smile := self._model(name).smile) == "cubic":
                continue
            slices, quotes = sliced(self._sheet, kind, name), self._sheet.quotes
            strikes = {frozenset(quotes[place].strike for place in each) for each in slices}
            forms = sorted(strike.form for each in strikes for strike in each)
            pattern, needs = _NEEDS.get(smile.partition("_")[0], ("level( level)*", "quotes by strike alone"))
            if re.fullmatch(pattern, " ".join(forms)):
                yield name, slices
            elif has_smile([quotes[place] for each in slices for place in each]):
                self._faults.add(
                    f"{self._file}, {self._keys[name]}.smile: {smile} needs {needs} on every quoted expiry"
                )

    def _is_cross(self, pair: str) -> bool:
        return (
            pair not in _both_ways(self.drivers.pairs) and len({pair[:3], pair[3:]} & {*self.drivers.currencies}) == 2
        )

    def _model(self, name: str) -> Equity | Fx:
        return self.drivers.equities.get(name) or self._pairs.get(name, Fx())

    def _volatility(self, kind: str, name: str) -> Segments:
        model, key = self._model(name), self._keys.get(name, "")
        if (model.volatility is None and not model.heston) or model.on_surface:
            places = self._volatility_quotes(kind, name)
        if model.heston:  # Its Gaussian volatility follows from these, on pieces that lengthen with time.
            given = (self._sheet.add_parameter(f"{key}.{x}", value, self._file) for x, value in model.heston.items())
            self.heston_places[key.partition(".")[2]] = list(given)
            return Segments(_HESTON_DAYS, [ZERO] * len(_HESTON_DAYS), given=True)
        if model.volatility is None:
            ends = np.array(sorted(self._days(model.fit_expiries, f"{key}.fit_expiries")))
            return Segments(ends if len(ends) else fitting_days(self.curves.today, self._sheet.days(places)), places)
        pieces = model.volatility if isinstance(model.volatility, dict) else {"": model.volatility}
        days = self._days(pieces, f"{key}.volatility") if isinstance(model.volatility, dict) else {1: ""}
        places = [
            self._sheet.add_parameter(f"{key}.volatility", pieces[days[n]], self._file, days[n]) for n in sorted(days)
        ]
        return Segments(np.array(sorted(days)), places, given=True)

    def _days(self, points: Iterable[Point], key: str) -> dict[int, str]:
        """Tenors or dates by their days from today."""
        found, today = dict[int, str](), self.curves.today
        for point in points:
            with self._faults.collecting(f"{self._file}, {key}, {point}"):
                date = date_of(point_of(point), today)
                if not today < date <= horizon(today) or (day := int(days_from(today, date))) in found:
                    raise InputError(
                        f"must lie after the valuation date, up to {horizon(today)}, and apart from the others"
                    )
                found[day] = str(point)
        return found

    def _volatility_quotes(self, kind: str, name: str) -> list[int]:
        """One for each expiry. A pair's volatility is the same either way round."""
        inverse = name[3:] + name[:3] if kind == "fx" else name
        quoted = inverse if self._sheet.find(f"{kind}_vol", inverse) else name
        self._sheet.require(f"{kind}_vol", quoted)
        return [places[0] for places in sliced(self._sheet, f"{kind}_vol", quoted)]

    def _income(self, name: str, equity: Equity) -> Income:
        sheet, discount = self._sheet, self.drivers.currencies.index(equity.currency)
        yields, prices, curve = sheet.find("dividend", name), sheet.find("equity_forward", name), discount
        if yields and prices:
            self._faults.add(sheet.fault(prices[0], "has dividend quotes too; give one kind"))
        if not yields and not prices:
            warn(f"{sheet.source} has no dividend quote for {name}, so it pays none")
        if equity.curve is not None:
            with self._faults.collecting(f"{self._file}, equities.{name}.curve"):
                curve = self.curves.number(equity.curve)
                if (other := self._currency_of(curve)) != equity.currency:
                    raise InputError(f"{equity.curve} is a curve of {other}, and the equity is in {equity.currency}")
        curve = discount if self.curves.names[curve] == self.curves.names[discount] else curve
        return Income(
            [*sheet.find("equity", name), ZERO][0], yields or prices, equity.dividend_interpolation, discount, curve
        )

    def _currency_of(self, curve: int) -> str:
        known = [*self.curves.currencies, *(index.currency for index in self.curves.projected)]
        return known[curve] if curve < len(known) else self.curves.declared[self.curves.names[curve]]

    def _spot_day(self, pair: str, day: int) -> int:
        """The spot date of a day, both counted from today."""
        own, curves = self._pairs.get(pair, Fx()), self.curves
        calendar = self._calendars.get(own.calendar) or pair_calendar(pair, curves.indices)
        lag = spot_lag(pair) if own.spot_lag is None else own.spot_lag
        return int(days_from(curves.today, calendar.advance(curves.today + int(day), lag)))

    def _calendar(self, name: str) -> Calendar:
        own = next(iter(self.curves.indices.values())).own_calendars
        calendars.check_calendar(name, own)
        return calendars.calendar(name, own)

    def _add_pairs(self, pairs: Mapping[str, Fx]) -> None:
        for name, own in pairs.items():
            if own.calendar is not None:
                with self._faults.collecting(f"{self._file}, fx.{name}.calendar"):
                    self._calendars[own.calendar] = self._calendar(own.calendar)
            if own is not self._pairs[name]:
                self._faults.add(f"{self._file}, fx.{name}: is also given the other way round")
            if self._is_cross(name) and (own.volatility is not None or own.fit_expiries or own.model != "black"):
                cause = "its rate follows from other pairs, so it has no volatility, fit or model of its own"
                self._faults.add(f"{self._file}, fx.{name}: {cause}")


def _both_ways(pairs: Iterable[str]) -> set[str]:
    return {name for pair in pairs for name in (pair, pair[3:] + pair[:3])}
