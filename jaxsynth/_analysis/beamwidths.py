"""Half-power beamwidths, for an array in any orientation."""

from collections.abc import Callable

import numpy as np
import shapely

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import convex_hull, principal_axes
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import aperture
from jaxsynth._masks.surfaces import AzEl
from jaxsynth._runtime.complexes import decibels

_HALF_POWER_DB = 10 * np.log10(2)
# Peaks within this many dB are level, as the verifier finds none more closely.
_LEVEL_DB = 0.005
# Two cuts whose cosine is over this measure much the same width, as they do at end-fire.
_TOO_ALIKE = 0.9


def beamwidths(check: ViewCheck) -> dict[str, float]:
    """In degrees: along a cut, or on the great circles from the peak to the array's two axes."""
    # Of beams that are level, as a difference beam's lobes are, the first is measured.
    peaks = (beam.peak for beam in check.beams)
    centre = next(p for p in peaks if p.values[0] > check.reference_db - _LEVEL_DB).points[0]
    domain = check.view.domain
    if isinstance(domain, Cut):
        return {"beamwidth_deg": _width(check, lambda a: domain.directions(centre + a[:, None]))}
    peak, widths = domain.directions(centre), {}
    ways = (
        zip(domain.labels, domain.across(peak), strict=True)
        if isinstance(domain, AzEl)
        else zip("uv", _tangents(check.view.array, peak), strict=True)
    )
    for name, tangent in ways:

        def circle(angles: np.ndarray, tangent: np.ndarray = tangent) -> np.ndarray:
            return np.c_[np.cos(np.radians(angles)), np.sin(np.radians(angles))] @ [peak, tangent]

        widths[f"beamwidth_{name}_deg"] = _width(check, circle)
    return widths


def _tangents(array: AntennaArray, peak: np.ndarray) -> np.ndarray:
    """The ways from the peak towards the two axes, kept well apart."""
    axes = _own_axes(array, peak)
    tangents = axes - np.outer(axes @ peak, peak)
    lengths = np.linalg.norm(tangents, axis=1)
    if lengths.min() < 1e-3 or abs(tangents[0] @ tangents[1]) > _TOO_ALIKE * lengths.prod():
        clearer = int(lengths[1] > lengths[0] + 1e-9)
        tangents[1 - clearer] = np.cross(peak, tangents[clearer])
    return unit(tangents)


def _own_axes(array: AntennaArray, peak: np.ndarray) -> np.ndarray:
    """A line's axis or a panel's sides, or else the x and y of the elements that face the peak."""
    if len(array.frames) > 1:
        facing = np.maximum(array.frames[:, :, 2] @ peak, 0) + 1e-9
        mean = np.tensordot(facing / facing.sum(), array.frames, 1).T[:2]
        seen = np.linalg.norm(np.cross(mean, peak), axis=1)
        return mean if seen.max() > 0.1 else np.eye(3)[:2]
    x, y, z = array.frames[0].T
    axes, extents = principal_axes(array.positions)
    if extents[2] > 1e-3 or extents[0] < 1e-3:
        return np.stack([x, y])
    if extents[1] < 1e-3:
        side, normal = axes[0], peak if np.linalg.norm(np.cross(peak, axes[0])) > 1e-3 else y + z
    else:
        normal = axes[2]
        side = _panel_side(array.positions, axes[:2])
        if side is None:
            side = np.cross(np.cross(normal, x if abs(x @ normal) < 0.9 else z), normal)
    sides = unit(np.stack([side, np.cross(normal, side)]))
    # The side that lies nearer to the elements' x, and further from their y, is u.
    nearness = abs(sides @ np.stack([x, y], axis=1))
    return sides if nearness.trace() >= nearness[::-1].trace() - 1e-9 else sides[::-1]


def _panel_side(positions: np.ndarray, plane: np.ndarray) -> np.ndarray | None:
    """The direction of one side, if the outline is a rectangle."""
    hull = convex_hull(positions @ plane.T)
    box = shapely.oriented_envelope(hull)
    if hull.area < 0.99 * box.area:
        return None
    first, second = shapely.get_coordinates(box)[:2]
    return (second - first) @ plane


def _width(check: ViewCheck, path: Callable[[np.ndarray], np.ndarray]) -> float:
    step = np.degrees(1 / aperture(check.view.array)) / 32

    def drop_db(angles: np.ndarray) -> np.ndarray:
        return check.reference_db - decibels(check.far_field.magnitude(path(angles)))

    def reach(sign: int) -> float:
        for start in np.arange(0, 180, 255 * step):
            angles = start + step * np.arange(256)
            for k in np.flatnonzero(drop_db(sign * angles) > _HALF_POWER_DB)[:1]:
                # A finer pass, since the pattern may fall off a horizon within the step.
                angles = np.linspace(angles[k] - step, angles[k], 129)
                drops = drop_db(sign * angles)
                pair = np.argmax(drops[1:] > _HALF_POWER_DB) + np.arange(2)
                return float(np.interp(_HALF_POWER_DB, drops[pair], angles[pair]))
        return np.nan

    return reach(1) + reach(-1)
