"""Segments of FX forwards, and of swaps in two currencies."""

from __future__ import annotations

from jxva.errors import InputError
from jxva.io.ore.names import lag, period, roll
from jxva.io.ore.node import Node, currency, flag, number, tenor
from jxva.io.ore.segments.segment import ONE_DAY, CurveQuote, Keys, Quotes, Segment, part
from jxva.io.ore.segments.swaps import fixed_leg, floating_leg


def fx_forward(segment: Segment) -> Quotes:
    """Points over the spot rate."""
    if data := segment.data("FXFWD/RATE/", parts=5):
        own, built = segment.convention("FX"), segment.curve.get("Currency", currency)
        pair = own.get("SourceCurrency", currency), own.get("TargetCurrency", currency)
        known, spot = segment.other_discount(pair[pair[0] == built]), _spot(segment, pair)
        keys: Keys = {
            "pair": "".join(pair),
            "curves": [segment.curve.name if each == built else known for each in pair],
        }
        keys |= {"pip": 1 / own.get("PointsFactor", _positive), "spot_lag": own.get("SpotDays", lag)}
        keys |= {"calendar": own.get("AdvanceCalendar", segment.names.calendar, "NONE")}
        keys |= {"roll": own.get("Convention", roll, "following"), "end_of_month": own.get("EOM", flag, False)}
        keys["spot"] = None if "".join(pair) in segment.curves.pairs else spot
        own.only("SpotRelative", flag, True)
        own.finish()
        for datum in data:
            if tuple(datum.parts[2:4]) != pair:
                raise segment.node.fault(f"{datum.id} is not of its convention's pair, {'/'.join(pair)}")
            end = datum.parts[4] if datum.parts[4] in ONE_DAY else part(datum, 4, tenor)
            yield CurveQuote("fx_points", end, datum, (own.name, keys))


def _positive(text: str) -> float:
    if not 1e-9 <= (value := number(text)) <= 1e9:
        raise InputError("must be above zero")
    return value


def _spot(segment: Segment, pair: tuple[str, str]) -> float:
    market, by = segment.curves.folder.market, segment.node.child("SpotRate")
    for sides, power in (pair, 1), (pair[::-1], -1):
        if (found := market.get("/".join(["FX/RATE", *sides]))) and found.value > 0:
            return float(found.value**power)
    raise by.fault(f"{market.source} has no rate above zero for {'/'.join(pair)}")


def _cross_currency(segment: Segment, currency: str, leg: Keys) -> Keys:
    """A leg of a swap in two currencies, of which the curve being built discounts one."""
    is_built = currency == segment.curve.get("Currency", str)
    keys: Keys = {
        "discount": segment.curve.name if is_built else segment.other_discount(currency),
        "exchange": True,
    }
    curve = "index" in leg and segment.named_curve(f"ProjectionCurve{'Domestic' if is_built else 'Foreign'}")
    if "index" in leg and curve == segment.curve.name and not is_built:
        curve = keys["discount"]
    return leg | keys | {"curve": curve, "roll": None}


def _settlement(segment: Segment, own: Node, convention: str) -> Keys:
    segment.node.ignore("SpotRate", "ProjectionCurveDomestic", "ProjectionCurveForeign")
    keys: Keys = {
        "calendar": own.get("SettlementCalendar", segment.names.calendar),
        "spot_lag": own.get("SettlementDays", lag),
    }
    return keys | {"roll": own.get(convention, roll), "end_of_month": own.get("EOM", flag, False)}


def cross_currency_basis(segment: Segment) -> Quotes:
    """The quote is a spread on the leg of the `SpreadIndex`."""
    if data := segment.data("CC_BASIS_SWAP/BASIS_SPREAD/", parts=7):
        own, legs = segment.convention("CrossCurrencyBasis"), []
        resets, on_flat = own.get("IsResettable", flag, False), own.get("FlatIndexIsResettable", flag, True)
        for name, side in ("Spread", "receiver"), ("Flat", "payer"):
            index = segment.index(own, f"{name}Index")
            keys: Keys = {"frequency": own.get(f"{name}Tenor", period, "3M" * index.overnight)}
            keys |= {
                "payment_lag": own.get(f"{name}PaymentLag", lag, 0),
                "resets": resets and on_flat == (name == "Flat"),
            }
            keys |= {"averaging": own.get(f"{name}IsAveraged", flag, False)}
            own.only(f"{name}IncludeSpread", flag, False)
            own.only(f"{name}Lookback", lag, 0)
            own.only(f"{name}FixingDays", lag, 0, index.fixing_lag)
            own.only(f"{name}RateCutoff", lag, 0)
            legs.append(_cross_currency(segment, index.currency, floating_leg(index, "", side, **keys)))
        keys = _settlement(segment, own, "RollConvention") | {"legs": legs, "reset_from_spot": resets}
        yield from segment.quotes("cross_currency_basis", data, own, keys)


def cross_currency_fixed(segment: Segment) -> Quotes:
    """The quote is the fixed leg's rate."""
    if data := segment.data("CC_FIX_FLOAT_SWAP/RATE/", parts=7):
        index = segment.index(own := segment.convention("CrossCurrencyFixFloat"), "Index")
        resets, on_floating = own.get("IsResettable", flag, False), own.get("FloatIndexIsResettable", flag, True)
        fixed = _cross_currency(segment, own.get("FixedCurrency", currency), fixed_leg(own)) | {
            "roll": fixed_leg(own)["roll"]
        }
        floating = _cross_currency(segment, index.currency, floating_leg(index, "", frequency="3M" * index.overnight))
        legs = [fixed | {"resets": resets and not on_floating}, floating | {"resets": resets and on_floating}]
        yield from segment.quotes(
            "par",
            data,
            own,
            _settlement(segment, own, "SettlementConvention") | {"legs": legs, "reset_from_spot": resets},
        )
