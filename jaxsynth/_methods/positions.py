"""Positions and weights together, with a least spacing and a bound on the aperture."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._fields.dense import shared_field
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._methods.auto.descent import SEARCH_TOLERANCE, by_lbfgs, descend
from jaxsynth._methods.auto.first_order import SOFTNESS
from jaxsynth._methods.auto.stages import AIM_DB, IDLE_DB, Candidate, change_db, logged
from jaxsynth._methods.method import Method, Outcome, Settings, Starts
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._optimize.multipliers import Penalty, zero_multipliers
from jaxsynth._optimize.program import Minimum
from jaxsynth._problem.layout import LayoutLimits
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import in_single, updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._runtime.tables import Positive, Table, key
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.movable import UNIT, Movable
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.unknowns import free_parts

# Every pair of elements is a constraint, and the radiation matrix is made afresh in each step.
_MOST_ELEMENTS = 400
# Multiplications in one evaluation of all the starts, which cost more here than with fixed places.
_SEARCH_BUDGET, _MOST_STARTS = 1e6, 32
# A soft penalty lets elements pass one another, and the stiff one then keeps them apart.
_STRENGTHS = (3.0, 30.0)
# Evaluations: enough to rank the starts, and for one round of the finish.
_SEARCH_STEPS, _FINISH_STEPS = 250, 400
# The penalty stiffens about seventyfold over the rounds, which closes the last violation.
_ROUNDS, _STIFFENING = 10, 1.6
# The solver keeps this far inside the bounds, in wavelengths, so that the exact repair is tiny.
_ROOM = 1e-3


class PositionOptions(Table):
    aperture: Positive | tuple[Positive, Positive] | None = key(
        None, "A length, a diameter, or [x, y] widths."
    )
    min_spacing: Positive = key(0.5, "The least distance between two elements.")
    starts: Starts | None = key(
        None, "How many layouts to start from. By default, by problem size."
    )


class _Layout:
    """The free axes and the bounds on them."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        array, options, limits = problem.array, settings.options, problem.excitation
        axes, extents = principal_axes(array.positions)
        if (
            not 2 <= len(array) <= _MOST_ELEMENTS
            or not array.is_uniform
            or (extents[1] > 1e-9 and np.ptp(array.positions[:, 2]) > 1e-9)
        ):
            raise InputError(
                f"solve.method 'positions' takes 2 to {_MOST_ELEMENTS} like elements, on a line "
                "or in the xy-plane."
            )
        if (
            limits.symmetric
            or limits.smoothness
            or limits.subarray_size
            or problem.objective in (Objective.SMOOTHNESS, Objective.DIRECTIVITY)
            or problem.scan is not None
        ):
            raise InputError(
                "solve.method 'positions' cannot keep symmetry, smoothness, blocks or a scan, or "
                "pursue directivity."
            )
        if not problem.is_ideal or problem.coupling is not None:
            raise InputError(
                "solve.method 'positions' moves the elements, so it takes no coupling, calibration "
                "or time delay."
            )
        if len(problem.masks) > 1 or isinstance(problem.band, dict):
            raise InputError(
                "solve.method 'positions' takes one mask, and a band only for elements in closed "
                "form."
            )
        if options.aperture is None:
            raise InputError(
                "solve.positions.aperture is missing. Give the longest that the array may grow."
            )
        self.axes = LayoutLimits.about(array.positions, options.min_spacing, options.aperture).axes
        self.centre = (array.positions.max(axis=0) + array.positions.min(axis=0)) / 2
        self.places = (array.positions - self.centre) @ self.axes.T
        if self.places[0, 0] > self.places[-1, 0] and len(self.axes) == 1:
            self.axes, self.places = -self.axes, -self.places
        self.spacing, self.reach = options.min_spacing, np.atleast_1d(options.aperture) / 2
        if len(self.reach) > len(self.axes) or (
            len(self.axes) == 1 and (np.diff(self.places[:, 0]) <= 0).any()
        ):
            raise InputError(
                "solve.positions.aperture is one length for a line, whose elements must be in "
                "order along it."
            )
        if self.repaired(self.stretched(self.places, 1)) is None:
            raise InputError(
                f"solve.positions.aperture is too small for these {len(array)} elements at "
                "min_spacing. Widen it."
            )

    def _fill(self, places: np.ndarray) -> np.ndarray:
        """How far out each element is, with 1 at the aperture's edge."""
        out = (
            abs(places)
            if len(self.reach) == places.shape[1]
            else np.linalg.norm(places, axis=1, keepdims=True)
        )
        return (out / self.reach).max(axis=1)

    def stretched(self, places: np.ndarray, fill: float) -> np.ndarray:
        return places * fill / self._fill(places).max()

    def repaired(self, places: np.ndarray) -> np.ndarray | None:
        """Nearby places that keep the spacing and the aperture exactly."""
        if places.shape[1] == 1:
            packed = np.arange(len(places)) * self.spacing
            room = 2 * self.reach[0] - packed[-1]
            slack = np.clip(np.maximum.accumulate(places[:, 0] + self.reach[0] - packed), 0, room)
            return (slack + packed - self.reach[0])[:, None] if room > -1e-12 else None
        for _ in range(500):
            places = places / np.maximum(self._fill(places), 1)[:, None]
            first, second = (
                KDTree(places).query_pairs(self.spacing * (1 - 1e-12), output_type="ndarray").T
            )
            if not len(first):
                return places
            apart = places[first] - places[second] + 1e-12
            push = (
                apart
                * (self.spacing * (1 + 1e-5) / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
                / 2
            )
            np.add.at(places, first, push)
            np.add.at(places, second, -push)
        return None

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The given layout, and then wider ones that thin out towards the edge."""
        starts = [self.places]
        for _ in range(count - 1):
            fill = self._fill(self.places)[:, None]
            tapered = self.places * (
                1 + rng.uniform(0, 1) * (fill / fill.max()) ** rng.uniform(1, 4)
            )
            jitter = rng.normal(size=tapered.shape) * self.spacing * rng.uniform(0, 0.2)
            starts.append(self.stretched(tapered, rng.uniform(min(fill.max(), 1), 1)) + jitter)
        return np.array(
            [start if (fixed := self.repaired(start)) is None else fixed for start in starts]
        )

    def problem_at(self, problem: Problem, places: np.ndarray) -> Problem:
        return replace(problem, array=problem.array.moved(self.centre + places @ self.axes))


def positions_method(problem: Problem, settings: Settings) -> Outcome:
    layout, rng = _Layout(problem, settings), np.random.default_rng(settings.seed)
    # The widest layout sets the sampling. Jitter keeps it off a lattice, whose samples alias.
    widest = layout.stretched(layout.places, 1) + 1e-4 * rng.normal(size=layout.places.shape)
    given, start = scaled_with_starts(SampledProblem.of(problem), settings, 1)
    sampled = replace(SampledProblem.of(layout.problem_at(problem, widest)), unit=given.unit)
    goal = replace(sampled.goal(problem.objective or Aim.ANY_DESIGN), softness=SOFTNESS)
    mover = _Mover(problem, settings, layout, goal)
    count = settings.options.starts or int(
        np.clip(_SEARCH_BUDGET / sampled.effort, 1, _MOST_STARTS)
    )
    places = layout.starts(count, rng).reshape(count, -1) / UNIT
    x = np.c_[places, np.tile(mover.unknowns_of(given, start), (count, 1))]
    best = None
    for row in mover.searched(sampled, x)[:2]:
        if (finished := mover.finished(sampled, row)) is not None:
            best = finished.or_better(best)
        if best is not None and best.verdict.met:
            break
    if best is None:
        raise InputError("solve.positions.aperture left no layout at min_spacing. Widen it.")
    positions = best.verdict.problem.array.positions
    details = {
        "min_spacing": float(KDTree(positions).query(positions, k=2)[0][:, 1].min()),
        "aperture": np.ptp(positions @ layout.axes.T, axis=0).tolist(),
    }
    return Outcome(best.verdict, details=details, stop=best.stop)


@dataclass(frozen=True)
class _Mover:
    """The formulation with the elements' places ahead of its other unknowns."""

    problem: Problem
    settings: Settings
    layout: _Layout
    goal: Goal

    @property
    def carried(self) -> np.ndarray:
        """The beam's direction, whose phase an element takes with it, if phases are free."""
        view, limits = self.problem.views[0], self.problem.excitation
        is_free = not (limits.real or limits.phase is not None or limits.subarrays is not None)
        return view.domain.directions(view.beams[0].paths[0].mean(axis=0)) * is_free

    def _steering(self, places: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * places @ self.layout.axes @ self.carried)

    def unknowns_of(self, given: SampledProblem, start: np.ndarray) -> np.ndarray:
        """Those of a start on the given layout, less the phases that the elements carry."""
        formulation, x = given.formulation(self.goal), np.array(given.unknowns(start, self.goal)[0])
        weights = formulation.solution(jnp.asarray(x)) * self._steering(self.layout.places).conj()
        x[: -formulation.level_count] = free_parts(weights / given.unit, given.allowed)
        return x

    def _formulation(self, sampled: SampledProblem) -> Formulation:
        elements, cosines, layout = [], [], self.layout
        for part in sampled.sampling.parts:
            directions = part.view.domain.directions(part.rows.points)
            elements.append(shared_field(part.view.array, directions)[:, None] + 0j)
            cosines.append((part.view.scale * directions - self.carried) @ layout.axes.T)
        movable = Movable(
            np.concatenate(elements),
            np.concatenate(cosines),
            np.float64(layout.spacing + _ROOM),
            layout.reach - _ROOM,
            len(layout.places),
        )
        samples = updated(sampled.samples, operator=None)
        return jax.device_put(
            updated(sampled.formulation(self.goal), samples=samples, movable=movable)
        )

    def searched(self, sampled: SampledProblem, x: np.ndarray) -> np.ndarray:
        """The rows after a descent under each penalty, the best first."""
        formulation = self._formulation(sampled)
        formulation = in_single(formulation) if self.settings.single else formulation
        for stage, strength in enumerate(_STRENGTHS):
            self.settings.progress(f"Moving the elements from {len(x)} starts", 0.2 * stage)
            penalty = Penalty(None, np.full(len(x), strength))
            found = descend(x, formulation, penalty, _SEARCH_STEPS, SEARCH_TOLERANCE)
            x = np.asarray(found.x)
        return x[np.argsort(np.nan_to_num(found.value, nan=np.inf))]

    def finished(self, sampled: SampledProblem, x: np.ndarray) -> Candidate | None:
        """The method of multipliers, with the true extrema added at each update."""
        multipliers, strength = zero_multipliers(x, self._formulation(sampled)), _STRENGTHS[-1]
        best, stop = None, Stop.OUT_OF_STEPS
        for number in range(_ROUNDS):
            self.settings.progress("Refining the layout", 0.4 + 0.06 * number)
            penalty = Penalty(multipliers, strength)
            found = by_lbfgs(x, self._formulation(sampled), penalty, _FINISH_STEPS)
            x, multipliers, strength = (
                np.asarray(found.x),
                found.multipliers,
                strength * _STIFFENING,
            )
            if (verdict := self._verdict(found)) is not None:
                is_idle = best is not None and change_db(best.verdict, verdict, self.goal) < IDLE_DB
                stop = Stop.CONVERGED if is_idle else Stop.OUT_OF_STEPS
                best = Candidate(verdict, stop).if_better_than(best)
                sampled, multipliers = sampled.resampled(verdict, multipliers, reach_db=1)
                if self.goal.seeks_mask and verdict.excess_db < AIM_DB:
                    break
            if found.stop is Stop.NOT_FINITE:
                stop = Stop.NOT_FINITE
                break
        if best is None:
            self.settings.stages.append(Stage("moving the elements", Stop.STALLED))
            return None
        return logged(self.settings, "moving the elements", self.goal, best, stop)

    def _verdict(self, found: Minimum) -> Verdict | None:
        """On the nearest layout that keeps the spacing and aperture exactly, if there is one."""
        layout = self.layout
        places = layout.repaired(
            UNIT * np.reshape(found.x[: layout.places.size], layout.places.shape)
        )
        if places is None:
            return None
        weights = np.asarray(found.solution) * self._steering(places)
        return limited(layout.problem_at(self.problem, places), weights)


def _with_layout_limits(problem: Problem, options: PositionOptions) -> Problem:
    limits = LayoutLimits.about(problem.array.positions, options.min_spacing, options.aperture)
    return replace(problem, layout=limits)


METHOD = Method(
    positions_method,
    PositionOptions,
    constrained=_with_layout_limits,
    moves_elements=True,
    absolute=True,
)
