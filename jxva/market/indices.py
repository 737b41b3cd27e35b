"""Interest rate indices: the built-in ones, and those that a book declares."""

from __future__ import annotations

import datetime
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from jxva.errors import Faults, InputError
from jxva.market import calendars, dates
from jxva.market.calendars import CalendarSettings, OwnCalendars

OVERNIGHT = "1D"
Lag = Annotated[int, msgspec.Meta(ge=0, le=10)]


class DepositSettings(msgspec.Struct, frozen=True):
    """`[indices.NAME.deposit]`: the dates of the deposit that a term rate is for."""

    calendar: str | None = None  # None: that of the fixings
    roll: dates.Roll = "modified_following"
    end_of_month: bool = True


class FallbackSettings(msgspec.Struct, frozen=True):
    """`[indices.NAME.fallback]`: from its `date` on, the index is the overnight `index` plus a fixed `spread`."""

    index: str
    spread: Annotated[float, msgspec.Meta(ge=-0.2, le=0.2)]
    date: datetime.date


class IndexSettings(msgspec.Struct, frozen=True):
    """`[indices.NAME]`. A key left out keeps the built-in index's value."""

    currency: str | None = None
    tenor: str | None = None
    day_count: str | None = None
    calendar: str | None = None
    fixing_lag: Lag | None = None
    spot_lag: Lag | None = None
    fixed_frequency: str | None = None
    fixed_day_count: str | None = None
    curve: str | None = None
    deposit: DepositSettings | None = None
    fallback: FallbackSettings | None = None


@dataclass(frozen=True)
class Successor:
    """An index's `FallbackSettings`."""

    index: str
    spread: float
    since: np.datetime64


@dataclass(frozen=True)
class Index:
    """A floating rate, with the conventions of its quoted swaps. Lags are in business days."""

    name: str
    currency: str
    tenor: str  # "1D": overnight
    day_count: str
    calendar_name: str
    fixing_lag: int
    spot_lag: int
    fixed_frequency: str
    fixed_day_count: str
    own_calendars: OwnCalendars = frozenset()  # its book's, which `calendar_name` may name or be changed by
    fallback: bool = False  # built in, and gives way to the indices that a book declares
    short_swaps_pay_once: bool = False  # those that are quoted for up to a year
    curve: str = ""  # that projects it, if not the one of its own name
    deposit: DepositSettings = DepositSettings()  # noqa: RUF009 (it is frozen)
    successor: Successor | None = None

    @property
    def overnight(self) -> bool:
        """Whether it is compounded daily, in arrears."""
        return self.tenor == OVERNIGHT

    @property
    def calendar(self) -> dates.Calendar:
        """The days on which it fixes, with its book's own holidays."""
        return calendars.calendar(self.calendar_name, self.own_calendars)

    def has_ceased(self, today: np.datetime64) -> bool:
        """Whether its `successor` has taken over."""
        return self.successor is not None and bool(self.successor.since <= today)

    @property
    def deposit_calendar(self) -> dates.Calendar:
        """The days on which the deposits that its rates are for may start and end."""
        return calendars.calendar(self.deposit.calendar or self.calendar_name, self.own_calendars)

    def maturity(self, start: dates.Dates) -> dates.Dates:
        """Of such deposits."""
        (months, days), calendar = dates.split_tenor(self.tenor), self.deposit_calendar
        end, sticky = dates.add_months(start, months) + days * dates.DAY, self.deposit.end_of_month and months > 0
        at_end = calendar.adjust(dates.month_end(end))
        return np.where(sticky & calendar.ends_month(start), at_end, calendar.adjust(end, self.deposit.roll))


def read_data(name: str) -> dict[str, Any]:
    """A file of conventions in `data/`."""
    return tomllib.loads((Path(__file__).parent / "data" / name).read_text(encoding="utf-8"))


def _built_in() -> dict[str, Index]:
    data = read_data("indices.toml")
    return {
        name: replace(
            Index(name, name[:3], *conventions),
            fallback=group == "fallback",
            short_swaps_pay_once=name in data["pay_once"],
        )
        for group in ("core", "fallback")
        for name, (*conventions, _sources) in data[group].items()
    }


BUILT_IN = _built_in()


def joint_calendar(indices: Iterable[Index]) -> dates.Calendar:
    """Closed when any of theirs is; without any, on weekends. They must be of one book."""
    indices = list(indices)
    name = "+".join(each.calendar_name for each in indices) or "WEEKENDS"
    return calendars.calendar(name, max((each.own_calendars for each in indices), key=len, default=frozenset()))


def currency_indices(currency: str, indices: Mapping[str, Index]) -> list[Index]:
    """The index whose calendar stands for a currency's, if it has any."""
    own = [index for index in indices.values() if index.currency == currency]
    return sorted(own, key=lambda index: (index.fallback, not index.overnight))[:1]


def plain_index(name: str, currency: str) -> Index:
    """An overnight index that is closed on weekends alone, for a currency that has none."""
    return Index(name, currency, OVERNIGHT, "ACT/365F", "WEEKENDS", 0, 2, "12M", "ACT/365F")


def _tenor(text: str) -> str:
    dates.split_tenor(text)  # no index is for a whole term
    return dates.frequency(text)


_FIELDS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "currency": ("currency", str),
    "tenor": ("tenor", _tenor),
    "day_count": ("day_count", dates.day_count_name),
    "calendar": ("calendar_name", str),
    "fixing_lag": ("fixing_lag", int),
    "spot_lag": ("spot_lag", int),
    "fixed_frequency": ("fixed_frequency", dates.frequency),
    "fixed_day_count": ("fixed_day_count", dates.day_count_name),
}


def declare(
    declared: Mapping[str, IndexSettings],
    own_calendars: Mapping[str, CalendarSettings],
    file: str,
    faults: Faults,
    legs: bool = False,
) -> dict[str, Index]:
    """The built-in indices with a book's own, on its calendars. Fallbacks come last; one with a fault is left out.

    With `legs` of their own, trades and quotes may be on calendars that no index is on.
    """
    at_first, own = len(faults), calendars.declare_calendars(own_calendars, file, faults)
    indices = {name: index for name, index in BUILT_IN.items() if not index.fallback}
    for name, settings in declared.items():
        fields, before = dict(vars(BUILT_IN[name])) if name in BUILT_IN else {"name": name}, len(faults)
        for key, (field, parse) in _FIELDS.items():
            with faults.collecting(f"{file}, indices.{name}.{key}"):
                if (value := getattr(settings, key)) is not None:
                    fields[field] = parse(value)
                elif field not in fields:
                    raise InputError("is missing, and the index is not built in")
                if key == "calendar":
                    calendars.check_calendar(fields[field], own)
        if fields.get("tenor") == OVERNIGHT and fields.get("fixing_lag"):
            faults.add(f"{file}, indices.{name}.fixing_lag: must be 0 for an overnight index")
        if (deposit := settings.deposit) is not None:
            with faults.collecting(f"{file}, indices.{name}.deposit.calendar"):
                calendars.check_calendar(deposit.calendar or "NONE", own)
        if len(faults) == before:
            own_keys = {"fallback": False, "short_swaps_pay_once": False, "curve": settings.curve or ""}
            rule = settings.fallback
            successor = rule and Successor(rule.index, rule.spread, np.datetime64(rule.date))
            indices[name] = Index(
                **fields | own_keys | {"successor": successor, "deposit": deposit or DepositSettings()}
            )
    indices |= {name: index for name, index in BUILT_IN.items() if name not in indices}
    for name, index in indices.items():
        new = index.successor and indices.get(index.successor.index)
        if index.successor and not (new and new.overnight and new.currency == index.currency and not new.successor):
            cause = f"must be the full name of an overnight index in {index.currency} that has no fallback itself"
            faults.add(f"{file}, indices.{name}.fallback.index: {cause}")
    if len(faults) == at_first and not legs:
        calendars.warn_of_unused_calendars(own_calendars, own, (each.calendar_name for each in indices.values()), file)
    return {name: replace(index, own_calendars=own) for name, index in indices.items()} if own else indices
