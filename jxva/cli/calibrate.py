"""`jxva calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from jxva.cli.books import open_book
from jxva.cli.command import command, start_on_book, stop_if_strict
from jxva.cli.options import BookFile, SkipUnsupported
from jxva.cli.progress import phase
from jxva.errors import Faults


@command
def calibrate(
    file: BookFile,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")] = None,
    skip_unsupported: SkipUnsupported = False,
    beta: Annotated[float, typer.Option(min=0.0, max=1.0, help="Of SABR, for the swaption smiles.")] = 0.0,
    shift: Annotated[float, typer.Option(min=0.0, max=1.0, help="Of SABR's rates: 0.02 is 2%.")] = 0.0,
) -> str:
    """Fit curves, credit and volatilities: errors by quote."""
    start_on_book(file)
    from jxva.desk import calibration
    from jxva.io.desk_tables import CALIBRATION_FILES, calibration_tables
    from jxva.io.output import check_output, output_folder, write_csv, write_text
    from jxva.report.calibration import calibration_page, calibration_summary

    phase("Reading the book")
    files, faults = (*CALIBRATION_FILES, "parameters.toml", "calibration.html"), Faults()
    with faults.collecting():
        if out:
            check_output(out, folder=True)
    with faults.collecting():
        book = open_book(file, skip_unsupported)
        for name in files if out and not faults else ():
            check_output(Path(str(out), name), inputs=book.inputs.hashes)
    faults.raise_any()
    stop_if_strict()
    phase("Calibrating")
    fit = calibration.calibrate(book, beta=beta, shift=shift)
    text = calibration_summary(fit)
    stop_if_strict()
    phase("Writing the results")
    if out:
        with output_folder(out, stale=files) as folder:
            for name, columns in calibration_tables(book, fit).items():
                write_csv(folder / name, columns)
            if fit.parameters():
                write_text(folder / "parameters.toml", fit.parameters())
            write_text(folder / "calibration.html", calibration_page(book, fit))
        text += f"\n\nResults are in {out}; open {out / 'calibration.html'}."
    return text
