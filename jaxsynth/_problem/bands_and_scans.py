"""One array and mask at other frequencies and scan angles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from shapely.affinity import translate

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.places import as_polygon, as_span
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import namespace, updated

MOST_PATTERNS = 64
# An array that is thinner than this along an axis, in wavelengths, is flat.
_FLAT = 1e-2


def listed_ratios(band: Any) -> list[float]:
    """The frequencies that a band lists, nearest to the array's own first."""
    if band is None:
        return [1.0]
    given = checks.finite("band", list(band) if isinstance(band, dict) else band).ravel().tolist()
    if not given or min(given) <= 0 or max(given) > 100:
        raise InputError(
            "band needs frequencies as ratios to the array's own, such as [0.95, 1, 1.05]."
        )
    return sorted(dict.fromkeys(given), key=lambda ratio: abs(ratio - 1))


def listed_aims(mask: Mask, domain: Domain, at: ArrayLike | None) -> list[list[float]]:
    """The directions that a scan lists besides the beam's own."""
    check_movable("scan", mask, domain)
    if at is None:
        return []
    targets = checks.finite("scan", at)
    if (
        not targets.size
        or (targets.ndim == 2 and targets.shape[1] != domain.dimensions)
        or targets.size % domain.dimensions
    ):
        raise InputError(
            f"scan needs {'angles' if domain.dimensions == 1 else 'pairs of coordinates'}, like "
            "the beam's own."
        )
    with located("scan."):
        home, rows = domain.point(middle_of(mask)), targets.reshape(-1, domain.dimensions).tolist()
        return [row for row in rows if not np.allclose(domain.point(row), home)]


def check_movable(key: str, mask: Mask, domain: Domain) -> None:
    beam, *others = mask.beams
    has_place = (
        beam.at or (beam.span and domain.dimensions == 1) or (beam.polygon and mask.over == "uv")
    )
    if others or beam.shape != "flat" or not has_place:
        raise InputError(
            f"{key} moves one beam: a pencil, a difference beam, a flat span on a cut or a polygon "
            "over uv."
        )


def moved_mask(array: AntennaArray, mask: Mask, domain: Domain, at: Sequence[float]) -> Mask:
    """With its beam at `at`. Guards and envelopes go with it, and other regions stay."""
    home, point = domain.point(middle_of(mask)), domain.point(at)
    stretch = float(stretch_at(array, domain, home, point))
    sidelobes = tuple(
        updated(region, guard=region.guard and float(widened(region.guard, stretch)))
        for region in mask.sidelobes
    )
    return updated(
        mask, beams=(_moved(mask.beams[0], at, point - home, stretch),), sidelobes=sidelobes
    )


def steering_to(
    array: AntennaArray, mask: Mask, domain: Domain, at: Sequence[float], leaders: np.ndarray
) -> np.ndarray:
    """Each subarray takes the phase of its centre, and phases are about the array's centre."""
    centres = subarray_centres(array.positions, leaders) - array.positions.mean(axis=0)
    home, there = (domain.directions(domain.point(place)) for place in (middle_of(mask), at))
    return np.exp(-2j * np.pi * centres @ (there - home))


def squinted(
    array: AntennaArray, home: np.ndarray, aims: np.ndarray, ratios: np.ndarray, pointing: float
) -> np.ndarray:
    """Where a scan's phase shifters put a beam at other frequencies, within `pointing` of its aim.

    All are unit vectors. On an array that is not flat they blur the beam, and it stays at its aim.
    """
    axes, extents = principal_axes(array.positions)
    along = axes[extents > _FLAT]
    if len(along) == 3:
        return aims
    beside, xp = aims - (aims @ along.T) @ along, namespace(aims)
    within = ((home + (aims - home) / ratios[..., None]) @ along.T) @ along
    rest = xp.maximum(1 - (within**2).sum(axis=-1, keepdims=True), 0)
    there = unit(
        within + beside * xp.sqrt(rest / ((beside**2).sum(axis=-1, keepdims=True) + 1e-30))
    )
    aside = there - aims * (cosine := (there * aims).sum(axis=-1, keepdims=True))
    sine = xp.linalg.norm(aside, axis=-1, keepdims=True)
    angle = xp.minimum(xp.arctan2(sine, cosine), np.radians(pointing))
    return aims * xp.cos(angle) + aside * xp.sin(angle) / (sine + 1e-30)


def subarray_centres(positions: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """For each element, the centre of the subarray that it is in."""
    if len(np.unique(leaders)) == len(leaders):
        return positions
    sums = np.zeros_like(positions)
    np.add.at(sums, leaders, positions)
    return sums[leaders] / np.bincount(leaders)[leaders, None]


def middle_of(mask: Mask) -> Sequence[float]:
    beam = mask.beams[0]
    if beam.polygon is not None:
        return beam.polygon.centroid.coords[0]
    return beam.at or (float(np.mean(beam.span or ())),)


def stretch_at(
    array: AntennaArray, domain: Domain, home: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """On a cut, how much the aperture shrinks from `home`. A beam in (u, v) keeps its width."""
    if not isinstance(domain, Cut):
        return np.ones(points.shape[:-1])

    def across(own: np.ndarray) -> np.ndarray:
        xp = namespace(own, array.positions)
        return xp.maximum(xp.ptp(domain.directions(own + 90) @ array.positions.T, axis=-1), 1e-3)

    return across(home) / across(points)


def widened(degrees: Any, stretch: Any) -> np.ndarray:
    """A half-width under a scan. It stops at its end-fire value, or it would hide other lobes."""
    xp = namespace(degrees, stretch)
    end_fire = xp.degrees(xp.arccos(1 - xp.minimum(xp.radians(degrees), 1)))
    return xp.minimum(degrees * stretch, xp.maximum(end_fire, degrees))


def _moved(beam: Beam, at: Sequence[float], shift: np.ndarray, stretch: float) -> Beam:
    if beam.at is not None:
        return updated(beam, at=tuple(at))
    if beam.span is not None:
        half = float(widened(np.ptp(beam.span) / 2, stretch))
        return updated(beam, span=as_span((at[0] - half, at[0] + half)))
    return updated(beam, polygon=as_polygon(translate(beam.polygon, *shift)))
