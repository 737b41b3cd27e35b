"""ORE's `CPI` and `YY` legs as rows of the legs file."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jxva.io.ore import inflation_curves, names
from jxva.io.ore.amortisation import steps
from jxva.io.ore.draft import Cells
from jxva.io.ore.node import Node, date, flag, number, one_of
from jxva.io.ore.schedules import schedule_dates

if TYPE_CHECKING:
    from jxva.io.ore.legs import LegReader

_IS_LINEAR = one_of({"Linear": True, "Flat|AsIndex": False})
_OPTIONS = "Caps/Cap", "Floors/Floor", "FinalFlowCap", "FinalFlowFloor"


def price_leg(node: Node, kind: str, cells: Cells, reader: LegReader) -> Cells:
    """From the `cells` of its side, schedule, day count and notionals."""
    data, job = node.child(f"{kind}LegData"), reader.job
    name, curve = data.get("Index", str), inflation_curves.configured(job, "Zero", data.child("Index"))
    if inflation_curves.currency_of(curve) != cells["currency"]:
        raise data.child("Index").unsupported(f"an index of another currency on a leg in {cells['currency']}")
    if any(data.values(path, str) for path in _OPTIONS):
        raise data.unsupported("a cap or a floor on inflation")
    if "reset_currency" in cells or node.values("PaymentDates/PaymentDate", str):
        raise node.unsupported("an inflation leg with an FXReset or PaymentDates")
    data.ignore("NakedOption", *(path.partition("/")[0] for path in _OPTIONS))
    reader.needs.price_indices.setdefault(name, data.child("Index"))
    reader.needs.price_ends.setdefault((name, cells.get("maturity") or cells["dates"][-1]), curve)

    def usual() -> Node:
        if (found := job.folder.conventions.get(f"{name}_INFLATIONSWAP")) is None:
            raise data.fault(f"leaves a term to the convention {name}_INFLATIONSWAP, and there is none")
        return found

    lag = data.get("ObservationLag", inflation_curves.lag, "") or usual().get("ObservationLag", inflation_curves.lag)
    cells = cells | {"price_index": name, "observation_lag": lag}
    if kind == "YY":
        return _year_on_year(node, data, cells, reader)
    linear = data.get("Interpolation", _IS_LINEAR) if data.get("Interpolation", str, "") else None
    linear = usual().get("Interpolated", flag) if linear is None else linear
    return _cumulative(node, data, cells | {"interpolated": str(linear).lower()}, reader)


def _cumulative(node: Node, data: Node, cells: Cells, reader: LegReader) -> Cells:
    """A schedule of one date has no coupon, and then the `StartDate` counts."""
    for tag in "Initial", "Amortizing":
        if node.get(f"Notionals/Exchanges/Notional{tag}Exchange", flag, False):
            reader.job.draft.note("a CPI leg exchanges no notional but the final one, as in ORE")
    cells |= {"indexation": "cumulative", "initial_exchange": False, "interim_exchange": False}
    cells["rate"] = steps(data, "Rates/Rate") or [data.get("Rates/Rate", number)]
    if (base := data.get("BaseCPI", number, None)) is not None and base <= 0:
        raise data.child("BaseCPI").fault("must be above zero")
    if len(dates := schedule_dates(cells, reader.names)) == 1 and "dates" in cells:
        if (start := data.get("StartDate", date)) >= dates[0]:
            raise data.child("StartDate").fault("must lie before the schedule's date")
        cells |= {"dates": [start, *dates], "roll": "unadjusted", "rate": 0.0}
    data.ignore("StartDate")
    if data.get("SubtractInflationNotionalAllCoupons", flag, False):
        cells["coupon_on"] = "growth"
    if data.get("SubtractInflationNotional", flag, False) and cells["final_exchange"]:
        cells["final_on"] = "growth"
    return cells | {"base_level": base}


def _year_on_year(node: Node, data: Node, cells: Cells, reader: LegReader) -> Cells:
    """Its `FixingDays` are calendar days, and its level is never interpolated."""
    if any(cells[f"{each}_exchange"] for each in ("initial", "interim", "final")):
        raise node.child("Notionals").unsupported("an exchange of notional on a year-on-year leg")
    data.only("IrregularYoY", flag, False)
    reader.needs.yoy_indices.setdefault(cells["price_index"], data.child("Index"))
    days = data.get("FixingDays", names.lag)
    cells |= {"indexation": "year_on_year", "interpolated": "false"}
    cells["observation_lag"] += f"{days}D" * (days > 0)
    cells["coupon_on"] = "ratio" if data.get("AddInflationNotional", flag, False) else None
    return cells | {"gearing": steps(data, "Gearings/Gearing"), "spread": steps(data, "Spreads/Spread")}
