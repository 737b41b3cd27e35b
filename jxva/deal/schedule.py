"""The dates that cut a deal's life into periods, and what happens at the end of each."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.bsde.dates import SAME_TIME, Dates
from jxva.bsde.process import Scalar
from jxva.deal.capital import maturity_edges
from jxva.deal.legs import Leg
from jxva.deal.piecewise import Piecewise
from jxva.deal.terms import Deal
from jxva.numerics.extremes import clip
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide


class _Events(NamedTuple):
    times: Float[Array, " events"]
    exercise: bool = False
    fixing: bool = False


class Schedule(eqx.Module):
    """Each payment, fixing and exercise ends a period of its own, so that it has its own sensitivity to its date.

    Where several fall on one date, the periods between them are empty. Payments then come before an exercise, and
    that before a fixing. The last period ends at maturity, with the legs that have no dates.
    """

    deal: Deal
    ends: Float[ArrayLike, " periods"]  # as shares of the maturity
    exercisable: Bool[ArrayLike, " periods"]
    fixes: Bool[ArrayLike, " periods"]
    quantities: list[Float[Array, "periods strip"]]  # that each leg on an asset pays

    def __init__(self, deal: Deal) -> None:
        self.deal, count = deal, count_periods(deal)
        if not deal.has_dates:
            self.ends, self.exercisable = np.arange(1, count + 1) / count, np.ones(count, bool)
            self.fixes, last = ~self.exercisable, np.eye(count)[-1]
            self.quantities = [jnp.outer(last, leg.strip[1]) for leg in deal.legs]
            return
        events = _events(deal)
        sizes, times = [len(each.times) for each in events], jnp.concatenate([each.times for each in events])
        # Dates that differ by rounding keep the order of the list.
        order = jnp.argsort(frozen(times) + SAME_TIME * np.linspace(0, 1, count))
        self.ends = safe_divide(times[order], deal.maturity).at[-1].set(1.0)
        self.exercisable = jnp.asarray(np.repeat([each.exercise for each in events], sizes))[order]
        self.fixes = jnp.asarray(np.repeat([each.fixing for each in events], sizes))[order] & (times[order] > SAME_TIME)
        self.quantities, first = [], 0
        for leg in deal.legs if deal.short_rate is None else ():
            rows = leg.quantities_by_date
            before = first if leg.dated else count - 1
            self.quantities.append(jnp.pad(rows, ((before, count - before - len(rows)), (0, 0)))[order])
            first += leg.dated * len(rows)

    @property
    def periods(self) -> int:
        return len(self.ends)  # type: ignore[arg-type]

    @property
    def times(self) -> Float[Array, " periods"]:
        return jnp.asarray(self.ends) * self.deal.maturity

    @property
    def empty(self) -> Bool[Array, " periods"]:
        return jnp.diff(self.times, prepend=0.0) < SAME_TIME

    @property
    def dates(self) -> Dates:
        return Dates(self.times, jnp.asarray(self.exercisable))

    def legs(self, periods: Float[ArrayLike, " periods"]) -> list[Leg]:
        """What is paid at the ends of the periods that are marked with a one, as legs with no dates."""
        return [
            Leg(leg.type, leg.strip[0], jnp.asarray(periods, float) @ quantities, leg.on, leg.strike_on)
            for leg, quantities in zip(self.deal.legs, self.quantities, strict=True)
        ]

    def payoff(self, periods: Float[ArrayLike, " periods"]) -> Piecewise:
        return Piecewise.of(self.legs(periods))

    def payoffs(self, *, merged: bool = False) -> Piecewise:
        """Each period's, along a first axis. If `merged`, each has all that is paid on its date."""
        return jax.vmap(self.payoff)(jax.vmap(self.on)(self.times) if merged else jnp.eye(self.periods))

    def on(self, time: Scalar) -> Bool[Array, " periods"]:
        return jnp.abs(self.times - time) < SAME_TIME

    def after(self, time: Scalar) -> Bool[Array, " periods"]:
        """The periods that have not ended. The last lasts as long as the deal."""
        return (self.times > time + SAME_TIME).at[-1].set(True)


def ends_in_time(deal: Deal) -> Bool[Array, ""]:
    """Whether nothing is due after the maturity, which cannot be checked beforehand where dates are traced."""
    return jnp.max(jnp.concatenate([each.times for each in _events(deal)])) < deal.maturity + 2 * SAME_TIME


def count_periods(deal: Deal) -> int:
    if not deal.has_dates:
        return deal.exercise if isinstance(deal.exercise, int) else 1
    return sum(each.shape[0] for each in eqx.filter_eval_shape(lambda: [each.times for each in _events(deal)]))


def _events(deal: Deal) -> list[_Events]:
    """In the order that they take on one date. The payments of legs on an asset come first of all."""
    maturity, swaps = deal.maturity, [leg for leg in deal.legs if leg.on_rates]
    events = [_Events(leg.dates(maturity)) for leg in deal.legs if leg.dated and not leg.on_rates]
    if isinstance(deal.exercise, int):
        start = 0.0 if deal.exercise_start is None else deal.exercise_start
        events.append(_Events(start + (maturity - start) * jnp.arange(1, deal.exercise) / deal.exercise, exercise=True))
    events += [_Events(jnp.atleast_1d(leg.first_day), exercise=True) for leg in swaps if leg.delivers_on_exercise]
    for leg in swaps:
        dates = leg.period_ends(maturity)
        events += [_Events(dates[:-1], fixing=True), _Events(dates[-1:])] if leg.has_fixings else [_Events(dates[:1])]
    events += [_Events(clip(times, 0.0, maturity)) for times in maturity_edges(deal)]
    return [*events, _Events(jnp.atleast_1d(maturity))]
