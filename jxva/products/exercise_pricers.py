"""Swaptions, caps and floors on paths: a table while an option waits, and the flows that its exercise delivered."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.models.flow_series import PathSeries
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Window
from jxva.numerics import state_grid
from jxva.numerics.kinks import mean_beyond, not_yet, smooth_step
from jxva.numerics.sizes import pad, power_of_two
from jxva.products.exercise import Decisions, Delivery, state_stdev
from jxva.products.positions import Packing, Pricer, Valuer

_FEW_SLOTS = 4  # whose sum is written out, as XLA is slow to reduce a short axis


class Running(NamedTuple):
    """On each date, the few exercises whose flows must be valued."""

    event: Int[np.ndarray, "*parts dates slots"]
    real: Bool[np.ndarray, "*parts dates slots"]
    with_earlier: Bool[np.ndarray, "*parts dates slots"]  # it stands for all earlier exercises too


def running_events(
    expiry: Int[np.ndarray, "parts events"],
    paid: Int[np.ndarray, "parts events"],
    settled: Int[np.ndarray, "parts events"] | None,
    packing: Packing,
) -> Running:
    """From each event's days of expiry and last payment.

    From the day on which a Bermudan's exercise is `settled` it has the flows of any earlier one, so they share a slot.
    """
    days = pad(packing.days, packing.dates, None)[:, None]
    runs = (expiry[:, None] <= days) & (days - packing.unpaid_days < paid[:, None]) & (paid[:, None] > 0)
    shared = np.zeros_like(runs) if settled is None else runs & (settled[:, None] <= days - packing.unpaid_days)
    runs[..., :-1] &= ~shared[..., 1:]
    event = np.argsort(~runs, -1, kind="stable")[..., : power_of_two(int(runs.sum(-1).max()), 2)]
    return Running(event, np.take_along_axis(runs, event, -1), np.take_along_axis(shared, event, -1))


class RateOptionsValuer(Valuer):
    """A part is one Bermudan, or any number of European options."""

    held: tuple[Float[Array, "parts dates nodes"], Float[Array, "parts events"]]  # the value while waiting; amounts
    coming: Int[Array, "parts dates"]  # the next exercise of a Bermudan
    delivery: Delivery
    running: Running
    bermudan: bool = eqx.field(static=True)

    def tracks(self) -> Int[Array, "parts 1"]:
        return jnp.full((len(self.coming), 1), self.delivery.currency)

    def pricers(self, grid: ModelOnGrid) -> tuple[Pricer, ...]:
        (tables, amounts), delivery, running = self.held, self.delivery, self.running
        (parts, events), currency, spot = amounts.shape, delivery.currency, grid.spots[delivery.currency]
        decisions = jax.tree.map(lambda part: part.reshape(parts, events), delivery.decisions)
        bermudan = jnp.full(parts, self.bermudan)
        stdev = jnp.broadcast_to(state_stdev(grid.variance[:, currency]), self.coming.shape)

        event = running.event + events * np.arange(parts)[:, None, None]
        sizes = (amounts.ravel()[event] * running.real).mT

        def held(part: Float[Array, "events dates ..."]) -> Float[Array, "parts slots dates ..."]:
            return (part[event.mT, np.arange(len(grid.times))].T * sizes.T).T

        series = PathSeries.of(jax.tree.map(held, delivery.series), grid, currency)
        flows, on_rest = jax.tree.map(lambda part: part.swapaxes(1, 2), (series, spot * held(delivery.on_rest)))
        return (
            _WaitingPricer((spot * tables, 1 / stdev, self.coming), decisions, bermudan),
            _DeliveredPricer(
                (flows, on_rest, running.event, running.event + events * running.with_earlier), decisions, bermudan
            ),
        )


class _ExercisePricer(Pricer):
    decisions: Decisions
    bermudan: Bool[Array, ""]  # an exercise ends the later ones

    def observed_dates(self) -> Int[Array, " points"]:
        return self.decisions.observed_dates()


class _WaitingPricer(_ExercisePricer):
    dated: tuple[Float[Array, "dates nodes"], Float[Array, " dates"], Int[Array, " dates"]]

    def remember(self, observed: Paths) -> Float[Array, "events paths"]:
        """One where no earlier exercise has ended the option."""
        return not_yet(smooth_step(self.decisions.gain(observed)) * self.bermudan)

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Float[Array, "dates paths"]:
        (table, per_stdev, coming), (track,) = self.dated, tracks
        return memory[coming] * state_grid.interpolate(table, track.state * per_stdev[:, None]) * jnp.exp(track.log)


class _DeliveredPricer(_ExercisePricer):
    # By date and slot: the flows, their slope in what the dates leave open, and the rows of the two memories.
    dated: tuple[
        PathSeries, Float[Array, "dates slots"], Int[np.ndarray, "dates slots"], Int[np.ndarray, "dates slots"]
    ]

    def remember(self, observed: Paths) -> tuple[Float[Array, "2*events paths"], Float[Array, "events paths"]]:
        """One where exercise was at each event, then where it was at or before each; and the state left open."""
        gain = self.decisions.gain(observed)
        chosen = smooth_step(gain)
        alive = not_yet(chosen * self.bermudan)
        rest = jnp.where(self.decisions.caplet[:, None], mean_beyond(gain), observed.spare)
        return jnp.concatenate([alive * chosen, 1 - alive * (1 - chosen)]), alive * chosen * rest

    def value(self, tracks: Sequence[Window], memory: tuple[Array, Array], first: Array) -> Float[Array, "dates paths"]:
        (series, on_rest, event, weight), (weights, rests), (track,) = self.dated, memory, tracks
        flows = jax.vmap(PathSeries.__call__, (1, None))(series, track) * weights[weight.T]
        values = flows + on_rest.T[..., None] * rests[event.T] * jnp.exp(track.log)
        return values.sum(0) if len(values) > _FEW_SLOTS else sum(values[1:], values[0])
