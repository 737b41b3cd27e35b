"""A jxva book as it is drawn up from ORE's files, with where each part of it came from."""

from __future__ import annotations

import datetime
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from jxva.io.ore.node import Node
from jxva.io.ore.text_data import Datum

Cells = dict[str, Any]  # one row of a table, by column


@dataclass
class Needs:
    """What the trades ask of the market, each with the first element that does."""

    currencies: dict[str, Node] = field(default_factory=dict)
    indices: dict[str, Node] = field(default_factory=dict)  # these two by the names that the book gives them
    fallbacks: dict[str, Node] = field(default_factory=dict)  # indices that have ceased, and need no curve
    deposits: dict[str, Node] = field(default_factory=dict)  # those whose rates are forecast over their own tenor
    european_swaptions: dict[str, Node] = field(default_factory=dict)  # by index
    bermudan_swaptions: dict[str, Node] = field(default_factory=dict)
    american_swaptions: dict[str, Node] = field(default_factory=dict)
    caplets: dict[str, Node] = field(default_factory=dict)
    fx_options: dict[str, Node] = field(default_factory=dict)  # by pair, such as EURUSD
    fx_fixings: dict[str, Node] = field(default_factory=dict)  # by ORE's index, such as FX-ECB-EUR-USD
    equities: dict[str, Node] = field(default_factory=dict)
    equity_options: dict[str, Node] = field(default_factory=dict)
    commodities: dict[str, Node] = field(default_factory=dict)
    commodity_options: dict[str, Node] = field(default_factory=dict)
    price_indices: dict[str, Node] = field(default_factory=dict)
    yoy_indices: dict[str, Node] = field(default_factory=dict)  # those of them that year-on-year legs read
    price_ends: dict[tuple[str, datetime.date], Node] = field(default_factory=dict)  # of each one's legs
    references: dict[str, Node] = field(default_factory=dict)  # the credit names of CDS
    netting_sets: dict[str, Node] = field(default_factory=dict)  # each with a trade's `Envelope`

    def add(self, other: Needs) -> None:
        """Take in another trade's."""
        for name, wanted in vars(other).items():
            for key, node in wanted.items():
                getattr(self, name).setdefault(key, node)


class Draft:
    """The book file's tables, and the rows of the market and fixings files."""

    def __init__(self) -> None:
        self.settings: dict[str, Any] = {}
        self.rows: dict[str, list[Cells]] = {"market": [], "fixings": []}
        self.row_origins: dict[str, list[str]] = defaultdict(list)  # by table
        self.key_origins: dict[tuple[str, ...], str] = {}
        self.notes: dict[str, None] = {}  # of what is not read, or is read otherwise than ORE reads it

    def table(self, *keys: str, origin: Node | None = None) -> dict[str, Any]:
        """The table of the book file under these keys, which is made if need be."""
        found = self.settings
        for key in keys:
            found = found.setdefault(key, {})
        if origin is not None:
            self.key_origins.setdefault(keys, origin.where)
        return found

    def quote(self, kind: str, name: str, tenor: str | datetime.date, datum: Datum, **further: str) -> None:
        """A row of the market file, with ORE's name. `further` may have its `strike` and `convention`."""
        row = {"kind": kind, "name": name, "tenor": str(tenor), "value": datum.value, **further, "quote_id": datum.id}
        self.rows["market"].append(row)
        self.row_origins["market"].append(f"{datum.where} ({datum.id})" if datum.id else datum.where)

    def note(self, cause: str) -> None:
        """Tell the user once of a setting that cannot change a result, or of a method that differs from ORE's."""
        self.notes[cause] = None
