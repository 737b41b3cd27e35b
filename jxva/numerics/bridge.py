"""The Brownian bridge, as a rotation of independent normals that puts the coarsest moves first."""

from __future__ import annotations

from collections import deque

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


class Bridge(eqx.Module):
    """A step's increment is a sum of Haar wavelets, one from each level of a bisection of the steps."""

    sources: Int[np.ndarray, "levels steps"]
    weights: Float[np.ndarray, "levels steps"]

    @staticmethod
    def over(lengths: Float[np.ndarray, " steps"]) -> Bridge:
        """Steps of length zero may follow the others, as padding."""
        steps, real = len(lengths), int(np.count_nonzero(lengths))
        levels = (steps - 1).bit_length() + 1
        sources, weights = np.zeros((levels, steps), np.int32), np.zeros((levels, steps))
        times = np.concatenate([[0.0], np.cumsum(lengths)])
        weights[0] = 1 / np.sqrt(times[-1])
        spans, source = deque([(0, real, 1)]), 0
        while spans:
            low, high, level = spans.popleft()
            if high - low > 1:
                middle, source = (low + high) // 2, source + 1
                left, right = times[middle] - times[low], times[high] - times[middle]
                sources[level, low:high] = source
                weights[level, low:middle] = (right / left / (left + right)) ** 0.5
                weights[level, middle:high] = -((left / right / (left + right)) ** 0.5)
                spans += [(low, middle, level + 1), (middle, high, level + 1)]
        return Bridge(sources, weights * np.sqrt(lengths))

    def __call__(self, normals: Float[Array, " steps *batch"]) -> Float[Array, " steps *batch"]:
        """Each step's increment over its deviation, from normals in order of importance."""
        weights = jnp.asarray(self.weights, normals.dtype).reshape(self.weights.shape + (1,) * (normals.ndim - 1))
        terms = [w * normals.at[s].get(mode="promise_in_bounds") for s, w in zip(self.sources, weights, strict=True)]
        return sum(terms[1:], terms[0])
