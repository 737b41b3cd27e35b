"""From a pricer's derivatives by deliveries and by volatilities to SIMM's buckets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Window
from jxva.numerics.trees import AnyArray
from jxva.products.channels import ExposureDates, quadrature, weighted_series
from jxva.products.margin.context import MarginContext, Risk, Weights
from jxva.products.positions import Bundle, Ledger, Positions, Pricer, Values

_PAR_TERMS = 4  # of the series that turns zero deltas into par deltas


def side_by_side(parts: Sequence[Weights]) -> dict[Risk, Float[np.ndarray, "dates derivatives channels"]]:
    """The weights of all derivatives. Each part has axes of dates and derivatives, and leaves out some buckets."""
    channels = {risk: each.shape[-1] for part in parts for risk, each in part.items()}
    shapes = [next(iter(part.values())).shape[:2] for part in parts]
    return {
        risk: np.hstack([part.get(risk, np.zeros((*shape, size))) for part, shape in zip(parts, shapes, strict=True)])
        for risk, size in channels.items()
    }


class Spreading(eqx.Module):
    """One trade's weights for each of its buckets. Zero deltas become par deltas by a series in the short rate."""

    dates: ExposureDates
    weights: Sequence[Float[AnyArray, "dates derivatives channels"]]
    currencies: list[Int[np.ndarray, ""] | None]  # of the buckets that hold curves
    tracks: Int[np.ndarray, " tracks"]

    @staticmethod
    def of(context: MarginContext, weights: dict[Risk, np.ndarray], tracks: ArrayLike, last_day: int) -> Spreading:
        alive = (context.days < last_day)[:, None, None]
        currencies = [np.array(risk.units[0]) if risk.kind == "curves" else None for risk in weights]
        return Spreading(
            context.dates(last_day), [each * alive for each in weights.values()], currencies, np.array(tracks)
        )

    def bundle(self, context: MarginContext, positions: Positions, trade: int, risks: Sequence[Risk]) -> Bundle:
        """Of `positions` that take their pricers from this."""
        swaps = [context.swaps(int(each), discount_only=True) for each in self.currencies if each is not None]
        return Bundle(positions, Ledger.of(trade), self.tracks, [range(self.dates.live)] * len(risks), risks, swaps)

    def pricers(self, derivatives: Pricer, grid: ModelOnGrid, to_par: Sequence[Array]) -> tuple[Pricer, ...]:
        """One for each bucket, from a pricer whose channels are the derivatives."""
        pricers, maps, fixed = [], iter(to_par), replace(derivatives, dated=None)
        for weights, currency in zip(self.weights, self.currencies, strict=True):
            series = jnp.asarray(weights).mT[..., None]
            loadings = jnp.zeros((len(weights), len(self.tracks), grid.dynamics.width))
            if currency is not None:
                own = next(maps)
                series = jnp.einsum("dxhz,xt,dkz->dhkt", own, quadrature(own.shape[1])[1][:, :_PAR_TERMS], weights)
                loadings = (self.tracks == currency)[:, None] * self.dates.levels(grid, currency).per_stdev[:, None]
            pricers.append(_SpreadPricer(_Dated(derivatives.dated, series, loadings), fixed))
        return tuple(pricers)


class _Dated(NamedTuple):
    derivatives: Any
    series: Float[Array, "dates channels derivatives terms"]
    loadings: Float[Array, "dates tracks width"]  # of the level of rates in deviations, on the tracks' states


class _SpreadPricer(Pricer):
    dated: _Dated
    derivatives: Pricer

    def observed_dates(self) -> Int[Array, " points"] | None:
        return self.derivatives.observed_dates()

    def remember(self, observed: Paths) -> Any:
        return self.derivatives.remember(observed)

    def value(self, tracks: Sequence[Window], memory: Any, first: Array) -> Values:
        derivatives = replace(self.derivatives, dated=self.dated.derivatives).value(tracks, memory, first)
        z = sum(track.along(self.dated.loadings[:, n]) for n, track in enumerate(tracks))
        return weighted_series(self.dated.series, derivatives.swapaxes(0, 1), jnp.asarray(z))
