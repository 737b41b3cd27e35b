"""A currency's short rate, which is the sum of one or two Gaussian factors, and ways to look at them as one."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.models.volatility import variance_weights
from jxva.numerics.extremes import maximum
from jxva.numerics.safe import decay_integral
from jxva.numerics.state_grid import NODES, state_stdev
from jxva.numerics.trees import dot

_LEVEL_YEARS = 10.0  # the bond that stands for the level of rates
_LEAST_VARIANCE = 1e-16  # of each factor, as in `state_stdev`


class ShortRate(NamedTuple):
    """The law of the factors. A volatility is constant between two `edges`."""

    reversion: Float[Array, " width"]
    volatility: Float[Array, "width pieces"]
    correlation: Float[ArrayLike, ""]
    edges: Float[ArrayLike, " pieces+1"]

    def covariance(self, times: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch width width"]:
        def entry(i: int, j: int) -> Array:
            weights = variance_weights((self.reversion[i] + self.reversion[j]) / 2, self.edges, times)
            return weights @ (self.volatility[i] * self.volatility[j])

        if len(self.reversion) == 1:
            return entry(0, 0)[..., None, None]
        entries = jnp.stack([entry(0, 0), *[self.correlation * entry(0, 1)] * 2, entry(1, 1)], -1)
        return entries.reshape(*entries.shape[:-1], 2, 2)


def durations(reversion: Float[Array, " width"], waits: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch width"]:
    """How far the logarithm of a bond that matures after each wait falls with each factor."""
    return decay_integral(reversion, jnp.asarray(waits)[..., None])


def decays(reversion: Float[Array, " width"], waits: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch width"]:
    """What is left of each factor after each wait."""
    return jnp.exp(-reversion * jnp.asarray(waits)[..., None])


def covariance_with(covariance: Float[Array, "*batch width width"], loadings: Array) -> Float[Array, "*batch width"]:
    """The factors' covariance with a combination of them."""
    return dot(covariance, loadings[..., None, :])


def variance_of(covariance: Float[Array, "*batch width width"], loadings: Array) -> Float[Array, "*batch"]:
    """Of a combination of the factors."""
    return dot(covariance_with(covariance, loadings), loadings)


class Axis(NamedTuple):
    """One combination of the factors at a time, which is then the *state*. With one factor it is that factor.

    Given the state, a bond's expected value has the form that it has in a model of one factor. So whatever is tabulated
    in one state serves for two factors too, as its expectation given that state.
    """

    time: Float[Array, "*batch"]
    stdev: Float[Array, "*batch"]
    direction: Float[Array, "*batch 2"] | None = None  # the state's loadings on two factors, of length one
    along: Float[Array, "*batch 2"] | None = None  # their expected values at a state of one

    @staticmethod
    def of(time: ArrayLike, covariance: Float[Array, "*batch width width"], direction: Array) -> Axis:
        """The `direction` counts for two factors only, and its length and sign do not."""
        if covariance.shape[-1] == 1:
            return Axis(jnp.asarray(time), state_stdev(covariance[..., 0, 0]))
        size = jnp.abs(direction).sum(-1, keepdims=True) * jnp.where(direction.sum(-1, keepdims=True) < 0, -1.0, 1.0)
        is_void = jnp.abs(size) < 1e-100
        direction = jnp.where(is_void, np.array([1.0, 0.0]), direction / jnp.where(is_void, 1.0, size))
        direction /= jnp.sqrt(dot(direction, direction))[..., None]
        with_state = covariance_with(covariance, direction) + _LEAST_VARIANCE * direction
        variance = maximum(dot(with_state, direction), _LEAST_VARIANCE / 2)
        direction = jnp.broadcast_to(direction, with_state.shape)
        return Axis(jnp.asarray(time), jnp.sqrt(variance), direction, with_state / variance[..., None])

    @staticmethod
    def level(time: ArrayLike, covariance: Float[Array, "*batch width width"], reversion: Array) -> Axis:
        """The one that moves a long bond."""
        return Axis.of(time, covariance, durations(reversion, _LEVEL_YEARS))

    @property
    def per_stdev(self) -> Float[Array, "*batch width"]:
        """The loadings of the state in deviations."""
        return 1 / self.stdev[..., None] if self.direction is None else self.direction / self.stdev[..., None]

    def projected(self, loadings: Float[Array, "*batch width"]) -> Float[Array, "*batch"]:
        """The loading on the state of what has these on the factors."""
        return loadings[..., 0] if self.along is None else dot(loadings, self.along)

    def durations(self, reversion: Float[Array, " width"], maturities: ArrayLike) -> Float[Array, "*batch"]:
        """How far the logarithm of each bond falls with the state."""
        return self.projected(durations(reversion, maturities - self.time))

    def across(self, covariance: Float[Array, "*batch 2 2"]) -> Axis:
        """The second axis, whose state is independent of this one's."""
        assert self.along is not None
        return Axis.of(self.time, covariance, self.along[..., ::-1] * np.array([-1.0, 1.0]))

    def expected_at(self, time: Array, covariance: Float[Array, "*batch width width"], reversion: Array) -> Axis:
        """At an earlier time: the axis on which the expectation of this one's state moves."""
        left = decays(reversion, maximum(self.time - time, 0.0))
        return Axis.of(time, covariance, left if self.direction is None else left * self.direction)


def transition(
    reversion: Float[Array, " width"], now: Axis, later: Axis
) -> tuple[Float[Array, "*batch nodes"], Float[Array, "*batch nodes"], Float[Array, "*batch"]]:
    """From each node of the grid of one axis to a later one; an earlier one counts as of the same time.

    The result is the bond between the two over its forward price, and the later state's mean and variance.
    """
    gap, stdev = maximum(later.time - now.time, 0.0), now.stdev
    duration, left = now.projected(durations(reversion, gap)), decays(reversion, gap)
    kept = now.projected(left if later.direction is None else left * later.direction)
    states, drift = stdev[..., None] * NODES, (duration * stdev * stdev)[..., None]
    bond = jnp.exp(-duration[..., None] * (states + drift / 2))
    return bond, kept[..., None] * (states + drift), maximum(jnp.square(later.stdev) - jnp.square(kept * stdev), 0.0)
