"""European swaptions and caplets: in closed form until expiry, and as the delivered flows afterwards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jxva.market.cap_grid import CapGrid
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.rate_smiles import whole_months
from jxva.market.swaption_matrix import SwaptionMatrix
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis, decays, durations, transition, variance_of
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad
from jxva.numerics.state_grid import state_stdev
from jxva.numerics.trees import row
from jxva.products.positions import TILE, Ledger, Packing, Priced
from jxva.products.rate_options.exercise import EVENTS, Boundary, Exercises
from jxva.products.rate_options.options import RateOptionRows, RateOptions, Waited
from jxva.products.rate_options.par_yield import ParYield
from jxva.products.rate_options.pricers import Running
from jxva.products.rate_options.smile import Implied, OnSurface, payoff_cuts
from jxva.products.rate_options.tables import OnAxis

_TURNS = 2  # of the series of delivered flows: a caplet is paid before the next but one fixes


@dataclass(frozen=True, eq=False)
class EuropeanRows(RateOptionRows):
    def split(self) -> Iterator[EuropeanRows]:
        for rows in self.groups(256 * self.trade.astype(np.int64) + self.strip):
            yield from rows.groups(rows.events()[1] // EVENTS)

    def pack(self, packing: Packing) -> tuple[Europeans, Ledger]:
        first, event = self.events()
        expiry, ledger = (
            pad(self.expiry[first], EVENTS),
            Ledger.of(self.trade[first], self.quantity[first], self.line[first]),
        )
        exercises = Exercises.of(self, event, expiry / DAYS_A_YEAR, packing)
        begins, ends = expiry[: len(first)].copy(), self.by_event(self.pay, len(first)) + packing.unpaid_days
        np.minimum.at(begins, event, self.fix)
        turns = _TURNS if (np.maximum.accumulate(ends)[:-_TURNS] <= begins[_TURNS:]).all() else EVENTS
        running = Running.of(expiry, self.by_event(self.until, EVENTS), None, packing)
        smile = (
            self._on_surface(pad(first, EVENTS, None), len(exercises.sizes), packing) if self.surface[0] >= 0 else None
        )
        par_yield = ParYield.of(self, len(exercises.sizes), packing) if self.par_yield.any() else None
        fields = ledger.totals(EVENTS), exercises, running, turns, smile, par_yield
        if packing.universe.drivers.width == 1:
            return Europeans(*fields), ledger
        return TwoFactorEuropeans(*fields, EVENTS if self.strip[0] or len(first) > 1 else 1), ledger

    def _on_surface(self, first: np.ndarray, flows: int, packing: Packing) -> OnSurface:
        """`first` has a row of each event. A swaption has only one."""
        floating = self.take(self.start < self.end)
        term = whole_months(np.full(EVENTS, floating.end.max(initial=0) - floating.start.min(initial=self.pay.max())))
        surface = packing.universe.surfaces.rates[self.surface[0]]
        points = surface.points(self.expiry[first], self.strike[first] if isinstance(surface, CapGrid) else term)
        standard = None
        if isinstance(surface, SwaptionMatrix) and surface.has_skews:
            standard = surface.like(int(self.expiry[0]), int(term[0]))
        by_event = points, self.side[first], self.strike[first]
        return OnSurface(pad(self.annuity, flows), *by_event, np.array(self.strip[0] > 0), standard)


class _Options(NamedTuple):
    """Of each event."""

    amounts: Float[Array, "*events"]
    axes: Axis
    cuts: hermite.Cut
    implied: Implied | None

    def on_dates(self, reversion: Array, now: Axis) -> Float[Array, "dates nodes"]:
        """The value of one option on a tile of dates."""
        gap, cut = maximum(self.axes.time - now.time, 0.0), self.cuts
        bond, mean, variance = transition(reversion, now, self.axes)
        if self.implied is not None:
            variance, at_expiry = self.implied.scaled(self.axes.time, gap, self.axes.stdev, variance)
            cut = payoff_cuts(jnp.tile(cut.series, (TILE, 1)), at_expiry)
        return (self.amounts * (gap > 0))[:, None] * bond * cut.mean(mean, state_stdev(variance))

    def today(self) -> Float[Array, " events"]:
        """Of an amount of one."""
        if self.implied is not None:
            return self.implied.price
        return self.cuts.mean(jnp.zeros((len(self.amounts), 1)), self.axes.stdev)[:, 0]


def _tiles(axes: Axis) -> Axis:
    return jax.tree.map(lambda part: part.reshape(-1, TILE, *part.shape[1:]), axes)


class Europeans(RateOptions):
    smile: OnSurface | None
    par_yield: ParYield | None
    bermudan: ClassVar[bool] = False

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        """Settled by the par yield, a swaption is so many of the one that is settled at the swap's value."""
        if self.par_yield is None:
            return super().prepare(model, grid, *shared)
        ratio = self.par_yield.ratio(self.exercises, model)
        today, pricers = replace(self, amounts=self.amounts * ratio, par_yield=None).prepare(model, grid, *shared)
        return cast(Array, today) * ratio, pricers

    def boundary(self, model: Model) -> Boundary:
        axes = self.exercises.axes(model)
        return Boundary(axes, *state_grid.crossing(self.exercises.payoffs(model, axes)[1]))

    def waiting(self, model: Model, grid: ModelOnGrid) -> Waited:
        (options, boundary), currency = self._options(model), self.exercises.currency
        reversion, levels = grid.reversions(currency), grid.levels(currency)

        def on_dates(now: Axis) -> Float[Array, "dates nodes"]:
            """Of all options that have not expired on these few dates."""

            @jax.checkpoint
            def add(table: Array, one: _Options) -> tuple[Array, None]:
                is_live = one.axes.time > now.time[0]
                return lax.cond(is_live, lambda: table + one.on_dates(reversion, now), lambda: table), None

            zeros, is_live = jnp.zeros((TILE, len(state_grid.NODES))), options.axes.time.max() > now.time[0]
            return lax.cond(is_live, lambda: lax.scan(add, zeros, options)[0], lambda: zeros)

        table = lax.map(on_dates, _tiles(levels)).reshape(len(grid.times), -1)
        return Waited(options.today(), [OnAxis(table, levels.per_stdev)], boundary)

    def _options(self, model: Model) -> tuple[_Options, Boundary]:
        axes = self.exercises.axes(model)
        series, payoffs = self.exercises.payoffs(model, axes)
        level, side = state_grid.crossing(payoffs)
        cuts = hermite.Cut.of(series, axes.stdev * axes.stdev, level * axes.stdev, side)
        implied = None if self.smile is None else self.smile.implied(self.exercises, model, axes, series)
        return _Options(jnp.asarray(self.amounts), axes, cuts, implied), Boundary(axes, level, side)


class TwoFactorEuropeans(Europeans):
    """Each option has a table on its own axis. What that axis leaves of the factors moves it as they do its annuity."""

    tables: int = eqx.field(static=True)  # for so many events

    def table_ends(self) -> Float[np.ndarray, " tables"]:
        return self.exercises.expiries[: self.tables]

    def waiting(self, model: Model, grid: ModelOnGrid) -> Waited:
        (options, boundary), currency = self._options(model), self.exercises.currency
        reversion, covariance, times = grid.reversions(currency), grid.covariance[:, currency], jnp.asarray(grid.times)

        def table(one: _Options, numeraire: Float[Array, " 2"]) -> OnAxis:
            @jax.checkpoint
            def on_dates(now: Axis) -> Float[Array, "dates nodes"]:
                zeros = jnp.zeros((TILE, len(state_grid.NODES)))
                return lax.cond(one.axes.time > now.time[0], lambda: one.on_dates(reversion, now), lambda: zeros)

            axes, gap = one.axes.expected_at(times, covariance, reversion), maximum(one.axes.time - times, 0.0)
            loadings = durations(reversion, gap) + decays(reversion, gap) * numeraire
            tilt = (axes.projected(loadings) * axes.stdev)[:, None] * axes.per_stdev - loadings
            values = lax.map(on_dates, _tiles(axes)).reshape(len(times), -1)
            return OnAxis(values * jnp.exp(-variance_of(covariance, tilt) / 2)[:, None], axes.per_stdev, tilt)

        tables = lax.map(
            lambda each: table(*each), row((options, self.exercises.factorised(model)[1]), slice(self.tables))
        )
        return Waited(options.today(), [row(tables, n) for n in range(self.tables)], boundary)
