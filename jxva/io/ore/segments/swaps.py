"""Segments of swaps in one currency."""

from __future__ import annotations

from typing import Any

from jxva.io.ore.names import OreIndex, day_count, frequency, lag, period, roll
from jxva.io.ore.node import Node, flag, one_of, tenor
from jxva.io.ore.segments.segment import AVERAGES, CurveQuote, Keys, Quotes, Segment, part

_STUBS = one_of({"Backward": "short_first", "Forward": "short_last"})


def fixed_leg(own: Node, prefix: str = "Fixed", side: str = "receiver") -> Keys:
    """From the children of a convention that start with the `prefix`."""
    keys: Keys = {
        "frequency": own.get(f"{prefix}Frequency", frequency),
        "day_count": own.get(f"{prefix}DayCounter", day_count),
    }
    return {"side": side, **keys, "roll": own.get(f"{prefix}Convention", roll)}


def floating_leg(index: OreIndex, curve: str, side: str = "payer", **further: Any) -> Keys:
    """The `curve` projects the index."""
    return {"side": side, "index": index.name, "curve": curve, "roll": index.roll, **further}


def _sub_periods(own: Node, *legs: tuple[OreIndex, Keys]) -> Keys:
    """Marks the legs that average several fixings, and gives the convention's keys for any that have several."""
    averages, keys = own.get("SubPeriodsCouponType", AVERAGES, False), {}
    for index, leg in legs:
        if not index.overnight and leg["frequency"] not in ("", index.tenor):
            leg["averaging"], keys["index_calendar"] = averages, index.deposit_calendar
    return keys


def swap(segment: Segment) -> Quotes:
    """Par rates against a term index."""
    if data := segment.data("IR_SWAP/RATE/", parts=6):
        index = segment.index(own := segment.convention("Swap"), "Index")
        floating = floating_leg(
            index, segment.named_curve("ProjectionCurve"), frequency=own.get("FloatFrequency", frequency, "")
        )
        keys: Keys = {"calendar": own.get("FixedCalendar", segment.names.calendar), "spot_lag": index.fixing_lag}
        keys |= _sub_periods(own, (index, floating))
        yield from segment.quotes(
            "par", data, own, keys | {"discount": segment.discount(), "legs": [fixed_leg(own), floating]}
        )


def overnight_swap(segment: Segment) -> Quotes:
    """Par rates against a compounded overnight index."""
    if data := segment.data("IR_SWAP/RATE/", parts=6):
        index = segment.index(own := segment.convention("OIS"), "Index")
        shared: Keys = {
            "frequency": own.get("FixedFrequency", frequency, "12M"),
            "payment_lag": own.get("PaymentLag", lag, 0),
        }
        shared |= {"payment_calendar": own.get("PaymentCalendar", segment.names.calendar, "")}
        fixed = {"side": "receiver", "day_count": own.get("FixedDayCounter", day_count), **shared}
        fixed["calendar"] = own.get("FixedCalendar", segment.names.calendar, "")
        legs = [fixed, floating_leg(index, segment.named_curve("ProjectionCurve"), **shared) | {"roll": None}]
        if cutoff := own.get("RateCutoff", lag, 0):
            legs[1] |= {"lockout": cutoff, "telescopic": True}
        keys: Keys = {"spot_lag": own.get("SpotLag", lag), "end_of_month": own.get("EOM", flag, False)}
        keys |= {"stub": own.get("Rule", _STUBS, None), "discount": segment.discount(), "legs": legs}
        own.ignore("FixedConvention", "FixedPaymentConvention")  # ORE's curves do not read them
        yield from segment.quotes("par", data, own, keys)


def average_overnight_swap(segment: Segment) -> Quotes:
    """Each is a par rate, and a spread on the averaged overnight leg."""
    market = segment.curves.folder.market
    both = ([market.get(x.get(tag, str)) for tag in ("RateQuote", "SpreadQuote")] for x in segment.node.all("Quotes/*"))
    if pairs := [(rate, spread) for rate, spread in both if rate and spread]:
        index = segment.index(own := segment.convention("AverageOIS"), "Index")
        fixed = {
            "side": "receiver",
            "frequency": own.get("FixedTenor", period),
            "roll": own.get("FixedConvention", roll),
        }
        fixed |= {"day_count": own.get("FixedDayCounter", day_count)}
        fixed |= {"calendar": own.get("FixedCalendar", segment.names.calendar)}
        floating = floating_leg(index, segment.named_curve("ProjectionCurve"), frequency=own.get("OnTenor", period))
        own.ignore("FixedPaymentConvention", "RateCutoff")
        keys: Keys = {"spot_lag": own.get("SpotLag", lag), "discount": segment.discount()}
        legs = [fixed, floating | {"averaging": True}]
        yield from segment.quotes("par", [rate for rate, _ in pairs], own, keys | {"legs": legs})
        yield from (CurveQuote("float_spread", part(rate, -1, tenor), spread) for rate, spread in pairs)


def tenor_basis(segment: Segment) -> Quotes:
    """The quote is a spread on one of two floating legs."""
    if data := segment.data("BASIS_SWAP/BASIS_SPREAD/", parts=6):
        own, legs = segment.convention("TenorBasisSwap"), []
        for side, older, paid in ("Pay", "Long", "LongPayTenor"), ("Receive", "Short", "ShortPayTenor"):
            index = segment.index(own, f"{side}Index", f"{older}Index")
            curve = segment.named_curve(f"ProjectionCurve{side}", f"ProjectionCurve{older}")
            every = own.get(f"{side}Frequency", period, "") or own.get(paid, period, "")
            further: Keys = {"calendar": index.calendar, "end_of_month": index.end_of_month}
            legs.append((index, floating_leg(index, curve, frequency=every or ("12M" * index.overnight), **further)))
        own.only("IncludeSpread", flag, False)
        (index, flat), (_, quoted) = legs
        if not (own.get("SpreadOnRec", flag, True) and own.get("SpreadOnShort", flag, True)):
            flat, quoted = quoted, flat
        keys: Keys = {"calendar": index.calendar, "spot_lag": index.fixing_lag, "discount": segment.discount()}
        keys |= _sub_periods(own, *legs)
        yield from segment.quotes("tenor_basis", data, own, keys | {"legs": [quoted | {"side": "receiver"}, flat]})


def two_swaps(segment: Segment) -> Quotes:
    """The quote is the difference between the par rates of two swaps."""
    if data := segment.data("BASIS_SWAP/BASIS_SPREAD/", parts=6):
        own = segment.convention("TenorBasisTwoSwap")
        long, short = (segment.index(own, f"{each}Index") for each in ("Long", "Short"))
        if (fixed := fixed_leg(own, "LongFixed")) != fixed_leg(own, "ShortFixed"):
            raise own.unsupported("two swaps whose fixed legs differ")
        sides = ("payer", "receiver")[:: 1 if own.get("LongMinusShort", flag, True) else -1]
        legs = [
            floating_leg(long, segment.named_curve("ProjectionCurvePay", "ProjectionCurveLong"), sides[0]),
            floating_leg(short, segment.named_curve("ProjectionCurveReceive", "ProjectionCurveShort"), sides[1]),
        ]
        keys: Keys = {"calendar": own.get("Calendar", segment.names.calendar), "spot_lag": long.fixing_lag}
        yield from segment.quotes(
            "tenor_basis", data, own, keys | {"discount": segment.discount(), "legs": [fixed, *legs]}
        )
