"""VaR and expected shortfall on every path and date, from a regression of the squared change in value.

The regression is trained on paths of its own, on which the trades are also valued one horizon after each date. Flows
that fall due in between stay in that later value. The change is taken to be normal, given the state on the date.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.book.margin.layout import of_kind
from jxva.book.margin.settings import InitialMargin
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows
from jxva.models.dynamics import Dynamics
from jxva.models.model import Model
from jxva.models.noise import Sampler
from jxva.models.on_grid import PAST_ALL, ModelOnGrid, Timeline
from jxva.models.tracks import Paths, simulate_paths
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.regression import Basis, Scaling, least_squares
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad, round_up
from jxva.products.forward import ShareRows
from jxva.products.payoff import PayoffRows
from jxva.products.positions import Instruments, Packing, Positions
from jxva.products.vanilla import VanillaRows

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
        drivers, columns = universe.drivers, [np.zeros(0, int)]
        columns += [rows.currency for rows in of_kind(instruments, FlowRows)]
        columns += [rows.unit for rows in of_kind(instruments, ShareRows)]
        columns += [np.append(rows.unit, rows.currency) for rows in of_kind(instruments, VanillaRows)]
        for name in (
            name for rows in of_kind(instruments, PayoffRows) for each in rows.payoff for name in each.drivers
        ):
            columns.append(np.array([drivers.units.index(name)] if name in drivers.currencies else drivers.sides(name)))
        units = np.unique(np.concatenate(columns)).astype(int)
        return _Factors(units[units < len(drivers.currencies)], units[units > 0])

    def __call__(
        self, paths: Paths, on: Array, values: Float[Array, "dates paths"]
    ) -> Float[Array, "dates factors paths"]:
        states, logs = paths.states[on], paths.logs[on]
        return jnp.concatenate([values[:, None], states[:, self.currencies], logs[:, self.units] - logs[:, :1]], 1)


class RiskPlan(eqx.Module):
    positions: tuple[Positions, ...]  # packed for the timeline below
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
    ) -> RiskPlan:
        """A window ends on the next date of the set's timeline if that comes first; its variance is then scaled up."""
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
        return RiskPlan(
            tuple(positions for rows in instruments if len(rows) for positions, _ in rows.pack(later)),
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

    def prepare(self, model: Model, positions: tuple[Positions, ...]) -> Risk:
        model = self._on_own_steps(model)
        grid, (start, end) = ModelOnGrid.of(model, self.timeline), self.windows
        valuers = [
            eqx.tree_at(lambda each: each.amounts, own, given.amounts).prepare(model, grid)[1]
            for own, given in zip(self.positions, positions, strict=True)
        ]

        @jax.checkpoint
        def sample(block: Array) -> tuple[Array, Array]:
            noise = self.sampler.draw(self.seed, block, _BLOCK)
            paths = simulate_paths(model, np.arange(len(model.spots)), grid.timeline.steps, noise)
            values = jnp.asarray(sum(valuer(grid, paths) for valuer in valuers))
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

    def __call__(self, view: View) -> Float[Array, "dates paths"]:
        scaling, coefficients, usual = self.held  # the last is the margin at the mean variance
        factors = self.factors(view.paths, view.on, (view.values / view.discount)[view.on])
        design = jax.vmap(lambda scale, x: _design(scale(x), self.degree))(scaling, factors)
        variance = maximum((coefficients[..., None] * design).sum(1), 0.0)
        root = variance * lax.rsqrt(jnp.sqrt((variance * variance + _ROUNDING**2) / (1 + _ROUNDING**2)))
        return usual[:, None] * root


def _design(x: Float[Array, "factors paths"], degree: int) -> Float[Array, "terms paths"]:
    """A polynomial in the value, plus a quadratic in each other factor."""
    return jnp.concatenate([Basis("hermite", degree)(x[:1]), x[1:], x[1:] * x[1:]])
