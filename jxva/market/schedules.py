"""The accrual periods of many legs at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from jxva.market.dates import Calendar, Dates, add_months, month_end
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import ranks


@dataclass(frozen=True, eq=False)
class Periods(Rows):
    """In order of leg, then of date. Dates are adjusted."""

    leg: Int[np.ndarray, " periods"]
    start: Dates
    end: Dates


def periods(
    start: Dates,
    maturity: Dates,
    months: Int[np.ndarray, " legs"],
    calendar: Calendar,
    end_of_month: Bool[np.ndarray, " legs"],
    after: np.datetime64,
) -> Periods:
    """Rolled backward from maturity, modified following. Periods that end well before `after` are left out."""
    span = (maturity.astype("datetime64[M]") - np.maximum(start, after).astype("datetime64[M]")).astype(int)
    counts = np.maximum(span // months + 2, 0)
    leg, place = ranks(counts)
    rolled = add_months(maturity[leg], (place + 1 - counts[leg]) * months[leg])
    if (sticky := end_of_month & (maturity == month_end(maturity))).any():
        rolled = np.where(sticky[leg], month_end(rolled), rolled)
    edges = calendar.adjust(np.maximum(rolled, start[leg]))
    kept = (leg[1:] == leg[:-1]) & (edges[1:] > edges[:-1])  # a stub may adjust to nothing
    return Periods(leg[1:][kept], edges[:-1][kept], edges[1:][kept])
