"""Sensitivities as pricers give them, with zero deltas on the discount curves, and their conversion to SIMM's."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.margin.calculator import Risks, SimmContext, polynomials, quadrature
from jxva.book.margin.ladder import COUNT, expiry_shares, pillar_shares
from jxva.book.margin.layout import Layout
from jxva.book.overlay import View

POINT = 0.01  # of volatility
_PAR_TERMS = 4  # of the series that turns zero deltas into par deltas


class ZeroRows(NamedTuple):
    """A date's rows are each group's zero deltas and value, then the equities' deltas, then the assets' vegas.

    The methods give what a derivative of one adds to each row.
    """

    layout: Layout
    pillars: Float[np.ndarray, "groups width 13"]

    @property
    def first_share(self) -> int:
        return _ends(self.layout)[0]

    @property
    def first_vega(self) -> int:
        return _ends(self.layout)[1]

    @property
    def size(self) -> int:
        return _ends(self.layout)[2]

    def asset(self, unit: int, currency: int, equity: bool) -> int:
        """Its place among the equities and then the pairs, in the product class Equity or not."""
        assets = [({share.unit, share.currency}, True) for share in self.layout.shares]
        assets += [(set(pair.currencies), pair.equity) for pair in self.layout.pairs]
        return assets.index(({unit, currency}, equity))

    def delivery(self, unit: int, equity: bool, waits: Float[np.ndarray, "*batch"]) -> Float[np.ndarray, "*batch rows"]:
        """By the logarithm of the value of a unit that is due after each wait, in the product class Equity or not."""
        rows, shares = np.zeros((*waits.shape, self.size)), {share.unit: share.currency for share in self.layout.shares}
        group = int(self.layout.group_of(equity, np.array(shares.get(unit, unit))))
        first = group * (COUNT + 1)
        rows[..., first + COUNT] = 1.0
        if unit in shares:
            rows[..., self.first_share + list(shares).index(unit)] = 1.0
        else:
            ladders = pillar_shares(self.pillars[group, 0], waits.ravel())
            rows[..., first : first + COUNT] = ladders.reshape(*waits.shape, COUNT)
        return rows

    def vega(
        self, unit: int, currency: int, equity: bool, waits: Float[np.ndarray, "*batch"]
    ) -> Float[np.ndarray, "*batch rows"]:
        """By the Black volatility of an asset for an expiry after each wait."""
        rows, first = np.zeros((*waits.shape, self.size)), self.first_vega + self.asset(unit, currency, equity) * COUNT
        rows[..., first : first + COUNT] = POINT * expiry_shares(waits)
        return rows


def _ends(layout: Layout) -> list[int]:
    """Of the three parts of the `ZeroRows`."""
    groups, shares, pairs = map(len, layout)
    return np.cumsum([groups * (COUNT + 1), shares, (shares + pairs) * COUNT]).tolist()


class ParConversion(eqx.Module):
    """Turns `ZeroRows` on paths into `Risks`, by a series in the short rate of each of some groups."""

    series: Float[Array, "groups dates 12 12 terms"]
    groups: tuple[int, ...] = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)

    @staticmethod
    def of(context: SimmContext, groups: tuple[int, ...]) -> ParConversion:
        nodes, fit = quadrature(context.terms)

        def to_par(group: Array, date: Array) -> Array:
            units = jnp.eye(COUNT, context.layout.width * COUNT)[..., None]
            return context.par_deltas(units, group, date, nodes)[:, :COUNT] @ fit[:, :_PAR_TERMS]

        series = jax.vmap(jax.vmap(to_par, (None, 0)), (0, None))(jnp.array(groups), jnp.arange(len(context.on)))
        return ParConversion(series, groups, context.layout)

    def zeros(self, view: View) -> Float[Array, "dates rows paths"]:
        return jnp.zeros((len(view.on), _ends(self.layout)[2], view.values.shape[-1]), self.series.dtype)

    def __call__(self, total: Float[Array, "dates rows paths"], view: View) -> Risks:
        (first_share, first_vega, _), layout = _ends(self.layout), self.layout
        risks: Risks = {("shares", 0): total[:, first_share:first_vega].mT}
        if layout.shares or layout.pairs:
            risks["asset_vegas", 0] = total[:, first_vega:].mT
        for group, series in zip(self.groups, self.series, strict=True):
            rows = total[:, group * (COUNT + 1) : (group + 1) * (COUNT + 1)]
            terms = rows[:, :COUNT, None] * polynomials(view, layout.groups[group].currency, series.shape[-1])[:, None]
            deltas = jnp.einsum("dztp,dzht->dph", terms, series)
            risks["curves", group] = jnp.pad(deltas, ((0, 0), (0, 0), (0, (layout.width - 1) * COUNT)))
            risks["value", group] = rows[:, COUNT:].mT
        return risks
