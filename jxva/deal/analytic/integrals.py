"""Integrals of the driver's terms along a closed-form solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.deal.analytic.formula import Formula
from jxva.deal.analytic.linearity import state_at
from jxva.numerics.safe import safe_divide, safe_sqrt

_TIMES, _LEVELS, _DEFAULT_TIMES = 48, 601, 24
_REACH = 7.0  # standard deviations


def adjustments(formula: Formula, total: Float[Array, ""]) -> dict[str, Float[Array, ""]]:
    """Each term's integral, per unit of the factor. They add up to `total`, which takes up the quadrature's error."""
    deal, (times, weights) = formula.deal, formula.over_life(_TIMES)

    def terms(point: Array) -> dict[str, Array]:
        return deal.driver.terms(deal, state_at(point))

    def mean_terms(time: ArrayLike) -> dict[str, Array]:
        points, chances = _points(formula, time, 0.0)
        # The mean point is known exactly, which leaves to the quadrature only terms that change their slope.
        missed = formula.point(0.0, formula.level, time, _DEFAULT_TIMES) - chances @ points
        _, corrections = jax.jvp(terms, (formula.regime.point,), (missed,))
        return jax.tree.map(lambda term, correction: chances @ term + correction, jax.vmap(terms)(points), corrections)

    decay = deal.driver.decay(deal, state_at(formula.regime.point))
    years = deal.maturity * weights * jnp.exp(-decay * deal.maturity * times)
    parts = {name: years @ term for name, term in _at_each(formula, mean_terms, times).items()}
    share = safe_divide(total - sum(parts.values()), sum(jnp.abs(part) for part in parts.values()))
    return {name: part + jax.lax.stop_gradient(share) * jnp.abs(part) for name, part in parts.items()}


def edge_correction(formula: Formula) -> Float[Array, ""]:
    """Zero, with the gradient that the linear formula lacks.

    A deal may be linear only just, as when borrowing equals lending and F changes sign. Its value's slope in the
    borrowing rate is then the mean of F⁺, which the first order of the driver's remainder supplies.
    """
    deal, regime, frozen = formula.deal, formula.regime, jax.lax.stop_gradient(formula)
    times, weights = frozen.over_life(_TIMES)
    points, chances = _at_each(formula, lambda time: _points(frozen, time, frozen.regime.by_hedge), times)
    years = frozen.deal.maturity
    chances *= (years * weights * jnp.exp(frozen.regime.by_value * years * times))[:, None]
    remainder = jnp.vectorize(
        lambda point: deal.driver(deal, state_at(point)) - regime.driver(*point), signature="(3)->()"
    )
    return _gradient_alone(jnp.sum(chances * remainder(points)))


def _at_each(formula: Formula, function: Callable[[Array], Any], times: Float[Array, " times"]) -> Any:
    """One by one if there are several payments, which would not fit in memory together."""
    return jax.lax.map(function, times) if formula.deal.has_dates else jax.vmap(function)(times)


def _points(
    formula: Formula, time: ArrayLike, spread: ArrayLike
) -> tuple[Float[Array, "levels 3"], Float[Array, " levels"]]:
    """V, S V_S and V₀ across the levels at one time, and the discounted chance of each level."""
    growth, variance, discount = formula.law(0.0, time, spread, 0.0, time)
    deviation = safe_sqrt(variance)
    width = 2 * _REACH + jax.lax.stop_gradient(deviation)
    normal = width * np.linspace(0, 1, _LEVELS) - _REACH
    levels = formula.level * jnp.exp(growth - variance / 2 + deviation * normal)
    points = jax.vmap(lambda level: formula.point(time, level, time, _DEFAULT_TIMES))(levels)
    return points, discount * jax.nn.softmax(-(normal**2) / 2)


@jax.custom_jvp
def _gradient_alone(x: Array) -> Array:
    return jnp.zeros_like(x)


_gradient_alone.defjvps(lambda tangent, _, __: tangent)
