"""Forward processes."""

import abc
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.deal.coefficients import as_numbers

Scalar = Float[Array, ""]
Point = Float[Array, " states"]
Noise = Float[Array, " noises"]


class AbstractProcess(eqx.Module):
    """A diffusion X, driven by independent Brownian motions W. Its methods see one path."""

    start: eqx.AbstractVar[Point]

    @property
    def noises(self) -> int:
        """The number of Brownian motions."""
        return self.start.shape[0]

    @abc.abstractmethod
    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        """The state after a step of `length` years, over which W moves by `dw`."""

    @abc.abstractmethod
    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        """The random part of that step. Its mean must be exactly zero, and it must be σ dw to first order."""


class Brownian(AbstractProcess):
    """dX = drift dt + volatility dW, component by component, in exact steps."""

    start: Point = eqx.field(converter=as_numbers)
    volatility: Float[Array, "*states"] = eqx.field(default=1.0, converter=as_numbers)
    drift: Float[Array, "*states"] = eqx.field(default=0.0, converter=as_numbers)

    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        return x + self.drift * length + self.volatility * dw

    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        return self.volatility * dw


class GeometricBrownian(AbstractProcess):
    """dX = drift X dt + volatility X dW, component by component, in exact steps."""

    start: Point = eqx.field(converter=as_numbers)
    volatility: Float[Array, "*states"] = eqx.field(converter=as_numbers)
    drift: Float[Array, "*states"] = eqx.field(default=0.0, converter=as_numbers)

    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        return x * jnp.exp((self.drift - self.volatility**2 / 2) * length + self.volatility * dw)

    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        return x * (jnp.exp(self.volatility * dw - self.volatility**2 / 2 * length) - 1)


class Diffusion(AbstractProcess):
    """dX = drift(t, X) dt + volatility(t, X) dW, in Euler steps.

    `volatility` returns a matrix of states by noises, or its diagonal.
    """

    start: Point = eqx.field(converter=as_numbers)
    drift: Callable[[Scalar, Point], Point]
    volatility: Callable[[Scalar, Point], Float[Array, "..."]]

    @property
    def noises(self) -> int:
        shape = eqx.filter_eval_shape(lambda x: jnp.asarray(self.volatility(jnp.zeros(()), x)), self.start).shape
        return shape[1] if len(shape) == 2 else self.start.shape[0]

    def step(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        return x + self.drift(time, x) * length + self.shock(time, length, x, dw)

    def shock(self, time: Scalar, length: Scalar, x: Point, dw: Noise) -> Point:
        volatility = jnp.asarray(self.volatility(time, x))
        return volatility @ dw if volatility.ndim == 2 else volatility * dw
