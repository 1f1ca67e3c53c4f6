"""Places and weights together, for any mask and objective, on the formulation of `auto`."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._fields.dense import shared_field
from jaxsynth._fields.power import element_quadrature, over_whole_sphere
from jaxsynth._methods.auto.descent import SEARCH_TOLERANCE, by_lbfgs, descend
from jaxsynth._methods.auto.first_order import SOFTNESS
from jaxsynth._methods.auto.stages import IDLE_DB, Candidate, change_db, logged
from jaxsynth._methods.method import Settings
from jaxsynth._methods.positions.room import Room
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._optimize.multipliers import Penalty, zero_multipliers
from jaxsynth._optimize.problem import Minimum
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.pytree import on_device, updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._terms.layout import UNIT, Movable

# Multiplications in one evaluation of all the starts, which cost more here than with fixed places.
_SEARCH_BUDGET, _MOST_STARTS = 1e6, 32
# A soft penalty lets elements pass one another, and the stiff one then keeps them apart.
_STRENGTHS = (3.0, 30.0)
# Evaluations: enough to rank the starts, and for one round of the finish.
_SEARCH_STEPS, _FINISH_STEPS = 250, 400
# The penalty stiffens about seventyfold over the rounds, which closes the last violation.
_ROUNDS, _STIFFENING = 10, 1.6


def joint_layout(
    problem: Problem, room: Room, settings: Settings, best: Candidate | None
) -> Candidate:
    """The better of its own design and `best`, which it also starts from."""
    rng = np.random.default_rng(settings.seed)
    at_home = room.problem_at(problem, room.fallback)
    given, start = scaled_with_starts(_sampled(at_home), settings, 1)
    sampled = replace(_sampled(room.widest(problem, rng)), unit=given.unit)
    goal = replace(sampled.goal(problem.objective or Aim.ANY_DESIGN), softness=SOFTNESS)
    mover = _Mover(problem, settings, room, goal)
    count = settings.options.starts or int(
        np.clip(_SEARCH_BUDGET / sampled.effort, 1, _MOST_STARTS)
    )
    places = _starts(room, count, rng).reshape(count, -1) / UNIT
    x = np.c_[places, np.tile(mover.unknowns_of(given, start[0]), (count, 1))]
    rows = mover.searched(sampled, x)[:2]
    if best is not None:
        placed = replace(_sampled(best.verdict.problem), unit=given.unit)
        layout = room.places_of(placed.problem).ravel() / UNIT
        row = np.r_[layout, mover.unknowns_of(placed, best.verdict.weights)]
        best = best.or_better(mover.finished(sampled, row))
    for row in settings.clock.each(rows):
        if (finished := mover.finished(sampled, row)) is not None:
            best = finished.if_better_than(best)
        if best is not None and best.verdict.met:
            break
    return best or Candidate(limited(at_home, start[0]), Stop.STALLED)


def _sampled(problem: Problem) -> SampledProblem:
    return SampledProblem.of(problem, objective=problem.objective, between=False)


def _starts(room: Room, count: int, rng: np.random.Generator) -> np.ndarray:
    """The given layout, and then wider ones that thin out towards the edge."""
    starts, fill = [room.fallback], room.fill(room.fallback)[:, None]
    for _ in range(count - 1):
        tapered = room.fallback * (1 + rng.uniform(0, 1) * (fill / fill.max()) ** rng.uniform(1, 4))
        jitter = rng.normal(size=tapered.shape) * room.spacing * rng.uniform(0, 0.2)
        starts.append(room.stretched(tapered, rng.uniform(min(fill.max(), 1), 1)) + jitter)
    return np.array([own if (fixed := room.repaired(own)) is None else fixed for own in starts])


@dataclass(frozen=True)
class _Mover:
    """The formulation with the elements' places ahead of its other unknowns."""

    problem: Problem
    settings: Settings
    room: Room
    goal: Goal

    @property
    def carried(self) -> np.ndarray:
        """The beam's direction, whose phase an element takes with it, if phases are free."""
        view, limits = self.problem.views[0], self.problem.excitation
        is_free = not (limits.real or limits.phase is not None or limits.subarrays is not None)
        return view.domain.directions(view.beams[0].paths[0].mean(axis=0)) * is_free

    def _steering(self, places: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * places @ self.room.axes @ self.carried)

    def unknowns_of(self, given: SampledProblem, start: np.ndarray) -> np.ndarray:
        """Those of weights on a problem's own layout, less the phases that the elements carry."""
        formulation = given.formulation(self.goal)
        x = np.array(given.unknowns_at(start, self.goal)[0])
        steering = self._steering(self.room.places_of(given.problem))
        weights = formulation.solution(jnp.asarray(x)) * steering.conj()
        x[: -formulation.level_count] = formulation.feed.unknowns(weights)
        return x

    def _formulation(self, sampled: SampledProblem) -> Formulation:
        elements, cosines, room = [], [], self.room
        for part in sampled.sampling.parts:
            directions = part.view.domain.directions(part.rows.points)
            elements.append(shared_field(part.view.array, directions)[:, None] + 0j)
            cosines.append((part.view.scale * directions - self.carried) @ room.axes.T)
        intake = Intake.of(sampled.sampling.scene(), moving=True)
        views = [view for view in sampled.problem.views if not view.is_side]
        movable = Movable(
            np.concatenate(elements),
            np.concatenate(cosines),
            tuple(map(self._sphere, views)) if intake and intake.form_of else (),
            np.float64(room.spacing),
            room.outline,
            len(room),
        )
        # Their own probes are of the elements where they stand now.
        terms = {k: t for k, t in sampled.samples.terms.items() if k not in ("tracking", "merits")}
        samples = updated(sampled.samples, operator=None, intake=intake, terms=terms)
        return on_device(updated(sampled.formulation(self.goal), samples=samples, movable=movable))

    def _sphere(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """The widest layout's quadrature, less the directions that no move can tell apart."""
        vectors, shares = element_quadrature(over_whole_sphere(view.array))
        cosines = (view.scale * vectors - self.carried) @ self.room.axes.T
        cosines, alike = np.unique(cosines.round(7), axis=0, return_inverse=True)
        return cosines, np.bincount(alike.ravel(), shares)

    def searched(self, sampled: SampledProblem, x: np.ndarray) -> np.ndarray:
        """The rows after a descent under each penalty, the best first."""
        formulation = self._formulation(sampled)
        formulation = self.settings.in_precision(formulation)
        for stage, strength in enumerate(self.settings.clock.each(_STRENGTHS)):
            self.settings.progress(f"Moving the elements from {len(x)} starts", 0.2 * stage)
            penalty = Penalty(None, np.full(len(x), strength))
            found = descend(x, formulation, penalty, _SEARCH_STEPS, SEARCH_TOLERANCE)
            x = np.asarray(found.x)
        return x[np.argsort(np.nan_to_num(found.value, nan=np.inf))]

    def finished(self, sampled: SampledProblem, x: np.ndarray) -> Candidate | None:
        """The method of multipliers, with the true extrema added at each update."""
        multipliers, strength = zero_multipliers(x, self._formulation(sampled)), _STRENGTHS[-1]
        best, stop = None, Stop.OUT_OF_STEPS
        for number in self.settings.clock.each(range(_ROUNDS)):
            self.settings.progress("Refining the layout", 0.4 + 0.06 * number)
            penalty = Penalty(multipliers, strength)
            found = by_lbfgs(x, self._formulation(sampled), penalty, _FINISH_STEPS, _FINISH_STEPS)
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
                if self.goal.seeks_mask and verdict.is_inside:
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
        room = self.room
        places = room.repaired(UNIT * np.reshape(found.x[: room.given.size], room.given.shape))
        if places is None:
            return None
        weights = np.asarray(found.solution) * self._steering(places)
        return limited(room.problem_at(self.problem, places), weights)
