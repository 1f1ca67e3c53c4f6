"""An objective lowered as a series of masks to meet, each tighter than the last.

Every design on the way holds the true mask. The plain distance to a mask is far better
conditioned than an objective under constraints, which is what counts on large arrays.
"""

from dataclasses import replace

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.mask import Mask
from jaxsynth._methods.auto.descent import Descent
from jaxsynth._methods.auto.first_order import by_multipliers
from jaxsynth._methods.auto.stages import Candidate, holds_well
from jaxsynth._methods.method import Settings
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.sampled_problem import SampledProblem

# Each attempt costs about as much as meeting the mask did, in this many rounds at this margin.
_MOST_ATTEMPTS, _ROUNDS, _MARGIN_DB = 12, 4, 0.5
# The first step is a quarter of the way to the floor, but for a dynamic range no more than this.
_FIRST_STEP_DB = 3.0
# A step grows after a gain and shrinks after a miss, until it is this share of the first.
_GROWTH, _SHRINKAGE, _LAST_STEP = 1.5, 0.4, 0.06
# An amplitude of nearly zero makes a ratio so large that this one is a better start.
_WIDEST_RATIO_DB = 40.0


def tighten(
    sampled: SampledProblem,
    settings: Settings,
    objective: Objective,
    met: Verdict,
    descent: Descent,
) -> Candidate:
    floor, best, stop = sampled.goal(objective).floor * NEPER_DB, met, Stop.OUT_OF_STEPS
    level = min(best.cost, _WIDEST_RATIO_DB) if objective.is_ratio else best.cost
    first = (level - floor) / 4
    first = step = first if objective is Objective.DYNAMIC_RANGE else min(first, _FIRST_STEP_DB)
    for number in range(_MOST_ATTEMPTS):
        step = min(step, (level - floor) / 2)
        if step <= _LAST_STEP * first:
            stop = Stop.CONVERGED
            break
        if settings.clock.is_over():
            break
        settings.progress("Tightening the mask", 0.5 + number / _MOST_ATTEMPTS / 2)
        trial = _held_to(sampled, objective, level - step)
        goal = trial.distance_goal(_MARGIN_DB)
        start = trial.unknowns_at(best.weights, goal)
        found = by_multipliers(trial, settings.unlogged(), start, goal, descent, _ROUNDS)
        verdict = Verdict(sampled.problem, found.verdict.weights)
        gained = holds_well(verdict) and verdict.cost < level - step / 2
        best = verdict if holds_well(verdict) and verdict.beats(best) else best
        level, step = min(level, best.cost), step * (_GROWTH if gained else _SHRINKAGE)
    settings.stages.append(Stage("tightening, to improve the design", stop, best.excess_db))
    return Candidate(best, stop)


def _held_to(sampled: SampledProblem, objective: Objective, cost_db: float) -> SampledProblem:
    """The problem with a mask or limits that hold only if the objective is `cost_db` or less."""
    if objective.is_ratio:
        return replace(sampled, allowed=sampled.allowed.held_to(objective, cost_db))
    masks = tuple(_tighter(mask, objective, cost_db) for mask in sampled.problem.masks)
    problem = replace(sampled.problem, mask=masks if len(masks) > 1 else masks[0])
    return replace(SampledProblem.of(problem, sampled.allowed), unit=sampled.unit)


def _tighter(mask: Mask, objective: Objective, by_db: float) -> Mask:
    if objective is Objective.SIDELOBES:
        regions = (region.raised(by_db) for region in mask.sidelobes)
        return updated(mask, sidelobes=tuple(regions))
    beams = (updated(b, ripple_db=b.ripple_db + by_db) if b.has_band else b for b in mask.beams)
    return updated(mask, beams=tuple(beams))
