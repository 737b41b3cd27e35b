"""Segments that need no bootstrap: zero rates, discount factors, and curves that follow from others."""

from __future__ import annotations

import math

import numpy as np

from jxva.io.ore.fallbacks import fallback_spread
from jxva.io.ore.names import day_count, frequency, lag, roll
from jxva.io.ore.node import flag, number, one_of, point
from jxva.io.ore.segments.segment import CurveQuote, Keys, Quotes, Segment, part
from jxva.io.ore.text_data import Datum
from jxva.market.dates import DAY_COUNTS, date_of

_COMPOUNDING = one_of({"Continuous": "", "Simple": "term", "Compounded": "Compounded"})


def zero(segment: Segment) -> Quotes:
    """Rates at tenors, or at dates after today."""
    data, own = segment.data("ZERO/RATE/", parts=6), segment.convention("Zero")
    compounding, times = own.get("Compounding", _COMPOUNDING, ""), own.get("CompoundingFrequency", frequency, "12M")
    keys: Keys = {"compounding": times if compounding == "Compounded" else compounding}
    keys["day_count"] = own.get("DayCounter", day_count)
    if own.get("TenorBased", flag):
        keys |= {"calendar": own.get("TenorCalendar", segment.names.calendar), "spot_lag": own.get("SpotLag", lag, 0)}
        keys |= {"roll": own.get("RollConvention", roll, "following"), "end_of_month": own.get("EOM", flag, False)}
        if keys["spot_lag"] and own.get("SpotCalendar", segment.names.calendar, "NONE") != keys["calendar"]:
            raise own.unsupported("a SpotCalendar that is not the TenorCalendar")
    own.ignore("TenorCalendar", "SpotLag", "SpotCalendar", "RollConvention", "EOM")
    own.finish()
    for datum in data:
        if isinstance(end := part(datum, 5, point), str) or end > segment.curves.folder.today:
            yield CurveQuote("zero", end, datum, (own.name, keys))


def zero_spread(segment: Segment) -> Quotes:
    """ORE counts the tenors from today, on no calendar, and the years as the reference curve does."""
    segment.convention("Zero").only("Compounding", str, "Continuous")
    reference = segment.curves.folder.configured("YieldCurves", segment.node.get("ReferenceCurve", str), segment.node)
    reference.only("YieldCurveDayCounter", day_count, "ACT/365F")
    segment.table["times"] = [segment.named_curve("ReferenceCurve")]
    for datum in segment.data("ZERO/YIELD_SPREAD/", parts=6):
        yield CurveQuote("zero_spread", part(datum, 5, point), datum)


def discount_ratio(segment: Segment) -> Quotes:
    """One curve times the ratio of two more. It has no quotes."""
    base, above, below = (segment.named_curve(f"{each}Curve") for each in ("Base", "Numerator", "Denominator"))
    segment.table.update(times=[base, above], over=[below])
    return iter(())


def fallback(segment: Segment) -> Quotes:
    """An overnight curve with a fixed spread, which is a simple rate over one period of the index that has ceased."""
    node, folder = segment.node, segment.curves.folder
    index = node.get("IborIndex", segment.names.index)
    if (spread := node.get("Spread", number, fallback_spread(folder, index.name))) is None:
        raise node.fault(f"needs a Spread, as {index.name} has no usual one")
    node.ignore("RfrIndex")
    today = np.datetime64(folder.today)
    period = np.asarray(today), np.asarray(date_of(index.tenor, today))
    interest = spread * DAY_COUNTS[index.day_count](*period)
    if interest <= -1:
        raise node.fault(f"{spread:g} is no spread")
    segment.table["times"] = [segment.curves.need(node.get("RfrCurve", str), node.child("RfrCurve"))]
    rate = math.log1p(interest) / float(DAY_COUNTS["ACT/365F"](*period))
    yield CurveQuote("zero_spread", "1Y", Datum("", rate, node.where))


def discount(segment: Segment) -> Quotes:
    """Factors at dates after today."""
    segment.node.ignore("Conventions")
    for datum in segment.data("DISCOUNT/RATE/", parts=5):
        if isinstance(end := part(datum, 4, point), str):
            raise segment.node.unsupported(f"a discount factor at a tenor, as in {datum.id},")
        if end > segment.curves.folder.today:
            yield CurveQuote("discount", end, datum)
