"""The sensitivities of FX and equity options: the gradient of each one's formula, on every path and date."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.margin.early_exercise import american, trigger
from jxva.book.margin.ladder import COUNT, expiry_shares, pillar_shares
from jxva.book.margin.layout import Layout
from jxva.book.margin.source import Risks, Scene, Source, SourcePlan, polynomials, quadrature
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad, power_of_two, ranks
from jxva.products.american import AmericanRows, Americans
from jxva.products.european_assets import AssetEuropeans
from jxva.products.forward import Deliveries
from jxva.products.vanilla import VanillaRows, black

_CHUNK = 32  # pairs of an option and a date taken at once
_PAR_TERMS = 4  # of the series that turns zero deltas into par deltas
_POINT = 0.01  # of volatility
_LEAST_VARIANCE = 1e-8
# Each pair adds to nine rows. They take its derivatives by each leg on expiry, by each leg in all, and by volatility.
_TAKES = np.array([0, 0, 1, 1, 2, 2, 3, 4, 4])


class AssetOptionRisks(SourcePlan):
    """The rows of a date are each group's zero deltas and value, then the equities' deltas, then the assets' vegas."""

    option: Int[np.ndarray, " pairs"]
    date: Int[np.ndarray, " pairs"]
    rows: Int[np.ndarray, "pairs 9"]
    weights: Float[np.ndarray, "pairs 9"]
    immediate: Deliveries | None  # both legs on each pair's date, if the options are American
    place: int = eqx.field(static=True)  # among the set's positions
    groups: tuple[int, ...] = eqx.field(static=True)  # those that the options touch

    @staticmethod
    def of(
        options: VanillaRows,
        place: int,
        layout: Layout,
        universe: Universe,
        pillars: Float[np.ndarray, "groups width 13"],
        days: Int[np.ndarray, " dates"],
    ) -> AssetOptionRisks:
        option, date = ranks(np.searchsorted(days, options.expiry))
        size, real = power_of_two(len(option), _CHUNK), len(option)
        option, date = pad(option, size), pad(date, size)
        each, shares = options.take(option), [share.unit for share in layout.shares]
        wait, is_share = (each.expiry - days[date]) / DAYS_A_YEAR, np.isin(each.unit, shares)
        groups = layout.group_of(is_share, np.stack([np.where(is_share, each.currency, each.unit), each.currency]))
        assets = {(unit, currency): number for number, (unit, currency, *_) in enumerate(layout.shares)}
        for number, (currencies, _) in enumerate(layout.pairs, len(shares)):
            assets[currencies] = assets[currencies[::-1]] = number
        asset = np.array([assets[key] for key in zip(each.unit.tolist(), each.currency.tolist(), strict=True)])

        ladders = np.zeros((2, size, COUNT))
        for group in np.unique(groups):
            ladders[groups == group] = pillar_shares(pillars[group, 0], np.stack([wait, wait])[groups == group])
        first_share, starts = len(layout.groups) * (COUNT + 1), groups * (COUNT + 1)
        parts = [
            _two_largest(ladders[0] * ~is_share[:, None], starts[0]),
            _two_largest(ladders[1], starts[1]),
            ((first_share + asset * is_share)[:, None], is_share[:, None]),
            (starts.T + COUNT, np.ones((size, 2))),
            _two_largest(
                expiry_shares(wait) * _POINT * np.sqrt(wait)[:, None], first_share + len(shares) + asset * COUNT
            ),
        ]
        rows, weights = (np.concatenate(columns, -1) for columns in zip(*parts, strict=True))
        immediate = None
        if isinstance(options, AmericanRows):
            units = np.stack([each.unit, each.currency], -1)
            immediate = Deliveries.of(universe, units, np.repeat(days[date, None], 2, -1))
        touched = tuple(np.unique(groups).tolist())
        return AssetOptionRisks(option, date, rows, pad(weights[:real], size), immediate, place, touched)

    def prepare(self, scene: Scene) -> Source:
        model, positions, (nodes, fit) = scene.model, scene.positions[self.place], quadrature(scene.terms)
        assert isinstance(positions, AssetEuropeans | Americans)
        each, dates = (
            jax.tree.map(lambda part: jnp.asarray(part)[self.option], positions.contracts),
            scene.on[self.date],
        )
        now = None
        if self.immediate is not None:
            now = jnp.log(self.immediate.values(model) * jnp.stack([jnp.ones_like(each.strike), each.strike], -1))
        variance = maximum(each.remaining_variance(model, scene.frame, dates), _LEAST_VARIANCE)
        places = (self.option, self.date, self.rows, self.weights)
        pairs = _Pairs(*places, each.legs.units, each.legs.times, each.logs(model), now, variance, each.side > 0)

        def to_par(group: Array, date: Array) -> Array:
            units = jnp.eye(COUNT, scene.layout.width * COUNT)[..., None]
            return scene.par_deltas(units, group, date, nodes)[:, :COUNT] @ fit[:, :_PAR_TERMS]

        series = jax.vmap(jax.vmap(to_par, (None, 0)), (0, None))(jnp.array(self.groups), jnp.arange(len(scene.on)))
        return _AssetOptions(
            jnp.asarray(positions.amounts)[self.option], pairs, series, self.place, self.groups, scene.layout
        )


def _two_largest(
    shares: Float[np.ndarray, "pairs 12"], first: Int[np.ndarray, " pairs"]
) -> tuple[np.ndarray, np.ndarray]:
    places = np.argsort(-shares, -1)[:, :2]
    return first[:, None] + places, np.take_along_axis(shares, places, -1)


class _Pairs(NamedTuple):
    option: Int[np.ndarray, " pairs"]
    date: Int[np.ndarray, " pairs"]
    rows: Int[np.ndarray, "pairs 9"]
    weights: Float[np.ndarray, "pairs 9"]
    units: Int[np.ndarray, "pairs 2"]
    expiry: Float[np.ndarray, "pairs 2"]
    later: Float[Array, "pairs 2"]  # the logarithms of today's values of the legs, delivered on expiry, and
    now: Float[Array, "pairs 2"] | None  # on the pair's date
    variance: Float[Array, " pairs"]
    call: Bool[np.ndarray, " pairs"]

    def derivatives(self, view: View) -> Float[Array, "pairs 5 paths"]:
        """By the logarithm of each leg on expiry, by that of each leg in all, and by the deviation."""

        def received_first(legs: Float[Array, "2 pairs paths"]) -> Array:
            return jnp.where(self.call[:, None], legs, legs[::-1])

        dates = view.on[self.date][:, None]
        later = self.later[..., None] + view.frame.bond_logs(view.paths, dates, self.units, self.expiry)
        later = received_first(later.swapaxes(0, 1))
        variance = jnp.broadcast_to(self.variance[:, None], later.shape[1:])
        if self.now is None:
            one = jnp.ones_like(variance)
            by_later, by_variance = jax.grad(lambda legs, v: black(legs[0], legs[1], v, one).sum(), (0, 1))(
                later, variance
            )
            by_both = by_later
        else:
            terms = (
                received_first((self.now[..., None] + view.paths.logs[dates, self.units]).swapaxes(0, 1)),
                later,
                variance,
            )
            level = trigger(*terms)
            by_now, by_later, by_variance = jax.grad(lambda each: american(each[0], each[1], each[2], level).sum())(
                terms
            )
            by_both = by_now + by_later
        return jnp.stack([*received_first(by_later), *received_first(by_both), 2 * jnp.sqrt(variance) * by_variance], 1)


class _AssetOptions(Source):
    held: Float[Array, " pairs"]
    pairs: _Pairs
    to_par: Float[Array, "touched dates 12 12 terms"]
    place: int = eqx.field(static=True)
    groups: tuple[int, ...] = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)

    def __call__(self, view: View) -> Risks:
        groups, shares, pairs = self.layout
        alive = None
        if self.pairs.now is not None and len(view.on) > 1:  # today alone needs no exercise policy
            alive = view.valuers[self.place].unexercised(view.paths)  # type: ignore[attr-defined]

        @jax.checkpoint
        def add(total: Array, chunk: tuple[Array, _Pairs]) -> tuple[Array, None]:
            amounts, some = chunk
            held = amounts[:, None] * (1.0 if alive is None else alive[some.option, view.on[some.date]])
            terms = (some.derivatives(view) * held[:, None])[:, _TAKES] * some.weights[..., None]
            return total.at[some.date[:, None], some.rows].add(terms), None

        first_share = len(groups) * (COUNT + 1)
        first_vega = first_share + len(shares)
        shape = (len(view.on), first_vega + (len(shares) + len(pairs)) * COUNT, view.values.shape[-1])
        chunks = jax.tree.map(lambda part: part.reshape(-1, _CHUNK, *part.shape[1:]), (self.held, self.pairs))
        total = lax.scan(add, jnp.zeros(shape, self.held.dtype), chunks)[0]

        risks: Risks = {
            ("shares", 0): total[:, first_share:first_vega].mT,
            ("asset_vegas", 0): total[:, first_vega:].mT,
        }
        for group, series in zip(self.groups, self.to_par, strict=True):
            rows = total[:, group * (COUNT + 1) : (group + 1) * (COUNT + 1)]
            terms = rows[:, :COUNT, None] * polynomials(view, groups[group].currency, series.shape[-1])[:, None]
            deltas = jnp.einsum("dztp,dzht->dph", terms, series)
            risks["curves", group] = jnp.pad(deltas, ((0, 0), (0, 0), (0, (self.layout.width - 1) * COUNT)))
            risks["value", group] = rows[:, COUNT:].mT
        return risks
