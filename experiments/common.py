"""What the experiments share: their options, their figures, and their table of the paper's numbers beside ours."""

from __future__ import annotations

import argparse
import csv
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

_COLUMNS = ("case", "paper", "jxva", "error", "cause of any difference")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999933")


@dataclass
class Experiment:
    """Gathers one paper's results in `out`, as `NAME.csv`, `NAME.md` and `NAME-FIGURE.svg`."""

    name: str
    out: Path
    quick: bool
    rows: list[tuple[str, float | str, float, float, str]] = field(default_factory=list)

    def add(self, case: str, paper: Any, ours: Any, error: Any = 0.0, cause: str = "") -> None:
        """One row. `paper` is a number, or words if the paper gives none; `error` is our estimate of our own."""
        if not np.isfinite([float(ours), float(error)]).all():
            raise RuntimeError(f"{case}: the result is not finite")
        self.rows.append((case, paper if isinstance(paper, str) else float(paper), float(ours), float(error), cause))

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
            "svg.fonttype": "none",
            "svg.hashsalt": "jxva",  # the same bytes on every run
        }
        with mpl.rc_context(style):  # type: ignore[arg-type]
            figure = Figure(figsize=(4.4 * columns + (columns == 1), 3.4 * rows), layout="constrained")
            axes = [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
            yield axes
            for panel in axes:
                if panel.get_legend() is None and panel.get_legend_handles_labels()[0]:
                    panel.legend(frameon=False, fontsize=9)
            figure.savefig(self.out / f"{self.name}-{name}.svg", metadata={"Date": None})

    def finish(self) -> str:
        """Write the table, and return it as Markdown."""
        with (self.out / f"{self.name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([("case", "paper", "jxva", "error", "cause"), *self.rows])
        cells = [
            (case, paper if isinstance(paper, str) else f"{paper:,.7g}", f"{ours:,.7g}", f"{error:.1g}", cause)
            for case, paper, ours, error, cause in self.rows
        ]
        table = "".join(f"| {' | '.join(row)} |\n" for row in (_COLUMNS, ["---"] * len(_COLUMNS), *cells))
        (self.out / f"{self.name}.md").write_text(table, encoding="utf-8")
        return table


def main(
    name: str, about: str | None, parts: Sequence[Callable[[Experiment], None]], arguments: list[str] | None = None
) -> None:
    """Read `--out` and `--quick`, run the parts in turn, and print the table."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the table and the figures go")
    parser.add_argument("--quick", action="store_true", help="coarse settings and fewer cases, as in the tests")
    options = parser.parse_args(arguments)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out {options.out}: {error.strerror}")
    jax.config.update("jax_enable_x64", True)
    experiment = Experiment(name, options.out, options.quick)
    for part in parts:
        print(f"{name}: {part.__name__.replace('_', ' ')}", file=sys.stderr)
        part(experiment)
    print(experiment.finish(), end="")
