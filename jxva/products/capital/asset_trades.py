"""FX and equity trades whose effective notional is no fixed number of units: options, two foreign legs, or resets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Window
from jxva.numerics.extremes import clip, maximum
from jxva.products.capital.context import CapitalContext
from jxva.products.capital.entities import supervisory
from jxva.products.capital.notionals import Notionals, with_delta
from jxva.products.deliveries import Deliveries
from jxva.products.positions import Bundle, Ledger, Positions, Priced, Pricer, Values
from jxva.regulation.saccr.formulas import digital_delta, option_delta


def asset_trade(trade: int, context: CapitalContext, alive: Positions | None = None) -> Bundle:
    """`alive` gives one pricer, of the paths on which no exercise has ended the trade. Its tracks are the `sides`."""
    (own, steps), universe, days = context.of_trade(trade), context.packing.universe, context.days
    side, (factor, _, volatility) = (
        own.option_type[0] * own.is_option[0] * context.saccr,
        supervisory(own.hedging_set(), universe),
    )
    constants = own.strike[0], side, volatility, own.own_leg[0], own.other_leg[0]
    counted = np.tile(own.sides[0] == own.unit[0], (len(days), 1))
    cap = (
        np.full(len(days), np.where(counted[0, 0], own.strike[0], 1.0) / factor) if own.delta[0] == "digital" else None
    )
    terms = _Terms._make([*np.outer(constants, np.ones(len(days))), (own.end[0] - days) / DAYS_A_YEAR, counted, cap])
    forward = Deliveries.of(universe, own.sides[0], np.full(2, max(own.end[0], 0)))
    spot = Deliveries.of(universe, *np.broadcast_arrays(own.sides[0], days[:, None]))
    positions = _AssetTrade(Notionals.of(steps, days, context.saccr, False), terms, forward, spot, context.on, alive)
    return Bundle(
        positions, Ledger.of(trade), own.sides[0], [context.span(steps.last.max())], [context.bucket(own.hedging_set())]
    )


class _Terms(NamedTuple):
    strike: Float[np.ndarray, " dates"]
    side: Float[np.ndarray, " dates"]  # 1 for a call, −1 for a put, and 0 where no delta applies
    volatility: Float[np.ndarray, " dates"]
    own_leg: Float[np.ndarray, " dates"]
    other_leg: Float[np.ndarray, " dates"]
    years: Float[np.ndarray, " dates"]  # to expiry
    counted: Bool[np.ndarray, "dates 2"]  # the side that the notional is counted in
    cap: Float[np.ndarray, " dates"] | None  # on a digital's effective notional: its payout over the supervisory factor


class _AssetTrade(Positions):
    notionals: Notionals
    terms: _Terms
    forward: Deliveries  # the two sides on expiry,
    spot: Deliveries  # and on each date
    on: Int[np.ndarray, " dates"]
    alive: Positions | None

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        durations, convexities = grid.bond_terms(self.on[:, None], self.forward.units, self.forward.times)
        prices = jnp.log(self.forward.values(model)) - convexities, durations, self.spot.values(model)
        alive = None if self.alive is None else self.alive.prepare(model, grid)[1][0]
        return None, (_Pricer((self.notionals.channels().sum(0), self.terms, prices), alive),)


class _Pricer(Pricer):
    dated: tuple[Float[Array, "dates channels"], _Terms, tuple[Float[Array, "dates 2"], ...]]
    alive: Pricer | None

    def observed_dates(self) -> Int[Array, " points"] | None:
        return None if self.alive is None else self.alive.observed_dates()

    def remember(self, observed: Paths) -> Any:
        return None if self.alive is None else self.alive.remember(observed)

    def value(self, tracks: Sequence[Window], memory: Any, first: Array) -> Values:
        _, terms, (logs, durations, spots) = self.dated
        terms, logs, spots = jax.tree.map(lambda part: part[..., None], (terms, logs, spots))
        legs = [logs[:, n] + track.log - track.along(durations[:, n]) for n, track in enumerate(tracks)]
        option = jnp.exp(legs[0] - legs[1]), terms.strike, terms.years, terms.volatility, terms.side > 0
        one, two = (spots[:, n] * jnp.exp(track.log) for n, track in enumerate(tracks))
        own, other = jnp.where(terms.counted[:, 0], one, two), jnp.where(terms.counted[:, 0], two, one)
        size = maximum(terms.own_leg * own, terms.other_leg * other)  # the larger leg counts
        if terms.cap is None:
            delta = option_delta(*option)
        else:
            delta = clip(digital_delta(*option), -terms.cap * two / size, terms.cap * two / size)
        if self.alive is not None:
            size *= self.alive.value(tracks, memory, first)
        return with_delta(self.dated[0], jnp.where(terms.side == 0, 1.0, delta)).swapaxes(0, 1) * size
