"""Times `jxva run` on a book without initial margin and with SIMM on every path, as whole processes.

A first run starts with an empty compilation cache; a later run is the median of the repeats after it.
"""

import argparse
import json
import shutil
import tempfile
import tomllib
from pathlib import Path

from timing import JXVA, measure


def with_simm(book: Path, folder: Path) -> Path:
    """A copy of the book and its files, with SIMM in every netting set."""
    text = book.read_text(encoding="utf-8-sig")
    settings = tomllib.loads(text)
    if any("initial_margin" in terms for terms in settings["netting_sets"].values()):
        raise SystemExit(f"{book}: already has initial margin")
    for name in filter(None, (settings.get(key) for key in ("market", "trades", "fixings"))):
        if Path(name).name != name:
            raise SystemExit(f"{book}: {name} must lie beside the book")
        shutil.copy(book.parent / name, folder)
    tables = (
        f'\n[netting_sets.{json.dumps(name)}.initial_margin]\nmethod = "simm"\n' for name in settings["netting_sets"]
    )
    (folder / "margined.toml").write_text(text + "".join(tables), encoding="utf-8")
    return folder / "margined.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("book", type=Path, help="a book without initial margin")
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 21), metavar="N")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        books = {"no initial margin": arguments.book, "SIMM on every path": with_simm(arguments.book, folder)}
        options = ["--out", folder / "out", "--paths", arguments.paths]
        timings = {name: measure([*JXVA, "run", book, *options], arguments.repeats) for name, book in books.items()}
    print(f"| `jxva run`, {arguments.paths:,} paths | first run, s | later runs, s | peak, GB | later runs, ratio |")
    print("|---|---:|---:|---:|---:|")
    for name, timing in timings.items():
        print(f"| {name} | {timing.cells()} | {timing.later / timings['no initial margin'].later:.2f} |")


if __name__ == "__main__":
    main()
