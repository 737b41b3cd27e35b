"""An option's value while it waits, as a table on the grid of states. Each kind is read on a currency's track."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.models.tracks import Window
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip
from jxva.products.channels import REACH
from jxva.products.positions import Values


class OnAxis(NamedTuple):
    """The value, or some channels, along one axis of each date."""

    values: Float[Array, "dates nodes *channels"]
    per_stdev: Float[Array, "dates width"]
    tilt: Float[Array, "dates 2"] | None = None  # what is left of two factors' loadings in the value's logarithm

    def __call__(self, track: Window) -> Values:
        interpolate = state_grid.interpolate if self.values.ndim == 2 else state_grid.interpolate_rows
        log = track.log if self.tilt is None else track.log + track.along(self.tilt)
        return interpolate(self.values, track.along(self.per_stdev)) * jnp.exp(log)


class OnPlane(NamedTuple):
    """The value along one axis, as a Hermite series of three terms in a second."""

    values: Float[Array, "dates 3 nodes"]
    per_stdev: Float[Array, "dates 2"]
    across: Float[Array, "dates 2"]  # the second axis's

    def __call__(self, track: Window) -> Values:
        first, second = track.along(self.per_stdev), clip(track.along(self.across), -REACH, REACH)
        level, slope, bend = (state_grid.interpolate(each, first) for each in jnp.unstack(self.values, axis=1))
        return (level + second * slope + (second * second - 1) * bend) * jnp.exp(track.log)


Table = OnAxis | OnPlane
