"""A flat array's power on a grid in (u, v), as products of its rows and its columns."""

from typing import Any

import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.sums import WIDTH
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.blocks import in_blocks
from jaxsynth._fields.dense import element_fields, one_element, shared_field
from jaxsynth._fields.gridded import CELL, kernel_spectrum, kernel_taps
from jaxsynth._geometry.directions import uv_directions
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import any_turn, matmul, power, turn
from jaxsynth._runtime.pytree import NumpyOrJax, on_device, pytree, static

# From this many multiplications a grid repays the compiling of an executable for its size.
_WORTH_COMPILING = 5e7
# A block of rows stays in the processor's cache, and a call holds about this many points.
_ROWS, _POINTS_A_CALL = 64, 2**20


@pytree
class PlaneTable:
    """Weights at each x and each y. With no `table`, the `weights` are at pairs of x and y."""

    x: Float[np.ndarray, " x"]
    y: Float[np.ndarray, " y"]
    table: Complex[np.ndarray, "x y"] | None
    weights: Complex[np.ndarray, " n"] | None = None
    is_spread: bool = static(default=False)
    """Whether the weights were spread onto the cells by the kernel of a non-uniform FFT."""

    @staticmethod
    def of(places: Float[np.ndarray, "n 2"], weights: np.ndarray) -> "PlaneTable":
        (x, column), (y, row) = (np.unique(c.round(11), return_inverse=True) for c in places.T)
        if len(x) * len(y) <= 16 * len(places):
            table = np.zeros((len(x), len(y)), complex)
            np.add.at(table, (column, row), weights)
            return PlaneTable(x, y, table)
        first, taps = map(np.asarray, kernel_taps(places / CELL, WIDTH))
        low, shape = first.min(axis=0), np.ptp(first, axis=0) + WIDTH
        if len(places) < 2 * shape.max():
            return PlaneTable(places[:, 0], places[:, 1], None, weights)
        table, corners = np.zeros(shape, complex), np.ravel_multi_index((first - low).T, shape)
        for a, b in np.ndindex(WIDTH, WIDTH):
            np.add.at(table.ravel(), corners + a * shape[1] + b, taps[0, a] * taps[1, b] * weights)
        x, y = (CELL * (start + np.arange(count)) for start, count in zip(low, shape, strict=True))
        return PlaneTable(x, y, table, is_spread=True)

    def _with_scales(self, cosines: np.ndarray) -> Float[np.ndarray, "m 2"]:
        """Each cosine beside the factor that undoes the spreading."""
        scales = 1 / kernel_spectrum(CELL * cosines, WIDTH) if self.is_spread else 1 + 0 * cosines
        return np.c_[cosines, scales]

    def summed_over_y(self, v: Float[NumpyOrJax, "m 2"]) -> Complex[NumpyOrJax, "x v"]:
        """All of the sum that does not depend on u, which the strips of a grid share."""
        phases = any_turn(self.y[:, None] * v[:, 0]) * v[:, 1]
        if self.table is not None:
            return self.table @ phases
        assert self.weights is not None
        return self.weights[:, None] * phases


_summed_over_y = compiled(PlaneTable.summed_over_y)


class PlaneGrid:
    """The grids that have the columns `v`."""

    def __init__(self, array: AntennaArray, table: PlaneTable, v: np.ndarray, rows: int) -> None:
        """`rows` is how many will be asked for in all."""
        self._array, self._table, self._v = array, table, v
        self._placed, is_large = None, rows * len(table.x) * len(v) > _WORTH_COMPILING
        summed = _summed_over_y if is_large else PlaneTable.summed_over_y
        self._columns = summed(table, table._with_scales(v))
        if is_large:
            self._placed = on_device((one_element(array), table.x, v, self._columns))

    def power(self, u: np.ndarray) -> Float[np.ndarray, "u v"]:
        rows = self._table._with_scales(u)
        if self._placed is not None:
            depth = _POINTS_A_CALL // len(self._v) // _ROWS + 1
            return in_blocks(_power, self._placed, rows, _ROWS, depth)
        field = (any_turn(np.outer(u, self._table.x)) * rows[:, 1:]) @ self._columns
        if not self._array.is_isotropic:
            towards = uv_directions(u[:, None], self._v).reshape(-1, 3)
            field *= shared_field(self._array, towards).reshape(field.shape)
        return field.real**2 + field.imag**2


def _power(given: tuple[Any, ...], rows: Float[Array, "u 2"]) -> Array:
    element, x, v, columns = given
    field = matmul(turn(rows[:, :1] * x) * rows[:, 1:], columns)
    gain = element_fields(element, uv_directions(rows[:, :1], v).reshape(-1, 3))  # type: ignore[arg-type]
    return power(field) * power(gain).reshape(field.shape)
