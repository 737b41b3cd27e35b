"""What the cells of one row of the legs file must have to do with each other."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from jxva.io.table import Rows
from jxva.io.trade_cells import TradeCells
from jxva.market.daily_rates import CONTINUOUS
from jxva.market.dates import DAY
from jxva.market.icma import ICMA, OF_FIXED_LEGS
from jxva.market.schedules import months_and_days_of, periods_between
from jxva.products.inflation.legs import AnyLegRows
from jxva.products.multi_leg.table import LegRows

RULES = "start", "maturity", "frequency", "stub", "first_date", "last_date", "end_of_month", "maturity_roll"
EXCHANGES = "initial_exchange", "interim_exchange", "final_exchange"
_OVERNIGHT = "lookback", "lockout", "observation_shift", "accrual_shift"
_OF_SEVERAL = "averaging", "include_spread"  # fixings in one coupon
_OF_TERM = "fixing_lag", "sub_periods"
_LIMITS = "coupon_cap", "coupon_floor"
_FLOATING = "spread", "gearing", *_LIMITS, "options_only", "fixed_in", *_OF_TERM, *_OVERNIGHT, *_OF_SEVERAL
_RESET = "reset_currency", "reset_notional", "reset_lag", "reset_spot_lag", "reset_calendar", "reset_from_spot"
_OF_COUPONS = "index", "rate", "compounding", "roll", "exchange_roll", "day_count", "payment_lag"
_OF_PRICES = "indexation", "observation_lag", "interpolated", "base_level", "coupon_on", "final_on"
_NOT_OF_PRICES = "index", "compounding", "exchange_roll", *EXCHANGES[:2], "reset_currency"
OF_PERIODS = *_OF_COUPONS, *_FLOATING, *EXCHANGES, *_RESET, "price_index", *_OF_PRICES
_NOT_OF_FEES = *RULES, *(column for column in OF_PERIODS if column not in ("rate", "payment_lag")), "due_today"


def check_legs(cells: TradeCells, legs: AnyLegRows, max_periods: int) -> None:
    """Each fault is recorded in the `cells` that the legs were read from."""
    _check_needed(cells, legs)
    _check_unused(cells, legs)
    _check_dates(cells, legs, max_periods)
    _check_coupons(cells, legs)
    _check_combinations(cells, legs)


def _check_needed(cells: TradeCells, legs: AnyLegRows) -> None:
    no_index, no_start, no_dates, constant = map(cells.table.empty, ("index", "start", "dates", "reset_currency"))
    is_payments, everywhere = no_start & no_dates, np.ones(len(no_index), bool)
    no_prices = cells.table.empty("price_index")
    is_cumulative = ~no_prices & ~cells.table.empty("indexation") & ~legs.year_on_year & cells.sound
    for column, rows, reason in (
        ("trade", everywhere, ""),
        ("side", everywhere, ""),
        ("notional", constant & ~legs.exercise_fee, ""),
        ("notional", legs.exercise_fee & cells.table.empty("rate"), "an exercise fee needs that, or a rate"),
        ("maturity", ~no_start & no_dates, "a leg with a start needs it"),
        ("payment_dates", is_payments & ~legs.exercise_fee, "a leg needs those, or dates, or a start and a maturity"),
        ("currency", no_index & no_prices, "a leg without an index needs it"),
        ("rate", ~is_payments & no_index & no_prices, "a leg without an index needs it"),
        ("indexation", ~no_prices, "a leg on a price_index needs it"),
        ("rate", is_cumulative & ~legs.final_exchange, "a cumulative leg needs that, or a final_exchange"),
        ("reset_notional", ~constant, "a leg that resets needs it"),
    ):
        cells.require(column, rows, reason)


def _check_unused(cells: TradeCells, legs: AnyLegRows) -> None:
    """Exports fill such cells with a zero or a `false`. That is let pass, but a cap or a floor of zero is a term."""

    def says_something(column: str) -> Rows:
        if column in ("spread", "gearing"):
            return _any(getattr(legs, column), lambda value: value not in (0, column == "gearing"))
        values = legs.interpolated > 0 if column == "interpolated" else vars(legs).get(column)
        return ~cells.table.empty(column) & (values != 0 if values is not None and values.dtype.kind in "bif" else True)

    periods, floating, resets = ~legs.is_payments, legs.index != "", legs.reset_currency != ""
    fees, overnight = legs.exercise_fee, cells.is_overnight(legs.index)
    on_prices, yearly = ~cells.table.empty("price_index"), legs.year_on_year
    for columns, rows, cause in (
        (RULES, legs.dates.astype(bool), "cannot stand beside dates"),
        (("exercise_fee",), periods, "is for a leg without periods"),
        ((*RULES, *OF_PERIODS), ~periods & ~fees, "is for a leg with periods, and this one is a list of payments"),
        (_NOT_OF_FEES, fees, "is of no use to an exercise fee"),
        (("rate",), fees & ~cells.table.empty("notional"), "cannot stand beside the notional of an exercise fee"),
        (_OF_PRICES, ~on_prices, "needs a price_index"),
        ((*_NOT_OF_PRICES, *_FLOATING[2:]), on_prices, "cannot stand on a leg with a price_index"),
        (
            ("rate", "base_level", "final_exchange", "final_on"),
            yearly,
            "is for a cumulative leg, not a year_on_year one",
        ),
        (("gearing",), on_prices & ~yearly, "is for a year_on_year leg; a cumulative one has a rate"),
        (("final_on",), ~legs.final_exchange, "needs a final_exchange"),
        (_FLOATING, ~floating & ~on_prices, "is for a floating leg, and this one is fixed"),
        (("rate",), floating, "is for a fixed leg; a floating one has a spread"),
        (_OVERNIGHT, floating & ~overnight, "is for a leg on an overnight index"),
        (
            _OF_SEVERAL,
            floating & ~overnight & ~legs.sub_periods,
            "is for a leg on an overnight index, or in sub_periods",
        ),
        (("compounding",), floating, "is for a fixed leg"),
        (("sub_periods",), overnight, "is for a term index"),
        (("fixing_lag",), overnight, "is for a term index; an overnight leg has a lookback"),
        (("accrual_shift",), ~legs.observation_shift, "needs an observation_shift"),
        (_RESET, ~resets, "needs a reset_currency"),
        (_LIMITS, resets, "cannot stand on a leg whose notional resets"),
        (("payment_lag",), legs.payment_dates.astype(bool), "cannot stand beside payment_dates"),
    ):
        sound = cells.sound.copy()
        for column in filter(cells.table.has, columns):
            cells.refuse(column, says_something(column) & rows & sound, cause)


def _check_dates(cells: TradeCells, legs: LegRows, max_periods: int) -> None:
    cells.refuse("maturity", legs.maturity <= legs.start, "must lie after the start")
    for column, inner in ("first_date", legs.first_date), ("last_date", legs.last_date):
        cells.refuse(column, (inner < legs.start) | (inner > legs.maturity), "must lie from the start to the maturity")
    cells.refuse("last_date", legs.last_date < legs.first_date, "must not lie before the first_date")
    counts = np.array(list(map(len, legs.dates)), int)
    cells.refuse("dates", counts == 1, "must be at least two")
    too_many = f"gives more than {max_periods:,} periods, the limit"
    cells.refuse("dates", counts > max_periods + 1, too_many)
    long, periods = (legs.frequency != "") & (legs.maturity > legs.start + max_periods * DAY), np.zeros(len(legs))
    periods[long] = periods_between(legs.start[long], legs.maturity[long], *months_and_days_of(legs.frequency[long]))
    cells.refuse("frequency", periods > max_periods, too_many)


def _check_coupons(cells: TradeCells, legs: LegRows) -> None:
    limited = _any(legs.coupon_cap, math.isfinite) | _any(legs.coupon_floor, math.isfinite)
    ungeared = _any(legs.gearing, lambda value: value == 0)
    cells.refuse("gearing", ungeared & limited & cells.sound, "must not be zero under a cap or a floor")
    wild = legs.include_spread.copy()
    wild[wild] = _any(legs.spread[wild], lambda value: abs(value) >= 1)
    cells.refuse("spread", wild & cells.sound, "must lie between -100% and 100% to be added to each fixing")
    cells.refuse("options_only", legs.options_only & ~limited & cells.sound, "needs a coupon_cap or a coupon_floor")
    cells.table.warn(
        _any(legs.notional, lambda value: value < 0) & ~legs.is_payments & cells.sound,
        lambda row: f"notional {cells.table.cell('notional', row)[:60]} is negative, which turns the leg's side round",
    )


def _check_combinations(cells: TradeCells, legs: LegRows) -> None:
    """Those that are not supported."""
    is_icma, ceased, resets = legs.day_count == ICMA, cells.has_ceased(legs.index), legs.reset_currency != ""
    limited = ~cells.table.empty("coupon_cap") | ~cells.table.empty("coupon_floor")
    in_days = np.char.endswith(legs.frequency.astype(str), "D")
    for column, rows, cause in (
        ("day_count", np.isin(legs.day_count, OF_FIXED_LEGS) & (legs.index != ""), "is for a fixed leg"),
        ("day_count", is_icma & in_days, "needs a frequency in months"),
        ("averaging", legs.sub_periods & (legs.averaging == CONTINUOUS), "is for a leg on an overnight index"),
        ("sub_periods", legs.sub_periods & (limited | resets), "cannot stand beside a cap, a floor or a reset"),
        ("fixed_in", legs.in_arrears & (limited | resets), "cannot stand beside a cap, a floor or a reset"),
        ("fixed_in", legs.in_arrears & legs.sub_periods, "cannot stand beside sub_periods"),
        ("index", ceased & limited, "has ceased, and its fallback can have no cap or floor"),
        ("index", ceased & legs.is_retimed, "has ceased, and its fallback can have no other fixed_in or sub_periods"),
    ):
        cells.refuse(column, rows & cells.sound, cause)


def _any(steps: np.ndarray, holds: Callable[[float], bool]) -> Rows:
    return np.array([any(map(holds, each.values)) for each in steps], bool)
