"""The finish by Newton steps."""

from dataclasses import dataclass, replace
from itertools import pairwise

import jax
import numpy as np

from jaxsynth._methods.auto.resampling import Round, between_samples
from jaxsynth._methods.auto.stages import (
    AIM_DB,
    IDLE_DB,
    NEAR_DB,
    Candidate,
    holds_well,
    tightened,
    unseen_db,
    verified,
)
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.interior_point import interior_point
from jaxsynth._optimize.problem import Constraints, Minimum
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.background import in_background, side_by_side
from jaxsynth._runtime.clock import Clock
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.hessian import hessian
from jaxsynth._sampling.padding import Padded
from jaxsynth._sampling.sampled_problem import SampledProblem

# The duality gaps, in nepers: about 1 dB, within which a start lies, and 0.001 dB.
_FIRST_GAP, _LAST_GAP = 0.1, 1e-4
# A convex problem has no basin to lose, so it joins the central path far out, where that is easy.
# It is resampled at the later gaps, which saves solving to the end on samples that will change.
_PATH_GAPS = (1.0, 0.1, 0.02, 0.004)
# With fewer unknowns than this, the verifications cost more than the Newton steps that they save.
_LEAST_FOR_PATH = 200
# A solve that needs more Newton steps than this is crawling, and gets a fresh start.
_STEPS = 150
# Starts that are solved side by side, between two looks at the clock.
_AT_ONCE = 8
# Resampling mostly ends in three rounds. After those, the limits are tightened as well.
_PLAIN_ROUNDS, _MOST_ROUNDS = 3, 10
# With this many unknowns, a few lobes always slip between the samples.
_MANY_UNKNOWNS = 400
# A constraint that is out by this much after a solve cannot be met: it is 0.026 dB.
_INFEASIBLE = 3e-3
# A design this far from its mask is known well enough, to this share of its miss.
_FAR_DB, _FAR_SHARE = 0.5, 0.05
# In ranking optima, a violation counts this many times as much as the objective.
_VIOLATION_PRICE = 100
# Resampling can reorder optima within the first of these, or rescue one within the second.
_CLOSE, _WITHIN_REACH = 0.04, 0.2


@dataclass(frozen=True)
class _Newton:
    """The gap at which a solve ends, and how far the true pattern may then be from its samples."""

    gap: float
    slip_db: float
    late_slip_db: float
    """What is allowed once the plain rounds are up."""
    clock: Clock | None = None
    name: str = "interior point"

    def why_to_stop(self, done: Round) -> Stop | None:
        number, sampled, goal, found, verdict, unseen, best = done
        slip_db = self.slip_db if number < _PLAIN_ROUNDS else self.late_slip_db
        # A design that is just outside gets another round, however well its samples see it.
        is_close = verdict.excess_db < 2 * AIM_DB and not (goal.seeks_mask and unseen <= 0)
        is_seen = unseen < slip_db if verdict.is_inside else unseen < AIM_DB and not is_close
        is_far = goal.seeks_mask and verdict.excess_db > _FAR_DB
        is_seen |= is_far and unseen < _FAR_SHARE * verdict.excess_db
        # A later round may let more lobes slip, so an earlier design can be the close one.
        if goal.aim is Objective.SIDELOBES and best.is_inside:
            is_seen |= unseen_db(sampled, found, goal, best) < slip_db
        is_cut_short = found.stop is Stop.OUT_OF_STEPS and not (goal.seeks_mask and verdict.met)
        is_hopeless = found.violation > _INFEASIBLE and number > 0
        if (is_seen or is_hopeless) and not (is_cut_short and number < 2):
            return found.stop
        if number + 1 == _MOST_ROUNDS:
            return found.stop if unseen < IDLE_DB else Stop.OUT_OF_STEPS
        return None

    def reach_db(self, done: Round) -> float:
        return 1 + done.unseen_db

    def again(self, done: Round, sampled: SampledProblem, _: Constraints) -> tuple[Minimum, Goal]:
        goal, found = done.goal, done.found
        if done.number >= _PLAIN_ROUNDS and not goal.seeks_mask:
            goal = tightened(sampled, goal, done.verdict)
        # The new optimum is about as far away as the pattern was misjudged.
        gap = float(np.clip(done.unseen_db / 50, 10 * _LAST_GAP, _FIRST_GAP))
        # Constraints give way in proportion to the gap, so a wide one cannot hold a tight mask.
        last_gap = self.gap if found.violation * NEPER_DB < AIM_DB else _LAST_GAP
        x = np.asarray(found.x)
        return local_solve(sampled, x, goal, max(gap, 2 * last_gap), last_gap, self.clock), goal


_WITH_FEW = _Newton(_LAST_GAP, NEAR_DB, NEAR_DB)
# Chasing the last lobes of so many would cost a whole solve for each hundredth of a dB.
_WITH_MANY = _Newton(_LAST_GAP, 0.06, 0.06)
# A wider last gap costs 0.02 dB, but presses fewer lobes to their limit, so less slip is allowed.
_ON_PATH_WITH_MANY = _Newton(2e-3, 0.03, 0.06)


def local_solve(
    sampled: SampledProblem,
    x: np.ndarray,
    goal: Goal,
    gap: float = _FIRST_GAP,
    last_gap: float = _LAST_GAP,
    clock: Clock | None = None,
) -> Minimum:
    """The local optimum on the present samples."""

    def follow(x: np.ndarray, formulation: Formulation) -> Minimum:
        def work(most: int) -> Minimum:
            given = x, formulation, gap, last_gap, min(most, _STEPS)
            return jax.device_get(interior_point(*given, hessian=hessian))

        return (clock or Clock()).within("Newton", work)

    return Padded(sampled.formulation(goal)).minimised(follow, x)


def prepare_local_solve(sampled: SampledProblem, goal: Goal) -> None:
    """Have `local_solve`'s executable made while other work goes on."""
    padded = Padded(sampled.formulation(goal))
    given = np.zeros(padded.size), padded.formulation, _FIRST_GAP, _LAST_GAP, _STEPS
    in_background(lambda: interior_point.executable(*given, hessian=hessian))


def by_newton(
    sampled: SampledProblem, settings: Settings, ranked: np.ndarray, goal: Goal
) -> Candidate:
    """The verified optimum from rows of unknowns, of which the most promising comes first."""
    count, unknowns = ranked.shape
    if sampled.is_convex and not goal.seeks_mask and count == 1 and unknowns >= _LEAST_FOR_PATH:
        return _along_the_path(sampled, settings, ranked[0], goal)
    return _from_each(sampled, settings, ranked, goal)


def _from_each(
    sampled: SampledProblem, settings: Settings, ranked: np.ndarray, goal: Goal
) -> Candidate:
    """Solve from each row of unknowns, and take the best few on to the true pattern."""
    count, unknowns = ranked.shape
    close = replace(_WITH_FEW if unknowns < _MANY_UNKNOWNS else _WITH_MANY, clock=settings.clock)
    optima: list[Minimum] = []

    def solve(x: np.ndarray) -> Minimum:
        return local_solve(sampled, x, goal, _FIRST_GAP, _LAST_GAP, settings.clock)

    # The first design that meets a mask ends the list, so those are tried one at a time.
    at_once = 1 if goal.seeks_mask or settings.clock.seconds else _AT_ONCE
    for first in settings.clock.each(range(0, count, at_once)):
        settings.progress("Refining the best starts", 0.4 + 0.02 * len(optima))
        optima += side_by_side(solve, [*ranked[first:][:at_once]])
        if goal.seeks_mask and optima[-1].violation < _LAST_GAP and optima[-1].value < 0:
            break
    failures = (found.stop for found in optima if found.stop.is_failure)
    settings.stages.extend(Stage("interior point, from one start", stop) for stop in failures)
    scores = np.nan_to_num(
        [f.value + _VIOLATION_PRICE * max(float(f.violation), 0) for f in optima], nan=1e30
    )
    order = np.argsort(scores, kind="stable")
    first, *others = order[np.r_[True, np.diff(scores[order]) > 10 * _LAST_GAP]]
    best = between_samples(close, sampled, settings, optima[first], goal)
    for number in others[:2]:
        behind = scores[number] - scores[first]
        may_rescue = not best.verdict.met and behind < _WITHIN_REACH
        is_close = behind < _CLOSE and not goal.seeks_mask
        if (may_rescue or is_close) and not settings.clock.is_over():
            best = best.or_better(between_samples(close, sampled, settings, optima[number], goal))
    return best


def _along_the_path(
    sampled: SampledProblem, settings: Settings, start: np.ndarray, goal: Goal
) -> Candidate:
    """A convex problem's optimum, resampled on the way to it."""
    close = _WITH_FEW if len(start) < _MANY_UNKNOWNS else _ON_PATH_WITH_MANY
    close = replace(close, clock=settings.clock)
    resampled, x, passed = sampled, start, []
    for number, (gap, narrower) in enumerate(pairwise((*_PATH_GAPS, close.gap))):
        settings.progress("Following the central path", 0.4 + 0.07 * number)
        found = local_solve(resampled, x, goal, gap, narrower, settings.clock)
        if found.stop.is_failure or narrower == close.gap or settings.clock.is_over():
            break
        passed.append(latest := verified(resampled, found, goal))
        settings.clock.offer(latest.verdict)
        reach_db = 1 + max(unseen_db(resampled, found, goal, latest.verdict), 0)
        resampled = resampled.resampled(latest.verdict, found.multipliers, reach_db)[0]
        x = np.asarray(found.x)
    if found.stop.is_failure and not settings.clock.is_over():
        settings.stages.append(Stage("interior point, along the central path", found.stop))
        best = _from_each(sampled, settings, start[None], goal)
    else:
        best = between_samples(close, resampled, settings, found, goal)
    held = [own._replace(stop=best.stop) for own in passed if holds_well(own.verdict)]
    # A design that leans on the tolerance is drawn back inside later, but only if there is time.
    if holds_well(best.verdict) or not settings.clock.is_over():
        held.append(best)
    return min(held, key=lambda own: own.verdict.cost, default=best)
