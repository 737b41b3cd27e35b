"""The scenarios file: one shift of some quotes a row."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jxva.book.book import Book
from jxva.errors import Faults, InputError, suggestion
from jxva.io.book_tables import LIKELY_PERCENT, dates_of, open_table, spelt_as, texts, warn_of_percentages
from jxva.io.market_file import KINDS
from jxva.market.dates import days_from
from jxva.market.quotes import QuoteKey, Quotes
from jxva.numerics.correlation import inconsistent

MAX_ROWS, MAX_SCENARIOS = 500_000, 5000
_KINDS, _TYPES = [*KINDS, "model"], ("absolute", "relative", "level")
_PARAMETERS = {  # what the book file allows
    "correlations.": (-1.0, 1.0),
    ".fx_jump.": (-0.999999, 10.0),
    ".volatility": (0.0, 3.0),
    ".mean_reversion": (-0.5, 2.0),
}


def load_scenarios(book: Book, path: str | Path) -> dict[str, Quotes]:
    """The book's quotes under each scenario of a file with the columns `scenario,kind,name,tenor,shift,type`."""
    faults, universe = Faults(), book.inputs.universe
    required, optional = ("scenario", "kind", "shift"), ("name", "tenor", "type")
    table = open_table(Path(path), book.inputs.settings, required, optional, faults, MAX_ROWS)
    for column in required:
        table.require(column)
    table.warn_of_respellings("scenario")
    (scenario, labels), keys = table.labels("scenario"), book.quotes.keys
    if not 1 <= len(labels) <= MAX_SCENARIOS:
        raise InputError(f"{path}: must have from 1 to {MAX_SCENARIOS:,} scenarios, not {len(labels):,}")
    kinds, types, shifts = table.choices("kind", _KINDS), table.choices("type", _TYPES), table.numbers("shift")
    names, points = texts(table, "name", spelt_as(key.name for key in keys)), table.tenors_or_dates("tenor")
    dates = dates_of(table, "tenor", ["" if "x" in str(point) else point for point in points], universe.today)
    likely = np.array([*(kind.likely for kind in KINDS.values()), np.inf])[kinds]
    warn_of_percentages(table, "shift", np.nan_to_num(shifts), np.where(types == 1, 10 * LIKELY_PERCENT, likely))

    values = np.tile(np.asarray(book.quotes.values), (len(labels), 1))
    last_rows = np.full(values.shape, -1)  # the row that moved each value last
    quotes = _Finder(book)
    sound = (kinds >= 0) & np.isfinite(shifts) & (table.empty("tenor") | np.array(points, bool))
    for row in np.flatnonzero(sound).tolist():
        day = None if np.isnat(dates[row]) else int(days_from(universe.today, dates[row]))
        with faults.collecting(table.where(row)):
            at = scenario[row], quotes.matching(QuoteKey(_KINDS[kinds[row]], names[row], str(points[row])), day)
            values[at] = (values[at] + shifts[row], values[at] * (1 + shifts[row]), shifts[row])[max(types[row], 0)]
            last_rows[at] = row
    for moved, rows in zip(values, last_rows, strict=True):
        for row, cause in _out_of_range(book, moved, rows):
            faults.add(f"{table.where(row)}: {cause}")
    faults.raise_any()
    return {label: Quotes(jax.device_put(moved), keys) for label, moved in zip(labels, values, strict=True)}


class _Finder:
    def __init__(self, book: Book) -> None:
        self._keys = book.quotes.keys
        self._kinds, self._names, self._tenors = np.array(self._keys).T
        self._days = np.array([quote.day for quote in book.inputs.universe.sheet.quotes])

    def matching(self, pattern: QuoteKey, day: int | None) -> np.ndarray:
        """An empty name or tenor matches all. A tenor matches however it is spelt."""
        found = (self._kinds == pattern.kind) & ((self._names == pattern.name) | (not pattern.name))
        if pattern.tenor:
            found &= (self._tenors == pattern.tenor) | ((self._days == day) & bool(day))
        if pattern.kind == "model" and not pattern.name:
            raise InputError("a model parameter needs its name, such as rates.EUR.mean_reversion")
        if not found.any():
            known = (str(key if pattern.tenor else key._replace(tenor="")) for key in self._keys)
            raise InputError(f"the book has no quote {pattern}{suggestion(str(pattern), known)}")
        return np.flatnonzero(found)


def _out_of_range(book: Book, values: np.ndarray, rows: np.ndarray) -> Iterator[tuple[int, str]]:
    """For one scenario: at most one fault for each row."""
    faults: dict[int, str] = {}
    for place in np.flatnonzero(rows >= 0):
        key = book.quotes.keys[place]
        if key.kind == "model":
            least, most = next((span for word, span in _PARAMETERS.items() if word in key.name), (-0.5, 1.0))
        else:
            least, most = KINDS[key.kind].least, KINDS[key.kind].most
        if not least <= values[place] <= most:
            faults.setdefault(rows[place], f"takes {key} to {values[place]:g}; it must be from {least:g} to {most:g}")
    places = book.plan.correlations
    row = np.append(rows, -1)[places].max()
    if row >= 0 and inconsistent(np.append(values, 0.0)[places] + np.eye(len(places))):
        faults.setdefault(row, "leaves correlations that are not positive semi-definite")
    yield from faults.items()
