"""Swaptions, caps and floors on paths: a table while an option waits, and the flows that its exercise delivered."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.models.flow_series import PathSeries
from jxva.models.tracks import Paths, Window
from jxva.numerics.kinks import mean_beyond, not_yet, smooth_step
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.trees import AnyArray
from jxva.products.channels import weighted_series
from jxva.products.positions import Packing, Pricer, Values
from jxva.products.rate_options.exercise import Decisions
from jxva.products.rate_options.tables import Table


class Running(NamedTuple):
    """On each date, the few exercises whose flows must be valued."""

    event: Int[np.ndarray, "dates slots"]
    real: Bool[np.ndarray, "dates slots"]
    row: Int[np.ndarray, "dates slots"]  # of `exercised`: it may stand for all earlier exercises too

    @staticmethod
    def of(expiry: np.ndarray, paid: np.ndarray, settled: np.ndarray | None, packing: Packing) -> Running:
        """From each event's days of expiry and last payment.

        From the day on which a Bermudan's exercise is `settled` it has any earlier one's flows, so they share a slot.
        """
        days = pad(packing.days, packing.dates, None)[:, None]
        runs = (expiry <= days) & (days - packing.unpaid_days < paid) & (paid > 0)
        shared = np.zeros_like(runs) if settled is None else runs & (settled <= days - packing.unpaid_days)
        runs[:, :-1] &= ~shared[:, 1:]
        event = np.argsort(~runs, -1, kind="stable")[:, : power_of_two(int(runs.sum(-1).max()), 2)]
        real, shared = (np.take_along_axis(each, event, -1) for each in (runs, shared))
        return Running(event, real, event + len(expiry) * shared)

    def spans(self, dates: int) -> list[range]:
        """For each slot, where among the first so many dates it is in use."""
        used = map(np.flatnonzero, self.real[:dates].T)
        return [range(each[0], each[-1] + 1) if len(each) else range(0) for each in used]


class ExercisePricer(Pricer):
    decisions: Decisions
    bermudan: Bool[Array, ""]  # an exercise ends the later ones

    def observed_dates(self) -> Int[Array, " points"]:
        return self.decisions.observed_dates()

    def unexercised(self, observed: Paths) -> Float[Array, "events paths"]:
        """One where no earlier exercise has ended the option."""
        return not_yet(smooth_step(self.decisions.gain(observed)) * self.bermudan)

    def exercised(self, observed: Paths) -> Float[Array, "2*events paths"]:
        """One where exercise was at each event, then where it was at or before each."""
        alive, chosen = self.unexercised(observed), smooth_step(self.decisions.gain(observed))
        return jnp.concatenate([alive * chosen, 1 - alive * (1 - chosen)])


class StateTable(Pricer):
    dated: Table

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        return self.dated(tracks[0])


class Waiting(ExercisePricer):
    """A table on the paths that have not exercised."""

    dated: tuple[Table, Int[Array, " dates"]]  # with the next exercise

    def remember(self, observed: Paths) -> Float[Array, "events paths"]:
        return self.unexercised(observed)

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        return memory[self.dated[1]] * self.dated[0](tracks[0])


class Delivered(ExercisePricer):
    """One slot of `Running`. Most options need no second."""

    # The flows, their slope in what the dates leave open, the slot's `event` and `row`, and the flows' shear.
    dated: tuple[PathSeries, Float[Array, " dates"], Int[AnyArray, " dates"], Int[AnyArray, " dates"], Array | None]

    def remember(self, observed: Paths) -> tuple[Float[Array, "2*events paths"], Float[Array, "events paths"]]:
        """With the state that is left open."""
        gain, exercised = self.decisions.gain(observed), self.exercised(observed)
        rest = jnp.where(self.decisions.caplet[:, None], mean_beyond(gain), self.decisions.between.draws(observed))
        return exercised, exercised[: len(gain)] * rest

    def value(self, tracks: Sequence[Window], memory: tuple[Array, Array], first: Array) -> Values:
        (series, on_rest, event, row, shear), (weights, rests), (track,) = self.dated, memory, tracks
        return series(track, shear) * weights[row] + on_rest[:, None] * rests[event] * jnp.exp(track.log)


class DeliveredChannels(ExercisePricer):
    # With the level's `per_stdev`, and `Running.row`.
    dated: tuple[Float[Array, "dates channels slots terms"], Float[Array, "dates width"], Int[Array, "dates slots"]]

    def remember(self, observed: Paths) -> Float[Array, "2*events paths"]:
        return self.exercised(observed)

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        (series, per_stdev, rows), (track,) = self.dated, tracks
        return weighted_series(series, memory[rows] * jnp.exp(track.log)[:, None], track.along(per_stdev))
