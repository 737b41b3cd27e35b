"""An FX or equity option under Heston's model or local volatility.

On paths it has Black's price at the implied variance that the model gives its moneyness, and under Heston's model the
path's variance. That is scaled so that it starts at today's price, and it ends at the true payoff.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.model import Model
from jxva.models.rates_part import Carried, RatesPart
from jxva.models.smile_models import HESTON
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.safe import decay_integral
from jxva.numerics.trees import row
from jxva.smiles import future
from jxva.smiles.backward import SmileModel
from jxva.smiles.exotics import exercise_premium
from jxva.smiles.heston import Heston, implied_variance
from jxva.smiles.local import LocalVolatility

if TYPE_CHECKING:
    from jxva.models.smile_assets import SmileAssets

_LEAST_VARIANCE = 1e-14
_LEAST_PREMIUM = 1e-5  # as a share of the strike: below it, the premium of a flat volatility will do


class PathVariance(NamedTuple):
    """An option's implied variance on each date, from its moneyness and from the variance's track."""

    level: Float[Array, " dates"]  # the price's own variance that is still to come, at a state of zero,
    slope: Float[Array, " dates"]  # and its slope in the state
    rates: RatesPart
    usual: Float[Array, "dates 2"]  # the variance over its usual level, at a state of zero and per unit of state
    sign: Float[Array, " dates"]  # −1 if the model is of the inverse pair
    shape: future.Shape
    scale: Float[Array, " dates"]
    least: Float[Array, " dates"]

    def __call__(self, moneyness: Float[Array, "dates paths"], state: Array) -> Float[Array, "dates paths"]:
        """`moneyness` is the logarithm of the strike over the forward."""
        level, slope, rates, sign, scale, least = jax.tree.map(
            lambda each: each[:, None], (*self[:3], self.sign, self.scale, self.least)
        )
        own, variance = (
            jnp.sqrt(maximum(level + slope * state, _LEAST_VARIANCE)),
            self.usual[:, :1] + self.usual[:, 1:] * state,
        )
        ratio = future.implied_ratio(self.shape, sign * rates.deviations(moneyness, own), variance)
        return maximum(scale * rates.added_to(own * ratio), least)


class Modelled(eqx.Module):
    """Where one option finds its underlying's model."""

    number: Int[np.ndarray, ""]  # among those of its kind
    drivers: Carried
    sign: Float[np.ndarray, ""]  # −1 if the model is of the inverse pair
    kind: int = eqx.field(static=True)

    @staticmethod
    def of(assets: SmileAssets, place: int, unit: int) -> Modelled:
        fit, sign = assets.plans.fits[place], 1.0 if assets.assets[place].sides[0] == unit else -1.0
        return Modelled(np.array(assets.plans.number(place)), fit.drivers, np.array(sign), fit.kind)

    def model(self, model: Model) -> SmileModel:
        assert model.smiling is not None
        return row(model.smiling.hestons if self.kind == HESTON else model.smiling.locals, self.number)  # type: ignore[return-value]

    def as_traded(self, model: Model) -> SmileModel:
        """The model of the price the option's way round."""
        return self.model(model)._inverse_if(self.sign < 0)

    def rates_part(self, model: Model, expiry: ArrayLike, whole: Array) -> RatesPart:
        """From today. `whole` is the price's variance in the Gaussian law."""
        return self.drivers.rates_part(model.law, 0.0, expiry, whole)

    def total_variance(self, model: Model, expiry: ArrayLike, moneyness: Array, whole: Array) -> Float[Array, ""]:
        """Today's implied variance under Heston's model."""
        heston, rates = self.model(model), self.rates_part(model, expiry, whole)
        assert isinstance(heston, Heston)
        return rates.added_to(
            jnp.sqrt(implied_variance(heston, jnp.asarray(expiry), self.sign * rates.diluted(moneyness)))
        )

    def on_dates(
        self,
        model: Model,
        times: Array,
        expiry: ArrayLike,
        moneyness: Array,
        whole: Float[Array, " dates"],
        total: Array,
    ) -> PathVariance:
        """The first of the `times` is today. `whole` is what the Gaussian law has to come, and `total` today's."""
        smile, waits, ones = self.model(model), maximum(expiry - times, 0.0), jnp.ones(len(times))
        rates = self.drivers.rates_part(model.law, minimum(times, expiry), expiry, whole * (waits > 0))
        if isinstance(smile, Heston):
            assert model.smiling is not None and model.smiling.shapes is not None
            level, slope = smile._total_variance(waits), decay_integral(smile.reversion, waits)
            usual = jnp.outer(ones, jnp.stack([smile.variance, 1.0]) / future.usual_variance(smile))
            shape = future.at_waits(model.smiling.shapes[self.number], waits)
        else:
            strike = self.sign * row(rates, 0).diluted(moneyness)
            level, shape = future.local_shapes(smile, times, jnp.asarray(expiry), strike)
            slope, usual = 0 * ones, jnp.zeros((len(times), 2))
        found = PathVariance(level, slope, rates, usual, self.sign * ones, shape, ones, 0 * ones)
        return found._replace(scale=ones * total / row(found, slice(1))(moneyness[None, None], jnp.zeros((1, 1)))[0, 0])

    def premium_ratio(self, model: Model, times: Array, logs: Array, side: ArrayLike, stdev: Array) -> Array:
        """What early exercise adds in this model, over what it adds in the Gaussian law, scaled to this own deviation.

        `logs` has the logarithms of today's values of both legs, delivered at each of the `times`.
        """
        pieces = model.volatility[self.drivers.own, :, None] * stdev / self.rates_part(model, times[-1], stdev).stdev
        gaussian = LocalVolatility(model.edges[1:], 0 * pieces, pieces)
        own, flat = (
            maximum(exercise_premium(each, times, jnp.exp(logs - logs[-1, 1]), side, stdev), 0.0) + _LEAST_PREMIUM
            for each in (self.as_traded(model), gaussian)
        )
        return own / flat
