"""Least squares within bounds: Levenberg and Marquardt's method on exact Jacobians, from several starts at once.

The loop and the trust region are optimistix's. It has no bounds, so the step is ours.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Bool, Float

from jxva.numerics.extremes import clip, maximum
from jxva.numerics.host import frozen
from jxva.numerics.linear_system import solve
from jxva.numerics.minimum import Bounds, Minimum, Residuals, Vector

MAX_EVALUATIONS = 200
_PATIENCE = 25  # evaluations, after which a start is given up if its cost is twice another's
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-13  # as shares of the curvature along each unknown
_SETTLED = 1e-12  # the share of the cost that an undamped step would still gain
_ROUNDING = 1e-14


def search(residuals: Residuals, data: Any, starts: Float[Array, "starts unknowns"], bounds: Bounds) -> Minimum:
    """The lowest of the minima that are found from the starts. `residuals` need only have forward derivatives."""
    data, starts, bounds = frozen((data, starts, bounds))
    solver = _Solver(_BoundedDescent(bounds), racing=len(starts) > 1)

    def linearised(x: Vector, _: None) -> Array:
        errors, jacobian = _evaluated(lambda x: residuals(x, data), bounds.snapped(frozen(x)))
        return errors + jacobian @ (x - frozen(x))

    def descend(start: Vector) -> Minimum:
        found = optx.least_squares(linearised, solver, start, max_steps=MAX_EVALUATIONS, throw=False)
        here: _Point = found.state.descent_state
        # What is left is too little for the cost to show, so it is taken on trust.
        x = bounds.snapped(here.x + here.settled * here.last_step)
        errors = here.errors + here.jacobian @ (x - here.x)
        converged = (found.result == optx.RESULTS.successful) & jnp.isfinite(errors).all()
        return Minimum(x, errors, here.jacobian, here.held, converged, errors @ errors)

    each = (
        jax.vmap(descend, axis_name="starts")(starts)
        if len(starts) > 1
        else jax.tree.map(lambda x: x[None], descend(starts[0]))
    )
    costs = jnp.nan_to_num(each.costs, nan=jnp.inf)
    # Among those that tie, one that has settled.
    best = jnp.argmin(costs * (1 + 1e-6 * ~each.converged) + _ROUNDING**2 * ~each.converged)
    return jax.tree.map(lambda part: part[best], each)._replace(costs=costs)


def _evaluated(function: Callable[[Vector], Array], x: Vector) -> tuple[Array, Array]:
    """A point without a finite Jacobian has no finite residuals, so a step to it is refused."""
    jacobian, errors = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
    return jnp.where(jnp.isfinite(jacobian).all(), errors, jnp.nan), jacobian


class _Point(eqx.Module):
    """The last one that was accepted."""

    x: Vector
    errors: Float[Array, " equations"]
    jacobian: Float[Array, "equations unknowns"]
    held: Bool[Array, " unknowns"]
    scales: Vector  # the greatest length that each column has had
    last_step: Vector  # with no damping
    settled: Bool[Array, ""]

    def step(self, damping: Array | float) -> Vector:
        units = ~self.held / jnp.where(self.scales > 0, self.scales, 1.0)
        scaled = self.jacobian * units
        normal = scaled.T @ scaled + maximum(damping, _LEAST_DAMPING) * jnp.eye(len(units))
        return -units * solve(normal, self.errors @ scaled)


class _BoundedDescent(optx.AbstractDescent):
    """An unknown that presses on a bound is held there, and the damped step of the others is cut at theirs."""

    bounds: Bounds

    def init(self, y: Vector, f_info_struct: Any) -> _Point:
        errors, zeros = jnp.zeros(f_info_struct.residual.shape), jnp.zeros_like(y)
        return _Point(y, errors, jnp.outer(errors, zeros), zeros > 0, zeros, zeros, jnp.array(False))

    def query(self, y: Vector, f_info: Any, state: _Point) -> _Point:
        x, errors, jacobian = self.bounds.snapped(y), f_info.residual, f_info.jac.as_matrix()
        held, scales = self.bounds.holds(x, errors @ jacobian), maximum(state.scales, jnp.linalg.norm(jacobian, axis=0))
        step = _Point(x, errors, jacobian, held, scales, state.last_step, state.settled).step(0.0)
        gain = jnp.sum((jacobian @ step) ** 2)
        settled = gain <= _SETTLED * errors @ errors + jnp.sum((10 * _ROUNDING * scales * x) ** 2)
        small = jnp.all(jnp.abs(step) <= 1e-4 * jnp.abs(x) + _SETTLED)  # as it need not be along a flat valley
        return _Point(x, errors, jacobian, held, scales, step * small, settled)

    def step(self, step_size: Array, state: _Point) -> tuple[Vector, optx.RESULTS]:
        return clip(state.x + state.step(_FIRST_DAMPING / step_size), *self.bounds) - state.x, optx.RESULTS.successful


class _Solver(optx.AbstractGaussNewton):
    descent: _BoundedDescent
    racing: bool
    search: optx.ClassicalTrustRegion = eqx.field(
        default_factory=partial(optx.ClassicalTrustRegion, high_cutoff=0.6, high_constant=8.0, low_constant=0.2)
    )
    rtol: float = 1e-10
    atol: float = _ROUNDING
    norm: Callable[[Any], Array] = optx.max_norm
    verbose: Callable[..., None] = lambda **_: None

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> tuple[Array, optx.RESULTS]:
        here = state.descent_state
        cost = jnp.nan_to_num(here.errors @ here.errors, nan=jnp.inf)
        beaten = self.racing and (state.num_steps >= _PATIENCE) & (cost > 2 * jax.lax.pmin(cost, "starts"))
        return state.terminate | here.settled | beaten | (cost == jnp.inf), state.result
