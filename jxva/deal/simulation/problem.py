"""A deal as a pair of BSDEs under the risk-free measure: its value, and its risk-free value."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import AbstractProblem, AbstractSource, Exercise, Values
from jxva.bsde.features import FEW_ASSETS, leaders, likely_maximum
from jxva.bsde.process import Noise, Point, Scalar
from jxva.deal.coefficients import evaluate
from jxva.deal.driver import State
from jxva.deal.simulation.assets import Assets, HestonAsset
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum

VALUE, RISK_FREE = 0, 1
_LEAST_VARIANCE = 1e-4  # in a factor, so that its root has a slope


class DealProblem(AbstractProblem):
    """`logs` adds the logarithm of one asset's spot to the factors, for a fit that can use both."""

    process: Assets
    logs: bool = eqx.field(static=True)

    @property
    def deal(self) -> Deal:
        return self.process.deal

    @property
    def maturity(self) -> Scalar:
        return self.deal.maturity

    @property
    def exercise(self) -> Exercise:
        return self.deal.exercise

    @property
    def equations(self) -> int:
        return 2

    @property
    def needed(self) -> tuple[int, ...]:
        return (VALUE, RISK_FREE) if self.deal.driver.needs_risk_free(self.deal) else (VALUE,)

    @property
    def holder_sign(self) -> Scalar:
        return self.deal.holder_sign

    def rate(self, time: Scalar, x: Point) -> Scalar:
        return evaluate(self.deal.rate, time, self.process.spots(x))

    def state(self, time: Scalar, x: Point, y: Float[Array, " 2"], z: Noise) -> State:
        return State(time, self.process.spots(x), y[VALUE], self.process.hedge(time, x, z), y[RISK_FREE])

    def generator(self, equation: int, time: Scalar, x: Point, y: Values, z: Sequence[Noise]) -> Scalar:
        interest = self.rate(time, x) * y[equation]
        if equation == RISK_FREE:
            return -interest
        return self.deal.driver(self.deal, self.state(time, x, y, z[VALUE])) - interest

    def accruals(self, time: Scalar, x: Point, y: Float[Array, " 2"], z: Noise) -> tuple[Scalar, dict[str, Scalar]]:
        state, driver = self.state(time, x, y, z), self.deal.driver
        return self.rate(time, x) + driver.decay(self.deal, state), driver.terms(self.deal, state)

    def reward(self, time: Scalar, x: Point) -> Scalar:
        return self.deal.payoff(self.process.spots(x), self._average(x))

    def payoffs(self, x: Point) -> Values:
        return jnp.full(2, self.reward(self.maturity, x))

    def held_at_least(self, time: Scalar, length: Scalar, x: Point, held: Float[Array, " 2"]) -> Float[Array, " 2"]:
        """An American holder can wait one step and then exercise, and over a step the payoff is all but linear.

        Where waiting gains little, as at a rate near zero, the least error in a fit would otherwise end the deal.
        """
        if self.exercise != "american":
            return held
        process, still, sign = self.process, jnp.zeros(self.process.noises), self.holder_sign
        payoff, slope = jax.value_and_grad(self.reward, 1)(time, x)
        z = [self.z_from(time, x, held, slope)] * 2
        mean = process.step(time, length, x, still) - process.shock(time, length, x, still)
        drivers = jnp.stack([self.generator(j, time, x, held.at[j].set(payoff), z) for j in (VALUE, RISK_FREE)])
        return sign * maximum(sign * held, sign * (payoff + slope @ (mean - x) + length * drivers))

    def discontinuities(self, x: Point) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
        average = self._average(x)
        levels, sizes = [jnp.zeros(0)], [jnp.zeros(0)]
        for leg in (leg for leg in self.deal.legs if leg.shape[3]):
            strikes, quantities = leg.strip
            scale = average if average is not None and leg.strike_on == "geometric_average" else 1.0
            levels.append(leg.underlying(self.process.spots(x), average) - scale * strikes)
            sizes.append(leg.shape[3] * quantities)
        return jnp.concatenate(levels), jnp.concatenate(sizes)

    def factors(self, time: Scalar, x: Point) -> Float[Array, " factors"]:
        if self.deal.asset.model == "heston":
            own = self._average_factors(x) if self.deal.path_dependent else x[:1]
            return jnp.append(own, jnp.sqrt(x[-1] + self.deal.asset._heston.long_variance / 4 + _LEAST_VARIANCE))
        if self.deal.path_dependent:
            return self._average_factors(x)
        if self.process.noises == 1:
            return jnp.concatenate([jnp.log(x), x]) if self.logs else x
        kinds = dict.fromkeys(leg.on for leg in self.deal.legs if leg.type != "bond") or ["basket"]
        parts = [self._summary(kind, time, x) for kind in kinds]
        return jnp.concatenate([part[:1] for part in parts] + [part[1:] for part in parts])

    def _average(self, x: Point) -> Scalar | None:
        return self.process.average(x) if self.deal.path_dependent else None

    def _average_factors(self, x: Point) -> Float[Array, " factors"]:
        """Spot and the average that the holder can expect: so far, or at maturity if spot were to stand still."""
        spot = x[0]
        if self.deal.early_exercise:
            average = self.process.average(x)
        else:
            average = spot * jnp.exp((x[2] - x[1] * jnp.log(spot)) / maximum(self.maturity, 1e-12))
        leg = next(leg for leg in self.deal.legs if leg.path_dependent)
        if leg.strike_on == "geometric_average":
            return jnp.stack([spot - jnp.mean(leg.strip[0]) * average, spot])
        return jnp.stack([average, spot])

    def _summary(self, kind: str, time: Scalar, spots: Float[Array, " assets"]) -> Float[Array, " factors"]:
        asset = self.deal.asset
        volatilities = self.process.volatilities(time, spots)
        alike = not any(callable(part) or jnp.ndim(part) for part in (asset.volatility, asset.dividend))
        alike = alike and self.process.roots is None
        if kind not in ("max", "min"):
            if not alike and asset.size <= 3:
                return jnp.concatenate([jnp.mean(spots, keepdims=True), spots[1:]])
            risks = volatilities * spots / jnp.mean(volatilities)
            tilts = [] if alike else [risks, asset.dividends(time, spots) * spots]
            return jnp.stack([jnp.mean(spots), jnp.sqrt(jnp.mean(risks**2)), *map(jnp.mean, tilts)])
        levels = spots if kind == "max" else -spots
        if asset.size <= FEW_ASSETS and alike:
            return leaders(levels, min(asset.size, 4))
        if asset.size <= 3:
            return jnp.concatenate([leaders(levels, 1), spots])
        left = self.maturity - time
        forwards = levels if alike else levels * jnp.exp(-asset.dividends(time, spots) * left)
        deviation = (volatilities[0] if alike else volatilities) * jnp.sqrt(left) * jnp.abs(jnp.max(levels))
        soft = likely_maximum(forwards, deviation)
        return jnp.concatenate([leaders(levels, 2), soft]) if self.deal.early_exercise else soft


class DealSource(AbstractSource):
    """A deal, for the solvers to pose."""

    deal: Deal

    @property
    def exercise(self) -> Exercise:
        return self.deal.exercise

    @property
    def _noises(self) -> int:
        return 3 if self.deal.asset.model == "heston" else self.deal.asset.size

    def _posed(self, logs: bool) -> DealProblem:
        return DealProblem((HestonAsset if self.deal.asset.model == "heston" else Assets)(self.deal), logs)
