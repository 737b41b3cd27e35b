"""The four problems in a hundred dimensions of E, Han and Jentzen (2017) and Han, Jentzen and E (2018).

With `features`, each has one or two hand-made numbers that sum up its state, which makes it easy, and fit for `LSM`.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jxva.bsde.features import likely_maximum
from jxva.bsde.problem import BSDE
from jxva.bsde.process import Brownian, GeometricBrownian
from jxva.numerics.extremes import clip, maximum

Number = Any  # a float, or an array that JAX is tracing


def two_rates(
    dimension: int = 100,
    *,
    maturity: Number = 0.5,
    spot: Number = 100.0,
    drift: Number = 0.06,
    volatility: Number = 0.2,
    lend: Number = 0.04,
    borrow: Number = 0.06,
    strikes: tuple[Number, Number] = (120.0, 150.0),
    features: bool = False,
) -> BSDE:
    """The cost of hedging a call spread on the largest asset, with different rates for borrowing and lending."""

    def driver(t: Array, x: Array, y: Array, z: Array) -> Array:
        hedge = jnp.sum(z) / volatility
        return -lend * y - (drift - lend) * hedge + (borrow - lend) * maximum(hedge - y, 0.0)

    def terminal(x: Array) -> Array:
        return maximum(x.max() - strikes[0], 0.0) - 2 * maximum(x.max() - strikes[1], 0.0)

    def summary(t: Array, x: Array) -> Array:
        return likely_maximum(x, volatility * jnp.sqrt(maturity - t) * x.max())

    process = GeometricBrownian(jnp.full(dimension, spot), volatility, drift)
    return BSDE(process, driver, terminal, maturity, summary if features else None)


def default_risk(
    dimension: int = 100,
    *,
    maturity: Number = 1.0,
    spot: Number = 100.0,
    drift: Number = 0.02,
    volatility: Number = 0.2,
    rate: Number = 0.02,
    recovery: Number = 2 / 3,
    values: tuple[Number, Number] = (50.0, 70.0),
    hazards: tuple[Number, Number] = (0.2, 0.02),
    features: bool = False,
) -> BSDE:
    """A claim on the smallest asset. The issuer's hazard is linear in its value between two points, flat outside."""

    def driver(t: Array, x: Array, y: Array, z: Array) -> Array:
        hazard = hazards[0] + (hazards[1] - hazards[0]) * clip((y - values[0]) / (values[1] - values[0]), 0, 1)
        return -((1 - recovery) * hazard + rate) * y

    def summary(t: Array, x: Array) -> Array:
        return likely_maximum(-x, volatility * jnp.sqrt(maturity - t) * x.min())

    process = GeometricBrownian(jnp.full(dimension, spot), volatility, drift)
    return BSDE(process, driver, jnp.min, maturity, summary if features else None)


def hjb(dimension: int = 100, *, maturity: Number = 1.0, strength: Number = 1.0, features: bool = False) -> BSDE:
    """Linear-quadratic control: u_t + Δu − strength · |∇u|² = 0."""
    return BSDE(
        process=Brownian(jnp.zeros(dimension), volatility=jnp.sqrt(2.0)),
        driver=lambda t, x, y, z: -strength / 2 * jnp.sum(z**2),
        terminal=lambda x: jnp.log((1 + jnp.sum(x**2)) / 2),
        maturity=maturity,
        features=(lambda t, x: jnp.sum(x**2) + 2 * dimension * (maturity - t)) if features else None,
    )


def allen_cahn(dimension: int = 100, *, maturity: Number = 0.3, features: bool = False) -> BSDE:
    """u_t + Δu + u − u³ = 0."""
    return BSDE(
        process=Brownian(jnp.zeros(dimension), volatility=jnp.sqrt(2.0)),
        driver=lambda t, x, y, z: y - y**3,
        terminal=lambda x: 1 / (2 + 0.4 * jnp.sum(x**2)),
        maturity=maturity,
        features=(lambda t, x: jnp.sum(x**2) + 2 * dimension * (maturity - t)) if features else None,
    )
