"""Exact steps of the model's Gaussian state, and its covariance.

The state has mean zero. It holds each mean-reverting factor x (of a short rate, a rate of inflation, or the
logarithm of a hazard rate or of a commodity's price, less its mean), each factor's integral over time, and for each
unit (a currency or an equity) the logarithm L of its discounted value in the base currency, income reinvested. That
value is a martingale, exp(L − Var L / 2), so no drift or quanto term is ever simulated: they all follow from the
covariance.

Within a step volatilities are constant, and the shocks to x and to its integral are spanned by two Brownian modes: the
increment, and a tilt. Shocks are then linear in the volatilities, with no root to differentiate at zero.
"""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.volatility import NODES, WEIGHTS
from jxva.numerics.extremes import minimum
from jxva.numerics.safe import decay_integral
from jxva.numerics.trees import AnyArray

State = tuple[Float[Array, "steps factors n"], Float[Array, "steps factors n"], Float[Array, "steps rest n"]]


class Dynamics(eqx.Module):
    reversion: Float[Array, " factors"]
    duration: Float[Array, "steps factors"]  # (1 − exp(−reversion · length)) / reversion
    stdev: Float[Array, "steps drivers"]  # volatility · √length; factors first, then FX pairs and equities
    level: Float[Array, "steps factors"]  # the integral's loading on the increment, and
    tilt: Float[Array, "steps factors"]  # on the tilt
    root: Float[Array, "drivers drivers"]  # of the correlations
    fx_triangulation: Float[AnyArray, "units assets"]  # the powers of the assets' prices that make a unit's
    currencies: int = eqx.field(static=True)
    width: int = eqx.field(static=True)  # the factors of each currency; the second ones are the last of all

    @staticmethod
    def of(
        lengths: Float[AnyArray, " steps"],
        reversion: Float[Array, " factors"],
        volatility: Float[Array, "steps drivers"],
        root: Float[Array, "drivers drivers"],
        fx_triangulation: Float[AnyArray, "units assets"],
        currencies: int,
        width: int,
    ) -> Dynamics:
        length = lengths[:, None]
        kernel = decay_integral((reversion * length)[..., None], NODES)
        level = kernel @ WEIGHTS
        tilt = jnp.sqrt(jnp.square(kernel - level[..., None]) @ WEIGHTS)
        stdev, duration = volatility * jnp.sqrt(length), decay_integral(reversion, length)
        shocks = stdev, level * length, tilt * length, root
        return Dynamics(reversion, duration, *shocks, fx_triangulation, currencies, width)

    def factors_of(self, units: Int[ArrayLike, "*batch"]) -> Int[Array, "*batch width"]:
        """Of each currency's short rate. An equity gets those of the last currency."""
        offsets = np.array([0, len(self.reversion) - self.currencies])[: self.width]
        return minimum(jnp.asarray(units), self.currencies - 1)[..., None] + offsets

    def loadings(self) -> State:
        """Of each step's shocks to the factors, their integrals and the assets, on its standard normals."""
        factors, drivers = len(self.reversion), len(self.root)
        increments = jnp.pad(self.root, ((0, 0), (0, factors))) * self.stdev[..., None]
        tilts = jnp.pad(self.root[:factors, :factors], ((0, 0), (drivers, 0))) * self.stdev[:, :factors, None]
        integral = self.level[..., None] * increments[:, :factors] + self.tilt[..., None] * tilts
        return increments[:, :factors] - self.reversion[:, None] * integral, integral, increments[:, factors:]

    def covariance(self) -> Float[Array, "steps states states"]:
        """Of the state after each step, its three parts end to end."""
        factors, loadings = len(self.reversion), jnp.concatenate(self.loadings(), 1)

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

    def _carry(self, state: State, duration: Array) -> State:
        x, integral, assets = state
        accrued = duration[:, None] * x
        return x - self.reversion[:, None] * accrued, integral + accrued, assets

    def _observe(self, state: State) -> State:
        x, integral, assets = state
        rates = integral[:, : self.currencies]
        if self.width == 2:
            rates += integral[:, -self.currencies :]
        logs = jnp.pad(-rates, ((0, 0), (0, len(self.fx_triangulation) - self.currencies), (0, 0)))
        return x, integral, logs + self.fx_triangulation @ assets
