"""`jxva bsde`."""

from __future__ import annotations

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jxva.cli.command import command, stop_if_strict
from jxva.cli.progress import phase
from jxva.cli.startup import start_jax
from jxva.errors import Faults, InputError, described, suggestion

# Each solver's class in `jxva.bsde`, and its arguments.
_SOLVERS: dict[str, tuple[Any, ...]] = {
    "deep": ("DeepBSDE",),
    "lsm": ("LSM",),
    "ehj": ("EHanJentzen",),
    "dbdp1": ("DBDP", 1),
    "dbdp2": ("DBDP", 2),
    "splitting": ("DeepSplitting",),
    "raissi": ("Raissi",),
    "picard": ("MultilevelPicard",),
}
_FILES = "scores.csv", "error_against_time.svg"


@command
def bsde(
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{', '.join(_SOLVERS)}, or your own as FILE.py:NAME. By default all eight."),
    ] = None,
    problem: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A bundled one, or your own Case as FILE.py:NAME. By default all thirteen."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Runs of each solver on each problem.")] = 3,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"Write {' and '.join(_FILES)} here.")] = None,
) -> str:
    """Compare BSDE solvers on problems with known solutions. Options can be repeated; all of them takes hours."""
    start_jax()
    import jxva.bsde as kit
    from jxva.bsde.comparison import Score
    from jxva.io.output import check_output, write_csv, write_text
    from jxva.report.bsde_scores import score_chart, score_table

    def bundled(name: str) -> Any:
        if name not in _SOLVERS:
            raise InputError(f"solver: {name!r} is not one of {', '.join(_SOLVERS)}{suggestion(name, _SOLVERS)}")
        return getattr(kit, _SOLVERS[name][0])(*_SOLVERS[name][1:])

    faults = Faults()
    solvers = _chosen("solver", solver or list(_SOLVERS), bundled, kit.AbstractSolver, faults)
    cases = _chosen("problem", problem or list(kit.problems.NAMES), kit.problems.case, kit.Case, faults)
    for name in _FILES if out else ():
        with faults.collecting():
            check_output(Path(out or "", name), inputs=[])
    faults.raise_any()

    scores: list[Score] = []
    coming = kit.compare(solvers, cases, seeds)
    for case in cases:
        for name in solvers:
            phase(f"Solving {case} with {name}, {len(scores) + 1} of {len(cases) * len(solvers)}")
            scores.append(next(coming))
    stop_if_strict()
    if out:
        columns = dict(zip(scores[0]._fields, zip(*scores, strict=True), strict=True))
        write_csv(out / _FILES[0], {name: list(column) for name, column in columns.items()})
        if chart := score_chart(scores):
            write_text(out / _FILES[1], chart)
    return score_table(scores)


def _chosen(option: str, names: list[str], bundled: Callable[[str], Any], kind: type, faults: Faults) -> dict[str, Any]:
    found = {}
    for name in dict.fromkeys(names):
        file, _, own = name.rpartition(":")
        try:
            found[name if not file or own in found else own] = (
                _own(option, Path(file), own, kind) if file else bundled(name)
            )
        except InputError as error:
            faults.add(f"--{error}")
    return found


def _own(option: str, file: Path, name: str, kind: type) -> Any:
    """Runs the file. The name is of such a thing, or of a class or function that makes one with no arguments."""
    if not file.is_file():
        raise InputError(f"{option}: there is no file {file}")
    names = runpy.run_path(str(file))
    if name not in names:
        raise InputError(f"{option}: {file} defines no {name!r}{suggestion(name, names)}")
    thing = names[name]() if callable(names[name]) and not isinstance(names[name], kind) else names[name]
    if not isinstance(thing, kind):
        raise InputError(f"{option}: {name} in {file} must give a jxva.bsde.{kind.__name__}, not {described(thing)}")
    return thing
