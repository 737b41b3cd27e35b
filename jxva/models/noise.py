"""The random numbers of a block of paths."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt32

from jxva.numerics import sobol
from jxva.numerics.bridge import Bridge


class Noise(NamedTuple):
    """Standard normals in single precision, which is finer than any sample resolves."""

    modes: Float[Array, "steps drivers+factors paths"]
    spare: Float[Array, " paths"]  # for the state between two dates


class Sampler(eqx.Module):
    """The first step has length zero and stands for today. The best Sobol dimensions go to the coarsest increments."""

    bridge: Bridge
    directions: UInt32[np.ndarray, "dimensions bits"]
    drivers: int = eqx.field(static=True)

    @staticmethod
    def of(lengths: Float[np.ndarray, " steps"], drivers: int, factors: int) -> Sampler:
        dimensions = (len(lengths) - 1) * (drivers + factors) + 1
        return Sampler(Bridge.over(lengths[1:]), sobol.direction_numbers(dimensions), drivers)

    def draw(self, seed: ArrayLike, block: ArrayLike, paths: int) -> Noise:
        normals = sobol.normals(self.directions, seed, block, paths)
        steps = self.bridge.sources.shape[1]
        increments = self.bridge(normals[: steps * self.drivers].reshape(steps, self.drivers, paths))
        tilts = normals[steps * self.drivers : -1].reshape(steps, -1, paths)
        return Noise(jnp.pad(jnp.concatenate([increments, tilts], 1), ((1, 0), (0, 0), (0, 0))), normals[-1])
