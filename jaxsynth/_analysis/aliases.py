"""Grating and mirror lobes: copies of the beam that no choice of weights can remove.

Towards a copy, every element's phase differs from its phase towards the beam by whole turns. The
ratio of the two levels is then the element pattern's alone, so a copy over its limit is a proof.
Rounded positions make a near copy. It proves nothing, and is named only if the design has it.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from jaxsynth._analysis.findings import OFF_PEAK_DB
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._fields.dense import rows_of
from jaxsynth._geometry.directions import circle, directions
from jaxsynth._geometry.lattice import MOST_STRAY, find_lattice, principal_axes
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import aperture, describe
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.mask import MERIDIANS
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.bands_and_scans import subarray_centres
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels

# A beam is tried at this many points, and this many of its nearest copies.
_BEAM_POINTS, _MOST_COPIES = 12, 9
# With no sidelobe region near it, a beam's skirt is taken to be this many lobes wide.
_WIDEST_SKIRT = 2.5
# With each coordinate out by up to 1, how far apart two elements of one place may be, and how many
# radians an element's phase may be out between two directions: 2√3 and 4π√3, rounded up.
_GAP_PER_STRAY, _PHASE_PER_STRAY = 4, 25
# Rounding grows with the frequency, but past this ratio unlike patterns would pass for copies.
_MOST_SCALE = 2

_MIRROR = (
    "Seen from there the array is the same as from the beam, at any spacing. Use elements such "
    'as "cosine" with normals that lean to the side of the beam, or leave the other side out of '
    "the mask."
)
_CONE = (
    "A line's beam is a cone round its axis, at any spacing. Give the array a second dimension, "
    "or state the mask on a cut."
)


@dataclass(frozen=True)
class Alias:
    is_proof: bool
    """Whether it rules the mask out, and does not only explain this design's miss."""
    excess_db: float
    note: str
    spacing: float = np.inf
    """The spacing that keeps a grating lobe out."""


def worst_alias(verdict: Verdict) -> Alias | None:
    """Why a mask is missed, if a copy of a beam is the reason."""
    found = [
        alias
        for check in verdict.co_polar
        if not (check.view.second or all(margin.met for margin in check.margins))
        for beam in check.view.beams
        for alias in _aliases_of(verdict.problem, check, beam)
    ]
    # The tightest spacing serves every scan angle and frequency.
    return max(found, key=lambda a: (a.is_proof, -a.spacing, a.excess_db), default=None)


def _aliases_of(problem: Problem, check: ViewCheck, beam: Zone) -> list[Alias]:
    exact = _Copies(problem, check, beam, stray=0).aliases()
    return exact or _Copies(problem, check, beam, _rounding(check.view)).aliases()


def _rounding(view: View) -> float:
    return MOST_STRAY * min(view.scale, _MOST_SCALE)


class _Copies:
    """The copies of one beam, in the directions that the mask's domain holds.

    Each coordinate of an element may be `stray` from where a copy would need it.
    """

    def __init__(self, problem: Problem, check: ViewCheck, beam: Zone, stray: float) -> None:
        self.check, self.view, self.beam, self.stray = check, check.view, beam, stray
        self.gap, self.unlikeness = 1e-9 + _GAP_PER_STRAY * stray, 1e-6 + _PHASE_PER_STRAY * stray
        self.leaders, domain = problem.feeds.steered, check.view.domain
        points = np.concatenate((beam.cone or beam).traced(domain.lobe / 4))
        self.points = points[np.unique(np.linspace(0, len(points) - 1, _BEAM_POINTS).astype(int))]
        self.vectors = domain.directions(self.points)
        self.centres = subarray_centres(self.view.array.positions, self.leaders)
        self.centres = self.centres[np.unique(self.leaders)]
        # A cut sees the array projected on its own plane.
        space = _space_of(self.view)
        seen = np.unique((self.centres @ space.T @ space).round(10) + 0.0, axis=0)
        axes, extents = principal_axes(seen @ space.T)
        is_flat = extents <= self.gap
        self.spanned, self.free = axes[~is_flat] @ space, axes[is_flat] @ space
        self.radius = float(np.linalg.norm(space @ self.vectors[0]))
        self.outside = self.vectors[0] - space.T @ space @ self.vectors[0]
        self.shifts = self._shifts(seen)

    def _shifts(self, seen: np.ndarray) -> np.ndarray:
        """The reciprocal lattice's vectors that bring a copy nearest to view, without zero.

        The first orders are kept too, since they are the last to leave as the lattice shrinks.
        """
        places = _merged(seen, self.gap) if self.stray else seen
        if (lattice := find_lattice(places, self.gap)) is None:
            return np.zeros((0, 3))
        orders = np.stack(np.meshgrid(*[np.arange(-3, 4)] * 2), axis=-1).reshape(-1, 2)
        every = (orders @ np.linalg.pinv(lattice.basis).T).round(12)
        shifts = np.unique(every[every.any(axis=1)], axis=0)
        shifts = shifts[np.argsort(self._reach(shifts).min(axis=1))]
        is_first = (shifts[:, None] == every[abs(orders).max(axis=1) == 1]).all(axis=2).any(axis=1)
        shifts = shifts[is_first | (np.arange(len(shifts)) < _MOST_COPIES)]
        # A few places that stand for many close ones may be a lattice by chance.
        in_phase = abs(np.exp(2j * np.pi * seen @ shifts.T).mean(axis=0))
        return shifts[in_phase > 1 - self.unlikeness]

    def _reach(self, shifts: np.ndarray) -> np.ndarray:
        """How far out each copy of each beam point lies. Past `radius` it is out of view."""
        return np.linalg.norm((self.vectors + shifts[:, None]) @ self.spanned.T, axis=-1)

    def aliases(self) -> list[Alias]:
        if not len(self.free) or not len(self.spanned):
            return []
        shifts = np.zeros(3), *self.shifts
        found = [self._proof(shift) for shift in shifts]
        if not any(found) and self.view.mask.ceiling_units - {Unit.PEAK}:
            found = [self._proof(shift, as_designed=True) for shift in shifts]
        if any(found) or (self._reach(self.shifts) < self.radius).any():
            return list(filter(None, found))
        return list(filter(None, map(self._skirt, self.shifts)))

    def _copies(self, shift: np.ndarray) -> np.ndarray:
        """Shape (beam points, ways, 3). A copy that is out of view is put on the horizon."""
        along = (self.vectors + shift) @ self.spanned.T @ self.spanned
        length = np.linalg.norm(along, axis=1, keepdims=True)
        along *= self.radius / np.maximum(length, self.radius)
        rest = np.sqrt(np.maximum(self.radius**2 - length**2, 0))
        ways = (np.array([[1], [-1]]) if len(self.free) == 1 else circle(24)[:-1]) @ self.free
        return (along + self.outside)[:, None] + rest[:, None] * ways

    def _rows(self, vectors: np.ndarray) -> np.ndarray:
        """The field of each subarray, or of each element if there are none."""
        view = self.view
        rows = rows_of(view.array, vectors) * (1 if view.path is None else view.path)
        summed = np.zeros_like(rows)
        np.add.at(summed.T, self.leaders, rows.T)
        return summed

    def _proof(self, shift: np.ndarray, as_designed: bool = False) -> Alias | None:
        """Limits in dBi and dBW count only `as_designed`, as less gain would meet them."""
        zone, domain = self.beam, self.view.domain
        floors = zone.level(self.points) + zone.peak_db
        floors -= zone.ripple_db * (zone.is_shaped + (len(self.view.beams) > 1))
        if as_designed:
            floors = self.check.far_field.db(self.points) - self.check.reference_db
        in_view = self._reach(shift[None])[0] <= self.radius + 1e-9
        excess, places = np.full(len(floors), -np.inf), np.zeros_like(self.points)
        designed = excess.copy()
        for k, copies in zip(np.flatnonzero(in_view), self._copies(shift)[in_view], strict=True):
            points = domain.chart(copies)
            limits = _limits_db(self.check, points, as_designed)
            if not (limited := np.isfinite(limits)).any():
                continue
            own, *rows = self._rows(np.r_[self.vectors[k : k + 1], copies[limited]])
            ratios = np.array(rows) @ own.conj() / (np.vdot(own, own) + 1e-300)
            unlike = np.linalg.norm(rows - np.outer(ratios, own), axis=1)
            over = floors[k] + decibels(ratios) - limits[limited]
            over[unlike > self.unlikeness * np.linalg.norm(own)] = -np.inf
            excess[k] = over.max()
            if self.stray:
                levels = self.check.far_field.db(points[limited]) - self.check.reference_db
                over = np.minimum(over, levels - limits[limited])
            designed[k], places[k] = over.max(), points[limited][over.argmax()]
        # A difference lobe or a cone may peak at any of its points, so all must be ruled out.
        worst = excess.argmin() if zone.side or zone.cone else excess.argmax()
        over_db = min(excess[worst], designed.max())
        if over_db <= 2 * OFF_PEAK_DB:
            return None
        place = places[designed.argmax() if self.stray else worst]
        is_proof = not (as_designed or self.stray)
        verdict = "The mask is missed" if self.stray else "The mask cannot be met at this gain"
        verdict = "No excitation can meet the mask" if is_proof else verdict
        cause = (
            f"{verdict}: a {'grating' if shift.any() else 'mirror'} lobe of "
            f"mask.{zone.key} at {self._where(place)} stays {over_db:.1f} dB over its limit."
        )
        if shift.any():
            return self._grating(is_proof, over_db, cause, shift)
        return Alias(is_proof, over_db, f"{cause} {_CONE if len(self.free) == 2 else _MIRROR}")

    def _skirt(self, shift: np.ndarray) -> Alias | None:
        """A copy that is just out of view, if the design breaks its mask next to it."""
        reach = self._reach(shift[None])[0]
        if not self.radius <= reach.min() < self.radius + self._skirt_width():
            return None
        domain, (copy, *_) = self.view.domain, self._copies(shift)[reach.argmin()]
        broken = self.check.breaches()
        apart = np.linalg.norm((domain.directions(broken) - copy) @ self.spanned.T, axis=1)
        near = broken[apart + reach.min() - self.radius < self._skirt_width()]
        if not len(near):
            return None
        cause = (
            "The skirt of a grating lobe, which lies just past the horizon, breaks the mask at "
            f"{self._where(near[0])}."
        )
        return self._grating(False, 0.0, cause, shift)

    def _skirt_width(self) -> float:
        """From the beam to its nearest sidelobe limit, in direction cosines."""
        view, widest = self.view, _WIDEST_SKIRT / aperture(self.view.array)
        zones = [zone for zone in view.zones if zone.kind is Kind.SIDELOBES]
        if not zones:
            return widest / _WIDEST_SKIRT
        edges = np.concatenate([p for zone in zones for p in zone.traced(view.domain.lobe / 4)])
        ends = np.concatenate([path[[0, -1]] for zone in zones for path in zone.paths])
        # On a cut the far side of a region may mirror the beam, so only its ends count.
        vectors = view.domain.directions(ends if isinstance(view.domain, Cut) else edges)
        nearest = vectors[scipy.spatial.KDTree(vectors).query(self.vectors, k=2)[1]]
        gaps = np.linalg.norm((nearest - self.vectors[:, None]) @ self.spanned.T, axis=-1)
        return min(float(gaps.max(axis=1).min()), widest)

    def _grating(self, is_proof: bool, excess_db: float, cause: str, shift: np.ndarray) -> Alias:
        clear, scale = self.radius + self._skirt_width(), 1.0
        while self._reach(self.shifts / scale).min() < clear:
            scale *= 0.998
        # Rounding may leave what a cut sees exact, and not the whole array.
        rounding = _rounding(self.view)
        lattice = find_lattice(self.centres) or find_lattice(
            self.centres, _GAP_PER_STRAY * rounding
        )
        if lattice is None:
            now = 1 / np.linalg.norm(self.shifts, axis=1).min()
        else:
            lengths = np.linalg.norm(lattice.basis, axis=1)
            now = lengths[np.argmax(abs(lattice.basis @ shift) / (lengths + 1e-300))]
        now /= self.view.scale
        spacing = float(np.floor(100 * now * scale) / 100)
        parts = "subarrays" if len(self.centres) < len(self.leaders) else "elements"
        remedy = (
            f"A spacing of {spacing:.2f} wavelengths or less keeps it out, and the {parts} are "
            f"{now:.3g} apart. Add {parts} to keep the aperture."
        )
        if (
            lattice is not None
            and len(self.spanned) == 2
            and np.ptp(lengths) > rounding < lengths.min()
        ):
            # In the order of the nearest of x, y and z, as `spacing` takes them before a tilt.
            both = lengths[np.argsort(lattice.basis**2 @ np.arange(3) / lengths**2)]
            both /= self.view.scale
            remedy = (
                "Spacings of {:.2f} by {:.2f} wavelengths or less keep it out, and the {parts} "
                "are {:.3g} by {:.3g} apart. Add {parts} to keep the aperture."
            ).format(*np.floor(100 * both * scale) / 100, *both, parts=parts)
        return Alias(is_proof, excess_db, f"{cause} {remedy}", spacing)

    def _where(self, point: np.ndarray) -> str:
        domain, label = self.view.domain, self.view.label
        return describe(domain, domain.coordinates(point)) + f" ({label})" * bool(label)


def _merged(places: np.ndarray, gap: float) -> np.ndarray:
    """Without those that are within `gap` of an earlier one."""
    # One from each small cell first, or a large panel's columns would make millions of pairs.
    places = places[np.unique(np.floor(places / gap) + 0.0, axis=0, return_index=True)[1]]
    pairs = scipy.spatial.KDTree(places).query_pairs(gap, output_type="ndarray")
    return np.delete(places, pairs[:, 1], axis=0)


def _space_of(view: View) -> np.ndarray:
    """Unit vectors, as rows, along which the domain's directions vary."""
    if view.mask.over in MERIDIANS:
        return np.stack([directions(90, view.mask.phi), [0, 0, 1]])
    return np.eye(3)[: 2 if isinstance(view.domain, Cut) else 3]


def _limits_db(check: ViewCheck, points: np.ndarray, absolute: bool) -> np.ndarray:
    """The lowest upper limit at each point, against the peak. There is none outside the domain."""
    view = check.view
    limits = np.where(view.domain.holds(points), 0.0, np.inf)
    for zone in (zone for zone in view.zones if zone.kind in (Kind.SIDELOBES, Kind.NULLS)):
        if zone.unit is not Unit.PEAK and not absolute:
            continue
        peak = check.peak_in(zone.unit)
        if not isinstance(view.domain, Cut):
            inside = np.isfinite(limits) & zone.contains(points)
            limits = np.where(inside, np.minimum(limits, zone.level(points) - peak), limits)
            continue
        for path in zone.paths:
            along = path[0] + (points - path[0] + 1e-9) % 360
            inside = along[:, 0] <= path[-1, 0] + 2e-9
            limits = np.where(inside, np.minimum(limits, zone.level(along) - peak), limits)
    return limits
