"""A payoff on one level, as a line plus ramps and steps."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.deal.legs import Leg
from jxva.numerics.black import ramp_and_step
from jxva.numerics.extremes import maximum

_BESIDE = 1e-13  # a level this near a strike, as a share of it, is at the strike


class Piecewise(eqx.Module):
    """g(x) = constant + slope · x + Σ ramps · (x − strikes)⁺ + Σ steps · [x > strikes]."""

    constant: Float[Array, ""]
    slope: Float[Array, ""]
    strikes: Float[Array, " strikes"]
    ramps: Float[Array, " strikes"]
    steps: Float[Array, " strikes"]

    @staticmethod
    def of(legs: Sequence[Leg]) -> Piecewise:
        """The sum of legs on one level. A floating-strike leg is per share, on the level average / spot."""
        constants, slopes, strikes, ramps, steps = zip(*map(_parts, legs), strict=True)
        total = (jnp.sum(jnp.concatenate(part)) for part in (constants, slopes))
        return Piecewise(*total, *(jnp.concatenate(part) for part in (strikes, ramps, steps)))

    def __call__(self, x: Float[Array, "*batch"], side: int = 0) -> Float[Array, "*batch"]:
        """The payoff; at a step, its limit from below (`side` −1), from above (+1), or their mean."""
        gap = x[..., None] - self.strikes
        above = (1 + jnp.sign(gap + side * _BESIDE * self.strikes)) / 2
        return self._sum(x, gap * above, above)

    def expectation(
        self, mean: Float[Array, "*batch"], variance: Float[ArrayLike, "*#batch"]
    ) -> Float[Array, "*batch"]:
        """The mean payoff when the level is lognormal with this mean, and its logarithm has this variance."""
        return self._sum(mean, *ramp_and_step(mean[..., None], self.strikes, jnp.asarray(variance)[..., None]))

    def size(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The size of the terms that make the payoff, against which rounding is judged."""
        slope = jnp.abs(self.slope) + jnp.sum(jnp.abs(self.ramps))
        return jnp.abs(self.constant) + jnp.sum(jnp.abs(self.steps)) + slope * x

    def is_nonnegative(self, a: Float[ArrayLike, ""], b: Float[ArrayLike, ""] = 0.0) -> Bool[Array, ""]:
        """Whether a · g(x) + b · x g′(x) ≥ 0 for every x > 0, the spikes of g′ at steps included."""
        far = 1e6 * (1 + jnp.max(self.strikes))
        x = jnp.hstack([1e-9 / far, far, self.strikes * (1 - 1e3 * _BESIDE), self.strikes * (1 + 1e3 * _BESIDE)])
        x = maximum(x, x[0])
        slopes = self.slope + jnp.sum(self.ramps * (x[:, None] > self.strikes), axis=-1)
        noise = 1e-14 * self.size(x) * (jnp.abs(a) + jnp.abs(b))
        spikes = jnp.sum(self.steps * (self.strikes[:, None] == self.strikes), axis=-1) * self.strikes
        return jnp.all(a * self(x) + b * x * slopes >= -noise) & jnp.all(b * spikes >= 0)

    def _sum(self, x: Array, ramps: Array, steps: Array) -> Array:
        return self.constant + self.slope * x + jnp.sum(self.ramps * ramps + self.steps * steps, axis=-1)


def _parts(leg: Leg) -> tuple[Array, Array, Array, Array, Array]:
    cash, line, ramp, step = leg.shape
    strikes, quantities = leg.strip
    if leg.strike_on == "geometric_average" and leg.type != "bond":
        # With y = 1 − κx, the ramp y⁺ is y + κ (x − 1/κ)⁺.
        held, kinks = (line + ramp) * quantities, 1 / maximum(strikes, 1e-30)
        return held, -held * strikes, kinks, ramp * quantities * strikes, jnp.zeros_like(kinks)
    return (cash - line * strikes) * quantities, line * quantities, strikes, ramp * quantities, step * quantities
