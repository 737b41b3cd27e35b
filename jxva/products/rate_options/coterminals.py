"""A Bermudan's own model, fitted to the European swaptions that expire on its exercise dates and end when it does."""

from __future__ import annotations

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.market.swaption_matrix import Basket
from jxva.models.basket_fit import fitted_variances
from jxva.models.model import Model
from jxva.models.short_rate import Axis
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import decay_integral, safe_divide
from jxva.numerics.state_grid import NODES, state_stdev
from jxva.products.rate_options.exercise import Exercises
from jxva.products.rate_options.tables import Table


class Coterminals(eqx.Module):
    basket: Basket
    reversion: Float[np.ndarray, ""]
    at_the_money: Bool[np.ndarray, ""]  # else at the strike of the swap that each exercise delivers
    swaps: Float[np.ndarray, " flows"]  # the sizes of the Bermudan's own flows, without its fees
    annuities: Float[np.ndarray, " flows"]
    sides: Float[np.ndarray, " events"]

    def payoffs(self, exercises: Exercises, model: Model) -> tuple[Float[Array, "events nodes"], Axis]:
        """As `Exercises.payoffs` in this model: on the grid of states, and the axes."""
        flows, event, knots = exercises.flows, exercises.event, model.log_discount_factors
        _, forward, gain = replace(exercises, sizes=self.swaps).rates(model, self.annuities, self.sides)
        struck = self.basket.struck(model.quotes, knots, forward - self.sides * gain, self.at_the_money)
        struck = struck._replace(prices=jnp.nan_to_num(struck.prices))
        stdevs = state_stdev(fitted_variances(self.basket, struck, self.reversion))
        loadings = (decay_integral(self.reversion, flows.reset - exercises.expiries[event]) * stdevs[event])[:, None]
        values = (exercises.sizes * flows.values(knots))[:, None] * jnp.exp(-loadings * (NODES + loadings / 2))
        return exercises.total(values), Axis(jnp.asarray(exercises.expiries), stdevs)


def from_own_value(table: Table, in_model: Array, own: Array, left: Float[Array, " dates"]) -> Table:
    """The book's model has this `table`, which starts at `in_model`. Returns one that starts at the `own` value.

    The gap between the two is spread over the states as the value is, and the share `left` of it remains on each date.
    Part of a gain is spread evenly, so that no state's value as much as doubles by it.
    """
    even, values = maximum(own - in_model, 0.0), table.values
    spread = values + even * (1.0 if values.ndim == 2 else np.eye(values.shape[1], 1))
    return table._replace(values=values + (spread.T * left).T * safe_divide(own - in_model, in_model + even))
