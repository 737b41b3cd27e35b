"""The BSDEs of a deal on the short rate, for the excess of its values over `RateLegs.value`."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import Values
from jxva.bsde.dates import MOMENT
from jxva.bsde.process import AbstractProcess, Noise, Point, Scalar
from jxva.deal.driver import AnyState
from jxva.deal.rate_legs import Coupons, RateLegs
from jxva.deal.schedule import Schedule
from jxva.deal.simulation.abstract_problem import AbstractDealProblem
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.host import frozen
from jxva.numerics.safe import decay_integral

_LEAST_VOLATILITY = 1e-10  # so that the hedge, Z / σ, exists


class RateProcess(AbstractProcess):
    """x, in exact steps, followed by each swap's coupon as it was before any fixing at the present time."""

    legs: RateLegs
    start: Point

    @property
    def noises(self) -> int:
        return 1

    @property
    def volatility(self) -> Scalar:
        return maximum(self.legs.model.volatility, _LEAST_VOLATILITY)

    def coupons(self, time: Scalar, x: Point) -> Coupons:
        return self.legs.running(time, x[0], x[1:])

    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        decayed = x[:1] * jnp.exp(-self.legs.model.mean_reversion * length)
        return jnp.concatenate([decayed, self.coupons(time, x)]) + self.shock(time, length, x, dw)

    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        kept = jnp.sqrt(decay_integral(2 * self.legs.model.mean_reversion * length, 1.0))
        return jnp.pad(self.volatility * kept * dw, (0, len(x) - 1))


class RateProblem(AbstractDealProblem):
    process: RateProcess

    def __init__(self, deal: Deal, shock: Scalar | None) -> None:
        legs, today = RateLegs(deal), jnp.zeros(())
        self.schedule = Schedule(deal)
        self.process = RateProcess(legs, jnp.hstack([today if shock is None else shock, legs.fixed(today, today)]))

    def rate(self, time: Scalar, x: Point) -> Scalar:
        return self.process.legs.short_rate(time, x[0])

    @property
    def known_today(self) -> Scalar:
        start = self.process.start
        return self.process.legs.value(jnp.zeros(()), start[0], start[1:])[0]

    def reward(self, time: Scalar, x: Point) -> Scalar:
        return self.or_just_before(self._on_exercise(time, x), self._on_exercise(maximum(time - MOMENT, 0.0), x))

    def payoffs(self, x: Point) -> Values:
        return jnp.full(2, self.or_just_before(jnp.zeros(()), self._on_exercise(self.maturity - MOMENT, x)))

    def factors(self, time: Scalar, x: Point) -> Float[Array, " factors"]:
        """The running coupons count by their sum. Once fixed, they do not move with x."""
        swaps = self.process.legs.swaps
        if not swaps:
            return x
        sizes = jnp.stack([leg.quantity * leg.side for leg in swaps])
        return jnp.stack([x[0], sizes @ self.process.coupons(time, x.at[0].set(frozen(x[0])))])

    def _on_exercise(self, time: Scalar, x: Point) -> Scalar:
        return self.process.legs.reward(time, x[0], self.process.coupons(time, x))

    def _state(self, time: Scalar, x: Point, y: Float[Array, " 2"], z: Sequence[Noise]) -> AnyState:
        slopes = jnp.concatenate(list(z)) / self.process.volatility
        return self.process.legs.state(time, x[0], self.process.coupons(time, x), y, slopes)
