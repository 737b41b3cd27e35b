"""`jxva crif`."""

from pathlib import Path
from typing import Annotated

import typer

from jxva.cli.books import open_book
from jxva.cli.command import command, start_on_book, stop_if_strict
from jxva.cli.options import BookFile, SkipUnsupported
from jxva.cli.progress import phase
from jxva.errors import Faults


@command
def crif(
    file: BookFile,
    out: Annotated[Path, typer.Option(metavar="CRIF.csv", help="The file to write.")],
    skip_unsupported: SkipUnsupported = False,
) -> str:
    """Today's SIMM sensitivities of a book, by trade."""
    start_on_book(file)
    from jxva.book.margin import crif as sensitivities
    from jxva.io.crif_writer import write_crif
    from jxva.io.output import check_output

    phase("Reading the book")
    faults = Faults()
    with faults.collecting():
        check_output(out)
    with faults.collecting():
        book = open_book(file, skip_unsupported)
        check_output(out, inputs=book.inputs.hashes)
    faults.raise_any()
    stop_if_strict()
    phase("Computing sensitivities")
    rows = sensitivities.crif(book)
    stop_if_strict()
    phase("Writing the results")
    write_crif(out, rows)
    trades = len(set(rows.trade.names) - {""})
    rest = " The rest have no risk left, or none that SIMM counts." if trades < len(book.trades) else ""
    return f"Wrote {len(rows):,} rows to {out}, for {trades:,} of the book's {len(book.trades):,} trades.{rest}"
