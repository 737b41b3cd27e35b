"""ORE's `ZeroCouponFixed` leg: each date of its schedule pays all the interest since the first."""

from __future__ import annotations

import numpy as np

from jxva.io.leg_checks import EXCHANGES
from jxva.io.ore.amortisation import for_periods
from jxva.io.ore.draft import Cells
from jxva.io.ore.names import Names
from jxva.io.ore.node import Node, flag, one_of
from jxva.io.ore.schedules import schedule_dates
from jxva.market.icma import LEG_DAY_COUNTS

_IS_YEARLY = one_of({"Compounded": True, "Simple": False})


def zero_coupon(node: Node, cells: Cells, names: Names) -> Cells:
    """From the `cells` that a fixed leg would have. One payment of interest is a coupon, and any others are amounts."""
    data, dates = node.child("ZeroCouponFixedLegData"), schedule_dates(cells, names)
    is_yearly, is_interest = data.get("Compounding", _IS_YEARLY, True), data.get("SubtractNotional", flag, True)
    if "payment_dates" in cells or "reset_currency" in cells:
        raise node.unsupported("a zero-coupon leg with PaymentDates or an FXReset")
    if len(dates) < 2:
        raise node.child("ScheduleData").fault("has no period once its dates are adjusted")
    if len(dates) == 2 and is_interest:
        return cells | {"compounding": is_yearly and "12M"}
    if any(map(cells.get, EXCHANGES)):
        raise node.unsupported(
            "an exchange of notional on a zero-coupon leg that has several dates, or pays its notional,"
        )

    days = np.array(dates, "datetime64[D]")
    accruals = LEG_DAY_COUNTS[cells["day_count"]](days[:-1], days[1:])
    notionals, rates = (np.array(for_periods(cells[x], dates)) for x in ("notional", "rate"))
    with np.errstate(all="ignore"):  # An amount that is no number is refused with the leg.
        simple = np.prod(1 + np.tril(np.outer(rates, accruals)), -1)
        amounts = notionals * (((1 + rates) ** np.cumsum(accruals) if is_yearly else simple) - is_interest)
    calendar, lag = names.business_days(cells["payment_calendar"] or cells["calendar"]), cells["payment_lag"]
    paid = calendar.advance(days[1:], lag) if lag else calendar.adjust(days[1:], cells["payment_roll"])
    kept = {column: cells[column] for column in ("side", "currency", "due_today")}
    return kept | {"payment_dates": paid.tolist(), "notional": amounts.tolist()}
