"""All stages of a book as one function that JAX can transform."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.book.book import Book
from jxva.book.combs import comb_paths
from jxva.book.netting_set import NettingSet
from jxva.book.results import in_shares
from jxva.engine.job import block_count
from jxva.engine.traced import Stage, stage_sums
from jxva.models.model import ModelPlan, fit_padded, padded
from jxva.numerics.programs import Static
from jxva.numerics.trees import layout, map_rows, stack


class _Comb(NamedTuple):
    stage: Stage
    lengths: Float[np.ndarray, " steps"]
    pieces: Int[np.ndarray, " steps"]
    number: Int[np.ndarray, ""]


class Valuation(NamedTuple):
    """Netting sets and their paths as a tree of arrays, which a `Program` can take as an argument."""

    plan: ModelPlan
    grid: Stage
    combs: list[_Comb]  # stacked, by layout
    dates: Static  # of the grid, without the padding

    @staticmethod
    def of(book: Book, sets: Sequence[NettingSet]) -> Valuation:
        alike: dict[Hashable, list[_Comb]] = defaultdict(list)
        if book.combs is not None:
            splits = list(map(book.combs.splits, sets))
            for number, packer in enumerate(book.combs.packers):
                stage = Stage.of(packer, book.combs.packed(number, sets, splits))
                alike[layout(stage)].append(_Comb(stage, packer.plan.lengths, packer.plan.pieces, np.array(number)))
        return Valuation(
            book.plan, Stage.of(book.packer, sets), list(map(stack, alike.values())), Static([len(book.times)])
        )


def path_sums(
    valuation: Valuation, values: Float[Array, " quotes"], paths: int, seed: ArrayLike
) -> list[Float[Array, "sets ..."]]:
    """Each netting set's measures by replicate, its EPE and its ENE."""
    (plan, grid, combs, (dates,)), quotes = valuation, jnp.asarray(padded(values))
    model = fit_padded(plan, quotes)[0].seeded(seed)
    npv, adjustments, epe, ene = stage_sums(grid, model, quotes, paths, seed)

    def of_comb(comb: _Comb) -> Array:
        own, first = model.on_steps(comb.lengths, comb.pieces), comb.number * block_count(comb_paths(paths))
        return stage_sums(comb.stage, own, quotes, comb_paths(paths), seed, first)[1]

    if combs:
        adjustments = in_shares(jnp.concatenate([map_rows(of_comb, each) for each in combs]).sum(0), paths)
    return [jnp.concatenate([npv[:, None], adjustments], 1), epe[:, :dates], ene[:, :dates]]
