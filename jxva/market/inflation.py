"""A price index: its published levels, and the later ones that zero-coupon swaps fix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import msgspec
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.errors import InputError
from jxva.market.dates import DAY, MONTH, Dates, add_months, days_from, month_end, split_tenor
from jxva.market.fixings import Fixings
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.numerics.lookup import Lookup

Months = Float[np.ndarray, " dates"]  # since January 1970; a fraction lies between two monthly levels

MAX_LAG = 12  # months
_PUBLICATION = 14 * DAY  # after the first of the next month


class Inflation(msgspec.Struct, frozen=True):
    """`[inflation.NAME]`: a price index, and the Hull–White model of its rate of inflation (Dodgson and Kainth)."""

    currency: str
    volatility: Annotated[float, msgspec.Meta(ge=0.0, le=0.2)]  # normal, of the instantaneous rate
    mean_reversion: Annotated[float, msgspec.Meta(ge=0.0, le=2.0)] = 0.0
    lag: str = "3M"
    interpolated: bool = False  # a date's level lies between those of two months, by its day of the month
    seasonality: tuple[Annotated[float, msgspec.Meta(ge=0.8, le=1.25)], ...] = ()  # factors on the level, from January

    def __post_init__(self) -> None:
        if len(self.seasonality) not in (0, 12):
            raise ValueError(f"seasonality needs a factor for each of twelve months, and has {len(self.seasonality)}")


class Levels(eqx.Module):
    """The logarithms of some levels of an index. Each is linear in log(1 + rate) of two zero-coupon quotes."""

    known: Float[np.ndarray, " dates"]
    places: Int[np.ndarray, "dates 2"]
    years: Float[np.ndarray, "dates 2"]

    def logs(self, quotes: Float[Array, " quotes"]) -> Float[Array, " dates"]:
        return self.known + (self.years * jnp.log1p(quotes[self.places])).sum(-1)

    def slopes(self, quotes: Float[Array, " quotes"]) -> Float[Array, " dates"]:
        """Of the `logs`, when all zero-coupon rates move together."""
        return (self.years / (1 + quotes[self.places])).sum(-1)


class PriceIndex:
    """On the host. Without its seasons, the level is log-linear from the last published month through the pillars."""

    def __init__(self, name: str, terms: Inflation, sheet: QuoteSheet, fixings: Fixings, today: np.datetime64) -> None:
        self.name, self.terms, self._fixings, self._today = name, terms, fixings, today
        self._lag, days = split_tenor(terms.lag)
        if days or not 1 <= self._lag <= MAX_LAG:
            raise InputError(f"lag must be from 1 to {MAX_LAG} whole months, as in 3M")
        quoted, now = sheet.require("inflation", name), np.array([today])
        dated = fixings.series[name][0] if name in fixings.series else now[:0]
        self._last = int(_month(dated[_month(dated) < _month(today)]).max(initial=-(10**6)))  # a month that has ended
        if len(lacking := self.lacking(now, published=True)):
            raise InputError(f"{self.missing(lacking)}, from which the inflation quotes count")
        tenors = np.array([split_tenor(sheet.quotes[place].key.tenor) for place in quoted])
        pillars = self._months(add_months(np.repeat(now, len(quoted)), tenors[:, 0]))
        if (odd := (tenors[:, 1] > 0) | (pillars <= self._last)).any():
            raise InputError(sheet.fault(quoted[odd.argmax()], "must run for whole months, to an unpublished level"))
        self._pillars, self._places = np.append(self._last, pillars), np.array([ZERO, *quoted])
        self._years = np.append(0, tenors[:, 0] / 12)
        bases = np.append(self._last, np.repeat(self._months(now), len(quoted)))
        self._trend = np.log(_between(self._published, bases) / _between(self._seasons, self._pillars))

    def lacking(self, dates: Dates, published: bool = False) -> Dates:
        """The months without a fixing that these dates read. Later ones count only if all must be `published`."""
        months = self._months(dates)
        months = months if published else months[months <= self._last]
        read = np.union1d(np.floor(months), np.ceil(months)).astype(int)
        return _first_days(read[np.isnan(self._published(read)) | (read > self._last)])

    def missing(self, months: Dates) -> str:
        """The cause of a fault, for those that are `lacking`."""
        return self._fixings.missing(self.name, months)

    def known(self, dates: Dates) -> Float[np.ndarray, " dates"]:
        """The level that each date reads; NaN unless it is published."""
        months = self._months(dates)
        return np.where(months <= self._last, _between(self._published, months), np.nan)

    def levels(self, dates: Dates, placed: Callable[[np.ndarray], np.ndarray]) -> Levels:
        """Those that these dates read. `placed` leads from the sheet to the quotes that the result takes."""
        months, known = self._months(dates), self.known(dates)
        line, is_open = Lookup.between(self._pillars, months), np.isnan(known)
        around, shares = line.left[:, None] + np.arange(2), np.stack([1 - line.share, line.share], -1)
        forecast = (shares * self._trend[around]).sum(-1) + np.log(_between(self._seasons, months))
        years = shares * self._years[around] * is_open[:, None]
        return Levels(np.where(is_open, forecast, np.log(known)), placed(self._places[around]), years)

    def fixing_days(self, dates: Dates) -> Int[np.ndarray, " dates"]:
        """From today to when each date's level is known: the middle of the next month. Zero if it is published."""
        months = self._months(dates)
        published = np.minimum(_first_days(np.ceil(months).astype(int) + 1) + _PUBLICATION, dates)
        return np.maximum(days_from(self._today, published), 1) * (months > self._last)

    def _months(self, dates: Dates) -> Months:
        first = _first_days(_month(dates))
        return _month(dates) - self._lag + self.terms.interpolated * (dates - first) / (month_end(dates) + DAY - first)

    def _published(self, months: Int[np.ndarray, " dates"]) -> Float[np.ndarray, " dates"]:
        return self._fixings.on(self.name, _first_days(months))

    def _seasons(self, months: Int[np.ndarray, " dates"]) -> Float[np.ndarray, " dates"]:
        return np.array(self.terms.seasonality or (1.0,) * 12)[months % 12]


def _month(dates: Dates | np.datetime64) -> Int[np.ndarray, "*dates"]:
    return np.asarray(dates.astype("datetime64[M]").astype(int))


def _first_days(months: Int[np.ndarray, " dates"]) -> Dates:
    return (np.datetime64("1970-01") + months * MONTH).astype("datetime64[D]")


def _between(monthly: Callable[[np.ndarray], np.ndarray], months: Months) -> Float[np.ndarray, " dates"]:
    """Linear between whole months."""
    low, high = monthly(np.floor(months).astype(int)), monthly(np.ceil(months).astype(int))
    return low + months % 1 * (high - low)
