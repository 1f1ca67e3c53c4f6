"""Positions and weights together, with a least spacing and a bound on the aperture."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.spatial import KDTree

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._fields.dense import shared_field
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._methods.auto.refine import (
    AIM_DB,
    IDLE_DB,
    Finished,
    better,
    by_lbfgs,
    change_db,
    descend,
    logged,
    zero_multipliers,
)
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import in_single, updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.formulation import Goal, Model, Penalty, free_parts, levels_of, weights_of
from jaxsynth._sampling.movable import UNIT, Movable
from jaxsynth._sampling.sampled_problem import Workspace

_MOST_ELEMENTS = 400
# The solver keeps this far inside the bounds, in wavelengths, so that the exact repair is tiny.
_ROOM = 1e-3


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
            or problem.objective in ("smoothness", "directivity")
            or problem.scan is not None
        ):
            raise InputError(
                "solve.method 'positions' cannot keep symmetry, smoothness, blocks or a scan, or "
                "pursue directivity."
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
        self.axes = axes[:1] if extents[1] < 1e-9 else np.eye(3)[:2]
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
        return dataclasses.replace(
            problem, array=problem.array.moved(self.centre + places @ self.axes)
        )


def positions_method(problem: Problem, settings: Settings) -> Outcome:
    layout, rng = _Layout(problem, settings), np.random.default_rng(settings.seed)
    # The widest layout sets the sampling. Jitter keeps it off a lattice, whose samples alias.
    widest = layout.stretched(layout.places, 1) + 1e-4 * rng.normal(size=layout.places.shape)
    space = Workspace(layout.problem_at(problem, widest), settings)
    own = Workspace(problem, settings)
    start = own.starts(1, 0)
    space.unit = own.unit
    goal = space.goal(problem.objective)._replace(softness=0.01)
    # Where phases are free, an element takes the phase for the beam with it as it moves.
    view, limits = problem.views[0], problem.excitation
    carried = view.domain.directions(view.beams[0].paths[0].mean(axis=0)) * (
        not (limits.real or limits.phase is not None or limits.subarrays is not None)
    )

    def verdict_of(x: np.ndarray, weights: np.ndarray) -> Verdict | None:
        if (
            places := layout.repaired(UNIT * x[: layout.places.size].reshape(layout.places.shape))
        ) is None:
            return None
        phases = np.exp(-2j * np.pi * places @ layout.axes @ carried)
        return limited(layout.problem_at(problem, places), weights * phases)

    count = settings.options.starts or int(np.clip(1e6 / space.effort, 1, 32))
    unknowns: Any = np.array(own.unknowns(start, goal)[0])
    turned = weights_of(unknowns, own.model(goal)) * np.exp(
        2j * np.pi * layout.places @ layout.axes @ carried
    )
    unknowns[: -len(levels_of(unknowns, own.model(goal)))] = free_parts(
        turned / own.unit, own.allowed
    )
    x = np.c_[layout.starts(count, rng).reshape(count, -1) / UNIT, np.tile(unknowns, (count, 1))]
    model = _model(space, layout, goal, carried)
    for stage, strength in enumerate((3, 30)):
        settings.progress(f"Moving the elements from {count} starts", 0.2 * stage)
        found = descend(
            x,
            in_single(model) if settings.single else model,
            Penalty(None, np.full(count, strength)),
            250,
            1e-4,
        )
        x = found.x
    best = None
    for row in x[np.argsort(np.nan_to_num(found.value, nan=np.inf))[:2]]:
        if (finished := _finish(space.fork(), layout, goal, carried, row, verdict_of)) is not None:
            best = finished.or_better(best)
        if best is not None and best.verdict.met:
            break
    if best is None:
        raise InputError("solve.positions.aperture left no layout at min_spacing. Widen it.")
    places = best.verdict.problem.array.positions
    gaps = KDTree(places).query(places, k=2)[0][:, 1]
    return Outcome(
        best.verdict,
        stop=best.stop,
        details={
            "min_spacing": float(gaps.min()),
            "aperture": np.ptp(places @ layout.axes.T, axis=0).tolist(),
        },
    )


def _model(space: Workspace, layout: _Layout, goal: Goal, carried: np.ndarray) -> Model:
    elements, cosines = [], []
    for part in space.sampling.parts:
        directions = part.view.domain.directions(part.rows.points)
        elements.append(shared_field(part.view.array, directions)[:, None] + 0j)
        cosines.append((part.view.scale * directions - carried) @ layout.axes.T)
    movable = Movable(
        np.concatenate(elements),
        np.concatenate(cosines),
        np.float64(layout.spacing + _ROOM),
        layout.reach - _ROOM,
        len(layout.places),
    )
    model = space.model(goal)
    return jax.device_put(
        updated(model, samples=updated(model.samples, operator=None), movable=movable)
    )


def _finish(
    space: Workspace,
    layout: _Layout,
    goal: Goal,
    carried: np.ndarray,
    x: np.ndarray,
    verdict_of: Callable[[np.ndarray, np.ndarray], Verdict | None],
) -> Finished | None:
    """The method of multipliers, with the true extrema added at each update."""
    penalty = Penalty(zero_multipliers(x, _model(space, layout, goal, carried)), 30.0)
    best, stop = None, Stop.OUT_OF_STEPS
    for attempt in range(10):
        space.settings.progress("Refining the layout", 0.4 + 0.06 * attempt)
        found = by_lbfgs(x, _model(space, layout, goal, carried), penalty, 400)
        x, multipliers = found.x, found.multipliers
        if (verdict := verdict_of(x, found.weights)) is not None:
            idle = best is not None and change_db(best, verdict, goal) < IDLE_DB
            stop = Stop.CONVERGED if idle else Stop.OUT_OF_STEPS
            best = better(best, verdict)
            multipliers = space.resample(verdict, multipliers, reach_db=1)
            if goal.nulls and verdict.excess_db < AIM_DB:
                break
        if Stop.of(found.stop) is Stop.NOT_FINITE:
            stop = Stop.NOT_FINITE
            break
        penalty = Penalty(multipliers, penalty.strength * 1.6)
    if best is None:
        space.settings.stages.append(Stage("moving the elements", Stop.STALLED))
        return None
    return logged(space, "moving the elements", goal, best, stop)
