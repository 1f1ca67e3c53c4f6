"""A mask's regions as geometry: the paths along their edges and the areas within."""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jaxsynth._geometry.directions import circle
from jaxsynth._masks.domains import Cut, Domain
from jaxsynth._masks.regions import Beam, Mask, Nulls, Sidelobes, Span
from jaxsynth._runtime.errors import InputError, located


class Kind(enum.Enum):
    BEAM = enum.auto()
    SIDELOBES = enum.auto()
    NULLS = enum.auto()
    CROSS_POLAR = enum.auto()
    WHOLE = enum.auto()
    """The whole domain, which must stay under 0 dB."""

    @property
    def is_limit(self) -> bool:
        """Whether it is an upper limit that the user has set."""
        return self not in (Kind.BEAM, Kind.WHOLE)


@dataclass(frozen=True, eq=False)
class Zone:
    """One region of a mask, or one part of a difference beam."""

    key: str
    """The region's key in the spec, such as "beam[0]"."""
    kind: Kind
    paths: list[np.ndarray]
    """Polylines, each of shape (corners, dimensions). One corner makes a point."""
    level: Callable[[np.ndarray], np.ndarray]
    """dB at points: the limit, or a beam's shape with its top at 0 dB."""
    area: Any = None
    outside: bool = False
    """Whether the zone is all that `area` is not."""
    region: Beam | Sidelobes | Nulls | None = None
    side: int = 0
    """-1 or 1 for the two lobes of a difference beam, which need only peak somewhere."""

    @property
    def beam(self) -> Beam | None:
        return self.region if self.kind is Kind.BEAM and isinstance(self.region, Beam) else None

    @property
    def name(self) -> str:
        """What the report calls it."""
        if self.side:
            return f"{self.key}.{'lower' if self.side < 0 else 'upper'}"
        is_own_null = self.kind is Kind.NULLS and isinstance(self.region, Beam)
        return f"{self.key}.null_db" if is_own_null else self.key

    @property
    def has_area(self) -> bool:
        return self.area is not None or self.outside

    @property
    def ripple_db(self) -> float:
        return 0.0 if self.beam is None else self.beam.ripple_db

    @property
    def peak_db(self) -> float:
        return 0.0 if self.beam is None else self.beam.level_db

    @property
    def is_pencil(self) -> bool:
        return self.beam is not None and self.beam.at is not None and not self.side

    @property
    def is_shaped(self) -> bool:
        return self.beam is not None and self.beam.at is None

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points of a two-dimensional domain lie in the zone's area."""
        inside = np.zeros(len(points), bool)
        if self.area is not None:
            low, high = np.reshape(self.area.bounds, (2, 2))
            u, v = points.T
            near = np.flatnonzero((u >= low[0]) & (u <= high[0]) & (v >= low[1]) & (v <= high[1]))
            shapely.prepare(self.area)
            inside[near] = shapely.contains_xy(self.area, u[near], v[near])
        return inside ^ self.outside

    def traced(self, step: float, *, corners: bool = True) -> list[np.ndarray]:
        """The paths with points at most `step` apart, through every corner or every sharp one."""
        return [subdivide(path, step, corners=corners) for path in self.paths]


def subdivide(path: np.ndarray, step: float, *, corners: bool = True) -> np.ndarray:
    if len(path) == 1:
        return path
    edges = np.diff(path, axis=0)
    lengths = np.linalg.norm(edges, axis=1)
    along = np.r_[0, np.cumsum(lengths)]
    knots = along
    if not corners:
        turning = np.sum(edges[1:] * edges[:-1], axis=1) < 0.995 * lengths[1:] * lengths[:-1]
        knots = along[np.r_[True, turning, True]]
    counts = np.r_[0, np.cumsum(np.ceil(np.diff(knots) / step))]
    stations = np.interp(np.arange(counts[-1] + 1), counts, knots)
    return np.stack([np.interp(stations, along, column) for column in path.T], axis=1)


def zones_of(mask: Mask, domain: Domain) -> list[Zone]:
    """The beams, the sidelobe regions, the nulls and last the whole domain."""
    beams, limits = [], []
    for k, beam in enumerate(mask.beams):
        with located(f"mask.beam[{k}]."):
            beams.append(beam_zone(f"beam[{k}]", beam, domain))
    for k, region in enumerate(mask.sidelobes):
        with located(f"mask.sidelobes[{k}]."):
            limits.append(_sidelobes(f"sidelobes[{k}]", region, domain, beams))
    for k, nulls in enumerate(mask.nulls):
        with located(f"mask.nulls[{k}]."):
            limits.append(_nulls(f"nulls[{k}]", nulls, domain))
    if max(beam.level_db for beam in mask.beams) != 0:
        raise InputError("mask.beam[0].level_db is relative to the highest beam. Leave one at 0.")
    for first, second in (*combinations(beams, 2), *product(beams, limits)):
        if _touch(first, second, domain):
            raise InputError(
                f"mask.{second.name} overlaps or touches mask.{first.name}. Leave a gap for the "
                "pattern to fall in. A span runs upward from its first angle to its second."
            )
    whole = Zone("peak", Kind.WHOLE, domain.rim(), constant(0), outside=domain.dimensions == 2)
    lobes, nulls_within = [], []
    for zone in beams:
        if zone.beam is not None and zone.beam.difference:
            lobes += _twin_lobes(
                zone, [other for other in beams + limits if other is not zone], domain
            )
            nulls_within.append(replace(zone, kind=Kind.NULLS, level=constant(zone.beam.null_db)))
        else:
            lobes.append(zone)
    return [*lobes, *limits, *nulls_within, whole]


def _twin_lobes(centre: Zone, others: list[Zone], domain: Domain) -> list[Zone]:
    """A difference beam's lobes, which reach from its null to the nearest other region."""
    assert centre.beam is not None
    at, way = centre.paths[0], np.eye(domain.dimensions)[int(centre.beam.difference == "v")]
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


def cross_polar_zones(mask: Mask, domain: Domain) -> list[Zone]:
    assert mask.cross_polar_db is not None
    whole = Zone("peak", Kind.WHOLE, [domain.rim()[0][:1]], constant(0))
    return [
        Zone(
            "cross_polar_db",
            Kind.CROSS_POLAR,
            domain.rim(),
            constant(mask.cross_polar_db),
            outside=domain.dimensions == 2,
        ),
        whole,
    ]


def constant(level_db: ArrayLike) -> Callable[[np.ndarray], np.ndarray]:
    return lambda points: np.full(len(points), np.ravel(level_db)[0], float)


def beam_zone(name: str, beam: Beam, domain: Domain) -> Zone:
    zone = partial(Zone, name, Kind.BEAM, region=beam)
    if beam.at is not None:
        return zone([domain.point(beam.at)[None]], constant(0))
    if beam.span is None:
        area = _outline(beam, domain)
        return zone(list(_paths(area.boundary)), constant(0), area)
    knots = np.array(beam.shape)[:, 0] if isinstance(beam.shape, tuple) else np.array(beam.span)
    knots = np.unique(np.clip(knots, *beam.span))
    top = beam.shape_db(np.r_[knots, np.linspace(*beam.span, 1025)]).max()
    return zone([domain.line(knots)], lambda points: beam.shape_db(domain.degrees(points)) - top)


def _sidelobes(name: str, region: Sidelobes, domain: Domain, beams: list[Zone]) -> Zone:
    zone = partial(Zone, name, Kind.SIDELOBES, region=region)
    if region.span is not None:
        span, levels = region.span, np.broadcast_to(region.level_db, 2)
        return zone(
            [domain.line(np.array(span))],
            lambda points: np.interp(domain.degrees(points), span, levels),
        )
    level = constant(region.level_db)
    if region.polygon is not None:
        area = _outline(region, domain)
        return zone(list(_paths(area.boundary)), level, area)
    if region.guard is None:
        area = _outline(region, domain)
        return zone(_around(area, domain), level, area, outside=True)
    if isinstance(domain, Cut):
        near = [(b.paths[0][0, 0] - region.guard, b.paths[0][-1, 0] + region.guard) for b in beams]
        paths, area = [domain.line(np.array(gap)) for gap in gaps(near, domain.bounds)], None
    else:
        area = shapely.union_all([domain.widened(_shape(b), region.guard) for b in beams])
        paths = _around(area, domain)
    if not paths:
        raise InputError(f"guard is {region.guard:g} and leaves no region. Give a smaller one.")
    return zone(paths, level, area, outside=area is not None)


def _nulls(name: str, nulls: Nulls, domain: Domain) -> Zone:
    rows = np.reshape(nulls.at, (-1, 1)).tolist() if domain.dimensions == 1 else nulls.at
    paths = [domain.point(at)[None] for at in rows]
    return Zone(name, Kind.NULLS, paths, constant(nulls.level_db), region=nulls)


def _outline(region: Beam | Sidelobes, domain: Domain) -> shapely.Geometry:
    if isinstance(domain, Cut):
        name = "contour" if region.contour else "polygon"
        raise InputError(f'{name} needs over = "uv" or "sphere", but over is {domain.over!r}.')
    return (
        domain.within_contour(region.contour) if region.contour else domain.outline(region.polygon)
    )


def _around(area: shapely.Geometry, domain: Domain) -> list[np.ndarray]:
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


def _shape(zone: Zone) -> shapely.Geometry:
    if zone.area is not None:
        return zone.area
    parts = [shapely.LineString(p) if len(p) > 1 else shapely.Point(p[0]) for p in zone.paths]
    return shapely.union_all(parts)


def gaps(spans: list[Span], bounds: Span) -> list[Span]:
    """The parts of `bounds` that no span covers, on any turn."""
    found, reached = [], bounds[0]
    for start, stop in sorted(
        (a + turn, b + turn) for a, b in spans for turn in (-720, -360, 0, 360)
    ):
        if reached < min(start, bounds[1]):
            found.append((reached, min(start, bounds[1])))
        reached = max(reached, stop)
    return found


def _touch(first: Zone, second: Zone, domain: Domain) -> bool:
    if domain.dimensions == 2:
        if second.outside:
            return not second.area.contains_properly(_shape(first))
        return _shape(first).distance(_shape(second)) < 1e-12
    return any(
        a[0, 0] <= b[-1, 0] + turn and b[0, 0] + turn <= a[-1, 0]
        for a, b in product(first.paths, second.paths)
        for turn in (-720, -360, 0, 360, 720)
    )
