"""`jxva run`."""

from __future__ import annotations

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jxva import __version__
from jxva.cli.books import open_book
from jxva.cli.command import command, start_on_book, stop_if_strict
from jxva.cli.options import BookFile, Paths, Seed, SkipUnsupported
from jxva.cli.progress import phase, phase_in_shares
from jxva.cli.startup import importing
from jxva.errors import Faults, recorded_warnings

if TYPE_CHECKING:
    from jxva.book.book import Book

JOURNAL = ".jxva-journal.npz"


@command
def run(
    file: BookFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    paths: Paths = None,
    seed: Seed = None,
    sensitivities: Annotated[
        str, typer.Option(metavar="M[,M…]", help="Differentiate npv, cva, dva, fca, fba, colva, mva, kva or total.")
    ] = "",
    sensitivity_seeds: Annotated[
        int, typer.Option(metavar="N", help="Repeat the sensitivities on so many seeds, for their standard errors.")
    ] = 1,
    allocation: Annotated[bool, typer.Option(help="Write each trade's share of each adjustment.")] = True,
    sa_cva: Annotated[bool, typer.Option("--sa-cva", help="Also write SA-CVA capital, from a second run.")] = False,
    threads: Annotated[int | None, typer.Option(metavar="N", help="By default one for each core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the blocks on this Dask cluster.")
    ] = None,
    float32: Annotated[bool, typer.Option("--float32", help="Use 32-bit paths, as suits a GPU.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from what an interrupted run finished.")] = False,
    skip_unsupported: SkipUnsupported = False,
    ore_reports: Annotated[
        bool, typer.Option("--ore-reports", help="Also write ORE's reports, in the folder ore of the results.")
    ] = False,
    compare: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Set ORE's results in this folder beside these.")
    ] = None,
) -> str:
    """Value a book: exposures, adjustments and sensitivities."""
    clock = _Clock()
    start_on_book(file)
    with importing():
        from jxva.book.results import measure_names
        from jxva.engine.run import run as run_book
        from jxva.io.output import check_output, output_folder, write_csv, write_text
        from jxva.io.result_tables import FILES, result_tables, sa_cva_table
        from jxva.report.run_page import run_page
        from jxva.report.run_summary import summary

    if sa_cva:
        from jxva.desk import sa_cva as standardised
    if ore_reports or compare:
        from jxva.cli.ore_results import OreOutput
    clock.lap("import")
    phase("Reading the book")
    faults = Faults()
    with faults.collecting():
        measures = measure_names(sensitivities)
    with faults.collecting():
        check_output(out, folder=True)
    with faults.collecting():
        ore = OreOutput(out, ore_reports, compare) if ore_reports or compare else None
    with faults.collecting():
        book = open_book(file, skip_unsupported)
        paths, seed = book.sample(paths, seed)
        if sa_cva:
            standardised.check_sa_cva(book)
        for name in (*(f"{name}.csv" for name in FILES), "report.html", "run.json"):
            check_output(out / name, inputs=book.inputs.hashes)
    faults.raise_any()
    stop_if_strict()
    clock.lap("read")
    if not resume:
        (out / JOURNAL).unlink(missing_ok=True)
    options: dict[str, Any] = {"sensitivities": measures, "allocation": allocation, "float32": float32}
    options["sensitivity_seeds"] = sensitivity_seeds
    phase("Compiling or loading programs")
    results = run_book(
        book,
        paths=paths,
        seed=seed,
        threads=threads,
        scheduler=scheduler,
        journal=out / JOURNAL,
        progress=phase_in_shares("Simulating"),
        **options,
    )
    if sa_cva:
        phase("Simulating for SA-CVA")
        with recorded_warnings() as further:
            capital = standardised.sa_cva(book, paths=paths, seed=seed, threads=threads, scheduler=scheduler)
        results = replace(results, warnings=tuple(dict.fromkeys([*results.warnings, *further])))
    tables = result_tables(book, results) | (ore.tables(book, results) if ore else {})
    clock.lap("simulate")
    stop_if_strict()
    phase("Writing the results")
    with output_folder(out, stale=[*(f"{name}.csv" for name in FILES), JOURNAL]) as folder:
        for name, columns in tables.items():
            write_csv(folder / name, columns)
        if sa_cva:
            write_csv(folder / "sa_cva.csv", sa_cva_table(capital.charges))
        write_text(folder / "report.html", run_page(book, results))
        clock.lap("write")
        record = {"paths": paths, "seed": seed, **options, "warnings": results.warnings, "notes": book.inputs.notes}
        write_text(folder / "run.json", _record(book, record, clock.seconds))
    if ore:
        ore.write_reports()
    return f"{summary(book, results)}\n{ore.summary if ore else ''}Results are in {out}; open {out / 'report.html'}."


class _Clock:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, phase: str) -> None:
        now = time.perf_counter()
        self.seconds[phase], self._last = round(now - self._last, 3), now


def _record(book: Book, options: dict[str, Any], seconds: dict[str, float]) -> str:
    """The settings include every default that was used."""
    import jax
    import msgspec
    import QuantLib as ql

    record = {"format": 1, "version": __version__, "jax": jax.__version__, "quantlib": ql.__version__}
    record |= {"device": jax.default_backend(), **options}
    record |= {"settings": msgspec.to_builtins(book.inputs.settings), "inputs": book.inputs.hashes, "seconds": seconds}
    return json.dumps(record, indent=2, ensure_ascii=False) + "\n"
