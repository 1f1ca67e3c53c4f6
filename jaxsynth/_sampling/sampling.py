"""All of a problem's patterns as one set of samples."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from jaxsynth._analysis.peaks import best_in_cells
from jaxsynth._analysis.ranges.field import RangeField
from jaxsynth._analysis.ranges.model import models_of
from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.dense import Matrix
from jaxsynth._fields.operator import Operator, Routed, Silent, Stack
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._masks.zones import Zone
from jaxsynth._problem.consistency import check_samples
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.sizes import bucket
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.range_sampler import RangeSampler, reads_one_factor
from jaxsynth._sampling.sampler import Sampler, Size
from jaxsynth._sampling.samples import Beams, Samples
from jaxsynth._sampling.scene import Columns, Scene

# Resampling adds a few samples to a beam, which should seldom change a shape.
COVERED_GRAIN = 128
# Of the samples nearest their limits, one in this many may crowd. The rest keep to such cells.
_CROWDED, _CELLS_A_LOBE = 3, {1: 6, 2: 3}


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
        check_samples(problem)
        alone, deepened = len(problem.views) == 1, problem.objective is Objective.SIDELOBES
        models = models_of(problem) if between and problem.ranges else []
        # Where one array factor makes every pattern, a listed one is nothing new but for its beam.
        is_one = (
            not sizes and len(models) == len(problem.masks) and all(map(reads_one_factor, models))
        )
        firsts = [(m, view) for m in models for view in problem.with_its_sides(m.hardware.home)]
        self.parts = [
            Sampler(
                view,
                per_lobe,
                fine=fine,
                size=size,
                alone=alone,
                deepened=deepened,
                beam_only=is_one and not view.is_side and all(view is not own for _, own in firsts),
            )
            for view, size in zip_longest(problem.views, sizes)
        ]
        self._last: Samples | None = None
        self._verdict: Verdict | None = None
        self.ranges = [
            RangeSampler(model, view, any(part.is_deep for part in self.parts), not sizes)
            for model, view in firsts
        ]
        self.starts = np.cumsum([0] + [len(part.rows) for part in self._all])
        self.index = np.concatenate(
            [part.index + start for part, start in zip(self._all, self.starts, strict=False)]
        )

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

    @property
    def has_second(self) -> bool:
        """As `Samples.has_second`."""
        return any(view.second is not None for view in self.problem.views)

    def _fed(self, part: Sampler | RangeSampler, operator: Operator) -> Operator:
        """From all the masks' settings."""
        states, view = len(self.problem.masks), part.view
        if isinstance(part, RangeSampler) or (states == 1 and view.path is None):
            return operator
        if isinstance(operator, Matrix):
            return Matrix(np.tile(operator.matrix, states) * view.feed(states).ravel())
        return Routed(operator, view.feed(states))

    def _operator(self) -> Operator:
        operators, sizes = (
            [self._fed(own, own.operator()) for own in self._all],
            np.diff(self.starts).tolist(),
        )
        for part, size in zip(self._all, sizes, strict=True) if self.has_second else ():
            none = Silent((size, len(self.problem.paths)))
            operators.append(self._fed(part, part.second_operator()) if part.view.second else none)
        if len(operators) == 1:
            return operators[0]
        if all(isinstance(own, Matrix | Silent) for own in operators):
            stored: Any = operators
            each = (np.zeros(o.shape) if isinstance(o, Silent) else o.matrix for o in stored)
            return Matrix(np.concatenate([*each]))
        return Stack(tuple(operators), tuple(sizes * (1 + self.has_second)))

    @property
    def zones(self) -> list[Zone]:
        return [zone for part in self.parts for zone in part.view.zones]

    @property
    def zone_names(self) -> np.ndarray:
        return self.names_of(lambda zone: zone.name)

    def names_of(self, region: Callable[[Zone], str]) -> np.ndarray:
        """For each of `zones`, the whole key of one of its limits."""
        name = self.problem.limit_name
        return np.array([name(p.view.state, region(z)) for p in self.parts for z in p.view.zones])

    @property
    def owner(self) -> np.ndarray:
        """The number in `zones` of each sample's zone."""
        first = np.cumsum([0] + [len(part.view.zones) for part in self.parts])
        return np.concatenate(
            [part.rows.zone + first[k] for part, k in zip(self._all, self._numbers, strict=True)]
        )

    def scene(self) -> Scene:
        roles = zip(*(part.roles for part in self._all), strict=True)
        levels = np.concatenate([part.rows.level_db for part in self._all])
        return Scene(
            self.problem,
            Columns(self.owner, levels, *map(np.concatenate, roles)),
            self.index,
            [own for part in self.ranges for own in part.ports()],
            last=self._last.terms if self._last else {},
            verdict=self._verdict,
        )

    def samples(self) -> Samples:
        scene = self.scene()
        intake = self._last.intake if self._last else Intake.of(scene)
        samples = Samples.of(
            scene, self._operator(), intake, Beams.of(scene, self.parts[0].is_rounded)
        )
        self._last = updated(samples, operator=None)
        return samples

    @property
    def covered(self) -> np.ndarray:
        """The samples that now lie in a beam or a fill."""
        is_covered = np.array([zone.kind.is_coverage for zone in self.zones])
        return np.flatnonzero(is_covered[self.owner])

    def nearest_limits(self, spare: np.ndarray, count: int, covered: int = 0) -> Samples:
        """The beams' and fills' samples, and `count` others that have the least to `spare`.

        The first are repeated up to a round number, and to `covered` at least. Most of the others
        lie apart, or they would all be on a few lobes.
        """
        own, order = self.covered, np.argsort(spare, kind="stable")
        is_chosen = np.isin(order, np.r_[order[: count // _CROWDED], self._apart(spare)])
        order = np.r_[order[is_chosen], order[~is_chosen]]
        index = np.arange(max(covered, bucket(len(own), COVERED_GRAIN) if len(own) > 1 else 1))
        chosen = np.r_[np.resize(own, len(index)), np.resize(order[~np.isin(order, own)], count)]
        return self._on(chosen, index, self._matrix(chosen))

    def _apart(self, spare: np.ndarray) -> np.ndarray:
        """In each small cell of each zone, the sample that has least to spare."""
        owner, found = self.owner, [np.arange(self.starts[len(self.parts)], self.starts[-1])]
        for part, start, end in zip(self.parts, self.starts, self.starts[1:], strict=False):
            domain = part.view.domain
            cells = part.rows.points / domain.lobe * _CELLS_A_LOBE[domain.dimensions]
            found.append(start + best_in_cells(np.c_[cells, owner[start:end]], -spare[start:end]))
        return np.concatenate(found)

    @property
    def in_beams(self) -> np.ndarray:
        """Those of `covered` that are more than places where a pencil beam may peak."""
        in_cone = np.concatenate([part.rows.in_cone for part in self._all])
        return self.covered[~in_cone[self.covered]]

    def subset(self, chosen: np.ndarray) -> Samples:
        """Some of the samples, any of which may lie in a beam."""
        first, *others = self._all
        view = first.view
        if others or view.path is not None or view.second:
            return self._on(chosen, None, self._matrix(chosen))
        directions = view.domain.directions(first.rows.points[chosen])
        return self._on(chosen, None, stored_operator(view.array, view.lattice, directions))

    def _matrix(self, chosen: np.ndarray) -> Matrix:
        shape = 1 + self.has_second, len(chosen), len(self.problem.masks), len(self.problem.array)
        matrix = np.zeros(shape, complex)
        for part, start, end in zip(self._all, self.starts, self.starts[1:], strict=False):
            if (is_own := (start <= chosen) & (chosen < end)).any():
                for k in range(len(part.view.parts)):
                    matrix[k, is_own, part.view.state] = part.matrix(chosen[is_own] - start, k)
        return Matrix(matrix.reshape(-1, len(self.problem.paths)))

    def _on(self, chosen: np.ndarray, index: np.ndarray | None, operator: Operator) -> Samples:
        scene, every = self.scene(), np.arange(len(chosen))
        columns = Columns(*(column[chosen] for column in scene.columns))
        scene = replace(
            scene, columns=columns, index=every if index is None else index, verdict=None
        )
        intake = self._last.intake if self._last else Intake.of(scene)
        return Samples.of(scene, operator, intake, Beams.of(scene, index is None))

    def resample(
        self, verdict: Verdict, reach_db: float, busy: np.ndarray | None = None
    ) -> np.ndarray:
        """Add each pattern's extrema, sparing the `busy` samples, and return those replaced."""
        self._verdict = verdict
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
