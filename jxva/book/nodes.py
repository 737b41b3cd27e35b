"""The days on which the continuous rule values a book: its *nodes*. Each is the middle of a day.

They are every day at first, and thin out to one in a margin period, so that every spike holds a node. Where several
large jumps of one netting set fall between the same two nodes, a further one is put between those jumps.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jxva.book.jumps import Jumps
from jxva.models.on_grid import Days
from jxva.numerics.sizes import ranks

COMBS = 8  # that the nodes are dealt out to
WIDEST = 14  # days between two nodes
DETUNED = 0.945  # of that or of a margin period: 26 fortnights are a year, and would meet all annual payments alike
GRADE = 24  # early on, the spacing is at most the time from today over this
MOST_EVEN = 16_000  # nodes at the widest spacing: a comb then has as many dates as any grid may


class _Goal(NamedTuple):
    """For `Jumps.misses`. Those overstate the error of spikes about threefold, as both ends of one are missed alike."""

    plain: float
    with_spikes: float


_NEEDED, MOST_FURTHER = _Goal(0.005, 0.06), 1000
# Tighter ones are met up to so many nodes in all, which is about what any book of thirty years has.
_WANTED = {1000: _Goal(0.002, 0.035), 900: _Goal(0.001, 0.01)}


def nodes_of(last_day: int, sets: Sequence[Jumps]) -> Days:
    """Up to the `last_day`, for these netting sets."""
    nodes = _even(last_day, {jumps.spike for jumps in sets} - {0})
    for most, goal in (len(nodes) + MOST_FURTHER, _NEEDED), *_WANTED.items():
        nodes = _refined(nodes, sets, goal, most)
    return nodes


def _even(last_day: int, margin_periods: Collection[int]) -> Days:
    spacing = DETUNED * min((period / -(-period // WIDEST) for period in margin_periods), default=WIDEST)
    spacing = max(spacing, last_day / MOST_EVEN)
    starts = spacing * np.arange(np.ceil(last_day / spacing) + 1)
    counts = np.ceil(spacing / np.maximum(starts / GRADE, 1.0)).astype(int)
    interval, place = ranks(counts)
    return np.unique(np.floor(starts[interval] + spacing * (place + 0.5) / counts[interval])) + 0.5


def _refined(nodes: Days, sets: Sequence[Jumps], goal: _Goal, most: int) -> Days:
    """Each round gives a node to the intervals in which some netting set needs one most."""
    while sets and len(nodes) < most:
        needs, days, waiting = np.zeros(len(nodes) + 1), np.zeros(len(nodes) + 1), []
        for jumps in sets:
            misses = jumps.misses(nodes)
            need = misses.variances / (goal.with_spikes if jumps.spike else goal.plain) ** 2
            order = np.argsort(need, kind="stable")
            need[order[np.cumsum(need[order]) <= 1]] = 0.0  # All those together are within the goal.
            days, needs = np.where(need > needs, misses.days, days), np.maximum(need, needs)
            waiting += [jumps] * bool(need.any())
        chosen = np.argsort(-needs, kind="stable")[: min(np.count_nonzero(needs), (most - len(nodes) + 1) // 2)]
        count, nodes = len(nodes), np.union1d(nodes, np.floor(days[chosen] + 1e-9) + 0.5)
        sets = waiting if len(nodes) > count else []
    return nodes
