"""Finding a table's header, and matching its names to the columns that a reader knows."""

import difflib
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from jxva.errors import Faults, InputWarning

HEADER_SEARCH_ROWS = 50


def fold(name: str) -> str:
    """A name without its case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name).casefold()


@dataclass(frozen=True)
class Layout:
    """The columns that a reader knows. `ignored` names are expected extras, never taken for misspellings."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    ignored: Sequence[str] = ()
    stand_ins: Mapping[str, str] = field(default_factory=dict)  # for a required column; never taken for misspelt

    @cached_property
    def _known(self) -> dict[str, str]:
        names = {name: name for name in (*self.required, *self.optional, *self.stand_ins)} | dict(self.aliases)
        return {fold(spelling): name for spelling, name in names.items()}

    def column_of(self, cell: object) -> str | None:
        return self._known.get(fold(cell).lstrip("#")) if isinstance(cell, str) else None

    def find_header(self, rows: Sequence[Sequence[object]]) -> tuple[tuple[int, int], int]:
        """How many required and how many known columns the likeliest header names, and its place in `rows`."""
        scores = []
        for row in rows:
            found = {self.stand_ins.get(name, name) for name in map(self.column_of, row) if name}
            scores.append((len(found.intersection(self.required)), len(found)))
            if found and found.issuperset(self.required):
                break
        best = max(scores, default=(0, 0))
        return best, scores.index(best) if scores else 0

    def positions(self, header: Sequence[object], where: str, faults: Faults) -> dict[str, int]:
        """The place of each known column. A repeated, missing or misspelt one is a fault."""
        places: dict[str, int] = {}
        extras = []
        for place, cell in enumerate(header):
            name = self.column_of(cell)
            if name is None:
                extras.append(str(cell).strip())
            elif places.setdefault(name, place) != place:
                faults.add(f"{where}: the column {name!r} appears more than once")
        absent = {spelling: name for spelling, name in self._known.items() if name not in {*places, *self.stand_ins}}
        ignored = set(map(fold, self.ignored))
        explained = {self.stand_ins[name] for name in places if name in self.stand_ins}
        for extra in extras:
            name, likeness = _nearest(fold(extra), absent) if fold(extra) not in ignored else ("", 0.0)
            if likeness >= 0.8 or (likeness >= 0.6 and name in self.required):
                explained.add(name)
                faults.add(f"{where}: unknown column {extra!r}; did you mean {name!r}?")
            elif likeness >= 0.7:
                message = f"{where}: the column {extra!r} is ignored; did you mean {name!r}?"
                warnings.warn(message, InputWarning, stacklevel=2)
        for name in self.required:
            if name not in places and name not in explained:
                faults.add(f"{where}: the column {name!r} is missing")
        return places


def _nearest(extra: str, absent: Mapping[str, str]) -> tuple[str, float]:
    def likeness(spelling: str) -> float:
        # "spread (bp)" holds the spread, in a unit that the cells do not show.
        if re.fullmatch(rf"{re.escape(spelling)}(?:\W.*|bps?|pct)", extra):
            return 1.0
        if len(extra) > 3 and sorted(extra) == sorted(spelling):
            return 0.9
        return difflib.SequenceMatcher(None, extra[:100], spelling).ratio()

    return max(((name, likeness(s)) for s, name in absent.items()), key=lambda pair: pair[1], default=("", 0.0))
