"""The sensitivities of FX and equity options: the gradient of each one's own pricer, on every path and date."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.margin.calculator import CalculatorPlan, Risks, SensitivityCalculator, SimmContext
from jxva.book.margin.ladder import COUNT, expiry_shares, pillar_shares
from jxva.book.margin.layout import Layout
from jxva.book.margin.zero_risks import POINT, ParConversion, ZeroRows
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad, power_of_two, ranks
from jxva.products.american import AmericanGreeks, Americans
from jxva.products.american_grid import TODAYS_SHARES
from jxva.products.european_assets import AssetEuropeans
from jxva.products.vanilla import VanillaRows, black

_CHUNK = 32  # pairs of an option and a date taken at once
_LEAST_VARIANCE = 1e-8
# Each (option, date) feeds four rate deltas, an equity delta, two values and two vegas, from these derivatives.
_TAKES = np.array([0, 0, 1, 1, 0, 0, 1, 2, 2])


class AssetOptionRisks(CalculatorPlan):
    """Of European options."""

    option: Int[np.ndarray, " pairs"]
    date: Int[np.ndarray, " pairs"]
    rows: Int[np.ndarray, "pairs 9"]  # among the `ZeroRows`
    weights: Float[np.ndarray, "pairs 9"]
    place: int = eqx.field(static=True)  # among the set's positions
    groups: tuple[int, ...] = eqx.field(static=True)  # those that the options touch

    @staticmethod
    def of(options: VanillaRows, place: int, zero: ZeroRows, days: Int[np.ndarray, " dates"]) -> AssetOptionRisks:
        option, date = ranks(np.searchsorted(days, options.expiry))
        size, real = power_of_two(len(option), _CHUNK), len(option)
        option, date = pad(option, size), pad(date, size)
        each = options.take(option)
        wait, (is_share, groups) = (each.expiry - days[date]) / DAYS_A_YEAR, _groups(each, zero.layout)
        asset = np.array(
            [
                zero.asset(*key)
                for key in zip(each.unit.tolist(), each.currency.tolist(), is_share.tolist(), strict=True)
            ]
        )

        ladders = np.zeros((2, size, COUNT))
        for group in np.unique(groups):
            ladders[groups == group] = pillar_shares(zero.pillars[group, 0], np.stack([wait, wait])[groups == group])
        starts = groups * (COUNT + 1)
        parts = [
            _two_largest(ladders[0] * ~is_share[:, None], starts[0]),
            _two_largest(ladders[1], starts[1]),
            ((zero.first_share + asset * is_share)[:, None], is_share[:, None]),
            (starts.T + COUNT, np.ones((size, 2))),
            _two_largest(expiry_shares(wait) * POINT * np.sqrt(wait)[:, None], zero.first_vega + asset * COUNT),
        ]
        rows, weights = (np.concatenate(columns, -1) for columns in zip(*parts, strict=True))
        return AssetOptionRisks(option, date, rows, pad(weights[:real], size), place, tuple(np.unique(groups).tolist()))

    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        model, positions = context.model, context.positions[self.place]
        assert isinstance(positions, AssetEuropeans)
        each = jax.tree.map(lambda part: jnp.asarray(part)[self.option], positions.contracts)
        variance = maximum(each.remaining_variance(model, context.grid, context.on[self.date]), _LEAST_VARIANCE)
        terms = each.legs.units, each.legs.times, each.logs(model), variance, each.side
        pairs = _Pairs(self.date, self.rows, self.weights, *terms)
        return _AssetOptions(jnp.asarray(positions.amounts)[self.option], pairs, ParConversion.of(context, self.groups))


def _groups(options: VanillaRows, layout: Layout) -> tuple[Bool[np.ndarray, " rows"], Int[np.ndarray, "2 rows"]]:
    """Whether each underlying is an equity, and the group of each leg."""
    is_share = np.isin(options.unit, [share.unit for share in layout.shares])
    currencies = np.stack([np.where(is_share, options.currency, options.unit), options.currency])
    return is_share, layout.group_of(is_share, currencies)


def _two_largest(
    shares: Float[np.ndarray, "pairs 12"], first: Int[np.ndarray, " pairs"]
) -> tuple[np.ndarray, np.ndarray]:
    places = np.argsort(-shares, -1)[:, :2]
    return first[:, None] + places, np.take_along_axis(shares, places, -1)


class _Pairs(NamedTuple):
    date: Int[np.ndarray, " pairs"]
    rows: Int[np.ndarray, "pairs 9"]
    weights: Float[np.ndarray, "pairs 9"]
    units: Int[np.ndarray, "pairs 2"]
    expiry: Float[np.ndarray, "pairs 2"]
    logs: Float[Array, "pairs 2"]  # of today's values of the legs
    variance: Float[Array, " pairs"]
    side: Float[np.ndarray, " pairs"]

    def derivatives(self, view: View) -> Float[Array, "pairs 3 paths"]:
        """By the logarithm of each leg, and by the standard deviation."""
        dates = view.on[self.date][:, None]
        logs = self.logs[..., None] + view.grid.bond_logs(view.paths, dates, self.units, self.expiry)
        variance = jnp.broadcast_to(self.variance[:, None], logs[:, 0].shape)
        *by_legs, by_variance = jax.grad(lambda terms: black(terms[0], terms[1], terms[2], self.side[:, None]).sum())(
            (logs[:, 0], logs[:, 1], variance)
        )
        return jnp.stack([*by_legs, 2 * jnp.sqrt(variance) * by_variance], 1)


class _AssetOptions(SensitivityCalculator):
    held: Float[Array, " pairs"]
    pairs: _Pairs
    to_par: ParConversion

    def __call__(self, view: View) -> Risks:
        @jax.checkpoint
        def add(total: Array, chunk: tuple[Array, _Pairs]) -> tuple[Array, None]:
            amounts, some = chunk
            terms = (some.derivatives(view) * amounts[:, None, None])[:, _TAKES] * some.weights[..., None]
            return total.at[some.date[:, None], some.rows].add(terms), None

        chunks = jax.tree.map(lambda part: part.reshape(-1, _CHUNK, *part.shape[1:]), (self.held, self.pairs))
        return self.to_par(lax.scan(add, self.to_par.zeros(view), chunks)[0], view)


class AmericanRisks(CalculatorPlan):
    """What each derivative that the solver gives adds to the `ZeroRows`."""

    today: Float[np.ndarray, "slots points*2+1 rows"]
    later: Float[np.ndarray, "slots dates-1 7 rows"]
    place: int = eqx.field(static=True)  # among the set's positions
    groups: tuple[int, ...] = eqx.field(static=True)  # those that the options touch

    @staticmethod
    def of(options: VanillaRows, place: int, zero: ZeroRows, days: Int[np.ndarray, " dates"]) -> AmericanRisks:
        is_share, groups = _groups(options, zero.layout)

        def weights(row: int, left: Float[np.ndarray, " dates"], shares: np.ndarray) -> np.ndarray:
            """For deliveries at these shares of the time that is left."""
            units, waits = (int(options.unit[row]), int(options.currency[row])), left[:, None] * shares
            legs = np.stack([zero.delivery(unit, bool(is_share[row]), waits) for unit in units], -2)
            vegas = zero.vega(*units, bool(is_share[row]), left)[:, None]
            return np.concatenate([legs.reshape(len(left), 2 * len(shares), zero.size), vegas], 1)

        left, slots = np.maximum(options.expiry[:, None] - days, 0) / DAYS_A_YEAR, power_of_two(len(options))
        today = np.stack([weights(row, each[:1], TODAYS_SHARES)[0] for row, each in enumerate(left)])
        later = np.stack([weights(row, each[1:], np.array([0.0, 0.5, 1.0])) for row, each in enumerate(left)])
        later *= left[:, 1:, None, None] > 0
        return AmericanRisks(pad(today, slots), pad(later, slots), place, tuple(np.unique(groups).tolist()))

    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        positions = context.positions[self.place]
        assert isinstance(positions, Americans)
        by_legs, vega = positions.greeks_today(context.model)
        today = jnp.einsum("sk,skr->sr", jnp.column_stack([by_legs.reshape(len(vega), -1), vega]), self.today)
        greeks = positions.greeks(context.model, context.grid, context.on[1:]) if len(context.on) > 1 else None
        to_par = ParConversion.of(context, self.groups)
        return _Americans(jnp.asarray(positions.amounts), today, greeks, self.later, to_par, self.place)


class _Americans(SensitivityCalculator):
    held: Float[Array, " slots"]
    today: Float[Array, "slots rows"]
    greeks: AmericanGreeks | None  # without any later date
    weights: Float[np.ndarray, "slots dates-1 7 rows"]
    to_par: ParConversion
    place: int = eqx.field(static=True)

    def __call__(self, view: View) -> Risks:
        @jax.checkpoint
        def add(total: Array, option: tuple[AmericanGreeks, Array, Array]) -> tuple[Array, None]:
            greeks, weights, held = option
            return total + weights.mT @ (greeks(view.paths) * held[:, None]), None

        total = self.to_par.zeros(view)
        later = total[1:]
        if self.greeks is not None:
            alive = view.valuers[self.place].unexercised(view.paths)[:, view.on[1:]]  # type: ignore[union-attr]
            later = lax.scan(add, later, (self.greeks, self.weights, self.held[:, None, None] * alive))[0]
        return self.to_par(jnp.concatenate([total[:1] + (self.held @ self.today)[:, None], later]), view)
