"""A kernel's values for any number of directions, from one executable in few calls."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsynth._runtime.background import side_by_side
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import is_on_cpu

Kernel = Callable[[Any, jax.Array], jax.Array]
_ALIGNMENT = 64
# A block that fits a CPU's cache would leave most of a GPU's cores idle.
_GPU_WIDENING = 128


def widened(rows: int) -> int:
    """The rows of a CPU's block, for the device in use."""
    return rows if is_on_cpu() else rows * _GPU_WIDENING


def in_blocks(kernel: Kernel, given: Any, points: np.ndarray, rows: int, depth: int) -> np.ndarray:
    """`kernel(given, points)`, which has a row for each point, from and to NumPy.

    A call takes up to `depth` blocks of `rows` points, and works only on those that are filled.
    A GPU takes one block, as wide as the points need.
    """
    if not is_on_cpu():
        widths = [rows * min(depth, times) for times in (1, 16, _GPU_WIDENING)]
        rows, depth = next((own for own in widths if own >= len(points)), widths[-1]), 1
    # Made by the first call to end, which shows its shape. Joining pieces would double the memory.
    whole: dict[None, np.ndarray] = {}

    def one_call(start: int) -> None:
        own = points[start : start + rows * depth]
        blocks, filled = _aligned((depth, rows, *points.shape[1:])), -(-len(own) // rows)
        flat = blocks.reshape(-1, *points.shape[1:])
        flat[: len(own)], flat[len(own) : filled * rows] = own, 0
        found = np.asarray(_looped(given, blocks, filled, kernel=kernel))
        room = whole.setdefault(None, np.empty((len(points), *found.shape[1:]), found.dtype))
        room[start : start + len(own)] = found[: len(own)]

    side_by_side(one_call, range(0, max(len(points), 1), rows * depth))
    return whole[None]


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that XLA reads where it lies. Others it copies whole, filled or not."""
    spare = np.empty((size := int(np.prod(shape))) + _ALIGNMENT // 8)
    first = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[first : first + size].reshape(shape)


@partial(compiled, static=("kernel",))
def _looped(given: Any, blocks: jax.Array, count: jax.Array, kernel: Kernel) -> jax.Array:
    if len(blocks) == 1:
        return kernel(given, blocks[0])
    one = jax.jit(kernel)
    like = jax.eval_shape(one, given, blocks[0])
    found = jax.lax.fori_loop(
        0,
        count,
        lambda k, found: jax.lax.dynamic_update_index_in_dim(found, one(given, blocks[k]), k, 0),
        jnp.zeros((len(blocks), *like.shape), like.dtype),
    )
    return found.reshape(-1, *like.shape[1:])
