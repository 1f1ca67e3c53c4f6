"""One pattern's samples. Each may slide within its own cell, to a lobe's peak or a ripple's dip."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxsynth._geometry.directions import perpendiculars
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Nulls, Sidelobes
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.view import View
from jaxsynth._sampling.sampler import about_pencil
from jaxsynth._solver.spaces import space_of

# Cells a lobe on a cut, and over an area, whose edges have twice as many.
_CUT_PER_LOBE, _AREA_PER_LOBE = 6, 4
# A path that turns by more than this cosine has a corner, where a sample stays. Beside it the cells
# are so many times smaller, and may turn by the last.
_STRAIGHT, _FINER, _ROUND = 0.98, 4, 0.85
# An area's edge is traced in steps of this share of a cell, to find how near it is.
_EDGE_STEP = 0.1


class Cells(NamedTuple):
    """A sample that has slid by δ lies at place + δ ways + δ₀² bend."""

    place: Any
    ways: Any
    bend: Any
    inward: Any
    """It stays in its zone while δ inward >= -1."""
    levels: Any
    """Shape (m, 2, 1 + 2 d): its level, and its share of the way along a span. Then their slopes
    and their second derivatives in δ.
    """
    zone: Any
    anchor: Any
    """The number of the beam or null that it moves with, from 1."""
    in_cone: Any
    is_covered: Any
    is_sought: Any

    @property
    def slides(self) -> np.ndarray:
        return self.ways.any(axis=(1, 2))

    def at(self, slid: Any) -> Any:
        return (
            self.place + (slid[..., None] * self.ways).sum(axis=-2) + slid[..., :1] ** 2 * self.bend
        )

    def levels_at(self, slid: Any) -> Any:
        size, slid = slid.shape[-1], slid[..., None, :]
        slopes, bends = self.levels[..., 1 : 1 + size], self.levels[..., 1 + size :]
        return self.levels[..., 0] + (slid * (slopes + slid * bends / 2)).sum(axis=-1)


def anchors_of(mask: Any) -> list[Beam | Nulls]:
    return [region for region in (*mask.beams, *mask.nulls) if region.at is not None]


def anchor_numbers(view: View) -> dict[int, int]:
    """Under each one's `id`, the row of its first direction in `TracedScene.anchors`."""
    regions = anchors_of(view.mask)
    counts = [np.size(region.at or ()) // view.domain.dimensions for region in regions]
    return dict(zip(map(id, regions), 1 + np.cumsum([0, *counts]), strict=False))


def is_guard(zone: Zone) -> bool:
    return isinstance(zone.region, Sidelobes) and zone.region.guard is not None


def contains(zone: Zone, points: Any) -> Any:
    """Which points lie in its area, or on a cut in its spans. They may be traced."""
    if points.shape[1] == 2:
        return zone.contains(points)
    spans = [(path[0, 0], np.ptp(path)) for path in zone.paths if len(path) > 1]
    starts, widths = np.reshape(spans, (-1, 2)).T
    return ((points - starts) % 360 <= widths).any(axis=1)


class CellMaker:
    """Where beams `may_move`, a guard's cells cover the domain, and are sorted at each solve."""

    def __init__(self, view: View, may_move: bool) -> None:
        self.view, self.may_move, self.space = view, may_move, space_of(view.domain)
        self.domain, self.size = view.domain, view.domain.dimensions
        self.step = view.domain.lobe / (_CUT_PER_LOBE if self.size == 1 else _AREA_PER_LOBE)
        self.on_edge = self.step / self.size
        self.first = anchor_numbers(view)

    def cells(self) -> Cells:
        *zones, whole = self.view.zones
        parts = [part for zone in zones for part in self._of(zone)]
        if not (self.view.is_side or (self.may_move and any(map(is_guard, zones)))):
            # In a beam that slopes, its own samples follow the ripples, and these the peak.
            held = [
                z
                for z in zones
                if (z.is_level if z.beam else z.kind.is_limit and z.unit is Unit.PEAK)
            ]
            rest = _joined(self._over(whole, whole))
            is_held = [contains(zone, self.space.charted(rest.place)) for zone in held]
            parts.append(
                Cells(*(column[~np.any([0 * rest.zone, *is_held], axis=0)] for column in rest))
            )
        return _joined(parts)

    def _of(self, zone: Zone) -> list[Cells]:
        space, whole, anchor = self.space, self.view.zones[-1], self.first.get(id(zone.region), 0)
        if isinstance(zone.region, Nulls):
            places = space.embedded(np.concatenate(zone.paths))
            return [self._made(zone, places, anchor + np.arange(len(places)))]
        if self.may_move and is_guard(zone):
            assert isinstance(zone.region, Sidelobes) and zone.region.guard is not None
            edges = [
                self._along(zone, path, self.first[id(beam)])
                for beam in self.view.mask.beams
                for path in space.around(
                    space.stated(np.array(beam.at)), zone.region.guard, self.on_edge
                )
            ]
            return [*edges, *self._over(zone, whole)]
        parts = self._over(zone, zone, anchor)
        if zone.is_pencil:
            cone, ring = map(space.embedded, about_pencil(self.view, zone))
            parts += [self._made(zone, cone, anchor, in_cone=True), self._made(whole, ring, anchor)]
        return parts

    def _over(self, zone: Zone, shape: Zone, anchor: int = 0) -> list[Cells]:
        """For `zone`, on the paths and over the area of `shape`."""
        is_rim = shape.kind in (Kind.WHOLE, Kind.CROSS_POLAR)
        paths = shape.traced(self.step if is_rim else self.on_edge, corners=False)
        parts = [self._along(zone, self.space.embedded(path), anchor) for path in paths]
        if not is_rim and not (edge := _joined(parts)).slides.all():
            parts.append(self._beside(edge.place[~edge.slides], zone, shape, anchor))
        if shape.knots is not None:
            parts.append(self._made(zone, self.space.embedded(shape.knots), anchor))
        return parts + ([self._within(zone, shape)] if shape.has_area else [])

    def _beside(self, corners: np.ndarray, zone: Zone, shape: Zone, anchor: int) -> Cells:
        """Smaller cells about a path's ends and corners, which no other sample reaches."""
        paths = map(self.space.embedded, shape.traced(self.on_edge / _FINER, corners=False))
        fine = _joined([self._along(zone, path, anchor, _ROUND) for path in paths])
        gaps = scipy.spatial.KDTree(corners).query(fine.place)[0]
        is_near = gaps < _FINER * np.linalg.norm(fine.ways[:, 0], axis=1)
        return Cells(*(column[is_near] for column in fine))

    def _along(self, zone: Zone, path: np.ndarray, anchor: int, least: float = _STRAIGHT) -> Cells:
        """On the parabola through each point and its neighbours."""
        is_closed = len(path) > 3 and np.allclose(path[0], path[-1])
        path = path[:-1] if is_closed else path
        ahead, behind = np.roll(path, -1, axis=0) - path, path - np.roll(path, 1, axis=0)
        lengths = np.linalg.norm(ahead, axis=1) * np.linalg.norm(behind, axis=1)
        slides = ((ahead * behind).sum(axis=1) > least * lengths)[:, None]
        ways = np.zeros((len(path), self.size, path.shape[1]))
        ways[:, 0] = slides * (ahead + behind) / 2
        return self._made(zone, path, anchor, ways, slides * (ahead - behind) / 2)

    def _within(self, zone: Zone, shape: Zone) -> Cells:
        domain, space = self.domain, self.space
        assert isinstance(domain, Disc)
        points = domain.scattered(_AREA_PER_LOBE)
        places = space.embedded(points := points[shape.contains(points)])
        ways = np.tile(np.diag(domain.lobes) / _AREA_PER_LOBE, (len(points), 1, 1))
        if not domain.flat:
            across = np.reshape(
                [perpendiculars(own) for own in domain.directions(points)], (-1, 2, 3)
            )
            ways = across[..., : places.shape[1]] * np.radians(domain.lobe_degrees) / _AREA_PER_LOBE
        edge = space.embedded(np.concatenate(shape.traced(_EDGE_STEP * self.step)))
        apart = places - edge[scipy.spatial.KDTree(edge).query(places)[1]]
        inward = np.einsum("mij,mj->mi", ways, apart) / ((apart**2).sum(axis=1)[:, None] + 1e-30)
        # A path of one point, as the sphere's far pole is, bounds nothing.
        return self._made(zone, places, 0, ways)._replace(inward=inward * (len(edge) > 1))

    def _made(
        self,
        zone: Zone,
        places: np.ndarray,
        anchor: Any,
        ways: np.ndarray | None = None,
        bend: np.ndarray | None = None,
        in_cone: bool = False,
    ) -> Cells:
        count, size = len(places), self.size
        ways = np.zeros((count, size, places.shape[1])) if ways is None else ways
        given = self.view.zones.index(zone), anchor, in_cone, zone.kind.is_coverage, not in_cone
        *numbers, is_sought = (np.broadcast_to(own, count) for own in given)
        if self.view.squinted is not None:
            is_sought = np.isclose(places, self.space.embedded(self.view.squinted)).all(axis=1)
        bend = 0 * places if bend is None else bend
        cells = Cells(places, ways, bend, np.zeros((count, size)), None, *numbers, is_sought)  # type: ignore[call-arg]

        def levels(slid: np.ndarray) -> np.ndarray:
            points = self.space.charted(cells.at(slid))
            return np.stack([zone.level(points), self._shares(zone, points)], axis=1)

        middle = levels(np.zeros(size))
        more, less = (np.stack([levels(s * way / 2) for way in np.eye(size)], -1) for s in (1, -1))
        bends = 4 * (more + less - 2 * middle[..., None])
        return cells._replace(levels=np.concatenate([middle[..., None], more - less, bends], -1))

    def _shares(self, zone: Zone, points: np.ndarray) -> np.ndarray:
        span = getattr(zone.region, "span", None)
        return (
            np.interp(self.domain.degrees(points), span, [0, 1]) if span else np.zeros(len(points))
        )


def _joined(parts: list[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))
