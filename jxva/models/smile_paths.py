"""What smile models add to a track's Gaussian steps.

A unit's value in the base currency is a chain of quoted prices. Each has its model under the measure of the currency
before it, so its normals are shifted by the volatilities of the earlier links, and so are those of the unit's own short
rate. With constant volatilities all of that is in the Gaussian law already, and only the difference is added here.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.models.model import Model
from jxva.models.noise import Noise
from jxva.numerics.extremes import clip
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.trees import row
from jxva.smiles.heston import Heston
from jxva.smiles.heston_step import heston_step
from jxva.smiles.local import LocalVolatility

OnSteps = Float[Array, "steps paths"]
_MOST_BEND = 0.2  # of a step's logarithm, in the square of its normal


class Link(NamedTuple):
    """One price, of the later unit in the earlier."""

    kind: Int[Array, "*depth"]
    loadings: Float[Array, "*depth 2 modes"]  # of its own normal, and of the other that drives its variance
    stdevs: Float[Array, "*depth steps"]  # in the Gaussian law
    heston: Heston | None
    local: LocalVolatility | None


class SmileLaw(NamedTuple):
    links: Link
    on_rates: Float[Array, "depth steps rows"]  # the covariance of each link's normal with the short rate's shocks
    lengths: Float[Array, " steps"]
    is_variance: Bool[Array, ""]

    @staticmethod
    def of(model: Model, track: Int[ArrayLike, ""], of_rates: Float[Array, "steps rows modes"]) -> SmileLaw:
        """`of_rates` has the loadings of the part of the track's shocks that its short rate makes."""
        assert model.smiling is not None
        models, dynamics = model.smiling, model.dynamics
        own, root = (
            row(jax.tree.map(jnp.asarray, models.links), track),
            jnp.pad(dynamics.root, ((0, 0), (0, len(model.reversion)))),
        )
        loadings = jnp.stack([own.sign[:, None] * root[own.driver], root[own.factor]], 1)

        def turned(stacked: Heston | LocalVolatility | None) -> Heston | LocalVolatility | None:
            each = stacked and row(stacked, own.number % len(jax.tree.leaves(stacked)[0]))
            return each and jax.vmap(type(each)._inverse_if)(each, own.inverted > 0)  # type: ignore[arg-type]

        stdevs = dynamics.stdev.T[own.driver] * jnp.abs(own.sign)[:, None]
        links = Link(own.kind, loadings, stdevs, turned(models.hestons), turned(models.locals))  # type: ignore[arg-type]
        on_rates = jnp.einsum("srm,lm->lsr", of_rates, loadings[:, 0])
        return SmileLaw(links, on_rates, jnp.diff(model.times, prepend=0.0), track >= models.first_track)  # type: ignore[arg-type]

    def shocks(self, noise: Noise) -> Float[Array, "steps rows paths"]:
        """To be added to those of the Gaussian law."""
        links, rows = self.links, np.arange(self.on_rates.shape[-1])[:, None]
        normals = jnp.einsum("lkm,smp->lksp", links.loadings, noise.normals.astype(links.loadings.dtype))
        correlation = links.loadings[:, 0] @ links.loadings[:, 0].T

        def follow(stdevs: Array, each: tuple[Array, Link, Array, Array]) -> tuple[Array, Any]:
            number, link, with_others, (own, other) = each
            steps = [
                _gaussian,
                _gaussian if link.heston is None else _heston,
                _gaussian if link.local is None else _local,
            ]
            shifted = own - jnp.tensordot(with_others, stdevs, 1)
            logs, stdev, state = lax.switch(link.kind, steps, link, self.lengths, shifted, other)
            return stdevs.at[number].set(stdev), (logs, state)

        inputs = jnp.arange(len(normals)), links, correlation, normals
        stdevs, (logs, states) = lax.scan(follow, jnp.zeros_like(normals[:, 0]), inputs)
        variances = jnp.einsum("ks,kl,ls->s", links.stdevs, correlation, links.stdevs)
        added = (logs - links.stdevs[..., None] * normals[:, 0]).sum(0) + variances[:, None] / 2
        quanto = jnp.einsum("lsr,lsp->srp", self.on_rates, links.stdevs[..., None] - stdevs)
        of_variance = jnp.diff(states[-1], axis=0, prepend=0.0)[:, None] * (rows == 0)
        return jnp.where(self.is_variance, of_variance, quanto + added[:, None] * (rows == rows.max()))


def _gaussian(link: Link, lengths: Array, own: OnSteps, other: OnSteps) -> tuple[OnSteps, OnSteps, OnSteps]:
    """Each step's logarithm, whose exponential has mean one; its deviation, known at its start; and the state after."""
    stdevs = jnp.broadcast_to(link.stdevs[:, None], own.shape)
    return stdevs * (own - stdevs / 2), stdevs, jnp.zeros_like(own)


def _heston(link: Link, lengths: Array, own: OnSteps, other: OnSteps) -> tuple[OnSteps, OnSteps, OnSteps]:
    model = link.heston
    assert model is not None
    rho, rest = model.correlation, safe_sqrt(1 - jnp.square(model.correlation))

    @jax.checkpoint
    def step(variance: Array, each: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        length, own, other = each
        taken = heston_step(model, jnp.where(length > 0, length, 1.0), variance, rho * own + rest * other)
        log = taken.log + safe_sqrt(taken.rest) * (rest * own - rho * other) - taken.rest / 2
        later = jnp.where(length > 0, taken.variance, variance)
        return later, (log * (length > 0), safe_sqrt(variance * length), later - model.variance)

    return lax.scan(step, jnp.full(own.shape[1], model.variance), (lengths, own, other))[1]


def _local(link: Link, lengths: Array, own: OnSteps, other: OnSteps) -> tuple[OnSteps, OnSteps, OnSteps]:
    """Milstein's step, with the slope and the mean variance taken over a deviation either way, which is smooth."""
    model = link.local
    assert model is not None

    @jax.checkpoint
    def step(moneyness: Array, each: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        time, root, normal = each
        middle = model(time, moneyness) * root
        low, high = (model(time, moneyness + side * middle) * root for side in (-1, 1))
        bend = clip((high - low) / 4, -_MOST_BEND, _MOST_BEND)
        stdev = safe_sqrt((low * low + 2 * middle * middle + high * high) / 4 - 2 * bend * bend)
        log = normal * (stdev + bend * normal) - stdev * stdev / (2 - 4 * bend) + jnp.log1p(-2 * bend) / 2
        return moneyness + log, (log, stdev)

    inputs = jnp.cumsum(lengths) - lengths / 2, safe_sqrt(lengths), own
    logs, stdevs = lax.scan(step, jnp.zeros_like(own[0]), inputs)[1]
    return logs, stdevs, jnp.zeros_like(own)
