"""Rate curves from zero rates, discount factors, par rates or Vasicek's formula, all fitted together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.errors import Faults, InputError, suggestion
from jxva.market.dates import DAYS_A_YEAR, MAX_YEARS, days_from
from jxva.market.index_names import index_hint
from jxva.market.indices import Index
from jxva.market.kinds import CURVE_KINDS
from jxva.market.legs import Legs
from jxva.market.pillars import Pillars
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.market.standard_swaps import SwapRows, Swaps, par_terms
from jxva.numerics import roots
from jxva.numerics.extremes import clip
from jxva.numerics.safe import decay_integral

MAX_PAR_QUOTES = 1000
# Daily for a month, then at steps that keep log-linear interpolation within about 1e-7 of the formula.
_VASICEK_DAYS = np.concatenate([np.arange(1, 30), np.arange(30, 3650, 3), np.arange(3650, 366 * MAX_YEARS, 14)])


class Vasicek(eqx.Module):
    """The knots of a curve that is Vasicek's own."""

    places: Int[np.ndarray, " pillars"]  # among the knots
    parameters: Int[np.ndarray, " 4"]  # the places of short rate, long-term rate, mean reversion and volatility

    def log_discounts(self, quotes: Float[Array, " quotes"]) -> Float[Array, " pillars"]:
        rate, level, reversion, volatility = quotes[self.parameters]
        times = _VASICEK_DAYS / DAYS_A_YEAR
        duration = decay_integral(reversion, times)
        variance = jnp.square(volatility / reversion) * (times - 2 * duration + decay_integral(2 * reversion, times))
        return (level - rate) * duration - level * times + variance / 2


class CurvePlan(eqx.Module):
    """How quotes become knots."""

    places: Int[np.ndarray, " knots"]  # of each knot's quote
    times: Float[np.ndarray, " knots"]
    factor_knots: Int[np.ndarray, " factors"]  # those that are quoted as discount factors
    par_knots: Int[np.ndarray, " swaps"]
    swaps: Swaps | None
    vasicek: tuple[Vasicek, ...]

    def fit(
        self, quotes: Float[Array, " quotes"], solution: Float[Array, " knots"] | None = None
    ) -> tuple[Float[Array, " knots"], Float[Array, " swaps"]]:
        """The knots, and the par rates that they give. A known `solution` is only differentiated."""
        log_discounts = -quotes[self.places] * self.times
        if self.factor_knots.size:
            log_discounts = log_discounts.at[self.factor_knots].set(jnp.log(quotes[self.places[self.factor_knots]]))
        for curve in self.vasicek:
            log_discounts = log_discounts.at[curve.places].set(curve.log_discounts(quotes))
        if (swaps := self.swaps) is None:
            return log_discounts, jnp.zeros(0)
        rates = quotes[self.par_places]

        def errors(unknown: Array) -> Array:
            return swaps.par_rates(log_discounts.at[self.par_knots].set(unknown)) - rates

        if solution is None:
            fitted = log_discounts.at[self.par_knots].set(
                roots.root(errors, clip(log_discounts[self.par_knots], -3, 1), 0.5)
            )
        else:
            fitted = log_discounts.at[self.par_knots].set(roots.known_root(errors, solution[self.par_knots]))
        return fitted, swaps.par_rates(fitted)

    @property
    def par_places(self) -> Int[np.ndarray, " swaps"]:
        return self.places[self.par_knots]


@dataclass(frozen=True)
class Discounting:
    currency: str
    curve: str
    vasicek: Sequence[int] = ()  # the places of its parameters, if the curve is Vasicek's


class Curves:
    """The curves on the host. Curve number c is the discount curve of currency number c; indices' curves follow."""

    def __init__(
        self,
        sheet: QuoteSheet,
        indices: Mapping[str, Index],
        discounting: Sequence[Discounting],
        today: np.datetime64,
        faults: Faults,
    ) -> None:
        self.sheet, self.indices, self.today = sheet, indices, today
        self.currencies = [each.currency for each in discounting]
        formulas = {each.curve: each.vasicek for each in discounting if each.vasicek}
        own = {each.currency: each.curve for each in discounting if each.vasicek}
        quoted = sheet.names(*CURVE_KINDS)
        projections = {
            name: name if name in quoted else own[index.currency]
            for name, index in indices.items()
            if index.currency in self.currencies and (name in quoted or index.currency in own)
        }
        self._numbers = {name: len(discounting) + place for place, name in enumerate(projections)}
        self.projected = [indices[name] for name in projections]
        self.names = [each.curve for each in discounting] + list(projections.values())
        self._check_names(formulas, faults)

        distinct = list(dict.fromkeys(self.names))
        places, days = zip(*(self._pillars(name, name in formulas, faults) for name in distinct), strict=True)
        self.pillars = Pillars(days, [distinct.index(name) for name in self.names])
        knot_places = np.concatenate([np.append(ZERO, each) for each in places])
        kinds = np.array(["" if place == ZERO else sheet.quotes[place].key.kind for place in knot_places])
        par = kinds == "par"
        if par.sum() > MAX_PAR_QUOTES:
            raise InputError(f"{sheet.source}: has {par.sum():,} par quotes; the limit is {MAX_PAR_QUOTES:,}")
        self.plan = CurvePlan(
            knot_places,
            np.concatenate([np.append(0, each) for each in days]) / DAYS_A_YEAR,
            np.flatnonzero(kinds == "discount"),
            np.flatnonzero(par),
            self.par_swaps(knot_places[par]) if par.any() else None,
            tuple(
                Vasicek(self.pillars.first[distinct.index(name)] + 1 + np.arange(len(_VASICEK_DAYS)), np.array(each))
                for name, each in formulas.items()
            ),
        )

    def legs(self, name: str) -> Legs:
        """The builder of legs on an index, without fixings."""
        if name not in self.indices:
            raise InputError(f"unknown index {name!r}{index_hint(name, self.indices)}")
        index = self.indices[name]
        if index.currency not in self.currencies:
            raise InputError(f"{name} is in {index.currency}, and the book has no [rates.{index.currency}]")
        if name not in self._numbers:
            raise InputError(f"{self.sheet.source} has no zero, discount or par quotes for the curve {name}")
        return Legs(index, self.currencies.index(index.currency), self._numbers[name], self.today)

    def par_swaps(self, places: np.ndarray) -> Swaps:
        """The swaps of these par quotes, in their order."""
        keys, parts = [self.sheet.quotes[place].key for place in places], []
        for name in dict.fromkeys(key.name for key in keys):
            numbers = np.array([number for number, key in enumerate(keys) if key.name == name])
            terms = par_terms(self.indices[name], self.today, [keys[number].tenor for number in numbers])
            parts.append(SwapRows.of(self.legs(name), terms, numbers))
        return Swaps.of(parts, self.pillars)

    def _given(self, name: str) -> list[int]:
        """The quotes that are knots as they stand."""
        return self.sheet.find("zero", name) + self.sheet.find("discount", name)

    def _check_names(self, formulas: Mapping[str, Sequence[int]], faults: Faults) -> None:
        known = [*self.indices, *self.names]
        for name in self.sheet.names(*CURVE_KINDS):
            zeros, pars = self._given(name), self.sheet.find("par", name)
            if pars and name not in self.indices:
                faults.add(self.sheet.fault(pars[0], f"names an unknown index{suggestion(name, self.indices)}"))
            elif name not in known:
                cause = f"names neither an index nor a discount curve{suggestion(name, known)}"
                faults.add(self.sheet.fault(zeros[0], cause))
            elif name in formulas:
                faults.add(self.sheet.fault((zeros + pars)[0], "is quoted, but the Vasicek model gives that curve"))

    def _pillars(self, name: str, formula: bool, faults: Faults) -> tuple[np.ndarray, np.ndarray]:
        """Each pillar's quote and day. A par quote's pillar is its swap's adjusted maturity."""
        if formula:
            return np.full(len(_VASICEK_DAYS), ZERO), _VASICEK_DAYS
        zeros, pars = self._given(name), self.sheet.find("par", name) if name in self._numbers else []
        days = self.sheet.days(zeros)
        if pars:
            index = self.indices[name]
            terms = par_terms(index, self.today, [self.sheet.quotes[place].key.tenor for place in pars])
            days = np.append(days, days_from(self.today, index.calendar.adjust(terms.maturity)))
        if not len(days):  # a fault that the caller reports; this stands in so that others are found too
            return np.array([ZERO]), np.array([365])
        places = np.array(zeros + pars)
        days, first, group = np.unique(days, return_index=True, return_inverse=True)
        for place, twin in zip(places, places[first][group], strict=True):
            if place != twin:
                other = self.sheet.quotes[twin]
                faults.add(self.sheet.fault(place, f"falls on the same pillar as {other.key.tenor} ({other.where})"))
        return places[first], days
