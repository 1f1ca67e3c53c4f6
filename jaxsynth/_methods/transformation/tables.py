"""Planar weights as tables indexed [x, y]: convolution, pruning and collapsing."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._geometry.lattice import centred
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.errors import InputError


def _table(name: str, values: ArrayLike) -> np.ndarray:
    table = checks.finite(name, values, complex if np.iscomplexobj(values) else float)
    if table.ndim != 2 or not table.any():
        raise InputError(
            f"{name} has shape {table.shape}. Give weights of shape (nx, ny), not all zero."
        )
    return table


def convolve(*tables: ArrayLike) -> np.ndarray:
    """The array whose pattern is the product of these arrays' patterns (Botha 2000, 2.7.3).

    Returns:
        Weights indexed [x, y]. Each table adds its size less one along each axis.

    >>> convolve([[1, 1]], [[1, 1]])
    array([[1., 2., 1.]])
    """
    from scipy import signal  # Importing this would add half a second to every run.

    return reduce(signal.convolve, [_table("tables", table) for table in tables])


def prune(weights: ArrayLike, level: float = 0.01) -> tuple[np.ndarray, float]:
    """The weights with those under `level` of the largest at zero, and the share of power lost.

    Returns:
        Complex weights of the same shape, and a share from 0 to 1.
    """
    weights = checks.finite("weights", weights, complex)
    size = abs(weights)
    weak = size < checks.number("level", level, least=0, most=1) * size.max()
    return np.where(weak, 0, weights), float((size[weak] ** 2).sum() / (size**2).sum())


def populate(
    table: ArrayLike, spacing: ArrayLike, *, element: Element | None = None
) -> tuple[AntennaArray, np.ndarray]:
    """The array of a table's excited elements, and their weights.

    `spacing` is between the table's columns and rows. A hexagon of spacing d has (d/2, d√3/2).

    Returns:
        The array of n elements, and their weights, shape (n,).
    """
    table = _table("table", table)
    j, i = np.nonzero(abs(table.T) > 1e-14 * abs(table).max())
    dx, dy = (checks.positive("spacing", d) for d in pair("spacing", spacing))
    positions = np.c_[dx * centred(table.shape[0])[i], dy * centred(table.shape[1])[j]]
    return AntennaArray(positions, element=element), table[i, j]


def collapse(
    array: AntennaArray, weights: ArrayLike, phi: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The line that has a planar array's pattern in the cut at `phi`: positions and weights.

    Returns:
        Rising positions in wavelengths and their complex weights, each of shape (k,).
    """
    along = array.positions[:, :2] @ [np.cos(np.radians(phi)), np.sin(np.radians(phi))]
    order = np.argsort(along)
    starts = np.flatnonzero(np.r_[True, np.diff(along[order]) > 1e-9])
    return along[order][starts], np.add.reduceat(
        checks.finite("weights", weights, complex)[order], starts
    )


class Grid:
    """The rectangular lattice that holds a planar array, as in Botha (2000), 3.5.2."""

    def __init__(self, array: AntennaArray) -> None:
        steps, columns = [], []
        for values in array.positions.T[:2]:
            distinct = np.unique(values.round(9))
            count = np.round(np.ptp(values) / np.diff(distinct).min(initial=np.inf))
            steps.append(np.ptp(values) / count if count else np.nan)
            columns.append((values - values.min()) / steps[-1])
        cells = np.stack(columns, axis=1)
        fits = np.isfinite(cells).all() and abs(cells - cells.round()).max() < 1e-6
        if (
            not fits
            or np.ptp(array.positions[:, 2]) > 1e-9
            or not array.is_uniform
            or np.prod(cells.max(axis=0) + 1) > 16 * len(array)
        ):
            raise InputError(
                "array must be like elements on a rectangular or triangular lattice in the "
                "xy-plane."
            )
        self.cells, self.spacing = cells.round().astype(int), np.array(steps)
        self.shape = tuple((self.cells.max(axis=0) + 1).tolist())
        self.is_full = np.prod(self.shape) == len(array)

    def take(self, table: np.ndarray) -> np.ndarray:
        """Each element's weight from a concentric table, which may be larger than the array."""
        i, j = (self.cells + (np.array(table.shape) - self.shape) // 2).T
        return table[i, j]
