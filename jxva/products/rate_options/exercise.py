"""Rights to enter cash flows in one currency: what European and Bermudan rate options share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.market.flows import FlowRows, Flows
from jxva.models import flow_series
from jxva.models.drivers import MAX_DRIVERS
from jxva.models.flow_series import Series
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis, covariance_with, decays, durations, variance_of
from jxva.models.tracks import Paths, combined
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.numerics.sizes import pad
from jxva.numerics.sobol import further_normals
from jxva.numerics.state_grid import state_stdev
from jxva.numerics.trees import dot, row
from jxva.products.linear.cash import flow_slots
from jxva.products.positions import Packing

EVENTS = 16  # exercise dates in a bundle, unless one Bermudan has more
BLUR = 0.005  # the deviation of an exercise's smoothing, as a share of the short rate's; ENE loses about this share


@dataclass(frozen=True, eq=False)
class ExerciseRows(FlowRows):
    """The flows that the holder gets by exercising on the day `expiry`."""

    expiry: Int[np.ndarray, " flows"]
    quantity: Float[np.ndarray, " flows"]  # 1 for long, −1 for short

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of each distinct trade and expiry, in that order, and each row's place among them."""
        key = self.trade.astype(np.int64) << 16 | self.expiry
        return np.unique(key, return_index=True, return_inverse=True)[1:]


class Exercises(eqx.Module):
    flows: Flows
    sizes: Float[np.ndarray, " flows"]
    event: Int[np.ndarray, " flows"]
    expiries: Float[np.ndarray, " events"]
    caplet: Bool[np.ndarray, " events"]  # it delivers one payment, and no swap that a path must go on to carry
    currency: Int[np.ndarray, ""]
    terms: Terms = eqx.field(static=True)

    @staticmethod
    def of(rows: ExerciseRows, event: np.ndarray, expiries: np.ndarray, packing: Packing, least: int = 0) -> Exercises:
        size = flow_slots(max(len(rows), least))
        flows = rows.resolve(packing.universe.curves.pillars, size)
        currency = np.array(rows.currency[0], int)
        first, last = np.full(len(expiries), np.inf), np.zeros(len(expiries))
        np.minimum.at(first, event, rows.pay)
        np.maximum.at(last, event, rows.pay)
        by_flow = flows, pad(rows.amount, size), pad(event, size, None)
        return Exercises(*by_flow, expiries, first == last, currency, packing.terms)

    def loadings(self, model: Model) -> Float[Array, "flows width"]:
        """Each flow's durations on its expiry."""
        return durations(model.short_rate(self.currency).reversion, self.flows.reset - self.expiries[self.event])

    def axes(self, model: Model) -> Axis:
        """On each expiry, the one that moves the rate which is struck."""
        return self.factorised(model)[0]

    def factorised(self, model: Model) -> tuple[Axis, Float[Array, "events width"]]:
        """The `axes`, and the durations of a bond over which each exercise's value depends on its axis alone.

        That bond is nearly the annuity. It is chosen so that the second axis adds no term of first order, either alone
        or with the first.
        """
        loadings, values = self.loadings(model), self.flows.values(model.log_discount_factors)[:, None]
        covariance = model.short_rate(self.currency).covariance(self.expiries)
        gross, held = jnp.abs(self.sizes)[:, None] * values, self.sizes[:, None] * values
        annuity = safe_divide(self.total(gross * loadings), self.total(gross))
        relative = loadings - annuity[self.event]
        axes = Axis.of(self.expiries, covariance, self.total(held * relative))
        if axes.direction is None:
            return axes, annuity
        slopes = held * row(axes, self.event).projected(relative)[:, None]
        mixed = safe_divide(self.total(slopes * relative), self.total(slopes))
        mixed -= axes.projected(mixed)[:, None] * axes.direction
        return Axis.of(self.expiries, covariance, self.total(held * (relative - mixed[self.event]))), annuity + mixed

    def total(self, of_flows: Float[Array, " flows *rest"]) -> Float[Array, " events *rest"]:
        return jax.ops.segment_sum(of_flows, self.event, len(self.expiries))

    def durations(self, model: Model, axes: Axis) -> Float[Array, " flows"]:
        """Of each flow, in the state of its event's axis."""
        return row(axes, self.event).projected(self.loadings(model))

    def payoffs(self, model: Model, axes: Axis) -> tuple[Float[Array, "events terms"], Float[Array, "events nodes"]]:
        """What each exercise is worth, discounted on today's curve: as a Hermite series, and on the grid of states."""
        values = self.sizes * self.flows.values(model.log_discount_factors)
        series = self.total(hermite.coefficients(-self.durations(model, axes), self.terms.columns) * values[:, None])
        return series, hermite.on_nodes(series, axes.stdev, state_grid.NODES)

    def rates(self, model: Model, annuities: ArrayLike, sides: ArrayLike) -> tuple[Float[Array, " events"], ...]:
        """Of each exercise: the annuity, the forward rate without any spread, and the value per unit of annuity."""
        knots = model.log_discount_factors
        values = self.flows.values(knots)
        interest = self.sizes * (values - jnp.exp(self.flows.curves(knots)[0]))
        by_flow = jnp.stack([annuities * values, interest, self.sizes * values], -1)
        annuity, floating, swap = self.total(by_flow).T
        return annuity, safe_divide(sides * floating, annuity), safe_divide(swap, annuity)

    def delivered(
        self, model: Model, grid: ModelOnGrid, state: AtExpiry, side: Array, turns: int
    ) -> tuple[Series, Float[Array, "events dates"]]:
        """The events' flows, and their slope in the part of the state that the dates leave open.

        The events take `turns` in as many series, so each must be over before its series' next one first fixes.

        A path must either take a swap or not, so it draws the state at an expiry between two dates. A caplet is instead
        its mean given those dates, as a swap's coupon is, so that a cap less a floor is the swap on every path.
        """
        flows, events, times = self.flows, len(self.expiries), jnp.asarray(grid.times)
        values, reversion = self.sizes * flows.values(model.log_discount_factors), grid.reversions(self.currency)
        after, loadings, blur = state.between.after, state.loadings, state.blur

        # A rate that is fixed between the same two dates as the exercise must see the state that decided it.
        expiry, end = self.expiries[self.event], times[after[self.event]]
        between = ~flows.overnight & (flows.fix < end)
        drawn = between & ~self.caplet[self.event]
        turn = self.event % turns
        sums = flow_series.gather(flows, values, reversion, turn, turns, grid.timeline, self.terms, drawn)
        if turns < events:  # Before its expiry, an event's flows are taken out again.
            last = jnp.searchsorted(times, expiry) - 1
            early = flow_series.bonds(
                flows, values * (last >= 0), reversion, turn, turns, times, maximum(last, 0), self.terms
            )
            sums = sums._replace(bonds=sums.bonds - early)
        slopes = durations(reversion, flows.pay - flows.fix) - durations(reversion, flows.reset - flows.fix)
        slopes = slopes[:, 0] if state.along is None else dot(slopes, state.along[self.event])
        slopes *= values * between * minimum(safe_divide(end - flows.fix, end - expiry), 1.0)
        on_rest = flow_series.unpaid_sums(flows, slopes, self.event, events, grid.timeline)
        on_rest *= jnp.where(self.caplet, side * blur, loadings.spare)[:, None]

        return flow_series.accumulate(sums, model, grid, self.currency), on_rest

    def at_expiry(self, model: Model, grid: ModelOnGrid, axes: Axis) -> AtExpiry:
        """Of the states of these axes. Each factor is interpolated by itself."""
        times, rate, currency = jnp.asarray(grid.times), model.short_rate(self.currency), self.currency
        expiry = minimum(self.expiries, times[-1])
        after = maximum(jnp.searchsorted(times, expiry), 1)
        first, last = grid.covariance[after - 1, currency], grid.covariance[after, currency]
        middle, before, beyond = rate.covariance(expiry), expiry - times[after - 1], times[after] - expiry
        early, late = decays(rate.reversion, before), decays(rate.reversion, beyond)
        partial, whole = middle - _outer(early) * first, last - _outer(early * late) * first
        on_last = safe_divide(_diagonal(partial) * late, _diagonal(whole))
        seen = on_last * late
        on_first, rest = early * (1 - seen), partial * (1 - seen[:, None] - seen[..., None]) + _outer(on_last) * whole
        shift = on_first * covariance_with(first, durations(rate.reversion, before + beyond))
        shift -= covariance_with(middle, durations(rate.reversion, beyond))  # between the three forward measures

        # A Brownian bridge, given its integral: the trapezoid rule's miss times 6 s (1 − s), at the share s of the way.
        bend = 3 * self.caplet * safe_divide(before * beyond, jnp.square(before + beyond))
        shift -= bend[:, None] * (grid.mean[after - 1, currency] + grid.mean[after, currency])
        on_factors = on_first - bend[:, None], on_last - bend[:, None], safe_divide(2 * bend, before + beyond)[:, None]

        direction = jnp.ones_like(early) if axes.direction is None else axes.direction
        with_rest, middle = covariance_with(rest, direction), variance_of(middle, direction)
        rest = dot(with_rest, direction)
        along = None if axes.direction is None else safe_divide(with_rest, rest[:, None] + 1e-20)
        spare = safe_sqrt(rest - BLUR**2 * middle) * ~self.caplet
        loadings = _Loadings(*(each * direction for each in on_factors), spare, dot(shift, direction))  # type: ignore[call-arg]
        blur = maximum(BLUR * state_stdev(middle), self.caplet * safe_sqrt(rest * (1 - bend)))
        between = Between.of(after, safe_divide(before, before + beyond), self.currency)
        return AtExpiry(between, loadings, state_stdev(middle), blur, along, self.caplet)


def _outer(each: Float[Array, "events width"]) -> Float[Array, "events width width"]:
    return each[:, None] * each[..., None]


def _diagonal(matrices: Float[Array, "events width width"]) -> Float[Array, "events width"]:
    return jnp.diagonal(matrices, axis1=1, axis2=2)


class Boundary(NamedTuple):
    """Exercise pays where side · (state − level) > 0, the state and the level being in deviations."""

    axes: Axis
    level: Float[Array, " events"]
    side: Float[Array, " events"]


class Between(NamedTuple):
    """Where each expiry lies among the dates, for a draw of the part of the state that those leave open.

    That part is a Brownian bridge, of which the first three sine waves are kept. So draws in different intervals or
    currencies are independent, those a few days apart are nearly equal, and options of one expiry share theirs.
    """

    after: Int[Array, " events"]  # the first date not before the expiry
    streams: Int[Array, "3 events"]
    waves: Float[Array, "3 events"]  # of unit length

    @staticmethod
    def of(after: Int[Array, " events"], share: Float[Array, " events"], currency: ArrayLike) -> Between:
        cosine = jnp.cos(jnp.pi * share)
        waves = jnp.stack([jnp.ones_like(cosine), cosine, (4 * cosine**2 - 1) / 3])  # sin(nπs) / (n sin(πs))
        streams = 3 * (after * MAX_DRIVERS + currency) + np.arange(3)[:, None]
        return Between(after, streams, waves / jnp.sqrt(jnp.square(waves).sum(0)))

    def draws(self, observed: Paths) -> Float[Array, "events paths"]:
        """Standard normals. They are centred, as Sobol points nearly are, so that the mean value keeps its accuracy."""
        pairs = zip(self.waves, self.streams, strict=True)
        first, second, third = (wave[:, None] * further_normals(observed.spare, stream) for wave, stream in pairs)
        draws = first + second + third
        return draws - draws.mean(-1, keepdims=True)


class _Loadings(NamedTuple):
    """Of something at each expiry, on a path."""

    first: Float[Array, "events width"]  # on the factors on the date before,
    last: Float[Array, "events width"]  # on those on the date after,
    integral: Float[Array, "events width"]  # on their integrals between them,
    spare: Float[Array, " events"]  # and on the draw `Between` them
    constant: Float[Array, " events"]


class AtExpiry(NamedTuple):
    """The state at each expiry, from those on the two dates around it.

    For a swap, a draw brings the variance that those leave open, less that of the smoothing. For a caplet,
    the state's integral brings part of it, and the smoothing is the rest.
    """

    between: Between
    loadings: _Loadings
    stdev: Float[Array, " events"]
    blur: Float[Array, " events"]  # the deviation of the smoothing
    along: Float[Array, "events 2"] | None  # of two factors: how each moves with the part of the state that is open
    caplet: Bool[np.ndarray, " events"]

    def decisions(self, boundary: Boundary) -> Decisions:
        loadings = self.loadings._replace(constant=self.loadings.constant - boundary.level * self.stdev)
        scale = boundary.side / (5**0.5 * self.blur)
        return Decisions(self.between, _Loadings(*((each.T * scale).T for each in loadings)), self.caplet)


class Decisions(NamedTuple):
    """On which paths each exercise pays."""

    between: Between
    gains: _Loadings  # from −1, where exercise just never pays, to 1, where it always does
    caplet: Bool[np.ndarray, " events"]

    def observed_dates(self) -> Int[Array, " 2*events"]:
        return jnp.concatenate([self.between.after - 1, self.between.after])

    def gain(self, observed: Paths) -> Float[Array, "events paths"]:
        """From the currency's track on the `observed_dates`."""
        (first, last), (earlier, later) = (jnp.split(x[:, 0], 2) for x in (observed.states, observed.integrals))
        on = self.gains
        known = combined(first, on.first) + combined(last, on.last) + combined(later - earlier, on.integral)
        return known + on.constant[:, None] + on.spare[:, None] * self.between.draws(observed)
