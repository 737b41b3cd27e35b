"""A deal as a pair of BSDEs under the risk-free measure: its value, and its risk-free value."""

from __future__ import annotations

import abc
from collections.abc import Sequence

from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import AbstractProblem, Exercise, Values
from jxva.bsde.dates import MOMENT, Dates
from jxva.bsde.limits import is_early
from jxva.bsde.process import Noise, Point, Scalar
from jxva.deal.driver import AnyState
from jxva.deal.schedule import Schedule, count_periods
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum

VALUE, RISK_FREE = 0, 1


def exercise_of(deal: Deal) -> Exercise:
    return "dates" if deal.early_exercise and not is_early(deal.exercise) else deal.exercise


def count_dates(deal: Deal) -> int:
    return count_periods(deal) if deal.has_dates else 0


class AbstractDealProblem(AbstractProblem):
    schedule: Schedule

    @abc.abstractmethod
    def rate(self, time: Scalar, x: Point) -> Scalar:
        """The risk-free one."""

    @abc.abstractmethod
    def _state(self, time: Scalar, x: Point, y: Float[Array, " 2"], z: Sequence[Noise]) -> AnyState:
        """What the driver sees."""

    @property
    def deal(self) -> Deal:
        return self.schedule.deal

    @property
    def maturity(self) -> Scalar:
        return self.deal.maturity

    @property
    def exercise(self) -> Exercise:
        return exercise_of(self.deal)

    @property
    def dates(self) -> Dates | None:
        return self.schedule.dates if self.deal.has_dates else None

    @property
    def equations(self) -> int:
        return 2

    @property
    def needed(self) -> tuple[int, ...]:
        return (VALUE, RISK_FREE) if self.deal.needs_risk_free else (VALUE,)

    @property
    def reads_other_z(self) -> bool:
        return self.deal.initial_margin is not None and self.deal.initial_margin._by_volatility

    @property
    def holder_sign(self) -> Scalar:
        return self.deal.holder_sign

    @property
    def _date_count(self) -> int:
        return count_dates(self.deal)

    def state(self, time: Scalar, x: Point, y: Float[Array, " 2"], z: Sequence[Noise]) -> AnyState:
        """At maturity, that just before the last payments."""
        time = time - MOMENT * (time > self.maturity - MOMENT / 2) if self.deal.has_dates else time
        return self._state(time, x, y, z)

    def or_just_before(self, amount: Scalar, earlier: Scalar) -> Scalar:
        """An American holder may exercise a moment before a payment, and takes the better of the two."""
        if self.exercise != "american" or not self.deal.has_dates:
            return amount
        return self.holder_sign * maximum(self.holder_sign * amount, self.holder_sign * earlier)

    def generator(self, equation: int, time: Scalar, x: Point, y: Values, z: Sequence[Noise]) -> Scalar:
        interest = self.rate(time, x) * y[equation]
        if equation == RISK_FREE:
            return -interest
        return self.deal.driver(self.deal, self.state(time, x, y, z)) - interest

    def accruals(self, time: Scalar, x: Point, y: Values, z: Sequence[Noise]) -> tuple[Scalar, dict[str, Scalar]]:
        state, driver = self.state(time, x, y, z), self.deal.driver
        return self.rate(time, x) + driver.decay(self.deal, state), driver.terms(self.deal, state)
