"""What makes a deal's legs, or its exercise, invalid."""

from __future__ import annotations

import math
from collections.abc import Iterator

import jax
import numpy as np

from jxva.bsde.dates import MOMENT, SAME_TIME
from jxva.bsde.limits import exercise_faults, is_early, whole_number
from jxva.deal.legs import Leg, LegType, Settlement, StrikeOn, Underlying
from jxva.deal.ranges import MAX_AMOUNT, MAX_DATES, MAX_LEGS, MAX_MATURITY, MAX_STRIKES, PERCENT, in_range, one_of
from jxva.deal.terms import Deal
from jxva.numerics.host import concrete

_LEAST_TIME = 100 * MOMENT  # years: five minutes


def leg_faults(deal: Deal) -> Iterator[str]:
    faults = [fault for i, leg in enumerate(deal.legs) for fault in _leg_faults(f"legs[{i}]", leg, deal)]
    yield from faults
    strikes = sum(max(np.size(leg.strike), np.size(leg.quantity), math.prod(leg.date_shape)) for leg in deal.legs)
    dates = 0 if faults else sum(leg.payments or math.prod(leg.date_shape) for leg in deal.legs if leg.dated)
    if not deal.legs:
        yield "legs: a deal needs at least one leg"
    elif len(deal.legs) > MAX_LEGS or strikes > MAX_STRIKES:
        yield f"legs: the limit is {MAX_LEGS} legs and {MAX_STRIKES} strikes, not {len(deal.legs)} and {strikes}"
    elif dates > MAX_DATES:
        yield f"legs: the limit is {MAX_DATES} payments on dates of their own, not {dates}"
    yield from _exercise_start_faults(deal)
    if unsound := list(exercise_faults(deal.exercise)):
        yield from unsound
    elif deal.early_exercise and deal.legs and not faults:
        yield from _exercise_faults(deal)


def _leg_faults(key: str, leg: Leg, deal: Deal) -> Iterator[str]:
    yield from one_of(f"{key}.type", leg.type, LegType)
    yield from one_of(f"{key}.on", leg.on, Underlying)
    yield from one_of(f"{key}.strike_on", leg.strike_on, StrikeOn)
    yield from one_of(f"{key}.settlement", leg.settlement, Settlement)
    if leg.type != "bond" and leg.on_rates != (deal.short_rate is not None):
        needed = "a short_rate in place of the asset" if leg.on_rates else "an asset in place of the short_rate"
        yield f"{key}.type: a {leg.type} needs {needed}"
        return
    yield from in_range(f"{key}.quantity", leg.quantity, -MAX_AMOUNT, MAX_AMOUNT, axes=not leg.on_rates)
    yield from _date_faults(key, leg, deal)
    lists = {
        name: np.size(given) for name in ("strike", "quantity", "maturity") if np.ndim(given := getattr(leg, name))
    }
    if leg.type == "bond":
        lists.pop("strike", None)
    if len(set(lists.values())) > 1:
        first, size = next(iter(lists.items()))
        other = next(name for name in lists if lists[name] != size)
        yield f"{key}.{other}: has {lists[other]} values for {size} {'strikes' if first == 'strike' else 'quantities'}"
    elif leg.payments is not None and list(lists) == ["quantity"] and not leg.on_rates:
        yield f"{key}.quantity: all of it is paid each time; for amounts that differ, give a list of maturities instead"
    if leg.type == "bond":
        return
    if leg.strike is None:
        yield f"{key}.strike: a {leg.type} needs a strike{', which is its fixed rate' * leg.on_rates}"
    if leg.on_rates:
        yield from in_range(f"{key}.strike", leg.strike, -0.1, 0.5, hint=PERCENT)
        if (leg.on, leg.strike_on) != ("spot", "cash"):
            yield f"{key}.{'on' if leg.on != 'spot' else 'strike_on'}: a {leg.type} has no use for it"
        return
    yield from in_range(f"{key}.strike", leg.strike, 0, MAX_AMOUNT, axes=1)
    assets = deal.asset.size
    if assets > 1 and leg.on in ("spot", "geometric_average"):
        yield f"{key}.on: with {assets} assets it must be basket, max or min, not {leg.on!r}"
    if leg.strike_on == "geometric_average" and (assets > 1 or leg.on == "geometric_average"):
        yield f"{key}.strike_on: a floating strike needs a leg on the spot of one asset"


def _date_faults(key: str, leg: Leg, deal: Deal) -> Iterator[str]:
    faults = [
        *whole_number(f"{key}.payments", leg.payments, 1, MAX_DATES),
        *in_range(f"{key}.maturity", leg.maturity, 0, MAX_MATURITY, hint=" years", axes=leg.payments is None),
        *in_range(f"{key}.start", leg.start, 0, MAX_MATURITY, hint=" years"),
    ]
    if leg.payments is None and (leg.on_rates or leg.start is not None):
        faults.append(f"{key}.payments: is missing, and a {leg.type if leg.on_rates else 'start'} needs their number")
    if leg.settlement == "cash" and not leg.on_rates:
        faults.append(f"{key}.settlement: only a swap or a swaption has one")
    yield from faults
    end, start, maturity = (
        concrete(x) for x in (deal.maturity if leg.maturity is None else leg.maturity, leg.start, deal.maturity)
    )
    if faults or not leg.dated or end is None or maturity is None or maturity.ndim:
        return
    if end.min() < _LEAST_TIME + (0.0 if start is None else start):
        after = "today" if not start else f"its start, {start:g}"
        yield f"{key}.maturity: must lie after {after}, and is {end.min():g}"
    elif (
        start is not None
        and start < _LEAST_TIME
        and leg.on_rates
        and (leg.type, leg.settlement) != ("swap", "physical")
    ):
        yield f"{key}.start: it is {'exercised' if leg.shape.ramp else 'paid'} at its start, which must lie after today"
    name, last = ("start", start) if leg.settlement == "cash" else ("maturity", end.max())
    if last is not None and last > maturity + SAME_TIME:
        yield f"{key}.{name}: {last:g} lies after the deal's maturity, {maturity:g}"


def _exercise_start_faults(deal: Deal) -> Iterator[str]:
    start, maturity = concrete(deal.exercise_start), concrete(deal.maturity)
    if faults := list(in_range("exercise_start", start, 0, MAX_MATURITY, hint=" years")):
        yield from faults
    elif start and not isinstance(deal.exercise, int):
        yield "exercise_start: needs `exercise` to be a number of dates"
    elif start and maturity is not None and np.any(start + _LEAST_TIME > maturity):
        yield f"exercise_start: must lie before the maturity, and is {start:g}"


def _exercise_faults(deal: Deal) -> Iterator[str]:
    swaptions = [(i, leg) for i, leg in enumerate(deal.legs) if leg.on_rates and leg.shape.ramp]
    delivering = [(i, leg) for i, leg in swaptions if leg.delivers_on_exercise]
    if delivering and is_early(deal.exercise):
        yield "exercise: a swaption is exercised at its start alone; for a swap that may be cancelled, give a swap"
    elif delivering:
        yield from _delivery_faults(deal, *delivering[0])
    elif deal.exercise == "american" and any(leg.has_fixings for leg in deal.legs):
        yield "exercise: a swap can be cancelled only on dates; give their number"
    elif deal.holder is None and all(leg.dated for leg in deal.legs):
        yield "holder: exercise only cancels the legs, so say who may do that: 'bank' or 'counterparty'"
    elif _holder_is_unclear(deal):
        yield "holder: the deal is part bought and part sold, so say who may exercise it: 'bank' or 'counterparty'"


def _delivery_faults(deal: Deal, place: int, swaption: Leg) -> Iterator[str]:
    """If it is not exercised the deal ends, so nothing else can be left to pay."""
    expiry = concrete(swaption.start)
    for i, leg in enumerate(deal.legs):
        own = leg.start if leg.settlement == "cash" else leg.maturity
        last = concrete(deal.maturity if own is None else own)
        if i != place and expiry is not None and last is not None and last.max() > expiry + SAME_TIME:
            yield (
                f"legs[{i}]: pays after the expiry of legs[{place}], a swaption that is settled physically; "
                'give that settlement = "cash", or value the two in a book'
            )
    if deal.holder is not None:
        yield "holder: a swaption is exercised by whoever has bought it"


def _holder_is_unclear(deal: Deal) -> bool:
    legs = deal.final_legs
    numbers = [concrete(leg.quantity) for leg in legs]
    quantities = np.concatenate([np.ravel(quantity) for quantity in numbers if quantity is not None] or [np.zeros(1)])
    if deal.holder is not None or np.all(quantities >= 0) or np.all(quantities <= 0):
        return False
    if len({(leg.on, leg.strike_on) for leg in legs if leg.type != "bond"}) > 1:
        return True
    with jax.ensure_compile_time_eval():
        return concrete(deal.holder_sign) == 0
