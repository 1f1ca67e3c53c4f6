"""A mask's zones as they lie at many scan directions at once, in pieces that a search can move on.

A patch takes coordinates t, in lobes, of shape (..., m, k), and aims of shape (..., dimensions).
What does not follow the beam gives the same directions for every aim, and ignores their shape.
Both may be traced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxsynth._geometry.directions import angles, directions
from jaxsynth._masks.cones import Ring, envelope_rings
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain, equivalent_diameter
from jaxsynth._masks.limits import Sidelobes
from jaxsynth._masks.outlines import edges_and_area
from jaxsynth._masks.surfaces import Disc, Sphere
from jaxsynth._masks.zones import Zone, sharp_corners, subdivide
from jaxsynth._problem.bands_and_scans import middle_of, stretch_at, widened
from jaxsynth._problem.view import View
from jaxsynth._runtime.pytree import namespace

# Draws that go to the horizon.
_AT_HORIZON = 0.15


class Placed(NamedTuple):
    vectors: np.ndarray
    level_db: np.ndarray
    """The zone's own, as `Zone.level` gives it."""
    inside: np.ndarray


Place = Callable[[np.ndarray, np.ndarray], Placed]


class Curve:
    """Paths end to end, a lobe apart, with the length along them as the coordinate."""

    def __init__(self, paths: list[np.ndarray], lobe: float, place: Place, follows: bool) -> None:
        """`place` takes points of the paths."""
        steps = [np.linalg.norm(np.diff(path, axis=0), axis=1) / lobe for path in paths]
        lasts = np.cumsum([len(path) for path in paths]) - 1
        self._along = np.concatenate([np.r_[1, own] for own in steps]).cumsum()
        self._ends = self._along[np.stack([np.r_[0, lasts[:-1] + 1], lasts])]
        self._corners, self._place, self.follows = np.concatenate(paths).T, place, follows
        self.kinks = self._along[np.concatenate([*map(sharp_corners, paths)])]

    @property
    def lobes(self) -> float:
        return float(self._along[-1])

    def points(self, t: np.ndarray) -> np.ndarray:
        xp = namespace(t)
        return xp.stack([xp.interp(t[..., 0], self._along, own) for own in self._corners], axis=-1)

    def at(self, t: np.ndarray, aims: np.ndarray) -> Placed:
        return self._place(self.points(t), aims)

    def bounds(self, t: np.ndarray) -> np.ndarray:
        """Shape (2, ..., k): the least and the greatest that each may move to."""
        xp = namespace(t)
        return xp.asarray(self._ends)[:, xp.searchsorted(self._ends[1, :-1], t - 0.5)]

    def grid(self, per_lobe: float) -> np.ndarray:
        ends = self._ends.T
        return np.concatenate([subdivide(np.unique(own)[:, None], 1 / per_lobe) for own in ends])

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        t = 0.5 + (rng.permutation(count) + rng.random(count))[:, None] / count * self.lobes
        return np.clip(t, *self.bounds(t))


@dataclass(frozen=True, eq=False)
class Sheet:
    """A box of a domain's points, of which the zone may be a part."""

    box: np.ndarray
    lobe: float
    place: Place
    follows: bool

    @property
    def lobes(self) -> float:
        return float(np.prod(1 + np.ptp(self.box, axis=0) / self.lobe))

    def at(self, t: np.ndarray, aims: np.ndarray) -> Placed:
        return self.place(t * self.lobe, aims)

    def bounds(self, t: np.ndarray) -> np.ndarray:
        return np.stack([np.broadcast_to(corner / self.lobe, t.shape) for corner in self.box])

    def grid(self, per_lobe: float) -> np.ndarray:
        axes = (
            np.linspace(a, b, 2 * int((b - a) * per_lobe / 2) + 3)
            for a, b in self.box.T / self.lobe
        )
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.uniform(self.box[0], self.box[1], (count, 2)) / self.lobe


@dataclass(frozen=True, eq=False)
class Dome:
    """All of a two-dimensional domain, in theta and phi. Its rim is then a bound."""

    domain: Disc
    place: Place
    follows = False

    @property
    def _reach(self) -> float:
        return self.domain.polar_reach / self.domain.lobe_degrees

    @property
    def lobes(self) -> float:
        radians = np.radians([self.domain.polar_reach, self.domain.lobe_degrees])
        return float(2 * np.pi * (1 - np.cos(radians[0])) / radians[1] ** 2)

    def at(self, t: np.ndarray, aims: np.ndarray) -> Placed:
        return self.place(self.domain.from_polar(t * self.domain.lobe_degrees), aims)

    def bounds(self, t: np.ndarray) -> np.ndarray:
        return np.stack([np.broadcast_to([s * self._reach, s * np.inf], t.shape) for s in (-1, 1)])

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        lowest = np.cos(np.radians(self.domain.polar_reach))
        shares = np.minimum(rng.random(count) * (1 + _AT_HORIZON * (lowest > -1)), 1)
        theta = np.degrees(np.arccos(1 - shares * (1 - lowest)))
        return np.c_[theta, rng.uniform(0, 360, count)] / self.domain.lobe_degrees


Patch = Curve | Sheet | Dome


def _on_points(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    return function(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])


class Patches:
    """Those of the zones of one unscanned view, in a `domain` that holds every scanned one's."""

    def __init__(self, view: View, domain: Domain, is_scanned: bool) -> None:
        self._view, self._domain, self._is_scanned = view, domain, is_scanned
        self._home = domain.point(middle_of(view.mask)) if is_scanned else np.zeros(0)

    def of(self, zone: Zone) -> list[Patch]:
        """An envelope's are all with the first of its zones."""
        region = zone.region
        if self._is_scanned and isinstance(region, Sidelobes):
            if region.envelope is not None:
                is_first = zone is next(own for own in self._view.all_zones if own.key == zone.key)
                return self._of_envelope(region) if is_first else []
            if region.guard is not None:
                return self._of_guard(zone, region.guard)
        follows = self._is_scanned and region is self._view.mask.beams[0]
        carry = self._with_beam if follows else self._in_place
        on_edge, within = (partial(self._carried, zone, carry, test) for test in (False, True))
        if zone.outside or zone.inside is not None:
            # The rim is one of the dome's own bounds.
            edges = [Curve(zone.paths, self._domain.lobe, on_edge, False)] if region else []
            return [self._everywhere(within), *edges]
        paths = self._domain.rim() if region is None else zone.paths
        patches: list[Patch] = [Curve(paths, self._domain.lobe, on_edge, follows)]
        if zone.area is not None:
            box = np.reshape(zone.area.bounds, (2, 2))
            patches.append(Sheet(box, self._domain.lobe, within, follows))
        return patches

    def of_peak(self, beam: Zone) -> list[Patch]:
        """Where a beam may peak."""
        if beam.cone is None or beam.beam is None:
            return self.of(beam)
        domain, pointing, centre = self._domain, beam.beam.pointing, beam.paths[0][0]
        if isinstance(domain, Cut):
            path = centre + domain.reach(pointing) * np.array([[-1], [1]])
            carry = self._with_beam if self._is_scanned else self._in_place
            place = partial(self._carried, beam, carry, False)
            return [Curve([path], domain.lobe, place, self._is_scanned)]

        def in_cone(offsets: np.ndarray, aims: np.ndarray) -> Placed:
            """A point outside it stands for the nearest on its edge."""
            off = (xp := namespace(offsets)).linalg.norm(offsets, axis=-1)
            turn = xp.degrees(xp.arctan2(offsets[..., 1], offsets[..., 0]))
            about = aims if self._is_scanned else centre
            return self._about(xp.stack([xp.minimum(off, pointing), turn], axis=-1), about)

        box = pointing * np.array([[-1.0, -1], [1, 1]])
        return [Sheet(box, domain.lobe_degrees, in_cone, self._is_scanned)]

    def _everywhere(self, place: Place) -> Patch:
        if isinstance(self._domain, Cut):
            return Curve(self._domain.rim(), self._domain.lobe, place, False)
        return Dome(self._domain, place)

    def _in_place(self, points: np.ndarray, aims: np.ndarray) -> np.ndarray:
        return points

    def _with_beam(self, points: np.ndarray, aims: np.ndarray) -> np.ndarray:
        domain, offsets = self._domain, points - self._home
        if isinstance(domain, Sphere):
            home, there = (self._frame(domain.directions(own)) for own in (self._home, aims))
            return domain.chart(domain.directions(points) @ home.T @ there)
        if isinstance(domain, Cut) and (span := self._view.mask.beams[0].span):
            half = (span[1] - span[0]) / 2
            growth = self._widened(half, aims) / half - 1
            offsets = offsets + offsets.clip(-half, half) * growth
        elif isinstance(domain, Cut) and self._view.mask.beams[0].difference:
            offsets = namespace(offsets).sign(offsets) * self._widened(abs(offsets), aims)
        return aims[..., None, :] + offsets

    def _widened(self, degrees: float | np.ndarray, aims: np.ndarray) -> np.ndarray:
        stretch = stretch_at(self._view.array, self._domain, self._home, aims)
        return widened(degrees, stretch[..., None, None])

    def _frame(self, vectors: np.ndarray) -> np.ndarray:
        assert isinstance(self._domain, Disc)
        rows = self._domain.across(vectors), vectors[..., None, :]
        return namespace(vectors).concatenate(rows, axis=-2)

    def _visible(self, points: np.ndarray) -> np.ndarray:
        return _on_points(self._domain.holds, points * (1 - 1e-12))

    def _carried(
        self,
        zone: Zone,
        carry: Callable[[np.ndarray, np.ndarray], np.ndarray],
        is_tested: bool,
        points: np.ndarray,
        aims: np.ndarray,
    ) -> Placed:
        there = carry(points, aims)
        inside = self._visible(there) | isinstance(self._domain, Cut)
        inside = inside & _on_points(zone.contains, points) if is_tested else inside
        return Placed(self._domain.directions(there), _on_points(zone.level, points), inside)

    def _of_guard(self, zone: Zone, guard: float) -> list[Patch]:
        domain, beam = self._domain, self._view.mask.beams[0]
        level = float(zone.level(zone.paths[0][:1])[0])
        if isinstance(domain, Sphere):
            ring = Ring(domain, self._home, (guard, 180))
            return self._of_ring(ring, lambda off: np.full(off.shape, level))
        if isinstance(domain, Cut):

            def reach(aims: np.ndarray) -> np.ndarray:
                own = self._widened(guard, aims)
                if beam.span is None:
                    return own
                half = self._widened((beam.span[1] - beam.span[0]) / 2, aims)
                return own + half + domain.reach(beam.pointing)

            def is_clear(points: np.ndarray, aims: np.ndarray) -> np.ndarray:
                return (abs((points - aims[..., None, :] + 180) % 360 - 180) >= reach(aims))[..., 0]

            def to_edge(sides: np.ndarray, aims: np.ndarray) -> np.ndarray:
                return aims[..., None, :] + sides * reach(aims)

            edges = [np.array([[-1.0]]), np.array([[1.0]])]
        else:

            def is_clear(points: np.ndarray, aims: np.ndarray) -> np.ndarray:
                return _on_points(zone.contains, points - aims[..., None, :] + self._home)

            to_edge, edges = self._with_beam, edges_and_area(zone.area)[0]  # type: ignore[assignment]

        def within(points: np.ndarray, aims: np.ndarray) -> Placed:
            return Placed(domain.directions(points), np.array(level), is_clear(points, aims))

        def on_edge(points: np.ndarray, aims: np.ndarray) -> Placed:
            there = to_edge(points, aims)
            return Placed(domain.directions(there), np.array(level), self._visible(there))

        return [self._everywhere(within), Curve(edges, domain.lobe, on_edge, True)]

    def _of_envelope(self, region: Sidelobes) -> list[Patch]:
        view = self._view
        rings = envelope_rings(region, view.beams[0], self._domain, equivalent_diameter(view.array))
        return [patch for ring, law in rings for patch in self._of_ring(ring, law)]

    def _about(self, polar: np.ndarray, aims: np.ndarray) -> Placed:
        """From degrees off each aim, and round it."""
        vectors = directions(polar[..., 0], polar[..., 1]) @ self._frame(
            self._domain.directions(aims)
        )
        return Placed(vectors, np.zeros(()), self._visible(self._domain.chart(vectors)))

    def _of_ring(self, ring: Ring, law: Callable[[np.ndarray], np.ndarray]) -> list[Patch]:
        domain = self._domain

        def within(points: np.ndarray, aims: np.ndarray) -> Placed:
            vectors, centres = domain.directions(points), domain.directions(aims)
            if isinstance(domain, Cut):
                cosines = (vectors @ centres[..., None])[..., 0]
                off = turn = (xp := namespace(cosines)).degrees(xp.arccos(cosines.clip(-1, 1)))
            else:
                off, turn = angles(vectors @ self._frame(centres).swapaxes(-1, -2))
            return Placed(vectors, law(off), ring.holds(off, turn))

        def on_edge(polar: np.ndarray, aims: np.ndarray) -> Placed:
            if not isinstance(domain, Cut):
                return self._about(polar, aims)._replace(level_db=law(polar[..., 0]))
            there = aims[..., None, :] + polar[..., 1:]
            return Placed(domain.directions(there), law(polar[..., 0]), self._visible(there))

        if isinstance(domain, Cut):
            ends = [(off, side * domain.reach(off)) for off in ring.off for side in (-1, 1)]
            edges, lobe = [np.array([end]) for end in ends], domain.lobe
        else:
            edges, lobe = [np.array(side) for side in ring.sides()], domain.lobe_degrees
        is_thin = ring.wedge is not None and ring.wedge[0] == ring.wedge[1]
        return [Curve(edges, lobe, on_edge, True), *[self._everywhere(within)] * (not is_thin)]
