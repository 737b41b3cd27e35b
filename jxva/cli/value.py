"""`jxva value`."""

from pathlib import Path
from typing import Annotated

import typer

from jxva.cli.books import open_book
from jxva.cli.command import command, start_on_book, stop_if_strict
from jxva.cli.options import BookFile, SkipUnsupported
from jxva.cli.progress import phase
from jxva.errors import Faults, InputError


@command
def value(
    file: BookFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    sensitivities: Annotated[str, typer.Option(metavar="npv", help="Differentiate the values by every quote.")] = "",
    skip_unsupported: SkipUnsupported = False,
) -> str:
    """Today's values, cash flows and curves, with no paths."""
    start_on_book(file)
    from jxva.book.results import measure_names
    from jxva.engine import today
    from jxva.io.output import check_output, output_folder, write_csv
    from jxva.io.result_tables import VALUE_FILES, value_tables
    from jxva.report.run_summary import value_summary

    phase("Reading the book")
    files, faults = [f"{name}.csv" for name in VALUE_FILES], Faults()
    with faults.collecting():
        if others := [name for name in measure_names(sensitivities) if name != "npv"]:
            raise InputError(f"sensitivities: {others[0]} needs paths, so ask jxva run for it; here there is only npv")
    with faults.collecting():
        check_output(out, folder=True)
    with faults.collecting():
        book = open_book(file, skip_unsupported, for_today=True)
        for name in files:
            check_output(out / name, inputs=book.inputs.hashes)
    faults.raise_any()
    stop_if_strict()
    phase("Valuing")
    values = today.value(book, sensitivities=bool(measure_names(sensitivities)))
    phase("Writing the results")
    with output_folder(out, stale=files) as folder:
        for name, columns in value_tables(book, values).items():
            write_csv(folder / name, columns)
    return f"{value_summary(book, values.npv)}\nResults are in {out}."
