"""`jxva example`."""

from pathlib import Path
from typing import Annotated

import typer

from jxva.io.examples import copy_example, examples


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Left out: list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Where to copy it; by default NAME.")] = None,
) -> None:
    """Copy a bundled example to edit, or list them."""
    if name is None:
        width = max(map(len, examples()))
        print(*(f"{name:{width}}  {about}" for name, about in examples().items()), sep="\n")
    else:
        print(*copy_example(name, folder or Path(name)), sep="\n")
