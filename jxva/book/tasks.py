"""A task is some netting sets on one block of paths: a pure function of plain arrays, which runs anywhere."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jxva.book import blocks
from jxva.book.blocks import Outcome
from jxva.book.netting_set import Prepared
from jxva.book.pool import pools
from jxva.models.noise import Sampler
from jxva.numerics import quantile
from jxva.numerics.programs import Static


class Work(NamedTuple):
    sets: Sequence[Prepared]
    sampler: Sampler
    seed: int
    paths: int
    wanted: Float[np.ndarray, "rows measures"]
    options: Static
    pooled: bool  # the sets are the whole book, and share terms


BlockResult = list[tuple[Outcome, Float[np.ndarray, "dates tail"]]]  # for each set, with its highest exposures


def run_block(work: Work, block: int) -> BlockResult:
    devices = jax.local_devices()
    with jax.enable_x64(True), jax.default_device(devices[block % len(devices)]):
        noise, weights = blocks.draw(work.sampler, work.seed, block), blocks.path_weights(block, work.paths)
        parties = [int(each.counterparty_number) for each in work.sets]
        pool_of = None
        if work.pooled:
            counts = Counter(parties)
            stakes = (jax.device_get(blocks.stake(each, noise, work.options)) for each in work.sets)
            pool_of = pools((stake, party, counts[party] > 1) for stake, party in zip(stakes, parties, strict=True))
        results = []
        for each, party in zip(work.sets, parties, strict=True):
            pool = pool_of(party) if pool_of else None
            outcome, exposures = jax.tree.map(
                np.asarray, blocks.value_block(each, noise, weights, pool, work.wanted, work.options)
            )
            results.append((outcome, quantile.tail(exposures[:, : np.count_nonzero(weights)])))
        return results
