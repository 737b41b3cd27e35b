"""What the bundles for margin and capital have in common: their dates, and the simplest pricers of channels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.polynomial import hermite_e

from jxva.models.on_grid import Days, ModelOnGrid
from jxva.models.short_rate import Axis
from jxva.models.tracks import Window
from jxva.numerics.extremes import clip
from jxva.numerics.trees import row
from jxva.products.positions import TILE, Netted, Packing, Pricer, Values

REACH = 5.0  # deviations, past which a series in the state is flat


@dataclass(frozen=True, eq=False)
class BucketContext:
    """What one netting set's rows are packed against, for buckets."""

    packing: Packing
    days: Days  # of the exposure dates, padded with the last

    @cached_property
    def on(self) -> Int[np.ndarray, " dates"]:
        """Their places in the timeline."""
        return np.searchsorted(self.packing.days, self.days)

    def span(self, last_day: ArrayLike, first_day: ArrayLike = 0) -> range:
        """The dates from the first day on, and before the last."""
        return range(*np.searchsorted(np.unique(self.days), np.array([first_day, last_day])).tolist())

    def dates(self, last_day: ArrayLike) -> ExposureDates:
        return ExposureDates(self.on, np.array(self.span(last_day).stop))


class ExposureDates(eqx.Module):
    on: Int[np.ndarray, " dates"]  # their places in the timeline
    live: Int[np.ndarray, ""]  # so many of them lie before the position's end

    def times(self, grid: ModelOnGrid) -> Float[Array, " dates"]:
        return jnp.asarray(grid.times)[self.on]

    def levels(self, grid: ModelOnGrid, currency: ArrayLike) -> Axis:
        """The axes of a currency's level of rates."""
        return row(grid.levels(currency), self.on)

    def map(self, function: Callable[..., Any], *dated: Any) -> Any:
        """`jax.vmap` over the dates, but zero for each tile after the live ones, which then costs no time."""
        tiles = jax.tree.map(lambda part: jnp.reshape(part, (-1, TILE, *part.shape[1:])), dated)
        on_tile = jax.jit(jax.vmap(function))  # traced once, for its shapes and for the loop
        zeros = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), on_tile.eval_shape(*row(tiles, 0)))

        @jax.checkpoint
        def step(each: tuple[Array, Any]) -> Any:
            return lax.cond(each[0] < self.live, on_tile, lambda *_: zeros, *each[1])

        results = lax.map(step, (np.arange(0, len(self.on), TILE), tiles))
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), results)


@cache
def quadrature(terms: int) -> tuple[Float[np.ndarray, " terms"], Float[np.ndarray, "terms terms"]]:
    """Gauss and Hermite's nodes, and the matrix that takes a function's values there to its series."""
    nodes, weights = hermite_e.hermegauss(terms)
    norms = np.array([math.factorial(order) for order in range(terms)], float) * weights.sum()
    return nodes, weights[:, None] * hermite_e.hermevander(nodes, terms - 1) / norms


def weighted_series(
    series: Float[Array, "dates channels weights terms"],
    weights: Float[Array, "dates weights paths"],
    z: Float[Array, "dates paths"],
) -> Values:
    """The sum of some weights on paths, each times its series in a state of `z` deviations."""
    (dates, channels, count, terms), z = series.shape, clip(z, -REACH, REACH)[:, None]
    if count * terms == 1:
        return series[..., 0].swapaxes(0, 1) * weights[:, 0]
    basis = [weights, weights * z][:terms]
    for order in range(1, terms - 1):
        basis.append(z * basis[-1] - order * basis[-2])
    values = jnp.matmul(series.mT.reshape(dates, channels, -1), jnp.concatenate(basis, 1), precision="highest")
    return values.swapaxes(0, 1)


class StateSeries(Pricer):
    """Channels that are series in the level of one currency's rates, and with two factors linear in the second axis.

    They are worth so much today, in the base currency.
    """

    dated: Netted  # the series by date, channel, axis and term; and each axis's `per_stdev`

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        (series, per_stdev), (track,) = self.dated, tracks
        size, (level, *others) = jnp.exp(track.log), map(track.along, per_stdev)
        return weighted_series(series, jnp.stack([size, *(size * each for each in others)], 1), level)


class InUnits(Pricer):
    """Channels that are known amounts of one currency or equity."""

    dated: Netted  # their values today in the base currency, by date and channel

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        return self.dated.held.T[..., None] * jnp.exp(tracks[0].log)
