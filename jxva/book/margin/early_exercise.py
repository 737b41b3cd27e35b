"""Barone-Adesi and Whaley's premium for early exercise, from which American options take their sensitivities.

The holder may swap one leg for the other. `now` and `later` are the logarithms of their values if delivered at once and
on expiry, the leg received first. So a put is a call with its legs reversed.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.safe import decay_integral, safe_divide
from jxva.products.vanilla import black

Legs = Float[Array, "2 *batch"]
Each = Float[Array, "*batch"]
_BISECTIONS = 12


def trigger(now: Legs, later: Legs, variance: Each) -> Each:
    """The logarithm of the legs' ratio from which the holder exercises; far away if that never pays."""

    def excess(level: Array, yields: Array, variance: Array) -> Array:
        """Zero where the value meets the intrinsic value smoothly."""
        spread = jnp.sqrt(variance)
        middle = (level - yields[0] + yields[1]) / spread
        kept = [
            1 - jnp.exp(-each) * normal_cdf(middle + half * spread)
            for each, half in zip(yields, (0.5, -0.5), strict=True)
        ]
        return jnp.exp(level) * (1 - 1 / _power(yields, variance)) * kept[0] - kept[1]

    terms = now - later, variance
    fixed = lax.stop_gradient(terms)

    def halve(bracket: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        low, width = bracket[0], bracket[1] / 2
        return (jnp.where(excess(low + width, *fixed) < 0, low + width, low), width), None

    reach = 3 + 4 * jnp.sqrt(fixed[1])
    low, width = lax.scan(halve, (jnp.zeros_like(reach), reach), length=_BISECTIONS)[0]
    level = low + width / 2
    for _ in range(2):  # Newton's steps, through which gradients pass
        miss, slope = jax.jvp(lambda level: excess(level, *terms), (level,), (jnp.ones_like(level),))
        level -= clip(safe_divide(miss, jnp.where(slope > 1e-9, slope, 0.0)), -width, width)
    return level


def american(now: Legs, later: Legs, variance: Each, level: Each) -> Each:
    """The value is stationary in the `trigger` level, so its derivatives may hold that fixed."""
    yields, ratio, one = now - later, now[0] - now[1], jnp.ones_like(level)
    gain = jnp.expm1(level) - black(level - yields[0], -yields[1], variance, one)
    premium = maximum(gain, 0.0) * jnp.exp(now[1] + _power(yields, variance) * minimum(ratio - level, 0.0))
    exercised = (ratio > level) & (gain > 0)
    return jnp.where(exercised, jnp.exp(now[0]) - jnp.exp(now[1]), black(later[0], later[1], variance, one) + premium)


def _power(yields: Legs, variance: Each) -> Each:
    """Of the legs' ratio in the premium: the positive root of the quadratic approximation."""
    drift, rate = yields[1] - yields[0] - variance / 2, 1 / decay_integral(yields[1], 1.0)
    both = jnp.abs(drift) + jnp.sqrt(drift * drift + 2 * variance * rate)
    return jnp.where(drift >= 0, 2 * rate / both, both / variance)
