"""FX and equity trades whose effective notional is no fixed number of units: options, or two foreign legs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.capital.classify import Classified
from jxva.book.capital.notionals import Method, Notionals, OnPaths, Steps, Weights, with_delta
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad, power_of_two, ranks
from jxva.products.forward import Deliveries
from jxva.products.positions import Positions
from jxva.products.table import Trades
from jxva.products.types import has_delta
from jxva.regulation.saccr.formulas import option_delta

_CHUNK = 32  # pairs of a trade and a date at once


class _Pairs(NamedTuple):
    """A row for each trade and each exposure date on which it lives."""

    slot: Int[np.ndarray, " pairs"]
    date: Int[np.ndarray, " pairs"]
    real: Bool[np.ndarray, " pairs"]
    hedging_set: Int[np.ndarray, " pairs"]
    strike: Float[np.ndarray, " pairs"]
    side: Float[np.ndarray, " pairs"]  # 1 for a call, −1 for a put, and 0 where no delta applies
    years: Float[np.ndarray, " pairs"]  # to expiry
    volatility: Float[np.ndarray, " pairs"]
    other_leg: Float[np.ndarray, " pairs"]
    forward: Deliveries  # the underlying and its currency, on expiry
    spot: Deliveries | None  # the two legs' currencies, on the date; None if no trade has two foreign legs


class AssetTrades(eqx.Module):
    notionals: Notionals  # by slot
    pairs: _Pairs
    sets: int = eqx.field(static=True)
    americans: int | None = eqx.field(static=True)  # the place among the positions of these options, if they are

    @staticmethod
    def of(
        chosen: Int[np.ndarray, " slots"],
        americans: int | None,
        trades: Trades,
        found: Classified,
        steps: Steps,
        volatilities: Float[np.ndarray, " sets"],
        universe: Universe,
        days: np.ndarray,
        method: Method,
    ) -> AssetTrades:
        """For the trades at the places `chosen`. Each has one of the `steps`, whose owner is its hedging set."""
        rows = steps.take(np.searchsorted(steps.trade, chosen))
        slots = replace(rows, owner=np.arange(len(rows)))
        slot, date = ranks(np.searchsorted(days, rows.last))
        size = power_of_two(len(slot), 2 * _CHUNK)
        real, slot, date = pad(np.ones(len(slot), bool), size), pad(slot, size), pad(date, size)
        trade, owner, expiry = chosen[slot], rows.owner[slot], rows.end[slot]
        legs = np.stack([found.unit, found.key], -1)[trade]
        pairs = _Pairs(
            slot,
            date,
            real,
            owner,
            trades.strike[trade],
            trades.option_type[trade] * has_delta(trades, "option")[trade] * method.saccr,
            (expiry - days[date]) / DAYS_A_YEAR,
            volatilities[owner],
            found.other_leg[trade],
            Deliveries.of(universe, found.sides[trade], np.repeat(np.maximum(expiry, 0)[:, None], 2, -1)),
            Deliveries.of(universe, legs, np.repeat(days[date, None], 2, -1))
            if found.other_leg[chosen].any()
            else None,
        )
        notionals = Notionals.of(slots, days, power_of_two(len(rows), 16), False, method)
        return AssetTrades(notionals, pairs, len(volatilities), americans)

    def prepare(
        self, model: Model, grid: ModelOnGrid, on: Array, positions: tuple[Positions, ...], weights: Weights
    ) -> PreparedAssetTrades:
        pairs = self.pairs
        channels = self.notionals.sums(weights)[pairs.slot, pairs.date] * pairs.real[:, None]
        logs = tuple(None if legs is None else jnp.log(legs.values(model)) for legs in (pairs.forward, pairs.spot))
        return PreparedAssetTrades(channels, logs, pairs, self.sets, self.americans)


class PreparedAssetTrades(eqx.Module):
    held: Float[Array, "pairs channels"]
    logs: tuple[Float[Array, "pairs 2"] | None, ...]  # of today's values of the pairs' deliveries
    pairs: _Pairs
    sets: int = eqx.field(static=True)
    americans: int | None = eqx.field(static=True)

    def __call__(self, view: View) -> OnPaths:
        grid, paths, alive = view.grid, view.paths, None
        if self.americans is not None:
            alive = view.valuers[self.americans].unexercised(paths)

        @jax.checkpoint
        def add(total: Array, chunk: tuple[Array, tuple[Array, Array], _Pairs]) -> tuple[Array, None]:
            channels, (forward, spot), pairs = chunk
            dates = view.on[pairs.date]

            def price(legs: Deliveries, today: Array) -> Array:
                logs = today[..., None] + grid.bond_logs(paths, dates[:, None], legs.units, legs.times)
                return jnp.exp(logs[:, 0] - logs[:, 1])

            strike, years, volatility, side = (
                part[:, None] for part in (pairs.strike, pairs.years, pairs.volatility, pairs.side)
            )
            delta = option_delta(price(pairs.forward, forward), strike, years, volatility, side > 0)
            sizes = with_delta(channels, jnp.where(side == 0, 1.0, delta))
            if pairs.spot is not None:  # the larger leg counts
                sizes *= maximum(pairs.other_leg[:, None] / price(pairs.spot, spot), 1.0)[:, None]
            if alive is not None:
                sizes *= alive[pairs.slot, dates, None]
            return total.at[pairs.date, pairs.hedging_set].add(sizes), None

        chunks = jax.tree.map(
            lambda part: part.reshape(-1, _CHUNK, *part.shape[1:]), (self.held, self.logs, self.pairs)
        )
        shape = len(view.on), self.sets, self.held.shape[-1], len(paths.spare)
        return lax.scan(add, jnp.zeros(shape, self.held.dtype), chunks)[0]  # type: ignore[arg-type]
