"""The sensitivities of cash flows and of shares due later.

A currency's par deltas are smooth functions of its one state. So they are computed at a few states on each date, and
paths evaluate a short series. Where no option adds to them, the series is of the three sums that SIMM needs.
"""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.polynomial import hermite_e

from jxva.book.margin.calculator import (
    CalculatorPlan,
    Kind,
    Risks,
    SensitivityCalculator,
    SimmContext,
    deflator,
    polynomials,
    quadrature,
)
from jxva.book.margin.ladder import COUNT, Points
from jxva.book.margin.layout import Layout, is_equity
from jxva.book.margin.par import bonds
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import Flows
from jxva.market.pillars import Pillars
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad, power_of_two
from jxva.products.cash import CashRows, flow_slots
from jxva.products.forward import Shares
from jxva.products.positions import Ledger
from jxva.products.table import Trades
from jxva.regulation.simm.dense import curve_sums
from jxva.regulation.simm.parameters import simm_parameters

MOST_POINTS = 4096  # beyond which flows share the points of a monthly grid
_MONTH = DAYS_A_YEAR / 12


class CashRisks(CalculatorPlan):
    flows: Flows
    point: Int[np.ndarray, "slots 3 2"]  # each flow's three points, each split between two
    weight: Float[np.ndarray, "slots 3 2"]
    points: Points
    resets: Float[np.ndarray, " points"]
    summed: tuple[int, ...] = eqx.field(static=True)  # the groups whose sums will do
    version: str | None = eqx.field(static=True)

    @staticmethod
    def of(
        rows: CashRows,
        trades: Trades,
        layout: Layout,
        curves: Pillars,
        pillars: Float[np.ndarray, "groups width 13"],
        days: Int[np.ndarray, " dates"],
        summed: tuple[int, ...],
        version: str | None,
    ) -> tuple[CashRisks, Ledger]:
        """Flows have slots of their own here, as those of two product classes must not net."""
        equity = is_equity(rows, trades)
        _, first, slot = np.unique(rows.distinct()[1] * 2 + equity, return_index=True, return_inverse=True)
        size = flow_slots(len(first))
        chosen = pad(first, size, None)
        flows, group = rows.take(chosen), layout.group_of(equity[chosen], rows.currency[chosen])
        points = Points.of(flows, group * layout.width, group * layout.width + layout.curve_of(group, flows.curve))
        resolved = flows.resolve(curves, size)
        merged = _merged(points, resolved.reset, len(first), days, pillars)
        return CashRisks(resolved, *merged, summed, version), Ledger(rows.trade, slot.astype(np.int32), rows.amount)

    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        model, groups, (nodes, fit) = context.model, context.layout.groups, quadrature(context.terms)
        parts = (self.flows.values(model.log_discount_factors) * context.amounts)[:, None, None] * self.weight
        values = jax.ops.segment_sum(parts.ravel(), self.point.ravel(), len(self.resets))
        group, dates = self.points.curve // context.layout.width, jnp.arange(len(context.on))
        currency = jnp.asarray(context.swaps.currency)[group]

        @jax.checkpoint
        def on(date: Array) -> Array:
            durations = decay_integral(model.reversion[currency], self.resets - context.times[date])
            ratios = bonds(durations, context.states(currency, date, nodes), context.variance(currency, date))
            return self.points.ladder(
                values[:, None] * ratios, context.times[date], context.swaps.pillars, group, len(groups)
            )

        def in_par(ladders: Array, group: Array) -> Array:
            return jax.vmap(lambda ladder, date: context.in_par(ladder, group, date, nodes))(ladders, dates) @ fit

        series = list(jax.vmap(in_par, (1, 0))(lax.map(on, dates), jnp.arange(len(groups))))
        for number in self.summed:
            series[number] = self._sums(series[number], groups[number].name)
        return _Cash(series, tuple(each.currency for each in groups), self.summed)

    def _sums(self, series: Float[Array, "dates factors terms"], currency: str) -> Float[Array, "dates 4 2*terms-1"]:
        """The variance is a polynomial of twice the degree, so nothing is lost."""
        nodes, fit = quadrature(2 * series.shape[-1] - 1)
        values = (series @ hermite_e.hermevander(nodes, series.shape[-1] - 1).T).mT
        deltas = values[..., :-1].reshape(*values.shape[:2], 1, -1, COUNT)
        sums = curve_sums(simm_parameters(self.version), [currency], deltas)
        return jnp.concatenate([*sums, values[..., -1:]], -1).mT @ fit


class _Cash(SensitivityCalculator):
    held: list[Float[Array, "dates factors terms"]]
    currencies: tuple[int, ...] = eqx.field(static=True)
    summed: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, view: View) -> Risks:
        risks: Risks = {}
        for group, (series, currency) in enumerate(zip(self.held, self.currencies, strict=True)):
            scale = deflator(view, currency)
            values = series @ polynomials(view, currency, series.shape[-1]) * scale[:, None]
            risks["value", group] = values[:, -1, :, None]
            if group in self.summed:
                sums: dict[Kind, Array] = {
                    "net": values[:, 0],
                    "weighted": values[:, 1],
                    "variance": values[:, 2] * scale,
                }
                risks |= {(kind, group): each[..., None] for kind, each in sums.items()}
            else:
                risks["curves", group] = values[:, :-1].mT
        return risks


def _merged(
    points: Points, resets: np.ndarray, flows: int, days: np.ndarray, pillars: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Points, np.ndarray]:
    """The distinct points, on a grid if they are many, with their resets, after each flow's places and weights there.

    The grid holds today's pillars and the dates, so today's deltas stay exact and no flow is kept past its payment.
    """
    day, reset = (np.rint(each * DAYS_A_YEAR).astype(int) for each in (points.time, resets[:, None]))
    real = (points.sign != 0) & (np.arange(len(day)) < flows)[:, None]
    if np.count_nonzero(real) > MOST_POINTS:
        months = np.arange(0, day.max() + _MONTH + 1, _MONTH)
        grid = np.unique(np.rint(np.concatenate([months, days, pillars.ravel() * DAYS_A_YEAR]))).astype(int)
        at, gap = Lookup.between(grid, day), np.rint(np.rint((day - reset) / _MONTH) * _MONTH).astype(int)
        both, shares = grid[at.left[..., None] + [0, 1]], np.stack([1 - at.share, at.share], -1)
    else:
        both, shares, gap = np.stack([day, day], -1), np.array([1.0, 0.0]), day - reset
    times = days / DAYS_A_YEAR
    columns = (points.curve, points.payment, np.searchsorted(times, points.until), gap - gap.min())
    table = [each[real].ravel() for each in np.broadcast_arrays(*(column[..., None] for column in columns), both)]
    key = np.ravel_multi_index(table, [int(each.max()) + 1 for each in table])
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    curve, payment, dates, gaps, ends = (each[pad(first, power_of_two(len(first), 512), None)] for each in table)
    places = np.zeros(both.shape, np.int32)
    places[real] = place.reshape(-1, 2)
    until = np.append(times, np.inf)[dates]
    distinct = Points(curve, ends / DAYS_A_YEAR, until, np.ones(len(ends)), payment)
    return places, (points.sign * real)[..., None] * shares, distinct, (ends - gaps - gap.min()) / DAYS_A_YEAR


class ShareRisks(CalculatorPlan):
    place: int = eqx.field(static=True)  # among the set's positions

    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        positions = context.positions[self.place]
        assert isinstance(positions, Shares)
        due, units = positions.deliveries, np.array([share.unit for share in context.layout.shares])
        values = positions.amounts * due.values(context.model) * (due.times > context.times[:, None])
        return _Shares(values @ (due.units[:, None] == units), context.layout)


class _Shares(SensitivityCalculator):
    held: Float[Array, "dates shares"]
    layout: Layout = eqx.field(static=True)

    def __call__(self, view: View) -> Risks:
        units, currencies = np.array([share[:2] for share in self.layout.shares]).T
        values, groups = (
            self.held[:, None] * jnp.exp(view.paths.logs[view.on][:, units]).mT,
            self.layout.group_of(True, currencies),
        )
        risks: Risks = {("shares", 0): values}
        return risks | {
            ("value", int(group)): values[..., groups == group].sum(-1, keepdims=True) for group in set(groups)
        }
