"""ORE's files of market quotes and fixings: a date, a name and a value on each line."""

from __future__ import annotations

import datetime
import hashlib
import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jxva.errors import Faults, InputError, warn
from jxva.io.ore.node import Node, date, flag, number, shown
from jxva.io.text_file import encoding_of, read_bytes

MAX_BYTES = 2**29

Line = tuple[datetime.date, str, str, str]  # a date, a name, a value, and where they stand


class Datum(NamedTuple):
    """One quote or fixing, under ORE's name for it."""

    id: str
    value: float
    where: str

    @property
    def parts(self) -> list[str]:
        """Those of its name, between the slashes."""
        return self.id.split("/")


class MarketData:
    """The quotes of the valuation date. Of two under one name the first counts, as in ORE."""

    def __init__(self, source: str, lines: Iterable[Line], today: datetime.date) -> None:
        self.source, self._lines = source, dict[str, list[tuple[str, str]]]()
        for day, name, value, where in lines:
            if day == today:
                self._lines.setdefault(name, []).append((value, where))
        if not self._lines:
            raise InputError(f"{self.source}: has no quotes for the valuation date, {today}")

    def get(self, name: str) -> Datum | None:
        """The quote of exactly this name."""
        if name not in self._lines:
            return None
        (text, where), *others = self._lines[name]
        if rival := next((place for value, place in others if value != text), None):
            warn(f"{rival}: {name} is given again at another value; the first counts ({where})")
        return Datum(name, _number(text, where), where)

    def require(self, name: str, by: Node) -> Datum:
        """As `get`, but the element that names it is at fault if there is none."""
        if (found := self.get(name)) is None:
            raise by.fault(f"{self.source} has no quote {shown(name)}")
        return found

    def matching(self, pattern: str) -> list[Datum]:
        """Those whose names fit a pattern with `*` in it, in the file's order."""
        prefix, escaped = pattern.partition("*")[0], re.sub(r"[?[]", r"[\g<0>]", pattern)
        names = (name for name in self._lines if name.startswith(prefix) and fnmatchcase(name, escaped))
        return list(filter(None, map(self.get, names)))

    def listed(self, node: Node, path: str = "Quotes/Quote") -> list[Datum]:
        """Those that the elements at this path name. One that the market lacks is left out, as ORE leaves it."""
        found, lacking = [], []
        for each in (each for each in node.all(path) if each.text):
            found += (own := self.matching(each.text) if "*" in each.text else [*filter(None, [self.get(each.text)])])
            if not own and not each.value(flag, each.attributes.get("optional") or "N"):
                lacking.append(each)
        if lacking:
            more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
            warn(f"{lacking[0].where}: {self.source} lacks {lacking[0].text}{more}, so the curve does without")
        return list(dict.fromkeys(found))


def read_fixings(lines: Iterable[Line], names: Container[str], faults: Faults) -> dict[str, dict[datetime.date, Datum]]:
    """Those of these `names`, which are in upper case, by date. Of two for one date the first counts."""
    found: dict[str, dict[datetime.date, Datum]] = defaultdict(dict)
    for day, name, value, where in lines:
        if name.upper() in names:
            with faults.collecting():
                found[name.upper()].setdefault(day, Datum(name, _number(value, where), where))
    return found


def _number(text: str, where: str) -> float:
    try:
        return number(text)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_lines(files: Sequence[Path], faults: Faults, hashes: dict[str, str]) -> Iterator[Line]:
    """Each file's SHA-256 goes into the `hashes`."""
    dated = cache(date)
    for path in files:
        data, bad, place = read_bytes(path, MAX_BYTES), list[str](), f"{path}, line"
        hashes[str(path)] = hashlib.sha256(data).hexdigest()
        text = data.decode(encoding_of(data, path)).replace(",", " ").replace(";", " ")
        for row, line in enumerate(text.splitlines(), 1):
            cells = [cell.strip('"') for cell in line.split()] if '"' in line else line.split()
            if not cells or cells[0].startswith("#"):
                continue
            try:
                if len(cells) != 3:
                    raise InputError("expected a date, a name and a value")
                yield dated(cells[0]), cells[1], cells[2], f"{place} {row}"
            except InputError as error:
                bad.append(f"{place} {row}: {error}")
        for fault in bad[:20] + [f"{path}: has {len(bad) - 20:,} more such lines"] * (len(bad) > 20):
            faults.add(fault)
