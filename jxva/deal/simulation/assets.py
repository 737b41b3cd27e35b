"""A deal's assets as a process, under the risk-free measure."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.process import AbstractProcess, Noise, Point, Scalar
from jxva.deal.coefficients import evaluate
from jxva.deal.terms import Deal
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import safe_sqrt
from jxva.smiles.heston_step import heston_step

_STEADY_VOLATILITY = 1e-4
_LEAST_VOLATILITY = 1e-8  # so that the hedge, Z / σ, exists
_SHRINK = 1 - 1e-10  # so that perfect correlation has an inverse


class Assets(AbstractProcess):
    """The spots, followed on a path-dependent deal by the time and the integral of log spot so far."""

    deal: Deal
    start: Point
    roots: tuple[Array, Array] | None  # a root of a correlation matrix, and its inverse

    def __init__(self, deal: Deal) -> None:
        self.deal = deal
        self.start = jnp.concatenate([deal.asset.spots, jnp.zeros(2 * deal.path_dependent)])
        self.roots = None
        if jnp.ndim(0.0 if deal.asset.correlation is None else deal.asset.correlation):
            identity = jnp.eye(self.noises)
            root = jnp.linalg.cholesky(_SHRINK * deal.asset.correlations + (1 - _SHRINK) * identity)
            self.roots = root, jax.scipy.linalg.solve_triangular(root, identity, lower=True)

    @property
    def noises(self) -> int:
        return self.deal.asset.size

    def spots(self, x: Point) -> Float[Array, " assets"]:
        return x[: self.deal.asset.size]

    def average(self, x: Point) -> Scalar:
        """The geometric average so far, which today is the spot."""
        begun = x[1] > 0
        return jnp.where(begun, jnp.exp(x[2] / jnp.where(begun, x[1], 1.0)), x[0])

    def volatilities(self, time: Scalar, x: Point) -> Float[Array, " assets"]:
        return maximum(self.deal.asset.volatilities(time, self.spots(x)), _LEAST_VOLATILITY)

    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        volatilities = self.volatilities(time + length / 2, x)
        convexity = volatilities**2 / 2 * (length > 0)  # with no noise for it to offset, it would show in theta
        return self._grown(time, length, x, volatilities * self._correlate(dw) - convexity * length)

    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        volatilities = self.volatilities(time + length / 2, x)
        move = self.spots(x) * (jnp.exp(volatilities * self._correlate(dw) - volatilities**2 / 2 * length) - 1)
        # The integral's own small shock is left out. A hedge fitted along it would not be the one that Z is read along.
        return jnp.pad(move, (0, len(x) - len(move)))

    def hedge(self, time: Scalar, x: Point, z: Noise) -> Float[Array, " assets"]:
        """S V_S, from Z."""
        z = self._equicorrelate(z, -0.5) if self.roots is None else z @ self.roots[1]
        return z / self.volatilities(time, x)

    def _grown(self, time: Scalar, length: Scalar, x: Point, surprise: Float[Array, " assets"]) -> Point:
        """After a log return of the carry and this."""
        middle, spots = time + length / 2, self.spots(x)
        growth = (
            evaluate(self.deal.rate, middle, spots) - self.deal.asset.dividends(middle, spots)
        ) * length + surprise
        if not self.deal.path_dependent:
            return spots * jnp.exp(growth)
        return jnp.stack([x[0] * jnp.exp(growth[0]), x[1] + length, x[2] + (jnp.log(x[0]) + growth[0] / 2) * length])

    def _correlate(self, dw: Noise) -> Noise:
        return self._equicorrelate(dw, 0.5) if self.roots is None else self.roots[0] @ dw

    def _equicorrelate(self, vector: Noise, power: float) -> Noise:
        """A power of the matrix with one correlation, times a vector, from the matrix's two eigenvalues."""
        if self.deal.asset.correlation is None or self.noises == 1:
            return vector
        correlation, mean = _SHRINK * self.deal.asset.correlation, jnp.mean(vector)
        return (1 - correlation) ** power * (vector - mean) + (1 + (self.noises - 1) * correlation) ** power * mean


class HestonAsset(Assets):
    """The variance comes last in the state.

    The noises are the variance's, the price's own, and one of a tiny steady volatility. The hedge is read off that one,
    and its funding gives that one a drift, since the others vanish with the variance.
    """

    def __init__(self, deal: Deal) -> None:
        super().__init__(deal)
        self.start = jnp.append(self.start, deal.asset._heston.variance)

    @property
    def noises(self) -> int:
        return 3

    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        model, moving = self.deal.asset._heston, length > 0
        root = jnp.sqrt(jnp.where(moving, length, 1.0))
        variance, log, rest = heston_step(model, root**2, x[-1], dw[0] / root)
        log += (
            safe_sqrt(rest) * dw[1] / root - rest / 2 + _STEADY_VOLATILITY * (dw[2] - _STEADY_VOLATILITY * length / 2)
        )
        # With no time, a move only spreads the paths that a solver learns from.
        swing = clip(model.vol_of_variance * dw[0] / jnp.sqrt(x[-1] + _LEAST_VOLATILITY), -1.0, 1.0)
        log, variance = jnp.where(moving, log, self._loadings(x) @ dw), jnp.where(moving, variance, x[-1] * (1 + swing))
        return jnp.append(self._grown(time, length, x, log[None]), variance)

    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        loadings, noise = self._loadings(x), self.deal.asset._heston.vol_of_variance
        move = x[0] * jnp.expm1(loadings @ dw - loadings @ loadings / 2 * length)
        return jnp.stack([move, *[0 * move] * (len(x) - 2), noise * safe_sqrt(x[-1]) * dw[0]])

    def hedge(self, time: Scalar, x: Point, z: Noise) -> Float[Array, " assets"]:
        return z[2:] / _STEADY_VOLATILITY

    def _loadings(self, x: Point) -> Noise:
        correlation, volatility = self.deal.asset._heston.correlation, safe_sqrt(x[-1])
        return jnp.stack([correlation * volatility, safe_sqrt(1 - correlation**2) * volatility, _STEADY_VOLATILITY])
