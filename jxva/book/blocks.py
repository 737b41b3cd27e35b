"""The compiled programs of a run. The unit of work is one netting set on one block of paths.

Gradients go back through the same functions that give the values, one stage at a time: from the sums to the prepared
set, where they add up over blocks, and from there once to the model and the quotes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.book.netting_set import MEASURES, NettingSet, Prepared, Sums
from jxva.book.pool import Pool, Stake
from jxva.models.model import Model, ModelPlan, fit_model
from jxva.models.noise import Noise, Sampler
from jxva.numerics.programs import Program, Static

BLOCK = 512  # paths: an array over a block's dates then stays in the processor's cache

Leaves = list[Float[Array, "rows ..."]]  # one gradient for each row, by each floating-point leaf of a tree


class Outcome(NamedTuple):
    sums: Sums
    by_prepared: Leaves  # of the measures whose sensitivities are wanted
    by_held: Leaves  # of the adjustments to allocate


def block_count(paths: int) -> int:
    return -(-paths // BLOCK)


def path_weights(block: Any, paths: int) -> Float[Array, " paths"]:
    """On the host too, for a plain number."""
    return (block * BLOCK + np.arange(BLOCK) < paths) / paths


def active_adjustments(prepared: Prepared | NettingSet) -> list[int]:
    """The places among `MEASURES` of the adjustments that a set can have."""
    absent = {"npv": None, "colva": prepared.agreement, "mva": prepared.margin, "kva": prepared.capital}
    return [place for place, name in enumerate(MEASURES) if absent.get(name, True) is not None]


@Program
def draw(sampler: Sampler, seed: ArrayLike, block: ArrayLike) -> Noise:
    return sampler.draw(seed, block, BLOCK)


@Program
def prepare(netting_set: NettingSet, model: Model) -> tuple[list[Array], Prepared]:
    return netting_set.prepare(model)


@Program
def stake(prepared: Prepared, noise: Noise, options: Static) -> Stake:
    return _in_precision(prepared, options).stake(noise)


@Program
def value_block(
    prepared: Prepared,
    noise: Noise,
    weights: Array,
    pool: Pool | None,
    wanted: Float[np.ndarray, "rows measures"],
    options: Static,
) -> tuple[Outcome, Float[Array, "dates paths"]]:
    """Also gives the positive exposures, for their quantile. A row of `wanted` is a sum of measures to differentiate.

    `options` may hold "allocate", and "single" for paths in 32-bit floats. Sums over paths are in 64 bits.
    """

    def measures(prepared: Prepared) -> tuple[Array, tuple[Sums, Array]]:
        sums, exposures = _in_precision(prepared, options).sums(noise, weights, pool)
        return sums.measures.sum(-1), (sums, exposures.astype(jnp.float32))

    if not len(wanted) and "allocate" not in options:
        sums, exposures = measures(prepared)[1]
        return Outcome(sums, [], []), exposures
    _, pull, (sums, exposures) = eqx.filter_vjp(measures, prepared, has_aux=True)
    by_prepared = _rows(lambda row: _floats(pull(row)), wanted)
    allocated = np.eye(len(MEASURES))[active_adjustments(prepared) if "allocate" in options else []]
    return Outcome(sums, by_prepared, _rows(lambda row: _floats(pull(row)[0].held()), allocated)), exposures


@Program
def pull_to_model(netting_set: NettingSet, model: Model, by_prepared: Leaves, by_held: Leaves) -> tuple[Leaves, Leaves]:
    """The gradients by the model, and by the set's amounts."""

    def prepared(model: Model, amounts: list[Any]) -> tuple[list[Array], list[Array]]:
        weighted = eqx.tree_at(NettingSet.amounts, netting_set, amounts) if amounts else netting_set
        result = weighted.prepare(model)[1]
        return _floats(result), _floats(result.held())

    amounts = netting_set.amounts()
    to_model = eqx.filter_vjp(lambda model: prepared(model, amounts)[0], model)[1] if by_prepared else None
    to_amounts = jax.vjp(lambda amounts: prepared(model, amounts)[1], amounts)[1] if by_held else None
    return (
        _rows(lambda row: _floats(to_model(row)), by_prepared) if to_model else [],
        _rows(lambda row: to_amounts(row)[0], by_held) if to_amounts else [],
    )


@Program
def pull_to_quotes(plan: ModelPlan, values: Float[Array, " quotes"], by_model: Leaves) -> Float[Array, "rows quotes"]:
    pull = jax.vjp(lambda values: _floats(fit_model(plan, values)), values)[1]
    return _rows(pull, by_model)[0]


def get_pulls_ready(
    netting_set: NettingSet, prepared: Prepared, plan: ModelPlan, model: Model, rows: int, options: Static
) -> None:
    """Compiles the way back for this many `rows` of measures, which can be done while the paths still run."""

    def gradients(tree: Any, count: int) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct((count, *leaf.shape), leaf.dtype) for leaf in _floats(tree) if count]

    by_held = gradients(prepared.held(), len(active_adjustments(prepared)) * ("allocate" in options))
    if rows or by_held:
        pull_to_model.get_ready(netting_set, model, gradients(prepared, rows), by_held)
    if rows:
        pull_to_quotes.get_ready(plan, jax.ShapeDtypeStruct((len(model.quotes) - 1,), float), gradients(model, rows))


def _rows(function: Callable[[Any], Any], rows: Any) -> Any:
    """One row at a time: XLA would transpose the paths' largest arrays to take several at once."""
    count = len(jax.tree.leaves(rows)[0])
    if count == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], rows)))
    return jax.lax.map(function, rows) if count else []


def _floats(tree: Any) -> list[Array]:
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_inexact_array(leaf)]


def _in_precision(prepared: Prepared, options: Static) -> Prepared:
    if "single" not in options:
        return prepared
    single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32) if eqx.is_inexact_array(leaf) else leaf, prepared)
    return eqx.tree_at(lambda each: each.npv, single, prepared.npv)
