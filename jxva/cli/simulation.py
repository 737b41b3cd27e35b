"""What `jxva price` adds for the solvers by simulation: progress, further figures and files."""

from __future__ import annotations

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jxva.errors import InputError

if TYPE_CHECKING:
    from jxva.bsde.deep.training import Progress
    from jxva.deal import Deal, Solution

_FIGURES: tuple[str, ...] = ("standard_error", "lower_bound", "upper_bound")
_REPORT_EVERY = 200  # iterations


def show_progress(progress: Progress) -> None:
    if progress.iterations % _REPORT_EVERY == 0:
        iterations, loss, rate = progress
        print(f"training: {iterations:,} iterations, loss {loss:.3g}, learning rate × {rate:.2g}", file=sys.stderr)


def check_files(name: str, deal_file: Path, save: Path | None, exposure: Path | None, scheme: str | None) -> None:
    from jxva.io.output import check_output

    if save and name != "deep":
        raise InputError(f"--save: the {name} solver has no network to save")
    if exposure and (name not in ("lsm", "deep") or scheme == "plain"):
        raise InputError("--exposure: needs --solver deep, or lsm with its default scheme")
    if save and not save.parent.is_dir():
        raise InputError(f"--save {save}: there is no folder {save.parent}")
    for path in filter(None, (save, exposure)):
        check_output(path, inputs=[deal_file])


def write_files(deal: Deal, solver: Any, solution: Solution, save: Path | None, exposure: Path | None) -> None:
    import numpy as np

    from jxva.io.output import write_csv

    if training := solution.details.get("training"):
        solver = dataclasses.replace(solver, resume=training)
        if save:
            training.save(save)
    if exposure:
        profile = solver.exposure(deal)
        columns = {"time": profile.times, "epe": profile.epe, "ene": profile.ene, "pfe": profile.pfe}
        write_csv(exposure, {name: np.asarray(column) for name, column in columns.items()})


def figures(solution: Solution, *, json: bool) -> dict[str, Any]:
    """The table has no room for the loss history."""
    details = solution.details
    found = {key: details[key] for key in _FIGURES if key in details}
    return {**found, "losses": details["training"].losses} if json and "training" in details else found
