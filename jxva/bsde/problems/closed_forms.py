"""Problems whose solutions are known everywhere. All run for one year."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jxva.bsde.problem import BSDE
from jxva.bsde.problems.reference import Case
from jxva.bsde.process import Brownian, CoupledDiffusion, Diffusion, JumpDiffusion
from jxva.numerics.extremes import minimum


def riccati(dimension: int = 20) -> Case:
    """Linear–quadratic control of correlated states, with a full diffusion matrix. Y is ½ xᵀP(t)x plus a constant."""
    lags = np.abs(np.subtract.outer(np.arange(dimension), np.arange(dimension)))
    root = np.linalg.cholesky(0.6**lags) / 2
    variances, axes = np.linalg.eigh(root @ root.T)

    def y(t: Array, x: Array) -> Array:
        spreads = 1 + (1 - t) * variances
        return jnp.sum((x @ axes) ** 2 / spreads + jnp.log(spreads)) / 2

    process = Diffusion(
        np.linspace(-0.5, 0.5, dimension), lambda t, x: jnp.zeros_like(x), lambda t, x: jnp.asarray(root)
    )
    return Case(BSDE(process, lambda t, x, y, z: -jnp.sum(z**2) / 2, lambda x: jnp.sum(x**2) / 2, 1.0), y)


def burgers(dimension: int = 50) -> Case:
    """A front that travels along the diagonal, under a driver with the product of Y and Z. After Chassagneux (2014)."""
    speed = dimension**-0.5

    def y(t: Array, x: Array) -> Array:
        return jax.nn.sigmoid(t + speed * jnp.sum(x))

    process = Brownian(np.zeros(dimension))
    return Case(BSDE(process, lambda t, x, y, z: (y - 1.5) * speed * jnp.sum(z), lambda x: y(jnp.ones(()), x), 1.0), y)


def reaction_diffusion(dimension: int = 100) -> Case:
    """A wave that grows towards maturity. After Gobet and Turkedjiev (2017)."""

    def y(t: Array, x: Array) -> Array:
        return 1.6 + jnp.sin(jnp.sum(x) / dimension**0.5) * jnp.exp((t - 1) / 2)

    def driver(t: Array, x: Array, value: Array, z: Array) -> Array:
        return minimum((value - y(t, x)) ** 2, 1.0)

    return Case(BSDE(Brownian(np.zeros(dimension)), driver, lambda x: y(jnp.ones(()), x), 1.0), y)


def oscillating(dimension: int = 4) -> Case:
    """A quick wave on a slope, under a large source. After Huré, Pham and Warin (2020)."""
    wave = np.arange(1.0, dimension + 1) / dimension**0.5

    def y(t: Array, x: Array) -> Array:
        return jnp.cos(wave @ x) + (1 - t) * jnp.mean(x)

    def driver(t: Array, x: Array, value: Array, z: Array) -> Array:
        exact, slope = y(t, x), (1 - t) / dimension - jnp.sin(wave @ x) * wave.mean()
        source = jnp.mean(x) + wave @ wave / 2 * jnp.cos(wave @ x)
        return source + value * (jnp.mean(z) + value / 2) - exact * (slope + exact / 2)

    return Case(BSDE(Brownian(np.full(dimension, 0.1)), driver, lambda x: jnp.cos(wave @ x), 1.0), y)


def spiral(dimension: int = 10) -> Case:
    """A system: the real and imaginary parts of a plane wave in a complex Ginzburg–Landau equation.

    Each part's driver reads the other's Y and Z, and the wave's amplitude stays at one.
    """
    wave = np.linspace(1.0, 2.0, dimension) / (2 * dimension) ** 0.5
    turn = np.array([[0.0, -1.0], [1.0, 0.0]])

    def y(t: Array, x: Array) -> Array:
        phase = wave @ x + (1 - t) / 2
        return jnp.stack([jnp.cos(phase), jnp.sin(phase)])

    def driver(t: Array, x: Array, y: Array, z: Array) -> Array:
        return (1 - y @ y) * y + (y @ y) * turn @ y / 2 - turn @ z @ wave / 2

    return Case(BSDE(Brownian(np.zeros(dimension)), driver, lambda x: y(jnp.ones(()), x), 1.0), y)


def coupled(dimension: int = 4) -> Case:
    """A forward–backward equation: Y sets the volatility, and Y and Z the drift. After Bender and Zhang (2008)."""
    size = 0.4 / dimension

    def y(t: Array, x: Array) -> Array:
        return jnp.exp((t - 1) / 10) * jnp.sum(jnp.sin(x))

    def drift(t: Array, x: Array, y: Array, z: Array) -> Array:
        return (y / dimension + z) / 4

    def driver(t: Array, x: Array, value: Array, z: Array) -> Array:
        exact, gradient = y(t, x), jnp.exp((t - 1) / 10) * jnp.cos(x)
        return size**2 * exact**3 / 2 - value / 10 - gradient @ drift(t, x, exact, size * exact * gradient)

    process = CoupledDiffusion(np.full(dimension, 1.0), drift, lambda t, x, y: jnp.full(dimension, size * y))
    return Case(BSDE(process, driver, lambda x: jnp.sum(jnp.sin(x)), 1.0), y)


def jumps(dimension: int = 3) -> Case:
    """The certainty equivalent log E[exp g] under exponential utility, when all the states can jump together."""
    wave, sizes, rates = np.linspace(1.0, 0.5, dimension), np.array([-0.4, 0.25]), np.array([0.8, 1.2])
    exponent = -(0.5**2) * wave @ wave / 2 + rates @ (np.exp(1j * sizes * wave.sum()) - 1)  # Lévy and Khintchine's

    def y(t: Array, x: Array) -> Array:
        return jnp.log(2 + jnp.exp((1 - t) * exponent.real) * jnp.cos(wave @ x + (1 - t) * exponent.imag))

    def driver(t: Array, x: Array, y: Array, z: Array, u: Array) -> Array:
        return jnp.sum(z**2) / 2 + rates @ (jnp.expm1(u) - u)

    process = JumpDiffusion(Brownian(np.full(dimension, 0.3), 0.5), sizes, rates, lambda t, x, size: size + 0 * x)
    return Case(BSDE(process, driver, lambda x: jnp.log(2 + jnp.cos(wave @ x)), 1.0), y)
