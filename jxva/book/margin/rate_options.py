"""The sensitivities of swaptions, caps and floors.

An option's derivative by a curve is that of the flows it can deliver, each times its chance of delivery: the exercise
boundary is optimal, so its move adds nothing. Before exercise those derivatives and the vegas are tables on the grid of
states. After it they are the delivered flows' own, on the paths that exercised.
"""

from __future__ import annotations

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.book.margin.calculator import (
    CalculatorPlan,
    Risks,
    SensitivityCalculator,
    SimmContext,
    deflator,
    polynomials,
    quadrature,
)
from jxva.book.margin.ladder import COUNT, Points, expiry_shares
from jxva.book.margin.layout import Layout
from jxva.book.margin.par import bonds
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import normal_cdf, normal_pdf, not_yet
from jxva.numerics.safe import decay_integral
from jxva.numerics.sizes import pad, power_of_two, ranks, round_up
from jxva.numerics.state_grid import NODES
from jxva.products.bermudan import Bermudans
from jxva.products.european_rates import Europeans
from jxva.products.exercise import Delivery, ExerciseRows, Exercises, grid_states, state_stdev, transition

_DELIVERED_TERMS = 5
_BLUR = 0.8  # of an exercise decision on the grid, in cells


class _SwaptionSensitivities(CalculatorPlan):
    """The rights of one `Positions`, whose flows these points follow."""

    points: Points
    slots: Int[np.ndarray, "dates events"]  # each event's place among the next, or −1
    running: Int[np.ndarray, "dates most"]  # the events that have expired and have flows to come
    expiry_shares: Float[np.ndarray, "early events 12"]  # on the early dates, which reach the last expiry
    place: int = eqx.field(static=True)  # among the set's positions
    group: int = eqx.field(static=True)

    def _trimmed(self, exercises: Exercises) -> Exercises:
        """Without most of the padding, since a flow costs more here than in a valuation."""
        size = len(self.points.time)
        flows = jax.tree.map(lambda part: part[..., :size], exercises.flows)
        return replace(exercises, flows=flows, sizes=exercises.sizes[:size], event=exercises.event[:size])

    def _delivered(self, context: SimmContext, exercises: Exercises) -> Float[Array, "dates most factors terms"]:
        currency, (nodes, fit) = exercises.currency, quadrature(context.terms)
        values = exercises.sizes * exercises.flows.values(context.model.log_discount_factors)

        @jax.checkpoint
        def on(date: Array) -> Array:
            flows = _on_states(context, values, exercises.flows.reset, currency, date, nodes)[:, None]
            owner = jnp.asarray(self.slots)[date, exercises.event][:, None]
            ladders = self.points.ladder(
                flows, context.times[date], context.swaps.pillars, owner, self.running.shape[1]
            )
            return context.in_par(ladders, self.group, date, nodes) @ fit[:, :_DELIVERED_TERMS]

        return lax.map(on, jnp.arange(len(context.on)))


def rate_option_risks(
    positions: Europeans | Bermudans, place: int, rows: ExerciseRows, layout: Layout, days: np.ndarray
) -> CalculatorPlan:
    """`rows` are all of the set's in that family."""
    exercises, times = positions.exercises, days / DAYS_A_YEAR
    rows = rows.take(rows.currency == exercises.currency)
    event, group = exercises.event[: len(rows)], int(layout.group_of(False, exercises.currency))
    padded, first = (
        rows.take(pad(np.arange(len(rows)), min(power_of_two(len(rows), 64), len(exercises.event)), None)),
        group * layout.width,
    )
    points = Points.of(padded, np.full(len(padded), first), first + layout.curve_of(np.array(group), padded.curve))

    last = np.zeros(len(exercises.expiries))
    np.maximum.at(last, event, rows.pay / DAYS_A_YEAR)
    runs = (exercises.expiries <= times[:, None]) & (times[:, None] < last)
    running = np.argsort(~runs, -1, kind="stable")[:, : power_of_two(int(runs.sum(-1).max()), 4)]
    early = times[: round_up(int((times < exercises.expiries.max()).sum()))]
    shares = expiry_shares(exercises.expiries - early[:, None])
    common = (points, np.where(runs, runs.cumsum(-1) - 1, -1), running, shares, place, group)
    if isinstance(positions, Europeans):
        return _EuropeanRisks(*common)

    options = len(positions.amounts)
    option, order = np.divmod(event, len(exercises.expiries) // options)
    _, distinct, flow = np.unique(option * len(rows) + rows.distinct()[1], return_index=True, return_inverse=True)
    counts = np.bincount(option[distinct], minlength=options)
    owner, rank = ranks(counts)
    flows = np.zeros((options, power_of_two(int(counts.max()), 32)), int)
    flows[owner, rank] = distinct
    sizes = np.zeros((options, len(exercises.expiries) // options, flows.shape[1]))
    np.add.at(sizes, (option, order, rank[flow]), rows.amount)
    return _BermudanRisks(*common, flows, sizes)


class _EuropeanRisks(_SwaptionSensitivities):
    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        model, positions = context.model, context.positions[self.place]
        assert isinstance(positions, Europeans)
        exercises = self._trimmed(positions.exercises)
        currency, event, resets = exercises.currency, exercises.event, exercises.flows.reset
        reversion, amounts = model.reversion[currency], jnp.asarray(positions.amounts)
        _, payoffs, stdev = exercises.payoffs(model)
        boundary, side = state_grid.crossing(payoffs)
        values = amounts[event] * exercises.sizes * exercises.flows.values(model.log_discount_factors)
        durations = decay_integral(reversion, resets - exercises.expiries[event])

        @jax.checkpoint
        def on(date: Array, shares: Array) -> Array:
            gap = maximum(exercises.expiries - context.times[date], 0.0)
            _, mean, variance = transition(reversion, gap, state_stdev(context.variance(currency, date)), stdev)
            width = state_stdev(variance)
            z = ((mean - (boundary * stdev)[:, None]) / width[:, None])[event] - (durations * width[event])[:, None]
            flows = _on_states(context, values * (gap > 0)[event], resets, currency, date, NODES)
            chances = normal_cdf(side[event, None] * z)
            ladder = self.points.ladder((flows * chances)[:, None], context.times[date], context.swaps.pillars)[0]
            vegas = shares[event].T @ (flows * normal_pdf(z) * (-(side * width)[event] * durations)[:, None])
            return context.in_par(jnp.concatenate([ladder, vegas]), self.group, date, NODES).T

        table = lax.map(lambda each: on(*each), (jnp.arange(len(self.expiry_shares)), self.expiry_shares))
        return _Europeans((table, amounts), self._delivered(context, exercises), self.running, self.place, self.group)


class _BermudanRisks(_SwaptionSensitivities):
    flows: Int[np.ndarray, "options flows"]  # each option's distinct flows, and
    sizes: Float[np.ndarray, "options exercises flows"]  # how much of them each exercise delivers

    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        model, positions = context.model, context.positions[self.place]
        assert isinstance(positions, Bermudans)
        exercises, (options, width, count) = self._trimmed(positions.exercises), self.sizes.shape
        currency, reversion = exercises.currency, model.reversion[exercises.currency]
        all_expiries, dates = exercises.expiries.reshape(options, width), jnp.arange(len(self.expiry_shares))
        all_coming = minimum((all_expiries[:, None] <= context.times[dates, None]).sum(-1), width - 1)
        unit_values = exercises.flows.values(model.log_discount_factors)

        def rolled_back(values: Array, gap: Array, stdev: Array, later: Array) -> Array:
            bond, mean, variance = transition(reversion, gap, stdev, later)
            return bond * (values @ state_grid.weights(mean / later, variance / (later * later)).T)

        @jax.checkpoint
        def induct(option: tuple) -> Array:
            real, flows, sizes, expiries, coming, shares = option
            points, resets = jax.tree.map(lambda part: jnp.asarray(part)[flows], (self.points, exercises.flows.reset))
            stdevs = state_stdev(model.variance(currency, expiries))

            def step(later: Array, number: Array) -> tuple[Array, Array]:
                """The value of each flow, then half the derivative by the state's variance on each exercise date."""
                expiry, stdev, after = expiries[number], stdevs[number], minimum(number + 1, width - 1)
                waiting = rolled_back(later, expiries[after] - expiry, stdev, stdevs[after])
                ratios = bonds(decay_integral(reversion, resets - expiry), stdev * NODES, stdev * stdev)
                own = (sizes[number] * unit_values[flows])[:, None] * ratios
                chosen, kink = _decision(own.sum(0) - waiting[:count].sum(0), stdev)
                at_once = jnp.concatenate([chosen * own, (jnp.arange(width) == number)[:, None] * kink])
                return ((at_once + (1 - chosen) * waiting) * (number < real),) * 2

            values = lax.scan(step, jnp.zeros((count + width, len(NODES))), jnp.arange(width), reverse=True)[1]

            @jax.checkpoint
            def on(date: Array) -> Array:
                now, stdev, later = (
                    context.times[date],
                    state_stdev(context.variance(currency, date)),
                    values[coming[date]],
                )
                gaps = maximum(expiries - now, 0.0)
                variances = transition(reversion, gaps, stdev, stdevs)[2]
                ladder = points.ladder(later[:count, None], now, context.swaps.pillars)[0]
                both = jnp.concatenate([ladder, (shares[date].T * variances) @ later[count:]])
                return rolled_back(both, gaps[coming[date]], stdev, stdevs[coming[date]]) * (gaps[-1] > 0)

            return lax.map(on, dates)

        all_shares = self.expiry_shares.reshape(len(dates), options, width, COUNT).swapaxes(0, 1)
        ladders = lax.map(induct, (positions.counts, self.flows, self.sizes, all_expiries, all_coming, all_shares))
        in_par = jax.checkpoint(lambda each: context.in_par(each[0], self.group, each[1], NODES).mT)
        tables = lax.map(in_par, (ladders.swapaxes(0, 1), dates)).swapaxes(0, 1)
        common = (self._delivered(context, exercises), self.running, self.place, self.group)
        return _Bermudans(jnp.asarray(positions.amounts), *common, tables, all_coming)


def _decision(gain: Float[Array, " nodes"], stdev: Float[Array, ""]) -> tuple[Array, Array]:
    """The first derivative of max(gain, 0) by the gain, and its kink in the state, as the grid can resolve them."""
    width = _BLUR * jnp.sqrt(jnp.square(jnp.gradient(gain)) + 1e-40)  # type: ignore[arg-type]
    z = clip(gain / width, -10.0, 10.0)
    kink = (3 - z * z) / 2 * normal_pdf(z) * width / jnp.square(_BLUR * state_grid.SPACING * stdev)
    return normal_cdf(z) + z * normal_pdf(z) / 2, kink


def _on_states(
    context: SimmContext,
    values: Array,
    resets: Array | np.ndarray,
    currency: np.ndarray,
    date: Array,
    nodes: np.ndarray,
) -> Float[Array, "flows nodes"]:
    durations = decay_integral(context.model.reversion[currency], resets - context.times[date])
    return values[:, None] * bonds(durations, context.states(currency, date, nodes), context.variance(currency, date))


class _Options(SensitivityCalculator):
    delivered: Float[Array, "dates most factors terms"]
    running: Int[np.ndarray, "dates most"]
    place: int = eqx.field(static=True)
    group: int = eqx.field(static=True)

    def _delivery(self, view: View) -> Delivery:
        return view.valuers[self.place].delivery  # type: ignore[attr-defined]

    def _risks(
        self, view: View, unexercised: Float[Array, "early paths factors"], weights: Float[Array, "events paths"]
    ) -> Risks:
        currency = self._delivery(view).currency

        @jax.checkpoint
        def on(date: tuple[Array, Array, Array]) -> Array:
            series, events, terms = date
            return jnp.einsum("etp,eft->pf", weights[events][:, None] * terms, series)

        delivered = lax.map(on, (self.delivered, self.running, polynomials(view, currency, self.delivered.shape[-1])))
        scale = deflator(view, currency)[..., None]
        unexercised = jnp.pad(unexercised, ((0, len(scale) - len(unexercised)), (0, 0), (0, 0))) * scale
        both = unexercised[..., :-COUNT] + delivered * scale
        return {
            ("curves", self.group): both[..., :-1],
            ("value", self.group): both[..., -1:],
            ("rate_vegas", self.group): unexercised[..., -COUNT:],
        }

    def _interpolated(self, view: View, table: Float[Array, "early nodes factors"]) -> Array:
        z = grid_states(view.grid, view.paths, self._delivery(view).currency)[view.on[: len(table)]]
        place = clip(z / state_grid.SPACING + state_grid.CENTRE, 0.0, len(NODES) - 1.001)
        cell = jnp.floor(lax.stop_gradient(place))
        low, high = (table[np.arange(len(table))[:, None], cell.astype(jnp.int32) + side] for side in (0, 1))
        return low + (place - cell)[..., None] * (high - low)


class _Europeans(_Options):
    held: tuple[Float[Array, "early nodes factors"], Float[Array, " events"]]  # all unexpired options, and the amounts

    def __call__(self, view: View) -> Risks:
        table, amounts = self.held
        weights = amounts[:, None] * self._delivery(view).chosen(view.paths)
        return self._risks(view, self._interpolated(view, table), weights)


class _Bermudans(_Options):
    held: Float[Array, " options"]
    tables: Float[Array, "options early nodes factors"]
    coming: Int[Array, "options early"]  # the next exercise date

    def __call__(self, view: View) -> Risks:
        chosen = self._delivery(view).chosen(view.paths)

        @jax.checkpoint
        def add(total: Array, option: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
            amount, table, coming, chosen = option
            alive = amount * not_yet(chosen)
            return total + alive[coming, :, None] * self._interpolated(view, table), alive * chosen

        early, _, factors = self.tables.shape[1:]
        options = (self.held, self.tables, self.coming, chosen.reshape(len(self.held), -1, chosen.shape[-1]))
        unexercised, weights = lax.scan(add, jnp.zeros((early, chosen.shape[-1], factors), chosen.dtype), options)
        return self._risks(view, unexercised, weights.reshape(chosen.shape))
