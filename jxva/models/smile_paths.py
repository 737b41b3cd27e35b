"""What smile models add to a track's Gaussian steps.

A unit's value in the base currency is a chain of quoted prices. Each has its model under the measure of the currency
before it, so its normals are shifted by the volatilities of the earlier links, and so are those of the unit's own short
rate. With constant volatilities all of that is in the Gaussian law already, and only the difference is added here.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.models.model import Model
from jxva.models.noise import Noise
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.trees import floats, row, with_floats
from jxva.smiles.backward import SmileModel
from jxva.smiles.heston import Heston
from jxva.smiles.heston_step import heston_step
from jxva.smiles.local import LocalVolatility

OnPaths = Float[Array, " paths"]
States = Float[Array, "depth paths"]  # of each link: Heston's variance less today's, or a local volatility's moneyness
_MOST_BEND = 0.2  # of a step's logarithm, in the square of its normal


class Link(NamedTuple):
    """One price, of the later unit in the earlier."""

    kind: Int[Array, "*depth"]
    loadings: Float[Array, "*depth 2 modes"]  # of its own normal, and of the other that drives its variance
    heston: Heston | None
    local: LocalVolatility | None


class Step(NamedTuple):
    length: Float[Array, "*steps"]
    middle: Float[Array, "*steps"]  # its time
    stdevs: Float[Array, "*steps depth"]  # of each link in the Gaussian law
    on_rates: Float[Array, "*steps depth rows"]  # the covariance of each link's normal with the short rate's shocks


class SmileLaw(NamedTuple):
    links: Link
    steps: Step
    is_variance: Bool[Array, ""]

    @staticmethod
    def of(model: Model, track: Int[ArrayLike, ""], of_rates: Float[Array, "steps rows modes"]) -> SmileLaw:
        """`of_rates` has the loadings of the part of the track's shocks that its short rate makes."""
        assert model.smiling is not None
        models, dynamics = model.smiling, model.dynamics
        own = row(jax.tree.map(jnp.asarray, models.links), track)
        root = jnp.pad(dynamics.root, ((0, 0), (0, len(model.reversion))))
        loadings = jnp.stack([own.sign[:, None] * root[own.driver], root[own.factor]], 1)

        def turned(stacked: SmileModel | None) -> SmileModel | None:
            each = stacked and row(stacked, own.number % len(jax.tree.leaves(stacked)[0]))
            return each and jax.vmap(type(each)._inverse_if)(each, own.inverted > 0)  # type: ignore[arg-type]

        links = Link(own.kind, loadings, turned(models.hestons), turned(models.locals))  # type: ignore[arg-type]
        lengths, stdevs = jnp.diff(model.times, prepend=0.0), dynamics.stdev[:, own.driver] * jnp.abs(own.sign)
        steps = Step(lengths, model.times - lengths / 2, stdevs, jnp.einsum("srm,lm->slr", of_rates, loadings[:, 0]))
        return SmileLaw(links, steps, track >= models.first_track)  # type: ignore[arg-type]

    def shocks(self, noise: Noise) -> tuple[Float[Array, "steps rows paths"], Float[Array, "steps depth paths"]]:
        """To be added to those of the Gaussian law; and the links' states after each step."""
        depth, rows, paths = *self.steps.on_rates.shape[1:], len(noise.spare)

        def rest(links: Link, step: Step, states: States, normals: Array) -> tuple[Array, States]:
            return jnp.zeros((rows, paths)), states

        def advance(states: States, each: tuple[Step, Array]) -> tuple[States, tuple[Array, States]]:
            found = lax.cond(each[0].length > 0, jax.checkpoint(self._step), rest, self.links, each[0], states, each[1])
            return found[1], found

        return lax.scan(advance, jnp.zeros((depth, paths)), (self.steps, noise.normals))[1]

    def gradient(self, owners: int, paths: int) -> Gradient:
        """Of nothing yet."""
        by_links = [jnp.zeros((owners, *each.shape)) for each in floats(self.links)]
        by_steps = jax.tree.map(lambda each: jnp.zeros((owners, *each.shape)), self.steps)
        return Gradient(by_links, by_steps, jnp.zeros((owners, len(self.links.kind), paths)))

    def pull_back(
        self, later: Gradient, number: Array, by_shocks: Float[Array, "owners rows paths"], states: States, noise: Noise
    ) -> Gradient:
        """Through one step of some length, from the links' `states` before it."""

        def taken(numbers: list[Array], step: Step, states: States) -> tuple[Array, States]:
            return self._step(with_floats(self.links, numbers), step, states, noise.normals[number])

        pull = jax.vjp(taken, floats(self.links), row(self.steps, number), states.astype(float))[1]
        by_links, by_step, by_states = jax.vmap(pull)((by_shocks.astype(float), later.states))
        by_steps = jax.tree.map(lambda whole, part: whole.at[:, number].set(part), later.steps, by_step)
        return Gradient(list(map(jnp.add, later.links, by_links)), by_steps, by_states)

    def _step(
        self, links: Link, step: Step, states: States, normals: Array
    ) -> tuple[Float[Array, "rows paths"], States]:
        times, rows = lax.stop_gradient(step[:2]), np.arange(step.on_rates.shape[-1])[:, None]
        normals, correlation = links.loadings @ normals.astype(float), links.loadings[:, 0] @ links.loadings[:, 0].T
        kinds = _gaussian, _gaussian if links.heston is None else _heston, _gaussian if links.local is None else _local
        added, quanto, stdevs, later = step.stdevs @ correlation @ step.stdevs / 2, 0.0, list[Array](), []
        for number, (usual, (own, other)) in enumerate(zip(step.stdevs, normals, strict=True)):
            shifted = own - sum(correlation[number, earlier] * each for earlier, each in enumerate(stdevs))
            inputs = row(links, number), *times, usual, states[number], shifted, other
            log, stdev, state = lax.switch(links.kind[number], kinds, *inputs)
            added, quanto = added + log - usual * own, quanto + step.on_rates[number, :, None] * (usual - stdev)
            stdevs.append(stdev)
            later.append(state)
        of_variance = (later[-1] - states[-1]) * (rows == 0)
        return jnp.where(self.is_variance, of_variance, quanto + added * (rows == rows.max())), jnp.stack(later)


class Gradient(NamedTuple):
    """Each owner's, by the `floats` of a law, and by the states that it has been pulled back to."""

    links: list[Array]
    steps: Step
    states: Float[Array, "owners depth paths"]


def _gaussian(
    link: Link, length: Array, time: Array, usual: Array, state: OnPaths, own: OnPaths, other: OnPaths
) -> tuple[OnPaths, OnPaths, OnPaths]:
    """The step's logarithm, whose exponential has mean one; its deviation, known at its start; and the state after."""
    return usual * (own - usual / 2), jnp.full_like(own, usual), state


def _heston(
    link: Link, length: Array, time: Array, usual: Array, state: OnPaths, own: OnPaths, other: OnPaths
) -> tuple[OnPaths, OnPaths, OnPaths]:
    model = link.heston
    assert model is not None
    rho, rest = model.correlation, safe_sqrt(1 - jnp.square(model.correlation))
    variance = maximum(model.variance + state, 0.0)
    taken = heston_step(model, length, variance, rho * own + rest * other)
    log = taken.log + safe_sqrt(taken.rest) * (rest * own - rho * other) - taken.rest / 2
    return log, safe_sqrt(variance * length), taken.variance - model.variance


def _local(
    link: Link, length: Array, time: Array, usual: Array, state: OnPaths, own: OnPaths, other: OnPaths
) -> tuple[OnPaths, OnPaths, OnPaths]:
    """Milstein's step, with the slope and the mean variance taken over a deviation either way, which is smooth."""
    model, root = link.local, jnp.sqrt(length)
    assert model is not None
    middle = model(time, state) * root
    low, high = (model(time, state + side * middle) * root for side in (-1, 1))
    bend = clip((high - low) / 4, -_MOST_BEND, _MOST_BEND)
    stdev = safe_sqrt((low * low + 2 * middle * middle + high * high) / 4 - 2 * bend * bend)
    log = own * (stdev + bend * own) - stdev * stdev / (2 - 4 * bend) + jnp.log1p(-2 * bend) / 2
    return log, stdev, state + log
