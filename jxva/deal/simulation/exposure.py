"""A deal's fitted value along risk-free paths: its adjustments, and its exposure."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.bsde.correction.estimate import Block, Blocks, run_block
from jxva.bsde.correction.plan import LEAST_BLOCKS, Plan
from jxva.bsde.correction.walk import Node
from jxva.bsde.fit import AbstractFit
from jxva.bsde.process import Scalar
from jxva.deal.simulation.problem import RISK_FREE, VALUE, DealSource
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.programs import FilteredProgram

OnPaths = Float[Array, "nodes paths"]
_KEPT_BLOCKS = 4
_EXERCISE_BLOCKS = 64


class Exposure(eqx.Module):
    """A deal on risk-free paths, from the bank's side. The last time is just before the payoff; exercise ends a path.

    The profiles are of the close-out amount less collateral. `epe` ≥ 0 and `ene` ≤ 0 are discounted to today; `pfe` is
    the undiscounted 95% quantile. `cva`, `dva` and `fva` integrate the driver's terms along the paths.
    """

    times: Float[Array, " nodes"]
    epe: Float[Array, " nodes"]
    ene: Float[Array, " nodes"]
    pfe: Float[Array, " nodes"]
    cva: Scalar
    dva: Scalar
    fva: Scalar  # the cost and the benefit of funding together
    values: OnPaths
    risk_free_values: OnPaths


class _Ledger(NamedTuple):
    times: Float[Array, " nodes"]
    y: Float[Array, "nodes paths 2"]
    discount: OnPaths
    exercised: Bool[Array, "nodes paths"]
    rate: OnPaths  # that discounts the adjustments
    terms: dict[str, OnPaths]

    @property
    def alive(self) -> Bool[Array, "nodes paths"]:
        """Not exercised before this node."""
        return jnp.arange(len(self.exercised))[:, None] <= jnp.argmax(self.exercised, axis=0)


def _walk(
    deal: Deal, fit: AbstractFit, plan: Plan, index: Int[Array, ""], coarse: ArrayLike = False
) -> tuple[Block, _Ledger]:
    problem, grid = plan.problem(DealSource(deal))

    def observe(node: Node) -> _Ledger:
        accruals = jax.vmap(lambda x, y, z: problem.accruals(node.time, x, y, z))(node.x, node.y, node.z)
        return _Ledger(node.time, node.y, node.discount, node.exercised[:, VALUE], *accruals)

    return run_block(problem, grid, fit, plan, index, (RISK_FREE,), coarse, observe)


def _integrate(ledger: _Ledger) -> dict[str, Scalar]:
    """Each adjustment, by the trapezoid rule up to exercise."""
    halves = jnp.pad(jnp.diff(ledger.times), 1)[:, None] / 2
    before, after = halves[:-1], halves[1:]
    steps = (before + after) * ledger.rate
    _, accrued = jax.lax.scan(lambda total, step: (total + step, total), jnp.zeros_like(steps[0]), steps)
    weights = ledger.alive * jnp.exp(-accrued - before * ledger.rate)
    spans = before + after * ~ledger.exercised
    return {name: jnp.sum(weights * spans * term, axis=0).mean() for name, term in ledger.terms.items()}


@FilteredProgram
def risk_free_blocks(
    deal: Deal, fit: AbstractFit, plan: Plan, coarse: Bool[ArrayLike, ""]
) -> tuple[Blocks, dict[str, Float[Array, " blocks"]]]:
    """The risk-free value and the adjustments on the first blocks, and zeros on those that `coarse` does without.

    The time of exercise adds noise that no hedge takes out, so such a deal gets more blocks.
    """
    most = min(plan.most_blocks, _EXERCISE_BLOCKS) if deal.early_exercise else LEAST_BLOCKS
    filled = jnp.where(coarse, LEAST_BLOCKS, most)

    def block(index: Int[Array, ""]) -> tuple[Block, dict[str, Scalar]]:
        means, ledger = _walk(deal, fit, plan, index, coarse)
        return means, _integrate(ledger)

    traced = jax.jit(block)
    nothing = jax.tree.map(jnp.zeros_like, traced.eval_shape(jnp.zeros((), int)))
    means, parts = jax.lax.map(lambda i: jax.lax.cond(i < filled, traced, lambda i: nothing, i), jnp.arange(most))
    return Blocks(means.value, means.controls, filled), parts


@FilteredProgram
def exposure(deal: Deal, fit: AbstractFit, plan: Plan) -> Exposure:
    ledgers = jax.lax.map(lambda index: _walk(deal, fit, plan, index)[1], jnp.arange(_KEPT_BLOCKS))
    ledger = jax.tree.map(lambda part: jnp.concatenate(list(part), axis=1) if part.ndim > 2 else part[0], ledgers)
    values, risk_free = (ledger.alive * ledger.y[..., equation] for equation in (VALUE, RISK_FREE))
    exposed = (1 - deal.collateral.fraction) * (values if deal.close_out == "replacement" else risk_free)
    parts, none = _integrate(ledger), jnp.zeros(())
    return Exposure(
        times=deal.maturity * plan.shares,
        epe=jnp.mean(ledger.discount * maximum(exposed, 0), axis=-1),
        ene=jnp.mean(ledger.discount * minimum(exposed, 0), axis=-1),
        pfe=jnp.quantile(maximum(exposed, 0), 0.95, axis=-1),
        cva=parts.get("cva", none),
        dva=parts.get("dva", none),
        fva=parts.get("fca", none) + parts.get("fba", none),
        values=values,
        risk_free_values=risk_free,
    )
