"""The smiles that a model will have on later dates, as short polynomials that a path can read.

A *shape* is the logarithm of an option's implied deviation over that of the variance still to come. Its columns are
powers of the option's squashed moneyness, and its rows those of Heston's squashed variance.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jxva.numerics import polynomial
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.spacing import rows_at
from jxva.smiles.black import implied_stdev
from jxva.smiles.fourier import Fourier
from jxva.smiles.heston import Heston
from jxva.smiles.local import Axis, LocalVolatility

Shape = Float[Array, "*dates rows columns"]

WAITS = np.geomspace(0.5 / 365, 100.0, 48)  # years to expiry, at which Heston's shapes are kept
_REACH, _BEND = 4.5, 2.0  # in deviations: past the first a smile is flat, and around the second it is squashed
_COLUMNS, _ROWS = 9, 6
_LOCAL_WAITS = 24
_MOST_VOLATILITY = 4.0  # as a multiple of the usual one
_NEGLIGIBLE = 1e-8  # a time value, in deviations, that is too small to tell a volatility by
_LEAST_VARIANCE = 1e-12

_EDGE = _REACH / np.hypot(_REACH, _BEND)
_SQUASHED = np.cos(np.pi * np.linspace(0, 1, 21))
_DEVIATIONS = _BEND * _EDGE * _SQUASHED / np.sqrt(1 - np.square(_EDGE * _SQUASHED))
_WEIGHTS = np.exp(-(_DEVIATIONS**2) / 4)  # an error in a wing's volatility matters little to its price
_TO_COLUMNS = np.linalg.pinv(_WEIGHTS[:, None] * np.vander(_SQUASHED, _COLUMNS, increasing=True)) * _WEIGHTS
_LEVELS = np.cos(np.pi * (np.arange(_ROWS) + 0.5) / _ROWS)
_TOP = _MOST_VOLATILITY / (1 + _MOST_VOLATILITY)
_VARIANCES = np.square(1 / (2 / (_TOP * (_LEVELS + 1)) - 1))  # as multiples of the usual one
_TO_ROWS = np.linalg.inv(np.vander(_LEVELS, increasing=True))


def usual_variance(model: Heston) -> Float[Array, ""]:
    return (model.variance + model.long_variance) / 2 + _LEAST_VARIANCE


def heston_shapes(model: Heston) -> Float[Array, "waits rows columns"]:
    """At each of the `WAITS`."""

    def at(variance: Array) -> Float[Array, "waits strikes"]:
        own = Heston(variance, *model._vector[1:])
        stdevs = jnp.sqrt(own._total_variance(WAITS) + _LEAST_VARIANCE * WAITS)[:, None]
        rule = Fourier.at_deviations(_DEVIATIONS, stdevs)
        values = (
            maximum(rule.time_values(own._transform(rule.points, jnp.asarray(WAITS)[:, None])), 0.0)
            + _NEGLIGIBLE * stdevs
        )
        return jnp.log(implied_stdev(stdevs * _DEVIATIONS, values) / stdevs)

    return jnp.einsum("rv,vws,cs->wrc", _TO_ROWS, jax.vmap(at)(usual_variance(model) * _VARIANCES), _TO_COLUMNS)


def at_waits(shapes: Float[Array, "waits rows columns"], waits: Float[Array, " dates"]) -> Shape:
    """From `heston_shapes`, linearly in the logarithm of the wait."""
    place = jnp.log(clip(waits, WAITS[0], WAITS[-1]) / WAITS[0]) / np.log(WAITS[1] / WAITS[0])
    return rows_at(shapes, place)


def local_shapes(
    model: LocalVolatility, times: Float[Array, " dates"], expiry: Array, strike: Float[Array, ""]
) -> tuple[Float[Array, " dates"], Shape]:
    """Of one option: the variance still to come at the forward, and the shapes. The `strike` is its moneyness today.

    The backward equation in the price over the strike has the form of Dupire's. It is solved on waits of its own.
    """
    money = jax.vmap(model._of_row, (0, None))(np.arange(len(model.expiries)), 0.0)
    edges, rates = jnp.append(0.0, model.expiries).at[-1].set(WAITS[-1]), jnp.square(money)
    clocks = jnp.append(0.0, jnp.cumsum(rates * jnp.diff(edges)))

    def coming(times: Array) -> Array:
        return jnp.interp(expiry, edges, clocks) - jnp.interp(minimum(times, expiry), edges, clocks)

    waits = expiry * np.square(np.linspace(0, 1, _LOCAL_WAITS + 1))
    stdevs = jnp.sqrt(coming(expiry - waits[1:]) + _LEAST_VARIANCE)
    axis = Axis.of(stdevs[0], 6 * jnp.sqrt(expiry) * minimum(model.values.max(), 3 * money.max()))
    variances = jnp.square(jax.vmap(model._of_row, (0, None))(np.arange(len(money)), strike + axis.nodes))
    shares = (
        jnp.diff(clip(edges, (expiry - waits[1:])[:, None], (expiry - waits[:-1])[:, None])) / jnp.diff(waits)[:, None]
    )

    def back(values: Array, each: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        return (axis.advanced(values, *each, steps=2),) * 2

    table = lax.scan(back, jnp.zeros_like(axis.nodes), (jnp.sqrt(shares @ variances), waits[:-1], waits[1:]))[1]
    moneyness = -stdevs[:, None] * _DEVIATIONS
    values = maximum(jax.vmap(axis.read)(table, moneyness), 0.0) + _NEGLIGIBLE * stdevs[:, None]
    shapes = jnp.log(implied_stdev(moneyness, values) / stdevs[:, None]) @ _TO_COLUMNS.T
    place = maximum(_LOCAL_WAITS * safe_sqrt(1 - minimum(times / expiry, 1.0)) - 1, 0.0)
    return coming(times), rows_at(shapes, place)[:, None]


def implied_ratio(
    shape: Shape, deviations: Float[Array, "dates paths"], variance: Float[Array, "dates #paths"]
) -> Float[Array, "dates paths"]:
    """For a strike so many deviations above the forward, at a `variance` that is this multiple of the usual one."""
    deviations, volatility = clip(deviations, -_REACH, _REACH), minimum(safe_sqrt(variance), _MOST_VOLATILITY)
    x, y = deviations / (_EDGE * jnp.sqrt(deviations**2 + _BEND**2)), 2 / _TOP * volatility / (1 + volatility) - 1
    total, *lower = (polynomial.evaluate(row, x) for row in jnp.unstack(shape, axis=1)[::-1])
    for row in lower:
        total = total * y + row
    return jnp.exp(total)
