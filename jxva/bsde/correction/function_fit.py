"""Any functions y(t, x) and z(t, x), as a fit to correct."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.fit import AbstractFit, Noises, PathValues, Reading, States, with_jumps, z_of
from jxva.bsde.grid import Grid
from jxva.bsde.process import Point, Scalar
from jxva.numerics.extremes import minimum

_TIE = 1e-6  # so that a y that was already reflected still shows where to exercise


class FunctionFit(AbstractFit):
    y: Callable[[Scalar, Point], Any]
    z: Callable[[Scalar, Point], Any] | None  # left out, it is σᵀ∇y

    def read(self, problem: AbstractProblem, grid: Grid, node: Int[Array, ""], x: States) -> Reading:
        time = grid.times[minimum(node, grid.steps - 1)]

        def held_at(x: States) -> PathValues:
            held = jax.vmap(lambda x: jnp.ravel(self.y(time, x)))(x).astype(x.dtype)
            return held - _TIE * jnp.abs(held) if grid.early else held

        held, pull_back = jax.vjp(held_at, x)
        gradients = [pull_back(0 * held + unit)[0] for unit in jnp.eye(problem.equations)]
        if (given := self.z) is None:
            z = [z_of(problem, time, x, held, gradient) for gradient in gradients]
        else:
            z = list(jax.vmap(lambda x: given(time, x).reshape(problem.equations, -1), out_axes=1)(x).astype(x.dtype))

        def gains(shock: States, dw: Noises) -> PathValues:
            return jnp.stack([jnp.sum(z_j[:, : problem.brownian] * dw[:, : problem.brownian], 1) for z_j in z], axis=1)

        return Reading(held, gradients, with_jumps(problem, time, x, held_at, held, z), gains)
