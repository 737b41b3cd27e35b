"""What the experiments share: their options, their figures, and their table of the paper's numbers beside ours."""

from __future__ import annotations

import argparse
import csv
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, SupportsFloat

import jax

import jxva.deal as jd

COARSE = jd.PDE(cells=256, steps=64)  # ample for a figure
REGRESSION = jd.LSM(paths=2**14, fit_paths=2**13, steps=40)
DEEP = jd.DeepBSDE(paths=2**14, steps=40)
_COLUMNS = ("case", "paper", "jxva", "error", "cause of any difference", "check")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999933")


class Row(NamedTuple):
    case: str
    paper: float | str  # words, if the paper gives no number
    jxva: float
    error: float  # a one-deal solver's own estimate, or a book's standard error
    cause: str
    check: float | None  # the figure worked out again as `cause` says

    def cells(self) -> tuple[str, ...]:
        paper = self.paper if isinstance(self.paper, str) else _number(self.paper)
        check = "" if self.check is None else _number(self.check, self.error)
        error = _number(self.error, digits=2) if self.error > 1e-9 else "0"
        return self.case, paper, _number(self.jxva, self.error), error, self.cause, check


def _number(value: float, error: float = 0.0, digits: int = 7) -> str:
    """To that many digits, or to the second digit of the error if that comes sooner."""
    if abs(value) < 1e-9:
        return "0"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    if error:
        places = min(places, 1 - math.floor(math.log10(error)))
    return f"{round(value, max(places, 0)):,.10g}"


@dataclass
class Experiment:
    """Gathers one paper's results in `out`, as `NAME.csv`, `NAME.md` and a `NAME-FIGURE` picture for each figure."""

    name: str
    out: Path
    quick: bool
    picture_format: str
    rows: list[Row] = field(default_factory=list)

    @property
    def pde(self) -> jd.PDE:
        return COARSE if self.quick else jd.PDE()

    def add(
        self,
        case: str,
        paper: SupportsFloat | str,
        ours: SupportsFloat,
        error: SupportsFloat = 0.0,
        cause: str = "",
        check: SupportsFloat | None = None,
    ) -> None:
        paper = paper if isinstance(paper, str) else float(paper)
        row = Row(case, paper, float(ours), float(error), cause, None if check is None else float(check))
        if not all(math.isfinite(cell) for cell in row if isinstance(cell, float)):
            raise RuntimeError(f"{case}: the result is not finite")
        self.rows.append(row)

    @contextmanager
    def figure(self, name: str, panels: int = 1, columns: int = 3) -> Iterator[Sequence[Any]]:
        """Yield the axes of that many panels, then save the figure. Labelled lines get a legend."""
        import matplotlib as mpl
        from matplotlib.figure import Figure

        columns = min(panels, columns)
        rows = -(-panels // columns)
        style = {
            "axes.prop_cycle": mpl.cycler(color=_COLOURS),
            "axes.grid": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 11,
            "grid.color": "#e4e8ec",
            "legend.frameon": False,
            "legend.fontsize": 9,
            "axes.axisbelow": True,
            "svg.fonttype": "none",
            "svg.hashsalt": "jxva",  # the same bytes on every run
        }
        with mpl.rc_context(style):  # type: ignore[arg-type]
            figure = Figure(figsize=(4.4 * columns + 2 * (columns == 1), 3.4 * rows), layout="constrained")
            axes = [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
            yield axes
            for panel in axes:
                if panel.get_legend() is None and panel.get_legend_handles_labels()[0]:
                    panel.legend()
            figure.savefig(self.out / f"{self.name}-{name}.{self.picture_format}", metadata={"Date": None})

    def finish(self) -> str:
        """Write the table, and return it as Markdown."""
        with (self.out / f"{self.name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([Row._fields, *self.rows])
        cells = [row.cells() for row in self.rows]
        table = "".join(f"| {' | '.join(row)} |\n" for row in (_COLUMNS, ["---"] * len(_COLUMNS), *cells))
        (self.out / f"{self.name}.md").write_text(table, encoding="utf-8")
        return table


def main(
    name: str, about: str | None, parts: Sequence[Callable[[Experiment], None]], arguments: list[str] | None = None
) -> None:
    """Read the options, run the parts in turn, and print the table."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the table and the figures go")
    parser.add_argument("--quick", action="store_true", help="coarse settings and fewer cases, as in the tests")
    parser.add_argument("--format", choices=("svg", "png"), default="svg", help="of the figures")
    options = parser.parse_args(arguments)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out {options.out}: {error.strerror}")
    jax.config.update("jax_enable_x64", True)
    experiment = Experiment(name, options.out, options.quick, options.format)
    for part in parts:
        print(f"{name}: {part.__name__.replace('_', ' ')}", file=sys.stderr)
        part(experiment)
    print(experiment.finish(), end="")
