"""The writer of a book's CRIF."""

from pathlib import Path

from jxva.book.margin.crif import BookCrif
from jxva.io.output import write_csv


def write_crif(path: str | Path, crif: BookCrif) -> None:
    """Write what `jxva.crif` gave as a CSV file, which appears whole or not at all."""
    write_csv(path, crif.columns)
