"""The driver of a netting set's equation, as a function of the model's state.

An exposure is no such function: it also depends on past fixings, on exercises and on earlier margin calls. Given the
state it is taken to be normal, so the mean of its positive part is Bachelier's formula. That is the positive part
itself wherever the state does decide the exposure.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.desk.recursive.process import Scalar, State
from jxva.numerics import bachelier
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.regression import Basis
from jxva.numerics.safe import safe_divide
from jxva.numerics.trees import AnyArray, row

INTERVALS = 32  # between the knots, which are equally spaced from today to the horizon
_MOST_PRODUCTS = 40  # of the states, in a basis
_LEAST_STDEV = 1e-9  # in the base currency


def basis_for(states: int) -> Basis:
    """Splines in each state, and as many of their products as is cheap."""
    return Basis("spline", next((n for n in (3, 2) if math.comb(states + n, n) <= _MOST_PRODUCTS), 1))


def positive_mean(mean: Float[AnyArray, "*batch"], stdev: Float[AnyArray, "*batch"]) -> Float[Array, "*batch"]:
    """The mean positive part of a normal number. A fitted `stdev` may be negative, and then counts as none."""
    return jnp.where(stdev > _LEAST_STDEV, bachelier.call(mean, maximum(stdev, _LEAST_STDEV)), maximum(mean, 0.0))


class Knot(NamedTuple):
    """The driver at one time. Amounts are in the base currency, and rates are for a year."""

    means: Float[AnyArray, "*knots kinked terms"]  # of the exposures, as combinations of the basis
    stdevs: Float[AnyArray, "*knots kinked terms"]
    rest: Float[AnyArray, "*knots terms"]  # ColVA's and MVA's terms, and what the normal law misses of the others
    rates: Float[AnyArray, "*knots kinked"]  # on the exposures' positive parts, at a state of zero
    decay: Float[AnyArray, "*knots 3"]  # likewise: the short rate, and the hazard rates that discount the adjustment


class Readers(NamedTuple):
    """Rows that pick from the state what moves a rate. They are zero where nothing does."""

    short_rate: Float[AnyArray, " states"]  # it adds to the rate
    hazards: Float[AnyArray, "2 states"]  # the bank's and the counterparty's; their exponentials multiply
    kinked: Float[AnyArray, "kinked states"]  # likewise


class NettingSetDriver(eqx.Module):
    """f(t, x, y, z): what the bank gains in a year, less the discounting of the adjustment y. It does not read z."""

    knots: Knot  # the driver is linear in time between two
    scales: Float[Array, "knots states"]  # the sizes of the state
    readers: Readers
    slopes: Float[Array, " kinked"]  # of the exposures, in y
    horizon: Scalar  # years

    def __call__(self, time: Scalar, x: State, y: Scalar, z: State) -> Scalar:
        first, shares = self._around(time)
        terms, readers = self.terms(time, x), self.readers

        def at(knot: Knot) -> Scalar:
            parts = positive_mean(knot.means @ terms + self.slopes * y, knot.stdevs @ terms)
            decay = knot.decay[0] + readers.short_rate @ x + knot.decay[1:] @ jnp.exp(readers.hazards @ x)
            return (knot.rates * jnp.exp(readers.kinked @ x)) @ parts + knot.rest @ terms - decay * y

        return shares @ jax.vmap(at)(row(self.knots, first + jnp.arange(2)))

    def terms(self, time: Scalar, x: Float[Array, " states *paths"]) -> Float[Array, " terms *paths"]:
        """The basis, of the state over its size at this time."""
        first, shares = self._around(time)
        return basis_for(len(x))(safe_divide(x.T, shares @ self.scales[first + jnp.arange(2)]).T)

    def _around(self, time: Scalar) -> tuple[Array, Float[Array, " 2"]]:
        """The knot before a time, and the shares of that knot and the next."""
        place = clip(time / self.horizon, 0.0, 1.0) * INTERVALS
        first = clip(jnp.floor(place).astype(int), 0, INTERVALS - 1)
        return first, jnp.stack([first + 1 - place, place - first])


class Constant(eqx.Module):
    """A terminal condition. Unlike a function, a module lets compiled programs be stored."""

    level: Float[AnyArray, ""]

    def __call__(self, x: State) -> Scalar:
        return jnp.asarray(self.level)


class WholeState(eqx.Module):
    """The features that an adjustment is fitted on."""

    def __call__(self, time: Scalar, x: State) -> State:
        return x
