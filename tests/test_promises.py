"""What later releases must keep: the public names with their arguments, the commands' options, and stored files.

Adding is free. `python -m tests.test_promises` adds what is new to promises.txt; nothing may be taken out of it.
"""

import dataclasses
import inspect
from pathlib import Path

import pytest
import typer

import jxva
from jxva.cli.main import app

PROMISES = Path(__file__).with_name("promises.txt")
STORED = Path(__file__).with_name("format-1")


def offered():
    """A line for each name, argument and option. A positional argument has its place."""
    for module in jxva, jxva.deal:
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            if inspect.isfunction(thing):
                for place, each in enumerate(inspect.signature(thing).parameters.values()):
                    yield f"{path}({each.name})" + f" at {place}" * (each.kind != each.KEYWORD_ONLY)
            elif dataclasses.is_dataclass(thing) and thing is not jxva.Book:
                yield from (f"{path}.{field.name}" for field in dataclasses.fields(thing) if field.name[0] != "_")
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jxva {name}"
        for each in command.params:
            yield from (f"jxva {name} {option}" for option in (*each.opts, *each.secondary_opts) if option[0] == "-")


def test_the_public_api_is_what_was_promised():
    promised, found = set(PROMISES.read_text().splitlines()), set(offered())
    assert not promised - found, "these promises are broken"
    assert not found - promised, "if these are meant to be public, add them to promises.txt"


def test_a_book_of_format_1_opens_whole():
    book = jxva.load_book(STORED / "book.toml")
    assert (book.netting_sets, book.trades, len(book.dates), len(book.times)) == (("CLIENT",), ("SWAP-1",), 22, 22)
    found = jxva.run(book, book.quotes).adjustments
    assert found.npv[0] == pytest.approx(8399.185, abs=0.01)
    assert found.total[0] == pytest.approx(-1602.8, abs=5 * found.stderr.total[0])


def test_a_deal_of_format_1_opens_whole():
    solution = jxva.solve(jxva.load_deal(STORED / "deal.toml"), jxva.PDE(), sensitivities=False)
    assert solution.value == pytest.approx(3111.592, rel=1e-5)


if __name__ == "__main__":
    earlier = PROMISES.read_text().splitlines() if PROMISES.exists() else []
    PROMISES.write_text("".join(f"{line}\n" for line in sorted({*earlier, *offered()})))
