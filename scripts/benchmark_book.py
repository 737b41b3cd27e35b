"""Times `jxva run` beside a peer. Prints a Markdown table for each part.

The peer's runner is a command that takes `BOOK.toml --out DIR` and either `--sensitivities` or `--engine NAME`. The
book maker takes `N DIR [--currencies 3] [--netting-sets K]` and writes a book of N swaps on 8,192 paths.
"""

import argparse
import csv
import datetime
import re
import shlex
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
from timing import JXVA, Timing, measure, once

import jxva


class Bench:
    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.arguments, self.folder = arguments, folder

    def book(self, swaps: int, currencies: int = 1, sets: int = 1) -> Path:
        folder = self.folder / f"book-{swaps}-{currencies}-{sets}"
        options = [swaps, folder, "--currencies", currencies, "--netting-sets", sets]
        subprocess.run([*shlex.split(self.arguments.make_book), *map(str, options)], check=True)
        return folder / "book.toml"

    def run(self, book: Path, *options: str) -> list[object]:
        return [*JXVA, "run", book, "--out", self.folder / "out", *options]

    def peer(self, book: Path, *options: str) -> float:
        seconds, peak = once([*shlex.split(self.arguments.peer), book, "--out", self.folder / "peer", *options])
        row(f"peer, `{' '.join(options)}`", f"{seconds:.1f} s, {peak / 1e9:.1f} GB")
        return seconds

    def swaps(self) -> None:
        """1,000 swaps, all adjustments and the sensitivities of their total."""
        path, risk = self.book(1000), ("--sensitivities", "total")
        peer, timing = self.peer(path, "--sensitivities"), measure(self.run(path, *risk), 5)
        process_rows(timing, peer)
        cache = self.folder / "cache"
        once(self.run(path, *risk), cache)
        programs = set(cache.rglob("*"))
        seconds, _ = once(self.run(next_day(self.book(1013)), *risk), cache)
        row("1,013 swaps a day later", f"{seconds:.2f} s", f"{len(set(cache.rglob('*')) - programs)} programs compiled")
        larger = measure(self.run(self.book(10_000), *risk), 3)
        row(
            "10,000 swaps, later run",
            f"{larger.later:.2f} s, {larger.peak_bytes / 1e9:.2f} GB",
            f"{larger.later / timing.later:.2f} × 1,000",
        )

        book = jxva.load_book(path)
        quotes = book.quotes.shifted(1e-4, "zero")

        def total(quotes: jxva.Quotes) -> jax.Array:
            return jxva.adjustments(book, quotes).total.sum()

        value, both = jax.jit(total), jax.jit(jax.value_and_grad(total))
        for name, plain, differentiated in (
            ("`jxva.run`", lambda: jxva.run(book, quotes), lambda: jxva.run(book, quotes, sensitivities="total")),
            ("`jax.value_and_grad`", lambda: value(quotes), lambda: both(quotes)),
        ):
            alone, together = warm(plain), warm(differentiated)
            row(
                f"warm, {name}",
                f"{together:.3f} s",
                f"{peer / together:.0f} × as fast; {together / alone:.1f} × the value alone",
            )
        double, single = (jxva.run(book, sensitivities="total", float32=flag) for flag in (False, True))
        errors = [
            abs(single.adjustments[name][0] / double.adjustments[name][0] - 1) for name in ("cva", "dva", "fca", "fba")
        ]
        risks = [each.sensitivities["total"].values for each in (double, single)]
        row(
            "error of 32-bit paths",
            f"adjustments {max(errors):.0e}",
            f"sensitivities {abs(risks[1] - risks[0]).max() / abs(risks[0]).max():.0e} of the largest",
        )

    def currencies(self) -> None:
        """1,000 swaps in three currencies, with the sensitivities of the total."""
        path = self.book(1000, currencies=3)
        process_rows(measure(self.run(path, "--sensitivities", "total"), 3), self.peer(path, "--engine", "amc-cg"))

    def options(self) -> None:
        """The book of options given, and the time to compile for 10 and 1,000 swaptions."""
        path = self.arguments.options_book
        peer = self.peer(path, "--engine", "amc", "--threads", "2")
        process_rows(measure(self.run(path), 3), peer)
        book = jxva.load_book(path)
        seconds = warm(lambda: jxva.run(book))
        row("warm, `jxva.run`", f"{seconds:.3f} s", f"{peer / seconds:.0f} × as fast")
        for count in 10, 1000:
            timing = measure(self.run(as_swaptions(self.book(count)), "--no-allocation"), 1)
            row(
                f"{count:,} swaptions, later run",
                f"{timing.later:.2f} s",
                f"compiling adds {timing.first - timing.later:.1f} s",
            )

    def scale(self) -> None:
        """Swaps in three currencies, a hundred to a netting set, with the programs already compiled."""
        books, cache = [self.book(swaps, 3, swaps // 100) for swaps in (10_000, 100_000)], self.folder / "cache"
        once(self.run(books[0], "--paths", "512"), cache)
        (small, small_peak), (large, peak) = (once(self.run(book), cache) for book in books)
        row("10,000 swaps, 100 netting sets", f"{small:.1f} s, {small_peak / 1e9:.2f} GB")
        row(
            "100,000 swaps, 1,000 netting sets", f"{large:.1f} s, {peak / 1e9:.2f} GB", f"{large / small:.1f} × a tenth"
        )


def row(job: str, measured: str, ratio: str = "") -> None:
    print(f"| {job} | {measured} | {ratio} |", flush=True)


def process_rows(timing: Timing, peer: float) -> None:
    row("first run", f"{timing.first:.2f} s, {timing.peak_bytes / 1e9:.2f} GB", f"{peer / timing.first:.1f} × as fast")
    row("later run", f"{timing.later:.2f} s", f"{peer / timing.later:.1f} × as fast")


def warm(call: Callable[[], object]) -> float:
    seconds = []
    for _ in range(8):
        start = time.perf_counter()
        jax.block_until_ready(call())
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[1:])


def next_day(book: Path) -> Path:
    """Moves the book on by a day, with each index's last fixing repeated for the day that passed."""
    text = book.read_text()
    today = re.findall(r"valuation_date = (\S+)", text)[0]
    book.write_text(text.replace(today, str(datetime.date.fromisoformat(today) + datetime.timedelta(1))))
    with (book.parent / "fixings.csv").open("r+") as file:
        last = {index: value for index, _, value in list(csv.reader(file))[1:]}
        file.writelines(f"{index},{today},{value}\n" for index, value in last.items())
    return book


def as_swaptions(book: Path) -> Path:
    """Makes each swap the underlying of a European swaption that expires within ten years."""
    source, copy = book.parent / "trades.csv", shutil.copytree(book.parent, f"{book.parent}-options")
    with source.open() as file:
        rows = list(csv.DictReader(file))
    for number, row in enumerate(rows):
        months = 6 + number * 37 % 114
        dates = {"expiry": f"{months}M", "start": f"{months}M7D", "maturity": f"{months + 120}M7D"}
        row |= dates | {"type": "swaption", "option_type": row["side"], "side": ("long", "short")[number % 2]}
    with (Path(copy) / "trades.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return Path(copy) / "book.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=("swaps", "currencies", "options", "scale"))
    parser.add_argument("--make-book", required=True, metavar="COMMAND")
    parser.add_argument("--peer", metavar="COMMAND", help="for every part but scale")
    parser.add_argument("--options-book", type=Path, metavar="BOOK.toml", help="for the part options")
    arguments = parser.parse_args()
    if (arguments.parts != ["scale"] and not arguments.peer) or (
        "options" in arguments.parts and not arguments.options_book
    ):
        parser.error("these parts need --peer, or --options-book")
    jax.config.update("jax_enable_x64", True)
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            method = getattr(Bench(arguments, Path(folder)), part)
            print(f"\n{method.__doc__}\n\n| job | measured | ratio |\n|---|---|---|")
            method()


if __name__ == "__main__":
    main()
