"""Normal variates from independent scramblings of the Sobol sequence.

They are interleaved: path p is point p // REPLICATES of scrambling p % REPLICATES. Any leading run of paths is then a
sound sample, and the spread between their means gives its standard error.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

REPLICATES = 16
# Added to half the replicates' parts of a mean and taken from the others, this makes a standard error of one.
UNIT_ERROR = (REPLICATES - 1) ** 0.5 / REPLICATES
BITS = 24  # a scrambling has 2**BITS points
SOBOL_DIMENSIONS = 4096  # later dimensions are pseudo-random


@cache
def direction_numbers(dimensions: int) -> UInt32[np.ndarray, "dimensions bits"]:
    """Joe and Kuo's numbers, and zeros past `SOBOL_DIMENSIONS`."""
    numbers = np.zeros((dimensions, BITS), np.uint32)
    for bit in range(BITS):
        generator = ql.SobolRsg(min(dimensions, SOBOL_DIMENSIONS), 0, ql.SobolRsg.JoeKuoD6)
        generator.skipTo(2 ** (bit + 1) - 2)  # in Gray-code order, this point is one direction number alone
        numbers[:SOBOL_DIMENSIONS, bit] = generator.nextInt32Sequence()
    return numbers


def normals(
    directions: UInt32[ArrayLike, "dimensions bits"],
    seed: ArrayLike,
    block: ArrayLike,
    paths: int,
    first: int = 0,
    copies: int = REPLICATES,
) -> Float[Array, "dimensions paths"]:
    """Paths block · paths to (block + 1) · paths, in single precision. `paths` is a multiple of `copies`.

    `first` is the number of the dimension that the `directions` start with.
    """
    directions = jnp.asarray(directions)
    dimensions, points = directions.shape[0], paths // copies
    index = jnp.asarray(block, jnp.uint32) * points + jnp.arange(points, dtype=jnp.uint32)
    chosen = (index >> jnp.arange(BITS, dtype=jnp.uint32)[:, None]) & 1
    sobol = lax.reduce(_reverse(directions)[:, :, None] * chosen, np.uint32(0), lax.bitwise_xor, (1,))

    streams = (first + jnp.arange(dimensions, dtype=jnp.uint32))[:, None, None] * REPLICATES
    streams += jnp.arange(copies, dtype=jnp.uint32)
    key = mix(mix(streams) + mix(jnp.asarray(seed, jnp.uint32) + np.uint32(0x9E3779B9)))
    bits = _reverse(_owen(sobol[:, :, None], key))
    if first + dimensions > SOBOL_DIMENSIONS:
        bits = jnp.where(streams < SOBOL_DIMENSIONS * REPLICATES, bits, mix(key ^ mix(index)[:, None]))
    return _normal(bits).reshape(dimensions, paths)


def further_normals(spare: Float[Array, " paths"], streams: Int[Array, "*batch"]) -> Float[Array, "*batch paths"]:
    """Pseudo-random ones that follow from each path's `spare` normal: equal within a stream, and else independent."""
    bits = lax.bitcast_convert_type(lax.stop_gradient(spare).astype(jnp.float32), jnp.uint32)
    return _normal(mix(mix(bits) ^ mix(streams.astype(jnp.uint32) + 1)[..., None])).astype(spare.dtype)


def _normal(bits: Array) -> Array:
    centred = ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-22 - 1.0
    return 2.0**0.5 * lax.erf_inv(centred)


def _owen(x: Array, key: Array) -> Array:
    """A hash in which each bit depends only on lower ones: on reversed bits, a nested scramble (Laine and Karras)."""
    x = x ^ (x * np.uint32(0x3D20ADEA))
    x = (x + key) * (mix(key) | 1)
    x = x ^ (x * np.uint32(0x05526C56))
    return x ^ (x * np.uint32(0x53A22864))


def mix(x: Array) -> Array:
    """MurmurHash3's finaliser."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def _reverse(x: Array) -> Array:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & mask) | ((x & mask) << shift)
    return (x >> 16) | (x << 16)
