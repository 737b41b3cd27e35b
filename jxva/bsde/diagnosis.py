"""Why a solution failed, and what to try."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jxva.bsde.abstract_problem import AbstractProblem
from jxva.bsde.fit import generators, terminal
from jxva.bsde.grid import Grid
from jxva.bsde.noise import stream
from jxva.bsde.sample import sample

_PATHS, _STEPS = 256, 8
_STIFF = 20.0  # |∂f/∂y| T or |∂f/∂z|² T, beyond which errors grow faster than training can follow


def diagnosis(problem: AbstractProblem, solver: str, history: dict[str, Any], details: dict[str, Any]) -> str:
    """What was seen, its likely cause, and a remedy."""
    losses, training = np.ravel(history.get("loss", [])), details.get("training")
    sound = losses[: np.argmin(np.append(np.isfinite(losses), False))]
    if training is not None and training.diverged:
        seen = f"training diverged after {int(training.iterations):,} iterations: {_course(losses[:-1], losses[-1])}"
    elif len(sound) < len(losses):
        seen = f"training diverged at stage {len(sound) + 1} of {len(losses)}: {_course(sound, losses[len(sound)])}"
    else:
        seen = f"{solver} gave a result that is not finite"
    kept = " The error's `solution` has the history, and the last network that was sound." * bool(len(losses))
    return f"{seen}. {_cause(problem)}{kept}"


def _course(before: np.ndarray, last: float) -> str:
    if not len(before):
        return f"the first loss was {last:.3g}"
    return f"the loss began at {before[0]:.3g}, was at best {before.min():.3g}, and then became {last:.3g}"


def _cause(problem: AbstractProblem) -> str:
    shares, rate, drift = jax.tree.map(float, jax.jit(lambda: _survey(problem))())
    parts = "process", "terminal condition", "terminal condition's gradient", "driver"
    for share, part in zip(shares, parts, strict=True):
        if share:
            return (
                f"The {part} is not finite on {share:.0%} of some trial paths: "
                "look for a root, a logarithm or a division at or past zero, or an overflow."
            )
    if not np.isfinite([rate, drift]).all():
        return "The driver's derivative by y or z is not finite: look for a root or a norm at zero, and add a little."
    if max(rate, drift) > _STIFF:
        size = f"|∂f/∂y| T reaches {rate:.3g}" if rate > drift else f"|∂f/∂z|² T reaches {drift:.3g}"
        return (
            f"The driver is stiff: {size}. Take more steps, bound y and z in the driver, or solve a shorter maturity "
            "first and resume from it."
        )
    return (
        "The problem's functions are finite on trial paths. Lower the optimiser's learning rate, take a larger batch "
        "or more steps, and check that the solution does not blow up before today."
    )


def _survey(problem: AbstractProblem) -> tuple[list[Any], Any, Any]:
    """On trial paths: the shares on which each part is not finite, and how steep the driver is."""
    grid = Grid(problem, _STEPS * (problem.exercise if isinstance(problem.exercise, int) else 1), True)
    drawn = sample(problem, grid, stream(0), _PATHS, explore=False)
    y, z = terminal(problem, drawn.end)
    drivers = jax.vmap(lambda t, x: generators(problem, t, x, y, z, drawn.shift), out_axes=1)(grid.times[:-1], drawn.x)
    slopes = jax.grad(lambda x, y, z: problem.generator(0, grid.times[-1] / 2, x, y, z), argnums=(1, 2))
    rates, drifts = jax.vmap(slopes)(drawn.end, y, z)
    shares = [(~jnp.isfinite(part)).reshape(_PATHS, -1).any(1).mean() for part in (drawn.end, y, z[0], drivers)]
    return shares, jnp.abs(rates).max() * grid.times[-1], jnp.sum(drifts[0] ** 2, 1).max() * grid.times[-1]
