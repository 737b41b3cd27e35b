"""A tree of labels and figures as plain text."""

import sys
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field


@dataclass
class Node:
    label: str
    figure: str = ""
    children: list["Node"] = field(default_factory=list)


def render_trees(roots: Sequence[Node]) -> str:
    """The trees a blank line apart, with their figures in one column."""
    trees = [list(_lines(root, "", "")) for root in roots]
    width = max((len(label) + len(figure) for tree in trees for label, figure in tree), default=0) + 3
    return "\n\n".join(
        "\n".join((label + figure.rjust(width - len(label))).rstrip() for label, figure in tree) for tree in trees
    )


def show(text: str) -> None:
    """Print, with plainer signs if the output's encoding lacks the usual ones."""
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(str.maketrans("├└│─×−…", "+`|-x-~")).encode(encoding, "backslashreplace").decode(encoding)
    print(text)


def printable(text: str, length: int = 60) -> str:
    """Users' text, cut short and with control characters spelt out, so that it cannot steer a terminal."""
    shown = "".join(ascii(c)[1:-1] if unicodedata.category(c)[0] == "C" else c for c in text[: length + 1])
    return shown if len(shown) <= length else shown[: length - 1] + "…"


def money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def _lines(node: Node, branch: str, stem: str) -> Iterator[tuple[str, str]]:
    yield branch + printable(node.label), node.figure
    for child in node.children:
        last = child is node.children[-1]
        yield from _lines(child, stem + ("└─ " if last else "├─ "), stem + ("   " if last else "│  "))
