"""The Brownian bridge, as a rotation of independent normals that puts the coarsest moves first."""

from collections import deque

import numpy as np
from jaxtyping import Float


def bridge(lengths: Float[np.ndarray, " steps"]) -> Float[np.ndarray, "steps steps"]:
    """The matrix that takes normals, in order of importance, to each step's increment over its deviation.

    Its columns are the Haar wavelets of a bisection of the steps. A step of length zero gets a row of zeros.
    """
    real = np.flatnonzero(lengths)
    times = np.concatenate([[0.0], np.cumsum(lengths[real])])
    matrix = np.zeros((len(lengths), len(lengths)), np.float32)
    matrix[real, 0] = times[-1] ** -0.5
    spans, column = deque([(0, len(real))]), 0
    while spans:
        low, high = spans.popleft()
        if high - low > 1:
            middle, column = (low + high) // 2, column + 1
            left, right = times[middle] - times[low], times[high] - times[middle]
            matrix[real[low:middle], column] = (right / left / (left + right)) ** 0.5
            matrix[real[middle:high], column] = -((left / right / (left + right)) ** 0.5)
            spans += [(low, middle), (middle, high)]
    return matrix * np.sqrt(lengths, dtype=np.float32)[:, None]
