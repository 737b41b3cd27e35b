"""The SIMM risk factors that one netting set's trades can have."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
from jaxtyping import Bool, Int

from jxva.book.settings import Settings
from jxva.errors import InputWarning
from jxva.market.curves import Curves
from jxva.market.flows import FlowRows
from jxva.market.indices import Index
from jxva.models.universe import Universe
from jxva.products.cash import CashRows
from jxva.products.forward import ShareRows
from jxva.products.payoff import PayoffRows
from jxva.products.positions import Instruments
from jxva.products.table import Trades
from jxva.products.types import in_class
from jxva.products.vanilla import VanillaRows

Kind = TypeVar("Kind")
_SUB_CURVES = {0: "OIS", 1: "Libor1m", 3: "Libor3m", 6: "Libor6m", 12: "Libor12m"}  # by the index's months


class Group(NamedTuple):
    """One currency within one product class."""

    equity: bool  # the product class is Equity, and not RatesFX
    currency: int
    name: str
    curves: tuple[int, ...]  # the discount curve first
    sub_curves: tuple[str, ...]


class Share(NamedTuple):
    unit: int
    currency: int
    name: str
    bucket: str


class Pair(NamedTuple):
    equity: bool  # the product class, as for a group
    currencies: tuple[int, int]
    name: str


class Layout(NamedTuple):
    groups: tuple[Group, ...]
    shares: tuple[Share, ...]
    pairs: tuple[Pair, ...]  # those with options

    @staticmethod
    def of(settings: Settings, universe: Universe, trades: Trades, instruments: Sequence[Instruments]) -> Layout:
        names, curves = universe.drivers.units, universe.curves
        projections: dict[tuple[bool, int], set[int]] = {}
        for flows in of_kind(instruments, FlowRows):
            codes = (flows.curve.astype(int) * len(names) + flows.currency) * 2 + is_equity(flows, trades)
            for code in np.unique(codes).tolist():
                curve, currency = divmod(code // 2, len(names))
                projections.setdefault((bool(code % 2), currency), set()).add(curve)
        units = {unit for rows in of_kind(instruments, ShareRows) for unit in rows.unit.tolist()}
        pairs = set()
        for rows in of_kind(instruments, VanillaRows):
            for unit, currency in set(zip(rows.unit.tolist(), rows.currency.tolist(), strict=True)):
                if unit < len(curves.currencies):
                    pairs.add((False, (min(unit, currency), max(unit, currency))))
                else:
                    units.add(unit)
        for observed in (each.observed(universe) for rows in of_kind(instruments, PayoffRows) for each in rows.payoff):
            units |= (equities := {unit for unit in observed.units if unit >= len(curves.currencies)})
            pairs |= {(bool(equities), (min(each), max(each))) for each in observed.assets if each[0] not in equities}
            projections.setdefault((bool(equities), 0), set())
        shares = [
            Share(unit, universe.drivers.sides(names[unit])[1], names[unit], _bucket(settings, names[unit]))
            for unit in sorted(units)
        ]
        of_pairs = [(equity, each) for equity, pair in pairs for each in pair]
        for key in of_pairs + [(True, share.currency) for share in shares]:
            projections.setdefault(key, set())
        return Layout(
            tuple(_group(curves, *key, used) for key, used in sorted(projections.items())),
            tuple(shares),
            tuple(Pair(equity, pair, names[pair[0]] + names[pair[1]]) for equity, pair in sorted(pairs)),
        )

    @property
    def width(self) -> int:
        """The most curves that any group has."""
        return max(len(group.curves) for group in self.groups)

    def group_of(self, equity: Bool[np.ndarray, "*rows"] | bool, currency: Int[np.ndarray, "*rows"]) -> np.ndarray:
        keys = [group.equity * 2**16 + group.currency for group in self.groups]
        return np.searchsorted(keys, equity * 2**16 + np.asarray(currency, int))

    def curve_of(self, group: Int[np.ndarray, " rows"], curve: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
        """Each curve's place in its group. An index that projects on the discount curve has that curve's."""
        places = np.zeros((len(self.groups), 1 + max(curve.max(initial=0), *(max(g.curves) for g in self.groups))), int)
        for row, each in zip(places, self.groups, strict=True):
            row[list(each.curves)] = np.arange(len(each.curves))
        return places[group, curve]


def of_kind(instruments: Sequence[Instruments], kind: Callable[..., Kind]) -> list[Kind]:
    """The tables of a class, which may be abstract, that have any rows."""
    return [cast(Kind, rows) for rows in instruments if isinstance(rows, cast(type, kind)) and len(rows)]


def is_equity(flows: FlowRows, trades: Trades) -> Bool[np.ndarray, " flows"]:
    """The product class belongs to the trade, so the price paid under an equity forward is in Equity."""
    forwards = trades.number[in_class(trades, "equity")] if isinstance(flows, CashRows) else []
    return np.isin(flows.trade, forwards)


def index_of(curves: Curves, number: int) -> Index:
    """The index whose standard swaps give a curve's par rates. A discount curve of no index is overnight."""
    if number >= len(curves.currencies):
        return curves.projected[number - len(curves.currencies)]
    name, currency = curves.names[number], curves.currencies[number]
    own = [index for index in curves.indices.values() if index.currency == currency]
    plain = Index(name, currency, 0, "ACT/365F", own[0].calendar_name if own else "WEEKENDS", 0, 2, 12, "ACT/365F")
    return [*(index for index in own if index.name == name), *(index for index in own if index.overnight), plain][0]


def _group(curves: Curves, equity: bool, currency: int, used: set[int]) -> Group:
    others = [n for n in sorted(used - {currency}) if index_of(curves, n).name != curves.names[currency]]
    months = (index_of(curves, number).months for number in (currency, *others))
    labels = tuple(_SUB_CURVES[min(_SUB_CURVES, key=lambda known: abs(known - each))] for each in months)
    return Group(equity, currency, curves.currencies[currency], (currency, *others), labels)


def _bucket(settings: Settings, name: str) -> str:
    if (bucket := settings.equities[name].simm_bucket) is None:
        warnings.warn(f"equities.{name} has no simm_bucket, so SIMM puts it in Residual", InputWarning, stacklevel=1)
    return str(bucket or "Residual")
