"""From a mask's regions to its zones in a domain.

Levels are partial functions, since a design that held a closure could not be pickled.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np
import shapely

from jaxsynth._geometry.directions import angles
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.cones import envelope_zones, pointing_cone
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.limits import Fill, Nulls, Sidelobes
from jaxsynth._masks.mask import CROSS_POLAR_KEYS, Mask
from jaxsynth._masks.outlines import edges_and_area, edges_around, outline_of, shape_of, touch
from jaxsynth._masks.places import Span
from jaxsynth._masks.shapes import LevelMap, is_map, isoflux_edge
from jaxsynth._masks.surfaces import AzEl, Disc
from jaxsynth._masks.zones import Constant, Kind, OfPoints, Zone, gaps
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import namespace, updated

# Points along a shape among which its highest and lowest levels are sought.
_SHAPE_POINTS = 1025
# A path that comes within these degrees of +z passes through it, between two of its points.
_NEAR_ZENITH = 1.0
# A map may fall this share of its width short of its beam, as rounded corners do.
_MAP_SLACK = 2e-3


def zones_of(mask: Mask, domain: Domain, diameter: float, may_touch: bool = False) -> list[Zone]:
    """The beams, the fills, the sidelobe regions, the nulls, the cross-polar limits and the whole.

    `diameter` is the aperture's, on which the start of some envelopes depends.
    """
    aimed: list[Beam | Nulls] = [*mask.beams, *mask.nulls]
    if any(region.traced_at is not None for region in aimed):
        raise InputError("mask has a direction that is traced. Only a jaxsynth.Solver takes one.")
    beams, fills, limits = [], [], []
    pointing = max(beam.pointing for beam in mask.beams)
    for k, beam in enumerate(mask.beams):
        with located(f"mask.beam[{k}]."):
            beams.append(beam_zone(f"beam[{k}]", beam, domain))
    for k, fill in enumerate(mask.fills):
        with located(f"mask.fill[{k}]."):
            fills.append(_placed(f"fill[{k}]", Kind.FILL, fill, domain, pointing))
    for k, region in enumerate(mask.sidelobes):
        with located(f"mask.sidelobes[{k}]."):
            limits += _sidelobes(f"sidelobes[{k}]", region, domain, beams, pointing, diameter)
    for k, nulls in enumerate(mask.nulls):
        with located(f"mask.nulls[{k}]."):
            limits.append(_nulls(f"nulls[{k}]", nulls, domain))
    if max(beam.level_db for beam in mask.beams) != 0:
        raise InputError("mask.beam[0].level_db is relative to the highest beam. Leave one at 0.")
    crossed = [replace(own, kind=Kind.CROSS_POLAR) for own in limits if own.component == "cross"]
    limits = [zone for zone in limits if zone.component != "cross"]
    if not may_touch:
        _check_apart(beams, limits, domain)
    whole = Zone("peak", Kind.WHOLE, domain.rim(), Constant(0), outside=domain.dimensions == 2)
    lobes, nulls_within = [], []
    for zone in beams:
        if zone.beam is not None and zone.beam.difference:
            lobes += _twin_lobes(
                zone, [other for other in beams + limits if other is not zone], domain
            )
            nulls_within.append(replace(zone, kind=Kind.NULLS, level=Constant(zone.beam.null_db)))
        else:
            lobes.append(zone)
    return [*lobes, *fills, *limits, *nulls_within, *crossed, *_cross_polar(mask, domain), whole]


def _check_apart(beams: list[Zone], limits: list[Zone], domain: Domain) -> None:
    """A beam with no ripple limit may overlap other beams, as zones of coverage do."""
    pairs = [(a, b) for a, b in combinations(beams, 2) if not (a.is_free or b.is_free)]
    for first, second in (*pairs, *product(beams, limits)):
        if touch(first, second, domain):
            about_spans = " A span runs upward from its first angle to its second."
            raise InputError(
                f"mask.{second.name} overlaps or touches mask.{first.name}. Leave a gap for the "
                f"pattern to fall in.{about_spans * isinstance(domain, Cut)}"
            )


def _twin_lobes(centre: Zone, others: list[Zone], domain: Domain) -> list[Zone]:
    """A difference beam's lobes, which reach from its null to the nearest other region."""
    assert centre.beam is not None
    at = centre.paths[0]
    way = domain.ways(at[0])[int(centre.beam.difference == "v")]
    apart = [
        path - at
        for zone in others
        if zone.kind is not Kind.NULLS
        for path in zone.traced(domain.lobe / 8)
    ]
    if isinstance(domain, Cut):
        apart = [(offsets + 180) % 360 - 180 for offsets in apart]
    reach = min([5 * domain.lobe, *(np.linalg.norm(offsets, axis=1).min() for offsets in apart)])
    lobes = []
    for side in (-1, 1):
        path = at + side * reach * np.linspace(0.05, 0.95, 19)[:, None] * way
        if domain.holds(path).sum() < 2:
            raise InputError(
                f"mask.{centre.name}.at leaves no room for a lobe on both sides. Move it inward."
            )
        lobes.append(
            replace(
                centre,
                paths=[path[domain.holds(path)][[0, -1]]],
                side=side,
            )
        )
    return lobes


def _cross_polar(mask: Mask, domain: Domain) -> list[Zone]:
    rim, outside = domain.rim(), domain.dimensions == 2
    return [
        Zone(
            CROSS_POLAR_KEYS[unit], Kind.CROSS_POLAR, rim, Constant(own), outside=outside, unit=unit
        )
        for unit, own in mask.cross_polar.items()
    ]


def beam_zone(key: str, beam: Beam, domain: Domain) -> Zone:
    zone = Zone(key, Kind.BEAM, [], Constant(0), region=beam)
    if beam.at is not None:
        zone = replace(zone, paths=[domain.point(beam.at)[None]])
        return replace(
            zone, cone=pointing_cone(zone, beam.pointing, domain) if beam.pointing else None
        )
    if beam.min_elevation is not None:
        beam = _to_its_edge(beam, domain)
    zone = _on_span(zone, beam, domain) if beam.span else _on_area(zone, beam, domain)
    return _widened(zone, beam.pointing, domain) if beam.pointing else zone


def _to_its_edge(beam: Beam, domain: Domain) -> Beam:
    """An isoflux beam with the outline that its least elevation gives."""
    edge = isoflux_edge(beam.height_km or 0, beam.min_elevation or 0)
    if not isinstance(domain, Cut):
        return updated(beam, contour=((0.0, edge),))
    if domain.over != "theta":
        raise InputError(f'min_elevation needs over = "uv" or "theta", not {domain.over!r}.')
    return updated(beam, span=(-edge, edge))


def _on_span(zone: Zone, beam: Beam, domain: Domain) -> Zone:
    assert beam.span is not None
    corners = np.array(beam.shape)[:, 0] if isinstance(beam.shape, tuple) else np.array(beam.span)
    zone = replace(zone, paths=[domain.line(np.unique(np.clip(corners, *beam.span)))])
    if beam.shape == "isoflux":
        return _off_zenith(zone, beam, domain)
    return _shaped(zone, beam, domain.degrees, np.array(beam.span))


def _on_area(zone: Zone, beam: Beam, domain: Domain) -> Zone:
    paths, area = edges_and_area(outline_of(beam, domain))
    zone = replace(zone, paths=paths, area=area)
    assert isinstance(domain, Disc)
    if is_map(beam.shape):
        return _mapped(zone, np.array(beam.shape), domain)
    if beam.elevation and beam.shape != "isoflux":
        return _shaped(zone, beam, partial(_elevation, domain), np.array(beam.elevation))
    return zone if beam.shape == "flat" else _off_zenith(zone, beam, domain)


def _elevation(domain: Disc, points: np.ndarray) -> np.ndarray:
    return 90 - _theta(domain, points)


def _theta(domain: Domain, points: np.ndarray) -> np.ndarray:
    return angles(domain.directions(points))[0]


def _off_zenith(zone: Zone, beam: Beam, domain: Domain) -> Zone:
    """With a shape in the angle from +z."""
    theta = partial(_theta, domain)
    edge = theta(np.concatenate(zone.traced(domain.lobe / 24)))
    ends = np.array([edge.min(), edge.max()])
    if edge.min() < _NEAR_ZENITH or (zone.has_area and zone.contains(np.zeros((1, 2)))[0]):
        ends[0] = 0
    if beam.shape == "isoflux" and ends[1] > 90:
        raise InputError("shape 'isoflux' has nadir at +z, and the beam looks away from the Earth.")
    beam.check_shape_over(ends[0], ends[1] - 1e-6)
    return _shaped(zone, beam, theta, ends)


def _shaped(zone: Zone, beam: Beam, degrees: OfPoints, ends: np.ndarray) -> Zone:
    """With a shape along one angle, which is held past its `ends`."""
    if beam.shape == "flat":
        return zone
    corners = np.array(beam.shape)[:, 0] if isinstance(beam.shape, tuple) else ends
    levels = beam.shape_db(
        np.r_[np.clip(corners, *ends), np.linspace(ends[0], ends[1], _SHAPE_POINTS)]
    )
    top = levels.max()
    level = partial(_shape_level, beam, degrees, ends, top)
    return replace(zone, level=level, bottom_db=float(levels.min() - top))


def _shape_level(
    beam: Beam, degrees: OfPoints, ends: np.ndarray, top: float, points: np.ndarray
) -> np.ndarray:
    if (xp := namespace(points)) is np:
        return beam.shape_db(np.clip(degrees(points), *ends)) - top
    table = np.linspace(ends[0], ends[1], 8 * _SHAPE_POINTS)
    return xp.interp(degrees(points), table, beam.shape_db(table) - top)


def _mapped(zone: Zone, rows: np.ndarray, domain: Disc) -> Zone:
    """With a shape from a table in the domain's own coordinates."""
    points = domain.from_coordinates(rows[:, :2])
    plane = partial(_plane, domain, np.ptp(rows[:, 0]) / 2 + rows[:, 0].min())
    table = LevelMap(rows[:, :2] if isinstance(domain, AzEl) else points, rows[:, 2])
    edge = np.concatenate(zone.traced(domain.lobe / 24))
    short = shapely.distance(table.hull, shapely.points(plane(edge)))
    if short.max() > _MAP_SLACK * table.hull.area**0.5:
        where = ", ".join(f"{x:.4g}" for x in domain.coordinates(edge[short.argmax()]))
        raise InputError(f"shape does not reach the beam's edge at ({where}). Extend the table.")
    knots = points[zone.contains(points)]
    levels = table(plane(np.r_[edge, knots]))
    top = levels.max()
    level = partial(_map_level, table, plane, top)
    return replace(zone, level=level, knots=knots, bottom_db=float(levels.min() - top))


def _plane(domain: Disc, middle: float, points: np.ndarray) -> np.ndarray:
    """Where a table's rows are straight."""
    return domain.az_el(points, middle) if isinstance(domain, AzEl) else points


def _map_level(table: LevelMap, plane: OfPoints, top: float, points: np.ndarray) -> np.ndarray:
    return table(plane(points)) - top


def _widened(zone: Zone, degrees: float, domain: Domain) -> Zone:
    if isinstance(domain, Cut):
        (path,), reach = zone.paths, domain.reach(degrees)
        reach = min(reach, (360 - np.ptp(path)) / 2)
        return replace(zone, paths=[np.r_[path[:1] - reach, path, path[-1:] + reach]])
    paths, area = edges_and_area(domain.widened_by_angle(shape_of(zone), degrees))
    return replace(zone, paths=paths, area=area)


def _placed(
    key: str, kind: Kind, region: Sidelobes | Fill, domain: Domain, pointing: float
) -> Zone:
    """Only a polygon is a place on the ground, which a pointing error moves."""
    zone = partial(Zone, key, kind, region=region, unit=region.unit)
    if region.span is None:
        paths, area = edges_and_area(outline_of(region, domain))
        own = zone(paths, Constant(region.level), area)
        return _widened(own, pointing, domain) if pointing and region.polygon is not None else own
    span, levels = region.span, np.broadcast_to(region.level, 2)
    return zone([domain.line(np.array(span))], partial(_ramp, domain, span, levels))


def _ramp(domain: Domain, span: Span, levels: np.ndarray, points: np.ndarray) -> np.ndarray:
    return namespace(points).interp(domain.degrees(points), np.array(span), levels)


def _sidelobes(
    key: str, region: Sidelobes, domain: Domain, beams: list[Zone], pointing: float, diameter: float
) -> list[Zone]:
    if region.envelope is not None:
        if len(beams) > 1 or beams[0].is_shaped:
            raise InputError("envelope is measured from one pencil beam. Give a single beam, at.")
        return envelope_zones(key, region, beams[0], domain, diameter)
    zone = partial(Zone, key, Kind.SIDELOBES, region=region, unit=region.unit)
    if region.contour is not None:
        area = outline_of(region, domain)
        return [zone(edges_around(area, domain), Constant(region.level), area, outside=True)]
    if region.guard is None:
        return [_placed(key, Kind.SIDELOBES, region, domain, pointing)]
    if isinstance(domain, Cut):
        near = [(b.paths[0][0, 0] - region.guard, b.paths[0][-1, 0] + region.guard) for b in beams]
        paths, area = [domain.line(np.array(gap)) for gap in gaps(near, domain.bounds)], None
    else:
        area = shapely.union_all([domain.widened(shape_of(b), region.guard) for b in beams])
        paths = edges_around(area, domain)
    if not paths:
        raise InputError(f"guard is {region.guard:g} and leaves no region. Give a smaller one.")
    return [zone(paths, Constant(region.level), area, outside=area is not None)]


def _nulls(key: str, nulls: Nulls, domain: Domain) -> Zone:
    rows = np.reshape(nulls.at, (-1, 1)).tolist() if domain.dimensions == 1 else nulls.at
    paths = [domain.point(at)[None] for at in rows]
    return Zone(key, Kind.NULLS, paths, Constant(nulls.level), region=nulls, unit=nulls.unit)
