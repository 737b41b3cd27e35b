"""The columns of a trade's finer terms: stubs, coupon rules, currencies, barriers, premiums and breaks."""

from __future__ import annotations

import numpy as np

from jxva.io.book_tables import texts
from jxva.io.table import Rows
from jxva.io.trade_cells import TradeCells
from jxva.market.daily_rates import MAX_LOCKOUT, MAX_LOOKBACK
from jxva.market.dates import Dates
from jxva.market.schedules import STUBS
from jxva.products.table import BARRIER_TYPES, SETTLEMENTS

Columns = dict[str, np.ndarray]
_TWO_LEGS = "cross_currency_swap"
_NOT_FLOATING = "is for a floating leg, and this one is fixed"


def contract_columns(
    cells: TradeCells,
    currency: np.ndarray,
    index: np.ndarray,
    other: np.ndarray,
    underlying: np.ndarray,
    maturity: Dates,
) -> Columns:
    """As fields of `Trades`. `currency` is that column as the file has it, also where a type has no use for it."""
    for column, names in ("index", index), ("other_index", other):
        cells.refuse(column, cells.has_ceased(names), "has ceased, and only a multi_leg trade takes its fallback")
    return {
        "stub": cells.words("stub", STUBS).clip(0),
        "settlement": cells.words("settlement", SETTLEMENTS).clip(0),
        "resets": np.array([0.0, 1.0, -1.0])[cells.words("resets", ("none", "first", "other")).clip(0)],
        "near_strike": cells.numbers("near_strike"),
        "barrier": cells.numbers("barrier"),
        "barrier_type": cells.words("barrier_type", BARRIER_TYPES).clip(0),
        **_overnight(cells, index, other),
        **_coupons(cells, index, other),
        **_currencies(cells, currency, index, other, underlying),
        **_dates(cells, maturity, index, other, underlying),
    }


def _overnight(cells: TradeCells, index: np.ndarray, other: np.ndarray) -> Columns:
    found = {"lookback": cells.days("lookback", MAX_LOOKBACK), "lockout": cells.days("lockout", MAX_LOCKOUT)}
    found |= {column: cells.flags(column) for column in ("observation_shift", "averaging")}
    term = {"", *(name for name, each in cells.reader.indices.items() if not each.overnight)}
    for column, values in found.items():
        if values.any():
            without = np.array([x in term and y in term for x, y in zip(index, other, strict=True)], bool)
            cells.refuse(
                column,
                (values > 0) & without & cells.sound,
                "is for a leg on an overnight index, and this trade has none",
            )
    return found


def _coupons(cells: TradeCells, index: np.ndarray, other: np.ndarray) -> Columns:
    """Without a prefix they are of the first floating leg."""
    found, table, two_legs = dict[str, np.ndarray](), cells.table, cells.type_names == _TWO_LEGS
    for column, default in ("gearing", 1.0), ("coupon_cap", np.inf), ("coupon_floor", -np.inf):
        twin = f"other_{column}"
        own, others = (np.where(table.empty(each), default, cells.numbers(each)) for each in (column, twin))
        moved = (index == "") & (other != "") & table.empty(twin)
        for name, fixed in (column, (index == "") & ~moved), (twin, other == ""):
            cells.refuse(name, two_legs & fixed & ~table.empty(name), _NOT_FLOATING)
        found |= {column: np.where(moved, default, own), twin: np.where(moved, own, others)}
    for prefix in "", "other_":
        column = f"{prefix}gearing"
        cells.refuse(column, (found[column] == 0) & cells.sound, "must not be zero")
        crossed = (found[f"{prefix}coupon_floor"] > found[f"{prefix}coupon_cap"]) & cells.sound
        table.reject(crossed, "the coupon's floor lies above its cap")
        cells.sound &= ~crossed
    return found


def _currencies(
    cells: TradeCells, given: np.ndarray, index: np.ndarray, other: np.ndarray, underlying: np.ndarray
) -> Columns:
    """A cross-currency leg has an index, or else a currency and a rate."""
    table, two_legs = cells.table, cells.type_names == _TWO_LEGS
    found = {"currency": given, "other_currency": texts(table, "other_currency", str.upper)}
    for prefix, names in ("", index), ("other_", other):
        currency, rate, spread = (prefix + each for each in ("currency", "rate", "spread"))
        fixed = two_legs & (names == "")
        bare = fixed & table.empty(rate) & table.empty(currency)
        cells.require(f"{prefix}index", bare, f"a leg needs that, or {currency} and {rate}")
        for column in currency, rate:
            cells.require(column, fixed & ~bare, "a fixed leg needs it")
        cells.refuse(rate, two_legs & ~fixed & ~table.empty(rate), "is for a fixed leg, and this one has an index")
        cells.refuse(spread, np.nan_to_num(table.numbers(spread, fixed)) != 0, _NOT_FLOATING)
        _warn_of_other_currency(cells, currency, found[currency], names, underlying)
    return found | {"other_rate": cells.numbers("other_rate")}


def _warn_of_other_currency(
    cells: TradeCells, column: str, given: np.ndarray, index: np.ndarray, underlying: np.ndarray
) -> None:
    """Beside an index or an underlying, a currency only repeats theirs."""
    settings = cells.settings
    indices, priced = (
        {name: each.currency for table in tables for name, each in table.items()}
        for tables in ((cells.reader.indices, settings.inflation), (settings.equities, settings.commodities))
    )

    def own(row: int) -> list[str]:
        name = underlying[row]
        if index[row] in indices or name in priced:
            return [indices.get(index[row]) or priced[name]]
        return [name[:3], name[3:]] if name else [given[row]]

    odd: Rows = (given != "") & cells.table.empty("fixing_date") & (cells.type_names != "cds")
    odd[odd] = [given[row] not in own(row) for row in np.flatnonzero(odd).tolist()]
    cells.table.warn(odd, lambda row: f"{column} {given[row]!r} is not read: this trade is in {' and '.join(own(row))}")


def _dates(cells: TradeCells, maturity: Dates, *names: np.ndarray) -> Columns:
    found = {column: cells.dates(column, *names) for column in ("fixing_date", "premium_date", "break_date")}
    table, premium = cells.table, cells.amounts("premium")
    cells.require("currency", ~table.empty("fixing_date"), "a non-deliverable forward needs the one that it settles in")
    cells.refuse("fixing_date", found["fixing_date"] > maturity, "must not lie after the maturity")
    table.warn((premium > 0) & table.empty("premium_date"), "premium has no premium_date, and is taken as paid")
    cells.require("premium", found["premium_date"] > cells.reader.today, "a premium_date that is to come needs it")
    cause = "must lie after the valuation date; if that break was not used, give the next one or none"
    cells.refuse("break_date", found["break_date"] <= cells.reader.today, cause)
    found["break_date"] = np.where(found["break_date"] >= maturity, np.datetime64("NaT", "D"), found["break_date"])
    return found | {"premium": premium * ~np.isnat(found["premium_date"])}
