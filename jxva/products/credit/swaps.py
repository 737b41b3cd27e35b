"""Credit default swaps: today as the ISDA model values them, and on paths from the name's hazard rate.

No path draws a default. It has the value given that the name is alive, times the name's survival along it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.market.credit import CreditCurve
from jxva.market.dates import DAY, DAYS_A_YEAR
from jxva.market.standard_cds import StandardContracts, premium_periods
from jxva.models.hazard import HazardFactor, PathHazard, survival_from
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Window
from jxva.models.universe import Universe
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.trees import AnyArray, row
from jxva.products.positions import Bundle, Instruments, Ledger, Packing, Payments, Positions, Priced, Pricer, Values

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext

ACCRUAL = DAYS_A_YEAR / 360
_QUARTER = 91  # days
_USUAL_MOVE = 0.01  # of the value, as a share of the notional


@dataclass(frozen=True, eq=False)
class DefaultSwapRows(Instruments):
    name: np.ndarray  # of text
    currency: Int[np.ndarray, " rows"]
    notional: Float[np.ndarray, " rows"]  # positive for bought protection
    coupon: Float[np.ndarray, " rows"]
    maturity: Int[np.ndarray, " rows"]
    lines: Int[np.ndarray, "rows 2"]  # of the protection, and of the premiums

    def last_days(self) -> np.ndarray:
        """A maturity on a weekend is paid on Monday."""
        return self.maturity + 2

    def payments(self, universe: Universe) -> list[Payments]:
        found = [Payments.of(self.maturity, self.currency, _USUAL_MOVE * self.notional, True)]
        for own in self.groups(self.maturity):
            start, end, pay = own.periods(universe)[..., None]
            amounts = -own.notional * own.coupon * (end - start) / 360
            found.append(Payments(*map(np.ravel, Payments.of(pay, own.currency, amounts))))  # type: ignore[arg-type]
        return found

    def units(self, universe: Universe) -> np.ndarray:
        drivers = universe.drivers
        return np.array([*self.currency, *(drivers.tracks.index(x) for x in self.name if x in drivers.hazards)])

    def references(self) -> Iterable[str]:
        return self.name

    def periods(self, universe: Universe) -> Int[np.ndarray, "3 periods"]:
        """Of the first row: the days of each unpaid period's start, its end and its payment."""
        return premium_periods(universe.today, universe.today + self.maturity[0] * DAY)

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        universe = packing.universe
        for one in self.by_trade():
            ledger = Ledger.of(one.trade.repeat(2), one.notional * np.append(1.0, -one.coupon), one.lines[0])
            today = universe.credits.standard_contract(one.name[0], one.maturity[0], one.currency[0])
            span = range(packing.dates_before(one.last_days()[0]))
            yield Bundle(
                DefaultSwap(ledger.amount, today, Quarters.of(one, universe)), ledger, one.units(universe), [span]
            )

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        from jxva.products.credit.sensitivities import sensitivities

        return (sensitivities(one, context) for one in self.by_trade())

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        return iter(())


class Quarters(eqx.Module):
    """A contract by its *events*: a default in each period, taken at its middle, then survival to each one's end."""

    reference: Int[np.ndarray, ""]  # among the universe's
    factor: HazardFactor | None  # None: the hazard rate is deterministic
    currency: Int[np.ndarray, ""]
    coupon: Float[np.ndarray, ""]
    ends: Float[np.ndarray, " periods+1"]  # today first
    starts: Float[np.ndarray, " periods"]  # from which each premium accrues
    accruals: Float[np.ndarray, " periods"]  # zero past the maturity
    paid: Float[np.ndarray, " events"]
    discounts: Lookup  # at those times

    @staticmethod
    def of(one: DefaultSwapRows, universe: Universe, further: int = 0) -> Quarters:
        """With so many `further` periods past the maturity, in which nothing is paid."""
        start, end, pay = one.periods(universe)
        size, name, later = (
            power_of_two(len(end) + further + 1, 64) - 1,
            one.name[0],
            _QUARTER * np.arange(1, further + 1),
        )
        ends = pad(np.concatenate([[0], end - 1, one.maturity + later]), size + 1, None)
        paid = np.append((ends[:-1] + ends[1:]) / 2, pad(np.append(pay, one.maturity + later), size, None))
        return Quarters(
            np.array(universe.references.index(name)),
            universe.hazard_factor(name),
            np.array(one.currency[0]),
            np.array(one.coupon[0]),
            ends / DAYS_A_YEAR,
            pad((start - 1) / DAYS_A_YEAR, size),
            pad((end - start) / 360, size),
            paid / DAYS_A_YEAR,
            universe.curves.pillars.lookup(one.currency[0], paid),
        )

    def curve(self, model: Model) -> CreditCurve:
        assert model.credit is not None
        return row(model.credit, self.reference)

    def unit_values(self, model: Model) -> Float[Array, "2 periods"]:
        """Today's, in the base currency, of one unit that is sure to be paid for each event."""
        return model.spots[self.currency] * jnp.exp(self.discounts(model.log_discount_factors)).reshape(2, -1)

    def flows(self, model: Model, now: ArrayLike, cutoff: ArrayLike) -> Float[Array, "*dates events"]:
        """Today's value of what each event pays the buyer of a notional of one, for a name that is alive `now`."""
        accrued = ACCRUAL * ((maximum(self.ends[:-1], now) + self.ends[1:]) / 2 - self.starts)
        at_default = (self.accruals > 0) * (1 - self.curve(model).recovery - self.coupon * accrued)
        premiums = -self.coupon * self.accruals * (self.paid[len(self.starts) :] > cutoff)
        return jnp.concatenate([at_default, premiums], -1) * self.unit_values(model).ravel()

    def survival(self, model: Model, steps: AnyArray) -> Float[Array, "dates #states periods+1"]:
        return survival_from(model, self.curve(model), self.factor, steps, self.ends)

    @staticmethod
    def probabilities(survival: Float[Array, "*batch periods+1"]) -> Float[Array, "*batch events"]:
        return jnp.concatenate([-jnp.diff(survival), survival[..., 1:]], -1)

    def on_paths(
        self, model: Model, grid: ModelOnGrid, on: AnyArray, tables: Array
    ) -> tuple[OnStates, Survivors | None]:
        """From `tables` by date, row and state, on these dates of the timeline, for a name that is still alive."""
        integral = self.curve(model).integral(grid.times)
        if self.factor is None:
            return OnStates(tables * jnp.exp(-integral[on, None, None]), None), None
        stdevs = state_grid.state_stdev(grid.variance[on, self.factor.number])
        return OnStates(tables, 1 / stdevs), Survivors(self.factor.on_grid(integral, model, grid)[0], on)


class OnStates(NamedTuple):
    """Functions of the hazard rate's state, on the `state_grid`."""

    tables: Float[Array, "dates rows #states"]
    per_stdev: Float[Array, " dates"] | None  # None without a state


class Survivors(NamedTuple):
    hazard: PathHazard
    on: Int[AnyArray, " dates"]  # the pricer's dates on the timeline


class SurvivalPricer(Pricer):
    """One that reads the currency's track, and the name's if it has one. A path then remembers its survival."""

    survivors: Survivors | None

    def observed_dates(self) -> Int[Array, " timeline"] | None:
        return None if self.survivors is None else jnp.arange(len(self.survivors.hazard.levels))

    def remember(self, observed: Paths) -> Float[Array, "dates paths"]:
        assert self.survivors is not None
        return jnp.exp(-self.survivors.hazard.integral(observed.track(1, 0)))[self.survivors.on]

    @staticmethod
    def weight(tracks: Sequence[Window], memory: Array | None, first: Array) -> Float[Array, "dates paths"]:
        """The currency's discounted value over today's, times survival."""
        size = jnp.exp(tracks[0].log)
        return size if memory is None else size * lax.dynamic_slice_in_dim(memory, first, len(size))


class DefaultSwap(Positions):
    amounts: Float[np.ndarray, " 2"]  # of the protection, and of premiums at a spread of one
    today: StandardContracts
    quarters: Quarters
    effort: ClassVar[int] = 4

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        quarters, curve, currency = self.quarters, self.quarters.curve(model), self.quarters.currency
        legs = self.today.present_values(curve.integral(self.today.times), model.log_discount_factors)[:, 0]
        values, dates = model.spots[currency] * legs * jnp.stack([1 - curve.recovery, 1.0]), jnp.arange(len(grid.times))
        times, cutoffs, maturity = jnp.asarray(grid.times), jnp.asarray(grid.timeline.cutoffs), quarters.ends[-1]

        # Each event's bond is a short Hermite series in the level of rates.
        flows = quarters.flows(model, times[:, None], cutoffs[:, None])
        levels = grid.levels(currency)
        slopes = -(levels.durations(grid.reversions(currency), quarters.paid[:, None]) * levels.stdev).T
        series = jnp.stack([flows, flows * slopes, flows * slopes * slopes / 2], 1)
        tables = series @ quarters.probabilities(quarters.survival(model, grid.timeline.steps)).mT

        # Today's small gap to the ISDA model fades. Defaults since the cutoff are still to be paid for.
        gap = values @ jnp.stack([1.0, -quarters.coupon]) - tables[0, 0].mean()
        reached = minimum(times, maturity)
        defaults = jnp.expm1(curve.integral(reached) - curve.integral(clip(cutoffs, 0.0, reached)))
        unpaid = defaults * (1 - curve.recovery) * grid.discounts[:, currency] * model.spots[currency]
        tables = tables.at[:, 0].add((gap * (1 - reached / maturity) + unpaid)[:, None])
        held = self.amounts[0] * (cutoffs < quarters.paid[-1])
        on_states, survivors = quarters.on_paths(model, grid, dates, held[:, None, None] * tables)
        return values, (_Pricer((on_states, levels.per_stdev), survivors),)


class _Pricer(SurvivalPricer):
    dated: tuple[OnStates, Float[Array, "dates width"]]  # with the level's `per_stdev`

    def value(self, tracks: Sequence[Window], memory: Array | None, first: Array) -> Values:
        (tables, per_stdev), z = self.dated[0], tracks[0].along(self.dated[1])
        terms = jnp.unstack(tables, axis=1)
        if per_stdev is not None:
            terms = tuple(state_grid.interpolate(each, tracks[1].state * per_stdev[:, None]) for each in terms)
        return (terms[0] + terms[1] * z + terms[2] * (z * z - 1)) * self.weight(tracks, memory, first)
