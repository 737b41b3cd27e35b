"""ORE's legs as rows of the legs file."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jxva.io.ore.amortisation import amortised, for_periods
from jxva.io.ore.draft import Cells, Needs
from jxva.io.ore.job import Job
from jxva.io.ore.names import OreIndex, day_count, roll
from jxva.io.ore.node import Node, Unsupported, currency, date, flag, integer, number, one_of, shown
from jxva.io.ore.schedules import schedule_cells, schedule_dates
from jxva.market.daily_rates import MAX_LOCKOUT, MAX_LOOKBACK
from jxva.market.legs import MAX_PAYMENT_LAG

_KINDS = one_of({name: name for name in ("Fixed", "Floating", "Cashflow")})
_ENDS = "Source", "Target"
_EXCHANGES = {"initial_exchange": "Initial", "interim_exchange": "Amortizing", "final_exchange": "Final"}
# From these days on, ORE replaces an index by an overnight rate and a spread.
_CEASED = dict.fromkeys(("EUR-EONIA", "GBP-LIBOR", "CHF-LIBOR", "JPY-LIBOR"), datetime.date(2022, 1, 1))
_CEASED |= {"USD-LIBOR": datetime.date(2023, 7, 1)}


class SpotRule(NamedTuple):
    """The business days from an FX deal to its settlement."""

    lag: int
    calendar: str


class LegReader:
    """For one trade, whose `needs` it fills."""

    def __init__(self, job: Job, needs: Needs) -> None:
        self.job, self.needs, self.names, setup = job, needs, job.names, job.folder.setup
        self.events_today = setup.get("includeReferenceDateEvents", flag, False)
        self.due_today = setup.get("includeTodaysCashFlows", flag, self.events_today)

    def leg(self, node: Node, payer: bool | None = None) -> Cells:
        """A `LegData`, whose own `Payer` counts unless one is given."""
        kind, name = node.get("LegType", _KINDS), self.currency(node, "Currency")
        is_paid = node.get("Payer", flag) if payer is None else payer
        node.ignore("Payer")
        if kind == "Cashflow":
            node.ignore("DayCounter", "PaymentConvention")
            flows = sorted(
                (x.value(date, x.attributes.get("date", "")), x.value(number))
                for x in node.all("CashflowData/Cashflow/Amount")
            )
            if not flows:
                raise node.fault("has no CashflowData/Cashflow/Amount")
            return self.payments(name, [day for day, _ in flows], [amount for _, amount in flows], is_paid)
        cells: Cells = {"side": "payer" if is_paid else "receiver", "currency": name, "due_today": self.due_today}
        cells |= schedule_cells(node.child("ScheduleData"), self.names)
        cells |= {"day_count": node.get("DayCounter", day_count)} | self._notionals(node.child("Notionals"))
        if kind == "Fixed":
            cells["rate"] = steps(data := node.child("FixedLegData"), "Rates/Rate") or data.get("Rates/Rate", number)
        else:
            cells |= self._floating(node.child("FloatingLegData"), name)
        for rule in node.all("Amortizations/AmortizationData"):
            dates = schedule_dates(cells, self.names)
            rates = for_periods(cells["rate"], dates) if kind == "Fixed" else None
            cells["notional"] = amortised(
                rule, for_periods(cells["notional"] or [0.0], dates), dates, rates, cells["day_count"]
            )
        node.expect("StrictNotionalDates", flag, False)
        node.expect("Indexings/FromAssetLeg", flag, False)
        return cells | self._payment_terms(node, cells)

    def payments(self, currency: str, dates: list[datetime.date], amounts: list[float], is_paid: bool) -> Cells:
        """A leg that is a list of them."""
        cells: Cells = {"side": "payer" if is_paid else "receiver", "currency": currency, "due_today": self.due_today}
        return cells | {"payment_dates": dates, "notional": amounts}

    def currency(self, node: Node, path: str) -> str:
        """One that the trade needs."""
        self.needs.currencies.setdefault(name := node.get(path, currency), node)
        return name

    def index(self, node: Node, path: str, currency: str) -> OreIndex:
        """Likewise, which must be in this currency."""
        index, folder = node.get(path, self.names.index), self.job.folder
        if index.currency != currency:
            raise node.child(path).unsupported(f"an index in {index.currency} on a leg in {currency}")
        ceased = _CEASED.get(index.name if index.overnight else index.name.rpartition("-")[0], datetime.date.max)
        if folder.today >= ceased and not folder.setup.get("iborFallbackOverride", flag, False):
            raise node.child(path).unsupported(f"the fallback of {index.name}, which has ceased,")
        self.needs.indices.setdefault(index.name, node.child(path))
        return index

    def _payment_terms(self, node: Node, cells: Cells) -> Cells:
        """Without a calendar of their own, ORE adjusts only the dates that it derives from the schedule."""
        node.expect("NotionalPaymentLag", business_days(MAX_PAYMENT_LAG), 0)
        lag, dates = (
            node.get("PaymentLag", business_days(MAX_PAYMENT_LAG), 0),
            node.values("PaymentDates/PaymentDate", date),
        )
        calendar = node.get("PaymentCalendar", self.names.calendar, None)
        rolled = node.get("PaymentConvention", roll, cells["roll"])
        found: Cells = {"payment_dates": dates} if dates else {"payment_lag": lag or None}
        found["payment_roll"] = "unadjusted" if dates and not calendar else rolled
        if not calendar and any(map(cells.get, (*_EXCHANGES, "reset_currency"))):
            found["exchange_roll"] = "unadjusted"
        index = self.names.index(cells["index"]) if "index" in cells else None
        return found | {"payment_calendar": calendar or (index and index.overnight and index.calendar)}

    def _notionals(self, node: Node) -> Cells:
        cells: Cells = {}
        for key, tag in _EXCHANGES.items():  # Where ORE looks for a flag and finds no value, it takes true.
            path = f"Exchanges/Notional{tag}Exchange"
            cells[key] = node.get(path, flag, node.find(path if tag == "Amortizing" else "Exchanges") is not None)
        cells["notional"] = steps(node, "Notional")
        if (reset := node.find("FXReset")) is None or reset.is_empty:
            return cells | {"notional": cells["notional"] or node.get("Notional", number)}
        cells |= {
            "reset_currency": self.currency(reset, "ForeignCurrency"),
            "reset_notional": reset.get("ForeignAmount", number),
        }
        reset.ignore("FixingDays", "FixingCalendar")  # ORE takes them from the index's convention
        return cells | self.fx_index(reset, "FXIndex")

    def fx_index(self, node: Node, path: str) -> Cells:
        """The cells of a leg that is converted at its fixings."""
        if not (found := re.fullmatch(r"(FX-.+)-([A-Z]{3})-([A-Z]{3})", name := node.get(path, str))):
            raise node.child(path).fault(f"{shown(name)} is not an index such as FX-ECB-EUR-USD")
        self.needs.fx_fixings.setdefault(name, node.child(path))
        source, *pair = found.groups()
        own = self.spot_rule(node.child(path), pair, f"{source}-{pair[0]}-{pair[1]}", f"{source}-{pair[1]}-{pair[0]}")
        usual = self.spot_rule(node.child(path), pair)
        if usual.lag not in (0, own.lag):
            raise node.child(path).unsupported("an index whose SpotDays are not its pair's")
        return {"reset_lag": own.lag, "reset_calendar": own.calendar, "reset_from_spot": own.lag != usual.lag}

    def spot_rule(self, by: Node, pair: Sequence[str], *preferred: str) -> SpotRule:
        """That of the first convention with a `preferred` id; else of the pair's; else two days in both centres."""
        known = self.job.folder.conventions
        of_pair = [
            x for x in known.values() if x.tag == "FX" and {x.get(f"{y}Currency", str) for y in _ENDS} == {*pair}
        ]
        of_pair.sort(key=lambda each: (each.name.startswith("FX-"), each.name))
        if own := next(filter(None, [*map(known.get, preferred), *of_pair]), None):
            calendar = own.get("AdvanceCalendar", self.names.calendar, "NONE")
            return SpotRule(own.get("SpotDays", business_days(10)), calendar)
        return SpotRule(2, by.value(self.names.calendar, ",".join(pair)))

    def _floating(self, node: Node, currency: str) -> Cells:
        index = self.index(node, "Index", currency)
        cells: Cells = {
            "index": index.name,
            "spread": steps(node, "Spreads/Spread"),
            "gearing": steps(node, "Gearings/Gearing"),
        }
        cells |= self.limits(node, index.name) | {"options_only": node.get("NakedOption", flag, False)}
        node.expect("IsInArrears", flag, index.overnight)
        node.expect("HasSubPeriods", flag, False)
        node.expect("LocalCapFloor", flag, False)
        lag = node.get("FixingDays", business_days(10), index.fixing_lag)
        if not index.overnight:
            node.ignore("IsAveraged", "IncludeSpread", "RateCutoff")
            node.expect("Lookback", business_days(MAX_LOOKBACK), 0)
            return cells | {"fixing_lag": lag if lag != index.fixing_lag else None}
        is_averaged, lookback = (
            node.get("IsAveraged", flag, False),
            node.get("Lookback", business_days(MAX_LOOKBACK), 0),
        )
        if node.get("IncludeSpread", flag, False) and not is_averaged and any(cells["spread"] or ()):
            raise node.child("IncludeSpread").unsupported("a spread that is compounded")
        node.expect("ApplyObservationShift", flag, True)
        shifted = lookback > 0
        if (later := lag - index.fixing_lag) < 0 or (later and shifted) or later + lookback > MAX_LOOKBACK:
            raise node.child("FixingDays").unsupported("this number of days beside the index's own and the Lookback")
        cells |= {"lookback": lookback + later or None, "observation_shift": shifted, "accrual_shift": shifted}
        return cells | {
            "averaging": is_averaged and "continuous",
            "lockout": node.get("RateCutoff", business_days(MAX_LOCKOUT), 0) or None,
        }

    def limits(self, node: Node, index: str) -> Cells:
        """The `Caps` and `Floors` of coupons on this index."""
        cells: Cells = {"coupon_cap": steps(node, "Caps/Cap"), "coupon_floor": steps(node, "Floors/Floor")}
        if any(cells.values()):
            self.needs.caplets.setdefault(index, node)
        return cells


def steps(
    node: Node, path: str, read: Callable[[Node], float] = lambda each: each.value(number)
) -> list[float | str] | None:
    """The entries of a cell of the legs file, by period or by `startDate`; None if there is none."""
    found = [each for each in node.all(path) if each.text]
    values: list = list(map(read, found))
    days = [each.value(date, day) if (day := each.attributes.get("startDate")) else None for each in found[1:]]
    if any(days):
        if not all(days) or sorted({*filter(None, days)}) != days:
            raise found[1].unsupported(
                "a list in which only some entries have a startDate, or in which they do not rise,"
            )
        return values[:1] + [f"{day}:{value!r}" for day, value in zip(days, values[1:], strict=True)]
    while len(values) > 1 and values[-1] == values[-2]:
        values.pop()
    return values or None


def business_days(most: int) -> Callable[[str], int]:
    """A parser of a lag."""

    def parse(text: str) -> int:
        if not re.fullmatch(r"\d{1,3}D?", text.upper(), re.ASCII) or integer(text.upper().removesuffix("D")) > most:
            raise Unsupported(f"{shown(text)} is not supported; it may be 0 to {most} business days")
        return int(text.upper().removesuffix("D"))

    return parse
