"""Legs as the legs file gives them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jxva.market.dates import Dates
from jxva.market.schedule_rules import ScheduleRules
from jxva.market.schedules import Periods

if TYPE_CHECKING:
    from jxva.products.table import Trades

Flags = Bool[np.ndarray, " legs"]
Counts = Int[np.ndarray, " legs"]
AVERAGING = "false", "true", "continuous"


class Steps(NamedTuple):
    """A term that may change: one value for each period, the last being kept; or a first, and one from each date."""

    values: tuple[float, ...]
    dates: tuple[datetime.date, ...] = ()


@dataclass(frozen=True, eq=False)
class LegRows(ScheduleRules):
    """A leg has `dates`, or else the rules of a schedule; or neither, and is then a list of payments.

    Texts are empty where a file leaves them to the index or the currency.
    """

    number: Counts  # within its trade, from one
    sign: Float[np.ndarray, " legs"]  # 1 if it is received
    currency: np.ndarray
    index: np.ndarray
    notional: np.ndarray  # these six of `Steps`
    rate: np.ndarray
    spread: np.ndarray
    gearing: np.ndarray
    coupon_cap: np.ndarray
    coupon_floor: np.ndarray
    options_only: Flags  # its caplets and floorlets are paid, and not its coupons
    dates: np.ndarray  # these two of tuples
    payment_dates: np.ndarray
    calendar: np.ndarray
    day_count: np.ndarray
    payment_calendar: np.ndarray
    payment_roll: np.ndarray
    exchange_roll: np.ndarray
    payment_lag: Counts
    fixing_lag: Counts  # −1: the index's
    lookback: Counts
    lockout: Counts
    observation_shift: Flags
    accrual_shift: Flags  # a coupon accrues over its shifted period too
    averaging: Counts  # among the `AVERAGING`
    include_spread: Flags  # it is added to each fixing
    in_advance: Flags  # of an overnight rate,
    in_arrears: Flags  # and of a term rate
    sub_periods: Flags
    compounding: np.ndarray  # of a fixed rate: so many times a year, or zero
    initial_exchange: Flags
    interim_exchange: Flags
    final_exchange: Flags
    reset_currency: np.ndarray
    reset_notional: Float[np.ndarray, " legs"]
    reset_lag: Counts  # from a fixing to its period,
    reset_spot_lag: Counts  # and to the day for which it is quoted
    reset_calendar: np.ndarray
    reset_from_spot: Flags  # forward rates take today's rate as that for so many days ahead
    due_today: Flags  # what it pays on the valuation date is still in today's value
    exercise_fee: Flags  # it has no periods, and pays once if its option is exercised
    two_currencies: Flags  # its exchanges, or its payments, are of principal against another currency

    @property
    def is_payments(self) -> Flags:
        """Whether it has no periods."""
        return np.isnat(self.start) & ~self.dates.astype(bool)

    @property
    def is_retimed(self) -> Flags:
        """Whether its rates are fixed at other times than is usual for its index."""
        return self.in_advance | self.in_arrears | self.sub_periods


class OwnLegs(NamedTuple):
    """Those of one trade."""

    table: LegRows
    rows: np.ndarray


def legs_of(trades: Trades) -> tuple[LegRows, Counts]:
    """Those of these trades, in order, and the place of each one's trade."""
    own: list[OwnLegs] = trades.legs.tolist()
    owner = np.repeat(np.arange(len(own)), [len(each.rows) for each in own])
    return own[0].table.take(np.concatenate([each.rows for each in own])), owner


def rules_of(legs: LegRows) -> ScheduleRules:
    """Their schedules' own columns."""
    return ScheduleRules(*(getattr(legs, column.name) for column in fields(ScheduleRules)))


def by_period(steps: np.ndarray, periods: Periods) -> Float[np.ndarray, " periods"]:
    """From each leg's `Steps`, for all of its periods. A date counts for those that start on or after it."""
    found = np.array([each.values[0] for each in steps], float)[periods.leg]
    edges = np.searchsorted(periods.leg, np.arange(len(steps) + 1))
    for leg in (leg for leg, each in enumerate(steps) if len(each.values) > 1):
        (values, dates), own = steps[leg], slice(edges[leg], edges[leg + 1])
        starts: Dates = periods.start[own]
        places = np.searchsorted(np.array(dates, "datetime64[D]"), starts, "right") if dates else np.arange(len(starts))
        found[own] = np.array(values)[np.minimum(places, len(values) - 1)]
    return found
