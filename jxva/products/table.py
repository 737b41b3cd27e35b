"""Trades as read, one array per column, and what they are resolved against."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jxva.errors import Faults, InputError, suggestion, warn
from jxva.market.dates import Dates, days_from
from jxva.market.fixings import Fixings
from jxva.market.index_names import index_name
from jxva.market.indices import currency_indices, plain_index
from jxva.market.kinds import SPOT_KINDS
from jxva.market.legs import Coupons, Floating, Legs
from jxva.models.universe import Universe
from jxva.numerics.rows import Rows
from jxva.products.statement import Statement

Numbers = Float[np.ndarray, " trades"]
SETTLEMENTS = "physical", "cash", "par_yield"
BARRIER_TYPES = "down_and_out", "up_and_out", "down_and_in", "up_and_in"
Texts = np.ndarray  # of Python strings, "" where empty


@dataclass(frozen=True, eq=False)
class Trades(Rows):
    """An optional number that is left out is zero, but a gearing is one, and a cap or a floor infinite."""

    number: Int[np.ndarray, " trades"]  # the place in the book
    id: Texts
    type: Texts
    netting_set: Int[np.ndarray, " trades"]
    sign: Numbers  # 1 for payer or long, −1 for receiver or short
    notional: Numbers
    maturity: Dates
    index: Texts
    start: Dates
    rate: Numbers
    spread: Numbers
    fixed_frequency: Texts
    fixed_day_count: Texts
    payment_lag: Int[np.ndarray, " trades"]
    end_of_month: Bool[np.ndarray, " trades"]
    amortisation: Numbers
    notional_schedule: np.ndarray  # of tuples of (date, notional)
    option_type: Numbers  # 1 for payer or call, −1 for receiver or put
    expiry: Dates
    exercise: Bool[np.ndarray, " trades"]  # early: Bermudan or American
    underlying: Texts
    strike: Numbers
    other_index: Texts
    other_notional: Numbers
    other_spread: Numbers
    stub: Int[np.ndarray, " trades"]  # among the `STUBS`
    lookback: Int[np.ndarray, " trades"]
    lockout: Int[np.ndarray, " trades"]
    observation_shift: Bool[np.ndarray, " trades"]
    averaging: Bool[np.ndarray, " trades"]
    gearing: Numbers
    coupon_cap: Numbers
    coupon_floor: Numbers
    other_gearing: Numbers
    other_coupon_cap: Numbers
    other_coupon_floor: Numbers
    currency: Texts
    other_currency: Texts
    other_rate: Numbers
    resets: Numbers  # 1 for the first leg, −1 for the other
    near_strike: Numbers
    fixing_date: Dates
    settlement: Int[np.ndarray, " trades"]  # among the `SETTLEMENTS`
    barrier: Numbers
    barrier_type: Int[np.ndarray, " trades"]  # among the `BARRIER_TYPES`
    premium: Numbers
    premium_date: Dates
    break_date: Dates
    legs: np.ndarray  # of `OwnLegs`, or None
    exercise_dates: np.ndarray  # of tuples
    broken_periods: Bool[np.ndarray, " trades"]  # an exercise within a period delivers the rest of it
    index_period: Bool[np.ndarray, " trades"]  # an FRA's rate is for its index's tenor, and its start is not adjusted
    label: Texts  # its type in another system


class Skipped(NamedTuple):
    """A trade that is left out of a book, at the user's wish."""

    trade: str
    type: str
    cause: str


@dataclass(frozen=True)
class Context:
    universe: Universe
    fixings: Fixings | None  # None if their file cannot be read, which is then a fault already
    where: Callable[[int], str]  # file and row, from a trade's number
    faults: Faults
    statement: Statement | None = None  # gathers each payment's line, if one is kept

    @property
    def today(self) -> np.datetime64:
        return self.universe.today

    def days(self, dates: Dates) -> Int[np.ndarray, " dates"]:
        return days_from(self.today, dates)

    def reject(self, trades: Trades, cause: str) -> None:
        """One fault for all of `trades`, at the first one's row."""
        if len(trades):
            others = f" (and {len(trades) - 1:,} more rows)" if len(trades) > 1 else ""
            self.faults.add(f"{self.where(trades.number[0])}{others}: {cause}")

    def warn(self, trades: Trades, cause: str) -> None:
        """One warning for all of `trades`, which names the first few."""
        if len(trades):
            others = ", ".join(map(repr, trades.id[1:6])) + f" and {len(trades) - 6:,} more" * (len(trades) > 6)
            warn(f"{self.where(trades.number[0])}: {trades.id[0]!r} {cause}" + f" (likewise {others})" * bool(others))

    def by_index(self, trades: Trades) -> Iterator[tuple[Trades, Legs]]:
        """The trades on each index, with its builder of legs."""
        return self.by_legs(trades)

    def by_legs(self, trades: Trades, other: Trades | None = None) -> Iterator[tuple[Any, ...]]:
        """The trades with the same index, or else currency, in each leg; and those legs' builders, on one calendar.

        `other` is the same trades with their other leg's columns. A leg that cannot be built is a fault.
        """
        sides, groups = [trades] if other is None else [trades, other], dict[tuple, list[int]]()
        names = (zip(x.index.tolist(), np.where(x.index == "", x.currency, "").tolist(), strict=True) for x in sides)
        for place, key in enumerate(zip(*names, strict=True)):
            groups.setdefault(key, []).append(place)
        for key, places in groups.items():
            some, missing = trades.take(np.array(places)), [dict[int, Dates]() for _ in key]
            try:
                plain = [self.builder(*each) for each in key]
            except InputError as error:
                self.reject(some, str(error))
                continue
            partners = [None] if other is None else [plain[1].index, plain[0].index]
            yield (
                some,
                *(
                    replace(legs, fixings=self.fixings, settled_with=partner, on_missing=lacks.__setitem__)
                    for legs, partner, lacks in zip(plain, partners, missing, strict=True)
                ),
            )
            if self.fixings is not None:
                for legs, lacks in zip(plain, missing, strict=True):
                    self.report(some, {n: self.fixings.lack(legs.index, x, self.today) for n, x in lacks.items()})

    @staticmethod
    def for_rows(legs: Legs, rows: Bool[np.ndarray, " trades"]) -> Legs:
        """A builder from `by_legs`, for some of its trades."""
        places = np.flatnonzero(rows)
        return replace(legs, on_missing=lambda leg, dates: legs.on_missing(places[leg], dates))

    def fx_fixings(self, trades: Trades, unit: int, currency: int, dates: Dates) -> Numbers:
        """For each trade, the price of a `unit` on its date: NaN if it is still to come, as today's may be."""
        pair = "".join(self.universe.drivers.currencies[each] for each in (unit, currency))
        rates = np.where(dates > self.today, np.nan, (self.fixings or Fixings()).of_pair(pair, dates))
        missing = np.isnan(rates) & (dates < self.today)
        if self.fixings is not None:
            name = pair if self.universe.sheet.find(SPOT_KINDS, pair) else pair[3:] + pair[:3]
            self.report(trades, {n: self.fixings.missing(name, dates[n : n + 1]) for n in np.flatnonzero(missing)})
        return np.where(missing, 1.0, rates)

    def note(
        self, trades: Trades, leg: str, currency: ArrayLike, pay: Dates, notional: ArrayLike, **columns: ArrayLike
    ) -> Int[np.ndarray, " trades"]:
        """A line of the statement for each trade."""
        if self.statement is None:
            return np.zeros(len(trades), np.int32)
        return self.statement.add(trades.number, leg, currency=currency, pay=pay, notional=notional, **columns)

    def noted(
        self,
        coupons: Coupons,
        trades: Trades,
        legs: Legs,
        leg: str,
        floating: Floating | None = None,
        **given: ArrayLike,
    ) -> Coupons:
        """With a line of the statement for each."""
        if self.statement is None:
            return coupons
        columns = given | {name: getattr(coupons, name) for name in ("pay", "notional", "start", "end", "accrual")}
        columns |= {} if floating is None else {"fixing": legs.fixing_dates(coupons, floating)}
        line = self.statement.add(trades.number[coupons.leg], leg, currency=legs.currency, **columns)
        return replace(coupons, line=line)

    def by_underlying(self, trades: Trades) -> Iterator[tuple[Trades, int, int]]:
        """The trades on each FX pair or equity, with its unit and the currency of its price."""
        drivers = self.universe.drivers
        for name in dict.fromkeys(trades.underlying.tolist()):
            some = trades.take(trades.underlying == name)
            try:
                unit, currency = drivers.sides(name)
            except InputError as error:
                self.reject(some, f"underlying {error}")
                continue
            if (name in drivers.equities) != some.type[0].startswith("equity"):
                self.reject(some, f"{name} is not an underlying for a trade of type {some.type[0]}")
            else:
                yield some, unit, currency

    def builder(self, index: str, currency: str) -> Legs:
        """Of legs, without fixings. A fixed leg has the calendar and the conventions of its currency's main index.

        An index that has ceased has its successor's curve.
        """
        curves = self.universe.curves
        if (own := curves.indices.get(index)) and own.successor and own.has_ceased(self.today):
            return replace(curves.legs(index_name(own.successor.index, curves.indices) or ""), index=own)
        if index:
            return curves.legs(index)
        if currency not in curves.currencies:
            raise InputError(f"the book has no [rates.{currency}]{suggestion(currency, curves.currencies)}")
        number, main = curves.currencies.index(currency), currency_indices(currency, curves.indices)
        return Legs(main[0] if main else plain_index(currency, currency), number, number, self.today)

    def report(self, trades: Trades, causes: Mapping[Any, str]) -> None:
        """Of missing fixings, by the trades' places."""
        places: dict[str, list[int]] = {}
        for place, cause in causes.items():
            places.setdefault(cause, []).append(place)
        for cause, own in places.items():
            if cause:
                self.reject(trades.take(np.array(own)), f"{cause}, which {trades.id[own[0]]!r} needs")
