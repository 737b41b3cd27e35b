"""The nodes and time steps of three grids, each twice as coarse as the last.

The grids lie end to end in one vector and are solved as one system, so that one program is compiled, not three. A
coarser grid reaches today sooner, and then stands still.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.deal.pde.layout import Layout
from jxva.numerics.extremes import maximum

COARSENINGS = np.array([1, 2, 4])


class Grid(eqx.Module):
    """Today's nodes, with today's level in the middle of each grid, and a node on each of the `pins`.

    The three grids may be repeated in several `copies`, for a second state that stands still between dates.
    """

    cells: int = eqx.field(static=True)  # of the finest grid
    copies: int = eqx.field(static=True)
    layout: Layout
    levels: Float[Array, " nodes"]

    def __init__(self, layout: Layout, cells: int, pins: Float[Array, " pins"], copies: int = 1) -> None:
        self.cells, self.copies, self.layout = cells, copies, layout
        halves, stretch = self.sizes // 2, jnp.arcsinh(layout.reach / layout.core)
        evenly = np.concatenate([np.arange(-half, half + 1) / half for half in halves])
        self.levels = layout.centre * jnp.exp(layout.core * jnp.sinh(stretch * evenly))
        if pins.size:
            place = jnp.arcsinh(jnp.log(lax.stop_gradient(pins) / layout.centre) / layout.core)[:, None] / stretch
            # The nearest node moves to the pin, but the middle node does so only for a pin on today's level.
            away = maximum(jnp.round(jnp.abs(place) * halves), jnp.abs(place) > 1e-9)
            index = jnp.where(away < halves, self.middles + jnp.sign(place) * away, evenly.size).astype(int)
            self.levels = self.levels.at[index].set(jnp.broadcast_to(pins[:, None], index.shape), mode="drop")
        self.levels = jnp.tile(self.levels, copies)

    @property
    def sizes(self) -> np.ndarray:
        return self.cells // COARSENINGS + 1

    @property
    def middles(self) -> np.ndarray:
        return np.cumsum(self.sizes) - 1 - self.sizes // 2

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Marks on each grid's first node, and on its last."""
        first = np.tile(np.concatenate([np.arange(size) == 0 for size in self.sizes]), self.copies)
        return first, np.roll(first, -1)

    def to_nodes(self, by_grid: Float[Array, " 3"]) -> Float[Array, " nodes"]:
        node, (fine, middle, _) = jnp.arange(self.sizes.sum()), np.cumsum(self.sizes)
        return jnp.tile(
            jnp.where(node < fine, by_grid[0], jnp.where(node < middle, by_grid[1], by_grid[2])), self.copies
        )

    def to_rows(self, nodes: Float[Array, " nodes"]) -> Float[Array, "3 copies finest"]:
        """A row for each grid, filled up with its last node. What depends on time alone is then done once a row."""
        parts = jnp.split(nodes.reshape(self.copies, -1), np.cumsum(self.sizes)[:-1], axis=1)
        return jnp.stack([jnp.pad(part, ((0, 0), (0, self.cells + 1 - part.shape[1])), mode="edge") for part in parts])

    def from_rows(self, rows: Float[Array, "3 copies finest *rest"]) -> Float[Array, " nodes *rest"]:
        nodes = jnp.concatenate([row[:, :size] for row, size in zip(rows, self.sizes, strict=True)], axis=1)
        return nodes.reshape(-1, *nodes.shape[2:])


class Tick(NamedTuple):
    """One time step on each grid. Times are shares of the maturity."""

    time: Float[Array, "*steps 3"]  # that the step reaches
    length: Float[Array, "*steps 3"]  # by which it multiplies the equation
    memory: Float[Array, "*steps 2 3"]  # the weights of the last two solutions
    growth: Float[Array, "*steps 3"]  # of the nodes since today


def ticks(
    ends: Float[ArrayLike, " periods"], steps: int, discount: Array, growth: Callable[[ArrayLike], Array]
) -> Tick:
    """The steps back through each period, the last period first.

    They are second-order backward differences, evenly spaced in the root of the time left in the period, which puts
    short steps where a kink is fresh. The solution is even in that root, and so the first step is Euler's.
    """
    n, count = np.arange(1, steps + 1)[:, None], steps // COARSENINGS
    first, running = n == 1, n <= count
    ends, widths = (each[::-1, None, None] for each in (jnp.asarray(ends), jnp.diff(jnp.asarray(ends), prepend=0.0)))
    weights = np.stack([np.where(running & ~first, 4 / 3, 1.0), np.where(running & ~first, -1 / 3, 0.0)], axis=1)
    gaps = np.stack([(2 * n - 1) * running, (4 * n - 4) * running], axis=1) / count**2
    time = ends - widths * np.minimum(n / count, 1) ** 2
    length = widths * (np.where(first, 1, 4 * n / 3) * running / count**2)
    return Tick(time, length, weights * jnp.exp(-discount * widths[..., None] * gaps), growth(time))
