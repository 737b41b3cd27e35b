"""Profiles that a book may ask for and that no adjustment reads: SIMM by margin type, and real-world exposure.

Each takes a pass of its own over the grid, forward only, so the rest of a run is the same with and without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from jxva.book.book import Book
from jxva.book.buckets import SIMM_PARTS
from jxva.book.netting_set import NettingSet
from jxva.book.results import REAL_WORLD
from jxva.engine.job import Job
from jxva.engine.stages import Progress, Stages
from jxva.engine.tally import Arrays
from jxva.models.model import Model
from jxva.products.positions import CAPITAL, MARGIN

if TYPE_CHECKING:
    from jxva.book.real_world import Shifts


class FurtherPass(NamedTuple):
    """Over some of a book's netting sets."""

    sets: dict[int, NettingSet]  # by their places in the book
    names: dict[str, str]  # of the profiles that it gives, each with its name in the results
    shifts: Shifts | None  # of the paths, under the real-world measure

    def add_to(
        self, results: Sequence[Arrays], stages: Stages, threads: int | None, scheduler: str | None, report: Progress
    ) -> None:
        """The `results` are those of all the book's netting sets."""
        run, real_world = stages.job, self.shifts is not None
        quantile = run.quantile if real_world else None
        job = Job(run.paths, run.seed, float32=run.float32, quantile=quantile, undiscounted=real_world)
        found = stages.on_grid(list(self.sets.values()), job, self.shifts, threads, scheduler, report)
        for place, arrays in zip(self.sets, found, strict=True):
            results[place].update({f"profile/{new}": arrays[f"profile/{old}"] for old, new in self.names.items()})


def further_passes(book: Book, model: Model) -> list[FurtherPass]:
    """Those that the book's settings ask for."""
    settings, passes = book.inputs.settings, []
    if settings.xva.simm_split:
        from jxva.book.margin.simm import with_margin_types

        sets = {n: with_margin_types(x.without(CAPITAL)) for n, x in enumerate(book.sets) if MARGIN in x.overlays}
        passes.append(FurtherPass(sets, {name: name for name in SIMM_PARTS}, None))
    if settings.real_world:
        from jxva.book.real_world import real_world_shifts

        sets = {n: each.without(CAPITAL) for n, each in enumerate(book.sets)}
        names = {name.replace("ee", "epe"): f"real_world_{name}" for name in REAL_WORLD}
        passes.append(FurtherPass(sets, names, real_world_shifts(book, model)))
    return passes
