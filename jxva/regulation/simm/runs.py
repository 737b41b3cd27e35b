"""Which rows of a CRIF count under which regulation. A run is one portfolio under one regulation."""

from typing import NamedTuple

import numpy as np

from jxva.errors import warn
from jxva.regulation.indexing import Indices, group
from jxva.regulation.simm.crif import Crif

EXCLUDED = "EXCLUDED"
UNSEGREGATED = "SEC-UNSEG"  # the one regulation whose margin need not be segregated


class Runs(NamedTuple):
    """An entry is one row in one run. Every portfolio has a run, if only an empty one."""

    entry_row: Indices
    entry_run: Indices
    portfolio: Indices
    regulation: list[str]  # "" where the portfolio names none


def runs_of(crif: Crif, side: str) -> Runs:
    """The runs of a CRIF on the `call` or the `post` side."""
    portfolio, portfolios = crif.portfolio.codes, len(crif.portfolio.names)
    regulated = np.zeros(portfolios, bool)
    for column in crif.regulations.values():
        named = np.array([bool(name) and EXCLUDED not in name.split(",") for name in column.names], bool)
        regulated[portfolio[named[column.codes]]] = True

    column = crif.regulations[side]
    lists = [[] if EXCLUDED in name.split(",") else name.split(",") for name in column.names]
    codes = sorted({"", *(code for listed in lists for code in listed)})
    masks = [np.array([code in listed for listed in lists], bool)[column.codes] for code in codes]
    if (dropped := np.flatnonzero(masks[0] & regulated[portfolio])).size:
        warn(
            f"{crif.source}, row {crif.row_numbers[dropped[0]]}: names no regulation for the {side} side, though its "
            f"portfolio has some, so it does not count ({dropped.size:,} such rows)"
        )
    masks[0] &= ~regulated[portfolio]
    rows = [np.flatnonzero(mask) for mask in masks]
    entry_row = np.concatenate(rows).astype(np.int32)
    empty = np.flatnonzero(np.bincount(portfolio[entry_row], minlength=portfolios) == 0)
    owners = np.concatenate([portfolio[entry_row], empty])
    code = np.repeat([*range(len(codes)), 0], [*map(len, rows), len(empty)])
    run, first = group(owners, code)
    return Runs(entry_row, run[: len(entry_row)], owners[first].astype(np.int32), [codes[c] for c in code[first]])
