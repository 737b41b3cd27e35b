"""The days on which the continuous rule values a book: its *nodes*. Each is the middle of a day.

They are every day at first, and thin out to one in a margin period. A spike then holds exactly one node wherever it
lies, so it counts for its true length. Payments that are only days apart leave stretches that no such node sees, and
the largest of those get nodes of their own.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from jxva.book.jumps import Jumps
from jxva.models.on_grid import Days
from jxva.numerics.sizes import ranks

WIDEST = 14  # days between two nodes
GRADE = 24  # and early on, at most the time from today over this
MOST_EVEN = 1600  # nodes at the widest spacing, however short a margin period is
MOST_FURTHER = 96  # nodes for stretches that the others miss
LEAST_SHARE = 0.002  # of a netting set's spikes, for such a stretch


def even_nodes(last_day: int, margin_periods: Collection[int]) -> Days:
    """Up to the `last_day`. They do not depend on any trade."""
    spacing = min((period / -(-period // WIDEST) for period in margin_periods if period), default=WIDEST)
    spacing = max(spacing, last_day / MOST_EVEN)
    starts = spacing * np.arange(np.ceil(last_day / spacing))
    counts = np.ceil(spacing / np.maximum(starts / GRADE, 1.0)).astype(int)
    interval, place = ranks(counts)
    return np.unique(np.floor(starts[interval] + spacing * (place + 0.5) / counts[interval])) + 0.5


def further_nodes(nodes: Days, sets: Iterable[Jumps]) -> Days:
    """In the stretches between two large jumps that hold none of the `nodes`."""
    middles, shares = [np.zeros(0)], [np.zeros(0)]
    for jumps in (each for each in sets if each.spike and len(each.days)):
        edges, sizes = jumps.edges()
        days, places = np.unique(edges, return_inverse=True)
        sizes = np.bincount(places, sizes)
        unseen = np.diff(np.searchsorted(nodes, days)) == 0
        middles.append(((days[:-1] + days[1:]) // 2 + 0.5)[unseen])
        areas = np.diff(days) * np.minimum(sizes[:-1], sizes[1:])
        shares.append(areas[unseen] / (jumps.spike * jumps.sizes.sum()))
    middle, share = np.concatenate(middles), np.concatenate(shares)
    largest = np.argsort(-share, kind="stable")[:MOST_FURTHER]
    return middle[largest[share[largest] > LEAST_SHARE]]
