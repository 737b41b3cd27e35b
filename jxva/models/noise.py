"""The random numbers of a block of paths."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt32

from jxva.numerics import sobol
from jxva.numerics.bridge import bridge


class Noise(NamedTuple):
    """Standard normals in single precision, which is finer than any sample resolves."""

    normals: Float[Array, "steps modes paths"]  # each driver's increment, then each factor's tilt
    spare: Float[Array, " paths"]  # for the state between two dates


class Sampler(eqx.Module):
    """The best Sobol dimensions go to the coarsest increments."""

    bridge: Float[np.ndarray, "steps steps"]
    directions: UInt32[np.ndarray, "dimensions bits"]
    drivers: int = eqx.field(static=True)

    @staticmethod
    def of(lengths: Float[np.ndarray, " steps"], drivers: int, factors: int) -> Sampler:
        return Sampler(bridge(lengths), sobol.direction_numbers(len(lengths) * (drivers + factors)), drivers)

    def draw(self, seed: ArrayLike, block: ArrayLike, paths: int) -> Noise:
        """The first step is to today and has length zero, so its tilt is spare."""
        steps = len(self.bridge)
        first = steps * self.drivers
        increments = sobol.normals(self.directions[:first], seed, block, paths).reshape(steps, -1)
        tilts = sobol.normals(self.directions[first:], seed, block, paths, first).reshape(steps, -1, paths)
        bridged = jnp.matmul(self.bridge, increments, precision="highest")
        return Noise(jnp.concatenate([bridged.reshape(steps, self.drivers, paths), tilts], 1), tilts[0, 0])
