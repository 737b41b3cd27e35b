"""Segments of deposits, forward rate agreements and futures."""

from __future__ import annotations

import re

import numpy as np

from jxva.io.ore.names import OreIndex, day_count, lag, roll
from jxva.io.ore.node import Node, Unsupported, flag, tenor
from jxva.io.ore.segments.segment import AVERAGES, ONE_DAY, CurveQuote, Keys, Quotes, Segment, part
from jxva.market.contract_months import third_wednesday
from jxva.market.dates import MONTH, split_tenor


def deposit(segment: Segment) -> Quotes:
    """On an index's terms, or on the convention's own."""
    segment.node.ignore("ProjectionCurve")
    for datum in segment.data("MM/RATE/", parts=5):
        own, wait, term = segment.convention("Deposit"), part(datum, -2, lag), part(datum, -1, tenor)
        if own.get("IndexBased", flag):
            index = _deposit_index(segment, own, term)
            keys: Keys = {"calendar": index.calendar, "roll": index.roll, "end_of_month": index.end_of_month}
            keys["day_count"] = index.day_count
        else:
            keys = {"calendar": own.get("Calendar", segment.names.calendar), "roll": own.get("Convention", roll)}
            keys |= {"end_of_month": own.get("EOM", flag), "day_count": own.get("DayCounter", day_count)}
        own.ignore("Index", "Calendar", "Convention", "EOM", "DayCounter", "SettlementDays")
        own.finish()
        name = ONE_DAY[wait] if term == "1D" and wait < len(ONE_DAY) else term
        yield CurveQuote("deposit", name, datum, (own.name, keys | {"spot_lag": wait}))


def _deposit_index(segment: Segment, convention: Node, term: str) -> OreIndex:
    """The convention names a family, whose rules depend only on whether the term is in months."""
    family = convention.get("Index", str)
    for name in family, f"{family}-{term}", f"{family}-{'3M' if term[-1] in 'MY' else '1W'}":
        try:
            return segment.names.index(name)
        except Unsupported:
            continue
    raise convention.child("Index").unsupported()


def fra(segment: Segment) -> Quotes:
    """Each runs for its index's tenor, whatever its name says."""
    segment.node.ignore("ProjectionCurve")
    for datum in segment.data("FRA/RATE/", parts=5):
        index = segment.index(own := segment.convention("FRA"), "Index")
        (wait, days), (term, _) = split_tenor(part(datum, -2, tenor)), split_tenor(index.tenor)
        if days or not term:
            raise segment.node.unsupported(f"an FRA that is not in whole months, as {datum.id} is,")
        keys: Keys = {"index": index.name, "spot_lag": index.fixing_lag, "end_of_month": index.end_of_month}
        keys |= {"roll": index.roll, "index_calendar": index.deposit_calendar}
        yield CurveQuote("fra", f"{wait}Mx{wait + term}M", datum, (own.name, keys))


def future(segment: Segment) -> Quotes:
    """Three-month contracts from an IMM date, or averages over a calendar month."""
    segment.node.ignore("ProjectionCurve")
    for datum in segment.data("MM_FUTURE/PRICE/", "OI_FUTURE/PRICE/", parts=6):
        index = segment.index(own := segment.convention("Future"), "Index")
        averages = own.get("OvernightIndexFutureNettingType", AVERAGES, False)
        own.only("DateGenerationRule", str, "FirstDayOfMonth" if averages else "IMM")
        own.finish()
        term = part(datum, 5, tenor) if index.overnight else index.tenor
        if term != ("1M" if averages else "3M") or not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", datum.parts[3]):
            raise segment.node.unsupported(f"the future {datum.id}")
        kind, keys = (
            "future_1m" if averages else "future",
            {"index": index.name, "calendar": averages and index.calendar},
        )
        if not _has_expired(segment, np.datetime64(datum.parts[3]), index, averages):
            yield CurveQuote(kind, datum.parts[3], datum, (own.name, keys))


def _has_expired(segment: Segment, month: np.datetime64, index: OreIndex, averages: bool) -> bool:
    """ORE passes over such a contract, which starts in this month."""
    today = np.datetime64(segment.curves.folder.today)
    if not index.overnight:
        return bool(third_wednesday(month) < today)
    return bool((month + MONTH if averages else third_wednesday(month + 3 * MONTH)) <= today)
