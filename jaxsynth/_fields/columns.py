"""Arrays whose elements stand in straight columns, as on a cylinder.

The elements of a column face one way, so its field is one element's times the column's own sum.
"""

import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import Matrix, in_row_blocks, rows_of
from jaxsynth._fields.lattice import Separable
from jaxsynth._fields.operator import Grams
from jaxsynth._fields.remembered import for_each_array
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._runtime.pytree import pytree, updated

# Columns gain with at least this many heights, if no more than the second share of places is empty.
_FEWEST_HEIGHTS, _MOST_EMPTY = 4, 0.6


@pytree
class Columns:
    ring: AntennaArray
    """An element for each column, at a height of 0."""
    axis: Float[np.ndarray, "3"]
    rises: Float[np.ndarray, "heights 3"]
    cells: Int[np.ndarray, "n 2"]
    """Each element's height and column."""


@for_each_array
def columns_of(array: AntennaArray) -> Columns | None:
    if array.element.is_individual or array.turns is not None:
        return None
    frames = np.broadcast_to(array.frames, (len(array), 3, 3))
    for axis in (*np.eye(3)[::-1], *principal_axes(array.positions)[0]):
        along = array.positions @ axis
        feet = array.positions - along[:, None] * axis
        _, levels, height = np.unique(along.round(9), return_index=True, return_inverse=True)
        keys = np.c_[feet, frames.reshape(-1, 9)].round(9) + 0.0
        _, firsts, column = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        cells = np.c_[height, column.ravel()]
        is_full = len(array) >= (1 - _MOST_EMPTY) * len(levels) * len(firsts)
        if (
            len(levels) >= _FEWEST_HEIGHTS
            and is_full
            and len(np.unique(cells, axis=0)) == len(cells)
        ):
            ring = updated(array, positions=feet[firsts], frames=frames[firsts])
            return Columns(ring, axis, along[levels, None] * axis, cells)
    return None


@pytree
class ByColumns(Separable):
    """Its factors are those of the heights, and the columns' own fields."""

    @staticmethod
    def of(columns: Columns, directions: np.ndarray) -> "ByColumns":
        first = np.exp(2j * np.pi * directions @ columns.rises.T)
        second = rows_of(columns.ring, directions)
        return ByColumns(columns.cells, np.ones(len(directions), complex), first, second)  # type: ignore[arg-type]

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        def block(first: Array, second: Array, alpha: Array, beta: Array) -> Grams:
            return Matrix(first[:, self.cells[:, 0]] * second[:, self.cells[:, 1]]).grams(
                alpha, beta
            )

        return in_row_blocks(block, (self.first, self.second, alpha, beta), len(self.cells))

    def padded(self, count: int) -> None:  # type: ignore[override]
        return None
