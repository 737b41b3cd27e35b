"""Kinks and steps put on a grid so that the error does not depend on where in a cell they fall.

Plain sampling leaves an error that jumps about as the grid is refined, and extrapolation cannot remove that.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jxva.deal.pde.grid import Grid
from jxva.deal.piecewise import Piecewise
from jxva.numerics.extremes import maximum
from jxva.numerics.implicit import Nodes


def on_grid(payoff: Piecewise, grid: Grid, levels: Nodes, *, positive: bool) -> Nodes:
    """The payoff, with each ramp a cubic interpolation between ramps that start at nodes, and each step its slope.

    That changes only the two nodes around a strike, and dips below the ramp. An American holder would take the dip
    for a gain, so with `positive` the ramp is averaged against each node's hat function instead.
    """
    first, last = grid.ends
    inside = ~(first | last | np.roll(first, 1) | np.roll(last, -1))
    padded = jnp.pad(levels, 2, mode="wrap")[:, None]
    far_below, below, x, above, far_above = (padded[i : i + levels.size] for i in range(5))

    def ramps(strike: Array) -> Array:
        def correction(near: Array, far: Array, behind: Array) -> Array:
            between = (jnp.sign(strike - x) - jnp.sign(strike - near)) / 2
            # A kink that never spreads past a cell is best left as it is.
            between *= -jnp.expm1(-(jax.lax.stop_gradient(grid.layout.deviation * x / (near - x)) ** 2))
            if positive:
                return between * (near - strike) ** 3 / (6 * (near - x) ** 2)
            return between * (x - strike) * (strike - near) * (strike - far) / ((behind - near) * (behind - far))

        both = correction(above, far_above, below) + correction(below, far_below, above)
        return (x - strike) * (1 + jnp.sign(x - strike)) / 2 + inside[:, None] * both

    heights, slopes = jax.jvp(ramps, (payoff.strikes,), (jnp.ones_like(payoff.strikes),))
    return payoff.constant + payoff.slope * levels + jnp.sum(payoff.ramps * heights - payoff.steps * slopes, axis=1)


def both_sides(payoff: Piecewise, levels: Nodes) -> tuple[Nodes, Nodes]:
    return payoff(levels, -1), payoff(levels, 1)


def best_side(payoff: Piecewise, levels: Nodes, sign: Array) -> Nodes:
    """What an American holder gets: at a step in the payoff, the better side."""
    below, above = both_sides(payoff, levels)
    return jnp.where(sign * above > sign * below, above, below)


def exercise(value: Nodes, paid: tuple[Nodes, Nodes], levels: Nodes, sign: Array) -> tuple[Nodes, Nodes]:
    """The value just before an exercise date, and the share of each node's cells in which the holder carries on.

    Exercise is `paid` this much just below each node, and just above it.
    """
    widths = maximum(jnp.diff(levels), 0.0)  # none between one grid and the next
    start, end = sign * (paid[1] - value)[:-1], sign * (paid[0] - value)[1:]
    crosses = (start > 0) != (end > 0)
    root = jnp.where(crosses, start / jnp.where(crosses, start - end, 1.0), 0.0)

    def to_nodes(at_start: Array, at_end: Array) -> Nodes:
        total = jnp.pad(at_start * widths, (0, 1)) + jnp.pad(at_end * widths, (1, 0))
        return total / (jnp.pad(widths, (0, 1)) + jnp.pad(widths, (1, 0)))

    # What the trapezoid rule misses of a kink inside a cell (Euler and Maclaurin), shared by the cell's two nodes.
    missed = jnp.where(crosses, jnp.abs(end - start) * (root * (root - 1) + 1 / 6), 0.0)
    gain = to_nodes(maximum(start, 0.0) + missed * (1 - root), maximum(end, 0.0) + missed * root)
    before = (root * (2 - root), root**2)  # the part of each node's hat function that lies before the root
    held = [(start <= 0) * share + (end <= 0) * (1 - share) for share in before]
    return value + sign * gain, to_nodes(*held)
