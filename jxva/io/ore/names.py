"""ORE's names of day counts, business-day conventions, frequencies, calendars and indices, as jxva's."""

from __future__ import annotations

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jxva.errors import Faults, InputError
from jxva.io.ore.draft import Draft
from jxva.io.ore.folder import Folder
from jxva.io.ore.node import Node, Unsupported, date, flag, integer, one_of, shown, tenor
from jxva.market import calendars, dates
from jxva.market.calendars import CalendarSettings
from jxva.market.dates import Calendar, Roll
from jxva.market.icma import ICMA
from jxva.market.indices import OVERNIGHT

_DATA = tomllib.loads((Path(__file__).parent / "data" / "names.toml").read_text(encoding="utf-8"))
_CALENDARS = {word.casefold(): name for name, words in _DATA["calendars"].items() for word in words.split("|")}
_ROLLS: dict[str, Roll] = {
    "MF|ModifiedFollowing|Modified Following|MODIFIEDF|MODFOLLOWING": "modified_following",
    "F|Following": "following",
    "P|Preceding": "preceding",
    "MP|ModifiedPreceding|Modified Preceding|MODIFIEDP": "modified_preceding",
    "U|Unadjusted|INDIFF|NONE|NotApplicable": "unadjusted",
}

roll = one_of(_ROLLS)
_DAY_COUNTS = {
    "A360|Actual/360|ACT/360": "ACT/360",
    "A365|A365F|Actual/365 (Fixed)|ACT/365.FIXED|ACT/365|Actual/365F": "ACT/365F",
    "30/360|T360|30U/360|30/360 US|30/360 (US)|30US/360|ACT/nACT": "30U/360",
    "30/360 (Bond Basis)": "30/360",
    "30E/360|30E/360 (Eurobond Basis)|30/360 (Eurobond Basis)|30/360 AIBD (Euro)|30E/360.ICMA": "30E/360",
    "ACT/ACT|ACT|ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)|ActualActual (ISDA)|Act/Act": "ACT/ACT",
}
_ICMA = "|".join(f"ACT/ACT.{x}|ActAct{x}|Actual/Actual ({x})|ActualActual ({x})" for x in ("ISMA", "ICMA"))
day_count = one_of(_DAY_COUNTS)
fixed_day_count = one_of(_DAY_COUNTS | {_ICMA: ICMA, "1/1": "1/1", "Year": "YEARS"})
zero_coupon_day_count = one_of(_DAY_COUNTS | {"Year|1/1": "YEARS"})
frequency = one_of(
    {
        "Annual|A": "12M",
        "Semiannual|S": "6M",
        "Quarterly|Q": "3M",
        "Bimonthly|B": "2M",
        "Monthly|M": "1M",
        "Lunarmonth|L": "28D",
        "Weekly|W": "7D",
        "Daily|D": "1D",
        "Once|Z": "term",
    }
)


def period(text: str) -> str:
    """A tenor as the time between payments. Zero is the whole term."""
    if not any(dates.split_tenor(tenor(text))):
        return "term"
    try:
        return dates.frequency(text)
    except InputError:
        raise Unsupported(f"a period of {shown(text)} is not supported; it may be up to a year") from None


class OreIndex(NamedTuple):
    """An index as ORE defines it."""

    name: str  # ORE's, which is also the book's
    tenor: str
    day_count: str
    calendar: str
    fixing_lag: int
    deposit_calendar: str = ""  # if its own period must be open on more than the calendar of its fixings
    roll: Roll = "modified_following"
    end_of_month: bool = False

    @property
    def currency(self) -> str:
        """The first part of its name."""
        return self.name[:3]

    @property
    def overnight(self) -> bool:
        """Whether it is compounded daily."""
        return self.tenor == OVERNIGHT


class Names:
    """The calendars and indices of one folder, which may have its own. Those that are used go into the draft."""

    def __init__(self, folder: Folder, draft: Draft) -> None:
        self._folder, self._draft, self._changes = folder, draft, dict[str, CalendarSettings]()
        self._own: dict[str, str] = {}  # the folder's new calendars, by their names in lower case
        self.calendar, self.business_days = cache(self._calendar), cache(self._business_days)
        self.index = cache(self._index)
        if folder.paths(folder.setup, "calendarAdjustment"):
            for node in folder.read(folder.setup, "calendarAdjustment").all("Calendar"):
                with folder.faults.collecting():
                    self._adjust(node)

    def declare(self, index: OreIndex, with_deposit: bool = False) -> dict:
        """The index's table in the book. Its standard swap is yearly until something says otherwise."""
        table = self._draft.table("indices", index.name)
        lag = 0 if index.overnight else index.fixing_lag
        fixed = {"spot_lag": lag, "fixed_frequency": "12M", "fixed_day_count": index.day_count}
        own = {"currency": index.currency, "tenor": index.tenor, "day_count": index.day_count, "fixing_lag": lag}
        table |= own | {"calendar": self._used(index.calendar)} | fixed | table
        if with_deposit and not index.overnight:
            calendar = self._used(index.deposit_calendar or index.calendar)
            table["deposit"] = {"calendar": calendar, "roll": index.roll, "end_of_month": index.end_of_month}
        return table

    def _adjust(self, node: Node) -> None:
        base, name = node.get("BaseCalendar", self.calendar, None), _CALENDARS.get(node.name.casefold())
        days = [tuple(node.values(f"Additional{kind}/Date", date)) for kind in ("Holidays", "BusinessDays")]
        node.finish()
        if base is not None and name is None:
            name = self._own[node.name.casefold()] = "ORE-" + re.sub(r"[^\w-]", "_", node.name)
        if name is not None and name not in ("WEEKENDS", "NONE"):
            old = self._changes.get(name, CalendarSettings(base if name in self._own.values() else None))
            open_days = tuple(dict.fromkeys([*old.business_days, *days[1]]))
            holidays = tuple(day for day in dict.fromkeys([*old.holidays, *days[0]]) if day not in open_days)
            self._changes[name] = CalendarSettings(old.base, None, holidays, open_days)

    def _calendar(self, text: str) -> str:
        """jxva's name of a calendar, or of several together."""
        whole = text.casefold() in _CALENDARS
        parts = [text] if whole else re.split(r"[,()]|JoinHolidays", text)
        found = [
            self._own.get(x.strip().casefold()) or _CALENDARS.get(x.strip().casefold()) for x in parts if x.strip()
        ]
        if not found or None in found:
            raise Unsupported(f"the calendar {shown(text)} is not supported")
        return self._used("+".join(dict.fromkeys(filter(None, found))))

    def _used(self, calendar: str) -> str:
        for name in (name for name in calendar.split("+") if name in self._changes):
            own = self._changes[name]
            keys = {
                "base": own.base and self._used(own.base),
                "holidays": own.holidays,
                "business_days": own.business_days,
            }
            self._draft.table("calendars", name).update({key: value for key, value in keys.items() if value})
        return calendar

    def _business_days(self, calendar: str) -> Calendar:
        """By jxva's name, with the folder's own holidays."""
        return calendars.calendar(calendar, calendars.declare_calendars(self._changes, "", Faults()))

    def _index(self, text: str) -> OreIndex:
        """By ORE's name."""
        family, _, term = text.rpartition("-")
        if not re.fullmatch(r"\d+[DWMY]", term):
            family, term = text, ""
        if own := self._by_convention(text, family, term):
            return own
        if term in ("", OVERNIGHT) and family in (overnight := _DATA["overnight"] | _DATA["tomorrow_next"]):
            counted, calendar, *lag = overnight[family]
            return OreIndex(family, OVERNIGHT, counted, calendar, sum(lag), roll="following")
        if term and term != OVERNIGHT and family in _DATA["term"]:
            return OreIndex(text, period(term), *_DATA["term"][family])
        if term and term != OVERNIGHT and family in _DATA["interbank"]:
            rules = ("modified_following", True) if term[-1] in "MY" else ("following", False)
            return OreIndex(text, period(term), *_DATA["interbank"][family], *rules)  # type: ignore[arg-type, call-arg]
        raise Unsupported(f"the index {shown(text)} is not supported")

    def _by_convention(self, text: str, family: str, term: str) -> OreIndex | None:
        known = (self._folder.conventions.get(name) for name in (text, family))
        node = next((each for each in known if each and each.tag in ("IborIndex", "OvernightIndex")), None)
        if node is None or (node.tag == "IborIndex") != (term not in ("", OVERNIGHT)):
            return None
        terms = (
            node.get("DayCounter", day_count),
            node.get("FixingCalendar", self.calendar),
            node.get("SettlementDays", lag),
        )
        if node.tag == "OvernightIndex":
            return OreIndex(family, OVERNIGHT, *terms, roll="following")
        return OreIndex(
            text, period(term), *terms, "", node.get("BusinessDayConvention", roll), node.get("EndOfMonth", flag)
        )


def lag(text: str) -> int:
    """Business days, which may be given as a tenor."""
    days = integer(text.upper().removesuffix("D"))
    if not 0 <= days <= 10:
        raise Unsupported(f"a lag of {shown(text)} is not supported; it may be 0 to 10 business days")
    return days
