"""The hedging sets of an SA-CCR trade list, whose pairs may be quoted either way round."""

import re

import numpy as np

from jxva.io.table import Codes, Rows, Table
from jxva.regulation.saccr.trades import Terms
from jxva.words import fold, meanings, pair_name

_COMMODITY_SETS = ("energy", "metals", "agricultural", "other")
# The market quotes a pair in this order, then any other currency, and JPY last.
_FIRST_CURRENCIES = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")


def read_hedging_sets(
    table: Table, of: dict[str, Rows], basis: Rows, netting_set: Codes
) -> tuple[Codes, list[str], Rows]:
    """Codes and names, and which rows quote their pair the other way round from their hedging set.

    A hedging set is quoted as its trades are, or as the market does where a netting set has trades both ways round.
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


def turned_round(terms: Terms, rows: Rows, is_pair: Rows) -> Terms:
    """The terms with these rows quoted the other way round. A call on USDEUR at K is a put on EURUSD at 1/K."""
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
