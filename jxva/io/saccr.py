"""The readers of SA-CCR's trade list and netting sets."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from jxva.errors import Faults, InputError, suggestion
from jxva.io.number_text import Decimal
from jxva.io.table import Codes, Rows, Table, read_table
from jxva.regulation.saccr.trades import ASSET_CLASSES, SUPERVISORY, TRANSACTIONS, Agreements, Terms, TradeList

MAX_AMOUNT = 1e18
MAX_YEARS = 200

_REQUIRED = ("trade_id", "netting_set", "asset_class", "notional", "mtm", "maturity", "direction")
_OPTIONAL = (
    *("hedging_set", "entity", "subclass", "start", "end", "option_type", "underlying_price", "strike", "exercise"),
    *("shift", "attachment", "detachment", "transaction", "basis", "exchanges"),
)
_NETTING_AMOUNTS = ("collateral", "threshold", "mta", "nica")
_COMMODITY_SETS = ("energy", "metals", "agricultural", "other")
_TRUTH = {"true": 1, "false": 0, "yes": 1, "no": 0, "y": 1, "n": 0, "1": 1, "0": 0}


def load_saccr(
    trades: str | Path, netting_sets: str | Path | None = None, *, decimal: Decimal | None = None
) -> TradeList:
    """Read and check a trade list. A netting set with no row in `netting_sets` is unmargined, with no collateral."""
    faults = Faults()
    read = partial(read_table, faults=faults, decimal=decimal, decimal_setting="--decimal")
    table = netting = None
    with faults.collecting():
        table = read(trades, _REQUIRED, _OPTIONAL, ignored=("trade_date", "trade_type"))
        if not len(table):
            raise InputError(f"{trades}: has a header but no rows")
    if netting_sets is not None:
        with faults.collecting():
            netting = read(netting_sets, ("netting_set", "margined"), (*_NETTING_AMOUNTS, "mpor_days"))
    if table is None:
        _agreements(netting, [])
        faults.raise_any()
    assert table is not None

    for column in ("trade_id", "netting_set", "asset_class", "direction"):
        table.require(column)
    netting_set, names = table.labels("netting_set")
    asset_class = table.choices("asset_class", ASSET_CLASSES)
    of = {name: asset_class == code for code, name in enumerate(ASSET_CLASSES)}
    transaction = np.maximum(table.choices("transaction", TRANSACTIONS), 0)
    table.reject((transaction == TRANSACTIONS.index("inflation")) & ~of["IR"], "an inflation trade's asset_class is IR")
    hedging_set, hedging_sets, reversed_pair = _hedging_sets(table, of, transaction == TRANSACTIONS.index("basis"))
    entity, entities, subclass = _entities(table, of, netting_set)
    terms = _terms(table, of, reversed_pair)
    names, agreements = _agreements(netting, names)
    faults.raise_any()

    table.warn_of_respellings("netting_set")
    table.warn_of_respellings("entity")
    ids, _ = table.labels("trade_id")
    table.warn(table.differs(ids, np.arange(len(table))), "this trade_id is also in an earlier row; both rows count")
    rate_options = of["IR"] & (terms.option != 0)
    table.warn(table.differs(hedging_set, terms.shift, rate_options), "Basel asks for one shift per currency")
    codes = netting_set, asset_class, transaction, hedging_set, entity, subclass
    return TradeList(table.text("trade_id"), names, hedging_sets, entities, *codes, terms, agreements)


def _hedging_sets(table: Table, of: dict[str, Rows], basis: Rows) -> tuple[Codes, list[str], Rows]:
    """Codes and names, and which rows quote their pair the other way round from its first appearance."""
    table.require("hedging_set", of["IR"] | of["FX"] | of["CO"])
    table.require("basis", basis, "name the two risk factors, as in SOFR/FEDFUNDS")
    table.reject(~basis & ~table.empty("basis"), "basis is given, but transaction is not 'basis'")
    table.choices("hedging_set", _COMMODITY_SETS, of["CO"])
    codes, names = table.labels("hedging_set", lambda name: re.sub(r"[\s/_-]", "", name).upper())
    for rows, letters, expected in ((of["IR"], 3, "a currency such as EUR"), (of["FX"], 6, "a pair such as EURUSD")):
        fits = np.array([not name or (len(name) == letters and name.isalpha()) for name in names], bool)
        table.reject_cells("hedging_set", rows & ~fits[codes], f"is not {expected}")

    bases, basis_names = table.labels("basis", lambda name: re.sub(r"\s*/\s*", "/", name).upper())
    form = np.select([of["IR"], of["FX"], of["CO"]], [1, 2, 3], 0)
    keys = (codes.astype(np.int64) * len(basis_names) + bases) * 4 + form
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    places: dict[str, int] = {}
    found = np.zeros((len(first), 2), np.int32)
    for key in np.argsort(first).tolist():
        row = first[key]
        name, pair = names[codes[row]], basis_names[bases[row]]
        name = ("", name, name, name.lower())[form[row]]
        label = f"{name} {pair}".strip()
        if pair:
            reverse = f"{name} {'/'.join(reversed(pair.split('/')))}".strip()
        else:
            reverse = name[3:] + name[:3] if of["FX"][row] else label
        flipped = label not in places and reverse in places
        found[key] = places.setdefault(reverse if flipped else label, len(places)), flipped
    return found[inverse, 0], list(places), found[inverse, 1] == 1


def _entities(table: Table, of: dict[str, Rows], netting_set: Codes) -> tuple[Codes, list[str], Codes]:
    named = of["CR"] | of["EQ"] | of["CO"]
    table.require("entity", named)
    table.require("subclass", named)
    entity, entities = table.labels("entity")
    subclass = np.zeros(len(table), np.int32)
    for asset_class, rows in of.items():
        known = {name: place for place, (owner, name) in enumerate(SUPERVISORY) if owner == asset_class}
        if "" in known:
            subclass[rows] = known[""]
            continue
        found = table.choices("subclass", known, rows, normalise=lambda name: name.rstrip("+-") or name)
        subclass += np.maximum(found, 0)
        clash = table.differs(netting_set.astype(np.int64) * len(entities) + entity, found, found >= 0)
        table.reject_cells("entity", clash, "has another subclass in an earlier row of its netting set")
    return np.where(named, entity, 0), entities, subclass


def _numbers(table: Table, column: str, rows: Rows | None, least: float, most: float, needed: str | None) -> np.ndarray:
    """Numbers within bounds; NaN where empty or bad. `needed` is why an empty cell is a fault, or None if it is not."""
    if needed is not None:
        table.require(column, rows, needed)
    values = table.numbers(column, rows)
    table.reject_cells(column, values < least, "must not be negative" if least == 0 else f"is below {least:g}")
    table.reject_cells(column, values > most, f"is above {most:g}{'; times are in years' * (most == MAX_YEARS)}")
    return np.where((values < least) | (values > most), np.nan, values)


def _terms(table: Table, of: dict[str, Rows], reversed_pair: Rows) -> Terms:
    numbers: Callable[..., np.ndarray] = partial(_numbers, table)
    periods = of["IR"] | of["CR"]
    start = numbers("start", periods, -MAX_YEARS, MAX_YEARS, "it is 0 for a trade that has begun")
    end = numbers("end", periods, 0, MAX_YEARS, "")
    table.reject(end < start, lambda i: f"end {end[i]:g} is before start {start[i]:g}")

    option_type = table.choices("option_type", ("call", "put"))
    options, linear = option_type >= 0, table.empty("option_type")
    table.reject(
        linear & ~table.empty("strike") & ~table.empty("exercise"), "has a strike and an exercise, but no option_type"
    )
    price, strike = (
        numbers(c, options, -MAX_AMOUNT, MAX_AMOUNT, "an option needs it") for c in ("underlying_price", "strike")
    )
    exercise = numbers("exercise", options, 0, MAX_YEARS, "an option needs it")
    shift = np.nan_to_num(numbers("shift", options, 0, MAX_AMOUNT, None))
    table.reject(
        np.minimum(price, strike) + shift <= 0,
        "underlying_price and strike must be positive; for negative rates, give a shift that lifts both above zero",
    )
    mixed = of["IR"] & ((np.abs(price) > 0.5) != (np.abs(strike) > 0.5)) & (np.abs(price - strike) > 0.5)
    table.warn(mixed, "one of underlying_price and strike looks like a percentage; write 3.5% or 0.035")

    tranche = ~table.empty("attachment") | ~table.empty("detachment")
    table.reject(
        tranche & (~of["CR"] | options), "attachment and detachment are for credit trades that are not options"
    )
    attachment, detachment = (numbers(c, tranche, 0, 1, "a tranche needs it") for c in ("attachment", "detachment"))
    table.reject(detachment <= attachment, "detachment must be above attachment")

    long = table.choices("direction", ("long", "short")) == 0
    terms = Terms(
        notional=numbers("notional", None, 0, MAX_AMOUNT, ""),
        value=numbers("mtm", None, -MAX_AMOUNT, MAX_AMOUNT, ""),
        start=start,
        end=end,
        maturity=numbers("maturity", None, 0, MAX_YEARS, ""),
        direction=np.where(long != reversed_pair, 1.0, -1.0),
        option=np.array([1.0, -1.0, 0.0])[option_type],
        price=price,
        strike=strike,
        exercise=exercise,
        shift=shift,
        attachment=attachment,
        detachment=detachment,
        exchanges=np.nan_to_num(numbers("exchanges", None, 1, 10_000, None), nan=1.0),
    )
    return Terms(*(np.where(np.isnan(column), 0.0, column) for column in terms))


def _agreements(table: Table | None, traded: list[str]) -> tuple[list[str], Agreements]:
    """The netting sets, those with trades first, and their terms."""
    if table is None:
        return traded, Agreements(np.zeros(len(traded), bool), *np.zeros((3, len(traded))))
    table.require("netting_set")
    table.require("margined")
    codes, listed = table.labels("netting_set")
    table.reject_cells("netting_set", table.differs(codes, np.arange(len(table))), "is also in an earlier row")
    margined = table.choices("margined", _TRUTH) == 1
    days = _numbers(table, "mpor_days", margined, 1, 2500, "a margined netting set needs it")
    table.warn(days < 5, "mpor_days is below every floor in the rule, and is used as it stands")
    collateral, threshold, mta, nica = (
        np.nan_to_num(_numbers(table, c, None, 0 if c in ("threshold", "mta") else -MAX_AMOUNT, MAX_AMOUNT, None))
        for c in _NETTING_AMOUNTS
    )
    places = {name: place for place, name in enumerate(dict.fromkeys([*traded, *listed]))}
    place = np.array([places[name] for name in listed], int)[codes]
    if traded:
        table.warn(
            place >= len(traded),
            lambda i: f"no trade is in netting set {listed[codes[i]]!r}{suggestion(listed[codes[i]], traded)}",
        )
    columns = np.zeros((4, len(places)))
    columns[:, place] = margined, collateral, margined * (threshold + mta - nica), np.nan_to_num(days)
    return list(places), Agreements(columns[0] == 1, *columns[1:])
