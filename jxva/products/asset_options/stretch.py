"""An American option under a smile: its own model, in which the underlying has its strike's volatility.

That model has the same Brownian motions as the book's, so its paths follow from the book's.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.products.asset_options.vanilla import Vanilla

_SIGNS = np.array([1.0, -1.0])  # of the two legs, in the logarithm of the price


class Stretch(NamedTuple):
    """From the two legs' tracks in the book's model to those in the option's."""

    on_price: Float[Array, " 2"]  # each leg's further loading on the price's own driver
    price_drift: Float[Array, " dates"]
    log_drifts: Float[Array, "dates 2"]
    state_drifts: Float[Array, "dates 2 width"]

    @staticmethod
    def of(model: Model, grid: ModelOnGrid, contract: Vanilla) -> Stretch:
        """On the dates of a timeline. The drifts keep each leg's discounted value a martingale."""
        on_price, (states, _, logs) = _on_price(model, contract), _rows(model, contract)
        covariance, price = model.covariance[grid.timeline.steps], _price(model, contract)
        with_price, variances = covariance @ price, jnp.einsum("ls,dst,lt->dl", logs, covariance, logs)
        added = on_price * (2 * with_price @ logs.T + on_price * (with_price @ price)[:, None])
        return Stretch(on_price, variances @ _SIGNS / 2, -added / 2, -on_price[:, None] * jnp.inner(with_price, states))

    def __call__(self, paths: Paths) -> Paths:
        own = paths.logs + paths.integrals.sum(2)
        price = own[:, :1] - own[:, 1:] + self.price_drift[:, None, None]
        logs = paths.logs + self.on_price[:, None] * price + self.log_drifts[..., None]
        return paths._replace(logs=logs, states=paths.states + self.state_drifts[..., None])


def own_model(model: Model, contract: Vanilla) -> Model:
    """Its volatilities are the option's, but its `covariance` is still the book's."""
    if not contract.is_stretched:
        return model
    signs, units = jnp.asarray(model.dynamics.fx_triangulation), contract.legs.units
    signs = signs.at[units].add(jnp.outer(_on_price(model, contract), _SIGNS @ signs[units]))
    return replace(model, dynamics=replace(model.dynamics, fx_triangulation=signs))


def _rows(model: Model, contract: Vanilla) -> tuple[Array, Array, Array]:
    """What picks from the model's state the two legs' factors, their short rates' integrals, and their logarithms."""
    count, units, size = len(model.reversion), contract.legs.units, model.covariance.shape[-1]
    factors, is_cash = model.dynamics.factors_of(units), (units < model.dynamics.currencies)[:, None, None]
    states, integrals = (jax.nn.one_hot(n * count + factors, size) * is_cash for n in range(2))
    return states, integrals.sum(1), jax.nn.one_hot(2 * count + units, size)


def _price(model: Model, contract: Vanilla) -> Array:
    """Likewise for the part of the price's logarithm that its own driver makes, and not the rates."""
    _, integrals, logs = _rows(model, contract)
    return _SIGNS @ (logs + integrals)


def _on_price(model: Model, contract: Vanilla) -> Float[Array, " 2"]:
    """The price's own volatility is scaled until, with the rates', it gives the smile's variance on expiry."""
    covariance = jnp.tensordot(contract.weights, model.covariance[contract.steps], 1)
    price, rates = _price(model, contract), -_SIGNS @ _rows(model, contract)[1]
    own, cross, rest = price @ covariance @ price, price @ covariance @ rates, rates @ covariance @ rates
    scale = safe_divide(safe_sqrt(cross * cross + own * (contract.total_variance(model) - rest)) - cross, own)
    return (maximum(scale, 0.0) - 1) * contract.stretched * _SIGNS
