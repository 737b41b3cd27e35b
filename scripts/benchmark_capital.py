"""Times `jxva run` on a book with and without capital, as whole processes. Prints a Markdown table.

The book must have no [capital] or [counterparties]. A first run starts with an empty compilation cache; a later run is
the median of the repeats after it.
"""

import argparse
import json
import shutil
import tempfile
import tomllib
from pathlib import Path

from timing import JXVA, measure

METHODS = {"none": None, "SA-CCR": "saccr", "CEM": "cem"}


def capital_tables(settings: dict, method: str) -> str:
    """Every counterparty is a BBB company."""
    names = dict.fromkeys(terms["counterparty"] for terms in settings["netting_sets"].values())
    party = 'kind = "corporate"\nrating = "BBB"\nsector = "industry"\n'
    parties = "".join(f"[counterparties.{json.dumps(name)}]\n{party}" for name in names)
    return f'\n[capital]\ncost = 0.1\nexposure = "{method}"\n{parties}'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("book", type=Path, help="a book file, or a folder with book.toml; the folder is copied")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 21), metavar="N")
    arguments = parser.parse_args()
    book = arguments.book / "book.toml" if arguments.book.is_dir() else arguments.book
    if not book.is_file():
        parser.error(f"there is no file {book}")
    text = book.read_text(encoding="utf-8")
    settings = tomllib.loads(text)
    if {"capital", "counterparties"} & set(settings):
        parser.error(f"{book} already has [capital] or [counterparties]")

    print("| capital | first run, s | later run, s | peak memory, GB | later run over that without |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(book.parent, Path(folder, "book"), copy_function=shutil.copyfile) / book.name
        timings = {}
        for label, method in METHODS.items():
            copy.write_text(text + (capital_tables(settings, method) if method else ""), encoding="utf-8")
            timing = timings[label] = measure([*JXVA, "run", copy, "--out", Path(folder, "out")], arguments.repeats)
            print(f"| {label} | {timing.cells()} | {timing.later / timings['none'].later:.2f} |", flush=True)


if __name__ == "__main__":
    main()
