"""ORE's legs as rows of the legs file."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jxva.io.ore.amortisation import amortised, for_periods, steps
from jxva.io.ore.draft import Cells, Needs
from jxva.io.ore.inflation_legs import price_leg
from jxva.io.ore.job import Job
from jxva.io.ore.names import OreIndex, day_count, fixed_day_count, roll, zero_coupon_day_count
from jxva.io.ore.node import Node, Unsupported, currency, date, flag, integer, number, one_of, shown
from jxva.io.ore.schedules import has_own_tenor, has_period_over, schedule_cells, schedule_dates
from jxva.io.ore.zero_coupons import zero_coupon
from jxva.market.daily_rates import MAX_LOCKOUT, MAX_LOOKBACK
from jxva.market.icma import ICMA
from jxva.market.legs import MAX_PAYMENT_LAG
from jxva.products.legs import LONGEST_PERIOD

_KINDS = one_of({name: name for name in ("Fixed", "Floating", "Cashflow", "ZeroCouponFixed", "CPI", "YY")})
_DAY_COUNTS = {"Floating": day_count, "ZeroCouponFixed": zero_coupon_day_count}
_BESIDE_SUB_PERIODS = "A leg's {} changes nothing beside HasSubPeriods, as in ORE"
_ENDS = "Source", "Target"
_EXCHANGES = {"initial_exchange": "Initial", "interim_exchange": "Amortizing", "final_exchange": "Final"}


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
        cells["day_count"] = node.get("DayCounter", _DAY_COUNTS.get(kind, fixed_day_count))
        cells |= self._notionals(node.child("Notionals"))
        if kind == "Floating":
            cells |= self._floating(node.child("FloatingLegData"), name)
        elif kind in ("CPI", "YY"):
            cells = price_leg(node, kind, cells, self)
        else:
            data = node.child(f"{kind}LegData")
            cells["rate"] = steps(data, "Rates/Rate") or [data.get("Rates/Rate", number)]
        if kind == "ZeroCouponFixed":
            return zero_coupon(node, cells | self._payment_terms(node, cells), self.names)
        for rule in node.all("Amortizations/AmortizationData"):
            dates = schedule_dates(cells, self.names)
            rates = for_periods(cells["rate"], dates) if kind == "Fixed" else None
            cells["notional"] = amortised(
                rule, for_periods(cells["notional"] or [0.0], dates), dates, rates, cells["day_count"]
            )
        node.expect("StrictNotionalDates", flag, False)
        node.expect("Indexings/FromAssetLeg", flag, False)
        cells |= self._payment_terms(node, cells)
        _check_together(node, cells)
        if kind == "Floating" and has_period_over(LONGEST_PERIOD, cells, self.names):
            raise node.child("ScheduleData").unsupported("a floating coupon of over two years")
        return cells

    def payments(self, currency: str, dates: list[datetime.date], amounts: list[float], is_paid: bool) -> Cells:
        """A leg that is a list of them."""
        cells: Cells = {"side": "payer" if is_paid else "receiver", "currency": currency, "due_today": self.due_today}
        return cells | {"payment_dates": dates, "notional": amounts}

    def currency(self, node: Node, path: str) -> str:
        """One that the trade needs."""
        self.needs.currencies.setdefault(name := node.get(path, currency), node)
        return name

    def index(self, node: Node, path: str, currency: str) -> OreIndex:
        """Likewise, which must be in this currency. One that has ceased needs the curve of its successor."""
        index = needed = node.get(path, self.names.index)
        if index.currency != currency:
            raise node.child(path).unsupported(f"an index in {index.currency} on a leg in {currency}")
        if rule := self.job.fallback(index.name):
            needed = node.child(path).value(self.names.index, rule.index)
            self.needs.fallbacks.setdefault(index.name, node.child(path))
        self.needs.indices.setdefault(needed.name, node.child(path))
        return index

    def _payment_terms(self, node: Node, cells: Cells) -> Cells:
        """Without a calendar of their own, ORE adjusts only the dates that it derives from the schedule."""
        node.expect("NotionalPaymentLag", business_days(MAX_PAYMENT_LAG), 0)
        lag, dates = (
            node.get("PaymentLag", business_days(MAX_PAYMENT_LAG), 0),
            node.values("PaymentDates/PaymentDate", date),
        )
        calendar = node.get("PaymentCalendar", self.names.calendar, None)
        if "sub_periods" in cells and calendar not in (None, cells["calendar"]):
            self.job.draft.note(_BESIDE_SUB_PERIODS.format("PaymentCalendar"))
            calendar = cells["calendar"]
        rolled = node.get("PaymentConvention", roll, cells["roll"])
        found: Cells = {"payment_dates": dates} if dates else {"payment_lag": lag or None}
        found["payment_roll"] = "unadjusted" if dates and not calendar else rolled
        if not calendar and "price_index" not in cells and any(map(cells.get, (*_EXCHANGES, "reset_currency"))):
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
            return cells | {"notional": cells["notional"] or [node.get("Notional", number)]}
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
        node.expect("LocalCapFloor", flag, False)
        lag = node.get("FixingDays", business_days(10), index.fixing_lag)
        if index.overnight:
            cells |= _overnight(node, lag - index.fixing_lag, any(cells["spread"] or ()))
        else:
            cells |= self._term(node, index, lag)
        if self.job.fallback(index.name) and is_retimed(cells):
            raise node.unsupported(f"IsInArrears or HasSubPeriods on the fallback of {index.name}, which has ceased,")
        if is_retimed(cells):
            self.needs.deposits.setdefault(index.name, node)
        return cells

    def _term(self, node: Node, index: OreIndex, lag: int) -> Cells:
        node.ignore("IsAveraged", "IncludeSpread", "RateCutoff")
        node.expect("Lookback", business_days(MAX_LOOKBACK), 0)
        cells: Cells = {"fixing_lag": lag if lag != index.fixing_lag else None}
        if node.get("IsInArrears", flag, False):
            self._need_convexity(node, index.name)
            cells["fixed_in"] = "arrears"
        if node.get("HasSubPeriods", flag, False):
            if cells.pop("fixing_lag") is not None:
                self.job.draft.note(_BESIDE_SUB_PERIODS.format("FixingDays"))
            cells |= {"sub_periods": True, "averaging": node.get("IsAveraged", flag, False)}
            cells["include_spread"] = node.get("IncludeSpread", flag, False)
        return cells

    def _need_convexity(self, by: Node, index: str) -> None:
        """ORE takes that of a rate in arrears from its pricer of caplets."""
        self.needs.caplets.setdefault(index, by)
        if engine := self.job.folder.engine("CapFlooredIborLeg"):
            engine.only("EngineParameters/TimingAdjustment", str, "Black76")
            engine.only("EngineParameters/ZeroVolatility", flag, False)

    def limits(self, node: Node, index: str) -> Cells:
        """The `Caps` and `Floors` of coupons on this index."""
        cells: Cells = {"coupon_cap": steps(node, "Caps/Cap"), "coupon_floor": steps(node, "Floors/Floor")}
        if any(cells.values()):
            if self.job.fallback(index):
                raise node.unsupported(f"a cap or a floor on the fallback of {index}, which has ceased,")
            self.needs.caplets.setdefault(index, node)
        return cells


def is_retimed(leg: Cells) -> bool:
    """Whether its rates are fixed at other times than is usual for its index."""
    return "fixed_in" in leg or "sub_periods" in leg


def _overnight(node: Node, later: int, has_spread: bool) -> Cells:
    """`later` is by how many days its `FixingDays` exceed the index's. They are a lookback that shifts nothing."""
    node.expect("HasSubPeriods", flag, False)
    node.expect("ApplyObservationShift", flag, True)
    is_averaged, in_arrears = node.get("IsAveraged", flag, False), node.get("IsInArrears", flag, True)
    lookback = node.get("Lookback", business_days(MAX_LOOKBACK), 0)
    includes_spread = node.get("IncludeSpread", flag, False) and has_spread and not is_averaged
    if later < 0 or (later and lookback) or later + lookback > MAX_LOOKBACK:
        raise node.child("FixingDays").unsupported("this number of days beside the index's own and the Lookback")
    if lookback and not in_arrears:
        raise node.child("Lookback").unsupported("a lookback on a rate in advance")
    if later and includes_spread:
        raise node.child("FixingDays").unsupported("this number of days beside IncludeSpread")
    return {
        "lookback": lookback + later or None,
        "observation_shift": lookback > 0,
        "accrual_shift": lookback > 0,
        "averaging": is_averaged and "continuous",
        "lockout": node.get("RateCutoff", business_days(MAX_LOCKOUT), 0) or None,
        "include_spread": includes_spread,
    } | ({} if in_arrears else {"fixed_in": "advance"})


def _check_together(node: Node, cells: Cells) -> None:
    """Refuse the terms of one leg that jxva does not take together."""
    is_icma, fixed_in = cells["day_count"] == ICMA, cells.get("fixed_in")
    if (is_icma or fixed_in == "advance") and has_own_tenor(node.child("ScheduleData"), cells):
        what = "ACT/ACT ISMA" if is_icma else "an overnight rate in advance"
        schedules = "one set of Forward, Backward or Zero Rules with a Tenor of up to a year, or Dates without a Tenor"
        raise node.child("ScheduleData").unsupported(f"{what} on any schedule but {schedules},")
    if is_icma and cells.get("frequency", "").endswith("D"):
        raise node.child("DayCounter").unsupported("ACT/ACT ISMA on a Tenor in days or weeks")
    if sum(map(bool, (fixed_in == "arrears", cells.get("sub_periods"), cells.get("reset_currency")))) > 1:
        raise node.unsupported("more than one of IsInArrears, HasSubPeriods and FXReset on a term rate")
    if "sub_periods" in cells and "payment_dates" in cells:
        raise node.child("PaymentDates").unsupported("a list of them beside HasSubPeriods")


def business_days(most: int) -> Callable[[str], int]:
    """A parser of a lag."""

    def parse(text: str) -> int:
        if not re.fullmatch(r"\d{1,3}D?", text.upper(), re.ASCII) or integer(text.upper().removesuffix("D")) > most:
            raise Unsupported(f"{shown(text)} is not supported; it may be 0 to {most} business days")
        return int(text.upper().removesuffix("D"))

    return parse
