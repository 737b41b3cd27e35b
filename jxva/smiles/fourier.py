"""European options from a characteristic function, by Lewis's integral with Black's formula as a control.

The integral is by Filon's method on panels that double in width. Its weights take a strike's oscillation exactly, so
one set of points serves all strikes of an expiry, and a transform that decays slowly costs no more than any other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float
from numpy.polynomial import legendre

from jxva.numerics.polynomial import powers
from jxva.smiles.black import time_value

_ORDER = 10  # points in a panel
_EDGES = np.append(0.0, 2.0 ** np.arange(-2, 10))  # of the panels, in units of one over the deviation
_MIDDLES, _HALVES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER)
# ∫ e^{iat} p(t) dt over (−1, 1), for the polynomial p through the nodes, is p(nodes) · (Bessel's jₙ(a) @ this).
_FILON = (1j**_DEGREES * (2 * _DEGREES + 1))[:, None] * legendre.legvander(_NODES, _ORDER - 1).T * _WEIGHTS
_SERIES_LIMIT, _SERIES_TERMS = 7.0, 22


class Fourier(NamedTuple):
    """The rule for some options. It depends on no model."""

    points: Float[Array, "expiries points"]  # u, where the transform is wanted at u − i/2
    weights: Float[Array, "expiries 2*points strikes"]  # of its real parts, then of its imaginary ones
    control: Float[Array, "expiries strikes"]

    @staticmethod
    def of(moneyness: Float[Array, "expiries strikes"], stdevs: Float[Array, " expiries"]) -> Fourier:
        """`stdevs` are roughly those of the price's logarithm; a factor of three either way does no harm."""
        stdevs = lax.stop_gradient(stdevs)[:, None]
        return Fourier.at_deviations(moneyness / stdevs, stdevs)

    @staticmethod
    def at_deviations(
        deviations: Float[ArrayLike, "*#expiries strikes"], stdevs: Float[Array, "expiries 1"]
    ) -> Fourier:
        """For the moneyness of so many `stdevs`."""
        points, turns = (
            (_MIDDLES[:, None] + _HALVES[:, None] * _NODES).ravel() / stdevs,
            -jnp.asarray(deviations)[..., None],
        )
        moneyness = stdevs * deviations
        panels = (_bessels(turns * _HALVES) @ _FILON) * (_HALVES * jnp.exp(1j * turns * _MIDDLES))[..., None]
        damping = points**2 + 0.25
        weights = panels.reshape(*turns.shape[:-1], -1).mT / (math.pi * stdevs * damping)[..., None]
        black = jnp.einsum("ep,eps->es", jnp.exp(-damping * stdevs**2 / 2), weights.real)
        return Fourier(points, jnp.concatenate([weights.real, -weights.imag], 1), time_value(moneyness, stdevs) + black)

    def time_values(
        self, transform: Complex[Array, "*batch expiries points"]
    ) -> Float[Array, "*batch expiries strikes"]:
        """As `black.time_value` has them, from E (price / forward)^(iu + 1/2) at the `points`."""
        parts = jnp.concatenate([transform.real, transform.imag], -1)
        return self.control - jnp.einsum("...ep,eps->...es", parts, self.weights)


def _bessels(a: Float[Array, "*batch"]) -> Float[Array, "*batch order"]:
    """The spherical ones of the first kind: by their series, and where that would cancel, by their recurrence."""
    small = jnp.abs(a) < _SERIES_LIMIT
    near, far = jnp.where(small, a, 0.0), jnp.where(small, _SERIES_LIMIT, a)
    terms, odd = np.arange(_SERIES_TERMS)[:, None], np.cumprod(2.0 * np.arange(_SERIES_TERMS + _ORDER) + 1)
    coefficients = (-0.5) ** terms / np.cumprod(np.maximum(terms, 1.0), axis=0) / odd[terms + _DEGREES]
    series = powers(near * near, _SERIES_TERMS) @ coefficients * powers(near, _ORDER)

    def rise(last: tuple[Array, Array], degree: Array) -> tuple[tuple[Array, Array], Array]:
        return (last[1], (2 * degree + 1) / far * last[1] - last[0]), last[1]

    rising = lax.scan(rise, (jnp.cos(far) / far, jnp.sin(far) / far), jnp.asarray(_DEGREES))[1]
    return jnp.where(small[..., None], series, jnp.moveaxis(rising, 0, -1))
