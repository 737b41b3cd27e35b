"""A netting set's exposure at default on each path and date, by SA-CCR or CEM."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.book.capital.notionals import Method, Notionals, OnPaths, Weights
from jxva.book.overlay import Amounts, ExposureAtDefault, Margins, Overlay, View
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics.extremes import maximum
from jxva.numerics.kinks import positive_part
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.products.forward import Deliveries
from jxva.products.positions import Positions
from jxva.regulation import cem
from jxva.regulation.aggregation import magnitude
from jxva.regulation.saccr import formulas

LEAST_MATURITY = 1.0  # years, in CVA capital
# CEM's ratio jumps to one as the last trade turns negative. The jump is spread over this share of the set's deviation.
RATIO_BLUR = 0.02


class Supervision(eqx.Module):
    """Of each hedging set. An equity stands as a set of its own, though all of them are combined."""

    factors: Float[np.ndarray, " sets"]  # for rates, a scale on the supervisory factor
    correlations: Float[np.ndarray, " sets"]
    is_equity: Bool[np.ndarray, " sets"]


class HedgingSets(eqx.Module):
    """Those of rates, or those of FX and equity."""

    linear: Notionals  # by hedging set
    contingent: tuple[Any, ...]  # `RateOptions` or `AssetTrades`
    units: Deliveries | None  # dates × sets: what notionals are counted in; None if that is the base currency for all
    supervision: Supervision

    def prepare(
        self, model: Model, grid: ModelOnGrid, on: Array, positions: tuple[Positions, ...], weights: Weights
    ) -> _PreparedSets:
        return _PreparedSets(
            self.linear.sums(weights).swapaxes(0, 1),
            tuple(part.prepare(model, grid, on, positions, weights) for part in self.contingent),
            None if self.units is None else (self.units.units[0], self.units.values(model)),
            self.supervision,
            self.linear.rates,
        )


class _PreparedSets(eqx.Module):
    linear: Float[Array, "dates sets channels"]
    contingent: tuple[Any, ...]
    units: tuple[Any, Float[Array, "dates sets"]] | None  # and today's value of each, due on each date
    supervision: Supervision
    rates: bool = eqx.field(static=True)

    @property
    def held(self) -> Any:
        return self.linear, [part.held for part in self.contingent]

    def __call__(self, view: View, method: Method) -> tuple[list[Amounts], Amounts, Amounts]:
        """The add-on, and again without the maturity factor if margined; the notional; and notional × maturity."""
        channels: OnPaths = sum((part(view) for part in self.contingent), self.linear[..., None])
        prices: Array | float = 1.0
        if self.units is not None:
            logs = view.paths.logs[view.on[:, None], self.units[0]]
            prices = self.units[1][..., None] * jnp.exp(logs) / view.discount[view.on, None]
        notional, timed = ((channels[:, :, place] * prices).sum(1) for place in (-2, -1))
        if not method.saccr:
            return [(channels[:, :, 0] * prices).sum(1)], notional, timed
        variants = jnp.split(channels[:, :, :-2], 1 + method.margined, 2)
        return [self._addon(sizes, prices) for sizes in variants], notional, timed

    def _addon(self, sizes: Float[Array, "dates sets buckets #paths"], prices: Array | float) -> Amounts:
        factors, is_equity = self.supervision.factors[:, None], self.supervision.is_equity[:, None]
        if self.rates:
            addons = formulas.rates_addon(jnp.moveaxis(sizes, 2, -1)).astype(sizes.dtype)
            return (factors * addons * prices).sum(1)
        amounts = sizes[:, :, 0] * prices
        terms = formulas.entity_terms(amounts * is_equity, factors, self.supervision.correlations[:, None])
        pairs = factors * magnitude(amounts * ~is_equity)
        return pairs.sum(1) + formulas.combine_entities(*(term.sum(1) for term in terms))


class CapitalOverlay(Overlay[ExposureAtDefault]):
    amounts: Float[np.ndarray, " slots"]  # a weight on each trade
    classes: tuple[HedgingSets, ...]
    gross: tuple[Any, ...]  # for CEM
    threshold_exposure: Float[np.ndarray, ""]  # threshold + minimum transfer − independent amount
    margin_days: Float[np.ndarray, ""]  # the margin period of risk, in business days
    method: Method = eqx.field(static=True)

    def prepare(
        self, model: Model, grid: ModelOnGrid, on: Array, positions: tuple[Positions, ...]
    ) -> ExposureAtDefault:
        parts = tuple(
            tuple(part.prepare(model, grid, on, positions, jnp.asarray(self.amounts)) for part in each)
            for each in (self.classes, self.gross)
        )
        weighted = {id(leaf) for each in parts for part in each for leaf in jax.tree.leaves(part.held)}
        held, rest = eqx.partition(parts, lambda leaf: id(leaf) in weighted)
        return _Exposure(
            held, rest, self.threshold_exposure, formulas.margined_maturity_factor(self.margin_days), self.method
        )


class _Exposure(ExposureAtDefault):
    held: Any  # of the prepared hedging sets and CEM's gross parts: the arrays that depend on the weights,
    rest: Any  # and the others
    threshold_exposure: Float[np.ndarray, ""]
    maturity_factor: Float[Array, ""]  # of margined trades
    method: Method = eqx.field(static=True)

    def __call__(self, view: View, margins: Margins | None) -> Callable[[Amounts], tuple[Amounts, Amounts]]:
        """Initial margin that is held counts as collateral. What is posted is segregated, and does not count."""
        discount, margin = view.discount[view.on], 0.0 if margins is None else margins.held
        value, zero = view.values[view.on] / discount, jnp.zeros_like(discount[:, :1])
        classes, positive = eqx.combine(self.held, self.rest)
        parts = [each(view, self.method) for each in classes]
        addons = [sum((part[0][n] for part in parts), zero) for n in range(1 + self.method.margined)]
        notional, timed = (sum((part[n] for part in parts), zero) for n in (1, 2))
        maturity = maximum(safe_divide(timed, notional), LEAST_MATURITY)
        if not self.method.saccr:
            net = positive_part(value)
            gross = sum((part(view) for part in positive), zero) / discount
            gross = jnp.where(gross > net, gross, net)
            blur = maximum(RATIO_BLUR * safe_sqrt(value.var(-1, keepdims=True)) - gross, 0.0)
            exposure = net + cem.netting_factor(net + blur, gross + blur) * addons[0]
            return lambda collateral: (positive_part(exposure - collateral - margin), maturity)
        if not self.method.margined:
            return lambda collateral: (formulas.ead(value - collateral - margin, addons[0]), maturity)
        terms = self.maturity_factor * addons[1], self.threshold_exposure - margin, addons[0]
        return lambda collateral: (formulas.margined_ead(value - collateral - margin, *terms), maturity)
