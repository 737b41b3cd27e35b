"""ORE's zero-coupon and year-on-year inflation curves."""

from __future__ import annotations

from typing import Any

from jxva.io.ore import names as words
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, Unsupported, currency, date, flag, listed, number, one_of, shown, tenor
from jxva.io.ore.text_data import Datum
from jxva.market.dates import split_tenor
from jxva.market.inflation import MAX_LAG

_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
_STEMS = {"ZC": "ZC_INFLATIONSWAP/RATE/", "YY": "YY_INFLATIONSWAP/RATE/"}
_MONTHLY = one_of({"Monthly|M": True})


def lag(text: str) -> str:
    """In months."""
    months, rest = split_tenor(tenor(text))
    if rest or not 1 <= months <= MAX_LAG:
        raise Unsupported(f"a lag of {shown(text)} is not supported; it may be 1 to {MAX_LAG} months")
    return f"{months}M"


def configured(job: Job, kind: str, by: Node) -> Node:
    """The curve of the index that an element names. Its `kind` is `Zero` or `YY`."""
    entry = job.folder.entry(f"{kind}InflationIndexCurves", by.text, by)
    node = job.folder.configured("InflationCurves", entry.text, entry)
    node.get("Frequency", _MONTHLY)
    return node


def currency_of(curve: Node) -> str:
    """That of its nominal curve."""
    spec = curve.child("NominalTermStructure")
    if len(parts := spec.text.split("/")) != 3:
        raise spec.fault(f"{shown(spec.text)} is not a name such as Yield/EUR/EUR1D")
    return spec.value(currency, parts[1])


def add_curves(job: Job, name: str, by: Node) -> None:
    """An index's table, but for its model, and its quotes."""
    node = configured(job, "Zero", by)
    node.only("Type", str, "ZC")
    table, (terms, data) = job.draft.table("inflation", name, origin=node), _swaps(job, node)
    _add_quotes(job, "ZC", name, data, node)
    from_last = node.get("UseLastFixingDate", flag, False)
    table |= {"currency": currency_of(node), **terms, "day_count": node.get("DayCounter", words.day_count)}
    table |= {"interpolation": "linear_zero_from_last" if from_last else "linear_zero", "convexity": False}
    table |= {"seasonality": _seasonality(job, seasons)} if (seasons := _seasons(node)) else {}
    node.ignore("BaseRate")  # ORE holds the zero rate flat up to the first pillar
    node.finish()
    if name in job.needs.yoy_indices:
        table |= _year_on_year(job, name, terms, job.needs.yoy_indices[name])
    for kind in "Zero", "YY":
        priced, simulated = (
            job.folder.todays(f"{kind}InflationIndexCurves", x).get(name) for x in ("pricing", "simulation")
        )
        if job.folder.simulation and priced and simulated and priced.text != simulated.text:
            raise simulated.unsupported(f"a curve for the simulation that is not the one for pricing, {priced.text},")


def _year_on_year(job: Job, name: str, terms: dict[str, Any], by: Node) -> dict[str, Any]:
    """Twelve seasonal factors change no year's rate."""
    node = configured(job, "YY", by)
    node.only("Type", str, "YY")
    node.ignore("UseLastFixingDate")
    nominal = job.folder.configured("YieldCurves", node.get("NominalTermStructure", str), node).name
    own, data = _swaps(job, node)
    if own != terms:
        raise node.unsupported(
            "a lag, an interpolation or a day count of the swaps that is not the zero-coupon curve's"
        )
    if seasons := _seasons(node):
        _seasonality(job, seasons)
    keys = {"yoy_day_count": node.get("DayCounter", words.day_count), "first_yoy": node.get("BaseRate", number, None)}
    node.finish()
    if all(each.id.startswith(_STEMS["ZC"]) for each in data):
        if {*data} != {*_swaps(job, configured(job, "Zero", by))[1]}:
            raise node.unsupported("a curve from other zero-coupon quotes than those of the zero-coupon curve")
        job.draft.note(
            f"{name}'s year-on-year rates are read off its levels, where ORE interpolates them from a BaseRate"
        )
        return {}
    _add_quotes(job, "YY", name, data, node)
    if nominal != job.curves.discount(currency_of(node), node):
        job.draft.note(
            f"{name}'s quoted swaps are discounted on their currency's curve, not their NominalTermStructure"
        )
    return {key: value for key, value in keys.items() if value is not None}


def _swaps(job: Job, curve: Node) -> tuple[dict[str, Any], list[Datum]]:
    """The keys of their convention, and their quotes."""
    segments = curve.all("Segments/Segment") or [curve]
    if len({each.get("Conventions", str) for each in segments}) > 1:
        raise curve.unsupported("a curve whose segments have several conventions")
    convention = job.folder.convention(segments[0], "InflationSwap")
    terms = {"lag": convention.get("ObservationLag", lag), "interpolated": convention.get("Interpolated", flag)}
    if convention.get("DayCounter", words.fixed_day_count) not in ("1/1", "YEARS", "ACT/ACT ICMA"):
        terms["quote_day_count"] = convention.get("DayCounter", words.day_count)
    curve.only("Lag", lag, terms["lag"])
    curve.only("InterpolationVariable", str, "ZeroRate")
    curve.only("InterpolationMethod", str, "Linear")
    curve.ignore("Calendar", "Extrapolation", "Tolerance")
    convention.only("AdjustInflationObservationDates", flag, False)
    convention.only("PublicationRoll", str, "None")
    convention.ignore("FixCalendar", "FixConvention", "Index", "InflationCalendar", "InflationConvention")
    convention.finish()
    if not (data := [datum for each in segments for datum in job.folder.market.listed(each)]):
        raise curve.fault("has no quotes")
    return terms, data


def _add_quotes(job: Job, kind: str, name: str, data: list[Datum], curve: Node) -> None:
    for datum in data:
        if not datum.id.startswith(_STEMS[kind]) or len(datum.parts) != 4:
            raise curve.unsupported(f"the quote {datum.id}, in place of one that is named {_STEMS[kind]}…,")
        job.draft.quote(
            "inflation" if kind == "ZC" else "inflation_yoy", name, curve.value(tenor, datum.parts[3]), datum
        )


def _seasons(curve: Node) -> Node | None:
    return found if (found := curve.find("Seasonality")) and not found.is_empty else None


def _seasonality(job: Job, node: Node) -> list[float]:
    """From January. Quotes name their months, and a list of factors starts with that of the `BaseDate`."""
    node.get("Frequency", _MONTHLY)
    first = node.get("BaseDate", date).month - 1
    if given := node.get("OverrideFactors", listed(number), []):
        node.ignore("Factors")
        factors = {(first + n) % max(len(given), 12): each for n, each in enumerate(given)}
    else:
        data = [job.folder.market.require(each.text, each) for each in node.all("Factors/Factor")]
        named = (each for each in data if each.id.startswith("SEASONALITY/RATE/MULT/") and each.parts[-1] in _MONTHS)
        factors = {_MONTHS.index(each.parts[-1]): each.value for each in named}
    if len(factors) != 12:
        raise node.unsupported("anything but one multiplicative factor for each of twelve months")
    return [factors[month] for month in range(12)]
