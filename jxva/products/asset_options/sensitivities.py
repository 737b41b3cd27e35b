"""The sensitivities of FX and equity options: the gradient of each one's own pricer, on every path and date."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.trees import row
from jxva.products.asset_options.american import American, AmericanRows, GreeksPricer
from jxva.products.asset_options.american_grid import TODAYS_SHARES
from jxva.products.asset_options.barrier import BarrierRows, BarrierTerms, KnockOut, WatchingPricer
from jxva.products.asset_options.european import BlackTerms
from jxva.products.asset_options.vanilla import VanillaRows
from jxva.products.margin.context import MarginContext, Risk
from jxva.products.margin.spreading import Spreading, side_by_side
from jxva.products.positions import Bundle, Positions, Priced, Pricer, Values

_LEAST_VARIANCE = 1e-8


def of_european(one: VanillaRows, context: MarginContext) -> Bundle:
    """Or of a digital."""
    weights = _weights(one, context, _years_left(one, context), [1.0])
    spreading = Spreading.of(context, weights, one.units(context.packing.universe), one.expiry[0])
    return spreading.bundle(
        context, BlackSensitivities(one.pack(context.packing), spreading), one.trade[0], list(weights)
    )


def of_knock_out(one: BarrierRows, context: MarginContext) -> Bundle:
    weights = _weights(one, context, _years_left(one, context), [0.0, 1.0])
    spreading = Spreading.of(context, weights, one.units(context.packing.universe), one.expiry[0])
    return spreading.bundle(context, _KnockOut(one.pack(context.packing), spreading), one.trade[0], list(weights))


def of_american(one: AmericanRows, context: MarginContext) -> Bundle:
    """Today's derivatives come from the finer grid of today's value."""
    left = _years_left(one, context)
    later, today = _weights(one, context, left, [0.0, 0.5, 1.0]), _weights(one, context, left[:1], TODAYS_SHARES)
    weights = {risk: one.quantity * each * (context.days > 0)[:, None, None] for risk, each in later.items()}
    spreading = Spreading.of(context, weights, one.units(context.packing.universe), one.expiry[0])
    positions = _American(one.pack(context.packing), spreading, [one.quantity * each[0] for each in today.values()])
    return spreading.bundle(context, positions, one.trade[0], list(weights))


def _years_left(one: VanillaRows, context: MarginContext) -> Float[np.ndarray, " dates"]:
    return np.maximum(one.expiry - context.days, 0) / DAYS_A_YEAR


def _weights(
    one: VanillaRows, context: MarginContext, left: np.ndarray, shares: Iterable[float]
) -> dict[Risk, np.ndarray]:
    """For both legs' deliveries at each of these shares of the time that is `left`, and last for the volatility."""
    unit, currency, product = int(one.unit[0]), int(one.currency[0]), context.product_of(int(one.unit[0]))
    legs = [context.delivery(leg, product, left[:, None] * share) for share in shares for leg in (unit, currency)]
    return side_by_side([*legs, context.vega(unit, currency, product, left[:, None])])


class BlackSensitivities(Positions):
    option: Any  # positions that have an `expiry`, and `terms` that are `BlackTerms`
    spreading: Spreading

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        dates = self.spreading.dates
        terms, left = self.option.terms(model, grid, dates.on), self.option.expiry - dates.times(grid)
        return None, self.spreading.pricers(_BlackGreeks((terms.at_least(_LEAST_VARIANCE), left)), grid, shared)


class _BlackGreeks(Pricer):
    """By the logarithm of each leg, and by the volatility. The strike keeps its volatility as the price moves."""

    dated: tuple[BlackTerms, Float[Array, " dates"]]  # with the years that are left

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        (terms, left), legs = self.dated, self.dated[0].legs(tracks)
        coming = terms.variances(tracks, legs)
        variance = jnp.broadcast_to(coming, legs[0].shape)
        by_legs, by_variance = jax.grad(lambda *both: terms.value(*both).sum(), (0, 1))(legs, variance)
        return jnp.stack([*by_legs, 2 * safe_sqrt(coming * left[:, None]) * by_variance])


class _KnockOut(Positions):
    option: KnockOut
    spreading: Spreading

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        dates = self.spreading.dates
        watch, left = self.option.watch(model, grid, dates.on), self.option.contract.expiry - dates.times(grid)
        terms = row(watch.terms, dates.on)
        pricer = _KnockOutGreeks((terms, left), watch)
        return None, self.spreading.pricers(pricer, grid, shared)


class _KnockOutGreeks(WatchingPricer):
    """By the logarithm of each leg for delivery now and on expiry, and by the volatility."""

    dated: tuple[BarrierTerms, Float[Array, " dates"]]

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        (terms, left), (legs, spot) = self.dated, self.dated[0].prices(tracks)
        coming = terms.black.variances(tracks, legs)
        variance, slope = jnp.broadcast_to(coming, spot.shape), 2 * safe_sqrt(coming * left[:, None])
        by_legs, by_spot, by_variance = jax.grad(lambda *x: terms.by_formula(*x).sum(), (0, 1, 2))(legs, spot, variance)
        if terms.survival is not None:  # A smile model has no one volatility, so the vega stays the formula's.
            by_legs, by_spot = jax.grad(lambda *x: terms.value(*x).sum(), (0, 1))(legs, spot, coming, tracks[2].state)
        alive = super().value(tracks, memory, first)
        return alive * jnp.stack([by_spot, -by_spot, *by_legs, slope * by_variance])


class _American(Positions):
    option: American
    spreading: Spreading
    today: list[Float[np.ndarray, "points*2+1 channels"]]  # the weights of today's derivatives, for each bucket

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        dates, greeks = self.spreading.dates, self.option.greeks_today(model)
        weights = [
            jnp.concatenate([later, (dates.on == 0)[:, None, None] * (greeks @ today)], 1)
            for later, today in zip(self.spreading.weights, self.today, strict=True)
        ]
        left = self.option.terms.contract.expiry - dates.times(grid)
        pricer = GreeksPricer((), *self.option.solved(model, grid, dates.on, True), left)
        return None, replace(self.spreading, weights=weights).pricers(pricer, grid, shared)
