"""What every family of products becomes on its way to a value on paths.

Trades are resolved into `Instruments`, rows on the host. A few of one netting set's rows are packed into `Positions`,
arrays whose sizes do not depend on the book. With a model those give a `Valuer`, whose `Pricer`s need only paths.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.models.model import Model
from jxva.models.noise import Sampler
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Track, Window, simulate_paths
from jxva.models.universe import Universe
from jxva.numerics.banded import RUN
from jxva.numerics.rows import Rows

TILE = RUN  # dates that a pricer values at once


class Pricer(eqx.Module):
    """Values one position on a few consecutive dates, from the tracks that it reads."""

    dated: Any  # arrays with a first axis of dates; `value` sees those of its own dates alone
    # Any other floats are for `remember`, which does not see the dated ones.

    def observed_dates(self) -> Int[Array, " points"] | None:
        """The dates on which a path decides something that it must `remember`."""
        return None

    def remember(self, observed: Paths) -> Any:
        """What each path carries to later dates, such as whether it exercised, from the `observed_dates`."""
        raise NotImplementedError

    @abstractmethod
    def value(self, tracks: Sequence[Window], memory: Any, first: Int[Array, ""]) -> Float[Array, "dates paths"]:
        """In the base currency, and discounted to today along the path. The dates are those from the `first` on."""

    def observe(self, tracks: Sequence[Track]) -> Float[Array, "tracks 3 points paths"] | None:
        dates = self.observed_dates()
        return None if dates is None else jnp.stack([track.on(dates) for track in tracks])

    def memory(self, observed: Float[Array, "tracks 3 points paths"] | None, spare: Float[Array, " paths"]) -> Any:
        return None if observed is None else self.remember(Paths.of(observed, spare))

    def on_all_dates(self, tracks: Sequence[Track], spare: Float[Array, " paths"]) -> Float[Array, "dates paths"]:
        return self.value(
            [track.whole() for track in tracks], self.memory(self.observe(tracks), spare), jnp.zeros((), int)
        )


class WholePathPricer(Pricer):
    """One that observes every date, and remembers its own values."""

    def value(self, tracks: Sequence[Window], memory: Array, first: Int[Array, ""]) -> Float[Array, "dates paths"]:
        return lax.dynamic_slice_in_dim(memory, first, len(tracks[0].log))


class Valuer(eqx.Module):
    """Positions under a model. They fall into *parts*, each of which reads its own tracks."""

    held: eqx.AbstractVar[Any]  # all of it that depends on the amounts

    @abstractmethod
    def tracks(self) -> Int[ArrayLike, "parts tracks"]:
        """The numbers of those that each part reads."""

    @abstractmethod
    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        """Their values add up to that of the positions. All arrays have a first axis of parts."""

    def __call__(self, grid: ModelOnGrid, paths: Paths) -> Float[Array, "dates paths"]:
        """The value on the whole timeline, given all tracks."""

        @jax.checkpoint
        def add(total: Array, part: tuple[Array, tuple[Pricer, ...]]) -> tuple[Array, None]:
            tracks = [paths.track(number, grid.timeline.lags) for number in part[0]]
            return sum((pricer.on_all_dates(tracks, paths.spare) for pricer in part[1]), total), None

        return lax.scan(add, jnp.zeros_like(paths.logs[:, 0]), (self.tracks(), self.pricers(grid)))[0]


class Positions(eqx.Module):
    """The value is linear in the `amounts`, so its gradient by them allocates any result to trades."""

    amounts: eqx.AbstractVar[Float[np.ndarray, " slots"]]
    # Whether the pricers are linear in their arrays, so that a netting set's positions add up to one for each track.
    netted: ClassVar[bool] = False

    @abstractmethod
    def prepare(self, model: Model, grid: ModelOnGrid) -> tuple[Float[Array, " slots"], Valuer]:
        """Today's value in the base currency of an amount of one in each slot, and the valuer of all."""


class Ledger(NamedTuple):
    """Which trades make up the amounts of some positions."""

    trade: Int[np.ndarray, " entries"]
    slot: Int[np.ndarray, " entries"]
    amount: Float[np.ndarray, " entries"]

    def totals(self, slots: int) -> Float[np.ndarray, " slots"]:
        return np.bincount(self.slot, self.amount, slots).astype(float)


class Training(eqx.Module):
    """Separate paths for regressions, and the degree of their polynomials."""

    sampler: Sampler
    seed: Int[np.ndarray, ""]
    paths: int = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    def simulate(self, model: Model, grid: ModelOnGrid, tracks: Int[ArrayLike, " tracks"]) -> Paths:
        return simulate_paths(model, tracks, grid.timeline.steps, self.sampler.draw(self.seed, 0, self.paths))


@dataclass(frozen=True)
class Packing:
    """What rows are packed against."""

    universe: Universe
    days: Int[np.ndarray, " dates"]  # of the netting set's timeline
    dates: int  # and their number with the padding
    unpaid_days: int
    simulation_days: Int[np.ndarray, " steps"]
    terms: int  # of the Hermite series
    training: Training
    exercises_a_year: int
    together: bool = True  # all of a netting set's rows, for margin or capital, and not one bundle

    def dates_before(self, day: int | np.integer) -> int:
        """The number of dates on which a payment on this day can still be in the value."""
        return int(np.searchsorted(self.days, day + self.unpaid_days))


@dataclass(frozen=True, eq=False)
class Instruments(Rows):
    """One family's trades, as a table on the host."""

    trade: Int[np.ndarray, " rows"]

    def split(self) -> Iterator[Self]:
        """One netting set's rows in bundles that each pack into one part. Unless they net, a bundle has one trade."""
        return self.groups(self.trade)

    @abstractmethod
    def tracks(self, universe: Universe) -> tuple[int, ...]:
        """Those that a bundle reads, as its `Valuer` has them."""

    def spans(self, packing: Packing) -> tuple[range, ...]:
        """For each of a bundle's pricers, the dates outside which it is worth nothing."""
        return (range(packing.dates_before(self.last_days().max())),)

    @abstractmethod
    def pack(self, packing: Packing) -> Iterator[tuple[Positions, Ledger]]:
        """For the rows of one netting set; there is at least one."""

    @abstractmethod
    def last_days(self) -> Int[np.ndarray, " rows"]:
        """The day of each row's last payment."""

    def simulated_until(self) -> int:
        """The last day for which these rows need the simulation, however short the exposure grid is."""
        return 0


def by_family(instruments: Iterable[Instruments]) -> list[Instruments]:
    """One table for each family that has any rows."""
    tables: dict[type[Instruments], list[Instruments]] = {}
    for rows in filter(len, instruments):
        tables.setdefault(type(rows), []).append(rows)
    return [parts[0] if len(parts) == 1 else family.join(parts) for family, parts in tables.items()]
