"""A knock-out under Heston's model or local volatility: a share of the European option, from the model's own equation.

That equation has certain rates. What the short rates add to the price's deviation shortens all distances in it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, previous
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.spacing import Spacing, rows_at
from jxva.numerics.trees import AnyArray
from jxva.products.asset_options.barrier import KnockOut, Watch
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Values
from jxva.smiles.backward import SmileModel
from jxva.smiles.exotics import surviving_shares
from jxva.smiles.heston import Heston

FORWARDS = np.linspace(0, 1, 9)  # shares of the time to expiry
_STEPS = 64
_LEAST_VARIANCE = 1e-12


class Survival(NamedTuple):
    """The knock-out's share of the European option, on each date."""

    shares: Float[Array, "dates variances distances"]
    distances: Spacing
    volatilities: Spacing | None
    variance: Float[Array, " dates"]  # at a state of zero

    def __call__(self, distance: Values, state: Values) -> Values:
        def on_date(own: Survival, distance: Array, state: Array) -> Array:
            place = own.distances.place(distance)
            if own.volatilities is None:
                return map_coordinates(own.shares[0], [place], 1, "nearest")
            level = own.volatilities.place(safe_sqrt(own.variance + state))
            return map_coordinates(own.shares, [level, place], 1, "nearest")

        return jax.vmap(on_date)(self, distance, state)


class Bridge(NamedTuple):
    """The price's variance over each interval, as it is at a path's place and at the barrier."""

    level: Float[Array, " timeline"]  # at no distance and a state of zero
    by_state: Float[Array, " timeline"]
    by_distance: Float[Array, "timeline 2"]  # of the first, and of the second

    def exponent(self, distance: Values, state: Values) -> Values:
        """A Brownian bridge's, in the coordinate in which the volatility is one."""

        def deviations(distance: Values, state: Values) -> Values:
            level = self.level[:, None] + self.by_state[:, None] * state
            ends = (maximum(level + each[:, None] * distance, level / 9) for each in self.by_distance.T)
            return 2 * distance / sum(jnp.sqrt(maximum(each, _LEAST_VARIANCE)) for each in ends)

        return 2 * deviations(previous(distance), previous(state)) * deviations(distance, state)


class ModelledKnockOut(KnockOut):
    forwards: Deliveries  # both legs, on the `FORWARDS`

    def watch(self, model: Model, grid: ModelOnGrid, on: Int[AnyArray, " dates"]) -> Watch:
        contract, watch, times = self.contract, super().watch(model, grid, on), jnp.asarray(grid.times)
        assert contract.modelled is not None
        smile, stdev = contract.modelled.as_traded(model), contract.own_stdev(model)
        scale = jnp.sqrt(contract.total_variance(model)) / stdev
        survival = self._survival(model, smile, times, stdev, scale)
        bridge = self._bridge(smile, times, (self.level - self._over_strike(model, self.spots)) / scale, scale)
        return watch._replace(terms=watch.terms._replace(survival=survival), bridge=bridge)

    def _over_strike(self, model: Model, legs: Deliveries) -> Float[Array, " dates"]:
        """The logarithms of today's forward prices."""
        return -jnp.diff(jnp.log(legs.values(model)))[:, 0] - jnp.log(self.contract.strike)

    def _survival(self, model: Model, smile: SmileModel, times: Array, stdev: Array, scale: Array) -> Survival:
        expiry, side = self.contract.expiry, self.contract.side
        steps = expiry * (1 - np.square(np.linspace(1, 0, _STEPS + 1)))
        forwards = jnp.interp(steps, jnp.asarray(self.forwards.times[:, 0]), self._over_strike(model, self.forwards))
        found = surviving_shares(
            smile, steps, forwards / scale, self.level / scale, jnp.asarray(self.toward), side, stdev
        )
        place = _STEPS / 2 * (1 - jnp.sqrt(1 - minimum(times / expiry, 1.0)))
        shares = rows_at(found.later, place)
        distances = found.distances._replace(core=scale * found.distances.core)
        constant = distances, found.volatilities, smile.variance if isinstance(smile, Heston) else jnp.zeros(())
        dated = jax.tree.map(lambda each: jnp.full(len(times), each), constant)
        return Survival(jnp.where((times == 0)[:, None, None], found.today, shares), *dated)

    def _bridge(self, smile: SmileModel, times: Array, barrier: Array, scale: Array) -> Bridge:
        """`barrier` is its moneyness on each date."""
        lengths = maximum(times - previous(times), 0.0)
        spans, none = lengths * scale**2, jnp.zeros_like(lengths)
        if isinstance(smile, Heston):  # On the way to the barrier, the variance moves with the price.
            level = smile.variance + smile.reversion * smile.long_variance * lengths / 6
            slope = smile.correlation * smile.vol_of_variance * self.toward / scale
            return Bridge(spans * level, spans, jnp.stack([none, spans * slope], -1))
        local = jax.vmap(smile)
        outer = local(middle := times - lengths / 2, barrier)
        step = outer * jnp.sqrt(lengths + 1e-6)
        slope = (jnp.square(local(middle, barrier - self.toward * step)) - outer**2) / (step * scale)
        return Bridge(spans * outer**2, none, jnp.stack([spans * slope, none], -1))
