"""European rate options on a volatility surface.

Today an option is worth Bachelier's price, or Black's. On paths it is valued as in the model, but with the variance
that is still to come scaled so that it starts at that price. Its payoff is the true one, so its mean moves to the
model's price.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jxva.market.cap_grid import CapletPoint
from jxva.market.surfaces import SurfacePoint
from jxva.market.swaption_matrix import Basket, MatrixPoint
from jxva.models.model import Model
from jxva.models.short_rate import Axis
from jxva.numerics import bachelier, hermite, state_grid
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import safe_divide
from jxva.numerics.state_grid import state_stdev
from jxva.products.rate_options.exercise import Exercises

_NEWTON_STEPS = 5
_LEAST_VEGA = 1e-7  # as a share of that at the money: an option with less tells nothing of the variance
_LEAST_VARIANCE = 1e-12  # a year: with none at all, the variance that is to come falls evenly


def payoff_cuts(series: Float[Array, "cuts terms"], stdev: Float[Array, " cuts"]) -> hermite.Cut:
    """The positive parts of series in a state with this deviation."""
    boundary, side = state_grid.crossing(hermite.on_nodes(series, stdev, state_grid.NODES))
    return hermite.Cut.of(series, stdev * stdev, boundary * stdev, side)


class Implied(NamedTuple):
    """Of each option."""

    price: Float[Array, "*events"]
    stdev: Float[Array, "*events"]  # of the state at expiry, at which the model would give that price

    def scaled(self, expiry: Array, gap: Array, later: Array, variance: Array) -> tuple[Array, Array]:
        """The variance still to come, and the state's deviation at expiry. The model has `variance` and `later`."""
        share = safe_divide(variance + _LEAST_VARIANCE * gap, later * later + _LEAST_VARIANCE * expiry)
        coming = share * jnp.square(self.stdev)
        return coming, state_stdev(later * later - variance + coming)


class OnSurface(eqx.Module):
    """Where one bundle's options read their volatilities."""

    annuities: Float[np.ndarray, " flows"]
    points: SurfacePoint | MatrixPoint | CapletPoint  # by event
    sides: Float[np.ndarray, " events"]  # 1 where exercise gains as rates rise, and else −1
    strikes: Float[np.ndarray, " events"]
    by_strike: Bool[np.ndarray, ""]  # the surface is, as a cap's; a swaption's is by the strike less the forward rate
    standard: Basket | None  # on a matrix with skews, its own swaption of the same expiry and term

    def implied(self, exercises: Exercises, model: Model, axes: Axis, series: Float[Array, "events terms"]) -> Implied:
        """`series` is that of the `payoffs` on these axes."""
        values = exercises.flows.values(model.log_discount_factors)
        durations = exercises.durations(model, axes)
        sums = jnp.stack([exercises.sizes, self.annuities, exercises.sizes * durations], -1) * values[:, None]
        swap, annuity, slope = exercises.total(sums).T
        gain, slope = safe_divide(swap, annuity), jnp.abs(slope)
        price, stdev = self._quoted(exercises, model, gain)
        price *= annuity

        def in_model(stdevs: Array) -> Array:
            return payoff_cuts(series, stdevs).mean(jnp.zeros((len(stdevs), 1)), stdevs)[:, 0]

        def newton(stdevs: Array, _: None = None) -> tuple[Array, None]:
            found, vega = jax.jvp(in_model, (stdevs,), (jnp.ones_like(stdevs),))
            step = safe_divide(price - found, lax.stop_gradient(maximum(vega, _LEAST_VEGA * slope)))
            return stdevs + clip(step, -stdevs / 3, stdevs / 3), None

        # As if the swap were linear in the state. Only the last step from there is differentiated.
        guess = maximum(safe_divide(annuity * stdev, slope), 1e-8)
        ratio = lax.stop_gradient(lax.scan(newton, guess, length=_NEWTON_STEPS)[0] / guess)
        return Implied(price, newton(guess * ratio)[0])

    def _quoted(self, exercises: Exercises, model: Model, gain: Float[Array, " events"]) -> tuple[Array, Array]:
        """The price per unit of annuity, and the rate's deviation as if it were normal."""
        if isinstance(self.points, MatrixPoint):
            forward = exercises.rates(model, self.annuities, self.sides)[1]
            knots, strike = model.log_discount_factors, (forward - self.sides * gain)[:1]
            skew = 0.0 if self.standard is None else self.standard.skew(model.quotes, knots, strike)
            return self.points.price(model.quotes, exercises.expiries, forward, gain, self.sides, skew)
        if isinstance(self.points, CapletPoint):
            assert model.caplets is not None
            normal = self.points.volatility(model.caplets)
        else:
            moneyness = jnp.where(self.by_strike, self.strikes, -self.sides * gain)
            normal = jax.vmap(lambda point, x: point.volatility(model.smiles, x, False))(self.points, moneyness)
        stdev = normal * state_stdev(exercises.expiries)
        return bachelier.call(gain, stdev), stdev
