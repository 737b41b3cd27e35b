"""A price index: its published levels, and the later ones that zero-coupon swaps fix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Literal

import equinox as eqx
import jax.numpy as jnp
import msgspec
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from jxva.errors import InputError
from jxva.market.dates import (
    DAY,
    DAY_COUNTS,
    MONTH,
    Dates,
    add_months,
    day_count_name,
    days_from,
    month_end,
    split_tenor,
)
from jxva.market.fixings import Fixings
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, power_of_two

Months = Float[np.ndarray, " dates"]  # since January 1970; a fraction lies between two monthly levels
Logs = tuple[Float[np.ndarray, " dates"], Float[np.ndarray, "dates pillars"]]  # a constant, and slopes by the pillars
Volatility = Annotated[float, msgspec.Meta(ge=0.0, le=0.2)]

MAX_LAG = 12  # months
_PUBLICATION = 14 * DAY  # after the first of the next month


class Inflation(msgspec.Struct, frozen=True):
    """`[inflation.NAME]`: a price index, and the Hull–White model of its rate of inflation (Dodgson and Kainth)."""

    currency: str
    volatility: Volatility | dict[str, Volatility]  # normal, of the instantaneous rate; a table is by each piece's end
    mean_reversion: Annotated[float, msgspec.Meta(ge=0.0, le=2.0)] = 0.0
    lag: str = "3M"
    interpolated: bool = False  # a date's level lies between those of two months, by its day of the month
    seasonality: tuple[Annotated[float, msgspec.Meta(ge=0.8, le=1.25)], ...] = ()  # factors on the level, from January
    interpolation: Literal["log_linear", "linear_zero", "linear_zero_from_last"] = "log_linear"
    day_count: str = "30/360"  # of the zero rates' time
    quote_day_count: str | None = None  # of the quoted swaps; left out, their months over twelve
    convexity: bool = True  # today's value of a ratio of two unpublished levels has the model's
    first_yoy: Annotated[float, msgspec.Meta(ge=-0.5, le=1.0)] | None = None  # the rate of today's lagged month
    yoy_day_count: str = "30/360"  # of the year-on-year rates' time

    def __post_init__(self) -> None:
        if len(self.seasonality) not in (0, 12):
            raise ValueError(f"seasonality needs a factor for each of twelve months, and has {len(self.seasonality)}")


class Levels(eqx.Module):
    """The logarithms of some levels of an index. Each is linear in log(1 + rate) of the zero-coupon quotes."""

    known: Float[np.ndarray, " dates"]
    places: Int[np.ndarray, " pillars"]
    years: Float[np.ndarray, "dates pillars"]

    def logs(self, quotes: Float[Array, " quotes"]) -> Float[Array, " dates"]:
        return self.known + self.years @ jnp.log1p(quotes[self.places])

    def slopes(self, quotes: Float[Array, " quotes"]) -> Float[Array, " dates"]:
        """Of the `logs`, when all zero-coupon rates move together."""
        return self.years @ (1 / (1 + quotes[self.places]))


class PriceIndex:
    """On the host. A level is named by its `months`, and where those are NaN it is one."""

    def __init__(self, name: str, terms: Inflation, sheet: QuoteSheet, fixings: Fixings, today: np.datetime64) -> None:
        self.name, self.terms, self._fixings, self.today = name, terms, fixings, today
        for count in terms.day_count, terms.yoy_day_count:
            day_count_name(count)
        self.lag, days = split_tenor(terms.lag)
        if days or not 1 <= self.lag <= MAX_LAG:
            raise InputError(f"lag must be from 1 to {MAX_LAG} whole months, as in 3M")
        self._places, now = np.array(sheet.require("inflation", name)), np.array([today])
        dated = fixings.series[name][0] if name in fixings.series else now[:0]
        self._last = int(_month(dated[_month(dated) < _month(today)]).max(initial=-(10**6)))  # a month that has ended
        if len(lacking := self.lacking(base := self.months(now), published=True)):
            raise InputError(f"{self.missing(lacking)}, from which the inflation quotes count")
        self.base_level = float(_between(self._published, base)[0])  # from which the quotes count
        ends = self._ends(sheet, self._places, 1, "must run for whole months, to an unpublished level")
        self._pillars = self.months(ends)
        self._origin = int(base[0]) if terms.interpolation == "linear_zero" else self._last
        known, slopes = self._forecast(self._pillars)
        self._fitted = np.linalg.solve(slopes, np.log(self.base_level) - known)
        self._by_quotes = np.linalg.solve(slopes, np.diag(self.quoted_years(np.repeat(now, len(ends)), ends)))
        self.yoy_places = np.array(sheet.find("inflation_yoy", name), int)
        self.yoy_ends = self._ends(sheet, self.yoy_places, 12, "must run for whole years, to an unpublished level")

    def months(self, dates: Dates, lag: ArrayLike | None = None, interpolated: ArrayLike | None = None) -> Months:
        """Those whose levels these dates read. The `lag` is in months. Either term is by default the index's own."""
        first = first_days(_month(dates))
        share = (dates - first) / (month_end(dates) + DAY - first)
        lag, between = (
            self.lag if lag is None else lag,
            self.terms.interpolated if interpolated is None else interpolated,
        )
        return _month(dates) - np.asarray(lag) + np.where(between, share, 0.0)

    def quoted_years(self, start: Dates, end: Dates) -> Float[np.ndarray, " dates"]:
        """Over which a quoted swap accrues."""
        if self.terms.quote_day_count is None:
            return (_month(end) - _month(start)) / 12
        return DAY_COUNTS[day_count_name(self.terms.quote_day_count)](start, end)

    def lacking(self, months: Months, published: bool = False) -> Dates:
        """Those of their levels that have no fixing. Later months count only if all must be `published`."""
        months = months[months < np.inf if published else months < self._last + 1]
        read = np.union1d(np.floor(months), np.ceil(months)).astype(int)
        return first_days(read[np.where(read > self._last, published, np.isnan(self._published(read)))])

    def missing(self, months: Dates) -> str:
        """The cause of a fault, for those that are `lacking`."""
        return self._fixings.missing(self.name, months)

    def known(self, months: Months) -> Float[np.ndarray, " dates"]:
        """Their levels; NaN unless they are published."""
        levels = np.where(months <= self._last, _between(self._published, np.nan_to_num(months)), np.nan)
        return np.where(np.isnan(months), 1.0, levels)

    def levels(self, months: Months, placed: Callable[[np.ndarray], np.ndarray]) -> Levels:
        """`placed` leads from the sheet to the quotes that the result takes."""
        is_open, size = months > self._last, power_of_two(len(self._places), 32)
        forecast, slopes = self._forecast(np.where(is_open, months, self._last))
        known = np.where(is_open, forecast + slopes @ self._fitted, np.log(self.known(months)))
        years = slopes @ self._by_quotes * is_open[:, None]
        return Levels(known, placed(pad(self._places, size, ZERO)), pad(years.T, size).T)

    def fixing_days(self, months: Months, dates: Dates) -> Int[np.ndarray, " dates"]:
        """From today to when each level is known: the middle of the next month, or the date that reads it.

        Zero if it is published.
        """
        published = first_days(np.ceil(np.nan_to_num(months)).astype(int) + 1) + _PUBLICATION
        return np.maximum(days_from(self.today, np.minimum(published, dates)), 1) * (months > self._last)

    def _ends(self, sheet: QuoteSheet, places: np.ndarray, step: int, cause: str) -> Dates:
        """Of quoted swaps, each of which must run for a multiple of `step` months."""
        months, days = np.array([split_tenor(sheet.quotes[place].key.tenor) for place in places], int).reshape(-1, 2).T
        ends = add_months(np.repeat(self.today, len(places)), months)
        if (odd := (days > 0) | (months % step > 0) | (self.months(ends) <= self._last)).any():
            raise InputError(sheet.fault(places[odd.argmax()], cause))
        return ends

    def _forecast(self, months: Months) -> Logs:
        """From the last published month on. Without its seasons, the logarithm or the zero rate is linear."""
        origin = np.array([self._origin])
        start, seasons = (
            np.log(self._published(origin) / self._seasons(origin)),
            np.log(_between(self._seasons, months)),
        )
        if self.terms.interpolation == "log_linear":
            return start + seasons, shares(np.append(origin, self._pillars), months)[:, 1:]
        known, slopes = start + seasons, np.zeros((len(months), len(self._pillars)))
        nodes = years_between(self.terms.day_count, origin, np.ceil(self._pillars))
        for whole, share in (np.floor(months).astype(int), 1 - months % 1), (np.ceil(months).astype(int), months % 1):
            time, is_open = years_between(self.terms.day_count, origin, whole), whole > self._last
            known += share * np.where(is_open, 0.0, np.log(self._published(whole) / self._seasons(whole)) - start)
            slopes += (share * time * is_open)[:, None] * shares(nodes, np.maximum(time, nodes[0]))
        return known, slopes

    def _published(self, months: Int[np.ndarray, " dates"]) -> Float[np.ndarray, " dates"]:
        return self._fixings.on(self.name, first_days(months))

    def _seasons(self, months: Int[np.ndarray, " dates"]) -> Float[np.ndarray, " dates"]:
        return np.array(self.terms.seasonality or (1.0,) * 12)[months % 12]


def shares(nodes: Float[np.ndarray, " nodes"], points: Float[np.ndarray, " dates"]) -> Float[np.ndarray, "dates nodes"]:
    """Of each node's value in a straight line through them, whose ends are extended. A lone node's is flat."""
    if len(nodes) == 1:
        return np.ones((len(points), 1))
    line, each = Lookup.between(nodes, points), np.eye(len(nodes))
    return each[line.left] * (1 - line.share[:, None]) + each[line.left + 1] * line.share[:, None]


def years_between(day_count: str, origin: Months, months: Months) -> Float[np.ndarray, " dates"]:
    """From the first day of one month to those of others, and linear between whole months."""
    count, start = DAY_COUNTS[day_count_name(day_count)], first_days(np.broadcast_to(origin, months.shape).astype(int))
    return _between(lambda whole: count(start, first_days(whole)), months)


def first_days(months: Int[np.ndarray, " dates"]) -> Dates:
    """Of these months since January 1970."""
    return (np.datetime64("1970-01") + months * MONTH).astype("datetime64[D]")


def _month(dates: Dates | np.datetime64) -> Int[np.ndarray, "*dates"]:
    return np.asarray(dates.astype("datetime64[M]").astype(int))


def _between(monthly: Callable[[np.ndarray], np.ndarray], months: Months) -> Float[np.ndarray, " dates"]:
    """Linear between whole months."""
    low, high = monthly(np.floor(months).astype(int)), monthly(np.ceil(months).astype(int))
    return low + months % 1 * (high - low)
