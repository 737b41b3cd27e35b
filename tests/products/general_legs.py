"""General legs for tests: random rules with QuantLib's schedules, and legs that spell out the plain `contracts`."""

import datetime

import QuantLib as ql

from tests.products.contracts import END, START
from tests.products.random_market import awkward_day

ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
CALENDARS = {"TARGET": ql.TARGET(), "GB": ql.UnitedKingdom(), "US-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR)}
EURIBOR = "EUR-EURIBOR-6M"
LIBOR = "USD-LIBOR-6M"
_LIBOR = {"currency": "USD", "tenor": "6M", "day_count": "ACT/360", "calendar": "GB", "fixing_lag": 2, "spot_lag": 2}
_LIBOR |= {"fixed_frequency": "6M", "fixed_day_count": "30/360"}
FALLBACK = {"index": "USD-SOFR", "spread": 0.0042826, "date": datetime.date(2023, 7, 1)}
CEASED = {"indices": {LIBOR: _LIBOR | {"fallback": FALLBACK}}}  # settings of a book

PERIODS = {"notional": 1e7, "start": START, "maturity": END}
FIXED = PERIODS | {"side": "payer", "currency": "EUR", "rate": 0.025}
FLOATING = PERIODS | {"side": "receiver", "index": EURIBOR}
FEE = {"side": "payer", "currency": "EUR", "notional": 3e4, "payment_dates": "2027-05-12"}


def trade(*legs, **columns):
    return {"type": "multi_leg", "side": "long", "legs": legs} | columns


def option(dates, *legs, **columns):
    return trade(*legs, type="multi_leg_option", exercise_dates=dates) | columns


def turned(leg):
    return leg | {"side": {"payer": "receiver", "receiver": "payer"}[leg["side"]]}


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def random_rules(random, today, calendar, frequencies=("1M", "3M", "6M", "12M", "4W")):
    """A leg's cells, and their schedule."""
    start = awkward_day(random, today - 300, today + 300)
    end = awkward_day(random, start + 400, start + 1500)
    first = pick(random, None, None, awkward_day(random, start + 10, start + 150))
    last = pick(random, None, None, awkward_day(random, end - 150, end - 10))
    frequency, (roll, final) = pick(random, *frequencies), (pick(random, *ROLLS) for _ in range(2))
    forward, sticky = pick(random, False, True), pick(random, False, True)
    row = {"start": start.ISO(), "maturity": end.ISO(), "frequency": frequency, "roll": roll, "maturity_roll": final}
    row |= {"first_date": first.ISO() if first else "", "last_date": last.ISO() if last else "", "calendar": calendar}
    row |= {"stub": "short_last" if forward else "short_first", "end_of_month": sticky}
    rule = ql.DateGeneration.Forward if forward else ql.DateGeneration.Backward
    terms = ql.Period(frequency), CALENDARS[calendar], ROLLS[roll], ROLLS[final], rule, sticky
    return row, ql.Schedule(start, end, *terms, first or ql.Date(), last or ql.Date())
