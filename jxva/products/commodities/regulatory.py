"""Commodity trades in SIMM and in capital. The price that counts is the forward for the trade's own delivery."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.products.asset_options.sensitivities import BlackSensitivities
from jxva.products.capital.context import CapitalContext
from jxva.products.capital.entities import supervisory
from jxva.products.capital.notionals import Notionals, with_delta
from jxva.products.commodities.options import CommodityOption, CommodityRows, CommodityTerms
from jxva.products.margin.context import COMMODITY, POINT, MarginContext, Risk
from jxva.products.margin.ladder import expiry_shares
from jxva.products.margin.spreading import Spreading, side_by_side
from jxva.products.positions import Bundle, Ledger, Positions, Priced, Pricer, Values
from jxva.regulation.saccr.formulas import option_delta


def sensitivities(one: CommodityRows, context: MarginContext) -> Bundle:
    """By the logarithm of each leg, and by the volatility."""
    universe, waits = context.packing.universe, np.maximum(one.expiry - context.days, 0)[:, None] / DAYS_A_YEAR
    commodity, currency = one.units(universe).tolist()
    bond, price = context.delivery(currency, COMMODITY, waits), Risk("share", COMMODITY, (commodity,))
    vega = {price._replace(kind="asset_vegas"): POINT * expiry_shares(waits)}
    weights = side_by_side([bond | {price: np.ones((len(waits), 1, 1))}, bond, vega])
    spreading = Spreading.of(context, weights, one.units(universe), one.expiry[0])
    return spreading.bundle(context, BlackSensitivities(one.pack(universe), spreading), one.trade[0], list(weights))


def notionals(one: CommodityRows, context: CapitalContext) -> Bundle:
    """A forward's delivery is a call so far in the money that its delta is one."""
    (own, steps), universe = context.of_trade(one.trade[0]), context.packing.universe
    channels, name = Notionals.of(steps, context.days, context.saccr, False), own.hedging_set()
    positions = _Notional(one.pack(universe), channels, np.array(supervisory(name, universe).volatility), context.on)
    span = context.span(steps.last.max(initial=0))
    return Bundle(positions, Ledger.of(one.trade), one.units(universe), [span], [context.bucket(name)])


class _Notional(Positions):
    option: CommodityOption
    notionals: Notionals
    volatility: Float[np.ndarray, ""]
    on: Int[np.ndarray, " dates"]

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        option, (currency,) = self.option, self.option.payment.units
        strikes = option.strike * grid.spots[currency] * grid.discounts[self.on, currency]
        delta = jnp.full(len(self.on), self.volatility), option.expiry - grid.times[self.on]
        terms = option.terms(model, grid, self.on)
        return None, (
            _Pricer(_Dated(self.notionals.channels().sum(0), terms, strikes, delta if self.notionals.saccr else None)),
        )


class _Dated(NamedTuple):
    channels: Float[Array, "dates channels"]
    terms: CommodityTerms
    strikes: Float[Array, " dates"]  # today's value of the strike, if it were paid on each date
    delta: tuple[Float[Array, " dates"], Float[Array, " dates"]] | None  # the volatility and the wait; None for CEM


class _Pricer(Pricer):
    dated: _Dated

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        channels, terms, strikes, delta = self.dated
        delivery, strike = terms.legs(tracks)
        moneyness, deltas = jnp.exp(delivery - strike), jnp.ones_like(strike)
        if delta is not None:
            deltas = option_delta(moneyness, 1.0, delta[1][:, None], delta[0][:, None], terms.side[:, None] > 0)
        return with_delta(channels, deltas).swapaxes(0, 1) * (moneyness * strikes[:, None] * jnp.exp(tracks[1].log))
