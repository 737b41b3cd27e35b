"""Brownian increments.

Random bits come from SplitMix64 (Steele, Lea and Flood, 2014), which is several times quicker on a CPU than JAX's own
generator. In a hundred dimensions that generator would cost more than everything else together. Where JAX has no
64-bit numbers, two keyed rounds of MurmurHash3's finaliser stand in.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt

from jxva.numerics.precision import has_x64
from jxva.numerics.sobol import direction_numbers, mix
from jxva.numerics.sobol import normals as sobol_normals

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_PRIME = 3_000_000_019  # folds a long number into 32 bits
LEARNING, DUAL = 2**40, 2**41  # labels of streams, clear of the blocks' numbers
_SOBOL_DIMENSIONS = 64
_SOBOL_WAVES = 16

Seed = UInt[Array, ""]


def _word() -> type:
    return np.uint64 if has_x64() else np.uint32


def _bits(seed: Seed, counter: Array) -> UInt[Array, "..."]:
    if not has_x64():
        return mix(mix(counter + mix(seed + np.uint32(0x9E3779B9))) + seed)
    x = seed + (counter + np.uint64(1)) * _GOLDEN
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def as_seed(number: ArrayLike) -> Seed:
    """A whole number in the widest unsigned type."""
    if isinstance(number, int | np.integer):
        return np.asarray(int(number) if has_x64() else int(number) % _PRIME, _word())  # type: ignore[return-value]
    return jnp.asarray(number).astype(_word())


def stream(seed: ArrayLike, *labels: ArrayLike) -> Seed:
    """The seed of an independent stream, one for each list of whole numbers."""
    state = jnp.asarray(as_seed(seed))
    for label in labels:
        state = _bits(state, jnp.asarray(as_seed(label)))
    return state


def key_of(seed: Seed) -> Array:
    high = seed >> 32 if has_x64() else mix(seed)
    return jax.random.wrap_key_data(jnp.stack([high, seed]).astype(jnp.uint32), impl="threefry2x32")


def seed_of(key: Array) -> Seed:
    return stream(*jax.random.bits(key, (2,), jnp.uint32))


def uniforms(seed: Seed, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Strictly between 0 and 1, in 32-bit floats."""
    bits = _bits(seed, jnp.arange(math.prod(shape), dtype=_word()).reshape(shape))
    return ((bits >> (41 if has_x64() else 9)).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def normals(seed: Seed, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """In 32-bit floats, which reach 5.3 deviations."""
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniforms(seed, shape) - 1)


def even_normals(
    seed: Seed, shares: Float[np.ndarray, " nodes"], paths: int, noises: int
) -> Float[Array, "steps paths noises"]:
    """Normals for the steps between `shares` of a period. The slow waves of the Brownian motion that they make, first
    of all its end, are scrambled Sobol points."""
    random = normals(stream(seed, 0), (len(shares) - 1, paths, noises))
    count = min(len(random), _SOBOL_WAVES, _SOBOL_DIMENSIONS // noises)
    if not count:
        return random
    cosines = np.cos(np.pi * np.outer((shares[1:] + shares[:-1]) / 2, np.arange(count)))
    waves = np.linalg.qr(np.sqrt(np.diff(shares))[:, None] * cosines)[0].astype(np.float32)
    even = sobol(stream(seed, 1), paths, count * noises).reshape(count, noises, paths).mT
    return random + jnp.tensordot(waves, even - jnp.tensordot(waves.T, random, axes=1), axes=1)


def sobol(seed: Seed, paths: int, dimensions: int) -> Float[Array, "dimensions paths"]:
    """Normals from one scrambled copy of the Sobol sequence."""
    return sobol_normals(direction_numbers(dimensions), seed.astype(jnp.uint32), 0, paths, copies=1)
