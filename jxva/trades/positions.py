"""What every family of trades becomes on its way to a value on paths.

Trades are resolved into `Instruments`, rows on the host. One netting set's rows are packed into `Positions`, arrays of
a rounded size. With a model, those give a `Valuer`, which no longer depends on dates or curves, only on paths.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.models.frame import Frame, Paths
from jxva.models.model import Model
from jxva.models.noise import Sampler
from jxva.models.universe import Universe
from jxva.numerics.rows import Rows

BasisName = Literal["laguerre", "hermite", "monomial"]


class Valuer(eqx.Module):
    held: eqx.AbstractVar[Any]  # all of it that depends on the amounts

    @abstractmethod
    def __call__(self, frame: Frame, paths: Paths) -> Float[Array, "dates paths"]:
        """The value, in the base currency and discounted to today along the path."""


class Positions(eqx.Module):
    """The value is linear in the `amounts`, so its gradient by them allocates any result to trades."""

    amounts: eqx.AbstractVar[Float[np.ndarray, " slots"]]

    @abstractmethod
    def prepare(self, model: Model, frame: Frame) -> tuple[Float[Array, " slots"], Valuer]:
        """Today's value in the base currency of an amount of one in each slot, and the valuer of all."""


class Ledger(NamedTuple):
    """Which trades make up the amounts of some positions."""

    trade: Int[np.ndarray, " entries"]
    slot: Int[np.ndarray, " entries"]
    amount: Float[np.ndarray, " entries"]

    def totals(self, slots: int) -> Float[np.ndarray, " slots"]:
        return np.bincount(self.slot, self.amount, slots).astype(float)


class Training(eqx.Module):
    """Separate paths for regressions, and how to regress on them."""

    sampler: Sampler
    seed: Int[np.ndarray, ""]
    paths: int = eqx.field(static=True)
    basis: BasisName = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    def simulate(self, frame: Frame) -> Paths:
        return frame.paths(self.sampler.draw(self.seed, 0, self.paths))


@dataclass(frozen=True)
class Packing:
    """What rows are packed against."""

    universe: Universe
    days: Int[np.ndarray, " dates"]  # of the netting set's timeline
    unpaid_days: int
    simulation_days: Int[np.ndarray, " steps"]
    terms: int  # of the Hermite series
    training: Training
    exercises_a_year: int


@dataclass(frozen=True, eq=False)
class Instruments(Rows):
    trade: Int[np.ndarray, " rows"]

    @abstractmethod
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        """For the rows of one netting set; there is at least one."""

    @abstractmethod
    def last_days(self) -> Int[np.ndarray, " rows"]:
        """The day of each row's last payment."""

    def simulated_until(self) -> int:
        """The last day for which these rows need the simulation, however short the exposure grid is."""
        return 0
