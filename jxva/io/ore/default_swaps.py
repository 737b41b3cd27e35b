"""ORE's credit default swaps, where they are standard contracts."""

from __future__ import annotations

import datetime

import numpy as np
import QuantLib as ql

from jxva.io.ore import names as words
from jxva.io.ore.draft import Cells
from jxva.io.ore.legs import LegReader
from jxva.io.ore.node import Node, date, flag, number, one_of, tenor
from jxva.market.dates import DAY
from jxva.market.standard_cds import premium_periods

_RULES = one_of({"CDS2015": ql.DateGeneration.CDS2015, "CDS": ql.DateGeneration.CDS})
_SETTLED = datetime.timedelta(7)  # after the trade date, by when the accrued premium has been paid back


def default_swap(data: Node, reader: LegReader) -> Cells:
    """Its row of the trades file."""
    leg, today, name = data.child("LegData"), reader.job.folder.today, data.get("CreditCurveId", str)
    notionals, rates = leg.values("Notionals/Notional", number), leg.values("FixedLegData/Rates/Rate", number)
    if leg.get("LegType", str) != "Fixed" or len(notionals) != 1 or len(rates) != 1:
        raise leg.unsupported("any leg but a fixed one with one notional and one rate")
    leg.expect("DayCounter", words.day_count, "ACT/360")
    leg.expect("PaymentConvention", words.roll, "following", "modified_following")
    for each in "Initial", "Final", "Amortizing":
        leg.expect(f"Notionals/Exchanges/Notional{each}Exchange", flag, False)
    for term in "SettlesAccrual", "PaysAtDefaultTime":
        data.expect(term, flag, True)
    data.expect("ProtectionPaymentTime", str, "atDefault")
    if data.get("ProtectionStart", date, today) > today + datetime.timedelta(1):
        raise data.child("ProtectionStart").unsupported("protection that starts later")
    if data.get("UpfrontFee", number, 0.0) and data.get("UpfrontDate", date, today) >= today:
        raise data.child("UpfrontFee").unsupported("an upfront that is still to be paid")
    if data.get("RebatesAccrual", flag, True) and data.get("TradeDate", date, today - _SETTLED) > today - _SETTLED:
        raise data.child("TradeDate").unsupported("a rebate of accrued premium that may still be due")
    data.ignore("IssuerId", "UpfrontDate", "TradeDate", "CashSettlementDays")
    reader.needs.references.setdefault(name, data)
    reader.job.draft.note("a CDS is valued as in the ISDA model, and on paths it is weighted by its name's survival")
    cells = {"type": "cds", "underlying": name, "currency": reader.currency(leg, "Currency"), "rate": rates[0]}
    side = "long" if leg.get("Payer", flag) else "short"
    return cells | {
        "side": side,
        "notional": notionals[0],
        "maturity": _maturity(leg.child("ScheduleData/Rules"), reader),
    }


def _maturity(rules: Node, reader: LegReader) -> datetime.date:
    """Of a schedule whose periods are those of the standard contract."""
    names, today = reader.job.names, np.datetime64(reader.job.folder.today, "D")
    start, end = (rules.get(f"{each}Date", date) for each in ("Start", "End"))
    if not 1951 < start.year <= end.year < 2190 or end <= start:
        raise rules.fault("EndDate must lie after StartDate, and both well within 1950 to 2198")
    rules.only("Tenor", tenor, "3M")
    rules.expect("Convention", words.roll, "following", "modified_following")
    rules.expect("TermConvention", words.roll, "unadjusted")
    ends = (ql.Date(each.day, each.month, each.year) for each in (start, end))
    rolls = ql.Unadjusted, ql.Unadjusted, rules.get("Rule", _RULES), False
    days = np.array(
        [each.ISO() for each in ql.Schedule(*ends, ql.Period("3M"), ql.NullCalendar(), *rolls)], "datetime64[D]"
    )
    starts = names.business_days(rules.get("Calendar", names.calendar)).advance(days[:-1], 0)
    if days[-1] > today and not np.isin(today + premium_periods(today, days[-1])[0] * DAY, starts).all():
        raise rules.unsupported("a schedule that starts later, or has other holidays than the standard contract's,")
    return days[-1].item()
