"""What each part of an import works with."""

from __future__ import annotations

from functools import cache, partial
from pathlib import Path

from jxva.errors import Faults
from jxva.io.ore.draft import Draft, Needs
from jxva.io.ore.fallbacks import fallback_in_force
from jxva.io.ore.folder import Folder
from jxva.io.ore.names import Names
from jxva.io.ore.yield_curves import YieldCurves


class Job:
    """The portfolio is read first, and fills the `needs`. Each later part adds what those call for to the `draft`."""

    def __init__(self, master: Path, skip_unsupported: bool) -> None:
        self.faults, self.draft, self.needs, self.skip_unsupported = Faults(), Draft(), Needs(), skip_unsupported
        self.folder = Folder(master, self.faults)
        self.names = Names(self.folder, self.draft)
        self.fallback = cache(partial(fallback_in_force, self.folder))  # by the name of an index
        self.curves = YieldCurves(self.folder, self.draft, self.names)
