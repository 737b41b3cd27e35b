"""VaR and expected shortfall on every path and date, from a regression of the squared change in value.

The regression is trained on paths of its own, on which the trades are also valued one horizon after each date. Flows
that fall due in between stay in that later value. The change is taken to be normal, given the state on the date.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from statistics import NormalDist
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.margin.settings import InitialMargin
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.noise import Sampler
from jxva.models.on_grid import PAST_ALL, Days, ModelOnGrid, Timeline
from jxva.models.tracks import Paths, simulate_paths
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.regression import Basis, Scaling, least_squares
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad, power_of_two, round_up
from jxva.numerics.trees import layout, row, stack
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Positions, Pricer, Training

_BLOCK = 512  # paths
_RIDGE = 1e-8
_LEAST_SCALE = 0.1  # of a path's variance in the weights, as a share of the mean
_ROUNDING = 0.01  # of the root near a variance of zero, likewise


def deviations(terms: InitialMargin) -> float:
    """The margin, in standard deviations of a normal change in value."""
    quantile = NormalDist().inv_cdf(terms.confidence)
    return NormalDist().pdf(quantile) / (1 - terms.confidence) if terms.method == "es" else quantile


class _Factors(eqx.Module):
    """What the variance is regressed on: the value, and the states and prices that the trades depend on."""

    states: Int[np.ndarray, " states"]  # the tracks of currencies, and of other factors
    units: Int[np.ndarray, " units"]
    used: Bool[np.ndarray, " states+units"]
    tracks: int = eqx.field(static=True)  # so many are simulated

    @staticmethod
    def of(universe: Universe, instruments: Sequence[Instruments]) -> _Factors:
        drivers, read = universe.drivers, np.unique(np.concatenate([rows.units(universe) for rows in instruments]))
        is_unit = read < len(drivers.units)
        both = read[(read < len(drivers.currencies)) | ~is_unit].astype(int), read[(read > 0) & is_unit].astype(int)
        return _Factors(*both, np.ones(sum(map(len, both)), bool), len(drivers.units))._with_room()

    def among(self, states: np.ndarray, units: np.ndarray) -> _Factors:
        used = np.append(np.isin(states, self.states), np.isin(units, self.units))
        return _Factors(states, units, used, self.tracks)._with_room()

    def _with_room(self) -> _Factors:
        return replace(self, tracks=max(self.tracks, int(self.states.max(initial=0)) + 1))

    def __call__(
        self, paths: Paths, on: Array, values: Float[Array, "dates paths"]
    ) -> Float[Array, "dates factors paths"]:
        states, logs = paths.states[on], paths.logs[on]
        rates = states[:, self.states] * self.used[: len(self.states), None, None]
        prices = (logs[:, self.units] - logs[:, :1]) * self.used[len(self.states) :, None]
        return jnp.concatenate([values[:, None], *jnp.unstack(rates, axis=2), prices], 1)


class _Family(NamedTuple):
    """Bundles of one layout, stacked and padded. Netted ones read the same track."""

    positions: Positions
    tracks: Int[np.ndarray, "bundles tracks"]
    real: Bool[np.ndarray, " bundles"]

    @property
    def kind(self) -> Hashable:
        return layout(row(self.positions, 0)), self.positions.netted and int(self.tracks[0, 0]) + 1

    def padded(self, size: int, real: bool) -> _Family:
        positions, tracks = jax.tree.map(lambda leaf: pad(leaf[:size], size, None), self[:2])
        return _Family(positions, tracks, pad(self.real[:size] & real, size))


class RiskPlan(eqx.Module):
    families: list[_Family]  # packed for the timeline below
    weights: list[Float[np.ndarray, "bundles slots"]]  # the amounts of netted positions, or else ones
    timeline: Timeline
    windows: Int[np.ndarray, "2 dates"]  # each exposure date's place there, and that of its window's end
    scales: Float[np.ndarray, " dates"]  # from a window's deviation to the margin
    balance: Float[np.ndarray, ""] | None  # today's margin, if all are scaled to meet it
    lengths: Float[np.ndarray, " steps"]
    pieces: Int[np.ndarray, " steps"]
    training: Training
    factors: _Factors

    @staticmethod
    def of(
        instruments: Sequence[Instruments],
        packing: Packing,
        exposure: Days,
        horizon: int,
        deviations: float,
        balance: float | None,
    ) -> tuple[RiskPlan, list[Ledger]]:
        """With the ledger of each of the `weights`, flattened.

        A window ends on the next date of the set's timeline if that comes first; its variance is then scaled up.
        """
        universe, own, training = packing.universe, packing.days, packing.training
        starts, date = np.unique(exposure, return_inverse=True)
        before = np.searchsorted(own, starts) + 1
        ends = np.minimum(starts + horizon, np.append(own, own[-1] + horizon)[before])
        days, cutoffs = np.insert(own, before, ends), np.insert(own, before, starts)
        simulated = np.union1d(packing.simulation_days, ends)
        plan, drivers = universe.plan(simulated, round_up(len(simulated))), universe.drivers
        sampler = Sampler.of(plan.lengths, len(drivers.names), len(drivers.factors))
        shape = Timeline.shape(days, horizon + packing.longest_coupon)
        later = replace(
            packing,
            days=days,
            dates=shape[0],
            unpaid_days=horizon,
            simulation_days=simulated,
            training=replace(training, sampler=sampler),
        )
        last = (before + np.arange(len(starts)))[date]
        timeline = Timeline.of(days, simulated, universe.curves, shape, 0)
        families, weights, ledgers = map(list, zip(*_families(instruments, later), strict=True))
        risk = RiskPlan(
            families,
            weights,
            replace(timeline, cutoffs=pad(cutoffs / DAYS_A_YEAR, len(timeline.times), PAST_ALL)),
            np.stack([last - 1, last]),
            deviations * np.sqrt(horizon / (ends - starts))[date],
            None if balance is None else np.array(balance),
            plan.lengths,
            plan.pieces,
            replace(later.training, stream=training.stream + 1),
            _Factors.of(universe, instruments),
        )
        return risk, ledgers

    def prepare(self, model: Model) -> Risk:
        model, degree = model.on_steps(self.lengths, self.pieces), self.training.degree
        grid, (start, end) = ModelOnGrid.of(model, self.timeline), self.windows

        @jax.jit
        def prepared(positions: Any, amounts: Array) -> tuple[Pricer, ...]:
            return (replace(positions, amounts=amounts) if positions.netted else positions).prepare(model, grid)[1]

        @jax.checkpoint
        def pricers(each: tuple[Array, Positions, Array]) -> tuple[Pricer, ...]:
            zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), prepared.eval_shape(*each[1:]))
            return lax.cond(each[0], prepared, lambda *_: zeros, *each[1:])

        parts = []
        for (positions, tracks, real), weights in zip(self.families, self.weights, strict=True):
            found, scales = lax.map(pricers, (real, positions, weights)), jnp.asarray(weights[:, 0])
            if positions.netted:
                found, scales = jax.tree.map(lambda leaf: leaf.sum(0, keepdims=True), found), jnp.ones(1)
            parts.append((real[: len(scales)], found, tracks[: len(scales)], scales))

        @jax.checkpoint
        def sample(block: Array) -> tuple[Array, Array]:
            noise = self.training.noise(model, block, _BLOCK)
            paths = simulate_paths(model, np.arange(self.factors.tracks), grid.timeline.steps, noise)

            def value(own: tuple[Pricer, ...], numbers: Array, scale: Array) -> Array:
                tracks = [paths.track(number, grid.timeline.lags) for number in numbers]
                return scale * sum(pricer.on_all_dates(tracks, paths.spare) for pricer in own)

            @jax.checkpoint
            def add(total: Array, part: tuple[Any, ...]) -> tuple[Array, None]:
                return lax.cond(part[0], lambda: total + value(*part[1:]), lambda: total), None

            values = jnp.zeros_like(paths.logs[:, 0])
            for part in parts:
                values = lax.scan(add, values, part)[0]
            discount = grid.discount(paths)[start]
            change = (values[end] - values[start]) / discount
            return self.factors(paths, start, values[start] / discount), change * change

        @jax.checkpoint
        def fit(date: tuple[Array, Array]) -> tuple[Scaling, Array, Array]:
            """Twice: a square's noise grows with its mean, so the second fit weighs paths by the first."""
            factors, squares = date
            scaling, mean = Scaling.of(factors), squares.mean()
            design, targets = _design(scaling(factors), degree), safe_divide(squares, mean)
            first = maximum(least_squares(design, targets, ridge=_RIDGE) @ design, 0.0)
            return scaling, least_squares(design, targets, (first + _LEAST_SCALE) ** -2, _RIDGE), safe_sqrt(mean)

        samples = lax.map(sample, jnp.arange(-(-self.training.paths // _BLOCK)))
        joined = jax.tree.map(lambda part: jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], -1), samples)
        scaling, coefficients, sizes = lax.map(fit, joined)
        usual = sizes * self.scales
        if self.balance is not None:
            usual *= safe_divide(self.balance, usual[0])
        return Risk((scaling, coefficients, usual), self.factors, degree)


class Risk(eqx.Module):
    held: tuple[Scaling, Float[Array, "dates terms"], Float[Array, " dates"]]
    factors: _Factors
    degree: int = eqx.field(static=True)

    def __call__(self, paths: Paths, on: Array, values: Float[Array, "dates paths"]) -> Float[Array, "dates paths"]:
        """From the netting set's values on the exposure dates, not discounted."""
        scaling, coefficients, usual = self.held  # the last is the margin at the mean variance
        factors = self.factors(paths, on, values)
        design = jax.vmap(lambda scale, x: _design(scale(x), self.degree))(scaling, factors)
        variance = maximum((coefficients[..., None] * design).sum(1), 0.0)
        root = variance * lax.rsqrt(jnp.sqrt((variance * variance + _ROUNDING**2) / (1 + _ROUNDING**2)))
        return usual[:, None] * root


def with_one_layout(plans: Sequence[tuple[RiskPlan, Sequence[Ledger]]]) -> Iterator[tuple[RiskPlan, list[Ledger]]]:
    """Each plan with room for the families and factors of all, so that netting sets of like size share programs."""
    largest: dict[tuple[Hashable, Hashable], tuple[_Family, np.ndarray]] = {}
    found = [(plan, *each) for plan, _ in plans for each in zip(plan.families, plan.weights, strict=True)]
    for plan, family, weights in sorted(found, key=lambda each: len(each[2])):
        largest[layout((plan.timeline, plan.training)), family.kind] = family, weights
    states = np.unique(np.concatenate([plan.factors.states for plan, _ in plans]))
    units = np.unique(np.concatenate([plan.factors.units for plan, _ in plans]))
    for plan, ledgers in plans:
        own = {each[0].kind: each for each in zip(plan.families, plan.weights, ledgers, strict=True)}
        most = next(size for size in (16**n for n in count(1)) if size >= max(map(len, plan.weights)))
        parts = []
        for (dates, kind), other in sorted(largest.items(), key=lambda each: str(each[0])):
            if dates == layout((plan.timeline, plan.training)):
                (family, weights, ledger), size = (
                    own.get(kind, (*other, Ledger.of(np.zeros(0)))),
                    min(len(other[1]), most),
                )
                parts.append((family.padded(size, kind in own), pad(weights[:size], size), ledger))
        families, amounts, widened = map(list, zip(*parts, strict=True))
        yield replace(plan, families=families, weights=amounts, factors=plan.factors.among(states, units)), widened


def _families(instruments: Sequence[Instruments], packing: Packing) -> Iterator[tuple[Any, ...]]:
    alike: dict[Hashable, list[Bundle]] = defaultdict(list)
    for bundle in (bundle for rows in instruments for bundle in rows.bundles(packing)):
        alike[bundle.layout, bundle.positions.netted and bundle.tracks].append(bundle)
    for bundles in alike.values():
        size, netted = power_of_two(len(bundles)), bundles[0].positions.netted
        ledgers = [each.ledger if netted else Ledger.of(each.ledger.trade[0]) for each in bundles]
        slots = len(bundles[0].positions.amounts) if netted else 1  # type: ignore[attr-defined]
        trade, slot, amount = map(np.concatenate, zip(*(each[:3] for each in ledgers), strict=True))
        ledger = Ledger(
            trade, slot + slots * np.repeat(np.arange(len(bundles)), [len(x.slot) for x in ledgers]), amount
        )
        family = stack([_Family(each.positions, np.array(each.tracks), np.array(True)) for each in bundles])
        yield family.padded(size, True), ledger.totals(size * slots).reshape(size, slots), ledger


def _design(x: Float[Array, "factors paths"], degree: int) -> Float[Array, "terms paths"]:
    """A polynomial in the value, plus a quadratic in each other factor."""
    return jnp.concatenate([Basis("hermite", degree)(x[:1]), x[1:], x[1:] * x[1:]])
