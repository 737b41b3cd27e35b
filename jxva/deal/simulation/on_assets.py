"""The BSDEs of a deal on one asset or several."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import Values
from jxva.bsde.correction.defects import STEP_WIDTH
from jxva.bsde.dates import SAME_TIME
from jxva.bsde.features import FEW_ASSETS, leaders, likely_maximum
from jxva.bsde.process import Noise, Point, Scalar
from jxva.deal.coefficients import evaluate
from jxva.deal.driver import AnyState, State
from jxva.deal.legs import Leg
from jxva.deal.regulatory import regulated_on_assets
from jxva.deal.schedule import Schedule
from jxva.deal.simulation.abstract_problem import RISK_FREE, VALUE, AbstractDealProblem
from jxva.deal.simulation.assets import Assets, HestonAsset
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.host import frozen
from jxva.numerics.safe import safe_divide, safe_sqrt

_LEAST_VARIANCE = 1e-4  # in a factor, so that its root has a slope


class AssetProblem(AbstractDealProblem):
    """`logs` adds the logarithm of one asset's spot to the factors, for a fit that can use both."""

    process: Assets
    logs: bool = eqx.field(static=True)

    def __init__(self, deal: Deal, logs: bool) -> None:
        self.schedule, self.logs = Schedule(deal), logs
        self.process = (HestonAsset if deal.asset.model == "heston" else Assets)(deal)

    def rate(self, time: Scalar, x: Point) -> Scalar:
        return evaluate(self.deal.rate, time, self.process.spots(x))

    def reward(self, time: Scalar, x: Point) -> Scalar:
        payoff = self._payoff(x)
        return self.or_just_before(payoff, payoff - self.flows(time, x)) if self.deal.has_dates else payoff

    def payoffs(self, x: Point) -> Values:
        paid = self._payoff(x)
        if self.deal.has_dates:
            paid = self.or_just_before(paid + self._dated_payments(self.maturity, x), paid)
        return jnp.full(2, paid)

    def flows(self, time: Scalar, x: Point) -> Scalar:
        return self._dated_payments(time, x) * (time < self.maturity - SAME_TIME)

    def held_at_least(self, time: Scalar, length: Scalar, x: Point, held: Float[Array, " 2"]) -> Float[Array, " 2"]:
        """An American holder can wait one step and then exercise, and over a step the payoff is all but linear.

        Where waiting gains little, as at a rate near zero, the least error in a fit would otherwise end the deal.
        """
        if self.exercise != "american":
            return held
        process, still, sign = self.process, jnp.zeros(self.process.noises), self.holder_sign
        payoff, slope = jax.value_and_grad(self._payoff)(x)
        z = [self.z_from(time, x, held, slope)] * 2
        mean = process.step(time, length, x, still) - process.shock(time, length, x, still)
        drivers = jnp.stack([self.generator(j, time, x, held.at[j].set(payoff), z) for j in (VALUE, RISK_FREE)])
        return sign * maximum(sign * held, sign * (payoff + slope @ (mean - x) + length * drivers))

    def discontinuities(self, x: Point) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
        return self._steps(self.deal.final_legs, x)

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

    def _state(self, time: Scalar, x: Point, y: Float[Array, " 2"], z: Sequence[Noise]) -> AnyState:
        state = State(time, self.process.spots(x), y[VALUE], self.process.hedge(time, x, z[VALUE]), y[RISK_FREE])
        return regulated_on_assets(self.deal, state, safe_sqrt(jnp.sum(z[RISK_FREE] ** 2)), self._average(x))

    def _payoff(self, x: Point) -> Scalar:
        return self.deal.payoff(self.process.spots(x), self._average(x))

    def _dated_payments(self, time: Scalar, x: Point) -> Scalar:
        """A digital is given the slope of a smoothed step, since no path sees its own."""
        legs, spots = self.schedule.legs(self.schedule.on(time).at[-1].set(False)), self.process.spots(x)
        levels, sizes = self._steps(legs, x)
        deviation = frozen(jnp.mean(self.process.volatilities(time, x) * spots) * safe_sqrt(time))
        smooth = jax.nn.sigmoid(safe_divide(levels, STEP_WIDTH * deviation))
        return sum(leg.payoff(spots, self._average(x)) for leg in legs) + frozen(sizes) @ (smooth - frozen(smooth))

    def _steps(self, legs: Sequence[Leg], x: Point) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
        average = self._average(x)
        levels, sizes = [jnp.zeros(0)], [jnp.zeros(0)]
        for leg in (leg for leg in legs if leg.shape.step):
            strikes, quantities = leg.strip
            scale = average if average is not None and leg.strike_on == "geometric_average" else 1.0
            levels.append(leg.underlying(self.process.spots(x), average) - scale * strikes)
            sizes.append(leg.shape.step * quantities)
        return jnp.concatenate(levels), jnp.concatenate(sizes)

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
        funding = self.deal.funding
        own_repo = any(getattr(rate, "ndim", 0) for rate in (funding.repo, funding.reverse_repo))
        alike = not any(callable(part) or jnp.ndim(part) for part in (asset.volatility, asset.dividend))
        alike, yields = alike and self.process.roots is None and not own_repo, asset.dividends(time, spots)
        if own_repo:
            yields += self.rate(time, spots) - self.deal.rates(time, spots).repo
        if kind not in ("max", "min"):
            if not alike and asset.size <= 3:
                return jnp.concatenate([jnp.mean(spots, keepdims=True), spots[1:]])
            risks = volatilities * spots / jnp.mean(volatilities)
            tilts = [] if alike else [risks, yields * spots]
            return jnp.stack([jnp.mean(spots), jnp.sqrt(jnp.mean(risks**2)), *map(jnp.mean, tilts)])
        levels = spots if kind == "max" else -spots
        if asset.size <= FEW_ASSETS and alike:
            return leaders(levels, min(asset.size, 4))
        if asset.size <= 3:
            return jnp.concatenate([leaders(levels, 1), spots])
        left = self.maturity - time
        forwards = levels if alike else levels * jnp.exp(-yields * left)
        deviation = (volatilities[0] if alike else volatilities) * jnp.sqrt(left) * jnp.abs(jnp.max(levels))
        soft = likely_maximum(forwards, deviation)
        return jnp.concatenate([leaders(levels, 2), soft]) if self.deal.early_exercise else soft
