"""Another market file for a book: the same quotes at other values."""

from __future__ import annotations

from pathlib import Path

import jax
import numpy as np

from jxva.book.book import Book
from jxva.book.fit_check import checked_model
from jxva.errors import Faults
from jxva.io.market_file import read_market
from jxva.market.dates import split_tenor
from jxva.market.quotes import Quotes
from jxva.market.sheet import Quote


def load_market(book: Book, path: str | Path) -> Quotes:
    """The book's quotes with the values of this file, which must have each of them, in any order, and no other."""
    universe, faults = book.inputs.universe, Faults()
    other = read_market(Path(path), book.inputs.settings, universe.curves.indices, faults)
    faults.raise_any()
    own = {_pillar(quote): place for place, quote in enumerate(universe.sheet.quotes) if quote.key.kind != "model"}
    values, rows = np.array(book.quotes.values), {}
    for quote in other.quotes:
        if (place := own.pop(_pillar(quote), None)) is None:
            faults.add(f"{quote.where}: {quote.key} is not among the book's quotes in {universe.sheet.source}")
        else:
            values[place], rows[place] = quote.value, quote.where
    for place in own.values():
        faults.add(f"{path}: lacks {book.quotes.keys[place]} ({universe.sheet.quotes[place].where})")
    faults.raise_any()
    quotes = Quotes(jax.device_put(values), book.quotes.keys)
    checked_model(universe, book.plan, quotes.values, rows)
    return quotes


def _pillar(quote: Quote) -> tuple[object, ...]:
    """The same for `12M`, `1Y` and that date."""
    kind, name, tenor = quote.key
    return kind, name, quote.day, split_tenor(tenor.split("x")[1]) if kind == "swaption_vol" else None
