"""One step of Heston's model on a path.

The next variance is a multiple of ((r + z)⁺)², for a normal z, with the exact mean and variance. Where zero is out of
reach that is the quadratic branch of Andersen's scheme. Unlike his it has no second branch, so a path moves smoothly
with the parameters, and has their derivatives.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import normal_pdf
from jxva.numerics.safe import decay_integral
from jxva.smiles.heston import Heston

OnPaths = Float[Array, "*paths"]
_LEAST_MEAN, _LEAST_NOISE, _MOST_EXPONENT = 1e-14, 1e-4, 0.45
_NEAR, _FAR, _CELLS = -4.5, 6.0, 512  # the table's range of r


class Step(NamedTuple):
    variance: OnPaths  # at its end
    log: OnPaths  # the part of the price's log return that goes with the variance; its exponential has mean one
    rest: OnPaths  # the variance of the other part


def heston_step(model: Heston, length: Float[Array, ""], variance: OnPaths, normal: OnPaths) -> Step:
    """For a `length` above zero."""
    noise, span = maximum(model.vol_of_variance, _LEAST_NOISE), decay_integral(model.reversion, length)
    kept, added = variance * (1 - model.reversion * span), model.long_variance * model.reversion * span
    mean = kept + added + _LEAST_MEAN
    offset = _offset(noise**2 * span * (mean - added / 2) / mean**2)
    scale = mean / ((1 + offset**2) * ndtr(offset) + offset * normal_pdf(offset))
    square = jnp.square(maximum(offset + normal, 0.0))

    loading = model.correlation * ((1 + model.reversion * length / 2) / noise - model.correlation * length / 4)
    exponent = minimum(loading * scale, _MOST_EXPONENT)
    width, peak = jnp.sqrt(1 - 2 * exponent), exponent * offset**2 / (1 - 2 * exponent)
    beside = ndtr(-offset) * jnp.exp(-maximum(peak, -50.0)) + ndtr(offset / width) / width
    rest = (1 - model.correlation**2) * (variance + scale * square) * length / 2
    return Step(scale * square, exponent * square - peak - jnp.log(beside), rest)


def _offset(dispersion: OnPaths) -> OnPaths:
    """The r that gives this ratio of the variance to the squared mean."""
    logs, offsets = _table()
    place = clip((jnp.log(dispersion) - logs[0]) / (logs[1] - logs[0]), 0.0, _CELLS - 1e-6)
    cell, inverse = jnp.floor(lax.stop_gradient(place)), 2 / minimum(dispersion, 1.0)
    left, right = (jnp.asarray(offsets, place.dtype)[cell.astype(int) + side] for side in (0, 1))
    uncut = jnp.sqrt(inverse - 1 + jnp.sqrt(inverse * (inverse - 1)))
    return jnp.where(place > 0, left + (place - cell) * (right - left), uncut)


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    r = np.linspace(_FAR, _NEAR, 16 * _CELLS)
    chance, density = (
        np.array([math.erfc(-x / math.sqrt(2)) / 2 for x in r]),
        np.exp(-r * r / 2) / math.sqrt(2 * math.pi),
    )
    second, fourth = (1 + r**2) * chance + r * density, (r**4 + 6 * r**2 + 3) * chance + (r**3 + 5 * r) * density
    logs = np.log(fourth / second**2 - 1)
    return (even := np.linspace(logs[0], logs[-1], _CELLS + 1)), np.interp(even, logs, r)
