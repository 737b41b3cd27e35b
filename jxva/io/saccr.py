"""The readers of SA-CCR's trade list and netting sets."""

import datetime
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jxva.errors import Faults, InputError, suggestion, warn
from jxva.io.date_text import DateOrder
from jxva.io.header import Layout
from jxva.io.number_text import Decimal
from jxva.io.saccr_times import MAX_YEARS, Times
from jxva.io.table import Codes, Rows, Table, read_table
from jxva.io.units import out_of_scale, percent, warn_of_units
from jxva.regulation.basel import rating_band
from jxva.regulation.saccr.trades import ASSET_CLASSES, SUPERVISORY, TRANSACTIONS, Agreements, Terms, TradeList
from jxva.words import fold, meanings, pair_name, plain

MAX_AMOUNT = 1e18

_TRADES = Layout(
    ("trade_id", "netting_set", "asset_class", "notional", "mtm", "maturity", "direction"),
    (
        *("hedging_set", "entity", "subclass", "start", "end", "option_type", "underlying_price", "strike"),
        *("exercise", "shift", "attachment", "detachment", "transaction", "basis", "exchanges", "valuation_date"),
    ),
    expected=("trade_date", "trade_type"),
    stand_ins={"end": "maturity"},
)
_NETTING_AMOUNTS = ("collateral", "threshold", "mta", "nica")
_NETTING_SETS = Layout(("netting_set", "margined"), (*_NETTING_AMOUNTS, "mpor_days"))
_COMMODITY_SETS = ("energy", "metals", "agricultural", "other")
_FIRST_CURRENCIES = (
    "EUR",
    "GBP",
    "AUD",
    "NZD",
    "USD",
    "CAD",
    "CHF",
)  # the market quotes a pair in this order, JPY last


def load_saccr(
    trades: str | Path,
    netting_sets: str | Path | None = None,
    *,
    valuation_date: datetime.date | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Decimal | None = None,
    date_order: DateOrder | None = None,
) -> TradeList:
    """Read and check a trade list. A netting set with no row in `netting_sets` is unmargined, with no collateral.

    Times that are dates count from `valuation_date`, or else from the column of that name. `columns` gives your own
    headers the names of known columns, or "" to waive them.
    """
    faults = Faults()

    def read(path: str | Path, layout: Layout) -> Table:
        own = replace(layout, own=columns or {})
        return read_table(path, own, faults=faults, decimal=decimal, date_order=date_order)

    table = netting = None
    with faults.collecting():
        table = read(trades, _TRADES)
        if not len(table):
            raise InputError(f"{trades}: has a header but no rows")
    if netting_sets is not None:
        with faults.collecting():
            netting = read(netting_sets, _NETTING_SETS)
    if table is None:
        _agreements(netting, [])
        faults.raise_any()
    assert table is not None

    amounts = [(table, "notional"), (table, "mtm"), *((netting, column) for column in _NETTING_AMOUNTS if netting)]
    if len(currencies := sorted({each.unit(column).currency for each, column in amounts} - {""})) > 1:
        faults.add(f"{trades}: the headers give amounts in {' and '.join(currencies)}; all must be in one currency")
    for column in ("trade_id", "netting_set", "asset_class", "direction"):
        table.require(column)
    netting_set, names = table.labels("netting_set")
    asset_class = table.choices("asset_class", ASSET_CLASSES)
    of = {name: asset_class == code for code, name in enumerate(ASSET_CLASSES)}
    transaction = np.maximum(table.choices("transaction", TRANSACTIONS), 0)
    table.reject((transaction == TRANSACTIONS.index("inflation")) & ~of["IR"], "an inflation trade's asset_class is IR")
    is_basis, is_volatility = (transaction == TRANSACTIONS.index(name) for name in ("basis", "volatility"))
    hedging_set, hedging_sets, turned = _hedging_sets(table, of, is_basis, netting_set)
    entity, entities, subclass = _entities(table, of, netting_set)
    terms = _turned(_terms(table, of, Times(table, valuation_date)), turned & ~is_volatility, of["FX"] & ~is_basis)
    names, agreements = _agreements(netting, names)
    faults.raise_any()

    table.warn_of_respellings("netting_set")
    table.warn_of_respellings("entity")
    table.warn_of_respellings("trade_id")
    ids, _ = table.labels("trade_id")
    table.warn(table.differs(ids, np.arange(len(table))), "this trade_id is also in an earlier row; both rows count")
    rate_options = of["IR"] & (terms.option != 0)
    table.warn(table.differs(hedging_set, terms.shift, rate_options), "Basel asks for one shift per currency")
    codes = netting_set, asset_class, transaction, hedging_set, entity, subclass
    return TradeList(table.text("trade_id"), names, hedging_sets, entities, *codes, terms, agreements)


def _hedging_sets(table: Table, of: dict[str, Rows], basis: Rows, netting_set: Codes) -> tuple[Codes, list[str], Rows]:
    """Codes and names, and which rows quote their pair the other way round from their hedging set.

    That is quoted as its trades are, or as the market does where a netting set has trades both ways round.
    """
    table.require("hedging_set", of["IR"] | of["FX"] | of["CO"])
    table.require("basis", basis, "name the two risk factors, as in SOFR/FEDFUNDS")
    table.reject(~basis & ~table.empty("basis"), "basis is given, but transaction is not 'basis'")
    table.choices("hedging_set", _COMMODITY_SETS, of["CO"])
    codes, names = table.labels("hedging_set", lambda name: re.sub(r"[\s/_-]", "", pair_name(name)))
    for rows, letters, expected in ((of["IR"], 3, "a currency such as EUR"), (of["FX"], 6, "a pair such as EURUSD")):
        fits = np.array([not name or (len(name) == letters and name.isalpha()) for name in names], bool)
        table.reject_cells("hedging_set", rows & ~fits[codes], f"is not {expected}")

    bases, basis_names = table.labels("basis", lambda name: re.sub(r"\s*/\s*", "/", name).upper())
    form = np.select([of["IR"], of["FX"], of["CO"]], [1, 2, 3], 0)
    keys = (codes.astype(np.int64) * len(basis_names) + bases) * 4 + form
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    places: dict[str, int] = {}
    found = np.zeros((len(first), 3), np.int32)  # a spelling's place, its reverse's, and whether that one is usual
    for key in np.argsort(first).tolist():
        row = first[key]
        name, pair = names[codes[row]], basis_names[bases[row]]
        name = ("", name, name, meanings(_COMMODITY_SETS).get(fold(name), ""))[form[row]]
        label = reverse = f"{name} {pair}".strip()
        if pair:
            reverse = f"{name} {'/'.join(reversed(pair.split('/')))}".strip()
        elif of["FX"][row]:
            reverse = name[3:] + name[:3]
        own, other = (places.setdefault(each, len(places)) for each in (label, reverse))
        found[key] = own, other, other < own if pair else _rank(reverse[:3]) < _rank(label[:3])
    own, other, unusual = found[inverse].T
    in_set = netting_set.astype(np.int64) * len(places)
    turned = (unusual == 1) & np.isin(in_set + other, in_set + own)
    return np.where(turned, other, own), list(places), turned


def _rank(currency: str) -> tuple[int, str]:
    """Of two currencies, the lower one comes first in their pair."""
    last = len(_FIRST_CURRENCIES) + (currency == "JPY")
    return _FIRST_CURRENCIES.index(currency) if currency in _FIRST_CURRENCIES else last, currency


def _turned(terms: Terms, rows: Rows, is_pair: Rows) -> Terms:
    """With these rows quoted the other way round. A call on USDEUR at K is a put on EURUSD at 1/K."""
    options = rows & is_pair & (terms.option != 0)
    price, strike = (
        np.divide(1, x + terms.shift, x.copy(), where=options & (x + terms.shift > 1e-300))
        for x in (terms.price, terms.strike)
    )
    return terms._replace(
        direction=np.where(rows & ~options, -terms.direction, terms.direction),
        option=np.where(options, -terms.option, terms.option),
        price=price,
        strike=strike,
        shift=np.where(options, 0.0, terms.shift),
    )


def _entities(table: Table, of: dict[str, Rows], netting_set: Codes) -> tuple[Codes, list[str], Codes]:
    named = of["CR"] | of["EQ"] | of["CO"]
    table.require("entity", named)
    table.require("subclass", of["CR"], "write unrated for a name that has no rating")
    table.require("subclass", named & ~of["CR"])
    entity, entities = table.labels("entity")
    subclass = np.zeros(len(table), np.int32)
    for asset_class, rows in of.items():
        known = {name: place for place, (owner, name) in enumerate(SUPERVISORY) if owner == asset_class}
        if "" in known:
            subclass[rows] = known[""]
            continue
        found = table.choices("subclass", known, rows, normalise=_band if asset_class == "CR" else None)
        subclass += np.maximum(found, 0)
        clash = table.differs(netting_set.astype(np.int64) * len(entities) + entity, found, found >= 0)
        table.reject_cells("entity", clash, "has another subclass in an earlier row of its netting set")
    return np.where(named, entity, 0), entities, subclass


def _band(rating: str) -> str:
    with suppress(InputError):
        return rating_band(rating)
    return rating


def _words(table: Table, column: str, usual: tuple[str, str], further: list[tuple[Rows, dict[str, int]]]) -> Codes:
    """0 or 1 for the `usual` words, which some asset classes have `further` words for; −1 where empty or bad."""
    known, rest = {word: place for place, word in enumerate(usual)}, ~np.any([rows for rows, _ in further], 0)
    found = [table.choices(column, words | known, rows) for rows, words in [*further, (rest, {})]]
    return np.max(found, 0)


def _numbers(table: Table, column: str, rows: Rows | None, least: float, most: float, needed: str | None) -> np.ndarray:
    """Numbers within bounds; NaN where empty or bad. `needed` is why an empty cell is a fault, or None if it is not."""
    if needed is not None:
        table.require(column, rows, needed)
    values = table.numbers(column, rows)
    table.reject_cells(column, values < least, "must not be negative" if least == 0 else f"is below {least:g}")
    table.reject_cells(column, values > most, f"is above {most:g}")
    return np.where((values < least) | (values > most), np.nan, values)


def _terms(table: Table, of: dict[str, Rows], times: Times) -> Terms:
    numbers: Callable[..., np.ndarray] = partial(_numbers, table)
    periods, all_rows = of["IR"] | of["CR"], np.ones(len(table), bool)
    # In a file that has only one of the two, it stands for both; but an option may expire before its period ends.
    last = "maturity" if table.has("maturity") else "end"
    maturity, matured = times.years(last, all_rows), times.passed(last)
    table.warn(matured, "the trade has matured, so it has no add-on; its mtm still counts")
    table.warn((maturity == 0) & ~matured, "the trade matures today, and counts with the least maturity of the rule")
    start = times.years("start", periods, "it is 0 for a trade that has begun", -MAX_YEARS)
    to_maturity = periods & table.empty("option_type") & (not table.has("end"))
    end = np.where(to_maturity, maturity, times.years("end", periods & ~to_maturity))
    table.reject(end < start, lambda i: f"end {end[i]:g} is before start {start[i]:g}")

    option_type = _words(
        table, "option_type", ("call", "put"), [(of["IR"], {"payer": 0, "cap": 0, "receiver": 1, "floor": 1})]
    )
    options, linear = option_type >= 0, table.empty("option_type")
    table.reject(
        linear & ~table.empty("strike") & ~table.empty("exercise"), "has a strike and an exercise, but no option_type"
    )
    price, strike = (
        numbers(c, options, -MAX_AMOUNT, MAX_AMOUNT, "an option needs it") for c in ("underlying_price", "strike")
    )
    exercise = times.years("exercise", options, "an option needs it")
    shift = np.nan_to_num(numbers("shift", options, 0, MAX_AMOUNT, None))
    table.reject(
        np.minimum(price, strike) + shift <= 0,
        "underlying_price and strike must be positive; for negative rates, give a shift that lifts both above zero",
    )
    _warn_of_odd_levels(table, of["IR"], {"underlying_price": price, "strike": strike})

    tranche = ~table.empty("attachment") | ~table.empty("detachment")
    table.reject(
        tranche & (~of["CR"] | options), "attachment and detachment are for credit trades that are not options"
    )
    attachment, detachment = (numbers(c, tranche, 0, 1, "a tranche needs it") for c in ("attachment", "detachment"))
    table.reject(detachment <= attachment, "detachment must be above attachment")

    swaps = (of["IR"] & linear, {"payer": 0, "receiver": 1})
    protection = (of["CR"] & linear, {"bought protection": 0, "sold protection": 1})
    long = _words(table, "direction", ("long", "short"), [swaps, protection]) == 0
    terms = Terms(
        notional=numbers("notional", None, 0, MAX_AMOUNT, "") * ~matured,
        value=numbers("mtm", None, -MAX_AMOUNT, MAX_AMOUNT, ""),
        start=start,
        end=end,
        maturity=maturity,
        direction=np.where(long, 1.0, -1.0),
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


def _warn_of_odd_levels(table: Table, is_rate: Rows, levels: dict[str, np.ndarray]) -> None:
    """An option's price and strike, each beside the other."""
    for (column, values), (name, others) in zip(levels.items(), reversed(levels.items()), strict=True):
        odd = is_rate & out_of_scale(values, others, 0.1) & (np.abs(values) > np.abs(others))
        warn_of_units(table, column, values, odd, others, partial(_beside, name, others))
    with np.errstate(all="ignore"):
        far = ~is_rate & (np.abs(np.log10(levels["strike"] / levels["underlying_price"])) > 1.5)
    table.warn(far, "underlying_price and strike are a factor of 30 or more apart; both must be in one unit")


def _beside(name: str, rates: np.ndarray, row: int) -> str:
    return f"beside the {name} of {percent(rates[row])}"


def _margin_days(table: Table, margined: Rows) -> np.ndarray:
    """In business days, whether a cell says `10`, `10BD` or `10 days`."""
    tenors = table.tenors("mpor_days")
    counts = [re.fullmatch(r"(\d+)B?D", tenor) for tenor in tenors]
    spelt = margined & np.array(list(map(bool, counts)), bool)
    days = _numbers(table, "mpor_days", margined & ~spelt, 1, 2500, "a margined netting set needs it")
    return np.where(spelt, [int(count[1]) if count else 0 for count in counts], days)


def _agreements(table: Table | None, traded: list[str]) -> tuple[list[str], Agreements]:
    """The netting sets, those with trades first, and their terms."""
    if table is None:
        return traded, Agreements(np.zeros(len(traded), bool), *np.zeros((3, len(traded))))
    table.require("netting_set")
    table.require("margined")
    if not len(table):
        warn(f"{table.path}: has no rows, so no netting set has collateral")
    by_form = {plain(name): name for name in traded}
    codes, listed = table.labels("netting_set", lambda name: by_form.get(plain(name), name))
    table.reject_cells("netting_set", table.differs(codes, np.arange(len(table))), "is also in an earlier row")
    margined = table.choices("margined", ("false", "true")) == 1
    days = _margin_days(table, margined)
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
