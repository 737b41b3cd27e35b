"""Trees of arrays: stacking them on the host, and looping over the real rows of a padded stack."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int

Tree = TypeVar("Tree")
AnyArray = Array | np.ndarray  # on the host before a program takes it, and on the device inside


def layout(tree: Any) -> Hashable:
    """Equal for trees that can be stacked, and that run the same program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(leaf.shape for leaf in leaves)


def stack(trees: Sequence[Tree], size: int = 0) -> Tree:
    """Along a new first axis, padded to `size` with copies of the last."""
    padding = max(size - len(trees), 0)
    return jax.tree.map(lambda *leaves: np.array(leaves + leaves[-1:] * padding), *trees)


def traced_stack(trees: Iterable[Tree]) -> Tree:
    """As `stack`, for trees that JAX may be tracing."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def row(tree: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def dot(first: AnyArray, second: AnyArray) -> Array:
    """Along a last axis of a few entries, as plain sums, which XLA vectorises and a reduction it does not."""
    products = [first[..., n] * second[..., n] for n in range(first.shape[-1])]
    return jnp.asarray(sum(products[1:], products[0]))


def is_float(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def floats(tree: Any) -> list[Any]:
    """The leaves that have gradients."""
    return [leaf for leaf in jax.tree.leaves(tree) if is_float(leaf)]


def with_floats(tree: Tree, values: Sequence[Any]) -> Tree:
    """With these in place of its `floats`."""
    given = iter(values)
    return jax.tree.map(lambda leaf: next(given) if is_float(leaf) else leaf, tree)


def in_precision(tree: Tree, dtype: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if is_float(leaf) else leaf, tree)


def scan_first(step: Callable[[Tree, Any], tuple[Tree, Any]], carry: Tree, rows: Any, count: Int[ArrayLike, ""]) -> Any:
    """`lax.scan` over the first `count` rows, so that padding costs no time. Its outputs are zero."""
    step, size = jax.jit(step), len(jax.tree.leaves(rows)[0])  # traced once, for its shapes and for the loop
    rows = jax.tree.map(jnp.asarray, rows)
    outputs = jax.tree.map(
        lambda each: jnp.zeros((size, *each.shape), each.dtype), step.eval_shape(carry, row(rows, 0))[1]
    )

    def body(number: Array, state: tuple[Tree, Any]) -> tuple[Tree, Any]:
        carry, output = step(state[0], row(rows, number))
        return carry, jax.tree.map(
            lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, number, 0), state[1], output
        )

    return lax.fori_loop(0, count, body, (carry, outputs))


def map_first(function: Callable[[Any], Any], rows: Any, count: Int[ArrayLike, ""]) -> Any:
    """`lax.map`, likewise."""
    return scan_first(lambda _, each: (None, function(each)), None, rows, count)[1]


def block_at(whole: Array, start: Sequence[Any], shape: Sequence[int]) -> Array:
    """The block of this shape that starts here, and at zero along any further axes."""
    return lax.dynamic_slice(whole, _corner(whole, start), shape)


def put_at(whole: Array, part: Array, start: Sequence[Any]) -> Array:
    """`whole` with `part`, in its precision, in place of such a block."""
    return lax.dynamic_update_slice(whole, part.astype(whole.dtype), _corner(whole, start))


def add_at(whole: Array, part: Array, start: Sequence[Any]) -> Array:
    """`whole` with `part` added to such a block."""
    corner = _corner(whole, start)
    return lax.dynamic_update_slice(whole, lax.dynamic_slice(whole, corner, part.shape) + part, corner)


def _corner(whole: Array, start: Sequence[Any]) -> list[Array]:
    return [jnp.asarray(each, int) for each in (*start, *[0] * (whole.ndim - len(start)))]


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    """`lax.map`, without the loop for a single row."""
    # Without the checkpoint, JAX drops custom rules from a loop's second derivative, and with them the kink's term.
    single = len(jax.tree.leaves(rows)[0]) == 1
    return scan_rows(lambda _, each: (None, (function if single else jax.checkpoint(function))(each)), None, rows)[1]


def scan_rows(step: Callable[[Any, Any], Any], carry: Any, rows: Any) -> Any:
    """`lax.scan`, without the loop for a single row."""
    if len(jax.tree.leaves(rows)[0]) > 1:
        return lax.scan(step, carry, rows)
    carry, output = step(carry, row(rows, 0))
    return carry, jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], output)
