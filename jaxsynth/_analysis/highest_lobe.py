"""The highest lobe over the whole sphere, whatever the mask's domain."""

import numpy as np
import scipy

from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.lockstep import Search, finished, levels_towards
from jaxsynth._analysis.peaks import best_in_cells, climb, grid_maxima, highest
from jaxsynth._fields.dense import shared_field
from jaxsynth._fields.lattice import bin_directions
from jaxsynth._geometry.directions import circle, directions, perpendiculars, unit
from jaxsynth._geometry.lattice import Lattice, principal_axes
from jaxsynth._masks.domains import true_aperture
from jaxsynth._masks.surfaces import Sphere
from jaxsynth._runtime.complexes import decibels

# The highest lobe is no narrower than a uniform aperture's, so this loses under 2 dB of it.
_PER_LOBE, _WITHIN_DB = 4, 3.0
_MOST_CLIMBED = 48
# About ten seconds of summing. Larger arrays off a lattice go without the figure.
_MOST_TERMS = 2e9
# Round grid angles lie on elements' very horizons, where rounding says which of them are lit.
_OFF_THE_GRID = 1e-8 * np.sqrt([2, 3, 5])


def highest_lobe(far_field: FarField) -> tuple[np.ndarray, float] | None:
    """Its direction and level in dB, or None if the pattern is not known everywhere."""
    array, lattice = far_field.view.array, far_field.view.lattice
    size = true_aperture(array)
    axes, extents = principal_axes(array.positions)
    pole, step = np.array([0.0, 0, 1]), 1 / (_PER_LOBE * size)
    if not array.element.is_whole:
        return None
    is_line = (array.is_uniform and extents[1] < 1e-9) or (lattice is not None and lattice.is_line)
    if is_line:
        pole, (vectors, levels) = axes[0], _about_line(far_field, axes[0], step)
    elif lattice is not None:
        pole, (vectors, levels) = axes[2], _about_lattice(far_field, lattice, axes)
    elif 2 * (3.6 * size + 16) ** 2 * len(array) < _MOST_TERMS:
        vectors, levels = _over_sphere(far_field, step)
    else:
        return None

    def terrain(trials: np.ndarray) -> Search[tuple[np.ndarray, np.ndarray]]:
        found = yield from levels_towards(trials)
        return found, np.ones(found.shape, bool)

    starts = unit(vectors[highest(levels, _MOST_CLIMBED, _WITHIN_DB)] + _OFF_THE_GRID)
    steps = np.full((len(starts), 2), step)
    if is_line:
        steps[:, 1] = 0.05
    search = climb(terrain, starts, np.broadcast_to(pole, starts.shape), steps, patience=5)
    tops, heights = finished(search, far_field.levels)
    return tops[heights.argmax()], float(heights.max())


def _about_line(
    far_field: FarField, axis: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The array factor is constant round the axis, so each cone needs only the element's best."""
    array = far_field.view.array
    angles = np.linspace(0, np.pi, int(np.pi / step) + 1)[:, None]
    ring = circle(int(72 * max(array.element.size, 1)))[:-1] @ np.stack(perpendiculars(axis))
    cones = np.cos(angles) * axis + np.sin(angles) * ring[0]
    factor = far_field.array_factor.magnitude(cones)
    # On a long line only the factor's own peaks matter.
    keep = highest(factor, 4096, np.inf)
    vectors = np.cos(angles[keep, None]) * axis + np.sin(angles[keep, None]) * ring
    element = abs(shared_field(array, vectors.reshape(-1, 3))).reshape(vectors.shape[:2])
    best = np.arange(len(keep)), element.argmax(axis=1)
    return vectors[best], decibels(factor[keep] * element[best])


def _about_lattice(
    far_field: FarField, lattice: Lattice, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bins of an FFT on both sides of the plane, whose normal is the last of the `axes`."""
    rows, columns = (scipy.fft.next_fast_len(max(_PER_LOBE * n, 128)) for n in lattice.shape)
    table = np.zeros(lattice.shape, complex)
    table[tuple(lattice.cells.T)] = far_field.weights
    own = Lattice(lattice.origin, lattice.basis @ axes.T, lattice.cells)
    points, bins = bin_directions(own, (rows, columns))
    factor = abs(scipy.fft.fft2(table, (rows, columns))).T.ravel()[bins]
    keep = np.argpartition(-factor, min(len(factor) - 1, 2**16))[: 2**16]
    points, factor = points[keep], factor[keep]
    height = np.sqrt(np.maximum(1 - (points**2).sum(axis=1), 1e-12))
    vectors = np.r_[np.c_[points, height], np.c_[points, -height]] @ axes
    levels = decibels(np.tile(factor, 2) * shared_field(far_field.view.array, vectors))
    # One start for each cell of half a lobe, so that a broad lobe does not take them all.
    order = highest(levels, 4096, _WITHIN_DB)
    cells = vectors[order] * 2 * true_aperture(far_field.view.array) + 0.5
    first = order[best_in_cells(cells, levels[order])]
    return vectors[first], levels[first]


def _over_sphere(far_field: FarField, step: float) -> tuple[np.ndarray, np.ndarray]:
    lobe = min(np.degrees(step), 2.0)
    theta, phi = Sphere(lobe, (lobe, lobe), flat=False).grid_axes(1)
    vectors, levels = [], []
    for first, power in far_field.strips(theta, phi, polar=True):
        i, j = grid_maxima(power)
        vectors.append(directions(first[i], phi[j]))
        levels.append(decibels(np.sqrt(power[i, j])))
    return np.concatenate([*vectors, directions([90.0])]), np.concatenate([*levels, [-400]])
