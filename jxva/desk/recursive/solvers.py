"""How the regression and deep solvers are set on a netting set's equation."""

from __future__ import annotations

from dataclasses import replace

from jxva.bsde import LSM, DeepBSDE
from jxva.desk.recursive.driver import INTERVALS
from jxva.errors import InputError, described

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
    elif solver.resume is None:  # Only the signs of the exposures depend on the fit, so the quickest scheme will do.
        solver = replace(solver, scheme=solver.scheme or "forward")
    return replace(solver, steps=solver.steps or 2 * INTERVALS, paths=solver.paths or paths, equal_steps=True)
