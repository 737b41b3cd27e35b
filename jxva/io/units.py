"""A number that was probably meant in another unit, and the message that says so."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jxva.io.table import Rows, Table


def out_of_scale(values: np.ndarray, reference: ArrayLike, slack: ArrayLike, drift: ArrayLike = 0.0) -> Rows:
    """Which rates are over five times their reference, and further from it than `slack` plus `drift`.

    Half the slack is enough where a factor of a hundred, either way, explains the gap.
    """
    with np.errstate(all="ignore"):
        gap, ratio = np.abs(values - reference) - drift, values / reference
        explained = (np.abs(np.log(ratio / 100)) < np.log(2)) | (np.abs(np.log(ratio * 100)) < np.log(2))
        return ((np.abs(ratio) > 5) & (gap > slack)) | (explained & (2 * gap > slack))


def percent(value: float) -> str:
    """`7.7%` for 0.077."""
    return f"{100 * float(value):.6g}%"


def likely_reading(value: float, typical: float) -> str:
    """`; if 0.2% is meant, write that`, in the unit that brings `value` nearest to what is `typical`."""
    value, typical = float(value), max(abs(typical), 1e-3)
    readings = {1e-2: f"{value:g}%", 1e-4: f"{value:g}bp", 1e2: percent(100 * value)}
    scale = min(readings, key=lambda scale: abs(np.log(max(abs(value) * scale, 1e-300) / typical)))
    return f"; if {readings[scale]} is meant, write that"


def warn_of_units(
    table: Table,
    column: str,
    values: np.ndarray,
    odd: Rows,
    typical: ArrayLike,
    why: Callable[[int], str],
    label: Callable[[int], str] | None = None,
) -> None:
    """One warning for the `odd` rows. A cell that states its own unit is taken at its word."""

    def cause(row: int) -> str:
        reading = likely_reading(values[row], np.broadcast_to(typical, values.shape)[row])
        subject = f"{label(row) if label else column} {table.cell(column, row)}"
        return f"{subject} reads as {percent(values[row])}, {why(row)}{reading}"

    if odd.any():
        table.warn(odd & ~table.stated(column), cause)
