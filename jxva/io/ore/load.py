"""ORE's folder as a book: it is written as jxva's files, and those are read as any others are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from jxva.book.book import Book, Inputs
from jxva.errors import reworded
from jxva.io.ore.convert import BOOK, Converted, convert


def load_folder(
    master: Path, skip_unsupported: bool, read: Callable[[Path], Inputs], build: Callable[[Inputs], Book]
) -> Book:
    """`read` takes a book file."""
    with TemporaryDirectory(prefix="jxva-") as folder:
        converted = convert(master, Path(folder), skip_unsupported)
        with reworded(converted.in_ores_terms):
            return build(_from_ore(read(Path(folder) / BOOK), converted))


def _from_ore(inputs: Inputs, converted: Converted) -> Inputs:
    """With ORE's files as its own, for any later message."""
    sheet = inputs.universe.sheet
    sheet.quotes[:] = [replace(quote, where=converted.in_ores_terms(quote.where)) for quote in sheet.quotes]
    sheet.source = file = str(converted.master)
    fixings = replace(inputs.fixings, source=file)
    inputs = replace(inputs, file=file, fixings=fixings, hashes=converted.hashes, flipped=converted.flipped)
    return replace(inputs, skipped=converted.skipped, notes=[*converted.draft.notes])
