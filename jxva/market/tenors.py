"""Tenors as people write them, in one spelling."""

import re

from jxva.words import fold, plain

BUSINESS_TENORS = "ON", "TN", "SPOT", "SN"  # and a count of business days, such as 10BD

_NAMED = {
    **{name.casefold(): name for name in BUSINESS_TENORS},
    **{"overnight": "ON", "tomnext": "TN", "spotnext": "SN", "sw": "1W", "spotweek": "1W", "today": "0D"},
    **{"tod": "0D", "tom": "1BD", "sp": "SPOT", "spotstart": "SPOT"},
}
_UNITS = {"Y": "Y|YRS?|YEARS?", "M": "M|MOS?|MTHS?|MONTHS?", "W": "W|WKS?|WEEKS?", "D": "D|DAYS?"}
_PART = re.compile(
    r"(?P<apart>(?<=[A-Z]) ?(?:[X/*]|INTO) ?|(?<=[A-Z])[-_]| ?)(?P<count>\d{1,6}(?:[.,]\d+)?|[.,]\d+)[- ]?"
    rf"(?:{'|'.join(f'(?P<{unit}>{words})' for unit, words in _UNITS.items())})(?![A-WYZ])",
    re.ASCII,
)
_BUSINESS_DAYS = re.compile(r"(\d{1,5}) ?(?:B|BDS?|(?:BUSINESS|BUS|WORKING) ?DAYS?)|T ?\+ ?(\d{1,2})", re.ASCII)


def parse_tenor(text: str) -> str | None:
    """`5Y`, `1Y6M`, `10BD`, one of `BUSINESS_TENORS`, or a wait and a term such as `5Yx10Y`; None if it is no tenor.

    Parts add up while their units fall, so `1Y6M` is eighteen months, and `1Y10Y` and `6M5Y` are a wait and a term.
    """
    if named := _NAMED.get(fold(text)):
        return named
    text = " ".join(plain(text).upper().replace("×", "X").split()).removesuffix(".")
    if found := _BUSINESS_DAYS.fullmatch(text):
        return f"{int(found[1] or found[2])}BD"
    tenor, place, rank = "", int(text.startswith("P")), -1  # ISO 8601 writes P5Y
    while found := _PART.match(text, place):
        unit = str(found.lastgroup)
        falls = list(_UNITS).index(unit) > rank
        if falls and found["apart"] == "-":  # 5Y-1D may be a difference
            return None
        apart = tenor and (found["apart"].strip(" _") or not falls)
        tenor += "x" * bool(apart) + _whole(found["count"], unit)
        place, rank = found.end(), list(_UNITS).index(unit if found["count"].isdigit() else "D")
    return tenor if tenor and place == len(text) and tenor.count("x") < 2 else None


def business_days(tenor: str, spot_lag: int = 2) -> int | None:
    """Those from today to the end of a tenor that is counted in them; None for any other."""
    named = {"ON": 1, "TN": 2, "SPOT": spot_lag, "SN": spot_lag + 1}
    return int(tenor[:-2]) if tenor.endswith("BD") else named.get(tenor)


def months_and_days(tenor: str) -> tuple[int, int]:
    """Of one tenor as `parse_tenor` spells it. Without a calendar, five business days make a week."""
    if (count := business_days(tenor)) is not None:
        return 0, round(count * 7 / 5)
    parts = [(int(count), unit) for count, unit in re.findall(r"(\d+)(\D)", tenor)]
    years, months, weeks, days = (sum(count for count, unit in parts if unit == each) for each in _UNITS)
    return 12 * years + months, 7 * weeks + days


def _whole(count: str, unit: str) -> str:
    """`18M` for 1.5 years. What is no whole number of months is counted in days."""
    if count.isdigit():
        return count + unit
    number = float(count.replace(",", "."))
    months = number * {"Y": 12, "M": 1}.get(unit, 0)
    if round(months) and abs(months - round(months)) < 0.05:
        return f"{round(months) // 12}Y" if round(months) % 12 == 0 else f"{round(months)}M"
    return f"{round(number * {'Y': 365, 'M': 365 / 12, 'W': 7, 'D': 1}[unit])}D"
