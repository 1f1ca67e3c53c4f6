"""A `vmap` that a CPU takes a few rows at a time."""

from collections.abc import Callable
from typing import Any

import jax

from jaxsynth._runtime.compiler import is_on_cpu

# So many small solves stay in a core's cache, and do not wait long for the slowest among them.
_ROWS = 8


def in_chunks(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The same function of one tree. A GPU, and several devices, still get a batch whole."""
    if not is_on_cpu() or jax.device_count() > 1:
        return function
    once = jax.jit(function)
    chunked = jax.custom_batching.custom_vmap(once)

    @chunked.def_vmap
    def rule(count: int, is_batched: list[Any], given: Any) -> tuple[Any, Any]:
        (leaves, tree), flags = jax.tree.flatten(given), jax.tree.leaves(is_batched)
        # Whole chunks, as a remainder would be compiled by itself.
        size = min(count, _ROWS)
        rows = jax.numpy.arange(-(-count // size) * size).clip(max=count - 1).reshape(-1, size)

        def one(row: jax.Array) -> Any:
            own = (leaf[row] if flag else leaf for leaf, flag in zip(leaves, flags, strict=True))
            return once(jax.tree.unflatten(tree, own))

        found = jax.lax.map(jax.vmap(one), rows)
        found = jax.tree.map(lambda part: part.reshape(rows.size, *part.shape[2:])[:count], found)
        return found, jax.tree.map(lambda _: True, found)

    return chunked
