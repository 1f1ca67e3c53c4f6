"""Where a region lies in a domain, as a Shapely geometry and as the paths along its edges."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import shapely

from jaxsynth._geometry.directions import circle
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.limits import Placed
from jaxsynth._masks.places import Span
from jaxsynth._masks.surfaces import Disc, Sphere
from jaxsynth._masks.zones import Zone
from jaxsynth._runtime.errors import InputError

# A box's sides are chords this many degrees long, which stray from it by under 0.001 degree.
_BOX_STEP = 0.25


def outline_of(region: Beam | Placed, domain: Domain) -> shapely.Geometry:
    """A polygon, the inside of a contour, or a box, which may be as thin as a line or a point."""
    if region.azimuth or region.elevation:
        if not isinstance(domain, Sphere):
            remedy = "On a cut, give span." if isinstance(domain, Cut) else "Set over."
            name = "azimuth" if region.azimuth else "elevation"
            raise InputError(f'{name} needs over = "az-el", but over is {domain.over!r}. {remedy}')
        return _box(region.azimuth or (-180, 180), region.elevation or (-90, 90), domain)
    if isinstance(domain, Cut):
        name = "contour" if region.contour else "polygon"
        raise InputError(f'{name} needs over = "uv" or "sphere", but over is {domain.over!r}.')
    return (
        domain.within_contour(region.contour) if region.contour else domain.outline(region.polygon)
    )


def _box(azimuth: Span, elevation: Span, domain: Disc) -> shapely.Geometry:
    phi = np.linspace(*azimuth, int((azimuth[1] - azimuth[0]) / _BOX_STEP) + 2)
    outer, inner = (domain.from_polar(np.c_[0 * phi + 90 - edge, phi]) for edge in elevation)
    if azimuth[0] == azimuth[1] or elevation[0] == elevation[1]:
        points = outer if elevation[0] == elevation[1] else np.stack([outer[0], inner[0]])
        return (
            shapely.LineString(points) if np.ptp(points, axis=0).any() else shapely.Point(*outer[0])
        )
    if azimuth[1] - azimuth[0] == 360:
        return shapely.Polygon(outer[:-1], [inner[:-1]] if elevation[1] < 90 else [])
    return shapely.Polygon(np.r_[outer, inner[::-1] if elevation[1] < 90 else [[0, 0]]])


def edges_and_area(shape: shapely.Geometry) -> tuple[list[np.ndarray], shapely.Geometry | None]:
    return (list(_paths(shape.boundary)), shape) if shape.area else (list(_paths(shape)), None)


def edges_around(area: shapely.Geometry, domain: Domain) -> list[np.ndarray]:
    """The edges of all of a domain that is outside `area`."""
    (rim,) = domain.rim()
    if len(rim) > 1:
        return list(_paths(shapely.Polygon(rim).difference(area).boundary))
    inner = area.boundary.intersection(shapely.Polygon(180 * circle(720)))
    return [
        *_paths(shapely.line_merge(inner)),
        *([] if area.intersects(shapely.Point(rim[0])) else [rim]),
    ]


def _paths(lines: shapely.Geometry) -> Iterator[np.ndarray]:
    for line in shapely.get_parts(lines):
        if not line.is_empty:
            yield shapely.get_coordinates(shapely.remove_repeated_points(line))


def shape_of(zone: Zone) -> shapely.Geometry:
    if zone.area is not None:
        return zone.area
    parts = [shapely.LineString(p) if len(p) > 1 else shapely.Point(p[0]) for p in zone.paths]
    return shapely.union_all(parts)


def touch(first: Zone, second: Zone, domain: Domain) -> bool:
    if domain.dimensions == 2:
        if second.inside is not None:
            return bool(second.contains(np.concatenate(first.paths)).any())
        if second.outside:
            return not second.area.contains_properly(shape_of(first))
        return shape_of(first).distance(shape_of(second)) < 1e-12
    return any(
        a[0, 0] <= b[-1, 0] + turn and b[0, 0] + turn <= a[-1, 0]
        for a, b in product(first.paths, second.paths)
        for turn in (-720, -360, 0, 360, 720)
    )
