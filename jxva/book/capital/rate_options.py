"""Swaptions and caplets in the add-on: by the path's supervisory delta, and as a swap once exercised."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jxva.book.capital.classify import coupons, matches
from jxva.book.capital.notionals import ALWAYS, Method, Notionals, OnPaths, Steps, Weights, with_delta
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.flows import FlowRows
from jxva.market.legs import Coupons
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.kinks import not_yet
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad
from jxva.products.bermudan import Bermudans
from jxva.products.european_rates import EuropeanRows, Europeans
from jxva.products.exercise import Delivery, Exercises, grid_states, state_stdev, transition
from jxva.products.positions import Ledger, Packing, Positions
from jxva.products.table import Trades
from jxva.products.types import has_delta
from jxva.regulation.saccr.formulas import option_delta
from jxva.regulation.saccr.trades import SUPERVISORY

LEAST_RATE = 0.001  # the shift is raised until rate and strike are both at least this
_CHUNK = 8  # European options on the grid of states at once


class _Terms(NamedTuple):
    strike: Float[np.ndarray, " options"]
    side: Float[np.ndarray, " options"]  # 1 for a payer or a caplet
    last_expiry: Float[np.ndarray, " options"]
    coming: Int[np.ndarray, "options dates"]  # the event of the next exercise
    unexpired: Bool[np.ndarray, "options dates"]


class RateOptions(eqx.Module):
    """The options of one of the set's positions. An *event* is one option's exercise date."""

    notionals: Notionals  # by event
    terms: _Terms
    past: Bool[np.ndarray, "events dates"]
    annuities: Exercises | None  # None for CEM, which has no delta
    shift: Float[np.ndarray, ""]
    hedging_set: Bool[np.ndarray, " sets"]
    place: int = eqx.field(static=True)  # among the positions

    @staticmethod
    def of(
        place: int,
        packed: tuple[Europeans | Bermudans, Ledger],
        trades: Trades,
        steps: Steps,
        hedging_set: np.ndarray,
        shift: float,
        packing: Packing,
        days: np.ndarray,
        method: Method,
    ) -> RateOptions:
        (positions, ledger), today = packed, packing.universe.today
        exercises, options = positions.exercises, len(positions.amounts)
        expiry = np.round(exercises.expiries * DAYS_A_YEAR).astype(int)
        width, paid = len(expiry) // options, np.zeros(len(expiry), int)
        np.maximum.at(paid, exercises.event, np.round(exercises.flows.pay * DAYS_A_YEAR).astype(int))
        owner = pad(np.searchsorted(trades.number, ledger.trade), options, None)
        trade, is_cap = np.repeat(owner, width), has_delta(trades, "caplets", "floorlets")

        # What an event delivers: the fixed periods that start on or after it, or a caplet's one period.
        held = np.isin(np.arange(len(trades)), owner)
        legs = ((held & is_cap, False), (held & ~is_cap, True))
        periods = Coupons.join([coupons(trades, some, packing.universe, fixed) for some, fixed in legs if some.any()])
        periods = periods.take(np.argsort(periods.leg, kind="stable"))
        event, row = matches(trade, periods.leg)
        begins, pay = days_from(today, periods.start[row]), days_from(today, periods.pay[row])
        delivered = np.where(is_cap[trade[event]], pay >= paid[event], begins >= expiry[event]) & (pay <= paid[event])
        event, periods = event[delivered], periods.take(row[delivered])
        start, end = np.where(paid > 0, ALWAYS, 0), np.zeros(len(expiry), int)
        np.minimum.at(start, event, begins[delivered].astype(int))
        np.maximum.at(end, event, days_from(today, periods.end).astype(int))
        start = np.where(start == ALWAYS, expiry, start)

        real = np.flatnonzero(paid)
        chosen, row = matches(trade[real], steps.trade)
        own, rows = real[chosen], steps.take(row)
        caplet = is_cap[rows.trade]
        rows = replace(
            rows,
            owner=own,
            start=start[own],
            end=np.where(caplet, end[own], rows.end),
            last=np.where(caplet, expiry[own], rows.last),
            whole=~caplet,
        )
        notionals = Notionals.of(
            rows.take((rows.until > rows.start) & (rows.since < rows.end)), days, len(expiry), True, method
        )

        annuities = None
        if method.saccr:
            flows = FlowRows.fixed(event, periods.notional * periods.accrual, exercises.currency, pay[delivered])
            rights = EuropeanRows(**vars(flows), expiry=expiry[event], quantity=np.ones(len(event)))
            annuities = Exercises.of(rights, event, exercises.expiries, packing) if len(event) else exercises
        past = expiry[:, None] <= days
        passed = past.reshape(options, width, -1).sum(1)
        terms = _Terms(
            np.where(is_cap, trades.strike, trades.rate)[owner],
            np.where(is_cap, np.where(has_delta(trades, "caplets"), 1.0, -1.0), trades.option_type)[owner],
            exercises.expiries[width - 1 :: width],
            width * np.arange(options)[:, None] + np.minimum(passed, width - 1),
            passed < width,
        )
        return RateOptions(notionals, terms, past, annuities, np.array(shift), hedging_set, place)

    def prepare(
        self, model: Model, grid: ModelOnGrid, on: Array, positions: tuple[Positions, ...], weights: Weights
    ) -> PreparedRateOptions:
        own = positions[self.place]
        assert isinstance(own, Europeans | Bermudans)
        exercises, currency, terms = own.exercises, own.exercises.currency, self.terms
        times, now = jnp.asarray(grid.times)[on], state_stdev(grid.variance[on, currency])
        swaps, _, stdevs = exercises.payoffs(model)
        annuities = None if self.annuities is None else self.annuities.payoffs(model)[0]

        @jax.checkpoint
        def deltas(terms: _Terms) -> Float[Array, "*options dates nodes"]:
            """The forward swap rate is the strike plus the swap's value over its annuity, each a Hermite series."""
            if annuities is None:
                return jnp.ones((*terms.coming.shape, len(state_grid.NODES)))
            gap, later = maximum(exercises.expiries[terms.coming] - times, 0.0), stdevs[terms.coming]
            _, mean, variance = transition(model.reversion[currency], gap, now, later)
            basis = hermite.polynomials(mean, (later * later - variance)[..., None], exercises.terms)
            swap, annuity = (
                sum(series[..., n, None] * polynomial for n, polynomial in enumerate(basis))
                for series in (swaps[terms.coming], annuities[terms.coming])
            )
            strike, side, expiry = (part[..., None, None] for part in terms[:3])
            rate = strike + side * safe_divide(swap, annuity)
            shift = maximum(self.shift, LEAST_RATE + maximum(-rate, -strike))
            return option_delta(
                rate, strike, expiry - times[:, None], SUPERVISORY["IR", ""].volatility, side > 0, shift
            )

        sums = self.notionals.sums(weights)
        waiting = sums[terms.coming, np.arange(len(on))] * terms.unexpired[..., None]
        exercised = sums * (self.past[..., None]) * self._signs(sums.shape[-1])
        if isinstance(own, Bermudans):
            bermudans = lax.map(deltas, terms), jnp.asarray(terms.coming)
            return PreparedRateOptions((exercised, waiting), bermudans, self.hedging_set, self.place)

        @jax.checkpoint
        def add(table: Array, chunk: tuple[Array, _Terms]) -> tuple[Array, None]:
            return table + with_delta(chunk[0], deltas(chunk[1])).sum(0), None

        chunks = jax.tree.map(lambda part: part.reshape(-1, _CHUNK, *part.shape[1:]), (waiting, terms))
        table = lax.scan(add, jnp.zeros((*sums.shape[1:], len(state_grid.NODES))), chunks)[0]
        return PreparedRateOptions((exercised, table), None, self.hedging_set, self.place)

    def _signs(self, channels: int) -> Float[Array, "events 1 channels"] | float:
        """An exercised receiver has a delta of minus one."""
        if self.annuities is None:
            return 1.0
        sides = jnp.repeat(self.terms.side, len(self.past) // len(self.terms.side))
        return with_delta(jnp.ones((len(sides), channels)), sides[:, None]).mT


class PreparedRateOptions(eqx.Module):
    # Each event's swap from its expiry on; and each Bermudan's channels while it waits, or all Europeans' by state.
    held: tuple[Float[Array, "events dates channels"], Array]
    bermudans: tuple[Float[Array, "options dates nodes"], Int[Array, "options dates"]] | None  # delta, and next event
    hedging_set: Bool[np.ndarray, " sets"]
    place: int = eqx.field(static=True)

    def __call__(self, view: View) -> OnPaths:
        (exercised, waiting), delivery = self.held, delivery_of(view, self.place)
        states = grid_states(view.grid, view.paths, delivery.currency)[view.on]
        reached, chosen = decisions(delivery, view, len(exercised if self.bermudans is None else waiting))
        total = jnp.einsum("edc,ep->dcp", exercised, reached * chosen)
        if self.bermudans is None:
            total += jax.vmap(state_grid.interpolate, (1, None), 1)(waiting, states)
        else:

            @jax.checkpoint
            def add(total: Array, option: tuple[Array, Array, Array]) -> tuple[Array, None]:
                channels, deltas, coming = option
                waits = with_delta(channels, state_grid.interpolate(deltas, states))
                return total + waits * reached[coming, None], None

            total = lax.scan(add, total, (waiting, *self.bermudans))[0]
        return total[:, None] * self.hedging_set[:, None, None]


def delivery_of(view: View, place: int) -> Delivery:
    return view.valuers[place].delivery


def decisions(delivery: Delivery, view: View, options: int) -> tuple[Float[Array, "events paths"], Array]:
    """One where the option is still unexercised at an event, and one where exercise then pays."""
    chosen = delivery.chosen(view.paths)
    if options == len(chosen):
        return jnp.ones_like(chosen), chosen
    by_date = chosen.reshape(options, -1, chosen.shape[-1]).swapaxes(0, 1)
    return not_yet(by_date).swapaxes(0, 1).reshape(chosen.shape), chosen
