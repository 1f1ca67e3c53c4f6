"""Planar difference patterns (Botha 2000, chapter 4)."""

from collections.abc import Callable

import numpy as np
import scipy

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.lattice import centred
from jaxsynth._methods.tapers.distributions import dolph_chebyshev, zolotarev
from jaxsynth._methods.transformation.mcclellan import (
    Transformation,
    cosine_power,
    hexagonal,
    transform,
)
from jaxsynth._methods.transformation.tables import Grid, convolve
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError

# From some free numbers to a transformation and an interim difference array.
Family = Callable[[np.ndarray], tuple[Transformation, np.ndarray]]


def difference(
    array: AntennaArray, sidelobe_db: float, *, plane: str = "u", goal: str = "beamwidth"
) -> np.ndarray:
    """Monopulse weights for a full rectangle or hexagon, with no sidelobe above `sidelobe_db`.

    A Zolotarev line loses its zeros at ψ = 0 and π and is transformed into the interim sum array.
    Convolving that with the smallest difference array puts the zeros back.

    Args:
        plane: "u" or "v", the coordinate in which the pattern is odd.
        goal: The least "beamwidth" in every cut, or the greatest boresight "slope".

    Returns:
        Real weights, shape (n,), in the array's order, with a largest amplitude of 1.
    """
    axis = "uv".index(checks.one_of("plane", plane, ("u", "v")))
    checks.one_of("goal", goal, ("beamwidth", "slope"))
    grid = Grid(array)
    rings = grid.shape[1] // 2
    if grid.is_full and grid.shape[axis] >= 4:
        count, (family, start) = grid.shape[axis], _rectangle(grid.shape, axis, sidelobe_db)
    elif (
        rings > 1
        and grid.shape == (4 * rings + 1, 2 * rings + 1)
        and len(array) == 3 * rings * (rings + 1) + 1
    ):
        count, (family, start) = 2 * rings + 1, _hexagon(axis)
    else:
        raise InputError(
            "array must be a full rectangle of 4 or more columns, or a hexagon of 2 or more rings."
        )
    factor = [1, 0, -1] if count % 2 else [1, -1]
    prototype = np.polydiv(zolotarev(count, sidelobe_db), factor)[0]
    prototype = (prototype + prototype[::-1]) / 2

    def table(x: np.ndarray) -> np.ndarray:
        transformation, interim = family(x)
        return convolve(transform(prototype, transformation).real, interim)

    weights = grid.take(
        table(_steepest(table, start, grid, axis, sidelobe_db) if goal == "slope" else start)
    )
    return np.where(abs(weights) > 1e-13 * abs(weights).max(), weights, 0) / abs(weights).max()


def _rectangle(shape: tuple[int, ...], axis: int, sidelobe_db: float) -> tuple[Family, np.ndarray]:
    """Baklanov's transformation, with as high a power across as the other side has room for."""
    along, across = shape[axis], shape[1 - axis]
    degree, odd = (along - 2) // 2, [-1, 0, 1] if along % 2 else [-1, 1]
    power = (across - len(odd)) // (2 * degree) if across >= along else 0
    left = across - 2 * degree * power
    rest = (
        dolph_chebyshev(left, sidelobe_db)
        if left > 3
        else np.abs(np.poly(np.ones(left - 1))).reshape(-1)
    )
    baklanov = 2 * np.outer(cosine_power(2), cosine_power(2 * power))
    baklanov[0, 0] -= 1

    def family(x: np.ndarray) -> tuple[Transformation, np.ndarray]:
        t = np.r_[1 - x.sum(), x].reshape(baklanov.shape)
        interim = np.outer(odd, rest)
        return Transformation(t.T if axis else t), interim.T if axis else interim

    return family, baklanov.ravel()[1:]


def _hexagon(axis: int) -> tuple[Family, np.ndarray]:
    """H has t11 and t20 free. Odd in u, the interim array is α sin u cos v + sin 2u."""

    def family(x: np.ndarray) -> tuple[Transformation, np.ndarray]:
        interim = np.zeros((5, 3))
        interim[1::2, ::2] = [[-1, 1], [-1, 1]] if axis else np.outer([-x[2], x[2]], [1, 1])
        interim[::4, 1] = 0 if axis else (-2, 2)
        return hexagonal(1 - x[0] - x[1], x[0], x[1]), interim

    return family, np.array([1, 0.25, 1])[: 3 - axis]


# Sidelobe peaks are read off a grid, so it is fine.
_PER_LOBE = 24
# Sidelobes are held this far under their level, for what the grid misses.
_MARGIN_DB = 0.01
# The free numbers are few, of order 1 and start near their best, so the search is local.
_SIMPLEX, _MOST_EVALUATIONS = 0.1, 400


def _steepest(
    table: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    grid: Grid,
    axis: int,
    sidelobe_db: float,
) -> np.ndarray:
    """The free numbers with the most slope for the weights' power, and the sidelobes held."""
    cosines = [
        np.linspace(0, 1, int(_PER_LOBE * n * d))
        for n, d in zip(grid.shape, grid.spacing, strict=True)
    ]
    first, second = (
        np.exp(2j * np.pi * d * np.outer(c, centred(n)))
        for c, n, d in zip(cosines, grid.shape, grid.spacing, strict=True)
    )
    visible = np.hypot(cosines[0][:, None], cosines[1]) <= 1

    def cost(x: np.ndarray) -> float:
        weights = table(x)
        size = abs(first @ weights @ second.T) * visible
        peaks = np.sort(size[size == scipy.ndimage.maximum_filter(size, 3)])
        excess = 20 * np.log10(peaks[-2] / peaks[-1] + 1e-9) - sidelobe_db
        slope = abs(weights.sum(axis=1 - axis) @ centred(grid.shape[axis])) / np.linalg.norm(
            weights
        )
        return -np.log(slope) + max(excess + _MARGIN_DB, 0)

    simplex = np.r_[[start], start + _SIMPLEX * np.eye(len(start))]
    found = scipy.optimize.minimize(
        cost,
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "maxfev": _MOST_EVALUATIONS},
    )
    return found.x
