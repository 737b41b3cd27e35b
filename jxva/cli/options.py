"""Arguments and options that several commands on a book take."""

from pathlib import Path
from typing import Annotated

import typer

BookFile = Annotated[Path, typer.Argument(metavar="BOOK.toml", help="The book.")]
Paths = Annotated[int | None, typer.Option(metavar="N", help="Paths to simulate; by default the book's.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Of the paths; by default the book's.")]
