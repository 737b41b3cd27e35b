"""Exact steps of the model's Gaussian state, and its covariance.

The state has mean zero. It holds each mean-reverting factor x (a short rate, or the logarithm of a hazard rate, less
its mean), each factor's integral over time, and for each unit (a currency or an equity) the logarithm L of its
discounted value in the base currency, income reinvested. That value is a martingale, exp(L − Var L / 2), so no drift
or quanto term is ever simulated: they all follow from the covariance.

Within a step volatilities are constant, and the shocks to x and to its integral are spanned by two Brownian modes: the
increment, and a tilt. Shocks are then linear in the volatilities, with no root to differentiate at zero.
"""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jxva.models.volatility import NODES, WEIGHTS
from jxva.numerics.correlation import lower_root
from jxva.numerics.safe import decay_integral

State = tuple[
    Float[Array, "dates factors paths"], Float[Array, "dates factors paths"], Float[Array, "dates units paths"]
]


class Dynamics(eqx.Module):
    reversion: Float[Array, " factors"]
    duration: Float[Array, "steps factors"]  # (1 − exp(−reversion · length)) / reversion
    growth: Float[Array, "steps factors"]  # exp(reversion · length)
    decay: Float[Array, "steps factors"]  # exp(−reversion · time)
    deviation: Float[Array, "steps drivers"]  # volatility · √length; factors first, then FX pairs and equities
    level: Float[Array, "steps factors"]  # the integral's loading on the increment, and
    tilt: Float[Array, "steps factors"]  # on the tilt
    root: Float[Array, "drivers drivers"]
    routes: Float[np.ndarray, "units assets"]  # the signs with which the assets' logarithms add up to a unit's
    currencies: int = eqx.field(static=True)

    @staticmethod
    def of(
        lengths: Float[np.ndarray, " steps"],
        reversion: Float[Array, " factors"],
        volatility: Float[Array, "steps drivers"],
        correlation: Float[Array, "drivers drivers"],
        routes: Float[np.ndarray, "units assets"],
        currencies: int,
    ) -> Dynamics:
        length = lengths[:, None]
        kernel = decay_integral((reversion * length)[..., None], NODES)
        level = kernel @ WEIGHTS
        tilt = jnp.sqrt(jnp.square(kernel - level[..., None]) @ WEIGHTS)
        deviation, root = volatility * jnp.sqrt(length), lower_root(correlation)
        times = jnp.cumsum(length, 0)
        reverting = decay_integral(reversion, length), jnp.exp(reversion * length), jnp.exp(-reversion * times)
        return Dynamics(reversion, *reverting, deviation, level * length, tilt * length, root, routes, currencies)

    def simulate(
        self, increments: Float[Array, "steps drivers paths"], tilts: Float[Array, "steps factors paths"]
    ) -> State:
        """The state after each step, from standard normals."""
        to_x, to_integral, to_assets = self._shocks(increments, tilts)
        x = _running_sum(to_x / self.decay[..., None]) * self.decay[..., None]
        accrued = (self.duration * self.growth)[..., None] * (x - to_x)
        assets = _running_sum(to_assets) if to_assets.shape[1] else to_assets
        return self._observe((x, _running_sum(accrued + to_integral), assets))

    def covariance(self) -> Float[Array, "steps states states"]:
        """Of the state after each step, its three parts end to end."""
        steps, drivers = self.deviation.shape
        factors, modes = len(self.reversion), drivers + len(self.reversion)
        each = jnp.broadcast_to(jnp.eye(modes), (steps, modes, modes))
        loadings = jnp.concatenate(self._shocks(each[:, :drivers], each[:, drivers:]), 1)

        def parts(matrix: Array) -> State:
            return matrix[..., :factors, :], matrix[..., factors : 2 * factors, :], matrix[..., 2 * factors :, :]

        def step(covariance: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            duration, loading = inputs
            for _ in range(2):
                covariance = jnp.concatenate(self._carry(parts(covariance), duration)).T
            covariance += loading @ loading.T
            return covariance, covariance

        size = loadings.shape[1]
        covariance = lax.scan(step, jnp.zeros((size, size)), (self.duration, loadings))[1]
        for _ in range(2):
            covariance = jnp.concatenate(self._observe(parts(covariance)), 1).mT
        return covariance

    def _shocks(self, increments: Array, tilts: Array) -> State:
        factors = len(self.reversion)
        increments = _mix(self.root, increments) * self.deviation[..., None]
        tilts = _mix(self.root[:factors, :factors], tilts) * self.deviation[:, :factors, None]
        integral = self.level[..., None] * increments[:, :factors] + self.tilt[..., None] * tilts
        return increments[:, :factors] - self.reversion[:, None] * integral, integral, increments[:, factors:]

    def _carry(self, state: State, duration: Array) -> State:
        x, integral, assets = state
        accrued = duration[:, None] * x
        return x - self.reversion[:, None] * accrued, integral + accrued, assets

    def _observe(self, state: State) -> State:
        x, integral, assets = state
        logs = jnp.pad(-integral[:, : self.currencies], ((0, 0), (0, len(self.routes) - self.currencies), (0, 0)))
        return x, integral, logs + _mix(self.routes, assets) if assets.shape[1] else logs


def _running_sum(rows: Float[Array, " steps *rest"]) -> Float[Array, " steps *rest"]:
    """A plain scan is four times as fast as `cumsum`, and so is its gradient."""
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(rows[0]), rows)[1]


def _mix(matrix: Array | np.ndarray, rows: Float[Array, "steps n paths"]) -> Float[Array, "steps m paths"]:
    """matrix @ rows. A few terms are written out, which fuses with what comes before and after."""
    if matrix.shape[1] > 6:
        return jnp.einsum("mn,snp->smp", matrix, rows)
    terms = [matrix[:, n, None] * rows[:, None, n] for n in range(matrix.shape[1])]
    return sum(terms[1:], terms[0])  # type: ignore[return-value]
