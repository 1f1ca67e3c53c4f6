"""All of a problem's patterns as one set of samples."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest

import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.linalg import block_diag

from jaxsynth._analysis.ranges.field import RangeField
from jaxsynth._analysis.ranges.model import models_of
from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.dense import Matrix
from jaxsynth._fields.operator import Operator, Routed, Stack
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.merits import Merits
from jaxsynth._sampling.ports import Ports
from jaxsynth._sampling.range_sampler import RangeSampler, Role
from jaxsynth._sampling.sampler import FREE_DB, Sampler, Size
from jaxsynth._sampling.tracking import Tracking


@pytree
class Samples:
    """A mask on the samples of an operator. Levels are amplitudes, with the beam's peak at 1."""

    operator: Operator
    ceiling: Float[np.ndarray, " m"]
    """Where it is a gain or an EIRP, it is for weights whose norm or largest amplitude is 1."""
    is_sidelobe: Bool[np.ndarray, " m"]
    is_null: Bool[np.ndarray, " m"]
    is_open: Bool[np.ndarray, " m"]
    index: Int[np.ndarray, " b"]
    """The samples that lie in a beam or a fill, or may come to."""
    shape: Float[np.ndarray, " b"]
    member: Float[np.ndarray, "beams b"]
    """Shape (beams, len(index)): 1 where that sample lies in that beam."""
    may_peak: Float[np.ndarray, "beams b"]
    """The same with the samples in each pencil beam's pointing cone."""
    ripple: Float[np.ndarray, " beams"]
    level: Float[np.ndarray, " beams"]
    """Each beam's ripple and peak level, in nepers."""
    is_shaped: Float[np.ndarray, " beams"]
    is_pencil: Float[np.ndarray, " beams"]
    """A beam that is neither has no band: a difference beam's lobe, or one with no ripple limit."""
    owns: Float[np.ndarray, "groups beams"]
    """Shape (groups, beams). A group is a pattern with its own 0 dB, and its cross-polar side."""
    group: Float[np.ndarray, "groups-1 m"]
    """Shape (groups - 1, samples): 1 where a sample belongs to a group after the first."""
    in_unit: tuple[Float[np.ndarray, " m"], ...]
    """For each of `ceiling_units`, 1 where a ceiling is in that unit."""
    floors: tuple[Float[np.ndarray, " b+beams"], ...]
    """For each of `floor_units`, the floor or 0: at each of `index`, then at each beam's peak."""
    sought: Float[np.ndarray, " b+beams"]
    """Likewise, the levels that an objective raises together."""
    port_gains: Float[np.ndarray, " k"] | None
    """From each setting's amplitude to that at its port, if they differ."""
    ports: Ports | None
    intake: Intake | None
    tracking: Tracking | None
    merits: Merits | None
    masks: int = static()
    """The weights are one row for each, end to end."""
    ceiling_units: tuple[Unit, ...] = static()
    floor_units: tuple[Unit, ...] = static()
    sought_unit: Unit | None = static()
    is_all_indexed: bool = static()
    """Whether `index` is every sample in turn."""

    def where_lit(self, values: Array) -> Array:
        """At each of `index`."""
        return values if self.is_all_indexed else values[self.index]

    def at_ports(self, settings: Array) -> Array:
        """With the amplitudes that the ports get."""
        return settings if self.port_gains is None else settings * self.port_gains


# A beam with no ripple limit may lie this many nepers under the others, which is to say anywhere.
ANY_RIPPLE = 20.0


def _constant(settings: np.ndarray, _ratio: float) -> np.ndarray:
    return settings


class Sampling:
    def __init__(
        self,
        problem: Problem,
        per_lobe: float | None = None,
        *,
        fine: bool = False,
        sizes: Sequence[Size] = (),
        between: bool = True,
    ) -> None:
        """`sizes` has one for each pattern, for problems that must share their shapes.

        Unless `between`, a band and a scan are sampled in their listed patterns alone.
        """
        self.problem = problem
        alone, deepened = len(problem.views) == 1, problem.objective is Objective.SIDELOBES
        self.parts = [
            Sampler(view, per_lobe, fine=fine, size=size, alone=alone, deepened=deepened)
            for view, size in zip_longest(problem.views, sizes)
        ]
        self._intake, self._merits = Intake.of(problem), Merits.of(problem)
        self._tracking = Tracking.of(problem)
        self.ranges = [
            RangeSampler(model, view, any(part.is_deep for part in self.parts), not sizes)
            for model in (models_of(problem) if between and problem.ranges else ())
            for view in self._first_views(model.span.state)
        ]
        self.starts = np.cumsum([0] + [len(part.rows) for part in self._all])
        self.index = np.concatenate(
            [part.index + start for part, start in zip(self._all, self.starts, strict=False)]
        )

    def _first_views(self, state: int) -> list[View]:
        """A mask's first pattern, and any cross-polar side of it."""
        own = [view for view in self.problem.views if view.state == state]
        return own[: 1 + bool(self.problem.masks[state].cross_polar)]

    @property
    def _all(self) -> list[Sampler | RangeSampler]:
        return [*self.parts, *self.ranges]

    @property
    def _numbers(self) -> list[int]:
        """For each of `_all`, that of the pattern whose zones and 0 dB it has."""
        return [self.problem.views.index(part.view) for part in self._all]

    def copy(self) -> "Sampling":
        other = copy.copy(self)
        other.parts = [part.copy() for part in self.parts]
        other.ranges = [part.copy() for part in self.ranges]
        return other

    def _operator(self) -> Operator:
        states, operators = len(self.problem.masks), []
        for part in self.parts:
            operator, view = part.operator(), part.view
            if states > 1 or view.path is not None:
                feed = view.feed(states)
                operator = (
                    Matrix(np.tile(operator.matrix, states) * feed.ravel())
                    if isinstance(operator, Matrix)
                    else Routed(operator, feed)
                )
            operators.append(operator)
        operators += [part.operator() for part in self.ranges]
        if len(operators) == 1:
            return operators[0]
        matrices = [operator.matrix for operator in operators if isinstance(operator, Matrix)]
        if len(matrices) == len(operators):
            return Matrix(np.concatenate(matrices))
        return Stack(tuple(operators), tuple(np.diff(self.starts).tolist()))

    @property
    def zones(self) -> list[Zone]:
        return [zone for part in self.parts for zone in part.view.zones]

    @property
    def owner(self) -> np.ndarray:
        """The number in `zones` of each sample's zone."""
        first = np.cumsum([0] + [len(part.view.zones) for part in self.parts])
        return np.concatenate(
            [part.rows.zone + first[k] for part, k in zip(self._all, self._numbers, strict=True)]
        )

    def _beams_by_group(self) -> Float[np.ndarray, "groups beams"]:
        return block_diag(
            *(np.ones(len(part.view.beams)) for part in self.parts if part.view.beams)
        )

    def _samples_by_group(self) -> Float[np.ndarray, "groups-1 m"]:
        groups = np.cumsum([not part.view.is_cross for part in self.parts]) - 1
        own = np.repeat(groups[self._numbers], np.diff(self.starts))
        return 1.0 * (own == np.arange(1, groups[-1] + 1)[:, None])

    def _lowest(
        self, role: Role, level_db: Callable[[View, Zone, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Amplitudes in the order of `Samples.floors`. A difference lobe counts at its peak."""
        on_samples, on_peaks = [], []
        for part in self._all:
            view, rows = part.view, part.rows[part.index]
            is_listed = isinstance(part, Sampler)
            counts = ~rows.in_cone
            if isinstance(part, RangeSampler):
                counts = part.role[part.index] == role
            elif role is Role.SOUGHT and view.squinted is not None:
                counts = (rows.points == view.squinted).all(axis=1)
            on_samples.append(levels := np.full(len(rows), -np.inf))
            for number, zone in enumerate(view.zones[: view.coverage_count]):
                own = (rows.zone == number) & counts & (not zone.side)
                levels[own] = level_db(view, zone, rows.points[own])
            on_peaks += [
                level_db(view, zone, zone.paths[0][:1]) if zone.side else [-np.inf]
                for zone in view.beams * is_listed
            ]
        return 10 ** (np.concatenate(on_samples + on_peaks) / 20)

    def _floors(self, unit: Unit) -> np.ndarray:
        return self._lowest(
            Role.FLOOR,
            lambda view, zone, points: (
                zone.floors.get(unit, -np.inf) + zone.rise(points) - view.unit_levels[unit]
            ),
        )

    def _sought(self) -> np.ndarray:
        """Gain and EIRP count in every pattern, and directivity in the first."""
        first, objective = self.problem.views[0], self.problem.pursued
        unit = objective.unit if objective else None

        def level_db(view: View, zone: Zone, points: np.ndarray) -> np.ndarray:
            if zone.beam is None or (unit is None and view is not first):
                return np.full(len(points), -np.inf)
            if unit is None:
                return np.zeros(len(points))
            behind = first.unit_levels[unit] - view.unit_levels[unit]
            return zone.rise(points) + zone.sought_db + behind

        return self._lowest(Role.SOUGHT, level_db)

    def samples(self) -> Samples:
        zones, owner, problem = self.zones, self.owner, self.problem
        level_db = np.concatenate([part.rows.level_db for part in self._all])
        in_cone = np.concatenate([part.rows.in_cone for part in self._all])
        roles = np.concatenate(
            [np.zeros(self.starts[len(self.parts)]), *(p.role for p in self.ranges)]
        )
        kinds, units = (
            np.array(each) for each in zip(*((z.kind, z.unit) for z in zones), strict=True)
        )
        beams = [zone for zone in zones if zone.kind is Kind.BEAM]
        in_beam = (kinds == Kind.BEAM)[owner]
        peak_db = np.array([FREE_DB if z.kind is Kind.FILL else z.peak_db for z in zones], float)[
            owner
        ]
        peak_db[roles > 0] = FREE_DB
        of_unit = np.array([
            0 if zone.unit is Unit.PEAK else part.view.unit_levels[zone.unit]
            for part in self.parts for zone in part.view.zones
        ])[owner]  # fmt: skip
        is_coverage = in_beam | (kinds == Kind.FILL)[owner]
        may_peak = 1.0 * (owner[self.index] == np.flatnonzero(kinds == Kind.BEAM)[:, None])
        ceiling_units = tuple(u for u in Unit if u in problem.ceiling_units - {Unit.PEAK})
        floor_units = tuple(unit for unit in Unit if unit in problem.floor_units)
        # A lone pencil beam with a cone may have any level at `at`, so long as it peaks at 0 dB.
        ripples = [
            np.inf
            if beam.cone and len(part.view.beams) == 1 and part.view.squinted is not None
            else beam.ripple_db / NEPER_DB
            for part in self.parts
            for beam in part.view.beams
        ]
        return Samples(
            operator=self._operator(),
            ceiling=np.exp(np.where(is_coverage, peak_db, level_db - of_unit) / NEPER_DB),
            is_sidelobe=(kinds == Kind.SIDELOBES)[owner],
            is_null=((kinds == Kind.NULLS) | (kinds == Kind.CROSS_POLAR))[owner],
            is_open=(kinds == Kind.WHOLE)[owner],
            index=self.index,
            shape=10 ** (np.where(in_beam, level_db, 0)[self.index] / 20),
            member=may_peak * (~in_cone & np.isin(roles, [0, Role.BAND]))[self.index],
            may_peak=may_peak * (roles == 0)[self.index],
            ripple=np.minimum(ripples, ANY_RIPPLE),
            level=np.array([beam.peak_db for beam in beams], float) / NEPER_DB,
            is_shaped=np.array([beam.has_band for beam in beams], float),
            is_pencil=np.array([beam.is_pencil for beam in beams], float),
            owns=self._beams_by_group(),
            group=self._samples_by_group(),
            in_unit=tuple(1.0 * ((units == unit)[owner] & ~is_coverage) for unit in ceiling_units),
            floors=tuple(map(self._floors, floor_units)),
            sought=self._sought(),
            port_gains=abs(problem.paths) if problem.calibration else None,
            ports=Ports.of(problem, (own for part in self.ranges for own in part.ports())),
            intake=self._intake,
            tracking=self._tracking,
            merits=self._merits,
            masks=len(problem.masks),
            ceiling_units=ceiling_units,
            floor_units=floor_units,
            sought_unit=problem.pursued.unit if problem.pursued else None,
            is_all_indexed=self.parts[0].is_rounded,
        )

    def resample(
        self, verdict: Verdict, reach_db: float, busy: np.ndarray | None = None
    ) -> np.ndarray:
        """Add each pattern's extrema, sparing the `busy` samples, and return those replaced."""
        busy = np.zeros(self.starts[-1], bool) if busy is None else busy
        pieces, replaced = np.split(busy, self.starts[1:-1]), []
        for part, number, own, start in zip(
            self._all, self._numbers, pieces, self.starts, strict=False
        ):
            check = verdict.checks[number]
            if isinstance(part, Sampler):
                replaced.append(start + part.resample(check, own, reach_db))
                continue
            settings = verdict.problem.delivered(verdict.weights, part.view.scale)
            field = RangeField(part.model.hardware, partial(_constant, settings))
            lobes = verdict.lobes[self.problem.ranges.index(part.model.span)]
            replaced.append(start + part.resample(check, field, lobes, own, reach_db))
        return np.concatenate(replaced)
