"""Samples at frequencies and scan directions that have no pattern of their own.

Each counts as a sample of its mask's first pattern. Its row is scaled by that pattern's 0 dB over
its own, which hardly depends on the weights, and which each resampling measures again.
"""

import copy
import enum
from collections.abc import Iterator

import numpy as np

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.peaks import best_in_cells
from jaxsynth._analysis.ranges.extremes import highest_of
from jaxsynth._analysis.ranges.field import RangeField
from jaxsynth._analysis.ranges.model import SOUGHT, Lobes, RangeModel, lobe_cells
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._fields.dense import Matrix
from jaxsynth._fields.operator import Operator, Routed, Scaled
from jaxsynth._fields.pattern import FEW_ELEMENTS, stored_operator
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import FREE_DB, Kind, Zone
from jaxsynth._problem.bands_and_scans import squinted
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Dome
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.sizes import bucket
from jaxsynth._sampling.rows import OVER_PEAK_DB, Rows

# The fixed samples are this many to a lobe, or fewer where they would pass the most for an element.
_PER_LOBE, _MOST_FOR_EACH, _MOST_ENTRIES = 3, 24, 3e6
# An edge that follows the beam lies on its steep skirt, and its cells are this much finer.
_FINER_ON_EDGE = 3
# They are chosen from this many times as many, drawn at no more than this many operating points.
_DRAWS_FOR_EACH, _MOST_OPERATING = 12, 1024
# Within about this many lobes of the beam, they are twice as close.
_NEAR_IN = 5
# And each is then tried at this many operating points on the edge of the range.
_OUTERMOST = 96
# Spare slots for an element, and their range: under the ceilings, and in the beams and fills.
_SLOTS, _COVERAGE_SLOTS = (4, 96, 4096), (2, 64, 512)
# So many samples cost less through a non-uniform FFT, from this many elements.
_LEAST_FOR_GRID = 256
# A lobe this near a pencil beam, in lobes, is the beam, whose height no scaled row can hold.
_OWN_LOBE = 1.0
# Operating points at which the match is held, and the most entries of all their S matrices.
_MOST_MATCHED, _MOST_SCATTERING = 32, 2e7


def reads_one_factor(model: RangeModel) -> bool:
    """Whether its samples all come from the array factor of one lattice."""
    hardware = model.hardware
    is_large = len(hardware.problem.array) > FEW_ELEMENTS
    return hardware.is_shifted and is_large and hardware.isotropic.lattice is not None


class Role(enum.IntEnum):
    IDLE = enum.auto()
    CEILING = enum.auto()
    BAND = enum.auto()
    FLOOR = enum.auto()
    SOUGHT = enum.auto()


class RangeSampler:
    """One operating range's samples in the zones of `view`: fixed ones, then the spare slots."""

    def __init__(self, model: RangeModel, view: View, is_deep: bool, is_seeded: bool) -> None:
        """One that is not `is_seeded` has only slots, and a shape that no mask changes."""
        self.model, self.view, self._is_deep = model, view, is_deep
        problem, count = model.hardware.problem, len(view.array)
        self._by_factor = reads_one_factor(model)
        covered = view.zones[: view.coverage_count]
        seeks_gain = bool(problem.pursued and problem.pursued.unit)
        is_held = covered and (seeks_gain or any(zone.is_shaped or zone.floors for zone in covered))
        slots, more_slots = (min(max(k * count, a), b) for k, a, b in (_SLOTS, _COVERAGE_SLOTS))
        seeds = list(self._seeds()) if is_seeded else []
        fixed = sum(len(points) for _, points, _, _ in seeds)
        total = bucket(fixed + slots) + bool(is_held) * more_slots
        self.index = np.arange(bucket(fixed + slots), total)
        self._spare, self._age = np.arange(fixed, bucket(fixed + slots)), np.zeros(total, int)
        self._points = np.zeros((total, len(model.span.sizes)))
        self._vectors = np.tile(view.domain.directions(view.zones[0].paths[0][0]), (total, 1))
        self._scale_db, self._unit = np.zeros(total), np.full(total, Unit.PEAK)
        self.role = np.full(total, Role.IDLE)
        self.rows = Rows(
            view.domain.chart(self._vectors),
            np.full(total, len(view.zones) - 1),
            np.full(total, FREE_DB),
            np.zeros(total),
            np.zeros(total, bool),
        )
        self._terms = np.zeros((len(view.parts), total, 1 if self._by_factor else count), complex)
        start = 0
        for zone, points, vectors, level_db in seeds:
            own = np.arange(start, start := start + len(points))
            self._put(own, zone, Role.CEILING, zone.unit, points, vectors, level_db)
            self._scale_db[own] = self._guessed_scale_db(zone.unit, points)
        matched = int(np.clip(_MOST_SCATTERING / count**2, 4, _MOST_MATCHED))
        matched *= bool(view.most_reflection) and not view.is_side
        self.matched = model.span.drawn(np.random.default_rng(1), matched or 1, 1)[:matched, 0]

    def copy(self) -> "RangeSampler":
        other = copy.copy(self)
        vars(other).update({k: v.copy() for k, v in vars(self).items() if type(v) is np.ndarray})
        other.rows = Rows.joined([self.rows])
        return other

    @property
    def roles(self) -> tuple[np.ndarray, ...]:
        """The last four of `Columns`."""
        return self.role < 0, *(self.role == own for own in (Role.BAND, Role.FLOOR, Role.SOUGHT))

    def _seeds(self) -> Iterator[tuple[Zone, np.ndarray, np.ndarray, np.ndarray]]:
        """In each small cell of wavenumbers, the point of each limit that is hardest to hold."""
        model, count, rng = self.model, len(self.view.array), np.random.default_rng(1)
        most = _MOST_FOR_EACH * count
        most = most if self._by_factor else int(min(most, _MOST_ENTRIES / count))
        drawn = []
        for zone, side, patch in model.limits:
            if side != self.view.side or not zone.kind.is_limit:
                continue
            operating = int(min(8 * model.span.lobes, _MOST_OPERATING))
            each = int(np.clip(8 * patch.lobes, 1, _DRAWS_FOR_EACH * most / operating + 1))
            at = model.span.at(points := model.span.drawn(rng, operating, 1))
            t = patch.drawn(rng, operating * each).reshape(operating, 1, each, -1)
            placed = patch.at(t, at.aims)
            inside = np.broadcast_to(placed.inside, t.shape[:-1])
            level_db = np.broadcast_to(placed.level_db, inside.shape)[inside]
            points, vectors = points[np.nonzero(inside)[0], 0], placed.vectors[inside]
            if not len(points):
                continue
            price = self._price(zone, points, vectors, level_db)
            cells = lobe_cells(model, points, vectors)[
                :, : 3 if model.hardware.is_shifted else None
            ]
            if self._by_factor:
                cells = self._folded(points, vectors)
            cells *= _FINER_ON_EDGE if patch.follows else 1
            drawn.append((zone, cells, price, points, vectors, level_db, patch))
        per_lobe: float = _PER_LOBE * (1 + self._by_factor)
        while True:
            kept = [best_in_cells(cells * per_lobe, price) for _, cells, price, *_ in drawn]
            if sum(map(len, kept)) <= most or per_lobe < 0.1:
                break
            per_lobe *= 0.85
        for own, (zone, _, _, points, vectors, level_db, patch) in zip(kept, drawn, strict=True):
            seeds = points[own], vectors[own], level_db[own]
            if self._by_factor and isinstance(patch, Dome) and patch.domain.flat:
                seeds = self._at_their_worst(zone, patch, *seeds)
            yield zone, *seeds

    def _price(
        self, zone: Zone, points: np.ndarray, vectors: np.ndarray, level_db: np.ndarray
    ) -> np.ndarray:
        """How hard a limit is to hold, in dB."""
        price = self._guessed_scale_db(zone.unit, points) - level_db
        if not self.model.hardware.is_shifted:
            return price
        ratios = self.model.span.at(points).ratios
        return price + self._envelope_db(ratios, vectors, self.view.side)

    def _at_their_worst(
        self, zone: Zone, dome: Dome, points: np.ndarray, vectors: np.ndarray, level_db: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each seed at the operating point that holds its wavenumber lowest, of some outermost."""
        hardware, span = self.model.hardware, self.model.span
        waves = hardware.wavenumbers(span.at(points), vectors[:, None])[:, 0, :2]
        price = self._price(zone, points, vectors, level_db)
        for point in span.outermost(_OUTERMOST)[:, None]:
            at = span.at(point)
            cosines = (waves - hardware.wavenumbers(at, np.zeros((1, 1, 3)))[0, :, :2]) / at.ratios
            own = np.flatnonzero((cosines**2).sum(axis=1) < 1)
            placed = dome.place(cosines[None, own], at.aims)
            levels = np.broadcast_to(placed.level_db, (1, len(own)))[0]
            dearer = self._price(zone, point, placed.vectors[0], levels) - price[own]
            wins = (dearer > 0) & np.broadcast_to(placed.inside, (1, len(own)))[0]
            own = own[wins]
            points[own], vectors[own], level_db[own] = point, placed.vectors[0, wins], levels[wins]
            price[own] += dearer[wins]
        return points, vectors, level_db

    def _folded(self, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Wavenumbers in lobes, within one period of the array factor, spread out near its peak.

        A taper's first sidelobes are its narrowest, and the ones that bind.
        """
        hardware, domain = self.model.hardware, self.view.domain
        basis = hardware.isotropic.lattice.basis  # type: ignore[union-attr]
        home = self.model.span.at(0 * points[:1])._replace(
            aims=hardware.home_aim[None], ratios=np.ones(1)
        )
        peak = hardware.wavenumbers(home, domain.directions(home.aims)[:, None])[0]
        turns = (
            hardware.wavenumbers(self.model.span.at(points), vectors[:, None])[:, 0] - peak
        ) @ basis.T
        lobes = (turns - turns.round()) @ np.linalg.pinv(basis).T @ hardware.in_lobes
        return lobes * (
            1 + 2 * _NEAR_IN / (_NEAR_IN + np.linalg.norm(lobes, axis=1, keepdims=True))
        )

    def _envelope_db(self, ratios: np.ndarray, vectors: np.ndarray, side: str) -> np.ndarray:
        sizes = np.linalg.norm(self.model.hardware.elements(ratios, vectors, side), axis=0)
        return decibels(sizes.sum(axis=-1))

    def _guessed_scale_db(self, unit: Unit, points: np.ndarray) -> np.ndarray:
        """With no weights yet, as if every element added in phase where the beam peaks."""
        hardware, (points, which) = (
            self.model.hardware,
            np.unique(points, axis=0, return_inverse=True),
        )
        at = self.model.span.at(points)
        ratios = np.r_[hardware.home.scale, at.ratios]
        if unit is Unit.PEAK:
            aims = self.view.domain.directions(np.r_[hardware.home_aim[None], at.aims])
            if pointing := hardware.problem.patterns.squint_allowed(self.view.state):
                aims = squinted(hardware.problem.array, aims[0], aims, ratios, pointing)
            zero = self._envelope_db(ratios, aims, "")
        else:
            zero = -hardware.unit_gain_db(ratios)
        return np.clip(zero[0] - zero[1:], -60, 60)[which.ravel()]

    def _put(
        self,
        slots: np.ndarray,
        zone: Zone,
        role: Role,
        unit: Unit,
        points: np.ndarray,
        vectors: np.ndarray,
        level_db: np.ndarray,
    ) -> None:
        hardware, at = self.model.hardware, self.model.span.at(points)
        self._points[slots], self._vectors[slots] = points, vectors
        self.role[slots], self._unit[slots], self.rows.level_db[slots] = role, unit, level_db
        self.rows.points[slots] = self.view.domain.chart(vectors)
        self.rows.zone[slots] = [own.name for own in self.view.zones].index(zone.name)
        terms = np.array(hardware.elements(at.ratios, vectors, self.view.side))
        if not self._by_factor:
            terms = terms * hardware.delays(at.ratios, vectors, 0) * hardware.paths(at)
        self._terms[:, slots] = terms

    def matrix(self, index: np.ndarray, part: int = 0) -> np.ndarray:
        """As `Sampler.matrix`."""
        hardware, at = self.model.hardware, self.model.span.at(self._points[index])
        terms = self._terms[part, index] * 10 ** (self._scale_db[index, None] / 20)
        if not self._by_factor:
            return terms
        return terms * hardware.delays(at.ratios, self._vectors[index], 0) * hardware.paths(at)

    def second_operator(self) -> Operator:
        return self.operator(1)

    def operator(self, part: int = 0) -> Operator:
        hardware, terms = (
            self.model.hardware,
            self._terms[part] * 10 ** (self._scale_db[:, None] / 20),
        )
        own = np.eye(len(hardware.problem.masks))[self.view.state]
        if not self._by_factor:
            return Matrix(np.kron(own, terms))
        at, factor = self.model.span.at(self._points), hardware.isotropic
        wavenumbers = hardware.wavenumbers(at, self._vectors[:, None])[:, 0]
        inner = stored_operator(
            factor.array, factor.lattice, wavenumbers, self._is_deep, _LEAST_FOR_GRID
        )
        return Routed(Scaled(inner, terms[:, 0].real), np.outer(own, hardware.offsets[0]))

    def ports(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The feed and the S matrix at each operating point that holds the match."""
        problem, at = self.model.hardware.problem, self.model.span.at(self.matched)
        own = np.eye(len(problem.masks))[self.view.state]
        for path, ratio in zip(self.model.hardware.paths(at), at.ratios, strict=True):
            assert problem.coupling is not None
            yield np.outer(own, path)[None], problem.coupling.at(ratio, len(path))[None]

    def resample(
        self,
        home: ViewCheck,
        field: RangeField,
        found: list[Lobes],
        busy: np.ndarray,
        reach_db: float,
    ) -> np.ndarray:
        """As `Sampler.resample`, from the lobes that the verifier has `found` over the range."""
        found = [lobes for lobes in found if lobes.side == self.view.side]
        for lobes in (own for own in found if own.rule is Rule.MATCH and len(self.matched)):
            new = lobes.points[lobes.excess_db > -reach_db][: len(self.matched) // 6 + 1]
            self.matched = np.r_[self.matched[len(new) :], new]
        replaced = [
            self._fill(slots, busy, [own for own in found if self._role(own) in roles], reach_db)
            for slots, roles in (
                (self._spare, [Role.CEILING]),
                (self.index, [Role.BAND, Role.FLOOR, Role.SOUGHT]),
            )
        ]
        self._rescale(home, field)
        return np.concatenate(replaced)

    def _role(self, lobes: Lobes) -> Role:
        if lobes.rule is Rule.FLOOR and lobes.name != lobes.unit.value:
            return Role.SOUGHT if lobes.name == SOUGHT else Role.FLOOR
        roles = {Rule.LIMIT: Role.CEILING, Rule.PEAK: Role.CEILING, Rule.RIPPLE: Role.BAND}
        return roles.get(lobes.rule, Role.IDLE)

    def _fill(
        self, slots: np.ndarray, busy: np.ndarray, found: list[Lobes], reach_db: float
    ) -> np.ndarray:
        """Returns the slots that were given to the most urgent of the lobes."""
        wanted = []
        for number, lobes in enumerate(found):
            worst = max(own.excess_db[0] for own in found if own.name == lobes.name)
            # An objective has no limit, so its worst stands in for one.
            over = lobes.excess_db - worst * (lobes.name == SOUGHT)
            near = (over > 0) | (lobes.excess_db > worst - reach_db)
            if lobes.zone.kind is Kind.WHOLE:
                near = (over > OVER_PEAK_DB) & ~self._is_pencil_s_own(lobes)
            row, column = np.nonzero(near[:, None] & np.isfinite(lobes.vectors[..., 0]))
            wanted.append(np.c_[0 * row + number, row, column, over[row] - min(over.max(), 0)])
        order = np.lexsort((self._age[slots], busy[slots]))
        slots = slots[order[: max((~busy[slots]).sum(), len(slots) // 4)]]
        new = np.concatenate([np.zeros((0, 4)), *wanted])
        numbers, rows, columns = new[np.argsort(-new[:, 3])[: len(slots)], :3].T.astype(int)
        slots = slots[: len(numbers)]
        for number in np.unique(numbers):
            lobes, own = found[number], numbers == number
            place = rows[own], columns[own]
            about = lobes.zone, self._role(lobes), lobes.unit, lobes.points[rows[own]]
            self._put(slots[own], *about, lobes.vectors[place], lobes.level_db[place])
        self._age[slots] = self._age.max() + 1
        return slots

    def _is_pencil_s_own(self, lobes: Lobes) -> np.ndarray:
        hardware, at = self.model.hardware, self.model.span.at(lobes.points)
        is_own, domain = np.zeros(len(lobes.points), bool), self.view.domain
        for zone in (zone for zone in self.view.beams if not zone.is_shaped and zone.beam):
            aims = zone.paths[0][0] if hardware.problem.scan is None else at.aims
            apart = (lobes.vectors[:, 0] - domain.directions(aims)) @ hardware.in_lobes
            cone = np.radians(zone.beam.pointing if zone.beam else 0) * hardware.span.aperture
            is_own |= np.linalg.norm(apart, axis=1) < _OWN_LOBE + cone + 2 * abs(zone.side)
        return is_own

    def _rescale(self, home: ViewCheck, field: RangeField) -> None:
        model, is_used = self.model, (self.role != Role.IDLE) & (self.role != Role.BAND)
        for unit in Unit:
            if (own := is_used & (self._unit == unit)).any():
                points, which = np.unique(self._points[own], axis=0, return_inverse=True)
                zero = model.zero_db(field, unit, points)[which.ravel()]
                self._scale_db[own] = home.zero_db(unit) - zero
        for number, (beam, theirs) in enumerate(zip(self.view.beams, model.beams, strict=False)):
            if (own := (self.role == Role.BAND) & (self.rows.zone == number)).any():
                at: Operating = model.span.at(self._points[own, None])
                high, low = (highest_of(side)[:, 0] for side in model.band_edges(field, theirs, at))
                self._scale_db[own] = home.reference_db + home.band_middle(beam) - (high - low) / 2
