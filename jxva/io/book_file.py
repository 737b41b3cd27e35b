"""A book's files, read in one pass that reports every fault."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from pathlib import Path

from jxva.book.book import Book, Inputs
from jxva.book.build import build
from jxva.book.checks import payoff_rows, universe_of
from jxva.book.settings import Settings
from jxva.errors import Faults
from jxva.io.fixings_file import read_fixings
from jxva.io.market_file import read_market
from jxva.io.toml_file import try_settings
from jxva.io.trades_file import read_trades
from jxva.market.fixings import Fixings
from jxva.market.indices import declare
from jxva.numerics.precision import require_x64
from jxva.products.scripted.product import Product
from jxva.products.table import Context
from jxva.products.types import resolve

_YEARS = range(1951, 2098)  # so that a book's hundred years lie within the calendars


def load_book(path: str | Path, *, payoffs: Sequence[Product] = ()) -> Book:
    """Read a book and the files that it names, and fit its model. `payoffs` are further trades, written in Python.

    Raises an `InputError` that lists every fault found.
    """
    require_x64()
    return build(read_inputs(Path(path), payoffs))


def read_inputs(path: Path, payoffs: Sequence[Product] = ()) -> Inputs:
    faults, file = Faults(), str(path)
    settings = try_settings(path, Settings, faults)
    if settings is None or settings.valuation_date.year not in _YEARS:
        if settings is not None:
            faults.add(f"{file}, valuation_date: must lie in the years {_YEARS[0]} to {_YEARS[-1]}")
        faults.raise_any()
    assert settings is not None
    market, trades_file, fixings_file = (
        path.parent / name.replace("\\", "/") for name in (settings.market, settings.trades, settings.fixings or "")
    )
    indices = declare(settings.indices, file, faults)
    universe = fixings = trades = None
    with faults.collecting():
        universe = universe_of(settings, read_market(market, settings, indices, faults), indices, file, faults)
    with faults.collecting():
        fixings = read_fixings(fixings_file, settings, indices, faults) if settings.fixings else Fixings()
    with faults.collecting():
        trades, where = read_trades(trades_file, settings, indices, faults)
    if universe is None or trades is None:
        faults.raise_any()
    assert universe is not None and trades is not None

    instruments = resolve(trades, Context(universe, fixings, where, faults))
    if payoffs:
        instruments.append(payoff_rows(payoffs, trades.id.tolist(), settings, universe, faults))
    faults.raise_any()
    assert fixings is not None
    files = [path, market, trades_file, *([fixings_file] if settings.fixings else [])]
    return Inputs(
        file,
        settings,
        universe,
        fixings,
        trades,
        instruments,
        tuple(payoffs),
        {str(each): _hash(each) for each in files},
    )


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
