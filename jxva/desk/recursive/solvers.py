"""How the regression and deep solvers are set on a netting set's equation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jxva.deal import LSM, DeepBSDE
from jxva.deal.bsde import BSDE, solve_bsde
from jxva.desk.recursive.driver import INTERVALS, Constant
from jxva.desk.recursive.process import Scalar, State
from jxva.desk.recursive.valuation import Fit
from jxva.errors import InputError, described
from jxva.numerics.programs import FilteredProgram

_FEWEST_PATHS, _MOST_PATHS = 1024, 8192  # of a solver that leaves their number open


def checked_solver(solver: LSM | DeepBSDE | None, paths: int, seed: int) -> LSM | DeepBSDE:
    """With equal steps that meet the driver's knots, and with the run's `paths` within limits if it names none."""
    solver, paths = LSM(seed=seed) if solver is None else solver, min(max(paths, _FEWEST_PATHS), _MOST_PATHS)
    if not isinstance(solver, LSM | DeepBSDE):
        raise InputError(f"solver: a netting set is solved by LSM() or DeepBSDE(), not by {described(solver)}")
    if isinstance(solver, LSM):
        if solver.scheme == "plain":
            raise InputError("solver: the plain scheme keeps no fit to value on the book's paths")
        solver = replace(solver, fit_paths=solver.fit_paths or paths)
    return replace(solver, steps=solver.steps or 2 * INTERVALS, paths=solver.paths or paths, equal_steps=True)


def solved(problem: BSDE, solver: LSM | DeepBSDE) -> tuple[float, float, Fit]:
    """Y today, the solver's estimate of its error, and Y at any time and state."""
    lift = np.zeros(())
    if isinstance(solver, DeepBSDE):
        lift = _lift(problem)
        problem = replace(problem, driver=_Lifted(problem.driver, lift), terminal=Constant(lift))
    solution = solve_bsde(problem, solver)
    y = _y_of(solution, problem, solver)
    return float(solution.value) - float(lift), float(solution.error), Partial(_lowered, y, lift)


class _Lifted(eqx.Module):
    """The driver of Y + `lift`."""

    driver: Any
    lift: Float[np.ndarray, ""]

    def __call__(self, time: Scalar, x: State, y: Scalar, z: State) -> Scalar:
        return self.driver(time, x, y - self.lift, z)


def _lift(problem: BSDE) -> Float[np.ndarray, ""]:
    """A constant to add to Y, since the deep solver would not move from a terminal condition of zero.

    That solver takes Y to vary by a hundredth of a constant terminal condition.
    """
    return 100 * np.asarray(_size(problem))


@FilteredProgram
def _size(problem: BSDE) -> Scalar:
    """Of Y, roughly: the driver's root mean square, times half the horizon."""
    process, zero = problem.process, jnp.zeros(())

    def driver(time: Scalar, normal: State) -> Scalar:
        return problem.driver(time, process.step(zero, time, process.start, jnp.sqrt(time) * normal), zero, 0 * normal)

    normals = np.random.default_rng(0).standard_normal((256, process.noises))
    drivers = jax.vmap(driver)(problem.maturity * np.linspace(0, 1, len(normals)), jnp.asarray(normals))
    return jnp.sqrt(jnp.mean(drivers**2)) * problem.maturity / 2


def _lowered(y: Fit, lift: Scalar, time: Scalar, x: State) -> Scalar:
    return y(time, x) - lift


def _y_of(solution: Any, problem: BSDE, solver: LSM | DeepBSDE) -> Fit:
    """The solution's Y as a function of one time and one state: the solver's fit at the nearest node."""
    plan, training = solver.plan(problem), solution.details.get("training")
    fit = training.fit if training else solver.learn(problem, plan, lambda fit: None).fit
    return Partial(_at_nearest, fit, plan.shares[:-1] * np.asarray(problem.maturity))


def _at_nearest(fit: Any, times: Float[Array, " steps"], time: Scalar, x: State) -> Scalar:
    return fit(jnp.abs(times - time).argmin(), x[None])[0][0, 0]
