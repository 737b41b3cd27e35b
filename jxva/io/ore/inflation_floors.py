"""The zero-coupon inflation caps and floors to which ORE fits an index's model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jxva.errors import warn
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, Unsupported, listed, number, one_of, shown, tenor
from jxva.io.ore.text_data import Datum
from jxva.market.dates import split_tenor

Numbers = Float[np.ndarray, " options"]
Forwards = Callable[[str | None, Numbers], tuple[Numbers, Numbers]]  # the index's growth, and a curve's discounts

_SIDES = one_of({"Cap": 1.0, "Floor": -1.0})
_STEMS = one_of({"Price": "PRICE", "Volatility": "RATE_LNVOL"})
_MOST_STDEV = 2.0


class Options(NamedTuple):
    """Each pays max(side × (the index's growth − (1 + strike)^years), 0). A strike of NaN is at the money."""

    years: Numbers
    strikes: Numbers
    sides: Numbers

    def forward_values(self, growth: Numbers, stdev: Numbers) -> Numbers:
        """By Black's formula."""
        level, normal = (1 + self.strikes) ** self.years, np.vectorize(lambda x: math.erfc(-x / math.sqrt(2)) / 2)
        up = np.log(growth / level) / stdev + stdev / 2
        return self.sides * (growth * normal(self.sides * up) - level * normal(self.sides * (up - stdev)))


class Floors:
    """A model's basket, and the quotes of its index's surface."""

    def __init__(self, job: Job, name: str, model: Node) -> None:
        self.basket, entry = (
            _basket(model),
            job.folder.entry("ZeroInflationCapFloorVolatilities", name, model, "infcalibration"),
        )
        self.node = node = job.folder.configured("InflationCapFloorVolatilities", entry.text, entry)
        node.only("Type", str, "ZC")
        stem, self._curve = node.get("QuoteType", _STEMS), None
        if stem == "PRICE":
            self._curve = job.curves.need(node.get("YieldTermStructure", str), node.child("YieldTermStructure"))
        else:
            node.only("VolatilityType", str, "Lognormal")
        index, tenors = node.get("QuoteIndex", str, "") or node.get("Index", str), node.get("Tenors", listed(_years))
        shared = node.get("Strikes", listed(number), [])
        strikes = {side[0]: node.get(f"{side}Strikes", listed(number), []) or shared for side in ("Cap", "Floor")}
        quoted: dict[tuple[float, float], tuple[float, Datum]] = {}
        for datum in job.folder.market.matching(f"ZC_INFLATIONCAPFLOOR/{stem}/{index}/*"):
            if len(datum.parts) == 6 and (side := datum.parts[4]) in strikes:
                key = node.value(_years, datum.parts[3]), node.value(number, datum.parts[5])
                if key[0] in tenors and key[1] in strikes[side] and (side == "F" or key not in quoted):
                    quoted[key] = 1.0 if side == "C" else -1.0, datum
        if not quoted:
            raise node.fault(f"{job.folder.market.source} has none of its quotes")
        self._quoted = Options(*np.array([(*key, quoted[key][0]) for key in sorted(quoted)]).T)
        self._data = [quoted[key][1] for key in sorted(quoted)]

    def market(self, forwards: Forwards) -> tuple[Options, Numbers, Numbers]:
        """The basket with all its strikes, the index's growth, and the standard deviation of its logarithm.

        The volatility is linear in the strike and then in time, and flat outside. A price that has none is left out.
        """
        quoted, volatilities, years = self._quoted, np.array([each.value for each in self._data]), self.basket.years
        if self._curve is not None:
            growth, discounts = forwards(self._curve, quoted.years)
            volatilities = _implied(quoted, growth, volatilities / discounts) / np.sqrt(quoted.years)
        if not (usable := volatilities > 0).any():
            raise self.node.fault("none of its quotes gives a volatility")
        if (lost := ~usable & np.isin(quoted.years, years) & np.isin(quoted.strikes, self.basket.strikes)).any():
            datum = self._data[lost.argmax()]
            warn(f"{datum.where}: {datum.id} gives no volatility, so the model is fitted to the quotes around it")
        growth, tenors = forwards(None, years)[0], np.unique(quoted.years[usable])
        strikes = np.where(np.isnan(self.basket.strikes), growth ** (1 / years) - 1, self.basket.strikes)
        slices = (usable & (quoted.years == each) for each in tenors)
        by_tenor = np.array([np.interp(strikes, quoted.strikes[own], volatilities[own]) for own in slices])
        found = np.array([np.interp(each, tenors, own) for each, own in zip(years, by_tenor.T, strict=True)])
        return self.basket._replace(strikes=strikes), growth, found * np.sqrt(years)


def _basket(model: Node) -> Options:
    """In either of ORE's layouts, and in the order of their maturities."""
    rows = [
        (each.get("Maturity", _years), each.get("Strike", _strike), each.get("Type", _SIDES))
        for each in model.all("CalibrationBaskets/CalibrationBasket/CpiCapFloor")
    ]
    if not rows and (old := model.find("CalibrationCapFloors")):
        years = old.get("Expiries", listed(_years))
        if len(strikes := old.get("Strikes", listed(_strike), []) or [math.nan] * len(years)) != len(years):
            raise old.fault("must have as many Strikes, if any, as Expiries")
        rows = [(*each, old.get("CapFloor", _SIDES)) for each in zip(years, strikes, strict=True)]
    if not rows:
        raise model.fault("is to be fitted, and lists no CpiCapFloor")
    return Options(*np.array(sorted(rows)).T)


def _years(text: str) -> float:
    months, days = split_tenor(tenor(text)) if text[-1:].isalpha() else (0, 1)
    if days or not 12 <= months <= 1200:
        raise Unsupported(f"a maturity of {shown(text)} is not supported; it may be 1 to 100 years, in whole months")
    return months / 12


def _strike(text: str) -> float:
    if text.upper() in ("ATM", "ATMF", "ATM/ATMFWD"):
        return math.nan
    if not -0.5 < (strike := number(text)) < 1:
        raise Unsupported(f"a strike of {shown(text)} is not supported")
    return strike


def _implied(options: Options, growth: Numbers, values: Numbers) -> Numbers:
    """Standard deviations, by bisection; NaN where none gives the value."""
    low, high = np.zeros(len(values)), np.full(len(values), _MOST_STDEV)
    for _ in range(45):
        is_over = options.forward_values(growth, middle := (low + high) / 2) > values
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    return np.where((low > 0) & (high < _MOST_STDEV), low, np.nan)
