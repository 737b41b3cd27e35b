"""The sensitivities of scripted payoffs: their derivatives by each observation, sorted into SIMM's buckets."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics.trees import row
from jxva.products.margin.context import MarginContext, Risk
from jxva.products.margin.ladder import expiry_shares
from jxva.products.margin.spreading import Spreading, side_by_side
from jxva.products.positions import TILE, Bundle, Positions, Priced
from jxva.products.scripted.market import ShockedMarket
from jxva.products.scripted.pathwise import PathDerivatives, Shocks
from jxva.products.scripted.payoff import Scripted


def sensitivities(bundle: Bundle, context: MarginContext) -> Bundle:
    """The derivatives are by the `Shocks`, and then the vegas, each on all of the payoff's dates."""
    scripted = cast(Scripted, bundle.positions)
    observed, days = scripted.script.observed, scripted.script.days
    product, waits = context.product_of(max(observed.units)), (days - context.days[:, None]) / DAYS_A_YEAR
    ahead = np.maximum(waits, 0.0)
    parts = [context.delivery(unit, product, ahead) for unit in observed.units]
    for currency, years in observed.bonds:
        early, late = (context.delivery(currency, product, each) for each in (ahead, ahead + years))
        parts.append({risk: late[risk] - early[risk] for risk in late})
    parts += [context.vega(*asset, product, ahead) for asset in observed.assets]
    parts += [{Risk("rate_vegas", product, (currency,)): expiry_shares(ahead)} for currency in observed.rates]
    weights = side_by_side([{risk: x * (waits > 0)[..., None] for risk, x in part.items()} for part in parts])

    # Only the channels that any derivative adds to are regressed.
    joined = np.concatenate(list(weights.values()), -1)
    used, ends = joined.any((0, 1)), np.cumsum([each.shape[-1] for each in weights.values()])
    picks = np.split(np.tile(np.eye(ends[-1])[used], (len(joined), 1, 1)), ends[:-1], -1)
    spreading = Spreading.of(context, dict(zip(weights, picks, strict=True)), np.array(bundle.tracks), days[-1])
    positions = _Sensitivities(scripted, joined[: -(-spreading.dates.live // TILE) * TILE, :, used], spreading)
    return spreading.bundle(context, positions, bundle.ledger.trade[0], list(weights))


class _Sensitivities(Positions):
    scripted: Scripted
    weights: Float[np.ndarray, "live derivatives used"]  # on whole tiles of dates, up to the last flow
    spreading: Spreading

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        script, (market, paths) = self.scripted.script, self.scripted.trained_on(model, grid)

        def flows(shocks: Shocks) -> Array:
            return script.discounted_flows(ShockedMarket(market, script.observed, shocks))

        slopes = PathDerivatives.of(flows, script.observed, market.dates, grid, paths)

        def later(date: Array, weights: Array) -> Array:
            derivatives = jnp.concatenate([*slopes.by, slopes.vegas(model, grid, paths, date)])
            return weights.T @ derivatives.reshape(len(weights), -1)

        on, live = jnp.asarray(self.spreading.dates.on), len(self.weights)
        pricer = self.scripted.regressed(model, grid, market, paths, on[:live], later, jnp.asarray(self.weights))
        padded = row(pricer.fits, np.minimum(np.arange(len(on)), live - 1))  # where the spreading is zero
        return None, self.spreading.pricers(replace(pricer, fits=padded, on=on), grid, shared)
