"""VaR and expected shortfall on every path and date, from a regression of the squared change in value.

The regression is trained on paths of its own, on which the trades are also valued one horizon after each date. Flows
that fall due in between stay in that later value. The change is taken to be normal, given the state on the date.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.book.margin.settings import InitialMargin
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.dynamics import Dynamics
from jxva.models.model import Model
from jxva.models.noise import Sampler
from jxva.models.on_grid import PAST_ALL, ModelOnGrid, Timeline
from jxva.models.tracks import Paths, simulate_paths
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.regression import Basis, Scaling, least_squares
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad, power_of_two, round_up
from jxva.numerics.trees import stack
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Positions, Pricer

_BLOCK = 512  # paths
_RIDGE = 1e-8
_LEAST_SCALE = 0.1  # of a path's variance in the weights, as a share of the mean
_ROUNDING = 0.01  # of the root near a variance of zero, likewise


def deviations(terms: InitialMargin) -> float:
    """The margin, in standard deviations of a normal change in value."""
    quantile = NormalDist().inv_cdf(terms.confidence)
    return NormalDist().pdf(quantile) / (1 - terms.confidence) if terms.method == "es" else quantile


class _Factors(eqx.Module):
    """What the variance is regressed on: the value, and the short rates and prices that the trades depend on."""

    currencies: Int[np.ndarray, " currencies"]
    units: Int[np.ndarray, " units"]

    @staticmethod
    def of(universe: Universe, instruments: Sequence[Instruments]) -> _Factors:
        drivers, units = universe.drivers, np.unique(np.concatenate([rows.units(universe) for rows in instruments]))
        return _Factors(units[units < len(drivers.currencies)].astype(int), units[units > 0].astype(int))

    def __call__(
        self, paths: Paths, on: Array, values: Float[Array, "dates paths"]
    ) -> Float[Array, "dates factors paths"]:
        states, logs = paths.states[on], paths.logs[on]
        return jnp.concatenate([values[:, None], states[:, self.currencies], logs[:, self.units] - logs[:, :1]], 1)


class RiskPlan(eqx.Module):
    families: list[tuple[Positions, Int[np.ndarray, "bundles tracks"]]]  # stacked, and packed for the timeline below
    weights: list[
        Float[np.ndarray, "bundles slots"]
    ]  # the amounts of netted positions, or else ones; zero for the padding
    timeline: Timeline
    windows: Int[np.ndarray, "2 dates"]  # each exposure date's place there, and that of its window's end
    scales: Float[np.ndarray, " dates"]  # from a window's deviation to the margin
    lengths: Float[np.ndarray, " steps"]
    pieces: Int[np.ndarray, " steps"]
    correlations: Int[np.ndarray, "drivers drivers"]
    sampler: Sampler
    seed: Int[np.ndarray, ""]
    factors: _Factors
    blocks: int = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    @staticmethod
    def of(
        instruments: Sequence[Instruments],
        packing: Packing,
        exposure: Int[np.ndarray, " dates"],
        horizon: int,
        deviations: float,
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
        shape = Timeline.shape(days, horizon)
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
            plan.lengths,
            plan.pieces,
            universe.shared_places(plan.correlations),
            sampler,
            training.seed + 1,
            _Factors.of(universe, instruments),
            -(-training.paths // _BLOCK),
            training.degree,
        )
        return risk, ledgers

    def prepare(self, model: Model) -> Risk:
        model = self._on_own_steps(model)
        grid, (start, end) = ModelOnGrid.of(model, self.timeline), self.windows

        @jax.checkpoint
        def pricers(each: tuple[Positions, Array]) -> tuple[Pricer, ...]:
            return (replace(each[0], amounts=each[1]) if each[0].netted else each[0]).prepare(model, grid)[1]  # type: ignore[call-arg]

        parts = []
        for (positions, tracks), weights in zip(self.families, self.weights, strict=True):
            found, scales = lax.map(pricers, (positions, weights)), jnp.asarray(weights[:, 0])
            if positions.netted:  # A family reads one track.
                found, scales = jax.tree.map(lambda leaf: leaf.sum(0, keepdims=True), found), jnp.ones(1)
            parts.append((found, tracks[: len(scales)], scales))

        @jax.checkpoint
        def sample(block: Array) -> tuple[Array, Array]:
            noise = self.sampler.draw(self.seed, block, _BLOCK)
            paths = simulate_paths(model, np.arange(len(model.spots)), grid.timeline.steps, noise)

            @jax.checkpoint
            def add(total: Array, part: tuple[tuple[Pricer, ...], Array, Array]) -> tuple[Array, None]:
                tracks = [paths.track(number, grid.timeline.lags) for number in part[1]]
                return total + part[2] * sum(pricer.on_all_dates(tracks, paths.spare) for pricer in part[0]), None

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
            design, targets = _design(scaling(factors), self.degree), safe_divide(squares, mean)
            first = maximum(least_squares(design, targets, ridge=_RIDGE) @ design, 0.0)
            return scaling, least_squares(design, targets, (first + _LEAST_SCALE) ** -2, _RIDGE), safe_sqrt(mean)

        samples = lax.map(sample, jnp.arange(self.blocks))
        joined = jax.tree.map(lambda part: jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], -1), samples)
        scaling, coefficients, sizes = lax.map(fit, joined)
        return Risk((scaling, coefficients, sizes * self.scales), self.factors, self.degree)

    def _on_own_steps(self, model: Model) -> Model:
        correlation, given = model.quotes[self.correlations] + jnp.eye(len(self.correlations)), model.dynamics
        volatility = model.volatility.T[self.pieces]
        dynamics = Dynamics.of(
            self.lengths, model.reversion, volatility, correlation, given.fx_triangulation, given.currencies
        )
        return replace(model, times=jnp.cumsum(self.lengths), dynamics=dynamics, covariance=dynamics.covariance())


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


def _families(instruments: Sequence[Instruments], packing: Packing) -> Iterator[tuple[Any, ...]]:
    alike: dict[Hashable, list[Bundle]] = defaultdict(list)
    for bundle in (bundle for rows in instruments for bundle in rows.bundles(packing)):
        alike[bundle.layout, bundle.positions.netted and bundle.tracks].append(bundle)
    for bundles in alike.values():
        size, netted = power_of_two(len(bundles)), bundles[0].positions.netted
        ledgers = [each.ledger if netted else Ledger.of(each.ledger.trade[0]) for each in bundles]
        slots = len(bundles[0].positions.amounts) if netted else 1  # type: ignore[attr-defined]
        trade, slot, amount = map(np.concatenate, zip(*ledgers, strict=True))
        ledger = Ledger(
            trade, slot + slots * np.repeat(np.arange(len(bundles)), [len(x.slot) for x in ledgers]), amount
        )
        family = stack([(each.positions, np.array(each.tracks)) for each in bundles], size)
        yield family, ledger.totals(size * slots).reshape(size, slots), ledger


def _design(x: Float[Array, "factors paths"], degree: int) -> Float[Array, "terms paths"]:
    """A polynomial in the value, plus a quadratic in each other factor."""
    return jnp.concatenate([Basis("hermite", degree)(x[:1]), x[1:], x[1:] * x[1:]])
