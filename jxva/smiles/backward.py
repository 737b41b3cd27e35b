"""The backward equation of a smile model on certain rates, on a coarse grid.

Douglas's implicit steps, by alternating directions. They are of first order, so callers extrapolate from all their
times and every second one. Results serve as ratios of two values on one grid, in which much of its error cancels.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import decay_integral
from jxva.numerics.spacing import Spacing
from jxva.numerics.tridiagonal import Tridiagonal, differences
from jxva.smiles.heston import Heston
from jxva.smiles.local import LocalVolatility

SmileModel = Heston | LocalVolatility
Values = Float[Array, "variances prices columns"]

_VARIANCES = 32
_TAIL = 8.0  # the variance passes the grid with a chance of exp(−this)
_ROUNDING = 0.3  # of a kink, in cells


class Step(NamedTuple):
    start: Float[Array, "*steps"]
    length: Float[Array, "*steps"]
    growth: Float[ArrayLike, "*steps"]  # of the logarithm of the grid's price, on average
    offset: Float[ArrayLike, "*steps"]  # from that logarithm to the one of the price over its forward


class Backward(NamedTuple):
    step: Callable[[Values, Step], Values]
    today: Float[Array, " variances"]  # the weights that read today's variance
    volatilities: Spacing | None = None  # the roots of Heston's variances

    @staticmethod
    def of(
        model: SmileModel, logs: Float[Array, " prices"], expiry: Array, held: Bool[ArrayLike, " #prices"]
    ) -> Backward:
        """On a grid of rising logarithms of the price. Values that are `held` stay as they are."""
        first = np.arange(len(logs)) == 0
        slope, curvature = (
            Tridiagonal(*(jnp.where(held, 0.0, band) for band in each))
            for each in differences(jnp.exp(logs), first, first[::-1])
        )

        def diffused(values: Values, at: Step, variances: Float[Array, "variances #prices"]) -> Values:
            bands = zip(slope, curvature, strict=True)
            lower, diagonal, upper = (-(at.growth * a + at.length * variances / 2 * b).ravel() for a, b in bands)
            return Tridiagonal(lower, 1 + diagonal, upper).solve(values.reshape(len(lower), -1)).reshape(values.shape)

        if isinstance(model, Heston):
            return _with_variance(model, expiry, diffused, _dense(slope))

        def step(values: Values, at: Step) -> Values:
            return diffused(values, at, jnp.square(model(at.start + at.length / 2, logs + at.offset))[None])

        return Backward(step, jnp.ones(1))


def rounded(gains: Float[Array, " prices"], prices: Float[Array, " prices"]) -> Float[Array, " prices"]:
    """Their positive part, with its kink spread over a cell of these prices."""
    width = _ROUNDING * jnp.asarray(jnp.gradient(prices))
    return width * jax.nn.softplus(2 * gains / width) / 2


def _cubic_weights(nodes: Float[Array, " nodes"], point: ArrayLike) -> Float[Array, " nodes"]:
    """Of the four rising nodes around a point."""
    near = clip(jnp.sum(nodes < point) - 2, 0, len(nodes) - 4) + np.arange(4)
    ratios = (point - nodes[near]) / (nodes[near, None] - nodes[near] + np.eye(4))
    return jnp.zeros_like(nodes).at[near].set(jnp.prod(jnp.where(np.eye(4), 1.0, ratios), 1))


def _with_variance(model: Heston, expiry: Array, diffused: Callable[..., Values], by_price: Array) -> Backward:
    usual = jnp.sqrt(model._total_variance(expiry) / expiry + 1e-6)
    tail = model.vol_of_variance**2 * decay_integral(model.reversion, expiry) / 2
    top = 1.3 * jnp.sqrt(maximum(model.variance, usual * usual)) + jnp.sqrt(_TAIL * tail + 1e-12)
    spacing = Spacing.of(usual, top, _VARIANCES - 1)
    nodes = jnp.square(spacing.at(np.arange(_VARIANCES)))
    first, levels = np.arange(_VARIANCES) == 0, nodes + nodes[-1]
    by_variance = differences(levels, first, first[::-1])
    slope, curvature = (_dense(each) / (levels**n)[:, None] for n, each in enumerate(by_variance, 1))
    generator = (model.reversion * (model.long_variance - nodes))[:, None] * slope
    generator += (model.vol_of_variance**2 * nodes / 2)[:, None] * curvature
    mixed = (model.correlation * model.vol_of_variance * nodes)[:, None] * slope

    def step(values: Values, at: Step) -> Values:
        rates = jnp.tensordot(mixed, by_price @ values, 1) + jnp.tensordot(generator, values, 1)
        change = diffused(values + at.length * rates, at, nodes[:, None]) - values
        bands = (jnp.diagonal(np.eye(_VARIANCES) - at.length * generator, k) for k in (-1, 0, 1))
        return values + Tridiagonal(*map(jnp.pad, bands, ((1, 0), (0, 0), (0, 1)))).solve(change)

    return Backward(step, _cubic_weights(nodes, model.variance), spacing)


def _dense(matrix: Tridiagonal) -> Float[Array, "nodes nodes"]:
    return jnp.diag(matrix.lower[1:], -1) + jnp.diag(matrix.diagonal) + jnp.diag(matrix.upper[:-1], 1)
