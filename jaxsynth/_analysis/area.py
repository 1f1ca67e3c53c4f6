"""The extrema inside the zones of a two-dimensional domain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.lockstep import Search, levels_towards
from jaxsynth._analysis.peaks import STENCIL, climb, grid_maxima, highest, summit
from jaxsynth._geometry.directions import circle, perpendiculars, unit
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Constant, Kind, Zone
from jaxsynth._runtime.complexes import NEPER_DB, decibels

# Only extrema this close to a zone's worst can turn out to be the worst.
CONTENDERS_DB = 3.0
# The grid's estimates are good to about 0.03 dB, so past this many ties none is missed by more.
_MOST_MEASURED = 4096
# Of each kind of start. A smooth peak is measured well without a climb.
_MOST_CLIMBED = 96
# Along a lobe this many times longer than it is wide, a square stencil gains too little to go on.
_LONG_LOBE = 4
# Rings inside a horizon, in the grid's own steps there. A cos^q lobe can peak at any height.
_RING_HEIGHTS = np.array([0.6, 0.15, 1e-4])
_ZENITH = np.array([0.0, 0, 1])
_Found = dict[tuple[Zone | None, int], tuple[np.ndarray, ...]]


@dataclass(frozen=True)
class _Starts:
    """Unit vectors to climb from, and the pole of each one's stencil."""

    vectors: np.ndarray
    poles: np.ndarray

    @staticmethod
    def about(pole: np.ndarray, vectors: np.ndarray) -> "_Starts":
        return _Starts(vectors, np.broadcast_to(pole, vectors.shape))

    def __add__(self, other: "_Starts") -> "_Starts":
        return _Starts(np.r_[self.vectors, other.vectors], np.r_[self.poles, other.poles])


def _within(axis: np.ndarray, low: float, high: float) -> slice:
    """At least one whole stencil, so that a strip outside a zone needs no case of its own."""
    start, stop = np.searchsorted(axis, [low, high]).tolist()
    return slice(max(start - 3, 0), max(stop, 3))


def _box_of(zones: list[Zone]) -> tuple[np.ndarray, np.ndarray]:
    """Corners between which all of the zones lie. Only a polygon's inside is known to end."""
    endless = np.repeat([-np.inf, np.inf], 2)
    bounds = np.array([
        endless if zone.area is None or zone.outside or zone.inside else zone.area.bounds
        for zone in zones
    ])  # fmt: skip
    return bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)


class Area:
    """One scan of the domain, shared by all its zones. An `exact` one sums every grid point."""

    def __init__(self, far_field: FarField, domain: Disc, exact: bool = False) -> None:
        self._far_field, self._domain = far_field, domain
        rough = np.prod([len(axis) for axis in domain.grid_axes(1)])
        # Low sidelobes are narrow ones.
        depth = max(map(self._depth_db, far_field.view.zones))
        least = float(np.clip(depth * 0.15, 6, 12))
        per_lobe = (
            float(np.clip(np.sqrt(2e5 / rough) / far_field.detail, least, 16)) * far_field.detail
        )
        self._axes = domain.grid_axes(per_lobe)
        self._step = np.radians(domain.lobe_degrees) / per_lobe
        strips = list(self._scan(exact))
        self._found = {
            key: [np.concatenate(part) for part in zip(*(s[key] for s in strips), strict=True)]
            for key in strips[0]
        }
        self._horizon, self._rings = self._horizon_rings()
        self._ring_levels = np.zeros(self._rings.shape[:-1])
        if self._rings.size:
            self._ring_levels.flat[:] = far_field.levels(self._rings.reshape(-1, 3))

    def _depth_db(self, zone: Zone) -> float:
        """How far under the beam a sidelobe limit is, at its lowest."""
        if zone.kind is not Kind.SIDELOBES:
            return 0.0
        lowest = zone.level(np.concatenate(zone.paths)).min()
        if zone.unit is Unit.PEAK:
            return -lowest
        # No beam is higher than the one with every element in phase.
        highest_db = decibels(abs(self._far_field.weights).sum())
        return highest_db - self._far_field.zero_db(zone.unit) - lowest

    def _scan(self, exact: bool) -> Iterator[_Found]:
        """Each strip's maxima (1) and minima (-1): of the pattern, and against uneven levels."""
        uneven = [
            zone for zone in self._far_field.view.zones if zone.has_area and not zone.is_level
        ]
        lit = [
            zone for zone in self._far_field.view.zones if zone.kind.is_coverage and zone.has_area
        ]
        for first, power in self._far_field.strips(*self._axes, exact=exact):
            found: _Found = {(None, 1): self._peaks(first, np.s_[:], power, 1)}
            if lit:
                rows, columns = self._about(first, *_box_of(lit))
                found[None, -1] = self._peaks(first[rows], columns, power[rows, columns], -1)
            for zone in uneven:
                rows, columns, levels = self._level_on(first, zone)
                relative = power[rows, columns] * np.exp(-2 / NEPER_DB * levels)
                for sign in (1, -1) if zone.kind.is_coverage else (1,):
                    found[zone, sign] = self._peaks(first[rows], columns, relative, sign)
            yield found

    def _about(self, first: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[slice, slice]:
        """The rows and columns of a strip that hold a box of the domain, with a lobe to spare."""
        lobe = np.array(self._domain.lobes)
        rows, columns = (
            _within(axis, *ends) if self._domain.flat else slice(None)
            for axis, *ends in zip((first, self._axes[1]), low - lobe, high + lobe, strict=True)
        )
        return rows, columns

    def _level_on(self, first: np.ndarray, zone: Zone) -> tuple[slice, slice, np.ndarray]:
        """The rows and columns of a strip that hold the zone, and its level on them."""
        domain, edges = self._domain, np.concatenate(zone.paths)
        low, high = edges.min(axis=0), edges.max(axis=0)
        rows, columns = self._about(first, low, high)
        grid = np.stack(np.meshgrid(first[rows], self._axes[1][columns], indexing="ij"), axis=-1)
        points = domain.from_grid(grid)
        if zone.area is None:
            return rows, columns, zone.level(points.reshape(-1, 2)).reshape(grid.shape[:2])
        # A table is slow to extend far past its edge.
        near = ((points >= low - domain.lobes) & (points <= high + domain.lobes)).all(axis=-1)
        levels = np.zeros(grid.shape[:2])
        levels[near] = zone.level(points[near])
        return rows, columns, levels

    def _peaks(
        self, first: np.ndarray, columns: slice, power: np.ndarray, sign: int
    ) -> tuple[np.ndarray, ...]:
        """Points, levels and the doubt in those, in dB."""
        steps = np.array([axis[1] - axis[0] for axis in self._axes])
        i, j = grid_maxima(power if sign > 0 else -power)
        # With the peaks last in memory, every pass over them is a long and contiguous one.
        around = np.sqrt(power[i + STENCIL[..., :1], j + STENCIL[..., 1:]]).transpose(2, 0, 1)
        shift, top = summit(sign * around)
        place = np.stack([first[i], self._axes[1][columns][j]], axis=1) + shift * steps
        # A parabola's error goes as the square of how far the lobe bends in one step.
        bend = np.ptp(around, axis=(1, 2)) / (around.max(axis=(1, 2)) + 1e-300)
        return self._domain.from_grid(place), decibels(top), 2 * bend**2

    def _horizon_rings(self) -> tuple[np.ndarray, np.ndarray]:
        """The axis of a horizon that the grid cannot resolve, and rings of directions inside it.

        A grid in (u, v) squeezes the element pattern at its rim, and no grid resolves a kink.
        """
        array = self._far_field.view.array
        if self._domain.flat and not array.is_isotropic:
            axis, heights = _ZENITH, _RING_HEIGHTS * np.sqrt(2 * self._step)
        elif len(array.frames) == 1 and array.element.kink is not None:
            axis, heights = array.frames[0, :, 2], array.element.kink + _RING_HEIGHTS * self._step
        else:
            return _ZENITH, np.zeros((0, 1, 3))
        ring = circle(int(2 * np.pi / self._step))[:-1] @ np.stack(perpendiculars(axis))
        return axis, np.sqrt(1 - heights**2)[:, None, None] * ring + heights[:, None, None] * axis

    def _inside(self, zone: Zone, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, 2)
        return (self._domain.holds(flat) & zone.contains(flat)).reshape(points.shape[:-1])

    def _against(
        self, zone: Zone, vectors: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Levels at unit vectors less the zone's own, and whether the zone holds each."""
        points = self._domain.chart(vectors)
        own = zone.level(points.reshape(-1, 2)).reshape(levels.shape)
        return levels - own, self._inside(zone, points)

    def extrema(
        self,
        zone: Zone,
        sign: int,
        relative: bool,
        edge_points: np.ndarray,
        edge_levels: np.ndarray,
    ) -> Search[tuple[np.ndarray, np.ndarray]]:
        """The zone's inner maxima (`sign` 1) or minima (-1), and `sign` times their levels.

        If `relative`, they are those of the pattern less the zone's level.
        The extrema along its edge are starts too, as a peak just inside may have no grid point.
        Those far from the worst keep the grid's estimate.
        """
        is_scanned = relative and not zone.is_level
        zone = zone if relative else replace(zone, level=Constant(0))
        points, levels, doubt = self._found[zone if is_scanned else None, sign]
        inside = self._inside(zone, points)
        points, doubt = points[inside], doubt[inside]
        levels = sign * (levels[inside] - (0 if is_scanned else zone.level(points)))
        close = highest(levels + doubt, _MOST_MEASURED, CONTENDERS_DB + doubt.max(initial=0))
        measured = yield from levels_towards(self._domain.directions(points[close]))
        measured = sign * (measured - zone.level(points[close]))
        doubt[close] = doubt[close] / 4 + 2 * abs(measured - levels[close])
        levels[close] = measured
        chosen = close[highest((levels + doubt)[close], _MOST_CLIMBED, np.inf)]
        floor = max(levels.max(initial=-np.inf), edge_levels.max()) - CONTENDERS_DB
        chosen = chosen[(levels + doubt)[chosen] > floor]
        on_edge = highest(edge_levels, _MOST_CLIMBED // 3, edge_levels.max() - floor)
        starts = _Starts.about(
            _ZENITH, self._domain.directions(np.r_[points[chosen], edge_points[on_edge]])
        )
        starts += self._on_rings(zone, sign, floor)
        tops, heights = yield from self._climbed(zone, sign, starts)
        # A start that rounding puts outside the zone still stands for itself.
        own = np.flatnonzero(heights[: len(chosen)] < levels[chosen] - 1e-9)
        tops[own], heights[own] = points[chosen[own]], levels[chosen[own]]
        more, higher = yield from self._climbed(zone, sign, self._on_kinks(tops, heights))
        tops, heights = np.r_[tops, more], np.r_[heights, higher]
        new = self._distinct(np.r_[edge_points, tops], np.r_[edge_levels + 1e-3, heights])
        new = new[len(edge_points) :] & np.isfinite(heights)
        rest = np.delete(np.arange(len(points)), chosen)
        return np.r_[points[rest], tops[new]], np.r_[levels[rest], heights[new]]

    def _on_rings(self, zone: Zone, sign: int, floor: float) -> _Starts:
        levels, inside = self._against(zone, self._rings, self._ring_levels)
        levels = np.where(inside, sign * levels, -np.inf)
        tops = (levels >= np.roll(levels, 1, axis=1)) & (levels >= np.roll(levels, -1, axis=1))
        tops &= levels > floor
        best = highest(levels[tops], _MOST_CLIMBED, CONTENDERS_DB)
        return _Starts.about(self._horizon, self._rings[tops][best])

    def _on_kinks(self, points: np.ndarray, levels: np.ndarray) -> _Starts:
        """Starts on each side of the elements' kinks that pass close to the best points."""
        array, kink = self._far_field.view.array, self._far_field.view.array.element.kink
        if kink is None or array.is_uniform:
            return _Starts.about(_ZENITH, np.zeros((0, 3)))
        best = highest(np.where(self._distinct(points, levels), levels, -np.inf), 16, CONTENDERS_DB)
        vectors, normals = self._domain.directions(points[best]), self._far_field.normals
        gaps = abs(vectors @ normals.T - kink)
        near = highest(-gaps.ravel(), _MOST_CLIMBED, np.inf)
        i, j = np.unravel_index(near[gaps.flat[near] < 2 * self._step], gaps.shape)
        across = unit(np.cross(np.cross(normals[j], vectors[i]), normals[j]))
        sides = [across * np.sqrt(1 - kink**2) + normals[j] * (kink + off) for off in (-1e-7, 1e-7)]
        return _Starts(unit(np.concatenate(sides)), np.tile(normals[j], (2, 1)))

    def _climbed(
        self, zone: Zone, sign: int, starts: _Starts
    ) -> Search[tuple[np.ndarray, np.ndarray]]:
        def terrain(vectors: np.ndarray) -> Search[tuple[np.ndarray, np.ndarray]]:
            levels, inside = self._against(zone, vectors, (yield from levels_towards(vectors)))
            return sign * levels, inside

        steps = np.full((len(starts.vectors), 2), self._step / 2)
        if self._domain.flat:
            # Towards the horizon a plane's lobes stretch out in theta.
            steps[:, 0] /= np.maximum(starts.vectors[:, 2], np.sqrt(2 * self._step))
        patience = 2 if self._far_field.view.array.is_isotropic else 5
        vectors, levels = yield from climb(terrain, starts.vectors, starts.poles, steps, patience)
        lobes = np.array(self._domain.lobes)
        if self._domain.flat and lobes.max() > _LONG_LOBE * lobes.min():
            # Round a thin panel's long axis, steps go along its lobes.
            poles = np.broadcast_to(np.eye(3)[lobes.argmin()], vectors.shape)
            steps = np.tile(self._step / 2 * np.sort(lobes) / lobes.min(), (len(vectors), 1))
            vectors, levels = yield from climb(terrain, vectors, poles, steps, patience)
        return self._domain.chart(vectors), levels

    def _distinct(self, points: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Which points have no higher one on the same peak."""
        pairs = scipy.spatial.KDTree(points).query_pairs(
            self._domain.lobe / 32, output_type="ndarray"
        )
        lower = np.where(levels[pairs[:, 0]] < levels[pairs[:, 1]], pairs[:, 0], pairs[:, 1])
        return ~np.isin(np.arange(len(points)), lower)
