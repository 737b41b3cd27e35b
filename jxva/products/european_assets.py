"""European FX and equity options, by Black's formula on every path and date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.numerics.sizes import power_of_two
from jxva.products.positions import Ledger, Packing, Positions, Pricer, Valuer
from jxva.products.vanilla import VanillaRows, Vanillas, black


@dataclass(frozen=True, eq=False)
class AssetEuropeanRows(VanillaRows):
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        size = power_of_two(len(self), 16 if packing.together else 1)
        contracts, ledger = self.contracts(packing, size)
        yield AssetEuropeans(ledger.totals(size), contracts), ledger


class AssetEuropeans(Positions):
    amounts: Float[np.ndarray, " slots"]
    contracts: Vanillas

    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        contracts, dates = self.contracts, jnp.arange(len(grid.times))
        logs, each = contracts.logs(model), jax.tree.map(lambda part: part[:, None], contracts)
        today = black(logs[:, 0], logs[:, 1], contracts.total_variance(model), contracts.side)
        durations, convexities = grid.bond_terms(dates[:, None], each.legs.units, each.legs.times)
        alive = grid.timeline.cutoffs < each.expiry
        sides = jnp.broadcast_to(each.side, alive.shape)
        terms = _Terms(logs[:, None] - convexities, durations, each.remaining_variance(model, grid, dates[None]), sides)
        dead = _Terms(0.0, 0.0, 1.0, 1.0)  # type: ignore[arg-type]
        terms = jax.tree.map(lambda part, other: jnp.where(alive.T, part.T, other).T, terms, dead)
        return today, _AssetEuropeansValuer(self.amounts[:, None] * alive, terms, contracts.legs.units)


class _Terms(NamedTuple):
    logs: Float[Array, "*options dates 2"]  # of the two legs' values on a path at zero
    durations: Float[Array, "*options dates 2"]
    variance: Float[Array, "*options dates"]  # still to come
    side: Float[Array, "*options dates"]


class _AssetEuropeansValuer(Valuer):
    held: Float[Array, "options dates"]
    terms: _Terms
    units: Int[np.ndarray, "options 2"]

    def tracks(self) -> Int[np.ndarray, "options 2"]:
        return self.units

    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        return (_BlackPricer((self.held, self.terms)),)


class _BlackPricer(Pricer):
    dated: tuple[Float[Array, " dates"], _Terms]

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Float[Array, "dates paths"]:
        amounts, terms = jax.tree.map(lambda part: part[..., None], self.dated)
        legs = [terms.logs[:, n] + leg.log - terms.durations[:, n] * leg.state for n, leg in enumerate(tracks)]
        return amounts * black(legs[0], legs[1], terms.variance, terms.side)
