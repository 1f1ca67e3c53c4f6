"""From the best starts to a verified design, by whichever finish is affordable."""

import numpy as np

from jaxsynth._analysis.aliases import worst_alias
from jaxsynth._methods.auto.first_order import DISTANCE_ROUNDS, by_multipliers
from jaxsynth._methods.auto.second_order import by_newton, prepare_local_solve
from jaxsynth._methods.auto.stages import Candidate
from jaxsynth._methods.method import Settings
from jaxsynth._problem.objectives import Objective
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# Newton steps cost the cube of the number of unknowns.
_ALWAYS_NEWTON, NEVER_NEWTON = 200, 1100
# On slopes, first-order steps come within 0.05 dB of Newton's, and past this in far less time.
_MOST_BY_MASK = 400
# In multiplications: one Newton step of about a second, and one step on all the starts together.
_MOST_STEP_COST, _STEP_BUDGET = 1e10, 3e7
# Each pattern's Hessian is made for all the weights, however few of them are free.
_MOST_ENTRIES = 1e7
# Past this many, further starts lie in basins that were tried already.
_MOST_LOCAL_SOLVES = 16
# Under a ceiling of -60 dB, first-order steps are so ill conditioned that they may never arrive.
_DEEP = 1e-3
# A last resort may have this many times the unknowns and the cost, and then takes minutes.
_DEARER = 2.25


def refine(
    sampled: SampledProblem, settings: Settings, ranked: np.ndarray, goal: Goal
) -> Candidate:
    """Newton steps where they are affordable, and first-order ones where not or if they fail."""
    unknowns, best = ranked.shape[1], None
    if goal.aim is Aim.ANY_DESIGN and unknowns > _ALWAYS_NEWTON:
        distance = sampled.distance_goal()
        best = by_multipliers(sampled, settings, ranked[:1], distance, rounds=DISTANCE_ROUNDS)
        if best.verdict.is_inside or settings.clock.is_over():
            return best
        ranked = np.r_[sampled.unknowns_at(best.verdict.weights, goal), ranked[1:]]
    step_cost = _newton_cost(sampled, unknowns)
    if step_cost is None or unknowns > most_for_newton(sampled, goal.aim):
        best = by_multipliers(sampled, settings, ranked[:2], goal).or_better(best)
        return _last_resort(sampled, settings, best, goal)
    count = 1 + int(
        np.clip(_STEP_BUDGET / (step_cost + 100 * sampled.effort), 1, _MOST_LOCAL_SOLVES)
    )
    best = by_newton(sampled.for_newton, settings, ranked[:count], goal).or_better(best)
    is_enough = goal.seeks_mask and best.verdict.met
    if best.stop.is_failure and not is_enough and not settings.clock.is_over():
        best = best.or_better(by_multipliers(sampled, settings, ranked[:1], goal))
    return best


def most_for_newton(sampled: SampledProblem, aim: Aim | Objective | None) -> int:
    """The number of unknowns past which an aim is left to first-order steps."""
    is_deep = np.asarray(sampled.samples.ceiling).min() < _DEEP
    is_together = sampled.problem.feeds.together.sum() > 1
    is_easy = isinstance(aim, Objective) and (aim.is_by_mask or is_together) and not is_deep
    return _MOST_BY_MASK if is_easy else NEVER_NEWTON


def _last_resort(
    sampled: SampledProblem, settings: Settings, best: Candidate, goal: Goal
) -> Candidate:
    """Dear Newton steps, for a miss that is down to a convex mask's depth and not to a trap."""
    if best.verdict.met or goal.aim is not Aim.LEAST_VIOLATION or settings.clock.is_over():
        return best
    start = sampled.unknowns_at(best.verdict.weights, goal)
    is_deep = np.asarray(sampled.samples.ceiling).min() < _DEEP
    if not (is_deep and sampled.is_convex and _newton_cost(sampled, start.shape[1], _DEARER)):
        return best
    if (alias := worst_alias(best.verdict)) and alias.is_proof:
        return best
    return by_newton(sampled.for_newton, settings, start, goal).if_better_than(best)


def prepare_to_refine(sampled: SampledProblem) -> None:
    """Start on the interior point, the slowest to compile, if it is all but sure to be needed."""
    goal = sampled.goal(Aim.ANY_DESIGN)
    unknowns = sampled.formulation(goal).size
    improves = sampled.objective and unknowns <= most_for_newton(sampled, sampled.objective)
    if (unknowns <= _ALWAYS_NEWTON or improves) and _newton_cost(sampled, unknowns):
        prepare_local_solve(sampled.for_newton, goal)


def _newton_cost(sampled: SampledProblem, unknowns: int, allowance: float = 1) -> float | None:
    """The multiplications in one step, or None if that is not affordable."""
    # Off a lattice, the Hessian's own sum over the samples counts too.
    on_lattice = sampled.problem.views[0].lattice
    step_cost = unknowns**3 + (0 if on_lattice else 4 * sampled.effort * unknowns)
    entries = len(sampled.problem.views) * (2 * len(sampled.allowed.symmetry_sign)) ** 2
    is_too_dear = unknowns > allowance * NEVER_NEWTON or step_cost > allowance * _MOST_STEP_COST
    return None if is_too_dear or entries > _MOST_ENTRIES else step_cost
