"""The steps of SIMM that do not depend on how sensitivities are laid out. Amounts are in USD."""

import math
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.regulation.aggregation import quadratic_form
from jxva.regulation.simm.crif import TENOR_YEARS

In = Float[ArrayLike, "*#batch"]
Out = Float[Array, "*batch"]

# The volatility that SIMM assumes for a price, in points, per unit of its delta risk weight.
VOLATILITY_PER_WEIGHT = math.sqrt(365 / 14) / NormalDist().inv_cdf(0.99)
# What turns a volatility-weighted vega at each expiry into curvature.
CURVATURE_SCALE = 0.5 * np.minimum(1, 14 / 365 / np.array(TENOR_YEARS))


def concentration(relative_size: In) -> Out:
    """CR, from a net sensitivity divided by its threshold."""
    size = jnp.abs(relative_size)
    return jnp.sqrt(jnp.where(size > 1, size, 1.0))


def currency_variance(
    joint: In, separate: In, curve_sum: In, inflation: In, basis: In, correlations: tuple[In, In, In]
) -> Out:
    """K² of one currency, from weighted amounts and the sub-curve, inflation and basis correlations.

    `joint` is the tenors' quadratic form on all sub-curves added together, and `separate` the sum of each one's own.
    """
    sub_curve, with_inflation, with_basis = map(jnp.asarray, correlations)
    curves = sub_curve * joint + (1 - sub_curve) * separate
    return (
        curves
        + inflation * (inflation + 2 * with_inflation * curve_sum)
        + basis * (basis + 2 * with_basis * jnp.add(curve_sum, inflation))
    )


def curvature_margin(total: In, absolute_total: In, aggregate: In) -> Out:
    """From the sum of the factors' curvatures, the sum of their sizes, and their aggregate at squared correlations."""
    theta = minimum(safe_divide(total, absolute_total), 0)
    scale = (NormalDist().inv_cdf(0.995) ** 2 - 1) * (1 + theta) - theta
    return maximum(total + scale * aggregate, 0)


def across_risk_classes(margins: Float[Array, "*batch 6"], correlation: Float[ArrayLike, "6 6"]) -> Out:
    """One product class's SIMM, from its margins in the order of `RISK_CLASSES`."""
    return safe_sqrt(quadratic_form(margins, correlation))
