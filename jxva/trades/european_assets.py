"""European FX and equity options, by Black's formula on every path and date."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jxva.models.frame import Frame, Paths
from jxva.models.model import Model
from jxva.numerics.sizes import pad, power_of_two, ranks
from jxva.trades.positions import Ledger, Packing, Positions, Valuer
from jxva.trades.vanilla import VanillaRows, Vanillas, black

_CHUNK = 32  # pairs of an option and a date valued at once


@dataclass(frozen=True, eq=False)
class AssetEuropeanRows(VanillaRows):
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        size = power_of_two(len(self), 16)
        contracts, ledger = self.contracts(packing, size)
        option, date = ranks(np.searchsorted(packing.days, self.expiry + packing.unpaid_days))
        pairs = power_of_two(len(option), _CHUNK)
        real = pad(np.ones(len(option), bool), pairs)
        yield AssetEuropeans(ledger.totals(size), contracts, pad(option, pairs), pad(date, pairs), real), ledger


class AssetEuropeans(Positions):
    """Only the dates on which an option lives cost anything."""

    amounts: Float[np.ndarray, " slots"]
    contracts: Vanillas
    option: Int[np.ndarray, " pairs"]
    date: Int[np.ndarray, " pairs"]
    real: np.ndarray

    def prepare(self, model: Model, frame: Frame) -> tuple[Float[Array, " slots"], Valuer]:
        logs, each = self.contracts.logs(model), jax.tree.map(lambda part: part[self.option], self.contracts)
        today = black(logs[:, 0], logs[:, 1], self.contracts.total_variance(model), self.contracts.side)
        alive = self.real & (frame.timeline.cutoffs[self.date] < each.expiry)
        variance = each.remaining_variance(model, frame, self.date)
        held = self.amounts[self.option] * alive
        return today, _AssetEuropeansValuer(
            held, self.date, each.legs.units, each.legs.times, logs[self.option], variance, each.side
        )


class _AssetEuropeansValuer(Valuer):
    held: Float[Array, " pairs"]
    date: Int[np.ndarray, " pairs"]
    units: Int[Array, "pairs 2"]
    expiry: Float[Array, "pairs 2"]
    logs: Float[Array, "pairs 2"]
    variance: Float[Array, " pairs"]
    side: Float[Array, " pairs"]

    def __call__(self, frame: Frame, paths: Paths) -> Float[Array, "dates paths"]:
        @jax.checkpoint
        def add(total: Array, pairs: _AssetEuropeansValuer) -> tuple[Array, None]:
            legs = pairs.logs[..., None] + frame.bond_logs(paths, pairs.date[:, None], pairs.units, pairs.expiry)
            values = black(legs[:, 0], legs[:, 1], pairs.variance[:, None], pairs.side[:, None])
            return total.at[pairs.date].add(pairs.held[:, None] * values), None

        chunks = jax.tree.map(lambda part: part.reshape(-1, _CHUNK, *part.shape[1:]), self)
        return lax.scan(add, jnp.zeros_like(paths.logs[:, 0]), chunks)[0]
