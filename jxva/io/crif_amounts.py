"""A CRIF's amounts in USD, and the margin rates of its trades under the schedule."""

import datetime
import math
import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jxva.io.table import Codes, Rows, Table
from jxva.regulation.basel import BASEL
from jxva.regulation.simm.crif import FIXED_AMOUNT, MULTIPLIER, NOTIONAL_FACTOR, Labels, is_type

MAX_AMOUNT = 1e18


def read_amounts(
    table: Table, risk_type: Codes, scheduled: Rows, fx: Mapping[str, float]
) -> tuple[Float[np.ndarray, " rows"], dict[str, float]]:
    """Each row's amount, and USD per unit of each currency that `fx` or a row with both amounts shows."""
    pure = is_type(risk_type, MULTIPLIER, NOTIONAL_FACTOR)
    used = (risk_type >= 0) & (scheduled | ~is_type(risk_type, "PV"))
    own, usd = (table.numbers(column, used, unscaled=pure) for column in ("Amount", "AmountUSD"))
    no_own, no_usd = table.empty("Amount"), table.empty("AmountUSD")
    table.reject(used & no_own & no_usd, f"{'AmountUSD' if table.has('AmountUSD') else 'Amount'} is missing")

    currency, names = table.labels("AmountCurrency", lambda name: name.upper().replace("CNH", "CNY"))
    rates = {"USD": 1.0}
    # The largest amount shows the rate with the least rounding.
    sizes = np.where(~pure & (np.sign(own) * np.sign(usd) > 0), np.abs(own), 0.0)
    largest = np.zeros(len(names))
    np.maximum.at(largest, currency, sizes)
    showing = np.flatnonzero((sizes > 0) & (sizes == largest[currency]))
    for row in showing[np.unique(currency[showing], return_index=True)[1]]:
        rates.setdefault(names[currency[row]], float(usd[row]) / float(own[row]))
    rates.pop("", None)
    rates |= _given_rates(table, fx)

    converted = used & ~pure & no_usd & ~no_own
    table.require("AmountCurrency", converted, "it is needed where there is no AmountUSD")
    rate = np.array([rates.get(name, np.nan) for name in names])[currency]
    unpriced = np.flatnonzero(converted & np.isnan(rate) & ~table.empty("AmountCurrency"))
    for row in unpriced[np.unique(currency[unpriced], return_index=True)[1]][:20]:
        name = names[currency[row]]
        cure = f"give the rate of {name!r} as --fx {name}USD=RATE" if name.isalpha() else f"{name!r} is no currency"
        table.faults.add(f"{table.where(row)}: has no AmountUSD; {cure}")

    with np.errstate(over="ignore"):
        amounts = np.where(pure & ~no_own, own, np.where(converted, own * rate, usd))
    # The column holds a percentage already, so "2.5%" there is 2.5.
    for row in np.flatnonzero(is_type(risk_type, NOTIONAL_FACTOR)).tolist():
        amounts[row] *= 100 if table.cell("AmountUSD" if no_own[row] else "Amount", row).endswith(("%", "bp")) else 1
    table.reject(np.abs(amounts) > MAX_AMOUNT, f"the amount is beyond the limit of {MAX_AMOUNT:g}")
    table.reject(is_type(risk_type, MULTIPLIER) & (amounts < 1), "a multiplier must be at least 1")
    table.reject(is_type(risk_type, NOTIONAL_FACTOR, FIXED_AMOUNT) & (amounts < 0), "an add-on must not be negative")
    return np.where(used, amounts, 0.0), rates


def _given_rates(table: Table, fx: Mapping[str, float]) -> dict[str, float]:
    rates = {}
    for pair, rate in fx.items():
        match = re.fullmatch(r"([A-Z]{3})/?([A-Z]{3})", pair.upper().replace("CNH", "CNY"))
        if not match or match.groups().count("USD") != 1:
            table.faults.add(f"--fx {pair!r}: expected a pair with USD, such as EURUSD or USDJPY")
        elif not (math.isfinite(rate) and rate > 0):
            table.faults.add(f"--fx {pair}: the rate must be a positive number, not {rate}")
        else:
            rates.update({match[1]: rate} if match[2] == "USD" else {match[2]: 1 / rate})
    return rates


def read_schedule_rates(
    table: Table, kind: Codes, portfolio: Labels, trade: Labels, valuation_date: datetime.date | None
) -> Float[np.ndarray, " rows"]:
    """The margin per unit of each notional. `kind` is the risk type of rows under the schedule, else −1."""
    notional, value = is_type(kind, "Notional"), is_type(kind, "PV")
    if not (notional | value).any():
        return np.zeros(len(table))
    table.require("TradeID", notional | value, "the schedule pairs each trade's Notional and PV rows by it")
    key = portfolio.codes.astype(np.int64) * len(trade.names) + trade.codes
    table.reject(notional & ~np.isin(key, key[value]), "this trade under the schedule has no PV row")
    table.reject(value & ~np.isin(key, key[notional]), "this trade under the schedule has no Notional row")

    classes = BASEL["schedule"]["rates"]
    table.require("ProductClass", notional)
    rates = np.array([*classes.values(), [0.0] * 3])[table.choices("ProductClass", tuple(classes), notional)]
    dated = rates[:, 0] != rates[:, -1]
    table.require("EndDate", dated, "the schedule's rate depends on it")
    end = table.dates("EndDate", dated)
    if valuation_date:
        today = np.full(len(table), np.datetime64(valuation_date, "D"))
    else:
        today, undated = table.dates("ValuationDate", dated), np.flatnonzero(dated & table.empty("ValuationDate"))
        if undated.size:
            table.faults.add(f"{table.where(undated[0])}: the schedule needs --valuation-date, or a ValuationDate")
    table.reject_cells("EndDate", end < today, "is before the valuation date")
    month = today.astype("datetime64[M]")
    anniversaries = (
        (month + np.timedelta64(12 * years, "M")).astype("datetime64[D]") + (today - month)
        for years in BASEL["schedule"]["maturity_edges"]
    )
    return rates[np.arange(len(table)), sum(end >= anniversary for anniversary in anniversaries)]
