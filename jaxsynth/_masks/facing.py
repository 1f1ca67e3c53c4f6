"""The way that an array faces, and the angles that a cut covers on that account."""

from dataclasses import replace

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.places import Span
from jaxsynth._runtime.errors import InputError

WHOLE_TURN = (-180.0, 180.0)
# Positions rounded in a file stay this near to their line, in wavelengths.
_STRAIGHT = 1e-3
# A table's edge is found to one over this many degrees.
_FINE = 10


def meridian_bounds(mask: Mask, array: AntennaArray) -> Span:
    """90 degrees each side of the way that the array faces, widened to hold every region.

    A beam outside that half needs both of its own sides checked, so it takes the whole turn.
    """
    facing = _facing_deg(array, mask.phi)
    if facing is None:
        return WHOLE_TURN
    ways = np.array([facing, facing - np.copysign(180, facing)])
    if mask.over == "elevation":
        ways = (270 - ways) % 360 - 180
    front, back = ((way - 90, way + 90) for way in ways.tolist())
    beams = [beam.span or beam.at for beam in mask.beams]
    # Isotropic elements seen as a line have two broadsides alike, and the beam picks one.
    seen = principal_axes(array.positions @ np.stack([directions(90, mask.phi), [0, 0, 1]]).T)[1]
    if array.is_isotropic and facing and seen[1] < _STRAIGHT and _widened(back, beams) == back:
        front = front if _widened(front, beams) == front else back
    if _widened(front, beams) != front:
        return WHOLE_TURN
    low, high = _widened(front, _limits(mask))
    return (low, high) if high - low < 360 else WHOLE_TURN


def where_tabulated(cut: Cut, mask: Mask, array: AntennaArray) -> Cut:
    """The part of a cut that the element's table holds. It must be one piece, with every region."""
    element, regions = array.element, [beam.span or beam.at for beam in mask.beams]
    if not isinstance(element, TablePattern) or element.is_whole or not regions[0]:
        return cut
    middle = float(cut.wrapped(np.mean(regions[0], keepdims=True))[0])
    ends = np.round(middle) + WHOLE_TURN if cut.bounds == WHOLE_TURN else cut.bounds
    angles = np.unique(np.r_[ends, np.arange(*np.ceil(np.multiply(ends, _FINE))) / _FINE])
    frames = element.frames_among(array.frames)
    vectors = np.asarray(cut.directions(angles[:, None]))
    is_held = np.all([element.covers(vectors @ own) for own in frames], axis=0)
    edges = np.flatnonzero(np.diff(np.r_[0, is_held, 0])).reshape(-1, 2)
    spans = [(float(angles[first]), float(angles[last - 1])) for first, last in edges]
    if is_held.all() or not (spans := [span for span in spans if span[0] < span[1]]):
        return cut
    if len(spans) > 1 or _widened(spans[0], regions + _limits(mask)) != spans[0]:
        raise InputError(
            f"mask reaches past the element's pattern, which is tabulated only for {cut.over} "
            f"{' and '.join(f'{low:g} to {high:g}' for low, high in spans)}. Extend the table, "
            "or keep the mask and the table to one piece."
        )
    return replace(cut, bounds=spans[0], is_shortened=True)


def _limits(mask: Mask) -> list[tuple[float, ...] | None]:
    spans: list[tuple[float, ...] | None] = [r.span for r in (*mask.sidelobes, *mask.fills)]
    return spans + [(at,) for nulls in mask.nulls for at in np.ravel(nulls.at)]


def _widened(front: Span, regions: list[tuple[float, ...] | None]) -> Span:
    """The least span that holds `front` and each region, taken on its nearest turn."""
    ends = np.array([(angles[0], angles[-1]) for angles in regions if angles]).reshape(-1, 2)
    ends = ends - 360 * np.round((ends.mean(axis=1, keepdims=True) - np.mean(front)) / 360)
    return float(ends.min(initial=front[0])), float(ends.max(initial=front[1]))


def _facing_deg(array: AntennaArray, phi: float) -> float | None:
    """The signed theta that the array faces in the plane at `phi`, if it faces any."""
    plane = np.stack([directions(90, phi), [0, 0, 1]])
    across, up = plane @ array.frames[:, :, 2].mean(axis=0)
    extents = np.ptp(array.positions, axis=0)
    if extents[:2].max() < _STRAIGHT < extents[2]:
        return -90.0 if across < -1e-6 else 90.0
    faces_none = np.hypot(across, up) < 1e-6
    # These patterns do not turn with the normal, so a default one says nothing.
    unturned = array.is_isotropic or array.element.is_individual
    unstated = faces_none or np.allclose(array.frames[:, :, 2], [0, 0, 1])
    if unturned and unstated:
        axes, seen = principal_axes(array.positions @ plane.T)
        if seen[1] < _STRAIGHT < seen[0] and (array.is_isotropic or not faces_none):
            slope = round(float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))), 6)
            return 90 - (90 + slope) % 180
    return None if faces_none else round(float(np.degrees(np.arctan2(across, up))), 6) + 0.0
