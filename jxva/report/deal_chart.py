"""A deal's value and adjustments against spot, as one SVG picture."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jxva.deal import PDE, Analytic, Deal, Solution, solve
from jxva.deal.solution import by_key
from jxva.deal.solver import AbstractSolver
from jxva.errors import SolverError
from jxva.report.chart import COLOURS, Series, line_chart, panels
from jxva.report.deal import LABELS, in_order

_WIDTH, _HEIGHT = 720, 340


def deal_chart(
    deal: Deal, solver: AbstractSolver, title: str, progress: Callable[[float], None] = lambda _: None
) -> str:
    """Price the deal at a range of spots. Several assets move in proportion, and the axis shows their mean.

    A deal on the short rate is priced with all its rates moved together.
    """
    if isinstance(solver, PDE):
        solver = PDE(
            cells=256 if deal.short_rate is None else 512, steps=64, iterations=solver.iterations
        )  # ample for the eye
    by_paths = not isinstance(solver, PDE | Analytic)
    on_rates = deal.short_rate is not None
    moves = (_shifts if on_rates else _moves)(deal, 9 if by_paths else 25 if on_rates else 81)

    def price(move: jax.Array) -> Solution:
        solution = solve(deal.replace(_changes(deal, move)), solver, throw=False)
        return Solution(
            solution.value, solution.risk_free_value, solution.error, solution.adjustments, converged=solution.converged
        )

    if by_paths:
        solutions = []
        for move in moves:
            solutions.append(price(move))
            progress(len(solutions) / len(moves))
        sweep = jax.tree.map(lambda *results: np.stack(results), *solutions)
    else:
        sweep = jax.lax.map(price, jnp.asarray(moves))
    if not np.all(sweep.converged):
        raise SolverError(f"for the chart: {solver.failure()}")

    if on_rates:
        spots, label = 100 * (moves + np.asarray(deal.rate)), "risk-free rate, %"
    else:
        spots, label = moves * np.mean(deal.asset.spot), "spot" if deal.asset.size == 1 else "mean spot"
    values = [Series("Value", spots, sweep.value), Series("Risk-free value", spots, sweep.risk_free_value, dashed=True)]
    noise = 1e-6 * np.max(np.abs(sweep.risk_free_value))
    parts = [
        Series(LABELS.get(name, name).partition(",")[0], spots, part, colour=COLOURS[place % len(COLOURS)])
        for place, (name, part) in enumerate(in_order(sweep.adjustments, LABELS).items())
        if np.max(np.abs(part)) > noise
    ]
    if len(parts) > 1:
        parts.append(Series("Total", spots, sweep.value - sweep.risk_free_value, dashed=True, colour="#000000"))
    groups = [(values, title), (parts, "Adjustments")]
    return panels(
        [line_chart(lines, title=name, x_label=label, width=_WIDTH, height=_HEIGHT) for lines, name in groups if lines]
    )


def _changes(deal: Deal, move: jax.Array) -> dict[str, jax.Array]:
    if deal.short_rate is None:
        return {"asset.spot": deal.asset.spot * move}
    rates = {key: rate for key, rate in by_key(deal).items() if key.endswith(("rate", "borrow", "lend", "repo"))}
    return {key: rate + move for key, rate in rates.items()}


def _shifts(deal: Deal, count: int) -> np.ndarray:
    """Of every rate: about one standard deviation of the short rate at maturity, each way."""
    assert deal.short_rate is not None
    return np.linspace(-1, 1, count) * max(float(deal.short_rate.variance(deal.maturity)) ** 0.5, 0.005)


def _moves(deal: Deal, count: int) -> np.ndarray:
    """Spots as multiples of today's: about two standard deviations each way, short of any default barrier."""
    spots, party = deal.asset.spots, deal.counterparty
    deviation = float(jnp.mean(deal.asset.volatilities(0.0, spots)) * jnp.sqrt(deal.maturity))
    reach = np.clip(2 * deviation, 0.2, 0.9)
    low = max(np.exp(-reach), 0.0 if party.default_below is None else 1.0001 * float(party.default_below / spots[0]))
    high = min(np.exp(reach), np.inf if party.default_above is None else 0.9999 * float(party.default_above / spots[0]))
    return np.linspace(low, high, count)
