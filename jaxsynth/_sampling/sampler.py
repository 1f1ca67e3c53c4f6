"""The directions at which a solver sees the mask, with spare slots for the true extrema."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._analysis.extrema import Survey
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._fields.dense import Matrix, rows_of, shared_field
from jaxsynth._fields.lattice import bin_directions, bin_vectors, pruned_fft
from jaxsynth._fields.operator import Operator, Stack
from jaxsynth._fields.pattern import FEW_ELEMENTS, stored_operator
from jaxsynth._fields.perturbed import DEEP_DB, at_true_places
from jaxsynth._geometry.directions import circle
from jaxsynth._geometry.lattice import LARGE_LATTICE
from jaxsynth._masks.cones import circle_about
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import aperture
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import FREE_DB, Kind, Zone, gaps, subdivide
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.pytree import on_device
from jaxsynth._runtime.sizes import bucket
from jaxsynth._sampling.rows import OVER_PEAK_DB, Rows


class Size(NamedTuple):
    """How many samples there are, and how many of them may lie in a beam or a fill."""

    samples: int
    covered: int
    is_deep: bool
    """Whether a rounded lattice's operator has the terms for a deep pattern."""


class TooManySamples(Exception):
    """The mask needs more than the `Size` that was given."""


# Samples a lobe on a cut. Few serve where the extrema are added, and `fine` leans on them less.
_CUT_PER_LOBE, _FINE_CUT_PER_LOBE = 4, 10
# An area's samples grow as the elements times the density squared, which this bounds.
_AREA_BUDGET = 2e4
# The range of that density: every lobe is seen, and an FFT makes more samples cheap.
_LEAST_PER_LOBE, _MOST_PER_LOBE, _MOST_FFT_PER_LOBE = 3, 4, 8
# Up to this many samples on a cut cost less than compiling, and are padded in these wide steps.
_FEW, _CUT_GRAIN = 2048, 256
# Spare slots go with the elements, as the extrema that can bind do.
_SLOTS_PER_ELEMENT, _FEWEST_SLOTS, _MOST_SLOTS = 4, 64, 1024
# A very large array has more than `_MOST_SLOTS`: one for this many elements.
_ELEMENTS_PER_SLOT = 16
# The ring round a pencil beam is one over this of a lobe out, so the peak cannot slip far.
_RING_PER_LOBE = 24
# Rings a lobe in a pointing cone, and the most. The true peak joins them in resampling.
_CONE_PER_LOBE, _MOST_CONE_RINGS = 10, 6


def _has_deep_limit(view: View) -> bool:
    """An absolute limit is measured from the highest level that any weights could reach."""

    def top_db(unit: Unit) -> float:
        if unit is Unit.PEAK:
            return 0.0
        gathered = 10 if unit is Unit.GAIN else 20
        return view.unit_levels[unit] + gathered * np.log10(len(view.array))

    return view.lattice is not None and any(
        zone.level(np.concatenate(zone.paths)).min() < top_db(zone.unit) + DEEP_DB
        for zone in view.zones
        if zone.kind.is_limit
    )


def about_pencil(view: View, pencil: Zone) -> tuple[np.ndarray, np.ndarray]:
    """Points in any cone where it may peak, and a close ring that holds the peak within."""
    domain = view.domain
    if pencil.cone is None or pencil.beam is None:
        ring = np.array([[-1.0], [1.0]]) if isinstance(domain, Cut) else circle(6)[:-1]
        points = pencil.paths[0] + ring * domain.lobe / _RING_PER_LOBE
        return points[:0], points[domain.holds(points)]
    lobe, reach = np.degrees(1 / aperture(view.array)), pencil.beam.pointing
    count = int(np.clip(np.ceil(_CONE_PER_LOBE * reach / lobe), 1, _MOST_CONE_RINGS))
    radii = [*np.linspace(0, reach, count + 1)[1:], reach + lobe / _RING_PER_LOBE]
    *inner, outer = (
        circle_about(domain, pencil.paths[0][0], r, 6 * min(k, count) + 6)
        for k, r in enumerate(radii, 1)
    )
    inner += [] if view.squinted is None else [view.squinted[None]]
    return np.concatenate(inner), outer


class Sampler:
    """One view's samples: FFT bins if they fit, then fixed points, then the spare slots."""

    def __init__(
        self,
        view: View,
        per_lobe: float | None = None,
        *,
        fine: bool = False,
        size: Size | None = None,
        alone: bool = False,
        deepened: bool = False,
        beam_only: bool = False,
    ) -> None:
        """A cut that is `alone` in its problem takes one of a few shapes, whatever its mask.

        `deepened` is whether the sidelobes will be driven under their limits. With `beam_only`,
        a range's samples hold the rest of the pattern.
        """
        self.view, domain = view, view.domain
        self.is_deep = size.is_deep if size else deepened or _has_deep_limit(view)
        self._ffts: list[Operator] = []
        self._fixed_rows: np.ndarray | None = None
        self.bins = 0
        self.is_fine = per_lobe is None and (fine or not (isinstance(domain, Cut) or self._has_fft))
        if beam_only:
            per_lobe, self.is_fine = _MOST_PER_LOBE, True
            parts = [self._paths(zone, per_lobe) for zone in view.beams]
        elif isinstance(domain, Cut):
            per_lobe = per_lobe or (_FINE_CUT_PER_LOBE if fine else _CUT_PER_LOBE)
            parts = [self._paths(z, per_lobe) for z in view.zones[:-1]] + [
                self._gaps(domain, per_lobe)
            ]
        else:
            most = _MOST_FFT_PER_LOBE if fine and self._has_fft else _MOST_PER_LOBE
            per_lobe = per_lobe or float(
                np.clip(np.sqrt(_AREA_BUDGET / len(view.array)), _LEAST_PER_LOBE, most)
            )
            parts = [*self._area(domain, per_lobe), *(self._paths(z, per_lobe) for z in view.zones)]
        self.is_sparse = per_lobe <= _LEAST_PER_LOBE
        fixed = Rows.joined(parts + [self._around(z) for z in view.beams if z.is_pencil])
        self._claim_cones(fixed)
        slots = int(np.clip(_SLOTS_PER_ELEMENT * len(view.array), _FEWEST_SLOTS, _MOST_SLOTS))
        wanted = max(slots, len(view.array) // _ELEMENTS_PER_SLOT)
        wanted = _FEWEST_SLOTS if beam_only else wanted
        spare = self.bins + bucket(len(fixed) - self.bins + wanted) - len(fixed)
        in_beam = np.flatnonzero(fixed.zone < view.coverage_count)
        self.least_size = Size(len(fixed), len(in_beam), self.is_deep)
        self.needed = len(fixed) + spare
        self.is_rounded = alone and not size and domain.dimensions == 1 and self.needed <= _FEW
        total = bucket(self.needed, _CUT_GRAIN) if self.is_rounded else self.needed
        if size is not None:
            spare, total = min(size.samples - len(fixed), size.covered - len(in_beam)), size.samples
            self.needed = total
            if spare < 1:
                raise TooManySamples
        unused = self._idle(fixed, total - len(fixed) - spare)
        fixed = Rows.joined([fixed, unused])
        idle = self._idle(fixed, spare)
        self.rows = Rows.joined([fixed, idle])
        self.spare = np.arange(len(fixed), len(self.rows))
        self._age = np.zeros(spare, int)
        padding = (size.covered if size else bucket(len(in_beam) + spare)) - len(in_beam) - spare
        outside = np.resize(np.flatnonzero(fixed.zone >= view.coverage_count)[:1], padding)
        self.index = np.r_[in_beam, outside, self.spare].astype(int)[: 0 if view.is_side else None]
        if self.is_rounded:
            self.index = np.arange(total)

    def _claim_cones(self, rows: Rows) -> None:
        """A pencil beam may peak at any of the open samples that lie in its cone."""
        view, directions = self.view, self.view.domain.directions
        for pencil in (zone for zone in view.beams if zone.cone):
            is_open = (rows.zone == len(view.zones) - 1) & (rows.level_db < FREE_DB / 2)
            cosines = directions(rows.points[is_open]) @ directions(pencil.paths[0][0])
            own = np.flatnonzero(is_open)[cosines >= np.cos(np.radians(pencil.beam.pointing))]  # type: ignore[union-attr]
            rows[own] = self._rows(pencil, rows.points[own], cone=True)

    def _idle(self, fixed: Rows, count: int) -> Rows:
        rows = self._rows(self.view.zones[-1], np.repeat(fixed.points[-1:], count, axis=0))
        rows.level_db += FREE_DB
        return rows

    @property
    def _has_fft(self) -> bool:
        lattice, domain = self.view.lattice, self.view.domain
        planar = lattice is not None and not lattice.is_line and len(self.view.array) > FEW_ELEMENTS
        # Off the xy-plane the bins are uneven in the mask's own angles, which only speed excuses.
        is_large = len(self.view.array) > LARGE_LATTICE
        return planar and isinstance(domain, Disc) and (domain.flat or is_large)

    def copy(self) -> "Sampler":
        other = copy.copy(self)
        other.rows, other._age = Rows.joined([self.rows]), self._age.copy()
        return other

    @property
    def roles(self) -> tuple[np.ndarray, ...]:
        """The last four of `Columns`."""
        rows, squinted = self.rows, self.view.squinted
        is_sought = ~rows.in_cone if squinted is None else (rows.points == squinted).all(axis=1)
        return np.ones(len(rows), bool), ~rows.in_cone, ~rows.in_cone, is_sought

    def clear(self) -> None:
        """Empty the spare slots."""
        self.rows.zone[self.spare] = len(self.view.zones) - 1
        self.rows.level_db[self.spare], self.rows.in_cone[self.spare] = FREE_DB, False

    def _rows(self, zone: Zone, points: np.ndarray, share: float = 0, cone: bool = False) -> Rows:
        number, shares, in_cone = (
            np.full(len(points), value)
            for value in (self.view.zones.index(zone), 1.0 * share, cone)
        )
        return Rows(points, number, zone.level(points), shares, in_cone)

    def _paths(self, zone: Zone, per_lobe: float) -> Rows:
        lobe = self.view.domain.lobe
        per_lobe *= (
            1 if zone.kind is Kind.WHOLE or not (zone.kind.is_coverage or zone.has_area) else 2
        )
        if zone.region is None and zone.has_area:
            per_lobe /= 4
        points = np.concatenate(zone.traced(lobe / per_lobe, corners=False))
        thin = zone.area is None or zone.area.area < lobe**2
        return self._rows(zone, points, thin * max(1 / per_lobe, 1 / len(points)))

    def _gaps(self, domain: Cut, per_lobe: float) -> Rows:
        zones = self.view.zones
        covered = [
            (path[0, 0], path[-1, 0])
            for zone in zones[:-1]
            for path in zone.paths
            if zone.kind is not Kind.FILL
        ]
        paths = [domain.line(np.array(gap)) for gap in gaps(covered, domain.bounds)]
        inner = [subdivide(path, domain.lobe / per_lobe)[1:-1] for path in paths]
        return self._rows(zones[-1], np.concatenate([*inner, *zones[-1].paths]))

    def _around(self, pencil: Zone) -> Rows:
        cone, ring = about_pencil(self.view, pencil)
        return Rows.joined(
            [self._rows(pencil, cone, cone=True), self._rows(self.view.zones[-1], ring)]
        )

    def _classify(self, points: np.ndarray, share: float, zones: list[Zone]) -> Rows:
        """Each point under the first beam that holds it, or else under its lowest limit."""
        rows = self._rows(self.view.zones[-1], points)
        for zone in reversed(zones):
            inside = np.flatnonzero(zone.contains(points))
            level_db = zone.level(points.take(inside, axis=0))
            is_open = rows.zone[inside] == len(self.view.zones) - 1
            tighter = is_open | (level_db <= rows.level_db[inside]) | (zone.kind is Kind.BEAM)
            won = inside[tighter]
            rows.zone[won], rows.share[won] = self.view.zones.index(zone), share
            rows.level_db[won] = level_db[tighter]
        return rows

    def _area(self, domain: Disc, per_lobe: float) -> list[Rows]:
        """A sample has one limit, so the limits of each unit get a grid of their own."""
        view, share = self.view, per_lobe**-2
        limits = [zone for zone in view.zones if zone.kind.is_limit and zone.has_area]
        first, *others = [own for u in Unit if (own := [z for z in limits if z.unit is u])] or [[]]
        layers, hidden = [view.beams + first, *others], self._hidden()
        points = domain.scattered(per_lobe) if hidden or not self._has_fft else np.zeros((0, 2))
        if self._has_fft:
            parts = [self._on_bins(domain, per_lobe, zones) for zones in layers]
        else:
            parts = [self._classify(points, share, zones) for zones in layers]
            parts[1:] = [rows[rows.zone < len(view.zones) - 1] for rows in parts[1:]]
        for zone, over in hidden.items():
            own = points[zone.contains(points)]
            is_hidden = np.any([other.contains(own) for other in over], axis=0)
            parts.append(self._rows(zone, own[is_hidden], share))
        return parts

    def _hidden(self) -> dict[Zone, list[Zone]]:
        """Beams and fills whose areas lose the grid's points, and the zones that take them."""
        zones, hidden = self.view.zones, {}
        for number, zone in enumerate(zones[: self.view.coverage_count]):
            earlier = [other for other in zones[:number] if other.area is not None]
            over = [other for other in earlier if other.area.intersects(zone.area)]
            if zone.area is not None and (over or zone.kind is Kind.FILL):
                hidden[zone] = over if zone.beam else zones[-1:]
        return hidden

    def _on_bins(self, domain: Disc, per_lobe: float, zones: list[Zone]) -> Rows:
        lattice, array, whole = self.view.lattice, self.view.array, self.view.zones[-1]
        assert lattice is not None
        finer = aperture(array) / aperture(array.one_way)
        rows, columns = (
            scipy.fft.next_fast_len(int(finer * per_lobe * n), real=True) for n in lattice.shape
        )
        if domain.flat:
            points, bins = bin_directions(lattice, (rows, columns))
        else:
            vectors, bins = bin_vectors(lattice, (rows, columns))
            held = domain.holds(points := domain.chart(vectors))
            points, bins = points[held], bins[held]
        aliases = self._classify(points, per_lobe**-2, zones)
        element = shared_field(array, domain.directions(points))
        # A bin stands for its direction in a beam, or else for its most tightly limited one.
        rank = aliases.level_db - decibels(element)
        if any(zone.unit is not Unit.PEAK for zone in zones):
            rank += FREE_DB * (aliases.zone == len(self.view.zones) - 1)
        rank = np.where(aliases.zone < len(self.view.beams), -1e3, rank)
        best = np.full(rows * columns, np.inf)
        np.minimum.at(best, bins, rank)
        chosen = np.flatnonzero(rank == best[bins])
        alias = np.full(rows * columns, -1)
        alias[bins[chosen]] = chosen
        kept = aliases[alias]
        kept[alias < 0] = self._rows(whole, np.zeros((1, 2)))
        # The first grid alone keeps the rest of the domain under 0 dB.
        is_spare = (alias < 0) | (bool(self._ffts) & (kept.zone == len(self.view.zones) - 1))
        kept.level_db[is_spare] = FREE_DB
        gain = np.where(alias < 0, 0, element[alias])
        towards = domain.directions(kept.points)
        fft = pruned_fft(lattice, (rows, columns), towards, gain)
        self._ffts.append(at_true_places(fft, array.positions, lattice, towards, self.is_deep))
        self.bins += len(kept)
        return kept

    def matrix(self, index: np.ndarray, part: int = 0) -> np.ndarray:
        """From its mask's settings to the field at some samples, in one of the view's `parts`."""
        view = self.view
        rows = rows_of(view.parts[part], view.domain.directions(self.rows.points[index]))
        return rows if view.path is None else rows * view.path

    def second_operator(self) -> Operator:
        assert self.view.second is not None
        return stored_operator(
            self.view.second, None, self.view.domain.directions(self.rows.points)
        )

    def operator(self) -> Operator:
        directions = self.view.domain.directions(self.rows.points[self.bins :])
        loose = self._loose(directions)
        if not self._ffts:
            return loose
        sizes = (self.bins // len(self._ffts),) * len(self._ffts)
        return Stack((*self._ffts, loose), (*sizes, len(directions)))

    def _loose(self, directions: np.ndarray) -> Operator:
        """For the samples that are no bins. Of a stored matrix, only the spare rows are new."""
        array, fixed = self.view.array, self._fixed_rows
        if fixed is not None:
            return Matrix(np.r_[fixed, rows_of(array, directions[len(fixed) :])])
        operator = stored_operator(array, self.view.lattice, directions, self.is_deep)
        if isinstance(operator, Matrix):
            # On a CPU the kept rows are then a view of the device's copy, and not one more.
            operator = on_device(operator)
            self._fixed_rows = np.asarray(operator.matrix)[: -len(self.spare)]
        return operator

    def resample(self, check: ViewCheck, busy: np.ndarray, reach_db: float) -> np.ndarray:
        """Put the extrema that are near each zone's worst into slots that are not `busy`.

        Returns the samples that were replaced.
        """
        parts, urgency = [], []
        for zone, found in zip(self.view.zones, check.surveys, strict=True):
            for points, excess in _excesses(check, found):
                near = excess > min(excess.max() - reach_db, 0)
                if zone.kind is Kind.WHOLE:
                    near = excess > OVER_PEAK_DB
                parts.append(self._rows(zone, points[near]))
                urgency.append(excess[near] - min(excess.max(), 0))
            if zone.beam and (zone.cone or not zone.is_pencil):
                parts.append(self._rows(zone, found.peak.points, cone=zone.is_pencil))
                urgency.append(np.full(1, np.inf))
        slots = np.lexsort((self._age, busy[self.spare]))
        slots = slots[: max((~busy[self.spare]).sum(), len(slots) // 4)]
        new = Rows.joined(parts)[np.argsort(-np.concatenate(urgency))[: len(slots)]]
        slots = slots[: len(new)]
        self.rows[self.spare[slots]] = new
        self._age[slots] = self._age.max() + 1
        return self.spare[slots]


def _excesses(check: ViewCheck, found: Survey) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A zone's extrema of each sort, and the dB by which each is past its limit."""
    zone = found.zone
    if not zone.kind.is_coverage:
        yield found.highs.points, found.highs.values - check.zero_db(zone.unit)
    if zone.has_band:
        middle = check.reference_db + check.band_middle(zone)
        for extrema, sign in ((found.highs, 1), (found.lows, -1)):
            yield extrema.points, sign * (extrema.values - middle) - zone.ripple_db / 2
    is_held = zone.is_free or (zone.floors and not zone.is_level)
    if zone.kind is Kind.FILL or (zone.is_shaped and is_held):
        floors = [floor + check.zero_db(unit) for unit, floor in zone.floors.items()]
        yield found.dips.points, max([*floors, found.dips.values.min()]) - found.dips.values
